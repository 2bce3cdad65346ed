"""One file's faults, in the rig's own numbers and times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamcpd.batch.jobs import Failure, Preparation, ShowProgress, attempt
from streamcpd.batch.loading import opened
from streamcpd.errors import InputError
from streamcpd.faults.fault import Event, Fault, cause_of
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.offline import latest_of
from streamcpd.faults.overview import displacement_of, overview_of
from streamcpd.faults.rig import Rig
from streamcpd.faults.spans import Span, joined
from streamcpd.features.presets import needed_preset
from streamcpd.formats.files import Recording
from streamcpd.formats.files.channels import picked, unused_inputs
from streamcpd.formats.files.recording import listed, noting
from streamcpd.formats.files.trimming import unobserved_spans
from streamcpd.report.page import MOST_TRACES, Checked
from streamcpd.runtime.heap import reuse_freed_memory
from streamcpd.samples.stored import errors_in


@dataclass(frozen=True, kw_only=True)
class CheckJob:
    """A search for the faults of a file. `for_report` adds their traces, and the changes."""

    name: str
    path: Path
    preparation: Preparation
    for_report: bool = False

    def run(self, show: ShowProgress) -> Checked:
        reuse_freed_memory()
        how = self.preparation
        # Padding cannot be told from a rig that has died.
        whole = replace(how, reading=how.reading | {"keep_padding": True})
        recording = opened(self.path, whole, show)
        with noting(self.path, recording.notes):
            return _checked(self.path, recording, how, show, for_report=self.for_report)

    def from_anywhere(self) -> Self:
        return replace(self, path=self.path.absolute())


def _checked(
    path: Path, recording: Recording, how: Preparation, show: ShowProgress, *, for_report: bool
) -> Checked:
    try:
        numbers = how.features.picked(recording.n_channels, recording.channel_names)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    unused = set() if how.features.channels else set(unused_inputs(recording)) & set(numbers)
    if unused and unused < set(numbers):
        names = recording.channel_names or [f"column {i}" for i in range(recording.n_channels)]
        numbers = [number for number in numbers if number not in unused]
        found = listed([names[i] for i in sorted(unused)])
        recording.notes.append(f"left out {found} (inputs that are not in use, or the reference)")
    recording = picked(recording, numbers)
    rig = Rig(
        n_channels=recording.n_channels,
        rate_hz=recording.rate_hz,
        preset=how.features.preset or recording.preset,
        names=recording.channel_names,
        numbers=numbers,
        types=recording.types,
        units=recording.units,
        positions=recording.positions,
        shape=recording.shape,
        voxel_mm=recording.voxel_mm,
    )
    monitor = FaultMonitor(rig, how.floors, earlier=how.earlier, traces=for_report)
    timeline = _Timeline(recording)
    events = timeline.events(monitor, partial(show, "Checking"))
    if not monitor.judge.n_frames:
        raise InputError(f"{path}: {recording.n_samples} samples are too few to be checked")
    starts = [event for event in events if event.trace and event.fault.stop_sample is None]
    traces = {event.number: event.trace for event in starts[:MOST_TRACES]}
    faults = [
        {"file": str(path)}
        | timeline.placed(event.fault).to_dict()
        | ({"trace": traces.get(event.number)} if for_report else {})
        for event in latest_of(events)
    ]
    unjudged = joined(map(timeline.span, monitor.unjudged()))
    overview = overview_of(monitor, timeline.span((0, timeline.length)), unjudged)
    overview.pauses = timeline.pauses()
    if monitor.kind == "images":
        overview.displacement = displacement_of(monitor, timeline.start, timeline.positions())
    overview.notes[:0] = recording.notes
    changes = None
    if for_report:
        preset = rig.preset or ("fmri" if monitor.kind == "images" else needed_preset(rig.rate_hz))
        changes = _changes(path, how, preset, show, overview.notes)
        changes = changes and [change | cause_of(change, faults) for change in changes]
    return Checked(str(path), overview, faults, changes, monitor.judge.profile())


class _Timeline:
    """A monitor's positions count the samples that were lost too, which a file's rows do not."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._rate_hz = recording, recording.rate_hz or 0
        self._gaps = gaps = recording.clock.gaps.within(recording.first_row, recording.n_samples)
        self._lost = np.round(gaps.seconds * gaps.is_loss * self._rate_hz).astype(np.int64)
        self._total = np.concatenate([[0], np.cumsum(self._lost)])
        self._lost_from = gaps.rows + self._total[:-1]
        self._unobserved = unobserved_spans(recording)
        self.length = recording.n_samples + int(self._total[-1])

    def events(self, monitor: FaultMonitor, on_progress: Callable[[float], None]) -> list[Event]:
        gaps, edges = self._gaps, np.ravel(self._unobserved).astype(np.int64)
        lost = dict(zip(gaps.rows.tolist(), self._lost.tolist(), strict=True))
        paused = set(gaps.rows[~gaps.is_loss].tolist())
        cuts, events, row = np.union1d(gaps.rows, edges), [], 0
        for block in self._recording.stored_blocks(monitor.rig.frame_samples, on_progress):
            first, last = np.searchsorted(cuts, [row + 1, row + len(block)])
            for start, stop in pairwise([0, *(cuts[first:last] - row), len(block)]):
                part = block[start:stop]
                if np.searchsorted(edges, row, "right") % 2:
                    monitor.skip(lost.get(row, 0) + len(part))
                else:
                    if row in paused:
                        monitor.skip(0)
                    monitor.lose(lost.get(row, 0))
                    errors = None if part.sync is None else errors_in(part.sync)
                    events += monitor.push(part, errors)
                row += len(part)
        return events + monitor.finish()

    def positions(self) -> list[int]:
        """That of each row."""
        rows = np.arange(self._recording.n_samples)
        return list((rows + self._total[np.searchsorted(self._gaps.rows, rows, "right")]).tolist())

    def _row(self, position: int) -> tuple[int, int]:
        """The last row up to a position, and the samples from there to it."""
        n_gaps = int(np.searchsorted(self._lost_from, position, "right"))
        row = position - int(self._total[n_gaps])
        if n_gaps and row < self._gaps.rows[n_gaps - 1]:
            row = int(self._gaps.rows[n_gaps - 1]) - 1
            return row, position - int(self._lost_from[n_gaps - 1]) + 1
        within = min(row, self._recording.n_samples - 1)
        return within, row - within

    def number(self, position: int) -> int:
        recording, (row, further) = self._recording, self._row(position)
        number = recording.sample_number(row) + further
        if further and row + 1 < recording.n_samples:  # most files have no numbers for the lost
            number = min(number, recording.sample_number(row + 1))
        return round(number * recording.rig_samples_per_row)

    def seconds(self, position: int) -> float | None:
        row, further = self._row(position)
        if not self._rate_hz or (seconds := self._recording.seconds(row)) is None:
            return None
        return round(seconds + further / self._rate_hz, 9)

    def start(self, position: float) -> float:
        seconds = self.seconds(int(position))
        return self.number(int(position)) if seconds is None else seconds

    def stop(self, position: float) -> float:
        """What ends at a pause ends before it, and not after."""
        if position and (last := self.seconds(int(position) - 1)) is not None:
            return round(last + 1 / self._rate_hz, 9)
        return self.start(position)

    def span(self, positions: Span) -> Span:
        return self.start(positions[0]), self.stop(positions[1])

    def placed(self, fault: Fault) -> Fault:
        placed = replace(
            fault.placed(self.number, self.seconds),
            spans=list(map(self.span, fault.spans)),
            recovered={channel: self.stop(at) for channel, at in fault.recovered.items()},
        )
        if fault.stop_sample and placed.stop is not None:
            return replace(placed, stop=self.stop(fault.stop_sample))
        return placed

    def pauses(self) -> list[Span]:
        is_pause = ~self._gaps.is_loss & (self._gaps.seconds > 0)
        return joined((self.stop(at), self.start(at)) for at in self._lost_from[is_pause])


def _changes(
    path: Path, how: Preparation, preset: str | None, show: ShowProgress, notes: list[str]
) -> list[dict[str, Any]] | None:
    from msgspec import structs

    from streamcpd.batch.changes import DetectJob

    if not how.features.changed_keys().keys() - {"channels", "exclude"}:
        how = replace(how, features=structs.replace(how.features, preset=preset))
    outcome = attempt(DetectJob(name=str(path), path=path, preparation=how, find_all=True), show)
    if isinstance(outcome, Failure):
        notes.append(f"no changes were sought: {outcome.message}")
        return None
    return outcome.changes
