import numpy as np
import pytest
from scipy import stats

from benchmarks.streams import autoregressive, gaussian, pink, random_walk
from streamcpd.scans import candidates, penalties, tails
from streamcpd.scans.penalties import siegmund_overlap_factor
from streamcpd.scans.scanner import Scanner
from streamcpd.stats.tails import overshoot

CHANNELS = 400
NOISES = {
    "white": gaussian,
    "AR(1) 0.6": lambda random, n, d: autoregressive(random, n, d, 0.6),
    "1/f": pink,
    "walk": random_walk,
}


def level_contrast(x, split, cuts=()):
    scanner = Scanner(x)
    context = scanner.split_test.context(split[0], split[2], cuts)
    return scanner.split_test.contrast(0, split, context)


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize("split", [(184, 192, 200), (140, 170, 200), (120, 180, 200)])
def test_the_variance_of_a_contrast_is_right_or_errs_high(name, split):
    contrast = level_contrast(NOISES[name](np.random.default_rng(0), 1000, CHANNELS), split)
    ratio = np.mean(contrast.difference**2) / np.mean(contrast.variance)
    error = 3.3 * np.sqrt(2 / CHANNELS)
    assert (1 - error) / (1 if name == "white" else 1.5) < ratio < 1 + error


def test_known_changes_do_not_count_as_noise():
    x = gaussian(np.random.default_rng(0), 1000, 20)
    steps = x + 5 * (np.arange(1000) // 100 % 2)[:, None]
    split, cuts = (160, 180, 200), range(20, 180, 20)
    plain = level_contrast(x, split).variance.mean()
    assert level_contrast(steps, split, cuts).variance.mean() < 1.3 * plain
    assert level_contrast(steps, split).variance.mean() > 10 * plain


@pytest.mark.parametrize("columns", [2, 20, 384])
@pytest.mark.parametrize("nats", [5, 20, 200])
def test_the_tails_are_those_of_scipy(columns, nats):
    chance = np.exp(-nats)
    assert tails.chi2_neg_log_p(stats.chi2.isf(chance, columns), columns, 0.0) == pytest.approx(
        nats, rel=0.02
    )
    square = stats.norm.isf(chance / 2 / columns) ** 2
    assert tails.max_z_neg_log_p(square, columns) == pytest.approx(nats, rel=0.001)
    total = 4.0 * columns
    assert tails.chi2_neg_log_p(total, columns, 0.05) == pytest.approx(
        -stats.f.logsf(4, columns, 40), rel=0.02
    )


@pytest.mark.parametrize("rate", [0.01, 0.13, 1.0])
@pytest.mark.parametrize("needed", [3, 12])
def test_overlapping_splits_are_charged_about_siegmunds_share(rate, needed):
    square = 2 * (needed + 4)
    siegmund = square * rate * overshoot(np.sqrt(2 * square * rate))
    assert 0.93 * siegmund <= siegmund_overlap_factor(needed, rate) <= 1.3 * siegmund


@pytest.mark.parametrize("count", [20, 200, 5000])
def test_the_splits_of_a_sequence_spend_no_more_than_the_level(count):
    splits = penalties.offline(candidates.everywhere(count, 2), count)
    assert 0.3 < np.exp(-splits.penalty).sum() <= 1.05  # each length has a split or two more


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.long
def test_the_screen_hides_no_step_that_the_full_test_would_find(name):
    random, threshold, passed = np.random.default_rng(0), 5.0, 0
    for size in np.geomspace(0.2, 20, 12):
        x = NOISES[name](random, 1000, 8)
        x[800:, : random.integers(1, 9)] += size
        scanner, splits = Scanner(x), penalties.around(160, 200, 2, 200)
        bounds = scanner.screen(splits, scanner.variance(splits.rows, ()))
        best = max(
            scanner.split_test.evaluate(family, tuple(row), penalty, (), threshold).neg_log_p
            for family in scanner.families
            if scanner.table.series[family.series].statistic.name == "mean"
            for row, penalty in zip(splits.rows.tolist(), splits.penalty, strict=True)
        )
        passed += best >= threshold
        assert best < threshold or bounds.max() >= threshold
    assert passed >= 2
