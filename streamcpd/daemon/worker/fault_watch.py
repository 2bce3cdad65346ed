"""One stream's fault monitor, which begins anew with each run and each layout."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
import numpy as np

from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.store.snapshots import Run
from streamcpd.daemon.worker.messages import Notice, Report, Told
from streamcpd.events import RECOVERED, FaultStarted
from streamcpd.faults import state
from streamcpd.faults.causes import BURSTS
from streamcpd.faults.fault import Event, Fault
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.overview import Overview, continued, displacement_of, notes_on, overview_of
from streamcpd.faults.rig import FRAME_SECONDS, Rig
from streamcpd.faults.spans import MOST_SPANS, Span, bounded
from streamcpd.features import FeaturePipeline
from streamcpd.runtime.threads import single_products
from streamcpd.samples.montage import Montage, is_idle, with_references
from streamcpd.samples.timeline import SteadyTimeline
from streamcpd.text.sentences import listed
from streamcpd.wire.protocol import Block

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
    def __init__(
        self, config: StreamConfig, tell: Callable[[Told], None], given: RunRecord | None
    ) -> None:
        """`given` is the record that earlier workers left, which is newer than any snapshot's."""
        self._config, self._tell, self._given = config, tell, given
        self._monitor: FaultMonitor | None = None
        self._record: RunRecord | None = None
        self._earlier: Overview | None = None  # of the run, before the present monitor took over
        self._not_seen: Span = (0, 0)  # by the present monitor
        self._left_out: list[str] = []  # the note on channels that are not checked, if any
        self._counts: Counter[str] = Counter()
        self._notices: list[Notice] = []
        self._is_resuming, self._is_reported, self._reported_at = False, True, 0.0

    def _begin(self, setting: _Setting) -> FaultMonitor:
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
        self._setting = setting
        self._monitor = FaultMonitor(rig, self._config.floors, traces=True)
        if self._given and self._given.run == setting.run.number:
            self._record, self._given = self._given, None
        elif self._record is None or self._record.run != setting.run.number:
            self._record = RunRecord(setting.run.number, setting.run.began or time.time())
        return self._monitor

    def _take_over(self, monitor: FaultMonitor) -> None:
        """No time of the run counts as judged but what its record vouches for."""
        assert self._record is not None
        earlier, start = self._record.overview, self._setting.timeline.start(monitor.position)
        is_alike = earlier and earlier.rate_hz == self._setting.rate_hz  # or its times are others
        self._earlier = earlier if is_alike else None
        until = self._earlier.last if self._earlier else self._run_start()
        if start - until < FRAME_SECONDS:  # less is an unfinished frame
            start = min(start, until)
        self._not_seen = self._run_start(), start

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
        with single_products():  # a frame's are too small to repay a second thread
            events = monitor.push(samples, block.errors)
        self._pass_on(events)
        self._counts["samples_lost_by_clock"] += monitor.testimony.lost_by_clock
        monitor.testimony.lost_by_clock = 0
        self._is_reported = False
        if monitor.judge.n_frames and (is_first or was_guessing != monitor.is_guessing):
            self._tell_of_checks(monitor)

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

    def finish(self, reason: str) -> RunRecord | None:
        """Ends the open faults, since their samples end. Gives the run's last record."""
        if (monitor := self._monitor) is None:
            return None
        self._pass_on(monitor.finish(), reason)
        record, self._monitor, self._is_reported = self._current_record(monitor), None, True
        return record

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
            elif reason is None or event.trace is not None:
                self._tell(Told(fault, event.trace))
            else:
                self._tell(Told(fault.ending(reason, timeline.seconds(now), timeline.number(now))))

    def _note_mark(self, mark: Fault) -> None:
        assert self._monitor is not None and self._record is not None
        self._counts[f"marks_{mark.cause}"] += 1
        if mark.cause == BURSTS:
            self._counts["bursts"] += 1
        whole = mark.start_sample, mark.stop_sample or self._monitor.position
        earlier = self._record.marks.get(mark.cause, [])
        self._record.marks[mark.cause] = bounded(earlier + self._placed(mark.spans or [whole]))

    def _placed(self, spans: list[Span]) -> list[Span]:
        return list(map(self._setting.timeline.span, spans))

    def _run_start(self) -> float:
        return self._setting.timeline.start(self._setting.run.first_sample - self._setting.origin)

    def _described(self, event: Event) -> FaultStarted:
        setting = self._setting
        own = {"run": setting.run.number, "run_label": setting.run.label, "number": event.number}
        fault = event.fault.placed(setting.timeline).to_dict()
        return msgspec.convert(fault | own | {"rate_hz": setting.rate_hz}, FaultStarted)

    def _current_record(self, monitor: FaultMonitor) -> RunRecord:
        assert self._record is not None
        record, whole = (
            self._record,
            (self._run_start(), self._setting.timeline.start(monitor.position)),
        )
        unjudged = bounded([self._not_seen, *self._placed(monitor.unjudged())])
        overview = overview_of(monitor, whole, unjudged)
        overview.displacement = displacement_of(monitor, self._setting.timeline)
        checked = whole[1], self._setting.timeline.number(monitor.position)
        record.checked = max(checked, record.checked or checked) if self._earlier else checked
        if any(len(spans) == MOST_SPANS for spans in record.marks.values()):
            overview.notes.append(
                "there are so many marks that the closest are joined, with the time between them"
            )
        record.overview = continued(self._earlier, overview) if self._earlier else overview
        return record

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
        now = time.monotonic()
        faults = [each for each in monitor.judge.open_faults() if each.fault.is_fault]
        report.open_faults = list(map(self._described, faults))
        if not self._is_reported and (in_full or now > self._reported_at + _OVERVIEW_SECONDS):
            report.run_records.append(self._current_record(monitor))
            self._is_reported, self._reported_at = True, now
        report.is_record_stale = not self._is_reported

    def snapshot(self) -> dict[str, np.ndarray]:
        if self._monitor is None:
            return {}
        record = self._current_record(self._monitor)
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
            state.restore(monitor := self._begin(setting), arrays)
            self._take_over(monitor)
        except (KeyError, ValueError, msgspec.MsgspecError) as error:
            self._monitor = None
            message = f"the checks for faults begin anew, without their saved state: {error}"
            self._notices.append(Notice("checks", message, "info"))
        self._is_resuming, self._is_reported = True, False
