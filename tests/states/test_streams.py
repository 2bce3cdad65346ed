from itertools import product

import numpy as np
import pytest

import streamcpd
from examples.simulate_eeg import RATE_HZ, eeg
from streamcpd import Monitor, StateMemory
from streamcpd.features import Features, extract
from tests.support.switching import ORDER, STAY, switching

QUICK = {"window": 200, "hop": 25, "engine": "exact"}
WANTED = [(1, True), (0, False), (2, True), (1, False), (0, False)]


def states(changes):
    return [(change.state, change.state_is_new) for change in changes]


@pytest.mark.parametrize("width", [6, 700])
def test_segment_and_monitor_number_the_states_alike(width):
    x = switching(width=width)
    assert states(streamcpd.segment(x)) == states(Monitor(**QUICK).push(x)) == WANTED


def test_an_alarm_comes_first_and_its_state_follows():
    x, monitor = switching(), Monitor(**QUICK)
    (alarm,) = monitor.push(x[: STAY + 50])
    assert alarm.to_dict()["state"] is None and monitor.state is None
    assert [(r.index, r.state, r.is_new) for r in monitor.take_recognitions()] == [(0, 0, True)]
    monitor.push(x[STAY + 50 : 2 * STAY])
    assert states([alarm]) == [(1, True)] and monitor.state == 1
    assert monitor.take_recognitions() == [streamcpd.Recognition(alarm.index, 1, True, STAY + 100)]
    assert monitor.take_recognitions() == []


def test_chunks_and_restarts_change_no_recognition():
    x, whole, found = switching(), Monitor(**QUICK), []
    whole.push(x)
    monitor = Monitor(**QUICK)
    for block in np.array_split(x, 23):
        monitor.push(block)
        found += monitor.take_recognitions()
        snapshot, monitor = monitor.snapshot(), Monitor(**QUICK)
        monitor.restore(snapshot)
    assert found == whole.take_recognitions() and [each.state for each in found] == ORDER


def test_a_snapshot_without_states_starts_them_from_its_window():
    x, old, monitor = switching(), Monitor(**QUICK), Monitor(**QUICK)
    old.push(x[:250])
    monitor.restore({name: each for name, each in old.snapshot().items() if name != "states"})
    assert states(monitor.push(x[250:])) == WANTED


def test_states_are_handed_on_kept_or_forgotten():
    first, monitor = Monitor(**QUICK), Monitor(**QUICK)
    first.push(switching())
    monitor.states = StateMemory.from_bytes(first.states.to_bytes())
    assert states(monitor.push(switching([2, 3], seed=1))) == [(3, True)]
    monitor.restart(keep_states=True)
    with pytest.raises(ValueError, match="records of 6 values, and these have 7"):
        monitor.push(np.zeros(7))
    monitor.push(switching([1], seed=2))
    monitor.restart()
    monitor.push(switching([1], width=7))
    found = [(each.index, each.state, each.is_new) for each in monitor.take_recognitions()]
    assert found == [(0, 2, False), (300, 3, True), (600, 1, False), (900, 0, True)]
    with pytest.raises(ValueError, match="records of 6 values"):
        monitor.states = first.states


def test_a_brief_regime_can_be_a_return_but_no_new_state():
    x = switching(np.repeat([0, 1, 0, 1, 2, 1], [10, 10, 1, 10, 1, 10]), stay=20)
    assert [change.state for change in streamcpd.segment(x)] == [1, 0, 1, None, 1]


@pytest.mark.long
def test_slow_drift_breeds_no_states():
    x = switching([0, 1] * 15, stay=150)
    x += np.linspace(0, 4, len(x))[:, None]
    monitor = Monitor(**QUICK)
    assert len(monitor.push(x)) >= 29 and monitor.states.numbers == [0, 1]


def test_only_significant_changes_of_records_have_states():
    x = switching([0, 1, 0])
    ranked = streamcpd.segment(x, n_changes=4)
    assert {r.index: r.state for r in ranked if r.state is not None} == {300: 1, 600: 0}
    distances = np.linalg.norm(x[::3, None] - x[::3], axis=2)
    assert states(streamcpd.segment(distances=distances)) == [(None, None)] * 2


def eeg_records(samples):
    return extract(samples, Features(preset="eeg"), rate_hz=RATE_HZ)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 2))])
def test_a_new_state_is_not_filed_as_the_expected_one_that_an_alarm_has_ended(seed):
    """The eyes close, which moves three of 17 channels by about two standard deviations."""
    random = np.random.default_rng(seed)
    baseline = streamcpd.calibrate(eeg_records(eeg(random, 300)), learn_states=True).states
    session = eeg(random, 110, eyes_close=70)
    for seconds, hop in product([0, 2, 4, 6, 8, 30], [10, 50]):
        x, monitor = eeg_records(session[seconds * RATE_HZ :]), Monitor(hop=hop, engine="exact")
        monitor.states = StateMemory.from_bytes(baseline.to_bytes())
        assert states(monitor.push(x)) == [(1, True)], (seconds, hop)
    assert states(streamcpd.segment(x, alpha=0.001)) == [(1, True)]


def test_a_slight_change_stays_in_its_state_also_across_a_snapshot():
    x, first, second = switching([0, 0], width=60), Monitor(**QUICK), Monitor(**QUICK)
    x[STAY:] += 0.2
    (alarm,) = first.push(x[: STAY + 75])
    second.restore(first.snapshot())
    second.push(x[STAY + 75 :])
    (found,) = second.take_recognitions()
    assert (found.state, found.is_new) == (0, False)
    assert found.recognized_at >= alarm.index + 100  # a first few records may be alike by chance
