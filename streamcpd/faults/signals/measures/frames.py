"""All that the measures need of the samples, from one pass over them as they are stored."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcpd.runtime.array_types import Doubles3, Floats, HalfWords, Record, Samples
from streamcpd.runtime.jit import kernel
from streamcpd.samples.stored import Stored

# Of a long frame, so many samples are kept at the full rate, in pieces that are spread over it.
# That is enough for a probe's bands and correlations, and its pieces resolve 120 Hz at 30 kHz.
_EXCERPT, _PIECES = 1024, 4


class Frames(NamedTuple):
    """`means`, `lows` and `highs` (frames, blocks, d) are of blocks of `Rig.decimation` samples.

    `excerpt` (frames, pieces, n, d) has samples at the full rate, and `hashes` (frames, samples) a
    hash of each sample's bits, which is 0 if all channels are 0. Missing values are interpolated,
    and `is_missing` (frames, blocks, d) marks the blocks that had any.
    """

    means: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    excerpt: np.ndarray
    hashes: np.ndarray
    is_missing: np.ndarray

    @classmethod
    def of(cls, samples: Stored, size: int, decimation: int) -> "Frames":
        """`samples` is a whole number of frames of `size` samples."""
        frames = _summarised(samples, size, decimation)
        if not frames.is_missing.any():
            return frames
        values = samples.in_floats()
        for frame, channel in np.argwhere(frames.is_missing.any(axis=1)):
            _interpolate(values[frame * size : (frame + 1) * size, channel])
        return _summarised(Stored(values), size, decimation)._replace(is_missing=frames.is_missing)


def _interpolate(values: np.ndarray) -> None:
    known = np.flatnonzero(np.isfinite(values))
    values[:] = np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.nan


@lru_cache(maxsize=8)
def _odd_weights(n: int) -> np.ndarray:
    return np.random.default_rng(0).integers(1 << 32, size=n, dtype=np.uint32) | 1


@lru_cache(maxsize=8)
def _excerpt_rows(size: int) -> np.ndarray:
    """(pieces, n): the samples of a frame that its excerpt has."""
    if size <= _EXCERPT:
        return np.arange(size)[None]
    return np.arange(_PIECES)[:, None] * (size // _PIECES) + np.arange(_EXCERPT // _PIECES)


def _summarised(samples: Stored, size: int, decimation: int) -> Frames:
    n, width = samples.values.shape
    blocks, hashes = np.empty((3, n // decimation, width)), np.empty(n, np.uint32)
    row, total, low, high = np.empty((4, width), samples.float_type)
    bits = row.view(np.uint32)
    weights = _odd_weights(len(bits))
    _summarise(*samples.for_kernel(), weights, blocks, hashes, row, bits, total, low, high)
    means, lows, highs = blocks.reshape(3, n // size, -1, width)
    excerpt = means[:, None]
    if decimation > 1:
        rows = np.arange(0, n, size)[:, None, None] + _excerpt_rows(size)
        excerpt = Stored(samples.values[rows], samples.gains).calibrated().astype(float, order="C")
    return Frames(means, lows, highs, excerpt, hashes.reshape(-1, size), ~np.isfinite(means))


@kernel()
def _summarise(
    flat: Samples,
    pitch: int,
    gains: Floats,
    weights: HalfWords,
    blocks: Doubles3,
    hashes: HalfWords,
    row: Record,
    bits: HalfWords,
    total: Record,
    low: Record,
    high: Record,
) -> None:
    """Fills `blocks` with the means, lows and highs, and `hashes`. The rest is room for one sample,
    of which `bits` is `row` as whole numbers."""
    decimation = len(hashes) // blocks.shape[1]
    for block in range(blocks.shape[1]):
        first = flat[block * decimation * pitch :]
        for c in range(len(gains)):
            total[c], low[c], high[c] = 0, first[c] * gains[c], first[c] * gains[c]
        for i in range(block * decimation, (block + 1) * decimation):
            stored = flat[i * pitch :]
            for c in range(len(gains)):
                value = stored[c] * gains[c]
                row[c] = value + 0  # which turns -0 into 0
                total[c] += value
                low[c], high[c] = np.fmin(low[c], value), np.fmax(high[c], value)
            hashed = np.uint32(0)
            for c in range(len(bits)):
                # A float that is a whole number has its bits at the top, so they are folded down.
                hashed = np.uint32(hashed + (bits[c] ^ bits[c] >> np.uint32(16)) * weights[c])
            hashes[i] = hashed
        for c in range(len(gains)):
            blocks[0, block, c] = np.float64(total[c]) / decimation
            blocks[1, block, c], blocks[2, block, c] = low[c], high[c]
