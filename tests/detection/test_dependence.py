import numpy as np
import pytest

from benchmarks.streams import DEPENDENT, autoregressive, gaussian, random_walk
from streamcpd import Monitor, detect
from tests.support.statistics import most_events, plausible_counts

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", DEPENDENT)
@pytest.mark.long
def test_false_alarms_on_dependent_streams_stay_within_twice_the_budget(name):
    x = DEPENDENT[name](np.random.default_rng(0), 7500, 100)
    monitor = Monitor(arl=2500, engine="exact")
    assert len(monitor.push(x)) <= most_events(2 * len(x) / 2500)
    assert monitor.status.dependence.gap > 0
    assert monitor.status.tests > 125


@pytest.mark.parametrize("engine", ["exact", "hnsw"])
@pytest.mark.long
def test_it_is_the_allowance_that_keeps_the_peace(engine):
    x = autoregressive(np.random.default_rng(0), 3000, 100, 0.6)
    assert Monitor(engine=engine).push(x) == []
    assert Monitor(engine=engine, dependence=8).push(x) == []
    assert len(Monitor(engine=engine, dependence="none").push(x)) > 10


@pytest.mark.long
def test_detect_keeps_its_level_on_dependent_records():
    random, runs = np.random.default_rng(0), 50
    rejected = sum(detect(autoregressive(random, 600, 50, 0.6)).significant for _ in range(runs))
    assert rejected <= plausible_counts(runs, 0.05)[1]


@pytest.mark.parametrize("change", [lambda x: x + 0.3, lambda x: x * 1.1])
@pytest.mark.long
def test_changes_are_found_amid_dependence(change):
    random, runs, found = np.random.default_rng(0), 8, 0
    for _ in range(runs):
        x = autoregressive(random, 1800, 100, 0.6)
        x[1200:] = change(x[1200:])
        found += any(abs(alarm.index - 1200) < 100 for alarm in Monitor(engine="exact").push(x))
    assert found >= plausible_counts(runs, 0.95)[0]


@pytest.mark.parametrize("size", [0.3, 3, 300])
@pytest.mark.long
def test_changes_are_not_taken_for_dependence(size):
    x = gaussian(np.random.default_rng(0), 1200, 50)
    x[300:500] += size
    x[900:] *= 1 + size
    assert detect(x, scans="none") == detect(x, dependence="none")
    assert detect(x).dependence.gap == 0


@pytest.mark.long
def test_a_passing_change_is_seldom_taken_for_dependence():
    random, runs, mistaken = np.random.default_rng(0), 40, 0
    for _ in range(runs):
        x = gaussian(random, 600, 20)
        x[200:350] += 2
        mistaken += detect(x).dependence.gap > 0
    assert mistaken <= plausible_counts(runs, 0.02)[1]


def test_a_glitch_does_not_hide_dependence():
    x = autoregressive(np.random.default_rng(0), 1000, 50, 0.6)
    clean = detect(x).dependence
    x[400] = 1e12
    assert detect(x).dependence == clean


def test_the_gap_grows_with_the_dependence():
    random = np.random.default_rng(0)
    gaps = [detect(autoregressive(random, 1000, 100, r)).dependence.gap for r in (0, 0.3, 0.9)]
    assert 0 == gaps[0] < gaps[1] < gaps[2]


def test_a_window_too_short_for_the_dependence_names_the_remedy():
    x = random_walk(np.random.default_rng(0), 900, 20)
    monitor = Monitor(window=300, engine="exact")
    monitor.push(x)
    for dependence in monitor.status.dependence, detect(x).dependence:
        assert "longer window" in dependence.advice and "coarser bins" in dependence.advice
