"""What is done with a candidate, live and offline alike. Places count the scanner's records.

The scans go first, and the graph tests the regimes that they leave. A change of the graph's must
be corroborated where its noise is hard, and the scans say whether it is a step or a drift. The way
in which the channels moved is remembered, so that one drift is reported once.
"""

import math
from dataclasses import replace

import numpy as np

from streamcpd.detection.settings import RECORDS_PER_GAP
from streamcpd.scans import parameters, penalties
from streamcpd.scans.blocks import STILL
from streamcpd.scans.scanner import Scanner
from streamcpd.scans.shape import Shape, is_drift, shape_at
from streamcpd.scans.statistics import MEAN, SD
from streamcpd.stats.scan import GraphScan


def corroborated(scan: GraphScan, scanner: Scanner, start: int, stop: int, gap: int) -> GraphScan:
    """Return the graph's `scan`, with a penalty on its tail if no other scan sees anything.

    With a long gap, or amid bursts, it cannot tell 1/f noise, or a rare excursion, from a change.
    Nothing lifts the penalty if the records are too few for the gap, as its noise is then unsure.
    """
    first, at, last = _blocks(scanner, start, start + int(scan.t[scan.peak]), stop)
    if gap < parameters.LONG_GAP and not scanner.split_test.is_bursty((first, last), at):
        return scan
    near = penalties.around(at - first, last - first, 2, last - first).moved(first)
    if gap < (stop - start) // RECORDS_PER_GAP and scanner.search(near, (first, last), 0.0)[0]:
        return scan
    penalty = parameters.UNCORROBORATED_PENALTY
    return replace(scan, log_tail=lambda b: min(scan.log_tail(b) + penalty, 0.0))


def shape_of_graph_change(
    scanner: Scanner, start: int, at: int, stop: int, spread: bool, statistic: float
) -> Shape:
    """Return the shape of the level that moved most `at` a record, or of all channels' `spread`."""
    first, block, last = _blocks(scanner, start, at, stop)
    if min(block - first, last - block) < 2:
        return Shape()
    series = scanner.table.first(SD if spread else MEAN)
    sums, scale = series.sums, series.null_variances[last] - series.null_variances[first] + STILL
    difference = (sums[last] - sums[block]) / (last - block)
    difference -= (sums[block] - sums[first]) / (block - first)
    weights = scale**-0.5 if spread else difference / scale
    mixture = series.between(first, last).mixed(weights / (np.abs(weights).max() + 1e-300))
    return shape_at(mixture, (0, block - first, last - first), statistic**2)


def _blocks(scanner: Scanner, start: int, at: int, stop: int) -> tuple[int, int, int]:
    return max(scanner.block_of(start), 0), scanner.block_of(at), scanner.block_of(stop)


_SAME_DRIFT = 0.3  # a cosine, or a share; noise keeps that of a faint drift with itself near a half
_REMEMBERED = 3  # windows after a drift was last seen


def movement(records: np.ndarray, split: int) -> np.ndarray:
    """Return the change (2, d) at a `split` in each channel's mean, and in the size of its steps.

    Both are in units of that size.
    """
    means, steps = [], []
    for side in records[:split], records[split:]:
        stride = math.ceil(len(side) / parameters.CONTEXT)
        means.append(side[::stride].mean(axis=0, dtype=float))
        moves = np.abs(np.subtract(side[1::stride], side[:-1:stride], dtype=float))
        steps.append(moves.sum(axis=0) / max(len(moves), 1))
    change = np.stack([means[1] - means[0], steps[1] - steps[0]]) / (steps[0] + steps[1] + 1e-300)
    return np.clip(change, -1e6, 1e6)


def goes_on(records: np.ndarray, last: int, at: int) -> bool:
    """Say whether the move `at` a place continues that of the `last` change.

    It must go the same way, and the records between the two must have been going that way already.
    """
    if not 0 < last < at - 1 < len(records) - 1:
        return False
    earlier, later = movement(records[:at], last), movement(records[last:], at - last)
    within = movement(records[last:at], (at - last) // 2)
    along = later / (np.linalg.norm(later) + 1e-300)
    is_under_way = 2 * np.vdot(within, along) > parameters.SUSTAINED * np.vdot(later, along)
    return bool(is_under_way and np.vdot(earlier, along) > _SAME_DRIFT * np.linalg.norm(earlier))


class DriftTracker:
    """The label at which a stream was last `seen` to drift, and each channel's signed share."""

    def __init__(self, window: int) -> None:
        self._remembered = _REMEMBERED * window
        self.seen, self.shares = -1, np.zeros(0)

    def is_expected(self, end: int) -> bool:
        """Say whether a drift is still remembered at the label `end`."""
        return self.seen >= 0 and end - self.seen <= self._remembered

    def knows(self, moved: np.ndarray, shape: Shape) -> bool:
        """Say whether a change that `moved` so, with this `shape`, is the known drift.

        Drift in other channels is news, and so is a turn back that may be a step.
        """
        new = _shares(moved)
        is_same = np.minimum(abs(new), 3 * abs(self.shares)).sum() > _SAME_DRIFT
        return bool(is_same and is_drift(shape, expected=new @ self.shares > 0))

    def note(self, moved: np.ndarray, end: int) -> None:
        """Remember a drift that `moved` so, as seen at the label `end`."""
        new = _shares(moved)
        known = self.shares if self.is_expected(end) else np.zeros(1)
        self.seen, self.shares = end, np.copysign(np.maximum(abs(known), abs(new)), new)


def _shares(moved: np.ndarray) -> np.ndarray:
    """Each has the sign of its channel's move."""
    return np.copysign((moved**2).sum(axis=0) / ((moved**2).sum() + 1e-300), moved.sum(axis=0))
