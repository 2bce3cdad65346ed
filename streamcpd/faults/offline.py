"""The faults of a whole recording."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamcpd.faults.causes import Floors
from streamcpd.faults.fault import Event, Fault
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.overview import Overview, displacement_of, overview_of
from streamcpd.faults.profile import Profile
from streamcpd.faults.rig import Rig
from streamcpd.faults.spans import joined
from streamcpd.faults.usability import verdict
from streamcpd.features.pipeline import as_samples
from streamcpd.features.settings import Features, positive_number
from streamcpd.samples.montage import is_idle
from streamcpd.samples.timeline import SteadyTimeline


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
    arl: float | None = None,
) -> Faults:
    """Names the faults of the rig in raw samples, as the daemon would have done live.

    Parameters
    ----------
    samples
        (n, channels); or images (n, x, y, z). An MNE `Raw` or a DataFrame gives its own rate,
        names and types.
    rate_hz
        Samples per second.
    preset
        "eeg", "lfp", "wideband", "fmri", "spikes" or "sensors". Without it, the kind is guessed.
    channel_names, channel_types, units
        Only channels of one type and unit are compared.
    positions
        (channels, 2) in micrometres across and along a probe, or (channels, 3) on a head. Standard
        electrode names give their own.
    voxel_mm
        The size of a voxel along each axis, for the size of "motion".
    floors
        By cause, the least `size` that is reported; and under "off", the causes to leave out.
    earlier
        The results of earlier checks of the same rig, or their profiles. Those with other channels
        or units are left out, with a note.
    arl
        The setting of `Monitor`, which has no bearing on faults. A note says so if it is given.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=(15_000, 9))
    >>> x = noise[:, 1:] + noise[:, :1]  # as in EEG, the channels share part of their signal
    >>> x[10_000:, 3] = 0
    >>> [(f.cause, f.channels, f.start) for f in check(x, rate_hz=250, preset="eeg")]
    [('flat', [3], 40.0)]
    """
    given = as_samples(samples)
    x = given.values[:, None] if given.values.ndim == 1 else given.values
    if x.ndim < 2 or not math.prod(x.shape[1:]):
        raise ValueError(f"samples must have shape (n, channels), got {x.shape}")
    if rate_hz is None and given.rate_hz is None:
        raise ValueError("rate_hz is needed, since these samples do not give their rate")
    if voxel_mm is not None and len(voxel_mm) != x.ndim - 1:
        raise ValueError(f"voxel_mm has {len(voxel_mm)} sizes for images of shape {x.shape[1:]}")
    montage = given.montage._replace(
        names=_texts(channel_names) or given.montage.names,
        types=_texts(channel_types) or given.montage.types,
        units=_texts(units) or given.montage.units,
        shape=x.shape[1:],
    )
    if positions is not None:
        montage = montage.with_places(positions)
    if voxel_mm is not None:
        montage = montage._replace(voxel_mm=tuple(positive_number("voxel_mm", v) for v in voxel_mm))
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
    if arl is not None:
        notes.append("arl has no bearing on faults; to report fewer, raise their floors")
    monitor = FaultMonitor(rig, floors_from(floors or {}), earlier=_profiles_of(earlier))
    faults = _faults_of(monitor, x)
    faults.notes[:0] = notes
    return faults


def _faults_of(monitor: FaultMonitor, x: np.ndarray) -> Faults:
    timeline = SteadyTimeline(monitor.rig.rate_hz)
    faults = Faults(event.fault.placed(timeline) for event in latest_of(events_of(monitor, [x])))
    unjudged = [timeline.span(span) for span in monitor.unjudged()]
    faults.overview = overview_of(monitor, timeline.span((0, len(x))), unjudged)
    faults.skipped, faults.notes = dict(monitor.judge.skipped), faults.overview.notes
    if moved := displacement_of(monitor, timeline, range(len(x))):
        faults.overview.displacement = moved
        faults.displacement, faults.displacement_unit = np.array(moved.sizes, float), moved.unit
    faults.verdict = verdict([fault.to_dict() for fault in faults], faults.overview).text
    faults.profile = monitor.judge.profile()
    return faults


def _texts(values: Iterable[Any] | None) -> list[str] | None:
    return None if values is None else [str(value) for value in values]


def _profiles_of(earlier: Iterable[Any] | None) -> list[Profile]:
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
