"""Plain arrays behind a short header: NumPy's .npy and .npz, and WAV. Nothing is unpickled."""

import math
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from streamcpd.errors import InputError
from streamcpd.formats.files.arrays.variables import (
    Variable,
    channels_are_rows,
    is_clock,
    lengths_of_clocks,
    likeliest,
    recording_among,
    set_time_from,
    table_of,
)
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    Rows,
    array_rows,
    from_rows,
    listed,
)
from streamcpd.samples.montage import Montage, known_places

_NAMES = ("labels", "channels", "ch_names", "channel_names", "names", "columns")  # the last wins


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return the shape, Fortran order and type of a .npy stream, which is left at its first
    value.
    """
    with library_at_work("a NumPy array", []):
        if npy.read_magic(file) == (1, 0):
            return npy.read_array_header_1_0(file)
        return npy.read_array_header_2_0(file)


def read_npy(path: Path, options: ReadOptions) -> Recording:
    """Open a .npy file as a recording. Raises InputError if it cannot be read."""
    with path.open("rb") as file:
        shape, _, dtype = read_header(file)
        n_bytes = path.stat().st_size - file.tell()
    has_fields = dtype.names and shape and not dtype.hasobject and not options.transpose
    if has_fields and (table := table_of(np.load(path, mmap_mode="r"))):
        table = table._replace(open=lambda: np.load(path, mmap_mode="r"))
        return replace(recording_among(path, {"x": table}, {}, options), dataset=None)
    _check(shape, dtype, n_bytes)
    rows = array_rows(lambda: np.load(path, mmap_mode="r"), transpose=options.transpose)
    return from_rows(path, rows, montage=_montage_of(shape, options))


def _montage_of(shape: tuple[int, ...], options: ReadOptions) -> Montage:
    if len(shape) < 3:
        return Montage()
    return Montage(shape=shape[-2::-1] if options.transpose else shape[1:])


def read_npz(path: Path, options: ReadOptions) -> Recording:
    """Open an array in a .npz file as a recording. Raises InputError if it cannot be read."""
    with zipfile.ZipFile(path) as archive:
        headers, sizes = {}, {}
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    name = member.filename.removesuffix(".npy")
                    headers[name] = read_header(file)
                    sizes[name] = member.file_size - file.tell()
    name = options.dataset or _samples_among({key: head[0] for key, head in headers.items()})
    if name not in headers:
        raise InputError(f"it has no array {name!r}, only {listed(list(headers))}")
    shape, fortran_order, dtype = headers[name]
    numeric = {key: head[0] for key, head in headers.items() if head[2].kind in "iuf"}
    with np.load(path) as arrays:
        facts = {key: arrays[key] for key in numeric if math.prod(numeric[key]) == 1}
        facts |= {k: arrays[k] for k in filter(is_clock, headers) if headers[k][2].kind in "MmUS"}
        if dtype.names and shape and not dtype.hasobject and (table := table_of(arrays[name])):
            return recording_among(path, {name: table}, facts, options)
        lists = [k for k in _NAMES if k in headers and headers[k][2].kind in "US"]
        names = [arrays[key].ravel().astype(str).tolist() for key in lists]
    vectors = {k: Variable(numeric[k], partial(_whole, path, k)) for k in numeric if k not in facts}
    _check(shape, dtype, sizes[name])
    notes = []
    is_matrix = len(shape) == 2 and not options.transpose
    if is_matrix and channels_are_rows(shape, names, lengths_of_clocks(vectors, name)):
        options = replace(options, transpose=True)
        notes.append(f"took the {shape[0]} row(s) of {name!r} as channels")
    if fortran_order != options.transpose and len(shape) > 1:
        whole = _whole(path, name)  # stored by channel: no sample is whole before the end
        rows = array_rows(lambda: whole, transpose=options.transpose)
    else:
        count = shape[-1 if options.transpose else 0]
        rows = Rows(count, _Member(path, name, dtype, math.prod(shape) // count).read)
    recording = from_rows(
        path, rows, montage=_montage_of(shape, options), dataset=name, notes=notes
    )
    width = recording.n_channels
    if options.dataset is None and name != "x" and len(headers) > 1:
        recording.notes.append(f"it holds {len(headers)} arrays; --dataset picks another")
    n_axes = 3 if "positions" in headers and headers["positions"][0] == (width, 3) else 2
    with np.load(path) as arrays:
        for key, size, kinds in (
            ("rate_hz", 1, "iuf"),
            ("first_sample", 1, "iu"),
            *((key, width, "US") for key in _NAMES[:-1] if key in lists or "names" in key),
            ("columns", width, "USiu"),
            ("types", width, "US"),
            ("units", width, "US"),
            ("positions", n_axes * width, "iuf"),
        ):
            if key not in headers or key == name:
                continue
            if math.prod(headers[key][0]) != size or headers[key][2].kind not in kinds:
                recording.notes.append(f"ignored {key!r}, whose size or type does not fit")
            elif "U" in kinds:
                field = key if key in ("types", "units") else "names"
                recording.describe(**{field: arrays[key].ravel().astype(str).tolist()})
            elif key == "positions":
                recording.montage = recording.montage.with_places(
                    known_places(arrays[key].reshape(width, n_axes).astype(float))
                )
            elif key == "rate_hz":
                recording.rate_hz = float(arrays[key].item())
            else:
                recording.first_sample = arrays[key].item()
    set_time_from(recording, vectors, facts)
    return recording


def _whole(path: Path, name: str) -> np.ndarray:
    with np.load(path) as arrays:
        return np.asarray(arrays[name])


class _Member:
    """An array in a zip file, which may be packed, and so is read forwards."""

    def __init__(self, path: Path, name: str, dtype: np.dtype, width: int) -> None:
        self._path, self._name, self._dtype, self._width = path, name, dtype, width
        self._rewind()

    def _rewind(self) -> None:
        with zipfile.ZipFile(self._path) as archive:
            self._file = archive.open(f"{self._name}.npy")  # which keeps the archive open
        self._row = 0
        read_header(self._file)

    def read(self, start: int, stop: int) -> np.ndarray:
        if start < self._row:
            self._rewind()
        size = self._width * self._dtype.itemsize
        to_skip, self._row = (start - self._row) * size, stop
        while to_skip and (skipped := self._file.read(min(to_skip, 1 << 20))):
            to_skip -= len(skipped)
        data = self._file.read((stop - start) * size)
        return np.frombuffer(data, self._dtype).reshape(stop - start, self._width)


def _samples_among(shapes: dict[str, tuple[int, ...]]) -> str:
    if not shapes:
        raise InputError("it holds no arrays")
    if "x" in shapes:
        return "x"
    candidates = likeliest(shapes)
    if len(candidates) > 1:
        raise InputError(f"choose one of the arrays {listed(candidates)} with --dataset")
    return candidates[0]


def _check(shape: tuple[int, ...], dtype: np.dtype, n_bytes: int) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {dtype}, not real numbers")
    if not shape or min(shape) < 1:
        raise InputError(f"it holds no samples: its shape is {shape}")
    if n_bytes < (needed := math.prod(shape) * dtype.itemsize):
        raise InputError(f"it is cut short: {n_bytes} of the {needed} bytes of shape {shape}")


# WAV files, through SciPy. Values are the file's own counts.


def read_wav(path: Path, options: ReadOptions) -> Recording:
    """Open a WAV file as a recording. Raises InputError if it cannot be read."""
    from scipy.io import wavfile

    notes: list[str] = []
    with library_at_work("WAV", notes):
        try:
            rate, mapped = wavfile.read(path, mmap=True)
            dtype, offset, shape = mapped.dtype, mapped.offset, mapped.shape
            rows = array_rows(lambda: np.memmap(path, dtype, "r", offset, shape))
        except ValueError:  # 24 bits, or cut short
            rate, whole = wavfile.read(path)
            rows = array_rows(lambda: whole)
    return from_rows(path, rows, rate_hz=float(rate), notes=notes)
