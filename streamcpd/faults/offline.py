"""The faults of a whole recording."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamcpd.detection.settings import MonitorSettings, is_number
from streamcpd.faults.causes import Floors
from streamcpd.faults.displacement import displacement_of
from streamcpd.faults.fault import Event, Fault
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.overview import Overview, overview_of
from streamcpd.faults.rig import Rig
from streamcpd.faults.verdict import verdict
from streamcpd.features.pipeline import as_samples
from streamcpd.features.presets import needed_preset
from streamcpd.features.settings import Features, positive_number

DEFAULT_ARL = MonitorSettings().arl


class Faults(list[Fault]):
    """A list of faults in the order of their start.

    `verdict` says what is usable, and what could not be judged or looked for.
    `skipped` has the causes that were not looked for, each with the reason. `notes` says the same
    in sentences, with anything else that was guessed or left out.
    For images, `displacement` has each volume's framewise displacement, or NaN, and
    `displacement_unit` is "mm" or "voxels". For other data both are None.
    """

    verdict: str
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
    arl: float = DEFAULT_ARL,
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
        (channels, 2): micrometres across and along a probe, for the size of "moved".
    voxel_mm
        The size of a voxel along each axis, for the size of "motion".
    floors
        The size from which a cause is reported, by its name; and under "off", those to leave out.
    arl
        The least mean number of the preset's records between lasting changes found in vain.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=(15_000, 8))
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
    if not is_number(arl) or not 1 < arl < math.inf:
        raise ValueError(f"arl must be a number of records above 1, not {arl!r}")
    if voxel_mm is not None and len(voxel_mm) != x.ndim - 1:
        raise ValueError(f"voxel_mm has {len(voxel_mm)} sizes for images of shape {x.shape[1:]}")
    if positions is not None and np.shape(positions)[1:] != (2,):
        raise ValueError(f"positions must have shape (channels, 2), got {np.shape(positions)}")
    rate_hz = positive_number("rate_hz", given.rate_hz if rate_hz is None else rate_hz)
    rig = Rig(
        n_channels=math.prod(x.shape[1:]),
        rate_hz=rate_hz,
        preset=Features(preset=preset).preset,  # type: ignore[arg-type]
        names=_texts(channel_names) or given.names,
        types=_texts(channel_types) or given.types,
        units=_texts(units) or given.units,
        positions=None if positions is None else np.asarray(positions, float),
        shape=x.shape[1:],
        voxel_mm=None
        if voxel_mm is None
        else tuple(positive_number("voxel_mm", v) for v in voxel_mm),
    )
    monitor = FaultMonitor(rig, floors_from(floors or {}), arl_in_samples(arl, rig))
    events = latest_of(events_of(monitor, [x.reshape(len(x), rig.n_channels)]))
    faults = Faults(event.fault.placed(int, lambda at: at / rate_hz) for event in events)
    unjudged = [(start / rate_hz, stop / rate_hz) for start, stop in monitor.unjudged()]
    faults.overview = overview_of(monitor, (0, len(x) / rate_hz), unjudged)
    faults.skipped, faults.notes = dict(monitor.judge.skipped), faults.overview.notes
    if moved := displacement_of(monitor, lambda at: at / rate_hz, range(len(x))):
        faults.overview.displacement = moved
        faults.displacement, faults.displacement_unit = np.array(moved.sizes, float), moved.unit
    faults.verdict = verdict([fault.to_dict() for fault in faults], faults.overview).text
    return faults


def _texts(values: Iterable[Any] | None) -> list[str] | None:
    return None if values is None else [str(value) for value in values]


def floors_from(given: Mapping[str, Any]) -> Floors:
    if unknown := sorted(set(given) - set(Floors.__struct_fields__)):
        raise ValueError(f"floors has {unknown[0]!r}, which is no cause")
    try:
        return Floors(**given)
    except ValueError as error:
        raise ValueError(f"floors: {error}") from None


def arl_in_samples(arl: float, rig: Rig) -> float:
    """For a recording, whose records are those of its preset."""
    features = Features(preset=rig.preset or needed_preset(rig.rate_hz))  # type: ignore[arg-type]
    return arl * (features.samples_per_record(rig.rate_hz) if rig.rate_hz else 1)


def events_of(monitor: FaultMonitor, blocks: Iterable[np.ndarray]) -> list[Event]:
    return [event for block in blocks for event in monitor.push(block)] + monitor.finish()


def latest_of(events: Iterable[Event]) -> list[Event]:
    """The last event of each fault, in the order of their starts."""
    latest = {event.number: event for event in events}
    return sorted(latest.values(), key=lambda event: event.fault.start_sample)
