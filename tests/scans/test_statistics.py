import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.streams import gaussian
from streamcpd.scans.cumulative_sums import CumulativeSums
from streamcpd.scans.series import BlockStatistics
from streamcpd.scans.statistics import STATISTICS


def series_of(statistic, x):
    return [part for part in BlockStatistics("channels").of(x) if part.statistic is statistic]


@pytest.mark.parametrize("statistic", STATISTICS, ids=lambda statistic: statistic.name)
def test_every_statistic_keeps_the_contract(statistic):
    x = gaussian(np.random.default_rng(0), 40_000, 6)
    parts = series_of(statistic, x)
    assert {part.source for part in parts} >= set(statistic.sources) & {"channels", "components"}
    for part, rescaled in zip(parts, series_of(statistic, 1000 * x.astype(float) - 7), strict=True):
        assert part.values.shape == part.null_variances.shape and len(part.values) == len(x) // 5
        if part.source != "pooled":  # whose columns may move together, as its Allan ratio measures
            # 40,000 values give 1%; the constants are rounded to two digits.
            ratio = part.values.var(axis=0).mean() / part.null_variances.mean()
            assert ratio == pytest.approx(1, abs=0.08)
        np.testing.assert_allclose(part.values.std(0), rescaled.values.std(0), rtol=0.01)
    x[:, 0], x[100:, 1], x[7, 2] = 0, 5, 1e30
    for part in series_of(statistic, x[:500]):
        assert np.isfinite(part.values).all() and (part.null_variances >= 0).all()


@pytest.mark.parametrize("size", [1e3, -1e38])
def test_two_glitches_hardly_move_a_block(size):
    x = gaussian(np.random.default_rng(0), 500, 3)
    x[251:253] = size
    level = BlockStatistics("channels").of(x)[0].values
    assert np.abs(level[50] - np.median(level, axis=0)).max() < 6


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.lists(st.integers(1, 19), unique=True, max_size=5))
def test_a_table_does_not_depend_on_how_it_was_extended(blocks):
    x = gaussian(np.random.default_rng(0), 200, 4)
    whole, pieces = CumulativeSums(x[:100], spare=20), CumulativeSums(x[:100], spare=20)
    whole.extend(x[100:])
    for piece in np.split(x[100:], 5 * np.array(sorted(blocks), int)):
        pieces.extend(piece)
    for one, other in zip(whole.series, pieces.series, strict=True):
        np.testing.assert_allclose(one.sums, other.sums, atol=1e-3)
        np.testing.assert_allclose(one.null_variances, other.null_variances, atol=1e-3)
