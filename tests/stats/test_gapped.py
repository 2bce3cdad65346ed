import numpy as np
import pytest

from benchmarks.streams import autoregressive
from streamcpd.stats.edges import Graph
from streamcpd.stats.gapped import GappedScores, Noise, fit_ends_and_lags
from tests.support.statistics import true_neighbours


def test_ends_and_lags_are_fitted_exactly_where_they_are_all_there_is():
    random, n, gap = np.random.default_rng(0), 60, 3
    lag = np.abs(np.arange(n)[:, None] - np.arange(n))
    ends = random.random(n)
    weights = (ends[:, None] + ends + random.random(n)[lag]) * (lag > gap)
    totals = np.bincount(lag.ravel(), weights.ravel()) / 2
    a, f = fit_ends_and_lags(weights.sum(axis=1), totals, gap)
    np.testing.assert_allclose((a[:, None] + a + f[lag]) * (lag > gap), weights, atol=1e-6)


@pytest.mark.long
def test_scores_of_dependent_records_are_no_wider_than_a_standard_normal():
    random, runs, t = np.random.default_rng(0), 150, np.array([30, 200])
    scores = []
    for _ in range(runs):
        graph = Graph(true_neighbours(autoregressive(random, 400, 50, 0.6), 5, gap=8))
        fitted = GappedScores(graph, 8, np.arange(20, 380), Noise())
        scores.append([*fitted.score_w(t), *fitted.score_diff(t)])
    assert (np.abs(np.mean(scores, axis=0)) < 3.5 / np.sqrt(runs)).all()
    deviations = np.std(scores, axis=0)
    assert (deviations > 0.6).all() and (deviations < 1 + 3.5 / np.sqrt(2 * runs)).all()
