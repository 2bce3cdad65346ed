from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd import detect
from streamcpd.stats.edges import Graph
from streamcpd.stats.shuffled import Moments
from tests.support.statistics import true_neighbours

ORACLE = Path(__file__).parent / "oracle"


@st.composite
def small_graphs(draw):
    n = draw(st.integers(5, 10))
    k = draw(st.integers(1, min(4, n - 1)))
    others = [[j for j in range(n) if j != i] + [-1] for i in range(n)]
    return Graph(np.array([draw(st.permutations(choices))[:k] for choices in others]))


def skewness(values):
    return np.mean((values - values.mean()) ** 3) / values.std() ** 3 if values.var() > 1e-12 else 0


@settings(derandomize=True, deadline=None, max_examples=60)
@given(small_graphs(), st.data())
def test_moments_match_full_enumeration(graph, data):
    n = graph.n
    t = data.draw(st.integers(2, n - 2))
    sides = np.array([np.isin(np.arange(n), chosen) for chosen in combinations(range(n), t)])
    r1 = (sides[:, graph.source] & sides[:, graph.target]).sum(axis=1)
    r2 = (~sides[:, graph.source] & ~sides[:, graph.target]).sum(axis=1)
    r_w = ((n - t - 1) * r1 + (t - 1) * r2) / (n - 2)

    moments, at = Moments(graph), np.array([t])
    assert (graph.within_before[t], graph.within_after[t]) == (r1[0], r2[0])
    found = [
        moments.variance_w(at),
        moments.variance_diff(at),
        moments.skewness_w(at),
        moments.skewness_diff(at),
        moments.skewness_original(at),
        *moments.z(at),
        moments.z_original(at),
    ]
    counts = [r_w, r1 - r2, r1 + r2]
    z = [(c[0] - c.mean()) / c.std() if c.var() > 1e-12 else 0 for c in counts]
    expected = [r_w.var(), (r1 - r2).var(), *map(skewness, counts), *z]
    np.testing.assert_allclose(np.concatenate(found), expected, atol=1e-7)


@pytest.mark.parametrize("name", ["null_k3", "mean_k5", "scale_k5"])
def test_scan_matches_gstream(name):
    x, k = np.loadtxt(ORACLE / f"{name}_records.csv", delimiter=","), int(name[-1])
    t, r1, r2, z_w, z_diff = np.loadtxt(ORACLE / f"{name}_scan.csv", delimiter=",", skiprows=1).T
    result = detect(x, k=k, min_size=2, dependence="none")
    graph = Graph(true_neighbours(x, k))
    np.testing.assert_array_equal(result.scan.t, t)
    np.testing.assert_array_equal(graph.within_before[result.scan.t], r1)
    np.testing.assert_array_equal(graph.within_after[result.scan.t], r2)
    np.testing.assert_allclose(result.scan.z_w, z_w, atol=1e-10)
    np.testing.assert_allclose(result.scan.z_diff, z_diff, atol=1e-10)
    assert result.index == t[np.argmax(np.maximum(z_w, abs(z_diff)))]


def test_millions_of_edges_neither_overflow_nor_cancel():
    # In a ring of mutual pairs R_w counts the pairs within one side, so its skewness is known.
    n = 3_000_000
    moments = Moments(Graph((np.arange(n) ^ 1)[:, None]))
    share = 0.01
    expected = (1 - 2 * share) ** 2 / (share * (1 - share)) / np.sqrt(n / 2)
    assert moments.skewness_w(np.array([int(share * n)]))[0] == pytest.approx(expected, rel=1e-3)


def test_equal_in_degrees_leave_only_z_w():
    ring = (np.arange(50)[:, None] + [1, 2]) % 50
    result = detect(graph=ring, dependence="none")
    assert not result.scan.z_diff.any()
    assert result.statistic == result.scan.z_w.max() > result.threshold


def test_a_complete_graph_says_nothing():
    result = detect(np.arange(6.0), k=5)
    assert (result.statistic, result.p_value, result.significant) == (0, 1, False)
