"""Kilosort and Phy output: spike times, read as counts per unit and bin."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamcpd.basics.errors import InputError
from streamcpd.formats.files.recording import ReadOptions, Recording
from streamcpd.formats.files.text.decoding import read_text

_DEFAULT_RATE_HZ = 10.0


def read(path: Path, options: ReadOptions) -> Recording:
    folder, notes = path.parent, list[str]()
    times = _integers(folder / "spike_times.npy")
    curated = folder / "spike_clusters.npy"
    clusters = _integers(curated if curated.exists() else folder / "spike_templates.npy")
    if len(times) != len(clusters):
        raise InputError(f"it has {len(times)} spike times, but {len(clusters)} unit numbers")
    rate_hz = options.rate_hz or _DEFAULT_RATE_HZ
    if options.rate_hz is None:
        notes.append(f"counted spikes in bins of {1 / rate_hz:g} s; --rate sets another")
    per_bin = _sample_rate(folder) / rate_hz
    if per_bin < 1:
        raise InputError(f"bins at {rate_hz:g} Hz are shorter than one sample")

    noise = _noise_units(folder)
    keep = ~np.isin(clusters, noise)
    if not keep.all():
        notes.append(f"left out the units labelled noise: {', '.join(map(str, noise))}")
    if not keep.any():
        raise InputError("it holds no spikes")
    # The recording's end is not stored. A last, part-filled bin would look like a fall in rate.
    n_bins = max(0, int(times.max() // per_bin))
    units, columns = np.unique(clusters[keep], return_inverse=True)
    bins = (times[keep] // per_bin).astype(np.int64)
    inside = (bins >= 0) & (bins < n_bins)
    if not inside.all():
        notes.append(f"spikes outside the whole bins, left out: {np.count_nonzero(~inside):,}")
    cells = np.sort(bins[inside] * len(units) + columns[inside])

    def read_blocks(n_rows: int) -> Iterator[np.ndarray]:
        for start in range(0, n_bins, n_rows):
            low, high = start * len(units), min(start + n_rows, n_bins) * len(units)
            first, stop = np.searchsorted(cells, [low, high])
            counts = np.bincount(cells[first:stop] - low, minlength=high - low)
            yield counts.astype(np.int32).reshape(-1, len(units))

    return Recording(
        path=path,
        n_samples=n_bins,
        n_channels=len(units),
        read_blocks=read_blocks,
        rate_hz=rate_hz,
        channel_names=[f"unit {unit}" for unit in units],
        notes=notes,
        rig_samples_per_row=per_bin,
    )


def _integers(path: Path) -> np.ndarray:
    values = np.load(path, mmap_mode="r")
    if values.dtype.kind not in "iu" or sum(size > 1 for size in values.shape) > 1:
        raise InputError(
            f"{path.name} should be a list of integers, not {values.dtype} of shape {values.shape}"
        )
    return np.asarray(values, np.int64).ravel()


def _sample_rate(folder: Path) -> float:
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
