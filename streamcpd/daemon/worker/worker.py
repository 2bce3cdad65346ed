"""One stream's features and Monitor, as its worker process runs them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np

from streamcpd.daemon.store.snapshots import (
    Header,
    Layout,
    RunState,
    Snapshot,
    read_snapshot,
    write_snapshot,
)
from streamcpd.daemon.worker.describing import Describer, Runs
from streamcpd.daemon.worker.fault_watch import FaultWatch
from streamcpd.daemon.worker.liveness import Liveness
from streamcpd.daemon.worker.messages import (
    HEAT_COLUMNS,
    Consult,
    FindSteps,
    HeatFrame,
    Notice,
    Place,
    Report,
    Start,
    TestPoint,
    Told,
)
from streamcpd.daemon.worker.pictures import HeatBinner, thinned
from streamcpd.daemon.worker.state_watch import StateWatch
from streamcpd.daemon.worker.trend import find_step
from streamcpd.detection.online.monitor import Monitor
from streamcpd.detection.results import Alarm
from streamcpd.detection.settings import MonitorSettings
from streamcpd.events import RECORDING_BEGAN, RUN_ENDED
from streamcpd.faults.rig import FRAME_SECONDS
from streamcpd.features import FeaturePipeline
from streamcpd.features.extraction import divisors_of, filled_columns, terms_of
from streamcpd.features.presets import advice_on_preset, needed_preset
from streamcpd.plots.heat_map import row_labels
from streamcpd.runtime.heap import release_freed_memory
from streamcpd.samples.imputation import is_imputation_artifact
from streamcpd.states.recognition import Recognition
from streamcpd.wire.protocol import Block, Phase

_NEW_CHANNELS = "the channels changed"


class StreamWorker:
    """Positions count on across restarts and new layouts; `_offset` is where the Monitor's 0 is."""

    def __init__(
        self, start: Start, tell: Callable[[Told], None], consult: Consult = lambda _: []
    ) -> None:
        self._config = start.config
        self._path = start.snapshot
        self._tell = tell
        self._report = Report()
        self._failure: str | None = None
        self._layout: Layout | None = None
        self._channel_numbers: Sequence[int] | None = None
        self._sample_step = 1
        self._units: Sequence[str] | None = None
        self._knows_records = False
        self._phase: Phase = "recording"
        self._runs = Runs(RunState())
        self._heat: HeatBinner | None = None
        self._faults = FaultWatch(start.config, tell, start.record, consult)
        self._monitor = self._new_monitor()
        self._states = StateWatch(start.config, self._monitor, start.position)
        self._liveness = Liveness(self._config.window)
        self._offset = start.position
        self._reported: Counter[str] = Counter()
        if start.restore and self._path.exists():
            self._restore(start.last_alarm_at)

    def _new_monitor(self) -> Monitor:
        settings = {key: getattr(self._config, key) for key in MonitorSettings.__struct_fields__}
        return Monitor(**settings, keep_window=self._config.keep_windows)

    def _new_pipeline(self, layout: Layout) -> FeaturePipeline:
        return FeaturePipeline(
            self._config.features,
            rate_hz=layout.rate_hz or self._config.rate_hz,
            channel_names=self._config.channel_names or layout.channel_names,
            keep_empty=True,
        )

    @property
    def _position(self) -> int:
        return self._offset + self._monitor.status.records

    def _restore(self, last_alarm_at: int) -> None:
        try:
            header, features, monitor_state, faults = read_snapshot(self._path)
            self._offset = max(self._offset, header.position)
            pipeline, monitor = self._new_pipeline(header.layout), self._new_monitor()
            pipeline.restore(features)
            monitor.restore(monitor_state)
        except ValueError as error:
            message = f"the snapshot {self._path} is not used: {error}; the window starts empty"
            self._report.notices.append(Notice("snapshot_unused", message))
            return
        self._layout, self._pipeline, self._monitor = header.layout, pipeline, monitor
        self._offset -= monitor.status.records
        self._reported = self._totals()
        self._runs = Runs(header.runs)
        self._faults.restore(faults)
        self._follow_phase()
        self._states.restore(header.states, monitor, self._position)
        self._liveness.see_records(records := monitor_state["records"])
        if len(records):
            self._draw(records, self._position)
        message = f"resumed with {monitor.status.window_records} records in the window"
        if header.position < last_alarm_at:
            # The alarm had cut these records from the window; kept, they would raise it again.
            monitor.forget_records()
            self._states.take_recognitions()  # of a regime that has been told of
            self._states.begin_regime(self._position)
            message = "resumed at the last alarm, without the records from before it"
        self._report.notices.append(Notice("resumed", message, "info"))

    def save(self) -> None:
        if self._layout is None:
            return
        self._faults.measure()
        header = Header(self._layout, self._position, self._runs.state, self._states.states)
        try:
            parts = self._pipeline, self._monitor, self._faults
            write_snapshot(self._path, Snapshot(header, *(part.snapshot() for part in parts)))
        except OSError as error:
            self._report.counts["snapshot_errors"] += 1
            message = f"cannot write the snapshot {self._path}: {error}; monitoring goes on"
            self._report.notices.append(Notice("snapshot_failed", message, "error"))
        else:
            self._report.counts["snapshots"] += 1
        release_freed_memory()  # what the largest test since the last snapshot needed

    def follow_labels(self, pinned: list[str], marked: list[str]) -> None:
        """Take the ids of the states that have a label, and the labels of marked channels."""
        self._states.pin(pinned)
        self._faults.marked = set(marked)

    def draw_trace(self, channel: int) -> None:
        """Put the latest samples of the channel with this number in the next report."""
        self._report.trace = self._faults.trace_of(channel)

    def find_steps(self, asked: FindSteps) -> None:
        """Put the changes in these series of the rig's levels in the next report."""
        for measure, levels in asked.series.items():
            if step := find_step(levels):
                self._report.steps[measure] = step

    def end_run(self) -> None:
        self._finish_checks(RUN_ENDED)
        self._failure, self._liveness = None, Liveness(self._config.window)

    def _finish_checks(self, why: str) -> None:
        self._report.run_records += filter(None, [self._faults.finish(why)])
        self._follow_phase()

    def push(self, blocks: list[Block], *, skip_tests: bool) -> None:
        """Check and test these samples, and tell of each event as it is found."""
        untested: list[np.ndarray] = []
        for block in map(Block.calibrated, self._pieces(blocks)):
            layout = self._layout_of(block)
            is_new_run = self._runs.is_new(block)
            if layout != self._layout or is_new_run:
                self._test(untested, skip_tests)
                self._finish_checks(self._why_finished(block) if is_new_run else _NEW_CHANNELS)
            records = self._take(block, layout, is_new_run)
            if self._faults.phase == "setup" != self._phase:
                self._test(untested, skip_tests)
                self._follow_phase()
            if len(records):
                untested.append(records)
            if self._faults.phase != self._phase or self._faults.spoilt_setup:
                self._test(untested, skip_tests)
                self._follow_phase()
        self._test(untested, skip_tests)

    def _pieces(self, blocks: list[Block]) -> Iterator[Block]:
        """In set-up a frame at a time, so that its end does not depend on the size of blocks."""
        for block in blocks:
            rate_hz = self._layout_of(block).rate_hz or self._config.rate_hz or 0
            size = round(FRAME_SECONDS * rate_hz)
            while 1 < size < len(block.samples) and self._faults.expects_setup(block.run):
                piece, block = block._replace(rate_hz=block.rate_hz or rate_hz).split(size)
                yield piece
            yield block

    def _why_finished(self, block: Block) -> str:
        """Why the last run's faults end, if this block begins the next."""
        is_handed_over = self._phase == "setup" and block.run.phase == "recording"
        return RECORDING_BEGAN if is_handed_over else RUN_ENDED

    def _take(self, block: Block, layout: Layout, is_new_run: bool) -> np.ndarray:
        """Checks a block's samples for faults, and gives the records that they make."""
        self._channel_numbers, self._sample_step = block.channel_numbers, block.sample_step
        if block.montage and block.montage.units not in (None, self._units):
            self._units, self._knows_records = block.montage.units, False
        try:
            self._prepare_for(block, layout, is_new_run)
            unusable, n_fitted = self._unusable(), self._pipeline.counts["records_baseline"]
            records = self._pipeline.push(
                block.samples, first_sample=block.first_sample, time=block.time
            )
        except ValueError as error:
            self._report.counts["samples_unusable"] += len(block.samples)
            self._failure = f"features.{error}"
            return np.zeros(0)
        self._failure = None
        runs, names = self._runs.state, self._config.channel_names or layout.channel_names
        self._faults.see(block, runs.last_sample, runs.runs[-1], self._pipeline, names)
        if self._faults.setup and self._pipeline.counts["records_baseline"] > n_fitted:
            self._faults.setup.has_fitted = True
        self._liveness.see_samples(self._usable(block.samples, self._unusable() - unusable))
        return records

    def _prepare_for(self, block: Block, layout: Layout, is_new_run: bool) -> None:
        """Raises ValueError if the features do not fit the layout."""
        is_seam = is_new_run and bool(self._runs.state.runs)
        if layout != self._layout or (is_seam and self._config.fresh_runs):
            self._begin(layout)
        if is_seam and not self._config.keeps_states:
            self._empty_window()
            self._states.forget(self._position)
        if is_new_run:
            self._runs.begin(block, self._position)
        if self._pipeline.is_outdated:
            self._take_up_preset()
        self._runs.follow(block)

    def _follow_phase(self) -> None:
        """Set-up teaches no state, and one in which the rig was worked on leaves nothing behind."""
        spoilt, self._faults.spoilt_setup = self._faults.spoilt_setup, None
        if spoilt and spoilt.has_fitted and self._layout:
            self._begin(self._layout)
        elif spoilt:
            self._empty_window()
            self._states.begin_regime(self._position)
        self._phase = self._faults.phase
        self._monitor.pause_states(self._phase == "setup")

    def _empty_window(self) -> None:
        """That ends the regime, whose state may become clear by it."""
        self._monitor.forget_records()
        self._pass_on([])
        self._knows_records = False

    def _take_up_preset(self) -> None:
        self._pipeline.update()
        self._empty_window()
        message = "the preset now takes out mains hum, so the stored records leave the window"
        self._report.notices.append(Notice("preset", message, "info"))

    def _unusable(self) -> int:
        counts = self._pipeline.counts
        return counts["samples_empty"] + counts["samples_incomplete"]

    def _usable(self, samples: np.ndarray, n_unusable: int) -> np.ndarray:
        if n_unusable in (0, len(samples)):
            return np.full(len(samples), not n_unusable)
        finite = np.isfinite(samples)[:, self._pipeline.column_channels]
        return finite.all(axis=1) if self._config.features.missing == "drop" else finite.any(axis=1)

    def _layout_of(self, block: Block) -> Layout:
        """A sender may give its rate and names once, and leave them out from then on."""
        width, known = block.samples.shape[1], self._layout
        names = None if block.channel_names is None else list(block.channel_names)
        if known is None or known.width != width:
            return Layout(width, block.rate_hz, names)
        return Layout(width, block.rate_hz or known.rate_hz, names or known.channel_names)

    def _begin(self, layout: Layout) -> None:
        pipeline = self._new_pipeline(layout)
        if (old := self._layout) is not None:
            self._empty_window()
            self._pipeline.restart()  # counts the samples of an unfinished bin
            self._count_news()
        if old is not None and old != layout:
            if old.width != layout.width:
                change = f"the width changed from {old.width} to {layout.width}"
            elif old.rate_hz is None and layout.rate_hz is not None:
                change = f"the sender gave a rate for the first time, {layout.rate_hz} Hz"
            elif old.rate_hz != layout.rate_hz:
                change = f"the rate changed from {old.rate_hz} to {layout.rate_hz} Hz"
            else:
                change = "the channel names changed"
            self._report.counts["layout_changes"] += 1
            notice = Notice("layout_changed", f"{change}; monitoring resumes with an empty window")
            self._report.notices.append(notice)
        self._offset = self._position
        self._layout, self._pipeline, self._monitor = layout, pipeline, self._new_monitor()
        self._monitor.pause_states(self._phase == "setup")
        self._states.go_on_with(self._monitor, self._position)
        self._reported, self._liveness = Counter(), Liveness(self._config.window)
        self._heat, self._knows_records = None, False
        self._tell_of_preset()

    def _suggested(self) -> str | None:
        """The preset that raw samples at this rate need, if each is taken for a record."""
        if self._layout is None or self._config.features.preset is not None:
            return None
        is_raw = self._pipeline.samples_per_record == 1
        return needed_preset(self._pipeline.rate_hz) if is_raw else None

    def _tell_of_preset(self) -> None:
        features, rate_hz = self._config.features, self._pipeline.rate_hz
        if features.preset is not None:
            message = f"preset {features.preset} chose {features.described(rate_hz)}"
        elif rate_hz and (name := self._suggested()):
            message = advice_on_preset(name, rate_hz, 'features.preset = "{}"')
        else:
            return
        self._report.notices.append(Notice("preset", message, "info"))

    def _test(self, parts: list[np.ndarray], skip_tests: bool) -> None:
        """Takes the records out of `parts`."""
        if not parts:
            return
        monitor, records = self._monitor, np.concatenate(parts)
        parts.clear()
        if not self._knows_records:
            self._learn_what_records_are()
        self._liveness.see_records(records)
        self._draw(records, self._position + len(records))
        status, scan = monitor.status, None
        while len(records):
            # Pushes end where tests fall, so that each is timed and its alarm leaves at once.
            size = len(records) if skip_tests else monitor.records_until_test
            started = perf_counter()
            alarms = monitor.push(records[:size], skip_tests=skip_tests)
            seconds = perf_counter() - started
            records = records[size:]
            self._pass_on(alarms)
            if alarms:
                release_freed_memory()  # explaining one takes several copies of the window
            before, status = status, monitor.status
            if status.tests_postponed > before.tests_postponed:
                self._liveness.see_test(self._config.step, was_postponed=True)
            if status.tests > before.tests and status.statistic is not None and status.threshold:
                self._liveness.see_test(self._config.step, was_postponed=False)
                scan = status.scan
                point = TestPoint(
                    self._offset + status.records, status.statistic, status.threshold, seconds
                )
                self._report.tests.append(point)
        if scan is not None:
            self._report.scan = thinned(scan, self._offset)
        self._pipeline.forget_before(monitor.oldest_index)

    def _pass_on(self, alarms: list[Alarm]) -> None:
        """With the states that became clear, each after its own alarm and before the next."""
        states, pipeline = self._states, self._pipeline
        events: list[Alarm | Recognition] = [*alarms, *states.take_recognitions()]
        for event in sorted(events, key=lambda each: each.index):
            start, state_id = self._offset + event.index, states.id_of(event.state)
            if isinstance(event, Recognition):
                if states.enter(event.state, start):
                    self._tell(self._describer().recognized(event, state_id))
                continue
            states.begin_regime(start)
            filled = filled_columns(event, pipeline.filled_spans(), pipeline.column_channels)
            if is_imputation_artifact(event, filled):
                self._tell_of_gap(event)
            else:
                told = self._describer().raised(event, state_id)
                self._tell(told._replace(present=self._faults.present))

    def _learn_what_records_are(self) -> None:
        pipeline, self._knows_records = self._pipeline, True
        self._states.see_features(pipeline, self._position)
        if self._config.metric != "cosine":  # which leaves nothing of the signal's units
            self._monitor.terms = terms_of(
                self._config.features,
                pipeline.rate_hz,
                pipeline.column_channels,
                self._units,
                of_spikes=self._sample_step > 1,  # nothing else is binned on the way in
                divisors=divisors_of(pipeline),
            )

    def _tell_of_gap(self, alarm: Alarm) -> None:
        self._report.counts["fillers"] += 1
        placed = self._describer().placed(alarm)
        channel = (placed.channel_names or placed.channel_numbers)[0]
        message = (
            f"the values of channel {channel} stop or begin near record {placed.index}; "
            "those that are missing are held, which raises no alarm"
        )
        self._report.notices.append(Notice("channel_gap", message))

    def _describer(self) -> Describer:
        rigs = self._channel_numbers, self._sample_step, self._phase
        return Describer(self._monitor, self._pipeline, self._runs, self._offset, *rigs)

    def _draw(self, records: np.ndarray, end: int) -> None:
        if self._heat is None:
            self._heat, pipeline = HeatBinner(self._config.window), self._pipeline
            seconds = pipeline.rate_hz and pipeline.samples_per_record / pipeline.rate_hz
            labels = row_labels(list(map(self._describer().label_of, range(records.shape[1]))))
            self._report.heat_frame = HeatFrame(labels, self._heat.step, seconds)
            self._report.heat = []
        self._report.heat = [*self._report.heat, *self._heat.columns(records, end)][-HEAT_COLUMNS:]

    def _totals(self) -> Counter[str]:
        status = self._monitor.status
        totals = Counter(self._pipeline.counts)
        totals.update(
            records=status.records - status.records_skipped,
            tests=status.tests,
            tests_skipped=status.tests_skipped,
            tests_postponed=status.tests_postponed,
            silenced=status.silenced,
            too_small=status.too_small,
            transients=status.transients,
            unconfirmed=status.unconfirmed,
            drifting=status.drifting,
            index_fallbacks=status.index_fallbacks,
        )
        return totals

    def _count_news(self) -> None:
        totals = self._totals()
        self._report.counts += totals - self._reported
        self._reported = totals

    def report(self, *, in_full: bool = False) -> Report:
        """All that happened since the last call."""
        if self._layout is not None:
            self._count_news()
        report, self._report = self._report, Report()
        report.status = replace(self._monitor.status, scan=None)
        report.position = self._position
        if runs := self._runs.state.runs:
            report.reached = Place(runs[-1].number, self._runs.state.next_sample or 0)
        report.width = self._layout.width if self._layout else None
        report.failure, report.suggested_preset = self._failure, self._suggested()
        self._states.add_to(report)
        self._faults.add_to(report, in_full=in_full)
        if self._layout is not None and self._failure is None:
            size, missing = self._pipeline.samples_per_record, self._config.features.missing
            report.failure = self._liveness.failure(report.status, size, missing)
        return report
