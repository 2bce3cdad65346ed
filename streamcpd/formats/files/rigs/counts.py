"""Headerless files of interleaved int16 counts, as SpikeGLX and Open Ephys write them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.recording import Rows
from streamcpd.samples.stored import Stored, columns_of

MOST_CHANNELS = 1 << 16  # far over any rig's, and a bound on what a damaged header can ask for
_LEAST_CHANNELS = 4  # of noise, for all to be exactly zero only where a writer made them so
_LEAST_FILLER = 8  # samples
_LARGEST_GAIN = 1e33  # with which every count stays finite in float32


def int16_rows(path: Path, width: int, notes: list[str]) -> Rows:
    """Return a file's rows of `width` counts.

    The file's size gives the length, since side files lie after a crash.
    """
    if width < 1:
        raise InputError(f"it is said to have {width} channels")
    n_samples, spare = divmod(path.stat().st_size, 2 * width)
    if spare:
        notes.append(f"left out {spare} bytes at the end, which are not a whole sample")
    if not n_samples:
        raise InputError("it holds no samples")

    def read(start: int, stop: int) -> np.ndarray:
        """A view of a new map, since one that stayed open would come to hold the file."""
        return np.asarray(np.memmap(path, "<i2", "r", shape=(n_samples, width))[start:stop])

    return Rows(n_samples, read)


def refuse_other_width(path: Path, width: int, n_samples: int, source: str) -> None:
    """Raise InputError if `source` gives a length that fits another number of channels exactly."""
    size = path.stat().st_size
    fitting, spare = divmod(size, 2 * max(n_samples, 1))
    if spare or fitting == width or not width / 2 < fitting < 2 * width:
        return
    raise InputError(
        f"its header lists {width} channels, but {path.name} has {size:,} bytes, which for the "
        f"{n_samples:,} samples of {source} is {fitting} channels. Read as it stands, they would "
        "be scrambled; correct the header's channels"
    )


def calibrated(
    rows: Rows,
    keep: list[int],
    gains: np.ndarray | None,
    sync: Sequence[int] = (),
    *,
    keep_padding: bool,
) -> Rows:
    """Return the columns in `keep`, times their `gains`.

    Stretches of zeros, with which tools fill gaps, become NaN and so count as no samples.
    """
    columns, factors = np.array(keep, int), None if gains is None else gains.astype(np.float32)
    are_finite = factors is None or bool((np.abs(factors) < _LARGEST_GAIN).all())

    def stored(start: int, stop: int) -> Stored:
        first = max(start - _LEAST_FILLER, 0)  # a stretch may reach beyond these rows
        wider, own = rows.read(first, stop + _LEAST_FILLER), slice(start - first, stop - first)
        counts = columns_of(wider, columns)
        block = Stored(counts, factors, columns_of(wider, sync) if sync else None)[own]
        filler = None if keep_padding or len(keep) < _LEAST_CHANNELS else _filler_in(counts)
        if filler is None or not filler[own].any():
            return block if are_finite else Stored(block.calibrated(), None, block.sync)
        values = block.in_floats()
        values[filler[own]] = np.nan
        return Stored(values, None, block.sync)

    return Rows.of_stored(rows.count, stored, is_mapped=True)


def _filler_in(counts: np.ndarray) -> np.ndarray | None:
    """Which rows lie in a stretch of zeros, or None if a few of their values rule that out."""
    some = counts[::_LEAST_FILLER]
    if some[~some[:, :_LEAST_CHANNELS].any(axis=1)].any(axis=1).all():
        return None
    is_filler = np.asarray(~counts.any(axis=1))
    runs = np.flatnonzero(np.diff(is_filler, prepend=False, append=False)).reshape(-1, 2)
    lengths = runs[:, 1] - runs[:, 0]
    is_filler[is_filler.copy()] = np.repeat(lengths >= _LEAST_FILLER, lengths)
    return is_filler
