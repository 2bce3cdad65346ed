"""NIfTI, Analyze and CIFTI time series, through nibabel. A volume is a sample."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    Rows,
    array_rows,
    from_rows,
)
from streamcpd.samples.montage import Montage

_PER_SECOND = {"sec": 1, "msec": 1e3, "usec": 1e6}
_MILLIMETRES = {"meter": 1e3, "micron": 1e-3}
_PLAUSIBLE_SECONDS = (0.01, 60.0)  # of a repetition time


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a series of volumes as a recording. Raises InputError if it cannot be read."""
    nibabel, notes = import_extra("nibabel", "nifti"), list[str]()
    with library_at_work("NIfTI", notes):
        image = nibabel.load(path, mmap=False)
        if isinstance(image, nibabel.Cifti2Image):
            return _cifti(path, image, notes)
        # Reopening a .gz for each block would unpack it from the start each time.
        data = nibabel.load(path, mmap=False, keep_file_open=True).dataobj
        header = image.header
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        has_units = hasattr(header, "get_xyzt_units")
        length_unit, unit = header.get_xyzt_units() if has_units else ("mm", None)
    if len(shape) != 4:
        raise InputError(f"a time series has 4 axes, but its shape is {shape}")
    if dtype.kind not in "iuf":
        raise InputError(f"it holds values of type {dtype}, not real numbers")
    *volume, n_volumes = map(int, shape)
    step = float(str(header.get_zooms()[3]))  # by way of text, so that float32 0.8 stays 0.8

    def volumes(start: int, stop: int) -> np.ndarray:
        return np.moveaxis(data[..., start:stop], -1, 0).reshape(stop - start, -1)

    recording = from_rows(path, Rows(n_volumes, volumes), notes=notes, preset="fmri")
    recording.rate_hz = options.rate_hz or _rate(step, unit, notes)
    sizes = np.multiply(header.get_zooms()[:3], _MILLIMETRES.get(length_unit, 1))
    voxel_mm = tuple(sizes.tolist()) if np.all(np.isfinite(sizes) & (sizes > 0)) else None
    recording.montage = Montage(names=voxel_names(volume), shape=tuple(volume), voxel_mm=voxel_mm)
    return recording


def voxel_names(shape: Sequence[int]) -> list[str]:
    """Return a name such as "voxel 3/0/7" for each voxel of a volume, in C order."""
    return [f"voxel {i}/{j}/{k}" for i, j, k in itertools.product(*map(range, shape))]


def _rate(step: float, unit: str | None, notes: list[str]) -> float | None:
    if unit not in _PER_SECOND or not step > 0:
        notes.append("the header gives no repetition time with a unit; --rate sets the rate")
        return None
    shortest, longest = _PLAUSIBLE_SECONDS
    stated = step / _PER_SECOND[unit]
    if shortest <= stated <= longest:
        return _PER_SECOND[unit] / step
    likely = stated / 1000 if stated > longest else stated * 1000
    notes.append(
        f"the header gives a repetition time of {stated:g} s, whose unit is likely wrong; it is "
        f"taken as {likely:g} s, and --rate sets another"
    )
    return 1 / likely


def _cifti(path: Path, image: Any, notes: list[str]) -> Recording:
    time = image.header.get_axis(0)
    if getattr(time, "unit", None) != "SECOND":
        raise InputError("it is a CIFTI file, but no time series (.dtseries.nii or .ptseries.nii)")
    recording = from_rows(path, array_rows(lambda: image.dataobj), notes=notes, preset="fmri")
    recording.rate_hz = _rate(float(time.step), "sec", notes)
    return recording
