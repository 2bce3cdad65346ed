"""Novelty: a stretch of records, most of which lie far from all of the regime's earlier ones.

The yardstick comes from the earlier records alone. So a change that rings or ramps cannot raise
it, and one that was missed raises it little, since few pairs of records reach across that one.
A quick bound at every place, which errs high, spares most places the search for neighbours.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcpd.graph.static import NeighbourSearch
from streamcpd.runtime.array_types import Doubles2, Doubles3, Ints, Ints2, Records, read_only
from streamcpd.runtime.jit import kernel, part
from streamcpd.scans import parameters, penalties, tails
from streamcpd.scans.estimate import ChangeEstimate

GAUSSIAN_RMS = math.sqrt(math.pi / 2)  # of a normal deviate, over its mean absolute value
_WITHIN_RMS = 0.68  # the share of such deviates that are smaller than their root mean square
_FARTHEST = 1e15  # paces; its square is within float32's range


class Reference:
    """The `earlier` records (n, d) of a regime, and how they move. Distances are in paces.

    A channel's pace is the mean of its absolute differences at the `PACE_LAGS`. Those of zero do
    not count, so that of sparse counts is about 1. A channel that never moved is left out.
    """

    def __init__(self, earlier: np.ndarray) -> None:
        halves = earlier / np.float64(2)  # whose differences cannot overflow
        moves = np.vstack([np.abs(halves[lag:] - halves[:-lag]) for lag in parameters.PACE_LAGS])
        counts = np.count_nonzero(moves, axis=0)
        self._origin = halves[-1]
        self._paces = np.where(counts > 0, (moves / counts.clip(1)).sum(axis=0), np.inf)
        self._records = self._scaled(earlier)

        gaussian = GAUSSIAN_RMS * math.sqrt(max(int(np.count_nonzero(counts)), 1))
        measured = np.quantile(np.linalg.norm(moves / self._paces, axis=1), _WITHIN_RMS)
        self.usual_move = max(gaussian, float(measured))  # heavy tails make it more

    def distances(self, later: np.ndarray, search: NeighbourSearch) -> np.ndarray:
        """Return the distance (m,) from each `later` record (m, d) to the nearest of these."""
        dtype = np.result_type(later, np.float32)  # for which the kernels are compiled
        known, probes = self._records.astype(dtype), self._scaled(later).astype(dtype)
        return search.nearest_distances(known, probes)

    def distances_among(self, later: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        """Return the distance (m,) from each `later` record to the nearest of its `neighbours`.

        Those (m, k) are places among these records. A record that has none here is infinitely far.
        """
        is_here = (neighbours >= 0) & (neighbours < len(self._records))
        others = self._records[np.where(is_here, neighbours, 0)]
        distances = np.linalg.norm(others - self._scaled(later)[:, None], axis=2)
        return np.where(is_here, distances, np.inf).min(axis=1)

    def neg_log_p(self, distance: float, length: int) -> float:
        """Return the nats for a stretch of `length` records whose score is this `distance`.

        Over the usual move, its excess beyond the ordinary has a power law on steady noise.
        Noise that wanders must not explain it either.
        """
        excess = distance / self.usual_move - ordinary_ratio(self._records.shape[1])
        if excess <= 0:
            return 0.0
        rarity = excess / rare_excess(length, len(self._records))
        steady = parameters.RARE_NOVELTY + parameters.TAIL_INDEX * math.log(rarity)
        return min(steady, self._neg_log_p_of_walk(distance, quintile_rank(length) + 1))

    def _neg_log_p_of_walk(self, distance: float, steps: int) -> float:
        """That a random walk goes so far in so many `steps`: chi-square, with Satterthwaite's
        degrees of freedom. A channel's variance per step is the slope of its variogram."""
        lag, records = parameters.PACE_LAGS[0], self._records
        near, far = (np.abs(records[each:] - records[:-each]).mean(axis=0) for each in (1, lag))
        variances = steps * GAUSSIAN_RMS**2 * (far**2 - near**2).clip(0) / (lag - 1)
        if not variances.any():
            return math.inf
        unit = (variances**2).sum() / variances.sum()
        freedom = round(variances.sum() / unit)
        unsure = parameters.WALK_ERROR / (len(records) * freedom)
        return tails.chi2_neg_log_p(distance**2 / unit, freedom, unsure)

    def _scaled(self, records: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            scaled = (records / np.float64(2) - self._origin) / self._paces
        return scaled.clip(-_FARTHEST, _FARTHEST)


def quintile_rank(length: int) -> int:
    """Return how many of a stretch's `length` records may lie nearer than its score."""
    return length // 5


def lower_quintile(distances: np.ndarray) -> float:
    """Return the score of a stretch, from its records' `distances` to their nearest neighbours."""
    return float(np.sort(distances)[quintile_rank(len(distances))])


def ordinary_ratio(width: int) -> float:
    """Return the ordinary ratio of the nearest distance to the usual move, in `width` channels.

    In many channels all distances are alike.
    """
    return 1 - parameters.NEARNESS / math.sqrt(width)


def rare_excess(length: np.ndarray | int, reference: np.ndarray | int) -> np.ndarray:
    """Return the excess that has `RARE_NOVELTY` nats, for `length` records after a `reference`.

    Both are counts of records. A burst may fill a brief stretch, and a brief reference may be quiet
    by chance.
    """
    burst = np.maximum(parameters.BURST_LENGTH / length, 1) ** parameters.BURST_POWER
    return burst * (1 + parameters.QUIET_LENGTH / reference) - 1


_WIDEST = 512  # channels; what moves a whole record shows in any so many
_NEAR = 10  # records; places this close to each other are one candidate
_LOOK_BACK = 45  # records before a novel stretch, among which a gradual change may have begun


class _Stretch(NamedTuple):
    """Records `place` to `stop` against those from `start`, in one `channel` or in all."""

    neg_log_p: float
    start: int
    place: int
    stop: int
    channel: int | None

    def of(self, records: np.ndarray) -> np.ndarray:
        rows = records[self.start : self.stop]
        return rows if self.channel is None else rows[:, [self.channel]]


def novel_changes(
    records: np.ndarray, least: int, level: float, fresh: int, search: NeighbourSearch
) -> Iterator[ChangeEstimate]:
    """Yield the changes that the last `fresh` of the `records` (n, d) make significant at `level`.

    They come in order. Each starts a new regime, and has `least` records or more on either side.
    """
    penalty = math.log(fresh / penalties.NOVELTY)
    lengths = np.array(sorted({max(length, least) for length in parameters.NOVEL_LENGTHS}))
    stride = math.ceil(records.shape[1] / _WIDEST)
    shortest = max(parameters.LEAST_REFERENCE, least)
    thinned = records[:, ::stride]
    test = _StretchTest(thinned, lengths, penalty - math.log(level), search)
    start, first = 0, max(len(records) - fresh - int(lengths[-1]), shortest)
    last = len(records) - int(lengths[0])
    while first <= last:
        places = np.arange(first, min(first + parameters.REFERENCE, last + 1))
        found = test.earliest(start, places)
        if found is None:
            first += len(places)
            continue
        onset = _onset(found.of(thinned), found.place - found.start, least, search)
        at, earliest, latest = (found.start + each for each in onset)
        if at > len(records) - least:
            return  # too fresh; a later test has its records
        channels = [] if found.channel is None else [found.channel * stride]
        places_found = at, earliest, latest, found.start, found.stop
        yield ChangeEstimate("novelty", found.neg_log_p - penalty, *places_found, channels=channels)
        start, first = latest, latest + shortest


class _StretchTest:
    """Tests stretches of the `records`, of these `lengths`, against a `threshold` in nats."""

    def __init__(
        self, records: np.ndarray, lengths: np.ndarray, threshold: float, search: NeighbourSearch
    ) -> None:
        self._records, self._lengths = records, lengths
        self._threshold, self._search = threshold, search

    def earliest(self, start: int, places: np.ndarray) -> _Stretch | None:
        """Return the clearest stretch that begins near the first of these `places` to be novel.

        The regime begins at record `start`.
        """
        lengths, width = self._lengths, self._records.shape[1]
        starts = np.maximum(places - parameters.REFERENCE, start)
        paid = np.array([0, math.log(width)])  # by each view; one channel pays for all
        needed = self._threshold + paid
        factors = np.exp((needed - parameters.RARE_NOVELTY) / parameters.TAIL_INDEX)
        excesses = rare_excess(lengths, (places - starts)[:, None])[..., None] * factors
        ordinary = np.array([ordinary_ratio(width), ordinary_ratio(1)])
        first = int(places[0]) - start
        bounds = screened(self._records[start:], first, lengths, ordinary + excesses)
        promise = (bounds.ratios - ordinary) / excesses
        while (promise >= 1).any():
            first_row = np.flatnonzero((promise >= 1).any(axis=(1, 2)))[0]
            near, tested = promise[first_row : first_row + _NEAR], []
            for column, view in np.argwhere((near >= 1).any(axis=0)):
                row = first_row + near[:, column, view].argmax()
                channel = int(bounds.channels[row, column]) if view == ONE_CHANNEL else None
                place = int(places[row])
                stretch = _Stretch(
                    0.0, int(starts[row]), place, place + int(lengths[column]), channel
                )
                evidence = self._neg_log_p(
                    stretch, bounds.distances[row, column, view], needed[view]
                )
                tested.append(stretch._replace(neg_log_p=float(evidence - paid[view])))
            best = max(tested, key=lambda stretch: stretch.neg_log_p)
            if best.neg_log_p >= self._threshold:
                return best
            near[:] = 0
        return None

    def _neg_log_p(self, stretch: _Stretch, bound: float, needed: float) -> float:
        """Lower the screen's `bound` of the score in steps, while it has the nats `needed`.

        The window's graph is by the records' own units, and its index may miss neighbours. So it
        can show that a stretch is near to earlier records, but never that it is far from all.
        """
        earlier, later = np.split(stretch.of(self._records), [stretch.place - stretch.start])
        reference, length = Reference(earlier), len(later)
        evidence = reference.neg_log_p(bound, length)
        if evidence < needed or stretch.channel is not None:  # the bound of one channel is exact
            return evidence
        if self._search.window_graph is not None:
            neighbours = self._search.window_graph()[stretch.place : stretch.stop] - stretch.start
            bound = min(bound, lower_quintile(reference.distances_among(later, neighbours)))
            evidence = reference.neg_log_p(bound, length)
            if evidence < needed:
                return evidence
        return reference.neg_log_p(lower_quintile(reference.distances(later, self._search)), length)


def _onset(records: np.ndarray, place: int, least: int, search: NeighbourSearch) -> list[int]:
    """The record near `place` at which the log distances step up, by least squares; and the
    earliest and the latest that are plausible."""
    known = max(place - _LOOK_BACK, parameters.LEAST_REFERENCE - _NEAR, least - 1)
    reference = Reference(records[:known])
    ratios = reference.distances(records[known:], search) / reference.usual_move
    # Both ends are levelled off, so that a ramp is placed where it leaves the earlier records.
    logs = np.log(np.hypot(np.minimum(ratios, np.quantile(ratios[place - known :], 1 / 5)), 1 / 2))
    n = len(logs)
    latest = place + quintile_rank(len(records) - place)  # the stretch may begin with old records
    sizes = np.arange(1, max(n - least, latest - known) + 1)
    explained = np.cumsum(logs.mean() - logs)[sizes - 1].clip(0) ** 2 * n / (sizes * (n - sizes))
    noise = max(logs.var() - explained.max() / n, 0)
    plausible = sizes[explained >= explained.max() - parameters.PLAUSIBLE_DROP * noise]
    return [known + int(size) for size in (sizes[explained.argmax()], plausible[0], plausible[-1])]


WHOLE, ONE_CHANNEL = 0, 1  # the two views of the records
_LATEST = 10  # earlier records, among which the nearest whole record is sought


class Bounds(NamedTuple):
    """`distances` (places, lengths, views) are in paces, and `ratios` are those over the usual move
    of Gaussian noise. `channels` (places, lengths) are those of the view of one channel."""

    distances: Doubles3
    ratios: Doubles3
    channels: Ints2


def screened(records: np.ndarray, first: int, lengths: np.ndarray, needed: np.ndarray) -> Bounds:
    """Bound the score of the stretches of these `lengths`, at the places from `first` on.

    The `records` (n, d) are one regime. A bound is 0 where the ratio is below what is `needed`
    (places, lengths, views).
    """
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
        counts[s] += sign if move > 0 else 0.0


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
