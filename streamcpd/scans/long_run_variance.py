"""How noisy a series is at each time scale, within regimes.

The Allan ratio N(m) is the mean squared difference between adjacent sums of m blocks, over what
white noise would give (Allan 1966). Long scales have few such pairs, so log N is forecast from the
shorter scales and the other columns, and then corrected by its own measurement: a Kalman filter
over the octaves m = 1, 2, 4, ...

L = log N starts from 0, with the slope g of `prior_slope`. In octave j, for c columns:

1. The measurement y has variance R = 2 / f, with f = 0.6 pairs + 0.4 regimes. It is the log of the
   mean square, plus R / 2. The innovation is e = y - L - 0.8 g.
2. The gain is K(e, P, R) = P / (P + R), or 1 - 4 R / e^2 if that is more and e > 0.
3. With Q = 0.1 / 4^max(j - 1, 0), the columns share h = e K(e, P + Q + (0.3 g / 4)^2, R / c), of
   their mean e and g and their common P, which becomes that gain times R / c.
4. A column's forecast has variance P + B + Q min(4 / c, 1) + (0.3 g)^2 + 0.02 min(L, 1), where B is
   the innovations' variance beyond chance. L rises by max(0.8 g + h + K (e - h), 0), and P becomes
   K R. `_next_slope` gives the next g.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcpd.runtime.array_types import Doubles, Doubles2, Doubles3, Ints2
from streamcpd.runtime.jit import kernel, part
from streamcpd.scans import parameters
from streamcpd.scans.blocks import BLOCK, FLOOR
from streamcpd.scans.parameters import NoiseModel
from streamcpd.scans.series import BlockSeries


class AllanRatios(NamedTuple):
    """(octaves, columns): log N, its variance, and the excess kurtosis of the differences.

    `common_variance` (octaves,) is that of the error which all columns share.
    """

    log_ratio: Doubles2
    variance: Doubles2
    kurtosis: Doubles2
    common_variance: Doubles


def allan_ratios(
    series: BlockSeries, cuts: Sequence[int], octaves: int, at: int = -1, cap: float = math.inf
) -> AllanRatios:
    """Estimate the noise of the `series` in so many `octaves`, from the first to the last cut.

    `cuts` and `at` are blocks, across which no pair of sums reaches. No squared difference counts
    for more than `cap` times its forecast.
    """
    curves, common = np.zeros((3, octaves, series.width)), np.zeros(octaves)
    sums, variances = map(np.ascontiguousarray, (series.sums, series.null_variances))
    tuned = parameters.NOISE, parameters.STANDARD_ERRORS, cap
    stretches, work = _stretches(tuple(cuts), at), np.empty((6, series.width))
    _filter(sums, variances, series.prior_slope, stretches, *tuned, curves, common, work)
    return AllanRatios(curves[0], curves[1], curves[2], common)


@lru_cache(maxsize=8)  # each series asks for the same
def _stretches(cuts: tuple[int, ...], at: int) -> np.ndarray:
    """From cut to cut, less a block at each, which may hold some records of the other side."""
    edges, stretches = set(cuts), []
    if cuts[0] < at < cuts[-1]:
        edges.add(at)
    for first, last in pairwise(sorted(edges)):
        can_spare = last - first >= 6  # a shorter stretch needs all its blocks
        start = first + 1 if can_spare and first > cuts[0] else first
        stop = last - 1 if can_spare and last < cuts[-1] else last
        stretches.append((start, stop))
    return np.array(stretches, np.int64).reshape(-1, 2)


@part(reorder_sums=True)
def _measure(
    sums: Doubles2, variances: Doubles2, stretches: Ints2, length: int, work: Doubles2
) -> tuple[int, float]:
    """Sum the differences' squares and fourth powers; give their count and degrees of freedom."""
    squares, fourths, cap, usual = work[0], work[1], work[2], work[3]
    count, freedom, width = 0, 0.0, sums.shape[1]
    for stretch in range(len(stretches)):
        start, stop = stretches[stretch, 0], stretches[stretch, 1]
        if stop - start < 2 * length:
            continue
        for s in range(width):
            usual[s] = (variances[stop, s] - variances[start, s]) * 2 * length / (stop - start)
        freedom += 0.4
        for at in range(stop - length, start + length - 1, -max(length // 2, 1)):
            early, middle, late = sums[at - length], sums[at], sums[at + length]
            low, high = variances[at - length], variances[at + length]
            for s in range(width):
                white = max(high[s] - low[s], usual[s] + FLOOR)
                square = min((late[s] - 2 * middle[s] + early[s]) ** 2 / white, cap[s])
                squares[s] += square
                fourths[s] += square * square
            count += 1
            freedom += 0.6  # neighbours overlap
    return count, freedom


@kernel(reorder_sums=True)
def _filter(
    sums: Doubles2,
    variances: Doubles2,
    prior_slope: Doubles,
    stretches: Ints2,
    model: NoiseModel,
    clear: float,
    most: float,
    curves: Doubles3,
    common_variance: Doubles,
    work: Doubles2,
) -> None:
    width, (log_ratio, variance, kurtosis) = sums.shape[1], (curves[0], curves[1], curves[2])
    squares, fourths, cap, innovation, slope = work[0], work[1], work[2], work[4], work[5]
    for s in range(width):
        slope[s] = prior_slope[s]
    for j in range(len(common_variance)):
        last = max(j - 1, 0)
        for s in range(width):
            cap[s] = most * math.exp(log_ratio[last, s] + slope[s]) if most < math.inf else most
            squares[s] = fourths[s] = innovation[s] = 0.0
        count, freedom = _measure(sums, variances, stretches, 1 << j, work)
        error = 2 / freedom if count >= 2 else 1e9  # the variance of a measured log
        prior, mean_slope, mean, scatter = model.first_variance / 4.0**last, 0.0, 0.0, 0.0
        for s in range(width):
            if count >= 2:
                lowest = -0.3 - 3 * math.sqrt(error)  # a constant column would have minus infinity
                measured = max(math.log(squares[s] / count + FLOOR) + error / 2, lowest)
                innovation[s] = measured - log_ratio[last, s] - model.slope_kept * slope[s]
            mean_slope += slope[s] / width
            mean += innovation[s] / width
            scatter += innovation[s] ** 2 / width
        between = max(scatter - mean * mean - error * (1 + clear * math.sqrt(2 / width)), 0.0)
        common = common_variance[last] + prior + (model.slope_sd * mean_slope / 4) ** 2
        gain = _gain(mean, common, error / width, clear)
        shared, common_variance[j] = gain * mean, gain * error / width

        for s in range(width):
            level, own = log_ratio[last, s], innovation[s] - shared
            spread = variance[last, s] + between + prior * min(4 / width, 1.0)
            spread += (model.slope_sd * slope[s]) ** 2 + model.slow_variance * min(level, 1.0)
            gain = _gain(own, spread, error, clear)
            rise = max(model.slope_kept * slope[s] + shared + gain * own, 0.0)
            log_ratio[j, s], variance[j, s] = level + rise, gain * error
            if j == 0:  # this step spans 1 to 5 records, and is partly a matter of distribution
                slope[s] = min(rise / math.log2(BLOCK), prior_slope[s] + 0.2)
            else:
                slope[s] = _next_slope(level, rise, slope[s], freedom if count >= 2 else 0.0)
            kurtosis[j, s] = kurtosis[last, s] / 2
            if count >= 12:
                excess = fourths[s] * count / (squares[s] ** 2 + 1e-30) - 3
                kurtosis[j, s] = max(kurtosis[j, s], excess - clear * math.sqrt(24 / count))


@part()
def _gain(innovation: float, variance: float, error: float, clear: float) -> float:
    """Kalman's gain, raised for a measurement too high to be chance (Breiman's garrote)."""
    gain = variance / (variance + error)
    return max(gain, 1 - clear**2 * error / innovation**2) if innovation > 0 else gain


@part()
def _next_slope(level: float, rise: float, slope: float, freedom: float) -> float:
    """N - 1 goes on by the factor by which it just grew, and at most by a straight line's 8."""
    before, after = math.expm1(level), math.expm1(level + rise)
    factor = min((after + 0.25) / (before + 0.25), 8.0)
    new = max(min(rise, math.log(8.0)), math.log1p(after * factor) - level - rise)
    # A low measurement from few pairs is weak evidence that the growth has ended.
    return max(new, slope + (new - slope) * min(freedom / 30, 0.6))
