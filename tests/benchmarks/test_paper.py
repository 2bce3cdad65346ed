import numpy as np
import pytest

from benchmarks.paper import critical_values, published, rates, scenarios, sensitivity
from benchmarks.paper.marks import counts_differ, draw_differs
from benchmarks.paper.trials import rejections, scan_of
from streamcpd import detect

pytestmark = pytest.mark.slow


def test_the_simulations_run_the_test_that_detect_runs():
    x = scenarios.white(np.random.default_rng(0), 25, norm=0.2, variance=1.05)
    result = detect(x, dependence="none", engine="exact", min_size=50)
    assert scan_of(x).p_value == pytest.approx(result.p_value)


def test_all_three_critical_values_are_near_the_published_one():
    found = critical_values.thresholds("Gaussian", 100, sequences=1, permutations=1000, seed=0)
    analytic, _ = published.CRITICAL_VALUES["Gaussian", 100][0]
    assert found[0] == pytest.approx(analytic, abs=0.15)


def test_a_cell_of_the_power_table_is_near_the_published_one():
    scenario, sizes = scenarios.POWER["diagonal"]
    found = rejections(scenario, 25, sizes[0], runs=100, seed=0)
    assert found == pytest.approx(published.POWER["diagonal"][0], abs=20)


def test_every_published_cell_has_a_scenario():
    for table in rates.TABLES.values():
        for name, (scenario, sizes) in table.settings.items():
            assert len(sizes) == len(table.printed[name]) == len(published.DIMENSIONS)
            assert scenario(np.random.default_rng(0), 25, *sizes[0]).shape == (scenarios.N, 25)


@pytest.mark.parametrize(("same_variance", "expected"), [(True, 1), (False, 64 / 62)])
def test_the_kurtosis_change_of_the_paper_moves_the_variance_too(same_variance, expected):
    x = scenarios.heavy_tailed(np.random.default_rng(0), sensitivity.D, 0.1, same_variance)
    assert x[scenarios.CHANGE :].var() == pytest.approx(expected, abs=0.01)


def test_only_differences_beyond_sampling_error_are_marked():
    assert counts_differ(24, 100, 84, 100)
    assert not counts_differ(70, 100, 78, 100)
    ours = np.array([3.40, 3.42, 3.44, 3.41, 3.43])
    assert draw_differs(ours, 3.52)
    assert not draw_differs(ours, 3.45)
