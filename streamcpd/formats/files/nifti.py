"""NIfTI time series, through nibabel. A volume is a sample, and a voxel a channel."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamcpd.basics.errors import InputError
from streamcpd.basics.extras import import_extra
from streamcpd.formats.files.recording import ReadOptions, Recording

_PER_SECOND = {"sec": 1, "msec": 1e3, "usec": 1e6}


def read(path: Path, options: ReadOptions) -> Recording:
    nibabel = import_extra("nibabel", "nifti")
    try:
        header = nibabel.load(path).header
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        unit = header.get_xyzt_units()[1]
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"cannot be read as NIfTI: {error}") from error
    if len(shape) != 4:
        raise InputError(f"a time series has 4 axes, but its shape is {shape}")
    if dtype.kind not in "iuf":
        raise InputError(f"it holds values of type {dtype}, not real numbers")
    *volume, n_volumes = map(int, shape)
    step = float(str(header.get_zooms()[3]))  # by way of text, so that float32 0.8 stays 0.8
    rate_hz = _PER_SECOND[unit] / step if unit in _PER_SECOND and step > 0 else None
    notes = []
    if rate_hz is None and options.rate_hz is None:
        notes.append("the header gives no repetition time with a unit; --rate sets the rate")

    def read_blocks(n_rows: int) -> Iterator[np.ndarray]:
        # Reopening a .gz for each block would unpack it from the start each time.
        data = nibabel.load(path, keep_file_open=True).dataobj
        for start in range(0, n_volumes, n_rows):
            volumes = np.moveaxis(data[..., start : start + n_rows], -1, 0)
            yield volumes.reshape(len(volumes), -1)

    return Recording(
        path=path,
        n_samples=n_volumes,
        n_channels=math.prod(volume),
        read_blocks=read_blocks,
        rate_hz=rate_hz,
        channel_names=[f"voxel {i}/{j}/{k}" for i, j, k in itertools.product(*map(range, volume))],
        notes=notes,
    )
