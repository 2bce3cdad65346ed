"""How far later records lie from their nearest earlier neighbours, and how rare that is.

The yardstick comes from the earlier records alone. So a change that rings or ramps cannot raise
it, and one that was missed raises it little, since few pairs of records reach across that one.
"""

import math

import numpy as np

from streamcpd.graph.static import NeighbourSearch
from streamcpd.scans import parameters, tails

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
        """(m,): from each of the `later` records (m, d) to the nearest of these."""
        dtype = np.result_type(later, np.float32)  # for which the kernels are compiled
        known, probes = self._records.astype(dtype), self._scaled(later).astype(dtype)
        return search.nearest_distances(known, probes)

    def neg_log_p(self, distance: float, length: int) -> float:
        """That the lower quintile of the distances of the next `length` records is so large.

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
    """So many of a novel stretch's records may lie nearer than its score."""
    return length // 5


def ordinary_ratio(width: int) -> float:
    """Of the nearest distance to the usual move. In many channels all distances are alike."""
    return 1 - parameters.NEARNESS / math.sqrt(width)


def rare_excess(length: np.ndarray | int, reference: np.ndarray | int) -> np.ndarray:
    """The excess that has the evidence `RARE_NOVELTY`, for `length` records after so many.

    A burst may fill a brief stretch, and a brief reference may be quiet by chance.
    """
    burst = np.maximum(parameters.BURST_LENGTH / length, 1) ** parameters.BURST_POWER
    return burst * (1 + parameters.QUIET_LENGTH / reference) - 1
