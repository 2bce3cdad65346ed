import numpy as np
import pytest

from benchmarks.streams import autoregressive, gaussian
from streamcpd import segment
from tests.support.statistics import plausible_counts, true_neighbours


@pytest.mark.parametrize("rho", [0, 0.5])
def test_changes_of_several_kinds_are_found_in_order(rho):
    x = autoregressive(np.random.default_rng(0), 2000, 50, rho)
    x[400:550] += 1
    x[1100:] *= 1.5
    x[1700:] -= 1
    changes = segment(x, alpha=0.01)
    np.testing.assert_allclose([c.index for c in changes], [400, 550, 1100, 1700], atol=3)
    assert [change.kind for change in changes] == ["shift", "shift", "spread_up", "shift"]
    assert all(c.significant and c.scan.t[0] <= c.index <= c.scan.t[-1] for c in changes)


def test_many_changes_are_not_taken_for_dependence():
    random = np.random.default_rng(0)
    x = gaussian(random, 4000, 20) + np.repeat(gaussian(random, 20, 20), 200, axis=0)
    found = [change.index for change in segment(x, alpha=0.01)]
    np.testing.assert_allclose(found, np.arange(200, 4000, 200), atol=2)


@pytest.mark.parametrize("true_changes", [0, 1])
@pytest.mark.slow
@pytest.mark.long
def test_the_overall_level_is_held(true_changes):
    random, runs, wrong = np.random.default_rng(0), 40, 0
    for _ in range(runs):
        x = gaussian(random, 320, 20)
        x[130:] += 2 * true_changes
        wrong += len(segment(x, alpha=0.1)) != true_changes
    assert wrong <= plausible_counts(runs, 0.1)[1]


def test_a_given_graph_can_be_segmented():
    x = gaussian(np.random.default_rng(0), 600, 20)
    x[200:400] += 2
    assert [change.index for change in segment(graph=true_neighbours(x, 5))] == [200, 400]


def test_too_few_permutations_for_the_shared_level_are_refused():
    with pytest.raises(ValueError, match="permutations must be at least"):
        segment(gaussian(np.random.default_rng(0), 600, 5), permutations=99)
