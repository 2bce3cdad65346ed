"""A quick score of every split, from running sums. It errs high, to spare most the full test."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from streamcpd.runtime.array_types import Doubles, Doubles2, Doubles3, Floats, Floats2, Ints, Ints2
from streamcpd.runtime.jit import kernel
from streamcpd.scans import parameters
from streamcpd.scans.blocks import FLOOR
from streamcpd.scans.cumulative_sums import CumulativeSums
from streamcpd.scans.long_run_variance import allan_ratios


class ScreeningVariance(NamedTuple):
    """`ratios` (octaves, all columns) are Allan ratios. `sharing` (series,) is by how much each
    series' columns, by moving together, raise the variance of their summed squares. `usual`
    (all columns,) is the mean null variance."""

    ratios: np.ndarray
    sharing: np.ndarray
    usual: np.ndarray


def screening_variance(
    table: CumulativeSums,
    cuts: tuple[int, ...],
    octaves: int,
    *,
    discounted: bool = True,
    ruled_out: frozenset[int] = frozenset(),
) -> ScreeningVariance:
    """Measure the noise of all series between the `cuts`, in so many `octaves`.

    It is `discounted` in case that unknown changes have raised it. For the series that are
    `ruled_out` it is not measured, and is infinite.
    """
    logs, sharing, first, last = [], np.ones(len(table.series)), cuts[0], cuts[-1]
    usual = [series.null_variances[last] - series.null_variances[first] for series in table.series]
    for number, series in enumerate(table.series):
        if number in ruled_out:
            logs.append(np.full((octaves, series.width), np.inf))
            continue
        logs.append(allan_ratios(series, cuts, octaves, cap=parameters.SCREEN_CAP).log_ratio)
        if series.width >= 32:  # with fewer, the full test is as quick
            sums = series.sums[first : last + 1]
            totals = np.empty((len(sums) - 1) // 2)
            _sum_squares(sums, (len(sums) - 1) / (usual[number] + FLOOR), totals)
            totals.sort()
            # The lowest sixth lies a standard deviation below the median, whatever the steps.
            low, middle = totals[len(totals) // 6], totals[len(totals) // 2]
            if middle > 0:
                sharing[number] = series.width / 2 * (1 - low / (middle + FLOOR)) ** 2
    log = np.hstack(logs)
    if discounted:
        log -= parameters.SCREEN_DISCOUNT * np.minimum(log, 5)
    ratios, mean = np.exp(log), np.concatenate(usual) / (last - first)
    sharing = (sharing / parameters.SLACK).clip(1)
    return ScreeningVariance(ratios.astype(np.float32), sharing, mean.astype(np.float32))


@kernel(reorder_sums=True)
def _sum_squares(sums: Doubles2, weights: Doubles, totals: Doubles) -> None:
    """Of the difference within each pair of blocks."""
    for i in range(len(totals)):
        early, middle, late, total = sums[2 * i], sums[2 * i + 1], sums[2 * i + 2], 0.0
        for s in range(len(weights)):
            total += (late[s] - 2 * middle[s] + early[s]) ** 2 * weights[s]
        totals[i] = total


def _white(table: CumulativeSums) -> ScreeningVariance:
    ones = np.ones((1, table.edges[-1]), np.float32)
    return ScreeningVariance(ones, np.ones(len(table.series)), 0 * ones[0])


def screened_squares(
    table: CumulativeSums, splits: np.ndarray, variance: ScreeningVariance | None
) -> np.ndarray:
    """Return each series' largest squared score and their sum, as (series, 2, splits).

    Without a `variance`, the noise is taken to be white.
    """
    ratios, sharing, usual = variance or _white(table)
    result, squares = np.empty((len(table.series), 2, len(splits))), np.empty_like(ratios[0])
    bits = squares.view(np.int32)  # these rank as the floats do, and their maximum vectorises
    weights = np.array([series.statistic.short_weight for series in table.series])
    rows, noise = np.ascontiguousarray(splits), (ratios, usual, parameters.STANDARD_ERRORS)
    _screen(table.store, table.edges, weights, *noise, rows, result, squares, bits)
    shared = (sharing - 1) * table.widths  # for what Scheffé's bound will leave of a sum
    result[:, 1] *= np.minimum(parameters.SLACK * result[:, 1] / (shared[:, None] + 1e-9), 1)
    return result


@kernel(reorder_sums=True)
def _screen(
    store: Doubles2,
    edges: Ints,
    short_weights: Doubles,
    ratios: Floats2,
    usual: Floats,
    clear: float,
    splits: Ints2,
    result: Doubles3,
    squares: Floats,
    bits: Annotated[np.ndarray, "int32", 1],
) -> None:
    rows = store.shape[1] // edges[-1]
    for number in range(len(short_weights)):
        low, high = edges[number], edges[number + 1]
        width, sums, variances = high - low, store[0, rows * low :], store[1, rows * low :]
        for i in range(len(splits)):
            before, after = splits[i, 1] - splits[i, 0], splits[i, 2] - splits[i, 1]
            lean = max(short_weights[number], min(before, after) / (before + after))
            lean = lean if before < after else 1 - lean
            to_early, to_late = lean / before, (1 - lean) / after
            per_early, per_late = 1 / before, 1 / after
            early = ratios[min(int(math.log2(before)), len(ratios) - 1), low:high]
            late = ratios[min(int(math.log2(after)), len(ratios) - 1), low:high]
            # As in the full test, few blocks may be quiet by chance. More may be tested locally.
            chance = clear * math.sqrt((lean * to_early + (1 - lean) * to_late) / 2)
            mean = usual[low:high]
            most = np.float32(math.exp(chance) if min(before, after) < 4 else 1.0)
            p, q, r = splits[i, 0] * width, splits[i, 1] * width, splits[i, 2] * width
            a, b, c = sums[p:], sums[q:], sums[r:]
            e, f, g = variances[p:], variances[q:], variances[r:]
            for s in range(width):
                difference = np.float32((c[s] - b[s]) * per_late - (b[s] - a[s]) * per_early)
                scale = np.float32((f[s] - e[s]) * to_early + (g[s] - f[s]) * to_late + FLOOR)
                scale = max(scale, min(mean[s], most * scale))
                factor = early[s] * np.float32(per_early) + late[s] * np.float32(per_late)
                squares[s] = difference * difference / (scale * factor)
            total, largest = np.float32(0), np.int32(0)
            for s in range(width):
                total += squares[s]
                largest = max(largest, bits[s])
            bits[0] = largest
            result[number, 0, i], result[number, 1, i] = squares[0], total
