"""Who is told what, and when: filters, folding, mutes and the wait for a state."""

import hashlib
import json

import pytest

from streamcpd.daemon.trouble import UNKNOWN, Reading
from streamcpd.events import Subject
from streamcpd.sizes import Size
from tests.support.desk import a_fault, an_alarm

STALE = Subject("stale", "a")
BAD, WELL, CUT = (
    Reading("trouble", "bad"),
    Reading("recovered", "well"),
    Reading("cut_short", "cut"),
)
CLEAR = {"state": 1, "state_id": "x", "state_is_new": True}


def of_fold(fold):
    return Size(5, "power", 1.0, 2.0, None, fold, "power rose")


@pytest.mark.parametrize(
    ("keys", "passes", "fails"),
    [
        ({"streams": ["a"]}, {}, {"stream": "b"}),
        ({"seen": ["flat"]}, {"seen": "flat"}, {"seen": "level"}),
        ({"min_effect": 0.5}, {"effect": 0.5}, {"effect": 0.4}),
        ({"min_fold": 3}, {"size": of_fold(None)}, {"size": of_fold(2.0)}),
        ({"new_states_only": True}, {}, {"state_is_new": False}),
        ({}, {}, {"state_is_expected": True}),
    ],
)
def test_each_filter_lets_its_own_alarms_pass_and_counts_the_rest(desk, keys, passes, fails):
    inbox = desk.receiver(**keys)
    desk.record(an_alarm(**CLEAR | fails))
    desk.record(an_alarm(**CLEAR | passes))
    desk.wait()
    assert (inbox.heard, desk.counts()) == ([("alarm", 2)], {"sent": 1, "filtered": 1})


def test_a_new_receiver_is_not_sent_the_past_and_an_old_one_misses_nothing(desk):
    old = desk.receiver("old")
    desk.record(an_alarm())
    new = desk.receiver("new")
    desk.record(a_fault())
    desk.restart()
    desk.wait()
    assert (sorted(old.heard), new.heard) == ([("alarm", 1), ("fault", 1)], [("fault", 1)])


def test_a_fault_that_keeps_coming_back_is_told_once_and_so_is_its_end(desk):
    inbox = desk.receiver()
    for _ in range(3):
        desk.end(desk.record(a_fault()))
        desk.wait(59)
        desk.restart()
    assert inbox.heard == [("fault", 1)]
    desk.wait(60)
    assert inbox.heard == [("fault", 1), ("fault_ended", 1)]
    assert inbox.texts[1].startswith("a, all clear:") and "come back 2 times" in inbox.texts[1]


def test_a_fault_of_another_cause_or_on_further_channels_is_news(desk):
    inbox = desk.receiver()
    for cause, channels in ("flat", [1, 2]), ("flat", [2]), ("flat", [2, 3]), ("hum", [2]):
        desk.record(a_fault(cause=cause, channels=channels))
    desk.wait()
    assert (inbox.heard, desk.counts()["folded"]) == ([("fault", n) for n in (1, 3, 4)], 1)


def test_a_fault_that_ends_with_its_run_is_no_all_clear(desk):
    inbox = desk.receiver(for_people=True)
    fault = desk.record(a_fault())
    desk.wait()
    desk.end(fault, "the run ended")
    desk.wait()
    assert inbox.texts[1].startswith("a, fault, not seen to recover:")


def test_an_alarm_that_a_fault_explains_goes_to_programs_only(desk):
    program, people = desk.receiver("program"), desk.receiver("people", for_people=True)
    of_alarms = desk.receiver("alarms", for_people=True, events=["alarm"])
    desk.record(an_alarm(cause="flat", fault_id=desk.record(a_fault()).id))
    desk.wait()
    assert sorted(program.heard) == [("alarm", 1), ("fault", 1)]
    assert (people.heard, of_alarms.heard) == ([("fault", 1)], [("alarm", 1)])


def test_a_mute_drops_what_is_over_by_its_end_and_holds_back_the_rest(desk):
    inbox, before = desk.receiver(all_clear_seconds=0), desk.record(a_fault(cause="hum"))
    desk.wait()
    desk.mute("a", 600)
    desk.end(before)
    desk.record(an_alarm())
    desk.end(desk.record(a_fault(cause="pops")))
    lasting = desk.record(a_fault())
    desk.board.follow({STALE: BAD})
    desk.record(an_alarm("b"))
    desk.wait(599)
    assert inbox.heard == [("fault", before.id), ("alarm", 2)]
    assert desk.logs.faults.get(lasting.id).status == "muted"
    assert desk.recorder.counts["a"]["faults_unmuted_flat"] == 0

    desk.wait(2)
    assert inbox.heard[2:] == [("fault_ended", before.id), ("fault", lasting.id), ("stale", 1)]
    assert not any(each.muted for each in inbox.events[3:])
    assert desk.logs.faults.get(lasting.id).status == "new"
    assert desk.recorder.counts["a"]["faults_unmuted_flat"] == 1


def test_a_fault_that_ends_just_after_its_mute_is_told_whole(desk):
    inbox = desk.receiver(all_clear_seconds=0)
    desk.mute("a", 10)
    fault = desk.record(a_fault())
    desk.now += 11
    desk.end(fault)
    desk.wait()
    assert inbox.heard == [("fault", 1), ("fault_ended", 1)]


@pytest.mark.parametrize(
    ("outcome", "is_told"),
    [("expected", False), ("new", True), ("next alarm", True), ("time", True)],
)
def test_receivers_and_the_alert_wait_alike_for_a_state_that_may_be_expected(
    desk, outcome, is_told
):
    inbox, alarm = desk.receiver(), desk.record(an_alarm(state_is_expected=None))
    desk.wait(30)
    desk.restart()
    desk.wait(29)
    assert (inbox.heard, desk.recorder.last_call("a")) == ([], 0)
    assert desk.notifiers["hook"].pipeline.waiting == 0
    if outcome == "next alarm":
        desk.record(an_alarm(index=600, state_is_expected=None))
    elif outcome != "time":
        desk.recorder.amend(alarm, **CLEAR, state_is_expected=outcome == "expected")
    desk.wait(2 if outcome == "time" else 0)
    assert inbox.heard == ([("alarm", 1)] if is_told else [])
    assert desk.recorder.counts["a"]["alarms_unmuted"] == is_told
    assert desk.recorder.last_call("a") == (desk.now if is_told else 0)


def test_only_a_receiver_of_new_states_waits_for_any_other_state(desk):
    every, new = desk.receiver("every"), desk.receiver("new", new_states_only=True)
    for is_new in False, True:
        alarm = desk.record(an_alarm())
        desk.wait()
        assert (every.heard[-1], new.heard) == (("alarm", alarm.id), [])
        desk.recorder.amend(alarm, **CLEAR | {"state_is_new": is_new})
    desk.wait()
    assert [(each.id, each.state) for each in new.events] == [(2, 1)]


def test_one_streams_backlog_does_not_hold_up_anothers_alarm(desk):
    inbox = desk.receiver(max_per_minute=4)
    for channel in range(8):
        desk.record(an_alarm("noisy"))
        desk.record(a_fault("noisy", channels=[channel]))
    quiet = desk.record(an_alarm("quiet"))
    desk.wait()
    assert len(inbox.events) == 4 and quiet in inbox.events
    assert "is behind" in desk.notifiers["hook"].problem
    desk.wait(15)
    assert len(inbox.events) == 5


@pytest.mark.parametrize(
    ("looks", "end"),
    [
        ([[BAD], [BAD], [WELL]], "a, all clear: well"),
        ([[WELL, BAD, WELL]], "a, all clear: well"),
        ([[BAD], [UNKNOWN], [WELL]], "a, all clear: well"),
        ([[BAD], [CUT, WELL]], "a, stale, not seen to recover: cut"),
        ([[BAD], [None]], "a, stale, not seen to recover: it is no longer monitored"),
        ([[BAD], [UNKNOWN]], None),
    ],
)
def test_trouble_is_told_once_however_brief_and_ends_as_it_was_seen_to(desk, looks, end):
    inbox = desk.receiver()
    for readings in looks:
        for reading in readings:
            desk.board.follow({} if reading is None else {STALE: reading})
        desk.wait()
    desk.wait(60)
    assert inbox.texts == ["a, stale: bad", *filter(None, [end])]


def test_trouble_that_flaps_takes_few_rows_and_never_looks_over_while_it_lasts(desk):
    inbox = desk.receiver()
    for _ in range(100):
        desk.board.follow({STALE: BAD})
        assert desk.board.standings[STALE].message == "bad" and desk.logs.warnings.open()
        desk.board.follow({STALE: WELL})
        desk.wait(1)
    assert desk.logs.warnings.journal.last_id <= 6 and inbox.texts == ["a, stale: bad"]
    for _ in range(2):
        desk.board.follow({STALE: WELL})
        desk.wait(61)
    assert len(inbox.texts) == 2 and inbox.events[1].ended == "recovered"


@pytest.mark.parametrize(
    ("reading", "told"), [(BAD, "a, stale: bad"), (WELL, "a, all clear: well")]
)
def test_after_a_restart_trouble_is_told_again_or_cleared(desk, reading, told):
    inbox = desk.receiver(all_clear_seconds=0)
    desk.board.follow({STALE: BAD})
    desk.wait()
    desk.restart()
    for _ in range(2):
        desk.board.follow({STALE: reading})
        desk.wait()
    assert inbox.texts == ["a, stale: bad", told]


def test_the_trouble_that_release_12b8ce5_kept_with_a_receiver_is_told_to_its_end(desk):
    troubles = [
        {"stream": "a", "event": "stale", "message": None, "time": 1.0, "is_over": False},
        {"stream": "b", "event": "failing", "message": "unsent", "time": 1.0, "is_over": False},
        {"stream": "a", "event": "channel_fault", "message": "flat: C3", "channels": [2]},
    ]
    key = hashlib.sha256(b"http://127.0.0.1/hook").hexdigest()[:16]
    desk.state_dir.notified.mkdir()
    stored = {"version": 1, "troubles": troubles, "failure": "it answered 503"}
    (desk.state_dir.notified / f"{key}.troubles.json").write_text(json.dumps(stored))
    desk.restart()
    inbox = desk.receiver(all_clear_seconds=0)
    assert "503" in desk.notifiers["hook"].problem
    desk.board.follow({STALE: WELL, Subject("failing", "b"): UNKNOWN})
    desk.wait()
    assert sorted(inbox.texts) == ["a, all clear: well", "b, failing: unsent"]
