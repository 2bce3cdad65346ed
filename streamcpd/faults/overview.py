"""What a monitor saw of a recording besides its faults, and what it could not judge."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import msgspec
import numpy as np

from streamcpd.faults.rig import FRAME_SECONDS, KIND_WORDS
from streamcpd.faults.spans import MOST_SPANS, Span, bounded, without
from streamcpd.samples.listing import Listing
from streamcpd.samples.timeline import Timeline

if TYPE_CHECKING:  # they need numba, which the daemon's main process does without
    from streamcpd.faults.images.judge import ImageJudge
    from streamcpd.faults.monitor import FaultMonitor

MOST_TRACES = 30  # of faults, in one report
_SPECTRA = 64  # channels, besides some faulty ones
_MOST_VOLUMES = 50_000  # whose displacement is kept
_TOO_SHORT = "it is too short for anything to be judged"
_IN_PART = "it was checked for only a part of the run"


class Displacement(msgspec.Struct):
    """Each volume's time, in the overview's terms, and its framewise displacement or None."""

    unit: str
    times: list[float]
    sizes: list[float | None]

    def summary(self) -> str | None:
        """Return a sentence on the mean and the maximum, or None if no volume has one."""
        if not (known := [size for size in self.sizes if size is not None]):
            return None
        mean, most = sum(known) / len(known), max(known)
        return (
            f"Framewise displacement: mean {mean:.2f} {self.unit}, maximum {most:.2f} {self.unit}."
        )


def displacement_of(
    monitor: "FaultMonitor", timeline: Timeline, positions: Sequence[int] | None = None
) -> Displacement | None:
    """Return the displacements of the volumes at `positions`, or else of all that are kept.

    It is None for data that are no images.
    """
    if monitor.kind != "fmri":
        return None
    judge = cast("ImageJudge", monitor.judge)
    kept = dict(enumerate(judge.displacement, judge.displacement_from))
    positions = list(kept) if positions is None else positions
    sizes = (float(kept.get(position, math.nan)) for position in positions)
    return Displacement(
        unit=judge.displacement_unit,
        times=list(map(timeline.start, positions)),
        sizes=[size if math.isfinite(size) else None for size in sizes],
    )


class Overview(msgspec.Struct, kw_only=True):
    """Times are in seconds, or in the rig's samples if the rate is not known.

    `numbers`, `labels`, `types` and `units` have an entry for each channel; images have none.
    `decibels` has the mean spectrum of some channels, by their number.

    pauses: when the rig recorded nothing, which is no time of the recording.
    unjudged: time of the recording that was not checked.
    unjudged_channels: why a channel cannot be called sound, by its number.
    unchecked: why a cause that this rig can have was not looked for.
    listing: of a file, all its channels with their earlier marks, even those that were left out.
    """

    kind: str
    rate_hz: float | None
    first: float
    last: float
    numbers: list[int]
    labels: list[str]
    types: list[str] | None
    units: list[str] | None
    hz: list[float]
    decibels: dict[int, list[float | None]]
    notes: list[str]
    pauses: list[Span] = []
    unjudged: list[Span] = []
    unjudged_channels: dict[int, str] = {}
    unchecked: dict[str, str] = {}
    is_too_short: bool = False
    displacement: Displacement | None = None
    listing: Listing | None = None

    def recorded(self) -> list[Span]:
        return without([(self.first, self.last)], self.pauses)

    def marked_before(self) -> list[str]:
        """Return the channels that were left out since the file or its study marks them as bad."""
        marked, checked = self.listing.bad_names() if self.listing else [], set(self.labels)
        return [name for name in marked if name not in checked]

    def judged(self) -> list[Span]:
        return [] if self.is_too_short else without(self.recorded(), self.unjudged)


def overview_of(monitor: "FaultMonitor", whole: Span, unjudged: list[Span]) -> Overview:
    """Return what a monitor has seen of a recording, whose times are `whole`.

    `unjudged` has the monitor's own such spans, placed in the terms of `whole`.
    """
    rig, judge = monitor.rig, monitor.judge
    channels = range(0 if monitor.kind == "fmri" else rig.n_channels)
    shown = {*channels[:: -(-rig.n_channels // _SPECTRA)], *list(judge.faulty_channels())[:16]}
    hz, decibels = judge.spectrum.of(sorted(shown))
    reasons = judge.unjudged_channels() if judge.n_frames else dict.fromkeys(channels, _TOO_SHORT)
    notes = notes_on(monitor)
    if len(unjudged) >= MOST_SPANS:
        notes.append("so many spans were not checked that the closest are counted as one")
    return Overview(
        kind=KIND_WORDS[monitor.kind],
        rate_hz=rig.rate_hz,
        first=whole[0],
        last=whole[1],
        numbers=[rig.montage.number(channel) for channel in channels],
        labels=[rig.montage.label(channel) for channel in channels],
        types=None if rig.montage.types is None else list(rig.montage.types),
        units=None if rig.montage.units is None else list(rig.montage.units),
        hz=hz,
        decibels=dict(zip(map(rig.montage.number, sorted(shown)), decibels, strict=False)),
        notes=notes,
        unjudged=unjudged,
        unjudged_channels={rig.montage.number(c): reasons[c] for c in channels if c in reasons},
        unchecked=judge.unchecked(),
        is_too_short=not judge.n_frames,
    )


def extended(overview: Overview, until: float) -> Overview:
    """Return it for a recording that went on unchecked `until` a time.

    Under a frame is let pass.
    """
    if until - overview.last < FRAME_SECONDS:
        return overview
    unjudged = bounded([*overview.unjudged, (overview.last, until)])
    return msgspec.structs.replace(overview, last=until, unjudged=unjudged)


def continued(earlier: Overview, later: Overview) -> Overview:
    """Return one overview of a recording that a `later` monitor took over.

    What either of them judged counts as judged.
    """
    if later.is_too_short:
        return extended(earlier, later.last)
    if earlier.is_too_short:
        return extended(later, earlier.last)
    last = max(earlier.last, later.last)
    return msgspec.structs.replace(
        _with_channels_of(earlier, later),
        last=last,
        unjudged=bounded(without([(later.first, last)], earlier.judged() + later.judged())),
        displacement=_joined_displacement(earlier.displacement, later.displacement),
    )


def _with_channels_of(earlier: Overview, later: Overview) -> Overview:
    """A channel that only one of them had cannot be called sound for the whole run."""
    ours = set(later.numbers)
    gone = [place for place, number in enumerate(earlier.numbers) if number not in ours]
    in_part = ours.symmetric_difference(earlier.numbers)
    in_part |= {number for number, why in earlier.unjudged_channels.items() if why == _IN_PART}

    def both(old: list[str] | None, new: list[str] | None) -> list[str] | None:
        return new and new + [old[place] if old else "" for place in gone]

    return msgspec.structs.replace(
        later,
        numbers=later.numbers + [earlier.numbers[place] for place in gone],
        labels=later.labels + [earlier.labels[place] for place in gone],
        types=both(earlier.types, later.types),
        units=both(earlier.units, later.units),
        unjudged_channels=later.unjudged_channels | dict.fromkeys(sorted(in_part), _IN_PART),
    )


def _joined_displacement(
    earlier: Displacement | None, later: Displacement | None
) -> Displacement | None:
    if earlier is None or later is None or earlier.unit != later.unit:
        return later
    n_before = bisect_left(earlier.times, later.times[0]) if later.times else len(earlier.times)
    times, sizes = earlier.times[:n_before] + later.times, earlier.sizes[:n_before] + later.sizes
    return Displacement(later.unit, times[-_MOST_VOLUMES:], sizes[-_MOST_VOLUMES:])


def notes_on(monitor: "FaultMonitor") -> list[str]:
    """What was guessed, and what is not looked for or not judged, with the reasons."""
    rig, judge, notes = monitor.rig, monitor.judge, []
    if rig.preset is None:
        notes.append(f"with no preset, these are taken to be {KIND_WORDS[monitor.kind]}")
    for why, causes in _by_reason(judge.skipped | judge.unchecked()).items():
        notes.append(f"not checked: {', '.join(causes)} ({why})")
    for why, channels in _by_reason(judge.unjudged_channels()).items():
        notes.append(f"not judged: {rig.listed(np.array(channels))} ({why})")
    notes += judge.notes()
    if not judge.n_frames:
        notes.append(_TOO_SHORT)
    return notes


def _by_reason(reasons: Mapping[Any, str]) -> dict[str, list[Any]]:
    groups = defaultdict(list)
    for key, reason in reasons.items():
        groups[reason].append(key)
    return groups
