"""What a recording that is still being written offers, and the reading that its kinds share.

Files are opened for each read and never mapped, since a mapped file whose share goes away kills
the process. Each call raises OSError, or InputError if the content is wrong.
"""

import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.features.presets import WIDEBAND_HZ
from streamcpd.samples.stored import columns_of
from streamcpd.wire.protocol import Block

MOST_HEADER_BYTES = 16 << 20  # structure.oebin has 110 kB for a probe
_RATES_HZ = (0.001, 1e7)
_MOST_JUMPS = 64  # of the sample numbers, in one read
LARGEST_NUMBER = 1 << 53


class NoSamplesError(InputError):
    """The rig has not written any yet. It may take `due_seconds` over the first."""

    def __init__(self, message: str = "", due_seconds: float = 0.0) -> None:
        super().__init__(message)
        self.due_seconds = due_seconds


class Extent(NamedTuple):
    """The rows that can be read now. `oddities` are counts, since the last time of asking."""

    rows: int
    is_closed: bool = False
    oddities: Mapping[str, int] = {}


class Growing:
    """`source` and `kind` make its stream's name, and `label` is its run's.

    `layout` is a block without samples. `header` has the bytes that it was made from. A recording
    that `is_part` may be continued by another file. One that `is_of_many_files` may gain rows
    by waiting alone. Another recording of its stream takes over once it has not grown for
    `patience` seconds beyond a burst. The rig's buffers let `burst_rows` reach the disk at a time,
    and none until it has `first_rows`.
    """

    path: Path
    source: str
    kind: str
    label: str
    layout: Block
    header = b""
    is_part = is_of_many_files = False
    patience = 1.0  # a share's client may go by a size that is a second old
    burst_rows = first_rows = 0

    def seconds_of(self, rows: int) -> float:
        return rows / self.layout.rate_hz if self.layout.rate_hz else 0.0

    def extent(self, now: float) -> Extent:
        raise NotImplementedError

    def number(self, row: int) -> int:
        """Return the rig's own number for a row that is there."""
        raise NotImplementedError

    def read(self, start: int, stop: int) -> list[Block]:
        """Return a block for each stretch of rows whose numbers follow each other."""
        raise NotImplementedError

    def identity(self) -> str:
        """Return a text that changes when the file is overwritten. Others may have the same."""
        (first,) = self.read(0, 1)
        return f"{self.path.name}:{first.first_sample}:{zlib.crc32(first.samples.tobytes()):08x}"

    def numbered(self, samples: np.ndarray, numbers: np.ndarray) -> list[Block]:
        if not -LARGEST_NUMBER < numbers.min() <= numbers.max() < LARGEST_NUMBER:
            raise InputError("its sample numbers are damaged")
        jumps = np.flatnonzero(np.diff(numbers) != 1) + 1
        if len(jumps) > _MOST_JUMPS or (numbers[jumps] <= numbers[jumps - 1]).any():
            raise InputError(f"its sample numbers from {numbers[0]} on go back, or jump about")
        return [
            self.layout._replace(samples=part, first_sample=int(numbers[at]))
            for at, part in zip([0, *jumps], np.split(samples, jumps), strict=True)
        ]


def checked_rate(rate_hz: float) -> float:
    """Return a header's samples per second. Raises InputError if no rig has such a rate."""
    if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        raise InputError(f"it gives a sample rate of {rate_hz:g}")
    return rate_hz


def checked_gains(gains: np.ndarray) -> np.ndarray:
    """Return a header's gains as float32. Raises InputError if one is absurd."""
    if not (np.abs(gains) < 1e20).all():
        raise InputError("it gives a gain that is no number, or far too large")
    return gains.astype(np.float32)


def kind_by_rate(rate_hz: float) -> str:
    """Return the ending of the name of a stream of electrodes with this rate."""
    return "ap" if rate_hz >= WIDEBAND_HZ else "lf"


def size_of(path: Path) -> int:
    """Return a file's bytes. It is opened, since Windows lists an old size while it is written."""
    with path.open("rb", buffering=0) as file:
        return os.fstat(file.fileno()).st_size


def read_header(path: Path) -> bytes:
    """Return the bytes of a header file. Raises InputError if it is absent or huge."""
    try:
        with path.open("rb") as file:
            content = file.read(MOST_HEADER_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"there is no {path.name} for it") from None
    if len(content) > MOST_HEADER_BYTES:
        raise InputError(f"{path.name} is over {MOST_HEADER_BYTES >> 20} MiB")
    return content


def read_rows(path: Path, row: np.dtype, start: int, stop: int, offset: int = 0) -> np.ndarray:
    """Return the rows from `start` up to `stop`, of a file whose rows begin at byte `offset`."""
    with path.open("rb") as file:
        file.seek(offset + start * row.itemsize)
        content = file.read((stop - start) * row.itemsize)
    if len(content) < (stop - start) * row.itemsize:
        raise NoSamplesError("it has become shorter" if start else "it holds no samples")
    return np.frombuffer(content, row)


def channels_of(counts: np.ndarray, keep: list[int]) -> np.ndarray:
    """Return the columns in `keep`, in C order."""
    return np.ascontiguousarray(columns_of(counts, keep))
