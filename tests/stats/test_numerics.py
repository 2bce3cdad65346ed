import math

import numpy as np
import pytest
from scipy import special

from benchmarks.streams import gaussian, sparse_counts, student
from streamcpd.graph.static import exact_graph
from streamcpd.graph.window import Window
from streamcpd.stats.edges import Graph
from streamcpd.stats.numerics import log_normal_tail, normal_score, normal_tail, root_between
from streamcpd.stats.scan import paper_scan

Z = np.concatenate([np.linspace(0, 40, 801), np.geomspace(40, 1e5, 50)])


def test_the_normal_tail_is_scipys():
    z = np.concatenate([-Z, Z])
    np.testing.assert_allclose(normal_tail(z), special.ndtr(-z), rtol=1e-11, atol=1e-300)
    np.testing.assert_allclose(log_normal_tail(z), special.log_ndtr(-z), rtol=1e-10, atol=1e-15)
    np.testing.assert_allclose(normal_score(special.log_ndtr(-Z)), Z, atol=1e-7, rtol=1e-9)
    assert normal_score(np.array([-0.1, 0.0])) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("f", "root"),
    [
        (lambda x: 11 - x * x / 2, math.sqrt(22)),
        (lambda x: 3.0 - x, 3.0),
        (lambda x: 1.0 if x < 2.2 else -1e12, 2.2),
        (lambda x: 6 - x, 6.0),
    ],
)
def test_roots_are_found_on_curves_steps_and_ends(f, root):
    assert root_between(f, 0, 6, 1e-7) == pytest.approx(root, abs=1e-6)


@pytest.mark.parametrize("stream", [gaussian, student, sparse_counts])
@pytest.mark.parametrize("n", [12, 60, 700])
def test_the_quick_bound_never_hides_a_significant_scan(stream, n):
    x = stream(np.random.default_rng(n), n, 200)
    scan = paper_scan(Graph(exact_graph(Window.over(x), 3, 0, 0)), max(n // 20, 3))
    for b in np.linspace(0.1, 12, 40):
        assert scan.least_log_tail(b) <= scan.log_tail(b) + 1e-6
