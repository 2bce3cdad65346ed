"""The novel stretches of a regime, in order of time, and the record at which each begins."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcpd.graph.static import NeighbourSearch
from streamcpd.scans import parameters, penalties
from streamcpd.scans.estimate import ChangeEstimate
from streamcpd.scans.novelty.score import Reference, ordinary_ratio, quintile_rank, rare_excess
from streamcpd.scans.novelty.screen import ONE_CHANNEL, screened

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
    """Those that the last `fresh` of a regime's `records` (n, d) have made significant at `level`.

    Each starts a new regime, and has at least `least` records on either side.
    """
    penalty = math.log(fresh / penalties.NOVELTY)
    lengths = np.array(sorted({max(length, least) for length in parameters.NOVEL_LENGTHS}))
    stride, shortest = -(-records.shape[1] // _WIDEST), max(parameters.LEAST_REFERENCE, least)
    start, first = 0, max(len(records) - fresh - int(lengths[-1]), shortest)
    while (count := len(records) - int(lengths[0]) + 1 - first) > 0:
        regime = records[start:, ::stride]
        places = first - start + np.arange(min(count, parameters.REFERENCE))
        found = _earliest(regime, places, lengths, penalty - math.log(level), search)
        if found is None:
            first += len(places)
            continue
        onset = _onset(found.of(regime), found.place - found.start, least, search)
        at, earliest, latest = (found.start + each for each in onset)
        if start + at > len(records) - least:
            return  # too fresh; a later test has its records
        channels = [] if found.channel is None else [found.channel * stride]
        places_found = at, earliest, latest, found.start, found.stop
        evidence = found.neg_log_p - penalty
        yield ChangeEstimate("novelty", evidence, *places_found, channels=channels).moved(start)
        start += latest
        first = start + shortest


def _earliest(
    regime: np.ndarray,
    places: np.ndarray,
    lengths: np.ndarray,
    threshold: float,
    search: NeighbourSearch,
) -> _Stretch | None:
    """The clearest stretch that begins near the first of these places to be novel."""
    starts = np.maximum(places - parameters.REFERENCE, 0)
    paid = np.array([0, math.log(regime.shape[1])])  # by each view; one channel pays for all
    factors = np.exp((threshold + paid - parameters.RARE_NOVELTY) / parameters.TAIL_INDEX)
    excesses = rare_excess(lengths, (places - starts)[:, None])[..., None] * factors
    ordinary = np.array([ordinary_ratio(regime.shape[1]), ordinary_ratio(1)])
    bounds = screened(regime, int(places[0]), lengths, ordinary + excesses)
    promise = (bounds.ratios - ordinary) / excesses
    while len(passed := np.flatnonzero((promise >= 1).any(axis=(1, 2)))):
        near, tested = promise[passed[0] : passed[0] + _NEAR], []
        for column, view in np.argwhere((near >= 1).any(axis=0)):
            row = passed[0] + near[:, column, view].argmax()
            channel = int(bounds.channels[row, column]) if view == ONE_CHANNEL else None
            ends = starts[row], places[row], places[row] + lengths[column]
            stretch = _Stretch(0.0, int(ends[0]), int(ends[1]), int(ends[2]), channel)
            bound, needed = bounds.distances[row, column, view], threshold + paid[view]
            evidence = _neg_log_p(stretch, regime, bound, needed, search) - paid[view]
            tested.append(stretch._replace(neg_log_p=float(evidence)))
        best = max(tested, key=lambda stretch: stretch.neg_log_p)
        if best.neg_log_p >= threshold:
            return best
        near[:] = 0
    return None


def _neg_log_p(
    stretch: _Stretch, regime: np.ndarray, bound: float, needed: float, search: NeighbourSearch
) -> float:
    """No neighbours are sought if even the `bound` of their distance has less than `needed`."""
    earlier, later = np.split(stretch.of(regime), [stretch.place - stretch.start])
    reference = Reference(earlier)
    at_most = reference.neg_log_p(bound, len(later))
    if at_most < needed or stretch.channel is not None:  # the bound of one channel is exact
        return at_most
    distances = np.sort(reference.distances(later, search))
    return reference.neg_log_p(distances[quintile_rank(len(later))], len(later))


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
