"""HDF5 through h5py, and the formats that are read like it: MATLAB's .mat and SNIRF."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.formats.files.arrays.variables import (
    Variable,
    add_cells,
    is_clock,
    recording_among,
    table_of,
)
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
)
from streamcpd.formats.files.stamps import set_times

_MARKS = [{"version", "wells"}, {"version", "mapping", "sig"}, {"3BData"}, {"info", "recordings"}]
_MOST_FACTS = 100_000  # values; a longer array of texts is no list of names


def read(path: Path, options: ReadOptions, *, is_matlab: bool = False) -> Recording:
    """Open an array in an HDF5 file as a recording. Raises InputError if it cannot be read."""
    h5py = import_extra("h5py", "hdf5")
    numbers: dict[str, Variable] = {}
    facts: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):  # MATLAB's own
            return
        for key in item.attrs:
            with suppress(OSError, TypeError):  # of a type that h5py cannot give
                facts[f"{name}/{key}".lstrip("/")] = item.attrs[key]
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        kind = item.attrs.get("MATLAB_class") if is_matlab else None
        if is_matlab and item.dtype.kind == "O" and (cells := _matlab_matrices(item)):
            add_cells(numbers, name, cells)
        elif kind == b"char" or (is_matlab and item.dtype.kind == "O"):
            with suppress(TypeError, ValueError, AttributeError, IndexError):
                facts[name] = _matlab_texts(item) if item.size <= _MOST_FACTS else []
        elif item.dtype.kind in "biuf" and item.size > 1:
            numbers[name] = _variable(item, is_matlab=is_matlab)
        elif item.dtype.names and item.size > 1 and (table := table_of(item)):
            numbers[name] = table
        elif item.size <= _MOST_FACTS or is_clock(name):
            facts[name] = item[()]

    notes: list[str] = []
    with library_at_work("HDF5", notes):
        file = h5py.File(path, "r", locking=False)
        visit("", file)
        file.visititems(visit)
        recording = recording_among(path, numbers, facts, options)
    recording.notes += notes
    return recording


def is_of_rig(path: Path) -> bool:
    """Return whether it is laid out as by Maxwell, 3Brain, MEArec or NIX, which neo reads."""
    with (
        suppress(InputError, OSError),
        import_extra("h5py", "hdf5").File(path, locking=False) as file,
    ):
        return file.attrs.get("format") in ("nix", b"nix") or any(m <= set(file) for m in _MARKS)
    return False


def _variable(item: Any, *, is_matlab: bool) -> Variable:
    return Variable(item.shape[::-1] if is_matlab else item.shape, lambda: item, is_matlab)


def _matlab_matrices(references: Any) -> list[Variable]:
    """The cells, if all hold arrays of numbers."""
    cells = []
    for reference in references[()].ravel():
        item = references.file[reference]
        is_numbers = item.attrs.get("MATLAB_class") not in (b"char", b"cell", b"struct")
        if not is_numbers or "MATLAB_empty" in item.attrs or getattr(item, "size", 0) < 2:
            return []
        cells.append(_variable(item, is_matlab=True))
    return cells


def _matlab_texts(item: Any) -> list[str]:
    if item.dtype.kind == "O":
        return [_matlab_texts(item.file[reference])[0] for reference in item[()].ravel()]
    if "MATLAB_empty" in item.attrs:
        return [""]
    if item.attrs.get("MATLAB_class") != b"char":  # a number in a cell, or in an array of structs
        return [str(item[()].item())]
    return ["".join(map(chr, row)) for row in item[()].T]


# MATLAB's .mat files: the old kinds through SciPy, and version 7.3 as HDF5.


def read_matlab(path: Path, options: ReadOptions) -> Recording:
    """Open an array in a .mat file as a recording. Raises InputError if it cannot be read."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            return read(path, options, is_matlab=True)
    numbers: dict[str, Variable] = {}
    facts: dict[str, Any] = {}

    def visit(name: str, value: Any) -> None:
        is_cells = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
        items = list(value) if is_cells else []
        if isinstance(value, dict):
            for key in value:
                if not key.startswith("__"):
                    visit(f"{name}/{key}".lstrip("/"), value[key])
        elif _is_numbers(value):
            numbers[name] = _matlab_variable(value)
        elif items and all(map(_is_numbers, items)):
            add_cells(numbers, name, [_matlab_variable(item) for item in items])
        elif items and all(isinstance(item, dict) for item in items):  # an array of structs
            for key in items[0]:
                visit(f"{name}/{key}", [item.get(key) for item in items])
        else:
            facts[name] = value

    notes: list[str] = []
    with library_at_work("a MATLAB file", notes):
        visit("", loadmat(path, simplify_cells=True))
    recording = recording_among(path, numbers, facts, options)
    recording.notes += notes
    return recording


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1


def _matlab_variable(value: np.ndarray) -> Variable:
    return Variable(value.shape, lambda: value)


# The SNIRF files that MNE refuses, such as those of frequency-domain instruments.


def read_snirf(path: Path, options: ReadOptions) -> Recording:
    """Open a SNIRF file that MNE refuses as a recording. Raises InputError if it cannot be read."""
    recording = read(path, replace(options, dataset=options.dataset or "dataTimeSeries"))
    assert recording.dataset is not None
    recording.notes.clear()  # they are guesses at what the format lays down
    set_own_times(recording, group := recording.dataset.rpartition("/")[0])
    with import_extra("h5py", "hdf5").File(path, locking=False) as file, suppress(LookupError):
        recording.describe(names=[_name(file[group], i) for i in range(recording.n_channels)])
    return recording


def set_own_times(recording: Recording, group: str = "nirs/data1") -> None:
    """Give a recording the times of its SNIRF file.

    It has a time for each sample, of which MNE makes a mean rate; or a start and a step.
    """
    with import_extra("h5py", "hdf5").File(recording.path, locking=False) as file:
        times = np.ravel(file.get(f"{group}/time", []))
        unit = file.get(f"{group.partition('/')[0]}/metaDataTags/TimeUnit")
        times = times / (1e3 if unit is not None and np.ravel(unit[()])[0] == b"ms" else 1)
    if len(times) == recording.n_samples:
        set_times(recording, times, None)
    elif len(times) == 2 and times[1] > 0:
        recording.rate_hz = 1 / float(times[1])


def _name(data: Any, channel: int) -> str:
    """As MNE has them. Version 1.2 may list all channels in one group."""
    is_shared = "measurementLists" in data
    entry = data["measurementLists" if is_shared else f"measurementList{channel + 1}"]
    source, detector, wavelength = (
        int(np.ravel(entry[f"{key}Index"][()])[channel if is_shared else 0])
        for key in ("source", "detector", "wavelength")
    )
    return f"S{source}_D{detector} {np.ravel(data.parent['probe/wavelengths'])[wavelength - 1]:g}"
