"""One stream's fault monitor, which begins anew with each run and each layout."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any

import msgspec
import numpy as np

from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.store.run_records import RunRecord, Setup
from streamcpd.daemon.store.snapshots import Run
from streamcpd.daemon.worker.measuring import equipment_of, measured
from streamcpd.daemon.worker.messages import Consult, Notice, Recall, Report, RigNow, Told
from streamcpd.daemon.worker.run_keeper import RunKeeper
from streamcpd.daemon.worker.setup import SetupWatch, has_setup
from streamcpd.events import (
    RECORDING_BEGAN,
    RECOVERED,
    RUN_ENDED,
    FaultStarted,
    SetupEnd,
    SetupEnded,
)
from streamcpd.faults import state
from streamcpd.faults.causes import BURSTS
from streamcpd.faults.fault import Event, Fault
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.overview import notes_on
from streamcpd.faults.present import ChannelPlan, Present, plan_of
from streamcpd.faults.rig import Rig
from streamcpd.faults.signals.judge import SignalJudge
from streamcpd.faults.spans import MOST_SPANS
from streamcpd.features import FeaturePipeline
from streamcpd.runtime.threads import single_products
from streamcpd.samples.montage import Montage, is_idle, with_references
from streamcpd.samples.timeline import SteadyTimeline
from streamcpd.text.sentences import listed
from streamcpd.wire.protocol import Block, Phase, RunStart

_OVERVIEW_SECONDS = 1.0


class _Setting(msgspec.Struct):
    """What a monitor was made for. Its sample 0 is the sender's `origin`."""

    run: Run
    origin: int
    sample_step: int
    picked: list[int]
    numbers: list[int]
    names: list[str] | None
    rate_hz: float | None
    preset: str | None
    montage: Montage

    @property
    def timeline(self) -> SteadyTimeline:
        return SteadyTimeline(self.rate_hz, self.origin, self.run.first_sample, self.sample_step)


class FaultWatch:
    """marked: the labels of the channels that nobody waits for in set-up.
    spoilt_setup: one that has just ended, and of whose samples the worker must keep nothing.
    """

    def __init__(
        self,
        config: StreamConfig,
        tell: Callable[[Told], None],
        given: RunRecord | None,
        consult: Consult,
    ) -> None:
        """`given` is the record that earlier workers left, which is newer than any snapshot's."""
        self.marked: Collection[str] = ()
        self.spoilt_setup: Setup | None = None
        self._config, self._tell, self._given, self._consult = config, tell, given, consult
        self._monitor: FaultMonitor | None = None
        self._record: RunRecord | None = None
        self._setup_watch: SetupWatch | None = None
        self._present: tuple[int, Present] | None = None  # with the position at which it was taken
        self._plan: ChannelPlan | None = None
        self._left_out: list[str] = []  # the note on channels that are not checked, if any
        self._counts: Counter[str] = Counter()
        self._notices: list[Notice] = []
        self._is_resuming, self._is_reported, self._reported_at = False, True, 0.0

    @property
    def setup(self) -> Setup | None:
        """The one that is going on."""
        setups = self._record.setups if self._record else []
        return setups[-1] if setups and not setups[-1].is_over else None

    @property
    def phase(self) -> Phase:
        return "setup" if self.setup else "recording"

    @property
    def present(self) -> Present | None:
        return self._present_of(self._monitor) if self._monitor else None

    def expects_setup(self, run: RunStart) -> bool:
        """Say whether the next samples of this run may be of its set-up."""
        record = self._record
        if record is None or (record.run, record.n_told) != (run.number, run.n_told):
            return self._config.channel_health and (run.phase == "setup" or self.setup is not None)
        return self.setup is not None

    def _begin(self, setting: _Setting, *, is_restored: bool = False) -> FaultMonitor:
        sent, config = setting.montage, self._config
        shape = config.record_shape or sent.shape
        montage = sent._replace(
            names=setting.names,
            positions=config.positions or sent.positions,
            shape=shape,
            voxel_mm=sent.voxel_mm if len(sent.voxel_mm or ()) == len(shape or ()) else None,
        )
        rig = Rig(
            n_channels=len(setting.picked),
            rate_hz=setting.rate_hz,
            preset=setting.preset,
            montage=montage.picked(setting.picked)._replace(numbers=setting.numbers),
        )
        self._setting, run = setting, setting.run
        last = self._record if self._record and self._record.run < run.number else None
        began = run.began or time.time()
        earlier = self._consult(Recall(run.number, began, equipment_of(rig), is_restored, last))
        self._monitor = FaultMonitor(rig, self._config.floors, earlier=earlier, traces=True)
        self._setup_watch = self._present = self._plan = None
        if self._given and self._given.run == run.number:
            self._record, self._given = self._given, None
        elif self._record is None or self._record.run != run.number:
            self._record = RunRecord(run.number, began, label=run.label)
        return self._monitor

    def _take_over(self, monitor: FaultMonitor) -> None:
        assert self._record is not None
        self._keeper = RunKeeper(self._record, monitor, self._setting.timeline)

    def see(
        self, block: Block, first: int, run: Run, pipeline: FeaturePipeline, names: Any
    ) -> None:
        """`first` is the sender's number for the block's first sample."""
        if not self._config.channel_health:
            return
        if (monitor := self._monitor) is None:
            picked = self._in_use(block, pipeline.picked_channels, names)
            numbers = block.channel_numbers
            monitor = self._begin(
                _Setting(
                    run,
                    first,
                    block.sample_step,
                    picked,
                    picked if numbers is None else [int(numbers[i]) for i in picked],
                    names and list(names),
                    pipeline.rate_hz,
                    self._config.features.preset,
                    block.montage or Montage(),
                )
            )
            self._take_over(monitor)
        setting, was_guessing = self._setting, monitor.is_guessing
        if (gap := first - setting.origin - monitor.position - monitor.n_pending) < 0:
            setting.origin += gap  # blocks that overlap are taken as they come
        elif gap:
            (monitor.skip if self._is_resuming or block.follows_own_loss else monitor.lose)(gap)
        is_first, self._is_resuming = not monitor.judge.n_frames, False
        is_all = setting.picked == list(range(block.samples.shape[1]))
        if block.time is not None and not block.patient:
            monitor.stamp(block.time, shows_losses=block.is_counted)
        elif block.complete_at is not None:
            monitor.stamp(block.complete_at, after=len(block.samples))
        samples = block.samples if is_all else block.samples[:, setting.picked]
        is_told_to_record = self._follow_word(monitor, block.run)
        with single_products():  # a frame's are too small to repay a second thread
            events = monitor.push(samples, block.errors)
        self._pass_on(events)
        if self.setup:
            self._follow_setup(monitor, block.run, is_told_to_record)
        self._counts["samples_lost_by_clock"] += monitor.testimony.lost_by_clock
        monitor.testimony.lost_by_clock = 0
        self._is_reported = False
        if monitor.judge.n_frames and (is_first or was_guessing != monitor.is_guessing):
            self._plan = None
            self._tell_of_checks(monitor)

    def _seconds(self, monitor: FaultMonitor) -> float:
        return self._setting.timeline.start(monitor.position)

    def _follow_word(self, monitor: FaultMonitor, run: RunStart) -> bool:
        """Begins a set-up if the run starts with one or is put in one. Says if one is to end."""
        assert self._record is not None
        is_news, self._record.n_told = self._record.n_told != run.n_told, run.n_told
        if is_news and run.phase == "setup" and not self.setup and has_setup(monitor.rig):
            self._record.setups.append(Setup(self._seconds(monitor)))
            del self._record.setups[:-MOST_SPANS]
        if isinstance(monitor.judge, SignalJudge):
            monitor.judge.panel.is_in_setup = self.setup is not None
        return is_news and run.phase == "recording"

    def _follow_setup(self, monitor: FaultMonitor, run: RunStart, is_told: bool) -> None:
        assert self.setup is not None
        judge, now = monitor.judge, self._seconds(monitor)
        if not isinstance(judge, SignalJudge):  # its channels have changed to an image's
            self._end_setup(monitor, "told")
            return
        if self._setup_watch is None:
            self._setup_watch = SetupWatch(self.setup, now, follows_a_recording=run.is_after_end)
        label = monitor.rig.montage.label
        marked = {c for c in range(monitor.rig.n_channels) if label(c) in self.marked}
        if self._setup_watch.see(self._present_of(monitor), now, marked):
            judge.forget_past()
        if why := "told" if is_told else self._setup_watch.why_over():
            keeps_pausing = why in ("standing", "time")
            self._pass_on(judge.end_setup(monitor.position, keeps_pausing=keeps_pausing))
            self._present = None
            self._end_setup(monitor, why)

    def _end_setup(
        self, monitor: FaultMonitor, why: SetupEnd, *, is_end_of_run: bool = False
    ) -> None:
        setup, run = self.setup, self._setting.run
        assert setup is not None
        faults = [each for each in monitor.judge.open_faults() if each.fault.is_fault]
        self._pass_on(faults)  # as they stand now, for the message
        standing = [each.number for each in faults]
        ended = SetupEnded(
            run=run.number, run_label=run.label, why=why, fault_ids=standing, message=""
        )
        self._tell(Told(ended))
        if setup.mended_at is not None or (standing and is_end_of_run):
            self.spoilt_setup = setup
        setup.is_over, self._setup_watch = True, None

    def _present_of(self, monitor: FaultMonitor) -> Present:
        if self._present is None or self._present[0] != monitor.position:
            self._present = monitor.position, monitor.judge.present()
        return self._present[1]

    def trace_of(self, number: int) -> tuple[dict[str, Any], float | None] | None:
        """Return the latest samples of the channel with the rig's `number`, and their rate."""
        monitor = self._monitor
        if monitor is None or not isinstance(monitor.judge, SignalJudge):
            return None
        if number not in self._setting.numbers:
            return None
        trace = monitor.judge.latest_trace(self._setting.numbers.index(number), monitor.position)
        return (trace, monitor.rig.rate_hz) if trace and trace["sample"] else None

    def _in_use(self, block: Block, picked: list[int], names: Any) -> list[int]:
        """Without those that hold no signal by design, unless the config names its channels."""
        given = block.montage and block.montage.types
        types = with_references(given or [""] * block.samples.shape[1], names or (), block.samples)
        idle = [channel for channel in picked if is_idle(types[channel])]
        self._left_out = []
        if self._config.features.channels or len(idle) in (0, len(picked)):
            return picked
        found = listed([names[i] if names else f"channel {i}" for i in idle])
        self._left_out = [f"left out {found} (inputs that are not in use, or the reference)"]
        return [channel for channel in picked if not is_idle(types[channel])]

    def _tell_of_checks(self, monitor: FaultMonitor) -> None:
        if notes := self._left_out + notes_on(monitor):
            self._notices.append(Notice("checks", "; ".join(notes), "info"))

    def measure(self) -> None:
        """Give the history the run's levels and profile so far, unless it is in set-up."""
        if self._monitor is not None and not self.setup:
            self._consult(measured(self._monitor, self._setting.run.number))

    def finish(self, reason: str) -> RunRecord | None:
        """Ends the open faults, since their samples end. Gives the run's last record."""
        if (monitor := self._monitor) is None:
            return None
        ends_setup = self.setup is not None and reason in (RUN_ENDED, RECORDING_BEGAN)
        if ends_setup and isinstance(monitor.judge, SignalJudge):
            self._pass_on(monitor.judge.end_setup(monitor.position, keeps_pausing=False))
        self.measure()
        events = monitor.finish()
        if ends_setup:
            # What has only now been found or let go is part of it, and the rest ends after it.
            self._pass_on([each for each in events if not _still_stands(each)])
            events = list(filter(_still_stands, events))
            why: SetupEnd = "run_ended" if reason == RUN_ENDED else "told"
            self._end_setup(monitor, why, is_end_of_run=True)
        self._pass_on(events, reason)
        self._monitor, self._is_reported = None, True
        return self._keeper.current(self._setting.timeline)

    def _pass_on(self, events: list[Event], reason: str | None = None) -> None:
        """With a `reason`, those that still stand end for it."""
        assert self._monitor is not None
        timeline, now = self._setting.timeline, self._monitor.position
        for event in events:
            if not event.fault.is_fault:
                self._note_mark(event.fault)
                continue
            fault = self._described(event)
            if event.fault.stop_sample is not None:
                self._tell(
                    Told(fault.ending(RECOVERED, fault.stop, fault.stop_sample), event.trace)
                )
            elif reason is not None and _still_stands(event):
                self._tell(Told(fault.ending(reason, timeline.seconds(now), timeline.number(now))))
            else:
                self._tell(Told(fault, event.trace))

    def _note_mark(self, mark: Fault) -> None:
        self._counts[f"marks_{mark.cause}"] += 1
        if mark.cause == BURSTS:
            self._counts["bursts"] += 1
        self._keeper.note_mark(mark, self._setting.timeline)

    def _described(self, event: Event) -> FaultStarted:
        setting = self._setting
        own = {"run": setting.run.number, "run_label": setting.run.label, "number": event.number}
        fault = event.fault.placed(setting.timeline).to_dict()
        fault |= {"rate_hz": setting.rate_hz, "phase": self.phase}
        return msgspec.convert(fault | own, FaultStarted)

    def add_to(self, report: Report, *, in_full: bool) -> None:
        """The run's record is large, so it goes only now and then, or if asked for `in_full`."""
        report.counts += self._counts
        report.notices += self._notices
        self._counts, self._notices = Counter(), []
        if (monitor := self._monitor) is None:
            if self._record and not self._is_reported:
                report.run_records.append(self._record)
            self._is_reported = True
            return
        now, watch = time.monotonic(), self._setup_watch
        is_settled = watch is not None and watch.is_sound
        present = self._present_of(monitor)
        report.now = RigNow(self._setting.run.number, self.phase, present, is_settled)
        if self._plan is None:
            report.plan = self._plan = plan_of(monitor.rig, _places_of(monitor))
        faults = [each for each in monitor.judge.open_faults() if each.fault.is_fault]
        report.open_faults = list(map(self._described, faults))
        if not self._is_reported and (in_full or now > self._reported_at + _OVERVIEW_SECONDS):
            report.run_records.append(self._keeper.current(self._setting.timeline))
            self._is_reported, self._reported_at = True, now
        report.is_record_stale = not self._is_reported

    def snapshot(self) -> dict[str, np.ndarray]:
        if self._monitor is None:
            return {}
        record = self._keeper.current(self._setting.timeline)
        header = np.frombuffer(msgspec.json.encode((self._setting, record)), np.uint8)
        return state.snapshot(self._monitor) | {"setting": header}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        if not arrays or not self._config.channel_health:
            return
        try:
            kinds = tuple[_Setting, dict[str, Any]]
            setting, record = msgspec.json.decode(arrays["setting"].tobytes(), type=kinds)
            self._record = RunRecord.from_stored(record)
            setting.preset = self._config.features.preset
            state.restore(monitor := self._begin(setting, is_restored=True), arrays)
            self._take_over(monitor)
        except (KeyError, ValueError, msgspec.MsgspecError) as error:
            self._monitor = None
            message = f"the checks for faults begin anew, without their saved state: {error}"
            self._notices.append(Notice("checks", message, "info"))
        self._is_resuming, self._is_reported = True, False


def _still_stands(event: Event) -> bool:
    """Of the events that a monitor gives as it finishes. One that has just begun has a trace."""
    return event.fault.is_fault and event.fault.stop_sample is None and event.trace is None


def _places_of(monitor: FaultMonitor) -> np.ndarray:
    """An image's voxels are not drawn."""
    if not isinstance(monitor.judge, SignalJudge):
        return np.zeros((0, 2))
    channels = monitor.judge.channels
    return np.full((channels.width, 2), np.nan) if channels.assumes_order else channels.places
