"""The difference between two sides' means, as a normal score (Page 1954).

With sides of a <= b blocks, mean null variance v and Allan ratio N, the difference D has variance
v F, where F is the larger of N(a) / a + N(b) / b, which is exact for a random walk, and
((a + b) / b)^2 sum N(m) (1/m - 1/min(2m, a + b)) over m = a, 2a, 4a, ..., which is right for short
memory. If log F has variance u, the squared score is the least of D^2 / (v F) e^-x + x^2 / u.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcpd.runtime.array_types import Doubles2
from streamcpd.runtime.jit import kernel, part
from streamcpd.scans import parameters
from streamcpd.scans.blocks import FLOOR
from streamcpd.scans.candidates import Split
from streamcpd.scans.long_run_variance import AllanRatios, allan_ratios
from streamcpd.scans.series import BlockSeries


class Contrast(NamedTuple):
    """(columns,): the normal score, D, its variance, and how slow or heavy the noise is, from 0
    to 1. `common_variance` is the part of u that all columns share."""

    score: np.ndarray
    difference: np.ndarray
    variance: np.ndarray
    slow: np.ndarray
    common_variance: float

    def with_variance(self, other: np.ndarray) -> "Contrast":
        """Return the scores by an `other` estimate of the variance, where it is much larger."""
        variance = np.where(other > parameters.SLACK * self.variance, other, self.variance)
        return self._replace(
            score=self.score * np.sqrt(self.variance / variance), variance=variance
        )


class _Weights(NamedTuple):
    short_side: float
    heavy_tails: float
    uncertainty: float
    slack: float
    clear: float
    lasting: float


def contrast(series: BlockSeries, cuts: Sequence[int], split: Split, *, keen: bool) -> Contrast:
    """Score each column of the `series` at a `split`, with the noise between the `cuts`.

    Places are in blocks. With `keen`, heavy tails are not allowed for.
    """
    start, at, stop = split
    noise = allan_ratios(series, cuts, int(math.log2(stop - start)) + 2, at)
    tuned = parameters.UNCERTAINTY, parameters.SLACK, parameters.STANDARD_ERRORS, parameters.LASTING
    weights = _Weights(series.statistic.short_weight, *map(float, (not keen, *tuned)))
    sums, variances = series.sums[list(split)], series.null_variances[[*split, cuts[0], cuts[-1]]]
    found = np.empty((4, series.width))
    sides = int(at - start), int(stop - at), int(cuts[-1] - cuts[0])
    common = _contrast(sums, variances, noise, *sides, weights, found)
    return Contrast(found[0], found[1], found[2], found[3], common)


@kernel()
def _contrast(
    sums: Doubles2,
    variances: Doubles2,
    noise: AllanRatios,
    before: int,
    after: int,
    context: int,
    weights: _Weights,
    found: Doubles2,
) -> float:
    short, long, width = min(before, after), max(before, after), sums.shape[1]
    near, far, log_ratio = math.log2(short), math.log2(long), noise.log_ratio
    score, difference, variance, slow = found[0], found[1], found[2], found[3]
    fading, common = min(weights.lasting / short, 1.0), 0.0
    for s in range(width):
        factor, unsure, shared = _variance_factor(noise, s, short, long)
        early = (variances[1, s] - variances[0, s]) / before
        late = (variances[2, s] - variances[1, s]) / after
        on_short, on_long = (early, late) if before < after else (late, early)
        # The slow part of the noise is taken to be as large as on the noisier side.
        slowness = math.exp(fading * _at(log_ratio, near, s))
        lean = 1 - (1 - weights.short_side) / (slowness if on_short > on_long else 1.0)
        lean = min(max(lean, short / (short + long)), long / (short + long))
        scale = lean * on_short + (1 - lean) * on_long + FLOOR
        # Few blocks may be quiet by chance. The log of one's variance has a variance of 1/2.
        chance = weights.clear * math.sqrt((lean**2 / short + (1 - lean) ** 2 / long) / 2)
        usual = (variances[4, s] - variances[3, s]) / context
        scale = min(max(usual, scale), scale * math.exp(chance))
        difference[s] = (sums[2, s] - sums[1, s]) / after - (sums[1, s] - sums[0, s]) / before
        variance[s] = scale * factor

        # A short side that is far noisier than the long one knows its variance from few blocks.
        own = max(1 - weights.slack * on_long / scale, 0.0) ** 2 / (2 * short)
        excess = noise.kurtosis[int(near), s] * fading**2
        heavy = own * math.exp(_at(log_ratio, near, s) / 2) + excess / (3 + 2 * excess)
        heavy *= weights.heavy_tails
        rising = min((log_ratio[int(near) + 1, s] - log_ratio[int(near), s]) / math.log(2), 1.0)
        dependence = math.expm1(_at(log_ratio, min(far, 4.0), s))
        slow[s] = max(fading, rising / 2) * min(dependence + 10 * heavy, 1.0)
        unsure = weights.uncertainty * unsure + 0.5 / context
        square = _discounted(difference[s] ** 2 / variance[s], unsure + heavy)
        score[s] = math.copysign(math.sqrt(square), difference[s])
        common += shared / width
    return common


@part()
def _at(curve: np.ndarray, octave: float, s: int) -> float:
    low = min(int(octave), len(curve) - 2)
    return curve[low, s] + (octave - low) * (curve[low + 1, s] - curve[low, s])


@part()
def _variance_factor(noise: AllanRatios, s: int, short: int, long: int) -> tuple[float, ...]:
    """F, the variance of its log, and the part of that which the columns share."""
    log_ratio, variance, _, common = noise
    near, far, total = math.log2(short), math.log2(long), short + long
    a, b = math.exp(_at(log_ratio, near, s)) / short, math.exp(_at(log_ratio, far, s)) / long
    summed, summed_variance, summed_common, length, octave = 0.0, 0.0, 0.0, short, near
    while length < total:
        term = math.exp(_at(log_ratio, octave, s)) * (total / long) ** 2
        term *= 1 / length - 1 / min(2 * length, total)
        summed += term
        summed_variance += term * _at(variance, octave, s)
        summed_common += term * common[int(octave)]
        length, octave = 2 * length, octave + 1
    if summed > a + b:
        return summed, summed_variance / summed, summed_common / summed
    unsure = a * _at(variance, near, s) + b * _at(variance, far, s)
    return a + b, unsure / (a + b), (a * common[int(near)] + b * common[int(far)]) / (a + b)


@part()
def _discounted(square: float, variance: float) -> float:
    error = 0.7 * math.log1p(square * variance / 2)
    for _ in range(4):  # Newton's method
        left = square * math.exp(-error)
        error += (left - 2 * error / variance) / (left + 2 / variance)
    return square * math.exp(-error) + error * error / variance
