"""Measures of the samples as they stand: level, range, steps, and values that stay put."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcpd.runtime.array_types import (
    Doubles2,
    Doubles3,
    Flags2,
    Floats,
    HalfWords,
    Ints,
    Ints3,
    Record,
    Samples,
)
from streamcpd.runtime.jit import kernel, part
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
    blocks = np.empty((3 if decimation > 1 else 1, n // decimation, width))
    hashes = np.empty(n, np.uint32)
    row, total, low, high = np.empty((4, width), samples.float_type)
    bits = row.view(np.uint32)
    weights = _odd_weights(len(bits))
    stored = samples.for_kernel()
    _summarise(*stored, weights, blocks, hashes, row, bits, total, low, high)
    by_frame = blocks.reshape(len(blocks), n // size, -1, width)
    means = lows = highs = by_frame[0]
    excerpt = means[:, None]
    if decimation > 1:
        lows, highs = by_frame[1:]
        rows = np.arange(0, n, size)[:, None, None] + _excerpt_rows(size)
        excerpt = np.empty((*rows.shape, width))
        _copy_rows(*stored, rows.ravel(), excerpt.reshape(-1, width))
    return Frames(means, lows, highs, excerpt, hashes.reshape(-1, size), ~np.isfinite(means))


@kernel()
def _copy_rows(flat: Samples, pitch: int, gains: Floats, rows: Ints, result: Doubles2) -> None:
    for i in range(len(rows)):
        stored = flat[rows[i] * pitch :]
        for c in range(len(gains)):
            result[i, c] = stored[c] * gains[c]


@part()
def _hash_of(bits: HalfWords, weights: HalfWords) -> np.uint32:
    hashed = np.uint32(0)
    for c in range(len(bits)):
        # A float that is a whole number has its bits at the top, so they are folded down.
        hashed = np.uint32(hashed + (bits[c] ^ bits[c] >> np.uint32(16)) * weights[c])
    return hashed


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
    """Fills `blocks` with the means and any lows and highs, and `hashes`. The rest is room for one
    sample, of which `bits` is `row` as whole numbers."""
    decimation = len(hashes) // blocks.shape[1]
    for block in range(blocks.shape[1]):
        first = flat[block * decimation * pitch :]
        if decimation == 1:
            for c in range(len(gains)):
                row[c] = first[c] * gains[c] + 0
                blocks[0, block, c] = row[c]
            hashes[block] = _hash_of(bits, weights)
            continue
        for c in range(len(gains)):
            total[c], low[c], high[c] = 0, first[c] * gains[c], first[c] * gains[c]
        for i in range(block * decimation, (block + 1) * decimation):
            stored = flat[i * pitch :]
            for c in range(len(gains)):
                value = stored[c] * gains[c]
                row[c] = value + 0  # which turns -0 into 0
                total[c] += value
                low[c], high[c] = np.fmin(low[c], value), np.fmax(high[c], value)
            hashes[i] = _hash_of(bits, weights)
        for c in range(len(gains)):
            blocks[0, block, c] = np.float64(total[c]) / decimation
            blocks[1, block, c], blocks[2, block, c] = low[c], high[c]


class Waveform(NamedTuple):
    """What a frame shows by itself. Each is (frames, channels).

    mean, sd, low, high: of its samples.
    peak: the greatest range within a block, which on a probe is its largest spike.
    step: the mean size of the steps from block to block.
    missing: the share of blocks that are missing.

    The rest are of the excerpt, and of the steps s from each of its samples to the next.

    rms_step: sqrt(mean(s^2)).
    kurtosis: mean(s^4) / mean(s^2)^2, which is 3 for Gaussian noise.
    repeated: the share of steps that are 0, or equal the one before, as in a counter.
    quantum: the smallest step that is not 0.
    at_low, at_high: the share of samples that equal `low`, and `high`.
    """

    mean: np.ndarray
    sd: np.ndarray
    low: np.ndarray
    high: np.ndarray
    peak: np.ndarray
    step: np.ndarray
    missing: np.ndarray
    rms_step: np.ndarray
    kurtosis: np.ndarray
    repeated: np.ndarray
    quantum: np.ndarray
    at_low: np.ndarray
    at_high: np.ndarray

    @classmethod
    def of(cls, frames: Frames) -> "Waveform":
        n_frames, n_blocks, width = frames.means.shape
        of_blocks = np.zeros((n_frames, 6, width))
        _sum_blocks(frames.means, frames.lows, frames.highs, of_blocks)
        total, squares, low, high, peak, steps = of_blocks.transpose(1, 0, 2)

        n_pieces, n = frames.excerpt.shape[1:3]
        of_steps = np.zeros((n_frames * n_pieces, 6, width))
        limits = np.repeat(of_blocks[:, 2:4], n_pieces, axis=0)
        _sum_steps(frames.excerpt.reshape(-1, n, width), limits, of_steps)
        of_steps = of_steps.reshape(n_frames, n_pieces, 6, width).transpose(2, 0, 1, 3)
        second, fourth, repeated, at_low, at_high = of_steps[:5].sum(axis=2)
        n_steps = n_pieces * (n - 1)
        return cls(
            mean=frames.means[:, 0] + total / n_blocks,
            sd=np.sqrt(np.maximum(squares / n_blocks - (total / n_blocks) ** 2, 0)),
            low=low,
            high=high,
            peak=peak,
            step=steps / (n_blocks - 1),
            missing=frames.is_missing.mean(axis=1)
            if frames.is_missing.any()
            else np.zeros(low.shape),
            rms_step=np.sqrt(second / n_steps) * (high - low),
            kurtosis=n_steps * fourth / second**2,
            repeated=repeated / n_steps,
            quantum=of_steps[5].min(axis=1),
            at_low=at_low / n_steps,
            at_high=at_high / n_steps,
        )


@kernel()
def _sum_blocks(means: Doubles3, lows: Doubles3, highs: Doubles3, results: Doubles3) -> None:
    """The first block is taken off the sums, so that a flat channel has exactly no spread."""
    for frame in range(len(means)):
        x, sums = means[frame], results[frame]
        width = x.shape[1]
        for c in range(width):
            sums[2, c], sums[3, c] = lows[frame, 0, c], highs[frame, 0, c]
        for i in range(len(x)):
            low, high, before = lows[frame, i], highs[frame, i], x[max(i - 1, 0)]
            for c in range(width):
                sums[0, c] += x[i, c] - x[0, c]
                sums[1, c] += (x[i, c] - x[0, c]) ** 2
                sums[5, c] += abs(x[i, c] - before[c])
            for c in range(width):
                sums[2, c] = np.fmin(sums[2, c], low[c])
                sums[3, c] = np.fmax(sums[3, c], high[c])
                sums[4, c] = np.fmax(sums[4, c], high[c] - low[c])


@kernel()
def _sum_steps(pieces: Doubles3, limits: Doubles3, results: Doubles3) -> None:
    """Steps are taken as shares of the frame's range, so that their powers cannot overflow."""
    for piece in range(len(pieces)):
        x, sums, low, high = pieces[piece], results[piece], limits[piece, 0], limits[piece, 1]
        width = x.shape[1]
        for c in range(width):
            sums[5, c] = np.inf
        for i in range(1, len(x)):
            row, last, earlier = x[i], x[i - 1], x[max(i - 2, 0)]
            for c in range(width):
                square = ((row[c] - last[c]) / (high[c] - low[c])) ** 2
                sums[0, c] += square
                sums[1, c] += square * square
            for c in range(width):
                step = row[c] - last[c]
                sums[2, c] += (step == 0) | (step == last[c] - earlier[c])
                sums[5, c] = np.fmin(sums[5, c], abs(step) if step != 0 else np.inf)
            for c in range(width):
                sums[3, c] += row[c] == low[c]
                sums[4, c] += row[c] == high[c]


class Runs(NamedTuple):
    """Runs of equal values, which may have begun in earlier frames. Each is (frames, channels).

    longest, longest_end: the length of the longest that reaches the frame, and its last row there.
    ended: the length of the longest that ended in the frame.
    first, stop: the rows from the start of the first long run that ended, to the end of the last.
    """

    longest: np.ndarray
    longest_end: np.ndarray
    ended: np.ndarray
    first: np.ndarray
    stop: np.ndarray

    @classmethod
    def of(cls, repeats: np.ndarray, carried: np.ndarray, long: int) -> "Runs":
        """`repeats` (frames, rows, channels) says whether a value equals the one before.

        `carried` has the length of each channel's present run, and is brought up to date.
        """
        results = np.zeros((len(repeats), len(cls._fields), len(carried)), np.int64)
        _follow_runs(repeats.reshape(-1, len(carried)), carried, long, results)
        return cls(*results.transpose(1, 0, 2))


@kernel()
def _follow_runs(repeats: Flags2, run: Ints, long: int, results: Ints3) -> None:
    n_rows = len(repeats) // len(results)
    for frame in range(len(results)):
        found = results[frame]
        for i in range(n_rows):
            is_repeat, is_eventful = repeats[frame * n_rows + i], i < 2
            for c in range(len(run)):
                is_eventful |= is_repeat[c] | (run[c] > 1)
            if not is_eventful:  # as in most rows of a signal that moves
                continue
            for c in range(len(run)):
                if is_repeat[c]:
                    run[c] += 1
                else:
                    if run[c] >= long:
                        if found[2, c] < long:
                            found[3, c] = i - run[c]
                        found[4, c] = i
                    found[2, c] = max(found[2, c], run[c])
                    run[c] = 1
                if run[c] > found[0, c]:
                    found[0, c], found[1, c] = run[c], i
