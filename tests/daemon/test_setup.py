"""Set-up, from a worker's samples to a chat channel, in one process."""

from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import planted
from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.store.run_records import Setup
from streamcpd.daemon.streams.alarms import AlarmFollower
from streamcpd.daemon.streams.faults import FaultFollower
from streamcpd.daemon.streams.runs import RunTracker
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.daemon.worker.messages import Start
from streamcpd.daemon.worker.setup import SetupWatch
from streamcpd.daemon.worker.worker import StreamWorker
from streamcpd.events import AlarmRaised, FaultEvent, SetupEnded, StateRecognized
from streamcpd.faults.present import Present
from streamcpd.features import Features
from streamcpd.wire.protocol import Block, RunEvent, RunStart
from tests.support.setting_up import NAMES, RATE_HZ, being_set_up

UNTOLD, STARTED = RunStart(1, phase="setup"), RunStart(2, phase="recording")
ON_AT = {"C3": 15, "O1": 25}


def services_of(desk):
    return SimpleNamespace(state_dir=desk.state_dir, recorder=desk.recorder, config=desk.config)


class Rig:
    """A worker, and what its feeder does with its events."""

    def __init__(self, desk, **settings):
        self.desk, self.chat = desk, desk.receiver(for_people=True, max_per_minute=1000)
        self._config = StreamConfig(
            **{"window": 200, "engine": "exact", "features": Features(preset="eeg")} | settings
        )
        self._stats, services = StreamStats(0), services_of(desk)
        no_files = SimpleNamespace(is_possible=False, will_find=lambda fault: False)
        self._faults = FaultFollower("a", services, SimpleNamespace(of=lambda run: None), no_files)
        runs = SimpleNamespace(clock_time=lambda *_: None)
        self._alarms = AlarmFollower("a", services, self._stats, runs)
        self.start_worker()

    def start_worker(self):
        start = Start(self._config, self.desk.state_dir.snapshot("a"), True, 0, 0)
        self.worker = StreamWorker(start, self._hear)

    def _hear(self, told):
        match event := replace(told.event, stream="a"):
            case AlarmRaised():
                self._alarms.raise_alarm(event, told.present)
            case StateRecognized():
                self._alarms.recognize(event)
            case SetupEnded():
                self._faults.end_setup(event)
            case FaultEvent():
                self._faults.hear(event)

    def play(self, x, start, stop, run=UNTOLD, rate_hz=RATE_HZ):
        """From and to these seconds. Gives the phase that it is then in."""
        first = round(start * RATE_HZ)
        samples = x[first : round(stop * RATE_HZ)]
        block = Block("a", samples, first, rate_hz=rate_hz, channel_names=NAMES, run=run)
        self.worker.push([block], skip_tests=False)
        self.report = self.worker.report(in_full=True)
        self._faults.follow(self.report)
        self._stats.absorb(self.report)
        self.desk.wait()
        return self.report.now and self.report.now.phase

    def events(self, kind):
        return [event for event in self.desk.published if isinstance(event, kind)]


def test_set_up_is_recorded_calls_nobody_and_ends_once_all_is_sound(desk):
    rig, x = Rig(desk), being_set_up(60, ON_AT)
    assert rig.play(x, 0, 30) == "setup" and not rig.events(StateRecognized)
    assert rig.play(x, 30, 36) == "recording"
    rig.play(x, 36, 60)
    desk.wait(600)
    during = rig.events(FaultEvent | AlarmRaised)
    assert {type(event).__name__ for event in during} >= {"FaultStarted", "FaultEnded"}
    assert {(event.phase, event.status) for event in during} == {("setup", "setup")}
    assert [(each.why, each.fault_ids) for each in rig.events(SetupEnded)] == [("sound", [])]
    assert (rig.chat.texts, desk.logs.faults.journal.index.n_new("a")) == ([], 0)
    assert not any("unmuted" in key for key in desk.recorder.counts["a"])
    (state,) = rig.events(StateRecognized)
    assert state.index >= 5 * 30  # records: it is of what followed set-up


def test_it_ends_at_the_same_time_however_the_samples_come_and_across_a_restart(desk):
    rig, x = Rig(desk), being_set_up(40, ON_AT)
    rig.play(x, 0, 40)
    (whole,) = rig.report.run_records[-1].setups
    again = RunStart(2, phase="setup")
    for start in range(40):
        rig.play(x, start, start + 1, again)
        if start == 20:
            rig.worker.save()
            rig.start_worker()
    assert rig.report.run_records[-1].setups == [whole] and 25 < whole.mended_at < 30


def test_what_stands_for_a_minute_is_told_in_one_message_and_then_counts(desk):
    rig, x = Rig(desk), being_set_up(140, ON_AT, noisy="Fp1")
    x[:, NAMES.index("P4")] = 0
    x[110 * RATE_HZ :] = being_set_up(140)[110 * RATE_HZ :]
    assert rig.play(x, 0, 80) == "setup" and rig.play(x, 80, 110) == "recording"
    (told,) = rig.chat.texts
    assert "flat on P4" in told and "noisy on Fp1" in told and "O1" not in told
    assert [fault.status for fault in desk.logs.faults.open("a")] == ["new", "new"]
    rig.play(x, 110, 140)
    desk.wait(60)
    assert len(rig.chat.texts) == 2 and rig.chat.texts[1].startswith("2 all-clears")


def test_a_run_that_ends_in_set_up_has_one_message(desk):
    rig = Rig(desk)
    rig.play(being_set_up(35, ON_AT, noisy="Fp1"), 0, 35)
    rig.worker.end_run()
    desk.wait(600)
    (told,) = rig.chat.texts
    assert "The run ended in its set-up" in told and "Fp1" in told and "C3" not in told


def test_a_recording_that_is_started_does_not_tell_again_what_its_set_up_left(desk):
    rig, x = Rig(desk), being_set_up(40, noisy="Fp1")
    rig.play(x, 0, 20)
    assert rig.play(x, 0, 40, STARTED) == "recording"
    desk.wait(600)
    (told,) = rig.chat.texts
    assert "Set-up is over" in told and "Fp1" in told
    assert [fault.run for fault in desk.logs.faults.open("a")] == [2]


def test_a_person_can_end_set_up_and_go_back_to_it(desk):
    rig, x = Rig(desk), being_set_up(40, noisy="Fp1")
    x[25 * RATE_HZ :, NAMES.index("P4")] = 0
    rig.play(x, 0, 20)
    assert rig.play(x, 20, 22, RunStart(1, phase="recording", n_told=1)) == "recording"
    assert rig.play(x, 22, 40, RunStart(1, phase="setup", n_told=2)) == "setup"
    (told,) = rig.chat.texts
    assert "Fp1" in told and desk.logs.faults.open("a")[-1].status == "setup"


def test_what_a_mute_kept_from_the_message_is_told_after_the_mute(desk):
    rig, x = Rig(desk), being_set_up(30, noisy="Fp1")
    desk.mute("a", 600)
    rig.play(x, 0, 20)
    rig.play(x, 20, 30, RunStart(1, phase="recording", n_told=1))
    assert rig.chat.texts == []
    desk.wait(601)
    assert rig.chat.heard == [("fault", 1)]


def test_a_sudden_fault_soon_after_is_judged_by_what_followed_set_up(desk):
    rig, x = Rig(desk), being_set_up(80, dict.fromkeys(NAMES, 20))
    x[55 * RATE_HZ :] *= 4
    rig.play(x, 0, 80)
    (fault,) = (each for each in rig.events(FaultEvent) if each.phase == "recording")
    assert (fault.cause, fault.start) == ("gain", pytest.approx(55, abs=2))


def test_a_scale_is_not_fitted_on_set_up(desk):
    rig = Rig(desk, features=Features(preset="eeg", scale="robust", baseline=50))
    x = being_set_up(50, ON_AT)
    rig.play(x, 0, 30)
    rig.play(x, 30, 50)
    assert rig.report.counts["records_baseline"] == 50


def test_the_signals_return_after_a_fault_is_no_new_alarm(desk):
    rig, x = Rig(desk), being_set_up(70)
    x[30 * RATE_HZ : 50 * RATE_HZ, NAMES.index("P4")] = 0
    for second in range(70):
        rig.play(x, second, second + 1, RunStart(1))
    went, came = rig.events(AlarmRaised)
    assert (went.status, came.status, came.fault_id) == ("new", "expected", went.fault_id)
    assert came.summary == "The fault (flat) on P4 ended at 50.0 s"


def test_that_a_new_subject_differs_from_the_last_calls_nobody(desk):
    rig, x = Rig(desk), being_set_up(40)
    rig.play(x, 0, 40, RunStart(1))
    rig.play(1.5 * being_set_up(40)[::-1], 0, 40, STARTED)
    (alarm,) = rig.events(AlarmRaised)
    assert (alarm.at_seam, alarm.status, rig.chat.texts) == (True, "expected", [])


@pytest.mark.parametrize(
    ("settings", "rate_hz"),
    [({"channel_health": False}, RATE_HZ), ({"features": Features()}, None)],
)
def test_a_stream_that_is_not_checked_or_has_no_rate_has_no_set_up(desk, settings, rate_hz):
    rig, x = Rig(desk, **settings), np.random.default_rng(0).normal(size=(1600, 8))
    x[1000:, 2] *= 30
    rig.play(x, 0, 8, rate_hz=rate_hz)
    assert rig.events(AlarmRaised)[0].status == "new" and not rig.events(SetupEnded)


@pytest.mark.parametrize(("cause", "size"), [("flat", 1000), ("noisy", 8), ("hum", 4)])
def test_a_channels_state_follows_it_within_five_seconds(desk, cause, size):
    x, (channel,) = planted(simulated.scalp(seconds=60, width=8), cause, size, (30, 45), 1)
    rig = Rig(desk)

    def unsound_at(start, stop):
        rig.play(x, start, stop, RunStart(1))
        now = rig.report.now.present
        shown = [*now.showing.values(), *now.pausing.values(), now.doubtful]
        return {each for channels in shown for each in channels}

    assert [unsound_at(0, 30), unsound_at(30, 35), unsound_at(35, 45)] == [set(), *[{channel}] * 2]
    assert unsound_at(45, 50) == set()


@pytest.mark.parametrize("follows_a_recording", [False, True])
def test_set_up_is_over_after_half_an_hour_at_the_latest(follows_a_recording):
    watch = SetupWatch(Setup(0.0), 0.0, follows_a_recording=follows_a_recording)
    for second in range(1, 1801):
        assert watch.why_over() is None
        showing = {} if follows_a_recording else {second // 30: [0]}
        watch.see(Present(True, showing, {}, {}, {}), second, ())
    assert watch.why_over() == "time"


@pytest.fixture
def runs(desk):
    return RunTracker("a", services_of(desk), lambda notice: None)


def arrive(runs, first, n_samples=100):
    return runs.follow(Block("a", np.zeros((n_samples, 1)), first, rate_hz=100), 0, 0, None).run


def test_a_label_outlasts_the_rigs_restart_just_after_a_person_has_started_the_run(runs):
    assert arrive(runs, 5000).phase == "setup"
    runs.start(RunEvent("a", "start", "sub-01"), by_hand=True)
    arrive(runs, 5100)
    restarted = arrive(runs, 0)
    assert (restarted.label, restarted.phase) == ("sub-01", "recording")


def test_samples_that_follow_a_persons_end_are_not_awaited_until_their_set_up_is_over(runs):
    arrive(runs, 0)
    runs.end(by_hand=True)
    after = arrive(runs, 100)
    assert after.is_after_end and not runs.is_awaited
    runs.confirm(after.number)
    assert runs.is_awaited


def test_a_fast_replay_gives_no_clock_times(runs):
    for second in range(60):
        arrive(runs, 100 * second)
    assert [runs.clock_time(1, seconds) for seconds in (1, 30, 57)] == [None] * 3
