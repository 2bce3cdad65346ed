"""A quick bound of the novelty at every place. It errs high, to spare most the full search."""

import math
from typing import NamedTuple

import numpy as np

from streamcpd.runtime.array_types import Doubles2, Doubles3, Ints, Ints2, Records, read_only
from streamcpd.runtime.jit import kernel, part
from streamcpd.scans import parameters
from streamcpd.scans.novelty.score import GAUSSIAN_RMS

WHOLE, ONE_CHANNEL = 0, 1  # the two views of the records
_LATEST = 10  # earlier records, among which the nearest whole record is sought


class Bounds(NamedTuple):
    """`distances` (places, lengths, views) are in paces, and `ratios` are those over the usual move
    of Gaussian noise. `channels` (places, lengths) are those of the view of one channel."""

    distances: Doubles3
    ratios: Doubles3
    channels: Ints2


def screened(records: np.ndarray, first: int, lengths: np.ndarray, needed: np.ndarray) -> Bounds:
    """For the places in a regime's `records` from `first` on. Bounds are 0 where the ratio is below
    what is `needed` (places, lengths, views)."""
    oldest = max(first - parameters.REFERENCE, 0)
    rows = read_only(records[oldest : first + len(needed) + lengths[-1]])
    bounds = Bounds(np.zeros_like(needed), np.zeros_like(needed), np.zeros(needed.shape[:2], int))
    work = np.zeros((4, max(rows.shape[1], lengths[-1])))
    tuned = parameters.REFERENCE, np.array(parameters.PACE_LAGS)
    _screen(rows, first - oldest, *tuned, lengths, needed, bounds, work)
    return bounds


@kernel(reorder_sums=True)
def _screen(
    records: Records,
    first: int,
    reference: int,
    lags: Ints,
    lengths: Ints,
    needed: Doubles3,
    bounds: Bounds,
    work: Doubles2,
) -> None:
    """The paces slide along from place to place. Their sums begin anew in each call, so the digits
    that a wild value has cost them are not lost for long."""
    n, width = records.shape
    sums, counts, inverse, room = work[0], work[1], work[2], work[3]
    for place in range(1, first + len(needed)):
        expired = place - 1 - reference
        for lag in lags:
            if place > lag:
                _count_move(records[place - 1], records[place - 1 - lag], 1.0, sums, counts)
            if expired >= 0:
                _count_move(records[expired + lag], records[expired], -1.0, sums, counts)
        if place < first:
            continue
        row, moving = place - first, 0.0
        for s in range(width):
            inverse[s] = counts[s] / max(sums[s], 1e-300)
            moving += counts[s] > 0
        for column in range(len(lengths)):
            stop = place + lengths[column]
            if stop > n:
                break
            channel = _farthest_channel(records, place, stop, inverse, room)
            bounds.channels[row, column] = channel
            for view in range(2):
                if view == WHOLE:
                    start, low, high = place - _LATEST, 0, width
                    usual = GAUSSIAN_RMS * math.sqrt(max(moving, 1.0))
                else:
                    start, low, high = max(place - reference, 0), channel, channel + 1
                    usual = GAUSSIAN_RMS
                least = needed[row, column, view] * usual
                distance = _quintile(records, start, place, stop, low, high, inverse, least, room)
                bounds.distances[row, column, view] = distance
                bounds.ratios[row, column, view] = distance / usual


@part(reorder_sums=True)
def _count_move(
    this: np.ndarray, other: np.ndarray, sign: float, sums: np.ndarray, counts: np.ndarray
) -> None:
    for s in range(len(this)):
        move = abs(np.float64(this[s]) - np.float64(other[s]))
        sums[s] += sign * move
        counts[s] += sign * (move > 0)


@part()
def _farthest_channel(
    records: np.ndarray, place: int, stop: int, inverse: np.ndarray, moves: np.ndarray
) -> int:
    """That in which three of the later records keep farthest from two of the earlier ones."""
    length, width = stop - place, records.shape[1]
    a, b = records[place - 1], records[place - _LATEST]
    c, d, e = records[place + length // 5], records[place + 3 * length // 5], records[stop - 1]
    for s in range(width):
        from_last = min(abs(c[s] - a[s]), abs(d[s] - a[s]), abs(e[s] - a[s]))
        from_other = min(abs(c[s] - b[s]), abs(d[s] - b[s]), abs(e[s] - b[s]))
        moves[s] = min(from_last, from_other) * inverse[s]
    farthest, largest = 0, 0.0
    for s in range(width):
        if moves[s] > largest:
            farthest, largest = s, moves[s]
    return farthest


@part(reorder_sums=True)
def _quintile(
    records: np.ndarray,
    start: int,
    place: int,
    stop: int,
    low: int,
    high: int,
    inverse: np.ndarray,
    least: float,
    ranked: np.ndarray,
) -> float:
    """Of the distances from the records `place` to `stop` to the nearest from `start` to `place`,
    in the channels `low` to `high`. It is 0 if under `least`, which few distances mostly show."""
    near, allowed, weights = 0, (stop - place) // 5, inverse[low:high]
    for i in range(stop - place):
        this, nearest = records[place + i, low:high], np.inf
        for earlier in range(place - 1, start - 1, -1):
            other, square = records[earlier, low:high], 0.0
            for s in range(high - low):
                square += ((np.float64(this[s]) - np.float64(other[s])) * weights[s]) ** 2
            nearest = min(nearest, square)
            if nearest < least * least:
                near += 1
                break
        if near > allowed:
            return 0.0
        rank = i
        while rank > 0 and ranked[rank - 1] > nearest:
            ranked[rank] = ranked[rank - 1]
            rank -= 1
        ranked[rank] = nearest
    return math.sqrt(ranked[allowed])
