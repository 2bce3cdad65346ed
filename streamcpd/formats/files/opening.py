"""The choice of a reader for a path."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from streamcpd.basics.errors import InputError
from streamcpd.formats.files import arrays, edf, kilosort, nifti, openephys, spikeglx, text
from streamcpd.formats.files.recording import ReadOptions, Recording, listed, naming_the_file

Reader = Callable[[Path, ReadOptions], Recording]

_BY_ENDING: dict[str, Reader] = {
    "spike_times.npy": kilosort.read,
    "spike_clusters.npy": kilosort.read,
    "params.py": kilosort.read,
    "continuous.dat": openephys.read,
    ".oebin": openephys.read,
    ".npy": arrays.read_npy,
    ".npz": arrays.read_npz,
    ".csv": text.read,
    ".tsv": text.read,
    ".txt": text.read,
    ".bin": spikeglx.read,
    ".meta": spikeglx.read,
    ".edf": edf.read,
    ".bdf": edf.read,
    ".nii": nifti.read,
    ".nii.gz": nifti.read,
}
_ONLY_FOR: dict[str, tuple[str, list[Reader]]] = {
    "dataset": (".npz files and Open Ephys folders", [arrays.read_npz, openephys.read]),
    "columns": ("text tables (--channels works on any file)", [text.read]),
    "header": ("text tables", [text.read]),
    "decimal": ("text tables", [text.read]),
    "encoding": ("text tables", [text.read]),
}


def open_recording(path: str | os.PathLike[str], **options: Any) -> Recording:
    """Open a file or a rig's folder. Anything wrong with it is an InputError that names it.

    rate_hz: replaces the file's rate. For spike times it sets the bins, and for EDF it picks
        the signals that have this rate.
    dataset: the array of an .npz file, or the stream of an Open Ephys recording.
    columns, header, decimal, encoding: for text tables, in place of what is detected.
    every_column: keep even the numeric columns that look like times, counters or labels.
    on_progress: called with the fraction done, if opening has to parse the whole file.
    """
    path, settings = Path(path), ReadOptions(**options)
    if settings.rate_hz is not None and not 0 < settings.rate_hz < math.inf:
        raise InputError(f"the rate must be a finite number above 0, got {settings.rate_hz}")
    with naming_the_file(path):
        file = _recording_in(path) if path.is_dir() else path
        if not file.stat().st_size:
            raise InputError("the file is empty")
        reader = _reader_for(file)
        for option, (kinds, readers) in _ONLY_FOR.items():
            if getattr(settings, option) is not None and reader not in readers:
                raise InputError(f"--{option} applies only to {kinds}")
        recording = reader(file, settings)
        if not recording.n_samples or not recording.n_channels:
            raise InputError("it holds no samples")
        if settings.rate_hz is not None and settings.rate_hz != recording.rate_hz:
            recording.rate_hz, recording.times = settings.rate_hz, None
        if recording.rate_hz is not None and not 0 < recording.rate_hz < math.inf:
            raise InputError(f"it gives a sample rate of {recording.rate_hz}; set one with --rate")
    return recording


def read_matrix(path: Path) -> np.ndarray:
    """All the numbers of a file as they stand, such as a neighbour graph or distances."""
    is_text = _BY_ENDING.get(path.suffix.lower()) is text.read
    recording = open_recording(path, every_column=True, header=False if is_text else None)
    return next(recording.blocks(recording.n_samples))


def _reader_for(file: Path) -> Reader:
    for ending, reader in _BY_ENDING.items():
        if file.name.lower().endswith(ending):
            return reader
    known = ", ".join(ending for ending in _BY_ENDING if ending.startswith("."))
    raise InputError(f"unknown kind of file; the known ones are {known} and Kilosort folders")


def _recording_in(folder: Path) -> Path:
    patterns = ["structure.oebin", "*.meta", "spike_times.npy"]
    found = [file for pattern in patterns for file in sorted(folder.glob(pattern))]
    found = found or [file for pattern in patterns for file in sorted(folder.rglob(pattern))]
    if not found:
        raise InputError("this folder holds no Open Ephys, SpikeGLX or Kilosort recording")
    if len(found) > 1:
        names = [str(file.relative_to(folder)) for file in found]
        raise InputError(f"this folder holds several recordings; name one of {listed(names)}")
    return found[0]
