"""Records in blocks of five, winsorised.

Whatever is computed of a block uses that block's records alone. So the newest block is treated
like any other, and no filter's edge can pass for a change.
"""

from typing import NamedTuple

import numpy as np

from streamcpd.runtime.array_types import (
    Doubles,
    Doubles2,
    Floats,
    Floats2,
    Floats3,
    Record,
    Records,
    read_only,
)
from streamcpd.runtime.jit import kernel, part
from streamcpd.scans import parameters

BLOCK = 5  # the fewest records whose median survives two glitches
STILL = 1e-3  # squared units; a block with less variance than this has stopped moving
FLOOR = STILL**2  # keeps a ratio of variances finite
MEDIAN_SQUARE = 0.455  # of a standard normal
_GAUSSIAN_STEP = 0.75  # the geometric mean of |x - y| for independent standard normals


class RobustScaler(NamedTuple):
    """Each channel's `origin`, and its `unit`, which is its standard deviation if it is white."""

    origin: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, records: np.ndarray) -> "RobustScaler":
        """Fit the origins and units to these `records` (n, d)."""
        return cls(np.median(records[-BLOCK:], axis=0).astype(float), _typical_steps(records))

    def blocks(self, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each block's mean (blocks, d), and its records' deviations (blocks, 5, d)."""
        count, width = len(records) // BLOCK, records.shape[1]
        mean, deviation = np.empty((count, width)), np.empty((count, BLOCK, width), np.float32)
        inverse = (1 / self.unit).astype(records.dtype)
        work = np.empty_like(inverse), np.empty((3, max(width, BLOCK)), np.float32)
        _winsorize(
            read_only(records), self.origin, inverse, parameters.GLITCH, mean, deviation, *work
        )
        return mean, deviation


def _typical_steps(records: np.ndarray) -> np.ndarray:
    """Steps of zero do not count, so the unit of sparse counts is about 1."""
    stride = max(len(records) // 64, 1)  # so many steps give a unit to within 14%
    unit = _geometric_step(records[1::stride], records[:-1:stride])
    still = np.flatnonzero(unit == 0)
    if still.size:
        rows = records[:, still]
        unit[still] = _geometric_step(rows[1:], rows[:-1])
    limits = np.finfo(records.dtype)
    return np.where(unit > 0, np.clip(unit / _GAUSSIAN_STEP, 8 * limits.tiny, limits.max / 8), 1.0)


def _geometric_step(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    steps = np.abs(later / 2 - earlier / 2)  # halves cannot overflow
    still = steps == 0
    moves = len(steps) - still.sum(axis=0)
    logs = np.log(steps + still).sum(axis=0).astype(float)
    return np.where(moves > 0, 2 * np.exp(np.minimum(logs / np.maximum(moves, 1), 700)), 0.0)


@part()
def _median(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@kernel(reorder_sums=True)
def _winsorize(
    records: Records,
    origin: Doubles,
    inverse: Record,
    glitch: float,
    mean: Doubles2,
    deviation: Floats3,
    median: Record,
    work: Floats2,
) -> None:
    """A value is a glitch if it is far from its block's median. A whole record is one if its mean
    square is beyond chi-square's one in a million, and far above that of the block's median record.
    """
    farthest = 10 / FLOOR  # units; beyond this, running sums would lose ordinary records' digits
    count, size, width = deviation.shape  # with BLOCK for size, unrolling triples the compilation
    bound, centre, energy = work[0], work[1], work[2]
    for block in range(count):
        first = BLOCK * block
        a, b, c = records[first], records[first + 1], records[first + 2]
        d, e = records[first + 3], records[first + 4]
        for s in range(width):
            median[s] = _median(a[s], b[s], c[s], d[s], e[s])
        for s in range(width):
            m = median[s]
            # A block that is noisy throughout holds no glitch, so its own scatter widens this.
            usual = _median(
                abs(a[s] - m), abs(b[s] - m), abs(c[s] - m), abs(d[s] - m), abs(e[s] - m)
            )
            scatter = min(np.float32(usual * inverse[s]), np.float32(farthest**0.5))
            bound[s], centre[s] = np.float32(glitch) + scatter + scatter, 0
        for i in range(size):
            row, winsorized, squares = records[first + i], deviation[block, i], np.float32(0)
            for s in range(width):
                value = np.float32((row[s] - median[s]) * inverse[s])
                value = max(min(value, bound[s]), -bound[s])
                winsorized[s] = value
                squares += value * value
            energy[i] = squares / width
        typical = _median(energy[0], energy[1], energy[2], energy[3], energy[4])
        for i in range(size):
            winsorized, kept = deviation[block, i], np.float32(1)
            if energy[i] > max(glitch**2 * (0.5 + 1 / width), glitch * typical):
                kept = np.float32(np.sqrt(typical / energy[i]))
            for s in range(width):
                winsorized[s] *= kept
                centre[s] += winsorized[s] * np.float32(1 / BLOCK)
        for i in range(size):
            winsorized = deviation[block, i]
            for s in range(width):
                winsorized[s] -= centre[s]
        means = mean[block]
        for s in range(width):
            level = (np.float64(median[s]) - origin[s]) * inverse[s]
            means[s] = max(min(level, farthest), -farthest) + centre[s]


def block_variances(deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's variance, and half its mean squared step.

    Both are (blocks, d), and equal on average for white noise. `deviation` is (blocks, 5, d).
    """
    plain, stepwise = np.empty((2, len(deviation), deviation.shape[2]), np.float32)
    _variances(deviation, plain, stepwise)
    return plain, stepwise


@kernel()
def _variances(deviation: Floats3, plain: Floats2, stepwise: Floats2) -> None:
    count, width = plain.shape
    for block in range(count):
        a, b, c = deviation[block, 0], deviation[block, 1], deviation[block, 2]
        d, e = deviation[block, 3], deviation[block, 4]
        out = plain[block]
        for s in range(width):
            squares = a[s] * a[s] + b[s] * b[s] + c[s] * c[s] + d[s] * d[s] + e[s] * e[s]
            out[s] = squares * np.float32(1 / 4)
        out = stepwise[block]
        for s in range(width):
            p, q, r, t = b[s] - a[s], c[s] - b[s], d[s] - c[s], e[s] - d[s]
            out[s] = (p * p + q * q + r * r + t * t) * np.float32(1 / 8)


def pair_variances(deviation: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return each block's variance of `left` times a channel less `right` times the next."""
    variance = np.zeros((len(deviation), len(left)), np.float32)
    _pair_variances(deviation, left, right, variance)
    return variance


@kernel()
def _pair_variances(deviation: Floats3, left: Floats, right: Floats, variance: Floats2) -> None:
    (count, size, _), pairs = deviation.shape, len(left)
    for block in range(count):
        out = variance[block]
        for i in range(size):
            this, following = deviation[block, i, :pairs], deviation[block, i, 1:]
            for s in range(pairs):
                difference = left[s] * this[s] - right[s] * following[s]
                out[s] += difference * difference * np.float32(1 / 4)
