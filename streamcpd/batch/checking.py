"""One file's faults, in the rig's own numbers and times."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from streamcpd.batch.jobs import Failure, Preparation, ShowProgress, attempt
from streamcpd.batch.loading import opened
from streamcpd.errors import InputError
from streamcpd.faults.fault import cause_of
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.offline import latest_of
from streamcpd.faults.overview import displacement_of, overview_of
from streamcpd.faults.rig import Rig
from streamcpd.faults.spans import joined
from streamcpd.features.presets import needed_preset
from streamcpd.formats.files import Recording
from streamcpd.formats.files.channels import picked, unused_inputs
from streamcpd.formats.files.recording import listed, noting
from streamcpd.formats.files.timeline import FileTimeline
from streamcpd.report.page import MOST_TRACES, Checked
from streamcpd.runtime.heap import reuse_freed_memory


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
        montage=recording.montage._replace(numbers=numbers),
    )
    monitor = FaultMonitor(rig, how.floors, earlier=how.earlier, traces=for_report)
    timeline = FileTimeline(recording)
    events = timeline.events(monitor, partial(show, "Checking"))
    if not monitor.judge.n_frames:
        raise InputError(f"{path}: {recording.n_samples} samples are too few to be checked")
    starts = [event for event in events if event.trace and event.fault.stop_sample is None]
    traces = {event.number: event.trace for event in starts[:MOST_TRACES]}
    faults = [
        {"file": str(path)}
        | event.fault.placed(timeline).to_dict()
        | ({"trace": traces.get(event.number)} if for_report else {})
        for event in latest_of(events)
    ]
    unjudged = joined(map(timeline.span, monitor.unjudged()))
    overview = overview_of(monitor, timeline.span((0, timeline.length)), unjudged)
    overview.pauses = timeline.pauses()
    if monitor.kind == "fmri":
        overview.displacement = displacement_of(monitor, timeline, timeline.positions())
    overview.notes[:0] = recording.notes
    changes = None
    if for_report:
        preset = rig.preset or ("fmri" if monitor.kind == "fmri" else needed_preset(rig.rate_hz))
        changes = _changes(path, how, preset, show, overview.notes)
        changes = changes and [change | cause_of(change, faults) for change in changes]
    return Checked(str(path), overview, faults, changes, monitor.judge.profile())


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
