"""The changes that anyone would see, and the streams in which nobody would."""

import io
from pathlib import Path

import numpy as np
import pytest

from benchmarks.streams import RESTLESS, autoregressive, gaussian, random_walk
from streamcpd import Monitor, detect, segment
from streamcpd.drift import KNNDrift

AT = 600


def monitor(x, **options):
    return Monitor(engine="exact", **options).push(x)


def strict_segment(x):
    return segment(x, alpha=0.001)


BOTH = pytest.mark.parametrize("find", [monitor, strict_segment])
FAULTS = {
    "level": lambda x, random: x[:, 9] + 3,
    "spread": lambda x, random: x[:, 9] * 3,
    "flat": lambda x, random: 0 * x[:, 9],
    "bridged": lambda x, random: x[:, 10] + 0.05 * x[:, 9],
    "dynamics": lambda x, random: autoregressive(random, len(x), 1, 0.9)[:, 0],
}


def faulty(seen, width=200, n=1000):
    random = np.random.default_rng(0)
    x = gaussian(random, n, width)
    x[AT:, 9] = FAULTS[seen](x[AT:], random)
    return x


@BOTH
@pytest.mark.parametrize("seen", FAULTS)
def test_a_fault_of_one_channel_is_reported_once_and_named(find, seen):
    (change,) = find(faulty(seen))
    assert (change.seen, change.channels[0]) == (seen, 9)
    first, last = change.index_range
    assert first <= AT <= last < first + 100 and change.statistic > change.threshold
    assert change.kind == {"spread": "spread_up", "flat": "spread_down"}.get(seen, "shift")
    assert change.test in (("flat_run", "cusum") if seen == "flat" else ("cusum",))
    assert change.graph_p_value > change.p_value  # one channel of 200 hardly moves the graph


def test_one_setting_gives_the_graph_alone():
    x = faulty("flat")
    assert monitor(x, scans="none") == segment(x, scans="none", alpha=0.001) == []
    paper = detect(x, dependence="none")
    assert detect(x, scans="none") == detect(x, statistic="max") == paper != detect(x)


def test_min_effect_tells_a_dead_channel_from_a_slight_shift():
    x = faulty("flat", n=1500)
    x[1100:, 50] += 0.8
    dead, slight = monitor(x)
    assert slight.effect < 0.4 and dead.effect == 1
    assert [alarm.index for alarm in monitor(x, min_effect=0.9)] == [AT]


@BOTH
def test_a_channel_of_a_very_wide_record_is_watched(find):
    (change,) = find(faulty("level", width=5000, n=700))
    assert (change.seen, change.channels[0]) == ("level", 9)


@BOTH
@pytest.mark.slow
def test_many_changes_do_not_hide_each_other(find):
    x = gaussian(np.random.default_rng(0), 1200, 3) + 5 * (np.arange(1200) // 60 % 2)[:, None]
    np.testing.assert_allclose([change.index for change in find(x)], range(60, 1200, 60), atol=1)
    assert detect(x).significant


def test_two_changes_within_one_hop_leave_in_order():
    x = gaussian(np.random.default_rng(0), 900, 10)
    x[620:] += 2
    x[700:] += 9
    assert [(a.index, a.detected_at) for a in monitor(x, hop=300)] == [(620, 900), (700, 900)]


def test_a_change_early_in_a_new_stream_is_found_at_once():
    x = gaussian(np.random.default_rng(0), 200, 16)
    x[120:] += 5
    assert [(alarm.index, alarm.detected_at) for alarm in monitor(x, hop=10)] == [(120, 130)]


@BOTH
def test_a_jump_in_a_random_walk_is_found(find):
    x = random_walk(np.random.default_rng(0), 900, 32)
    x[AT:] += 20
    assert [(change.index, change.seen) for change in find(x)] == [(AT, "level")]


@BOTH
def test_a_steady_rhythm_is_no_change_but_a_new_one_is(find):
    random, t = np.random.default_rng(0), np.arange(1500)[:, None]
    x = np.sin(2 * np.pi * t / np.where(t < 1200, 40, 15) + random.uniform(0, 7, 8))
    (change,) = find(x + 0.3 * gaussian(random, 1500, 8))
    assert abs(change.index - 1200) <= 15


def test_records_that_turn_dependent_raise_one_alarm():
    random = np.random.default_rng(0)
    x = np.vstack([gaussian(random, 1200, 16), autoregressive(random, 800, 16, 0.6)])
    assert [alarm.seen for alarm in monitor(x)] == ["dynamics"]


def drifting(n=5000):
    return gaussian(np.random.default_rng(0), n, 16) + 0.002 * np.arange(n)[:, None]


@BOTH
def test_steady_drift_is_reported_once(find):
    assert [change.seen for change in find(drifting())] == ["drift"]


def test_a_known_drift_is_counted_survives_a_snapshot_and_hides_no_step():
    x, first, second, file = (
        drifting(),
        Monitor(engine="exact"),
        Monitor(engine="exact"),
        io.BytesIO(),
    )
    x[4000:] += 2
    assert [alarm.seen for alarm in first.push(x[:2000])] == ["drift"]
    np.savez(file, **first.snapshot())
    second.restore(dict(np.load(io.BytesIO(file.getvalue()))))
    assert [(alarm.index, alarm.seen) for alarm in second.push(x[2000:])] == [(4000, "level")]
    assert second.status.drifting > first.status.drifting


def test_a_snapshot_of_format_2_resumes():
    """The file holds the first 150 of these records. Never replace it."""
    x = gaussian(np.random.default_rng(0), 250, 2)
    x[80:] += 6
    x[190:] += 6
    resumed = Monitor(window=200, engine="exact")
    resumed.restore(dict(np.load(Path(__file__).with_name("snapshot_format_2.npz"))))
    assert (resumed.status.window_records, resumed.status.alarms) == (70, 1)
    assert [alarm.index for alarm in resumed.push(x[150:])] == [190]


@pytest.mark.slow
@pytest.mark.long
def test_keen_reports_brief_states_that_the_default_waits_out():
    x = RESTLESS["transients"](np.random.default_rng(0), 6000, 24)
    starts = np.arange(500, 6000, 500)
    for at in starts:
        x[at : at + 20] += 8
    keen, default = (
        len(np.intersect1d(starts, [alarm.index for alarm in monitor(x, scans=scans)]))
        for scans in ("keen", "auto")
    )
    assert keen >= 9 and keen > default


@pytest.mark.parametrize("scans", ["auto", "none"])
def test_n_changes_ranks_the_strongest_whether_significant_or_not(scans):
    x = gaussian(np.random.default_rng(0), 900, 10)
    x[300:] += 1
    x[600:] += 4
    ranked = segment(x, n_changes=4, scans=scans, alpha=0.01)
    assert [result.significant for result in ranked] == [True, True, False, False]
    assert sorted(result.index for result in ranked[:2]) == pytest.approx([300, 600], abs=2)
    assert ranked[0].advice is None and f"record {ranked[2].index}" in ranked[2].advice
    assert segment(x, n_changes=1, scans=scans, alpha=0.01) == ranked[:1]
    assert scans == "none" or ranked[0].index == 600
    with pytest.raises(ValueError, match="n_changes"):
        segment(x, n_changes=0)


def test_rivers_detector_has_the_scans():
    alarms = {}
    for scans in "auto", "none":
        detector = KNNDrift(engine="exact", scans=scans)
        for record in faulty("flat", n=700):
            detector.update(record)
        alarms[scans] = detector.alarm
    assert alarms["auto"].seen == "flat" and alarms["none"] is None
