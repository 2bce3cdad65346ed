"""The end of a periodic movement: records that no longer have neighbours in earlier cycles."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcpd.scans import parameters
from streamcpd.scans.blockwise.cumulative_sums import CumulativeSums
from streamcpd.scans.estimate import ChangeEstimate

_PIECE = 2500  # records that are scaled and searched at once, at some kB of memory each


def reach(n: int) -> int:
    return 3 * parameters.CYCLE_SIDE


def changes(
    records: np.ndarray, table: CumulativeSums, least: int, threshold: float
) -> Iterator[ChangeEstimate]:
    """Where a periodic movement ends or, with time reversed, begins. It takes up to 64 channels."""
    records, side = records[:, :: -(-records.shape[1] // 64)], parameters.CYCLE_SIDE
    n, overlap = len(records), reach(len(records))
    evidence = np.zeros(n + 1)
    for first in range(0, max(n - overlap, 1), _PIECE - overlap):
        piece = evidence[first : first + _PIECE + 1]
        np.maximum(piece, _either_way(records[first : first + _PIECE]), out=piece)
    while evidence[at := int(evidence.argmax())] >= threshold:
        places = at - side // 10, at + side // 10, max(at - side, 0), min(at + side, n)
        yield ChangeEstimate("recurrence", float(evidence[at]), at, *places, "dynamics")
        evidence[max(at - side // 2, 0) : at + side // 2] = 0


def _either_way(records: np.ndarray) -> np.ndarray | float:
    scaled = np.subtract(records, records[0], dtype=float)
    scaled -= scaled.mean(axis=0)
    scaled /= scaled.std(axis=0) + 1e-300
    if len(scaled) < 2 * parameters.CYCLE_SIDE:
        return 0.0
    # Noise from record to record would hide any return, and most streams end here.
    if np.mean(np.diff(scaled, axis=0) ** 2) > 4 * parameters.CYCLE_ERROR:
        return 0.0
    return np.maximum(ends_of_cycles(scaled), ends_of_cycles(scaled[::-1])[::-1]) - math.log(2)


def ends_of_cycles(scaled: np.ndarray) -> np.ndarray:
    """(n + 1,): -log p that a periodic movement of standardised records (n, d) ends at each place.

    Let E(L) be the mean squared distance at lag L over the w records before. They are periodic if,
    in each half of them, E(L) is a small share of the largest E at shorter lags: the movement goes
    away and returns. The score is the least mean squared distance, at any lag, of each of the next
    two stretches of w/5 records to records before the place, over E(L). These are the matrix
    profile's distances (Yeh et al. 2016). Its tail is taken as a power law.
    """
    n, side = len(scaled), parameters.CYCLE_SIDE
    lags, half, piece, evidence = 3 * side // 2, side // 2, side // 5, np.zeros(n + 1)
    padded = np.vstack([np.full((lags, scaled.shape[1]), 30.0), scaled])
    earlier = sliding_window_view(padded[:-1], lags, axis=0)[..., ::-1]
    lengths = np.einsum("ij,ij->i", padded, padded)
    squares = lengths[lags:, None] + sliding_window_view(lengths[:-1], lags)[:, ::-1]
    squares -= 2 * np.einsum("ij,ijl->il", scaled, earlier)
    sums = np.vstack([np.zeros(lags), squares.cumsum(axis=0)])

    def mean(stop: np.ndarray, length: int) -> np.ndarray:
        return (sums[stop] - sums[stop - length]) / length

    t = np.arange(side, n - 2 * piece + 1)
    errors = np.array([mean(t, half), mean(t - half, half)])
    widest = np.maximum.accumulate(errors, axis=2) + 1e-9
    shares = (errors / widest).max(axis=0)
    period, row = shares.argmin(axis=1), np.arange(len(t))
    error = (errors + 0.01 * widest)[:, row, period].mean(axis=0)
    novelty = np.minimum(*(mean(t + k, piece)[:, k - 1 :].min(axis=1) for k in (piece, 2 * piece)))
    is_periodic = shares[row, period] < parameters.CYCLE_ERROR
    evidence[t] = parameters.TAIL_INDEX * np.log(np.maximum(novelty / error, 1)) * is_periodic
    return evidence
