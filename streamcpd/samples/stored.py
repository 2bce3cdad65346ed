"""Samples in the type in which a rig stored them. Counts are half as large as their values."""

import mmap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

_SHORTEST_RUN = 8  # columns, on average, for copying runs of them to beat picking each


@dataclass(frozen=True, eq=False)
class Stored:
    """`values` is (n, d), and may be a read-only view of a file.

    With float32 `gains` (d,) they are int16 counts, and each stands for its float32 product with
    the gain. `sync` (n, any) has a probe's sync words, with their `error_bits`.
    """

    values: np.ndarray
    gains: np.ndarray | None = None
    sync: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "Stored":
        return Stored(self.values[rows], self.gains, None if self.sync is None else self.sync[rows])

    def columns(self, keep: np.ndarray) -> "Stored":
        gains = None if self.gains is None else self.gains[keep]
        return Stored(columns_of(self.values, keep), gains, self.sync)

    def paged_in(self) -> "Stored":
        """Return the same samples, once the system has fetched those that are a view of a file."""
        rows_per_page = mmap.PAGESIZE // max(self.values.strides[0], 1)
        self.values[:: max(rows_per_page, 1), :1].copy()
        return self

    def calibrated(self, *, copy: bool = False) -> np.ndarray:
        if self.gains is None:
            return self.values.copy() if copy else self.values
        return np.multiply(self.values, self.gains, dtype=np.float32)

    @property
    def float_type(self) -> np.dtype:
        """The narrower one that holds the values."""
        return np.dtype(np.float32 if np.can_cast(self.values.dtype, np.float32) else np.float64)

    def in_floats(self) -> np.ndarray:
        """Return a calibrated copy, in C order."""
        return np.array(self.calibrated(), self.float_type, order="C")

    def for_kernel(self) -> tuple[np.ndarray, int, np.ndarray]:
        """`flat`, `pitch` and `gains`: row i is `flat[i * pitch :][: len(gains)] * gains`.

        So a kernel can use vector instructions on rows that lie apart, as beside a sync channel.
        `flat` is read-only, and of int16, float32 or float64.
        """
        x, (n, d) = self.values, self.values.shape
        if x.dtype != np.int16:
            x = x.astype(self.float_type, copy=False)
        if x.strides[1] != x.itemsize or x.strides[0] < d * x.itemsize or not x.flags.aligned:
            x = x.copy()
        pitch = x.strides[0] // x.itemsize
        flat = as_strided(x, ((n - 1) * pitch + d,), (x.itemsize,), writeable=False)
        return flat, pitch, np.ones(d, np.float32) if self.gains is None else self.gains


def joined(parts: Sequence[Stored]) -> Stored:
    """Return the parts one after another. Their gains may differ."""
    if len(parts) == 1:
        return parts[0]
    words = [part.sync for part in parts if part.sync is not None]
    is_alike = len(words) == len(parts) and len({each.shape[1] for each in words}) == 1
    sync, gains = np.vstack(words) if is_alike else None, parts[0].gains
    if gains is not None and all((gains == part.gains).all() for part in parts):
        return Stored(np.vstack([part.values for part in parts]), gains, sync)
    return Stored(np.vstack([part.calibrated() for part in parts]), None, sync)


def columns_of(values: np.ndarray, keep: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return `values[:, keep]`, which is a view if the columns follow each other."""
    columns = np.asarray(keep, int)
    breaks = np.flatnonzero(np.diff(columns) != 1) + 1
    if not len(columns) or len(breaks) * _SHORTEST_RUN > len(columns):
        return values.take(columns, axis=1)
    runs = [values[:, run[0] : run[-1] + 1] for run in np.split(columns, breaks)]
    return runs[0] if len(runs) == 1 else np.hstack(runs)


# The errors that a Neuropixels probe marks in the sync word of each sample.
#
# The bits are those of SpikeGLX's Metrics_Help.md. Bit 0 is the start trigger, and 6 the sync wave.

MISSED = 1 << 11  # the sample never came, and is filled with zeros
NAMES = {
    1 << 2: "COUNT",
    1 << 3: "SERDES",
    1 << 4: "LOCK",
    1 << 5: "POP",
    1 << 7: "SYNC",
    MISSED: "MISS",
}
_ALL = sum(NAMES)


def errors_in(words: np.ndarray) -> np.ndarray | None:
    """Return the error bits of each sample, from its sync words (n, any).

    None if there are none.
    """
    errors = np.bitwise_or.reduce(words.astype(np.uint16) & _ALL, axis=1)
    return errors if errors.any() else None


def names_of(bits: int) -> list[str]:
    """Return SpikeGLX's name for each error among these `bits`."""
    return [name for bit, name in NAMES.items() if bits & bit]
