"""MATLAB's .mat files: the old kinds through SciPy, and version 7.3 as HDF5."""

from pathlib import Path
from typing import Any

import numpy as np

from streamcpd.formats.files.arrays import hdf5
from streamcpd.formats.files.arrays.variables import Variable, recording_among
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    library_at_work,
)


def read(path: Path, options: ReadOptions) -> Recording:
    from scipy.io import loadmat

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            return hdf5.read(path, options, is_matlab=True)
    numbers: dict[str, Variable] = {}
    facts: dict[str, Any] = {}

    def visit(name: str, value: Any) -> None:
        if isinstance(value, dict):
            for key in value:
                if not key.startswith("__"):
                    visit(f"{name}/{key}".lstrip("/"), value[key])
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
            numbers[name] = Variable(value.shape, lambda: value)
        else:
            facts[name] = value

    notes: list[str] = []
    with library_at_work("a MATLAB file", notes):
        visit("", loadmat(path, simplify_cells=True))
    recording = recording_among(path, numbers, facts, options)
    recording.notes += notes
    return recording
