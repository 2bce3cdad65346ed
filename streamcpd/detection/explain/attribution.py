"""Which columns changed at a split, and how."""

import math
from collections.abc import Sequence

import numpy as np

from streamcpd.detection.results import ChannelChange, Direction
from streamcpd.runtime.array_types import Doubles, Doubles2, Ints2, Records, read_only
from streamcpd.runtime.jit import kernel

_MOST_LISTED = 64
_LARGEST = 1e6  # stands for an infinite shift or ratio, which JSON cannot carry
_SCREENED_VALUES = 1 << 18  # how many values get the robust comparison, given enough columns
_SLAB = 1024  # columns whose sums stay in the cache


def changed_channels(
    records: np.ndarray, split: int, gap: int, first: Sequence[int] = ()
) -> list[ChannelChange]:
    """Describe the columns that changed beyond chance at a `split`, most changed first.

    Those that are known to have changed come `first` in any case. The `records` (n, d) depend on
    each other over `gap` records.
    """
    n, width = records.shape
    columns = np.arange(width)
    kept = max(_SCREENED_VALUES // n, 4 * _MOST_LISTED)
    # Far more records than this add time and no insight.
    strides = [max(1, size // 1000) for size in (split, n - split)]
    if width > kept:
        columns = np.argpartition(-_rough_scores(records, split), kept)[:kept]
        columns = np.union1d(columns, np.array(first, int))
    sides = [records[: split : strides[0]], records[split :: strides[1]]]
    before, after = (winsorize(side[:, columns].astype(float)) for side in sides)

    settled = sides[1][len(sides[1]) // 10 :, columns]  # the split may be a little early
    flat = (settled == settled[0]).all(axis=0) & (np.ptp(before, axis=0) > 0)

    scale = np.maximum(np.ptp(np.vstack([before, after]), axis=0), 1e-300)
    before, after = (before - after[0]) / scale, (after - after[0]) / scale
    # A short side that has grown noisy has an uncertain mean, which pooled variances would hide.
    variances, sizes = [before.var(axis=0), after.var(axis=0)], [len(before), len(after)]
    within, separate = (np.average(variances, 0, w) for w in (sizes, sizes[::-1]))
    share = np.minimum((within + 1e-18) / (separate + 1e-18), 1)
    level = difference_score(before, after, gap) * np.sqrt(share)
    spread = difference_score(abs(before - before.mean(0)), abs(after - after.mean(0)), gap)
    evidence = level**2 + spread**2
    # Skewed noise gives a short side a large score by chance, but not by its ranks too.
    by_ranks = _rank_evidence(before, after, gap)
    is_clear = (evidence > 2 * math.log(width / 0.01)) & (by_ranks > 2 * math.log(width / 0.1))
    ranked = np.argsort(-evidence, kind="stable")
    ranked = ranked[is_clear[ranked]]
    listed = list(dict.fromkeys([*np.searchsorted(columns, first), *ranked]))[:_MOST_LISTED]
    shift = (after.mean(axis=0) - before.mean(axis=0)) / np.sqrt(within).clip(1 / _LARGEST)
    ratios = _spread_ratios(before[:, listed], after[:, listed])
    return [
        _described(
            int(columns[c]), float(shift[c]), ratio, flat[c], abs(level[c]) >= abs(spread[c])
        )
        for c, ratio in zip(listed, ratios.tolist(), strict=True)
    ]


def _rank_evidence(before: np.ndarray, after: np.ndarray, gap: int) -> np.ndarray:
    """Lepage's (1971) statistic: the squared scores of the ranks, and of their distances from the
    middle rank."""
    ranks = _centred_ranks(np.vstack([before, after]))
    level, spread = (
        difference_score(each[: len(before)], each[len(before) :], gap)
        for each in (ranks, np.abs(ranks))
    )
    return level**2 + spread**2


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    """Each value's rank in its column, less the middle rank. Equal values share their mean rank."""
    columns, ranks = np.ascontiguousarray(values.T), np.empty(values.shape)
    _fill_ranks(columns, columns.argsort(), ranks)
    return ranks


@kernel()
def _fill_ranks(columns: Doubles2, orders: Ints2, ranks: Doubles2) -> None:
    n = columns.shape[1]
    for c in range(len(columns)):
        column, order, first = columns[c], orders[c], 0
        for stop in range(1, n + 1):
            if stop == n or column[order[stop]] != column[order[first]]:
                for place in range(first, stop):
                    ranks[order[place], c] = (first + stop - n) / 2
                first = stop


def _spread_ratios(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Each column's standard deviation after, over that before."""
    varied, varies = (np.ptp(side, axis=0) > 0 for side in (before, after))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.sqrt(after.var(axis=0) / before.var(axis=0)).clip(max=_LARGEST)
    return np.where(varied, ratios, np.where(varies, _LARGEST, 1))


def _described(channel: int, shift: float, ratio: float, flat: bool, moved: bool) -> ChannelChange:
    direction: Direction = "noisier" if ratio > 1 else "quieter"
    if flat:
        direction, ratio = "flat", 0.0
    elif moved:
        direction = "up" if shift > 0 else "down"
    return ChannelChange(channel, direction, shift, ratio)


def winsorize(side: np.ndarray) -> np.ndarray:
    """Pull in each column's outermost hundredth, and at least one value, so no glitch counts."""
    cut = min(1 + len(side) // 100, (len(side) - 1) // 2)
    ordered = np.sort(side, axis=0)
    return np.clip(side, ordered[cut], ordered[-1 - cut])


def difference_score(before: np.ndarray, after: np.ndarray, gap: int) -> np.ndarray:
    """Return each column's difference of means, in standard errors.

    With a `gap`, the errors allow for the correlation of successive records.
    """
    n = len(before) + len(after)
    size = len(before) * len(after) / n
    difference = after.mean(axis=0) - before.mean(axis=0)
    noise = np.vstack([before - before.mean(axis=0), after - after.mean(axis=0)])
    scatter = np.einsum("ij,ij->j", noise, noise) + 1e-18
    long_run = scatter
    if gap:
        correlation = np.clip(np.einsum("ij,ij->j", noise[1:], noise[:-1]) / scatter, 0, 0.9)
        long_run = scatter * (1 + correlation) / (1 - correlation)
    return difference * np.sqrt(size * n / long_run)


def _rough_scores(records: np.ndarray, split: int) -> np.ndarray:
    """The Gaussian likelihood ratio of a change in each column, in one pass."""
    records, scores = read_only(records), np.empty(records.shape[1])
    for start in range(0, len(scores), _SLAB):
        _score_slab(records, split, start, scores, *np.zeros((2, 2, _SLAB)))
    return scores


@kernel(reorder_sums=True, rare=True)
def _score_slab(
    records: Records, split: int, start: int, scores: Doubles, sums: Doubles2, squares: Doubles2
) -> None:
    n, origin = len(records), records[0, start : start + _SLAB]
    for i in range(n):
        row = records[i, start : start + _SLAB]
        side_sums, side_squares = sums[int(i >= split)], squares[int(i >= split)]
        for column in range(len(origin)):
            value = np.float64(row[column]) - np.float64(origin[column])
            side_sums[column] += value
            side_squares[column] += value * value
    for column in range(len(origin)):
        mean = (sums[0, column] + sums[1, column]) / n
        whole = (squares[0, column] + squares[1, column]) / n - mean * mean
        score = 0.0
        for side in range(2):
            size = n - split if side else split
            variance = squares[side, column] / size - (sums[side, column] / size) ** 2
            score -= size * math.log(max(variance / whole, 0.01)) if whole > 0 else 0.0
        scores[start + column] = score
