"""NWB, through pynwb: any series of numbers, or the spikes of the units table."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcpd.extras import import_extra
from streamcpd.features.presets import WIDEBAND_HZ
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    array_rows,
    choose,
    from_rows,
)
from streamcpd.formats.files.rigs.spikes import counted
from streamcpd.formats.files.stamps import set_times
from streamcpd.formats.files.trimming import row_at
from streamcpd.samples.montage import known_places, set_apart

# NWB's own columns, and the Allen Institute's.
_ON_A_PROBE = (("rel_x", "rel_y"), ("probe_horizontal_position", "probe_vertical_position"))


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a series or the units of an NWB file as a recording. Raises InputError if it cannot be
    read.
    """
    pynwb, notes = import_extra("pynwb", "nwb"), list[str]()
    with library_at_work("NWB", []):  # its warnings are about versions of the schema
        source = pynwb.NWBHDF5IO(str(path), "r", load_namespaces=True)
        file = source.read()
        candidates = {
            source.manager.get_builder(series).path.removeprefix("root/"): series
            for series in file.objects.values()
            if isinstance(series, pynwb.TimeSeries)
            and hasattr(series.data, "parent")
            and series.data.dtype.kind in "biuf"
            and series.data.size
        }
        if file.units is not None and "spike_times" in file.units.colnames:
            candidates["units"] = file.units
        name, chosen = choose(dict(sorted(candidates.items())), options.dataset, "series")
        if name == "units":
            recording = _units(path, chosen, options, notes)
        else:
            recording = _series(path, source, chosen, notes)
        recording.dataset = name
        if file.invalid_times is not None and recording.rate_hz:
            _mark_invalid(recording, file.invalid_times, is_binned=name == "units")
        return recording


def _units(path: Path, table: Any, options: ReadOptions, notes: list[str]) -> Recording:
    index, ids, observed = table["spike_times"], table.id.data[:], {}
    sizes = np.diff(index.data[:].astype(np.int64), prepend=0)
    if "obs_intervals" in table.colnames:
        column = table["obs_intervals"]
        each = np.split(np.reshape(column.target.data[:], (-1, 2)), column.data[:-1])
        observed = {
            unit: spans for unit, spans in zip(ids.tolist(), each, strict=True) if len(spans)
        }
    return counted(path, index.target.data[:], np.repeat(ids, sizes), 1.0, options, notes, observed)


def _mark_invalid(recording: Recording, table: Any, *, is_binned: bool) -> None:
    # A bin that reaches into an invalid time is spoilt too.
    reach = 0.99 / (recording.rate_hz or 1) if is_binned else 0
    times = zip(table["start_time"].data[:] - reach, table["stop_time"].data[:], strict=True)
    first = recording.first_row
    spans = [(first + row_at(recording, a), first + row_at(recording, b)) for a, b in times]
    recording.clock = replace(recording.clock, unobserved=(*recording.clock.unobserved, *spans))


def _series(path: Path, source: Any, series: Any, notes: list[str]) -> Recording:
    region = getattr(series, "electrodes", None) or getattr(series, "rois", None)
    noun = "roi" if hasattr(series, "rois") else "electrode"
    names = None if region is None else _names(region, noun)
    shape = series.data.shape
    is_turned = bool(names and len(shape) == 2 and shape[0] == len(names) != shape[1])
    if is_turned:
        notes.append("its channels are stored as rows, against NWB's rule, so it is turned")
    gains = series.conversion
    if getattr(series, "channel_conversion", None) is not None:
        gains = gains * np.asarray(series.channel_conversion[:], float)
    # pynwb closes the file with its `source`, so the rows hold on to that.
    rows = array_rows(lambda: source and series.data, transpose=is_turned)
    rows = rows.changed(lambda block: block * np.float64(1) * gains + series.offset)
    recording = from_rows(path, rows, rate_hz=series.rate and float(series.rate), notes=notes)
    recording.describe(units=[series.unit] * recording.n_channels)
    if names and len(names) != recording.n_channels:
        notes.append(f"it lists {len(names)} channels, but has {recording.n_channels}")
    else:
        recording.describe(names=names)
    if len(shape) > 2 and region is None:
        recording.describe(shape=tuple(shape[1:]))
    start = series.starting_time
    if series.timestamps is not None and len(series.timestamps) != rows.count:
        notes.append(f"it has {len(series.timestamps):,} times for {rows.count:,} samples")
    elif series.timestamps is not None and set_times(recording, series.timestamps, None):
        start = series.timestamps[0]
    if recording.channel_names and hasattr(series, "electrodes"):
        recording.montage = recording.montage.with_places(_positions(region, recording.rate_hz))
    # All the times in a file count from one moment, so seconds fit its trials and spikes.
    recording.clock = replace(recording.clock, start=float(np.nan_to_num(start or 0)))
    return recording


def _positions(region: Any, rate_hz: float | None) -> np.ndarray | None:
    """Those within each electrode's group, or else those in the head."""
    table, rows = region.table, np.asarray(region.data[:])

    def places(*keys: str) -> np.ndarray | None:
        with suppress(KeyError, ValueError, TypeError):
            columns = [np.asarray(table[key].data[:], float)[rows] for key in keys]
            return known_places(np.column_stack(columns))
        return None

    for keys in _ON_A_PROBE:
        if (found := places(*keys)) is not None:
            if "group_name" not in table.colnames:
                return found
            return set_apart(found, np.asarray(table["group_name"].data[:])[rows].tolist())
    # A probe's places in an atlas do not tell which way its shanks run.
    return places("x", "y", "z") if (rate_hz or 0) < WIDEBAND_HZ else None


def _names(region: Any, word: str) -> list[str]:
    table, rows = region.table, np.asarray(region.data[:])
    for column in "channel_name", "label":
        if column in table.colnames:
            return [
                name.decode(errors="replace") if isinstance(name, bytes) else str(name)
                for name in np.asarray(table[column].data[:])[rows]
            ]
    return [f"{word} {number}" for number in table.id.data[:][rows]]
