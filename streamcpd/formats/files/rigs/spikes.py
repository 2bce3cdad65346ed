"""Spike times, such as those from Kilosort and Phy, read as counts for each unit and bin."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.clock import Clock
from streamcpd.formats.files.decoding import read_text
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    Rows,
    from_rows,
    listed,
)
from streamcpd.formats.files.trimming import merged, without_filler
from streamcpd.samples.montage import Montage

DEFAULT_RATE_HZ = 10.0
# A silence of all units is unsorted time if it lasts a second, and this many spikes were due in it.
_MISSED_SPIKES = 100
_FEW = 10
_FINE = 1000  # steps in a bin, to which the edges of an observation are rounded


def counted(
    path: Path,
    times: np.ndarray,
    units: np.ndarray,
    per_second: float,
    options: ReadOptions,
    notes: list[str],
    observed: Mapping[int, np.ndarray] = {},
    unit_names: Sequence[str] = (),
) -> Recording:
    """Return a recording of each unit's spikes in each bin.

    `times` count in steps of which there are `per_second`, and `units` has each spike's unit.

    `observed` has the starts and stops (n, 2) of the units that were not observed throughout.
    """
    rate_hz = options.rate_hz or DEFAULT_RATE_HZ
    if options.rate_hz is None:
        notes.insert(0, f"counted spikes in bins of {1 / rate_hz:g} s; --rate sets another")
    if not len(times):
        raise InputError("it holds no spikes")
    per_bin = per_second / rate_hz
    names, columns = np.unique(units, return_inverse=True)
    bins = np.floor(times / per_bin).astype(np.int64)
    # The recording's end is not stored. A last, part-filled bin would look like a fall in rate.
    n_bins = max(int(bins.max()), 0)
    if n_bins * len(names) >= 2**62:
        raise InputError(f"its last spike is at {times.max() / per_second:g} s, which cannot be")
    inside = (bins >= 0) & (bins < n_bins)
    if not inside.all():
        notes.append(f"spikes outside the whole bins, left out: {np.count_nonzero(~inside):,}")
    cells = np.sort(bins[inside] * len(names) + columns[inside])

    unseen = {
        column: spans
        for column, name in enumerate(names.tolist())
        if name in observed and len(spans := _outside(observed[name] / per_bin, n_bins))
    }
    of_all = _shared(list(unseen.values())) if len(unseen) == len(names) else []
    partly = [] if options.keep_padding else [c for c in unseen if unseen[c].tolist() != of_all]

    def read(start: int, stop: int) -> np.ndarray:
        low, high = start * len(names), stop * len(names)
        first, last = np.searchsorted(cells, [low, high])
        counts = np.bincount(cells[first:last] - low, minlength=high - low)
        block = counts.astype(np.float32 if partly else np.int32).reshape(-1, len(names))
        for column in partly:
            passed = np.searchsorted(unseen[column].ravel(), np.arange(start, stop), "right")
            block[passed % 2 == 1, column] = np.nan
        return block

    labels = [unit_names[name] if unit_names else f"unit {name}" for name in names]
    recording = from_rows(path, Rows(n_bins, read), rate_hz=rate_hz, montage=Montage(names=labels))
    recording.notes, recording.preset = notes, "spikes"
    recording.clock = Clock(unobserved=tuple((start, stop) for start, stop in of_all))
    if partly:
        which = listed([labels[column] for column in partly])
        notes.append(f"not observed throughout, and so missing at times: {which}")
    silent = [] if options.keep_padding or of_all else _unsorted(bins, rate_hz)
    return without_filler(recording, silent, "no unit fires then, as if it had not been sorted")


def _outside(intervals: np.ndarray, n_bins: int) -> np.ndarray:
    """The spans (n, 2) of bins that lie in none of the intervals, or only partly."""
    edges = np.clip(np.nan_to_num(intervals, nan=n_bins) * _FINE, 0, n_bins * _FINE).round()
    inside = merged(((int(a), int(b)) for a, b in edges), n_bins * _FINE)
    between = np.reshape([0, *np.ravel(inside), n_bins * _FINE], (-1, 2)).tolist()
    spans = ((int(a // _FINE), int(-(-b // _FINE))) for a, b in between if a < b)
    return np.array(merged(spans, n_bins), np.int64).reshape(-1, 2)


def _shared(spans: list[np.ndarray]) -> list[list[int]]:
    """Where all these lists of spans overlap."""
    starts, stops = np.sort(np.vstack(spans), axis=0).T
    starts, stops = starts[len(spans) - 1 :], stops[: len(stops) - len(spans) + 1]
    return list(np.column_stack([starts, stops])[starts < stops].tolist())


def _unsorted(bins: np.ndarray, rate_hz: float) -> list[tuple[int, int]]:
    """Each span takes in the bins at its ends, which are only partly filled."""
    filled = np.unique(np.append(bins[bins >= 0], -1))
    silences = np.diff(filled) - 1
    is_long = silences >= rate_hz
    # Amid many long silences, as between a culture's bursts, one more means nothing.
    usual = np.sort(silences[is_long])[-_FEW] if is_long.sum() >= _FEW else 0
    per_bin = len(bins) / max(filled[-1] + 1 - silences[is_long].sum(), 1)
    odd = np.flatnonzero(is_long & (silences * per_bin >= _MISSED_SPIKES) & (silences > 3 * usual))
    return [(int(filled[i]), int(filled[i + 1]) + 1) for i in odd]


# Kilosort and Phy output: spike times, read as counts per unit and bin.


def read_kilosort(path: Path, options: ReadOptions) -> Recording:
    """Open Kilosort's spike times as a recording. Raises InputError if it cannot be read."""
    folder, notes = path.parent, list[str]()
    times = _integers(folder / "spike_times.npy")
    curated = folder / "spike_clusters.npy"
    clusters = _integers(curated if curated.exists() else folder / "spike_templates.npy")
    if len(times) != len(clusters):
        raise InputError(f"it has {len(times)} spike times, but {len(clusters)} unit numbers")
    per_second = _sample_rate(folder)
    if per_second < (options.rate_hz or 10):
        raise InputError(f"its bins would be shorter than one sample at {per_second:g} Hz")
    noise = _noise_units(folder)
    keep = ~np.isin(clusters, noise)
    if not keep.all():
        notes.append(f"left out the units labelled noise: {', '.join(map(str, noise))}")
    recording = counted(path, times[keep], clusters[keep], per_second, options, notes)
    recording.rig_samples_per_row = per_second / (recording.rate_hz or 1)
    return recording


def _integers(path: Path) -> np.ndarray:
    with library_at_work(path.name, []):
        values = np.load(path, mmap_mode="r")
    if values.dtype.kind not in "iu" or sum(size > 1 for size in values.shape) > 1:
        raise InputError(
            f"{path.name} should be a list of integers, not {values.dtype} of shape {values.shape}"
        )
    return np.asarray(values, np.int64).ravel()


def _sample_rate(folder: Path) -> float:
    if not (folder / "params.py").exists():
        raise InputError(
            "spike times count the rig's samples, and params.py, which gives their rate, is "
            "missing; put one beside them with a line like sample_rate = 30000.0"
        )
    # params.py is Python, but running a data file would be unsafe.
    found = re.search(
        r"^\s*sample_rate\s*=\s*(?:[\w.]*float\d*\()?([\d_.eE+]+)\)?\s*(#.*)?$",
        read_text(folder / "params.py"),
        re.MULTILINE,
    )
    if found is None:
        raise InputError("params.py has no line like sample_rate = 30000.0")
    return float(found[1])


def _noise_units(folder: Path) -> list[int]:
    labels = folder / "cluster_group.tsv"
    if not labels.exists():
        return []
    lines = read_text(labels).lower().splitlines()
    rows = [re.split(r"[\t,;]", re.sub(r'[ "]', "", line)) for line in lines]
    header = next((row for row in rows if "cluster_id" in row), None)
    if header is None:
        raise InputError("cluster_group.tsv has no column cluster_id")
    unit = header.index("cluster_id")
    label = next((i for i, name in enumerate(header) if name in ("group", "kslabel")), None)
    if label is None:
        raise InputError("cluster_group.tsv has no column group")
    whole = (row for row in rows if len(row) > max(unit, label))
    return [int(float(row[unit])) for row in whole if row[label] == "noise"]
