"""NumPy's .npy and .npz files. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from streamcpd.basics.errors import InputError
from streamcpd.formats.files.recording import ReadOptions, Recording, array_blocks, listed


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, Fortran order and type of a .npy stream, which is left at its first value."""
    if npy.read_magic(file) == (1, 0):
        return npy.read_array_header_1_0(file)
    return npy.read_array_header_2_0(file)


def read_npy(path: Path, options: ReadOptions) -> Recording:
    with path.open("rb") as file:
        shape, _, dtype = read_header(file)
        n_bytes = path.stat().st_size - file.tell()
    _check(shape, dtype, n_bytes)
    return Recording(
        path=path,
        n_samples=shape[0],
        n_channels=math.prod(shape[1:]),
        read_blocks=array_blocks(np.load(path, mmap_mode="r")),
    )


def read_npz(path: Path, options: ReadOptions) -> Recording:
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
    _check(shape, dtype, sizes[name])
    width = math.prod(shape[1:])

    def read_blocks(n_rows: int) -> Iterator[np.ndarray]:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
            if fortran_order:  # stored column by column, so no row is whole before the end
                yield from array_blocks(npy.read_array(file))(n_rows)
                return
            read_header(file)
            for start in range(0, shape[0], n_rows):
                count = min(n_rows, shape[0] - start)
                data = file.read(count * width * dtype.itemsize)
                yield np.frombuffer(data, dtype).reshape(count, width)

    recording = Recording(path=path, n_samples=shape[0], n_channels=width, read_blocks=read_blocks)
    if options.dataset is None and name != "x" and len(headers) > 1:
        recording.notes.append(f"read the array {name!r}; --dataset picks another")
    with np.load(path) as arrays:
        for key, size, kinds in (
            ("rate_hz", 1, "iuf"),
            ("first_sample", 1, "iu"),
            ("columns", width, "USiu"),
        ):
            if key not in headers or key == name:
                continue
            if math.prod(headers[key][0]) != size or headers[key][2].kind not in kinds:
                recording.notes.append(f"ignored {key!r}, whose size or type does not fit")
            elif key == "columns":
                recording.channel_names = arrays[key].ravel().astype(str).tolist()
            elif key == "rate_hz":
                recording.rate_hz = float(arrays[key].item())
            else:
                recording.first_sample = arrays[key].item()
    return recording


def _samples_among(shapes: dict[str, tuple[int, ...]]) -> str:
    if not shapes:
        raise InputError("it holds no arrays")
    if "x" in shapes:
        return "x"
    candidates = [name for name, shape in shapes.items() if len(shape) > 1] or list(shapes)
    if len(candidates) > 1:
        raise InputError(f"choose one of the arrays {listed(candidates)} with --dataset")
    return candidates[0]


def _check(shape: tuple[int, ...], dtype: np.dtype, n_bytes: int) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {dtype}, not real numbers")
    if not shape or 0 in shape:
        raise InputError(f"it holds no samples: its shape is {shape}")
    if n_bytes < (needed := math.prod(shape) * dtype.itemsize):
        raise InputError(f"it is cut short: {n_bytes} of the {needed} bytes of shape {shape}")
