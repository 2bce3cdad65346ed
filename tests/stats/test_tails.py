import numpy as np
import pytest
from scipy.stats import gamma, hypergeom, norm

from streamcpd.stats import tails
from streamcpd.stats.edges import Graph
from streamcpd.stats.scan import STATISTICS, paper_scan, shuffled_maxima
from streamcpd.stats.scores import DegreeSum, gamma_score
from streamcpd.stats.shuffled import Moments
from tests.support.statistics import most_events, true_neighbours


def noise_graph(n, d, k=5, transform=lambda x: x):
    return Graph(true_neighbours(transform(np.random.default_rng(d).normal(size=(n, d))), k))


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("d", [10, 100])
@pytest.mark.long
def test_analytic_thresholds_agree_with_permutation(statistic, d):
    graph, shuffles = noise_graph(500, d), 10_000
    log_tail = paper_scan(graph, 50, statistic).log_tail
    maxima = shuffled_maxima(graph, 50, statistic, shuffles, seed=0)
    for level in (0.05, 0.01):
        exceeded = (maxima > tails.threshold(log_tail, level)).sum()
        assert level * shuffles / 2 < exceeded <= most_events(1.1 * level * shuffles)


@pytest.mark.long
def test_the_far_tail_holds_near_the_ends_where_the_papers_does_not():
    graph, shuffles, level = noise_graph(400, 500, transform=np.exp), 100_000, 2e-4
    maxima = shuffled_maxima(graph, 10, "max", shuffles, seed=0)
    ours = tails.threshold(paper_scan(graph, 10).log_tail, level)
    papers = tails.threshold(tails.skewness_corrected_tail(Moments(graph), 10), level)
    assert (maxima > ours).sum() <= most_events(level * shuffles) < (maxima > papers).sum()


@pytest.mark.parametrize(("min_size", "published"), [(100, 3.26), (50, 3.39), (25, 3.52)])
def test_the_papers_formula_gives_its_critical_values(min_size, published):
    log_tail = tails.skewness_corrected_tail(Moments(noise_graph(1000, 10, k=3)), min_size)
    assert tails.threshold(log_tail, 0.05) == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize("statistic", [*STATISTICS, "published"])
def test_p_values_fall_and_thresholds_invert_them(statistic):
    graph = noise_graph(300, 100)
    if statistic == "published":
        log_tail = tails.skewness_corrected_tail(Moments(graph), 15)
    else:
        log_tail = paper_scan(graph, 15, statistic).log_tail
    logs = np.array([log_tail(b) for b in np.geomspace(0.01, 100, 150)])
    assert np.isfinite(logs).all() and logs.max() <= 0
    assert (np.diff(logs) <= 1e-9).all()
    for level in (0.5, 0.05, 1e-12):
        found = tails.p_value(log_tail, tails.threshold(log_tail, level))
        assert found == pytest.approx(level, rel=1e-4)


@pytest.mark.parametrize("skewness", [0.1, 1.0, 2.8])
def test_gamma_scores_match_the_gamma_law(skewness):
    z, shape = np.array([2.0, 5.0, 20.0]), 4 / skewness**2
    exact = norm.isf(gamma.sf(shape + z * np.sqrt(shape), shape))
    np.testing.assert_allclose(gamma_score(z, np.array(skewness)), exact, atol=0.03)


@pytest.mark.parametrize("drawn", [0, 1, 14, 20])
def test_degree_scores_match_the_hypergeometric_law(drawn):
    n, ones, t = 400, 60, 40
    law = hypergeom(n, ones, t)
    z = (drawn - law.mean()) / law.std()
    exact = norm.isf(law.sf(drawn - 1)) if z > 0 else norm.ppf(law.cdf(drawn))
    score = DegreeSum((np.arange(n) < ones).astype(int)).score(np.array([z]), np.array([t]))
    assert score[0] == pytest.approx(exact, abs=0.03)
