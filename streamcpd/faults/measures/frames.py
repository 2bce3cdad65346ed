"""All that the measures need of a frame's samples, from one pass over them as they are stored."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcpd.runtime.array_types import Doubles2, Doubles3, Floats, HalfWords, Record, Samples
from streamcpd.runtime.jit import kernel
from streamcpd.samples.stored import Stored

_EXCERPT = 1024  # samples at the full rate; enough for a probe's bands and correlations


class Frame(NamedTuple):
    """The mean, least and greatest of each block of `Rig.decimation` samples, as (blocks, d).

    `excerpt` has the first samples at the full rate, and `hashes` (n,) one of each sample's bits.
    Missing values are interpolated, and `is_missing` marks the blocks that had any.
    """

    means: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    excerpt: np.ndarray
    hashes: np.ndarray
    is_missing: np.ndarray

    @classmethod
    def of(cls, samples: Stored, decimation: int) -> "Frame":
        summary = _blocks_of(samples, decimation)
        if (is_missing := ~np.isfinite(summary[0])).any():
            samples = Stored(samples.in_floats())
            for channel in np.flatnonzero(is_missing.any(axis=0)):
                _interpolate(samples.values[:, channel])
            summary = _blocks_of(samples, decimation)
        means, lows, highs, excerpt, hashes = summary
        return cls(means, lows, highs, means if decimation == 1 else excerpt, hashes, is_missing)


def _interpolate(values: np.ndarray) -> None:
    known = np.flatnonzero(np.isfinite(values))
    values[:] = np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.nan


@lru_cache(maxsize=8)
def _odd_weights(n: int) -> np.ndarray:
    return np.random.default_rng(0).integers(1 << 32, size=n, dtype=np.uint32) | 1


def _blocks_of(samples: Stored, decimation: int) -> tuple[np.ndarray, ...]:
    n, width = samples.values.shape
    blocks, hashes = np.empty((3, n // decimation, width)), np.empty(n, np.uint32)
    excerpt = np.empty((min(n, _EXCERPT) * (decimation > 1), width))
    row, total, low, high = np.empty((4, width), samples.float_type)
    bits = row.view(np.uint32)
    weights = _odd_weights(len(bits))
    _summarise(*samples.for_kernel(), weights, blocks, excerpt, hashes, row, bits, total, low, high)
    return *blocks, excerpt, hashes


@kernel()
def _summarise(
    flat: Samples,
    pitch: int,
    gains: Floats,
    weights: HalfWords,
    blocks: Doubles3,
    excerpt: Doubles2,
    hashes: HalfWords,
    row: Record,
    bits: HalfWords,
    total: Record,
    low: Record,
    high: Record,
) -> None:
    """Fills `blocks` with the means, lows and highs, `excerpt` and `hashes`. The rest is room for
    one sample, of which `bits` is `row` as whole numbers."""
    decimation = len(hashes) // blocks.shape[1]
    for block in range(blocks.shape[1]):
        first = flat[block * decimation * pitch :]
        for c in range(len(gains)):
            total[c], low[c], high[c] = 0, first[c] * gains[c], first[c] * gains[c]
        for i in range(block * decimation, (block + 1) * decimation):
            stored = flat[i * pitch :]
            for c in range(len(gains)):
                row[c] = value = stored[c] * gains[c]
                total[c] += value
                low[c], high[c] = np.fmin(low[c], value), np.fmax(high[c], value)
            for c in range(len(gains) * (i < len(excerpt))):
                excerpt[i, c] = row[c]
            hashed = np.uint32(0)
            for c in range(len(bits)):
                # A float that is a whole number has its bits at the top, so they are folded down.
                hashed = np.uint32(hashed + (bits[c] ^ bits[c] >> np.uint32(16)) * weights[c])
            hashes[i] = hashed
        for c in range(len(gains)):
            blocks[0, block, c] = np.float64(total[c]) / decimation
            blocks[1, block, c], blocks[2, block, c] = low[c], high[c]
