"""A recording on disk, whatever its format."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streamcpd.basics.errors import InputError

_BLOCK_VALUES = 1 << 20

OnProgress = Callable[[float], None]
BlockReader = Callable[[int], Iterator[np.ndarray]]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user says about a file. `open_recording` describes each field."""

    rate_hz: float | None = None
    dataset: str | None = None
    columns: list[str] | None = None
    every_column: bool = False
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    on_progress: OnProgress | None = None


@dataclass(kw_only=True, eq=False)
class Recording:
    """Samples by channels, read on demand. Show `notes` to the user: they say what was left out."""

    path: Path
    n_samples: int
    n_channels: int
    read_blocks: BlockReader = field(repr=False)
    rate_hz: float | None = None
    channel_names: list[str] | None = None
    first_sample: int = 0
    notes: list[str] = field(default_factory=list)
    # For files whose rows are not simply numbered and timed from the first one on:
    numbering: Callable[[int], int] | None = field(default=None, repr=False)
    rig_samples_per_row: float = 1  # more where the reader itself bins, as for spike times
    times: np.ndarray | None = field(default=None, repr=False)

    def blocks(
        self, n_rows: int | None = None, *, on_progress: OnProgress | None = None
    ) -> Iterator[np.ndarray]:
        """Yield the samples in order, as arrays (n_rows, n_channels) that may be read-only."""
        if n_rows is not None and n_rows < 1:
            raise ValueError(f"n_rows must be at least 1, got {n_rows}")
        done = 0
        with naming_the_file(self.path):
            for block in self.read_blocks(n_rows or max(1, _BLOCK_VALUES // self.n_channels)):
                yield block
                done += len(block)
                if on_progress is not None:
                    on_progress(done / self.n_samples)

    def sample_number(self, row: int) -> int:
        """A row's number, from `first_sample` on and across any jumps."""
        return self.first_sample + row if self.numbering is None else self.numbering(row)

    def seconds(self, row: int) -> float | None:
        """The time of a row from the start of the file, if the file tells."""
        if self.times is not None:
            return float(self.times[row] - self.times[0])
        return None if self.rate_hz is None else row / self.rate_hz


def array_blocks(
    array: np.ndarray, columns: list[int] | None = None, gains: np.ndarray | None = None
) -> BlockReader:
    """Read the rows of an array, often a memory map, with further axes flattened."""

    def read(n_rows: int) -> Iterator[np.ndarray]:
        for start in range(0, len(array), n_rows):
            block = np.asarray(array[start : start + n_rows])
            block = block.reshape(len(block), math.prod(array.shape[1:]))
            if columns is not None:
                block = block.take(columns, axis=1)
            yield block if gains is None else np.multiply(block, gains, dtype=np.float32)

    return read


def map_int16(path: Path, width: int, notes: list[str]) -> np.ndarray:
    """Map a headerless file. Its size gives the length, since side files lie after a crash."""
    if width < 1:
        raise InputError(f"it is said to have {width} channels")
    n_samples, spare = divmod(path.stat().st_size, 2 * width)
    if spare:
        notes.append(f"left out {spare} bytes at the end, which are not a whole sample")
    if not n_samples:
        raise InputError("it holds no samples")
    return np.memmap(path, "<i2", "r", shape=(n_samples, width))


def listed(names: list[str], most: int = 12) -> str:
    """Names in quotes, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


@contextmanager
def naming_the_file(path: Path) -> Iterator[None]:
    """Report whatever a missing or damaged file raises as an InputError that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        other = f" ({error.filename})" if error.filename not in (None, str(path)) else ""
        raise InputError(f"{path}: {error.strerror or error}{other}") from error
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error
