import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.streams import INDEPENDENT, autoregressive, gaussian, low_rank
from streamcpd import detect
from tests.support.statistics import plausible_counts, true_neighbours


def shifted(n=300, d=20, at=120, by=1.0):
    x = np.random.default_rng(0).normal(size=(n, d))
    x[at:] += by
    return x


@pytest.mark.parametrize("name", INDEPENDENT)
@pytest.mark.parametrize("engine", ["exact", "hnsw"])
@pytest.mark.slow
@pytest.mark.long
def test_change_free_sequences_are_rejected_at_about_alpha(name, engine):
    random, runs = np.random.default_rng(0), 120
    results = [
        detect(
            INDEPENDENT[name](random, 200, 30), alpha=0.2, engine=engine, seed=seed, scans="none"
        )
        for seed in range(runs)
    ]
    assert all(r.significant == (r.statistic > r.threshold) == (r.p_value <= 0.2) for r in results)
    rejected = sum(result.significant for result in results)
    assert plausible_counts(runs, 0.15)[0] <= rejected <= plausible_counts(runs, 0.2)[1]


@pytest.mark.parametrize("engine", ["exact", "hnsw"])
@pytest.mark.parametrize(
    ("factor", "offset", "kind"), [(1, 1, "shift"), (1.3, 0, "spread_up"), (0.7, 0, "spread_down")]
)
def test_the_kind_and_place_of_a_change(engine, factor, offset, kind):
    x = gaussian(np.random.default_rng(0), 400, 100)
    x[150:] = x[150:] * factor + offset
    result = detect(x, engine=engine)
    assert (result.significant, result.kind) == (True, kind)
    assert result.index_range[0] <= 150 <= result.index_range[1] < result.index_range[0] + 15
    assert result.effect > 0.9
    json.dumps(result.to_dict(), allow_nan=False)


def test_reversal_mirrors_the_scan():
    forward, backward = detect(shifted()), detect(shifted()[::-1])
    assert backward.index == 300 - forward.index
    np.testing.assert_allclose(backward.scan.z_w[::-1], forward.scan.z_w, atol=1e-9)
    np.testing.assert_allclose(backward.scan.z_diff[::-1], -forward.scan.z_diff, atol=1e-9)


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        lambda x: x.astype(">f8"),
        lambda x: x.astype(np.int16),
        lambda x: x.reshape(300, 4, 5),
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        lambda x: x + 1e9,
        lambda x: x * 2.0**-100,
    ],
)
def test_the_form_of_the_input_does_not_matter(form):
    x = np.round(shifted() * 100)
    x.flags.writeable = False
    found, expected = detect(form(x)), detect(x)
    assert (found.index, found.graph_statistic) == (expected.index, expected.graph_statistic)
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-7)  # a scan's, in float32
    assert found.channels == expected.channels


def test_wide_records_are_attributed():
    x = low_rank(np.random.default_rng(0), 120, 6000)
    x[70:, [11, 5000]] += 200
    result = detect(x)
    assert (result.index, sorted(result.channels[:2])) == (70, [11, 5000])


def test_identical_records_give_finite_answers():
    result = detect(np.ones((200, 3)))
    assert (result.significant, result.channels) == (False, [])
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("n", range(6, 30, 3))
def test_short_sequences_get_an_answer(n):
    for x in np.random.default_rng(n).normal(size=n), np.arange(n):
        result = detect(x)
        assert 2 <= result.index <= n - 2 and 0 <= result.p_value <= 1


def test_cosine_distance_ignores_gain_and_sees_direction():
    random = np.random.default_rng(0)
    x = random.normal(size=(300, 20)) + 2
    louder = x * np.where(np.arange(300) < 150, 1, 4)[:, None]
    assert detect(louder).significant
    assert detect(louder, metric="cosine").statistic == detect(x, metric="cosine").statistic
    x[200:, :10] += 3
    assert abs(detect(x, metric="cosine").index - 200) <= 1


def test_a_given_graph_or_distance_matrix_gives_the_same_scan():
    x = shifted()
    for given in {"graph": true_neighbours(x, 5)}, {"distances": cdist(x, x)}:
        np.testing.assert_allclose(detect(**given).scan.z_w, detect(x, scans="none").scan.z_w)
        assert detect(**given).channels == []
        assert detect(x, **given) == detect(x, scans="none")


def test_dependence_is_found_from_a_graph_or_distances_alone():
    x = autoregressive(np.random.default_rng(0), 600, 30, 0.6)
    for given in {"graph": true_neighbours(x, 5)}, {"distances": cdist(x, x)}:
        assert detect(**given, dependence="none").significant
        assert not detect(**given, alpha=0.01).significant


@pytest.mark.parametrize("statistic", ["max", "weighted", "original", "generalized"])
def test_permutation_and_analytic_p_values_agree(statistic):
    x = shifted(by=0.22)
    analytic = detect(x, statistic=statistic, min_size=40)
    shuffled = detect(x, statistic=statistic, min_size=40, permutations=3999)
    assert shuffled.statistic == analytic.statistic
    assert shuffled.threshold == pytest.approx(analytic.threshold, rel=0.08)
    assert detect(shifted(), statistic=statistic, permutations=99).p_value == 0.01


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.zeros((5, 2)), {}, "too few records"),
        (np.zeros((0, 2)), {}, "one record per row"),
        ([[1, 2], [3]], {}, "rectangular"),
        (np.full((20, 2), "a"), {}, "real numbers"),
        (np.where(np.eye(20, 3, -7), np.nan, 1), {}, "record 7, column 0"),
        (shifted(), {"k": 0}, "k must"),
        (shifted(), {"alpha": 1}, "alpha must"),
        (shifted(), {"min_size": 151}, "min_size must"),
        (shifted(), {"engine": "kd"}, "engine must"),
        (shifted(), {"dependence": "some"}, "dependence must"),
        (shifted(), {"dependence": 100}, "longer window"),
        (shifted(), {"permutations": 5}, "at least 19"),
        (shifted(), {"permutations": 99, "dependence": 4}, "independent records"),
        (None, {}, "give the records"),
        (None, {"graph": np.zeros((9, 1))}, "its own record"),
        (None, {"graph": np.full((9, 1), 9)}, "from 0 to 8"),
        (None, {"distances": np.zeros((9, 8))}, "square"),
        (shifted(), {"distances": np.zeros((9, 9))}, "300 records"),
    ],
)
def test_bad_input_names_its_cause(x, options, message):
    with pytest.raises(ValueError, match=message):
        detect(x, **options)
