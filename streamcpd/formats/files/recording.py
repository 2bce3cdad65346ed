"""A recording on disk, whatever its format."""

import itertools
import math
import os
import re
import tempfile
import zipfile
import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.clock import Clock
from streamcpd.runtime.threads import read_ahead
from streamcpd.samples.listing import Listing
from streamcpd.samples.montage import Montage
from streamcpd.samples.stored import Stored, joined

_BLOCK_VALUES = 1 << 20
_MAPPED_VALUES = 1 << 25  # these are not copied, and each mapping of a file takes time

T = TypeVar("T")
Block = TypeVar("Block", np.ndarray, Stored)
OnProgress = Callable[[float], None]


class OtherFormatError(InputError):
    """A reader does not know this kind of file, so another may."""


@dataclass(frozen=True)
class Rows:
    """`read(start, stop)` gives those of the `count` rows, as an array (rows, channels).

    `mapped` gives the same without a copy, for a format whose counts can be used where they lie.
    """

    count: int
    read: Callable[[int, int], np.ndarray]
    mapped: Callable[[int, int], Stored] | None = None

    @classmethod
    def of_stored(
        cls, count: int, stored: Callable[[int, int], Stored], *, is_mapped: bool
    ) -> "Rows":
        return cls(count, lambda a, b: stored(a, b).calibrated(), stored if is_mapped else None)

    def stored(self, start: int, stop: int) -> Stored:
        return self.mapped(start, stop) if self.mapped else Stored(self.read(start, stop))

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Rows":
        return Rows(self.count, lambda start, stop: change(self.read(start, stop)))

    def between(self, first: int, last: int) -> "Rows":
        def stored(start: int, stop: int) -> Stored:
            return self.stored(first + start, first + stop)

        return Rows.of_stored(last - first, stored, is_mapped=bool(self.mapped))

    def columns(self, keep: np.ndarray) -> "Rows":
        def stored(start: int, stop: int) -> Stored:
            return self.stored(start, stop).columns(keep)

        return Rows.of_stored(self.count, stored, is_mapped=bool(self.mapped))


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
    transpose: bool = False
    keep_padding: bool = False
    start: int | str | None = None
    stop: int | str | None = None
    positions: str | os.PathLike[str] | None = None
    on_progress: OnProgress | None = None


@dataclass(kw_only=True, eq=False)
class Recording:
    """Samples by channels, which are read on demand.

    Attributes
    ----------
    rate_hz
        Samples per second, or None if the file does not tell.
    montage
        The channels' names, types, units and positions.
    notes
        What was left out, guessed or mended. Show these to the user.
    dataset
        The array, stream or sheet that was read, in a file that can hold several.
    preset
        The preset that suits this kind of file, if that is known.
    listing
        All the channels that the file lists, with their marks, even those that are left out.
    mains_hz
        The frequency of the mains where it was recorded, if that is known.
    options
        Those that it was opened with.
    """

    path: Path
    n_channels: int
    rows: Rows = field(repr=False)
    rate_hz: float | None = None
    montage: Montage = field(default=Montage(), repr=False)
    notes: list[str] = field(default_factory=list)
    dataset: str | None = None
    preset: str | None = None
    listing: Listing | None = field(default=None, repr=False)
    mains_hz: float | None = None
    options: ReadOptions | None = field(default=None, repr=False)
    first_sample: int = 0
    # For files whose rows are not simply numbered and timed from the first one on:
    numbering: Callable[[int], int] | None = field(default=None, repr=False)
    rig_samples_per_row: float = 1  # more where the reader itself bins, as for spike times
    times: np.ndarray | None = field(default=None, repr=False)
    first_row: int = 0  # of the file; more than 0 if its start is left out
    clock: Clock = field(default_factory=Clock, repr=False)

    @property
    def n_samples(self) -> int:
        return self.rows.count

    @property
    def channel_names(self) -> list[str] | None:
        return None if self.montage.names is None else list(self.montage.names)

    def describe(self, **known: Any) -> None:
        """Set these fields of the montage."""
        self.montage = self.montage._replace(**known)

    def blocks(
        self, n_rows: int | None = None, *, on_progress: OnProgress | None = None
    ) -> Iterator[np.ndarray]:
        """Yield the samples in order, as arrays (n_rows, n_channels) that may be read-only.

        The last block may be shorter. `on_progress` is given the fraction that has been read.
        """
        if n_rows is not None and n_rows < 1:
            raise ValueError(f"n_rows must be at least 1, got {n_rows}")
        n_rows = n_rows or max(1, _BLOCK_VALUES // self.n_channels)
        blocks = itertools.starmap(self.rows.read, self._spans(n_rows))
        yield from self._with_progress(blocks, on_progress)

    def stored_blocks(self, bin_rows: int, on_progress: OnProgress | None) -> Iterator[Stored]:
        """Yield the samples in the file's own type, in whole bins of `bin_rows`, without copies."""
        n_values = _MAPPED_VALUES if self.rows.mapped else _BLOCK_VALUES
        n_rows = max(1, n_values // (self.n_channels * bin_rows)) * bin_rows
        blocks: Iterator[Stored] = itertools.starmap(self.rows.stored, self._spans(n_rows))
        if self.rows.mapped:  # mapping the pages takes as long as a pass over them
            blocks = read_ahead(map(Stored.paged_in, blocks))
        return self._with_progress(blocks, on_progress)

    def _spans(self, n_rows: int) -> Iterator[tuple[int, int]]:
        return itertools.pairwise(
            itertools.chain(range(0, self.n_samples, n_rows), [self.n_samples])
        )

    def _with_progress(
        self, blocks: Iterator[Block], on_progress: OnProgress | None
    ) -> Iterator[Block]:
        n_read = 0
        with naming_the_file(self.path):
            for block in blocks:
                yield block
                n_read += len(block)
                if on_progress is not None:
                    on_progress(n_read / self.n_samples)

    def sample_number(self, row: int) -> int:
        """Return a row's number, which counts from `first_sample` and across any jumps."""
        return self.first_sample + row if self.numbering is None else self.numbering(row)

    def rig_sample(self, row: int) -> int:
        """Return the same number in the rig's samples, of which a row may hold several."""
        return round(self.sample_number(row) * self.rig_samples_per_row)

    def seconds(self, row: int) -> float | None:
        """Return a row's time from the start of the file, with any pauses, if the file tells."""
        row += self.first_row
        if self.times is not None:
            return float(self.times[row] - self.times[0]) + self.clock.start
        if self.rate_hz is None:
            return None
        return self.clock.start + row / self.rate_hz + self.clock.gaps.seconds_before(row)


def array_rows(open_array: Callable[[], Any], *, transpose: bool = False) -> Rows:
    """Return the rows of an array that can be sliced, with further axes flattened.

    It is opened for each read, since a memory map that stayed open would come to hold the file.
    """

    def read(start: int, stop: int) -> np.ndarray:
        array = open_array()
        block = np.array(array[..., start:stop]).T if transpose else np.array(array[start:stop])
        return block.reshape(len(block), math.prod(block.shape[1:]))

    return Rows(open_array().shape[-1 if transpose else 0], read)


def stacked(parts: Sequence[Rows]) -> Rows:
    """Return the rows of the `parts`, one after another."""
    edges = [0, *itertools.accumulate(part.count for part in parts)]

    def stored(start: int, stop: int) -> Stored:
        blocks, at = [], bisect_right(edges, start) - 1
        while at < len(parts) and edges[at] < stop:
            low, high = max(start, edges[at]), min(stop, edges[at + 1])
            if low < high:
                blocks.append(parts[at].stored(low - edges[at], high - edges[at]))
            at += 1
        return joined(blocks)

    return Rows.of_stored(edges[-1], stored, is_mapped=any(part.mapped for part in parts))


def from_rows(path: Path, rows: Rows, **fields: Any) -> Recording:
    """Return a recording of these `rows`, with any further `fields` of `Recording`."""
    width = rows.read(0, 1).shape[1] if rows.count else 0
    return Recording(path=path, n_channels=width, rows=rows, **fields)


def choose(
    candidates: Mapping[str, T],
    wanted: str | None,
    kind: str,
    aliases: Mapping[str, str] = {},
    details: Mapping[str, str] = {},
) -> tuple[str, T]:
    """Return the only one, or the one that --dataset names: in full, by an alias or by its last
    part.
    """
    if not candidates:
        raise InputError(f"it holds no {kind}")
    found = [name for name in candidates if wanted is None or wanted.strip("/") == name] or [
        name for name in candidates if wanted in (aliases.get(name), re.split("[/.]", name)[-1])
    ]
    if len(found) == 1:
        return found[0], candidates[found[0]]
    lack = f"it has no {wanted!r}; " if not found else ""
    names = listed(found or list(candidates), most=40, details=details)
    raise InputError(f"{lack}choose one of the {kind} {names} with --dataset")


def listed(names: list[str], most: int = 12, details: Mapping[str, str] = {}) -> str:
    """Return up to `most` names in quotes, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    shown = (repr(n) + (f" ({details[n]})" if n in details else "") for n in names[:most])
    return ", ".join(shown) + more


@contextmanager
def noting(path: object, notes: list[str]) -> Iterator[None]:
    """Attach the `notes` so far to any error, since they often tell its cause."""
    try:
        yield
    except Exception as error:
        if not hasattr(error, "__notes__"):
            for note in notes:
                if note not in str(error):
                    error.add_note(f"{path}: note: {note}")
        raise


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
    except (
        ValueError,
        EOFError,
        OverflowError,
        RecursionError,
        NotImplementedError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error


class Spool:
    """Rows in a temporary file, for formats that can only be read from their start."""

    def __init__(self, width: int, dtype: np.dtype | type = np.float64) -> None:
        self._width, self._dtype, self.count = width, dtype, 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as its recording)

    def append(self, rows: np.ndarray) -> None:
        self._file.write(np.ascontiguousarray(rows, self._dtype).data)
        self.count += len(rows)

    def rows(self, *, transpose: bool = False) -> Rows:
        self._file.flush()
        shape = self.count, self._width
        if not self.count:
            return array_rows(lambda: np.empty(shape))
        return array_rows(
            lambda: np.memmap(self._file, self._dtype, "r", shape=shape), transpose=transpose
        )

    def __del__(self) -> None:
        self._file.close()


# What was read of a file, for people and for programs.

_SHOWN = 3


def facts_of(recording: Recording) -> dict[str, Any]:
    """Return what was read, for JSON. `seconds` leaves out pauses and losses."""
    rate_hz = recording.rate_hz
    return {
        "dataset": recording.dataset,
        "n_channels": recording.n_channels,
        "types": dict(Counter(kind or "other" for kind in recording.montage.types or ())),
        "n_samples": recording.n_samples,
        "rate_hz": rate_hz,
        "seconds": rate_hz and round(recording.n_samples / rate_hz, 9),
    }


def summary_of(recording: Recording) -> str:
    """Return a note on what was read: the channels, the samples and their rate."""
    facts, width = facts_of(recording), recording.n_channels
    what = "1 channel" if width == 1 else f"{width:,} channels"
    if recording.montage.shape:
        what = f"images of {' x '.join(map(str, recording.montage.shape))}"
    elif facts["types"]:
        what += f" ({', '.join(f'{n:,} {kind}' for kind, n in facts['types'].items())})"
    time = "an unknown rate"
    if recording.rate_hz:
        time = f"{recording.rate_hz:.7g} Hz, {facts['seconds']:,.7g} s"
    source = "" if recording.dataset is None else f"{recording.dataset!r}: "
    return f"read {source}{what}, {recording.n_samples:,} samples at {time}"


def notes_on_time(recording: Recording) -> list[str]:
    """Return notes on where a recording's seconds start, and on its losses and pauses."""
    gaps, notes = recording.clock.gaps.within(recording.first_row, recording.n_samples), []
    if start := recording.clock.start:
        notes.append(f"seconds are on the file's own clock, on which it starts at {start:.10g} s")
    if len(rows := gaps.rows[gaps.is_loss]):
        count = round(gaps.seconds[gaps.is_loss].sum() * (recording.rate_hz or 0))
        notes.append(
            f"samples lost: {count:,}, before {_places(recording, rows)}; seconds count them"
        )
    if len(rows := gaps.rows[~gaps.is_loss]):
        lengths = gaps.seconds[~gaps.is_loss]
        told = []
        if lengths.any():
            told.append(f"seconds count the pauses, {lengths.sum():,.6g} s in all")
        if not lengths.all():
            told.append("seconds skip the pauses of unknown length")
        notes.append(
            f"its {len(rows) + 1:,} segments are joined, with seams at {_places(recording, rows)}; "
            + "; ".join(told)
        )
    return notes


def _places(recording: Recording, rows: np.ndarray) -> str:
    def place(row: int) -> str:
        seconds = recording.seconds(row)
        time = "" if seconds is None else f" ({seconds:.7g} s)"
        return f"sample {recording.sample_number(row)}{time}"

    more = f" and {len(rows) - _SHOWN:,} more" if len(rows) > _SHOWN else ""
    return ", ".join(map(place, rows[:_SHOWN].tolist())) + more
