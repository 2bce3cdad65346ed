"""The scores that work on single records. Each pays for every record at which it looks.

They need no estimate of the noise at long scales, which unknown changes would raise.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcpd.graph.static import NeighbourSearch
from streamcpd.runtime.array_types import Doubles2, Flags, Records, read_only
from streamcpd.runtime.jit import kernel
from streamcpd.scans import parameters, penalties, tails
from streamcpd.scans.cumulative_sums import CumulativeSums
from streamcpd.scans.estimate import ChangeEstimate
from streamcpd.scans.novelty import novel_changes
from streamcpd.stats.edges import prefix_sums


def record_changes(
    records: np.ndarray,
    table: CumulativeSums,
    least: int,
    level: float,
    fresh: int,
    search: NeighbourSearch,
) -> Iterator[ChangeEstimate]:
    """Yield the changes that the last `fresh` of the `records` (n, d) make significant at `level`.

    The records are one regime, and a side has `least` of them or more.
    """
    penalty = math.log(fresh / penalties.RARE)
    for changes, reach in SCORES.values():
        first = max(len(records) - fresh - reach, 0)
        for found in changes(records[first:], table, least, penalty - math.log(level)):
            yield replace(found, neg_log_p=found.neg_log_p - penalty).moved(first)
    yield from novel_changes(records, least, level, fresh, search)


def flat_changes(
    records: np.ndarray, table: CumulativeSums, least: int, threshold: float
) -> Iterator[ChangeEstimate]:
    """Yield the runs of one value that have `least` records and `threshold` nats, in order.

    Each channel pays its share, and those that stop together are one change.
    """
    penalty = math.log(records.shape[1])
    runs = flat_runs(records, least, threshold + penalty)
    while len(runs):
        together = runs[:, 0] < runs[:, 0].min() + least
        these, runs = runs[together], runs[~together]
        these = these[np.argsort(-these[:, 3], kind="stable")]
        (starts, lengths, channels), evidence = these[:, :3].T.astype(int).tolist(), these[0, 3]
        at, start = starts[0], max(starts[0] - parameters.CONTEXT, 0)
        places = at, min(starts), max(starts), start, at + lengths[0]
        yield ChangeEstimate("flat_run", float(evidence - penalty), *places, channels=channels)


def flat_runs(records: np.ndarray, least: int, enough: float) -> np.ndarray:
    """Return rows of (first record, length, channel, evidence) for runs of one value.

    Each run has `least` records or more, and as many before it. Its evidence, at least `enough`
    nats, is judged by the channel's earlier runs, so a unit that seldom fires may be long silent:
    as geometric with an uncertain rate, and by at most a log(length / longest), a power law.
    """
    rows = np.empty((0, 4))
    records, suspect = read_only(records), np.zeros(records.shape[1], bool)
    index = parameters.TAIL_INDEX
    count = _list_runs(records, least, enough, index, suspect, rows)
    if count:  # this time with room for them
        rows = np.empty((count, 4))
        _list_runs(records, least, enough, index, suspect, rows)
    return rows


@kernel()
def _list_runs(
    records: Records, least: int, enough: float, tail_index: float, suspect: Flags, rows: Doubles2
) -> int:
    """Counts all the runs, and writes those that `rows` has room for."""
    n, width = records.shape
    # A run that long holds two equal records half as far apart, which few channels have.
    stride = max(least // 2, 1)
    for i in range(stride, n, stride):
        this, last = records[i], records[i - stride]
        for s in range(width):
            suspect[s] |= this[s] == last[s]
    count = 0
    for s in range(width):
        if not suspect[s]:
            continue
        start, covered, squares, longest = 0, 0.0, 0.0, 1
        for i in range(1, n + 1):
            if i < n and records[i, s] == records[start, s]:
                continue
            length, evidence = i - start, 0.0
            if length >= least and covered >= least:
                # Long runs weigh most, since ties come in clumps.
                goes_on = max(1 - covered / squares, 1 / (covered + 1))
                runs = covered * covered / squares / 2
                evidence = runs * math.log1p(-(length - 1) * math.log(goes_on) / runs)
                if longest > 1:
                    evidence = min(evidence, tail_index * math.log(length / longest))
            if evidence >= enough and evidence > 0:
                if count < len(rows):
                    row = rows[count]
                    row[0], row[1], row[2], row[3] = start, length, s, evidence
                count += 1
            else:
                covered, squares = covered + length, squares + length * length
                longest = max(longest, length)
            start = i
    return count


def jumps(
    records: np.ndarray, table: CumulativeSums, least: int, threshold: float
) -> Iterator[ChangeEstimate]:
    """Yield the jumps of `threshold` nats or more, in the whitened components of the `records`.

    Both sides are projected on the difference of their means. The gap is the least of the first
    three records after, less the greatest of the last three before, and z is the gap over the root
    mean square of the sides' steps, or of all steps if that is more. Fitting the direction to w
    records adds about sqrt(c k / w) to z. The rest has a normal tail, or a lighter one.
    """
    components = table.components(records)
    side, (n, width) = max(parameters.JUMP_SIDE, least), components.shape
    bias = math.sqrt(parameters.JUMP_BIAS * width / side)
    sizes = np.linalg.norm(np.diff(components, axis=0), axis=1) / math.sqrt(2)
    places = np.flatnonzero(sizes > bias + math.sqrt(max(2 * threshold - 7, 0))) + 1
    places = places[(places >= side) & (places <= n - side)]
    if not len(places):
        return
    windows = sliding_window_view(components, 2 * side, axis=0)[places - side]
    direction = windows[..., side:].mean(axis=2) - windows[..., :side].mean(axis=2)
    direction /= math.sqrt(2) * np.linalg.norm(direction, axis=1, keepdims=True) + 1e-300
    values = np.einsum("pk,pkt->pt", direction, windows)
    before, after = values[:, :side], values[:, side:]
    gap = after[:, :3].min(axis=1) - before[:, -3:].max(axis=1)
    steps = np.sqrt(np.mean(np.diff(before) ** 2 + np.diff(after) ** 2, axis=1) / 2)
    # But for one record each, the sides keep apart.
    stays = np.sort(after)[:, 1] - np.sort(before)[:, -2] > parameters.SUSTAINED * gap
    scores = np.where(stays, np.maximum(gap / np.maximum(steps, 1) - bias, 0), 0)
    for at, score in zip(places.tolist(), scores, strict=True):
        evidence = tails.max_z_neg_log_p(score**2, 1)
        if evidence >= threshold:
            yield ChangeEstimate("jump", evidence, at, at, at, at - side, at + side, "level")


_PIECE = 2500  # records that are scaled and searched at once, at some kB of memory each


def broken_cycles(
    records: np.ndarray, table: CumulativeSums, least: int, threshold: float
) -> Iterator[ChangeEstimate]:
    """Yield the places where a periodic movement ends or, with time reversed, begins.

    Each has `threshold` nats or more. It takes up to 64 channels of the `records` (n, d).
    """
    records, side = records[:, :: math.ceil(records.shape[1] / 64)], parameters.CYCLE_SIDE
    n, overlap = len(records), 3 * side
    evidence = np.zeros(n + 1)
    for first in range(0, max(n - overlap, 1), _PIECE - overlap):
        piece = evidence[first : first + _PIECE + 1]
        np.maximum(piece, _either_way(records[first : first + _PIECE]), out=piece)
    while evidence.max() >= threshold:
        at = int(evidence.argmax())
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
    """Return the nats (n + 1,) for an end of periodic movement, in standardised records (n, d).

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
    # A movement reaches no farther than four times its own variance. More is an earlier burst.
    variance = _variance_before(scaled, t, side)[:, None]
    widest = np.minimum(np.maximum.accumulate(errors, axis=2), 4 * variance) + 1e-9
    shares = (errors / widest).max(axis=0)
    period, row = shares.argmin(axis=1), np.arange(len(t))
    error = (errors + 0.01 * widest)[:, row, period].mean(axis=0)
    novelty = np.minimum(*(mean(t + k, piece)[:, k - 1 :].min(axis=1) for k in (piece, 2 * piece)))
    is_periodic = shares[row, period] < parameters.CYCLE_ERROR
    nats = parameters.TAIL_INDEX * np.log(np.maximum(novelty / error, 1))
    evidence[t] = np.where(is_periodic, nats, 0)
    return evidence


def _variance_before(records: np.ndarray, stops: np.ndarray, length: int) -> np.ndarray:
    """The summed variance of the channels, in the `length` records before each of the `stops`."""
    sums = np.vstack([np.zeros(records.shape[1]), records.cumsum(axis=0)])
    squares = prefix_sums((records**2).sum(axis=1))
    means = (sums[stops] - sums[stops - length]) / length
    mean_squares = (squares[stops] - squares[stops - length]) / length
    return (mean_squares - (means**2).sum(axis=1)).clip(0)


# Each score, with the records that it needs before a fresh one. The most exact comes first.
SCORES = {
    "flat_run": (flat_changes, sys.maxsize),
    "jump": (jumps, 2 * parameters.JUMP_SIDE),
    "recurrence": (broken_cycles, 3 * parameters.CYCLE_SIDE),
}
