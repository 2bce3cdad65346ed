"""The faults of a whole recording."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamcpd.faults.causes import Floors
from streamcpd.faults.fault import Event, Fault
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.overview import MOST_TRACES, Overview, displacement_of, overview_of
from streamcpd.faults.profile import Profile
from streamcpd.faults.rig import Rig
from streamcpd.faults.spans import joined
from streamcpd.faults.usability import verdict
from streamcpd.features.pipeline import as_samples
from streamcpd.features.settings import Features, positive_number
from streamcpd.samples.listing import Listing
from streamcpd.samples.montage import Montage, is_idle
from streamcpd.samples.timeline import Span, SteadyTimeline, Timeline


class Faults(list[Fault]):
    """A list of faults in the order of their start.

    `verdict` says what is usable, and what could not be judged or looked for.
    `skipped` has the causes that were not looked for, each with the reason. `notes` says the same
    in sentences, with anything else that was guessed or left out.
    `profile` is what later checks of the same rig need of this one, and can be stored.
    For images, `displacement` has each volume's framewise displacement, or NaN, and
    `displacement_unit` is "mm" or "voxels". For other data both are None.
    """

    verdict: str
    profile: Profile
    skipped: dict[str, str]
    notes: list[str]
    displacement: np.ndarray | None = None
    displacement_unit: str | None = None
    overview: Overview  # for `streamcpd.export`
    rows: list[dict[str, Any]]  # for the report: each in its JSON form, with its trace or None

    @classmethod
    def of(
        cls,
        faults: Iterable[Fault],
        rows: list[dict[str, Any]],
        overview: Overview,
        skipped: dict[str, str],
        profile: Profile,
    ) -> Self:
        """Return the list, with the attributes that follow from these."""
        found = cls(faults)
        found.rows, found.overview, found.skipped, found.profile = rows, overview, skipped, profile
        found.notes, found.verdict = overview.notes, verdict(rows, overview).text
        if overview.displacement:
            found.displacement = np.array(overview.displacement.sizes, float)
            found.displacement_unit = overview.displacement.unit
        for fault in found:
            fault.found_in(overview)
        return found

    def __getitem__(self, which: Any) -> Any:
        """A slice is of the same recording, even if it is empty."""
        found = super().__getitem__(which)
        if not isinstance(which, slice):
            return found
        part = type(self)(found)
        vars(part).update(vars(self))
        return part


def check(
    samples: ArrayLike,
    *,
    rate_hz: float | None = None,
    preset: str | None = None,
    channel_names: Sequence[str] | None = None,
    channel_types: Sequence[str] | None = None,
    units: Sequence[str] | None = None,
    positions: ArrayLike | None = None,
    voxel_mm: Sequence[float] | None = None,
    floors: Mapping[str, Any] | None = None,
    earlier: Iterable[Faults | Profile] | None = None,
) -> Faults:
    """Return the faults of samples in memory. The parameters are those of `streamcpd.check`."""
    given = as_samples(samples)
    x = given.values[:, None] if given.values.ndim == 1 else given.values
    if x.ndim < 2 or not math.prod(x.shape[1:]):
        raise ValueError(f"samples must have shape (n, channels), got {x.shape}")
    if rate_hz is None and given.rate_hz is None:
        raise ValueError("rate_hz is needed, since these samples do not give their rate")
    if voxel_mm is not None and len(voxel_mm) != x.ndim - 1:
        raise ValueError(f"voxel_mm has {len(voxel_mm)} sizes for images of shape {x.shape[1:]}")
    stated = montage_from(channel_names, channel_types, units, positions, voxel_mm)
    known = {key: value for key, value in stated._asdict().items() if value is not None}
    montage = given.montage._replace(shape=x.shape[1:], **known)
    rig = Rig(
        n_channels=math.prod(x.shape[1:]),
        rate_hz=positive_number("rate_hz", given.rate_hz if rate_hz is None else rate_hz),
        preset=Features(preset=preset).preset,  # type: ignore[arg-type]
        montage=montage,
    )
    x, notes = x.reshape(len(x), rig.n_channels), []
    idle = np.flatnonzero([is_idle(each) for each in montage.types or ()])
    if 0 < len(idle) < rig.n_channels:
        notes.append(f"left out {rig.listed(idle)} (inputs that are not in use, or the reference)")
        in_use = np.delete(np.arange(rig.n_channels), idle).tolist()
        x, rig = x.take(in_use, axis=1), rig.picked(in_use)
    monitor = FaultMonitor(
        rig, floors_from(floors or {}), earlier=profiles_of(earlier), traces=True
    )
    events = events_of(monitor, [x])
    timeline, listing = (
        SteadyTimeline(rig.rate_hz),
        given.listing if channel_names is None else None,
    )
    faults = faults_of(monitor, events, timeline, len(x), range(len(x)), listing=listing)
    faults.notes[:0] = notes
    return faults


def faults_of(
    monitor: FaultMonitor,
    events: Sequence[Event],
    timeline: Timeline,
    length: int,
    positions: Sequence[int],
    *,
    pauses: Sequence[Span] = (),
    listing: Listing | None = None,
) -> Faults:
    """Return the faults of a recording of which a `monitor` has given all the `events`.

    It is `length` samples long, counting the lost ones. For images, `positions` are those of the
    volumes that were not lost. `pauses` are in the `timeline`'s seconds. `listing` has all
    the channels of its file.
    """
    latest = latest_of(events)
    faults = [event.fault.placed(timeline) for event in latest]
    starts = [event for event in events if event.trace and event.fault.stop_sample is None]
    traces = {event.number: event.trace for event in starts[:MOST_TRACES]}
    rows = [
        fault.to_dict() | {"trace": traces.get(event.number)}
        for fault, event in zip(faults, latest, strict=True)
    ]
    unjudged = joined(map(timeline.span, monitor.unjudged()))
    overview = overview_of(monitor, timeline.span((0, length)), unjudged)
    overview.pauses, overview.listing = list(pauses), listing
    overview.displacement = displacement_of(monitor, timeline, positions)
    return Faults.of(faults, rows, overview, dict(monitor.judge.skipped), monitor.judge.profile())


def montage_from(
    names: Iterable[Any] | None,
    types: Iterable[Any] | None,
    units: Iterable[Any] | None,
    positions: ArrayLike | None,
    voxel_mm: Sequence[float] | None,
) -> Montage:
    """Return what a caller of `check` has stated of the channels. Raises ValueError."""
    montage = Montage(names=_texts(names), types=_texts(types), units=_texts(units))
    if voxel_mm is not None:
        montage = montage._replace(voxel_mm=tuple(positive_number("voxel_mm", v) for v in voxel_mm))
    return montage.with_places(positions)


def _texts(values: Iterable[Any] | None) -> list[str] | None:
    return None if values is None else [str(value) for value in values] or None


def profiles_of(earlier: Iterable[Any] | None) -> list[Profile]:
    """Return the profiles of what a caller gave as `earlier`. Raises ValueError."""
    if isinstance(earlier, Faults | Profile):
        raise ValueError("earlier must be a list of results or profiles, even if there is only one")
    profiles = [each.profile if isinstance(each, Faults) else each for each in earlier or ()]
    for place, profile in enumerate(profiles):
        if not isinstance(profile, Profile):
            raise ValueError(
                f"earlier[{place}] must be what `check` gave or its profile, not a "
                f"{type(profile).__name__}"
            )
    return profiles


def floors_from(given: Mapping[str, Any]) -> Floors:
    """Return the floors that a caller gave by cause. Raises ValueError if one is wrong."""
    if unknown := sorted(set(given) - set(Floors.__struct_fields__)):
        raise ValueError(f"floors has {unknown[0]!r}, which is no cause")
    try:
        return Floors(**given)
    except ValueError as error:
        raise ValueError(f"floors: {error}") from None


def events_of(monitor: FaultMonitor, blocks: Iterable[np.ndarray]) -> list[Event]:
    """Give a monitor all the `blocks` (n, channels), finish it, and return its events."""
    return [event for block in blocks for event in monitor.push(block)] + monitor.finish()


def latest_of(events: Iterable[Event]) -> list[Event]:
    """Return the last event of each fault, in the order of their starts.

    Live, nobody can know that a fault which has ended will keep coming back. In hindsight its
    returns are part of it.
    """
    latest = {event.number: event for event in events}
    merged: dict[int, Event] = {}
    first_of: dict[int, int] = {}
    for number, event in sorted(latest.items()):
        first_of[number] = number
        if event.follows in first_of and event.fault.spans:
            first = first_of[number] = first_of[event.follows]
            event = merged[first]._replace(fault=_continued(merged[first].fault, event.fault))
        merged[first_of[number]] = event
    return sorted(merged.values(), key=lambda event: event.fault.start_sample)


def _continued(first: Fault, later: Fault) -> Fault:
    """The first has ended, and the later one may have spread to further channels."""
    stop = first.stop_sample or later.start_sample
    others = {c: first.recovered.get(c, stop) for c in first.channels if c not in later.channels}
    channels = sorted({*first.channels, *later.channels})
    names = {
        channel: name
        for each in (first, later)
        for channel, name in zip(each.channels, each.channel_names or (), strict=False)
    }
    described = later if len(later.channels) > len(first.channels) else first
    return replace(
        described,
        channels=channels,
        channel_names=[names[channel] for channel in channels] if names else None,
        start_sample=first.start_sample,
        detected_sample=first.detected_sample,
        stop_sample=later.stop_sample,
        spans=joined([*(first.spans or [(first.start_sample, stop)]), *later.spans]),
        recovered=others | later.recovered,
    )
