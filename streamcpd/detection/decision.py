"""What is done with a candidate, live and offline alike. Places count the scanner's records.

The scans go first, and the graph tests the regimes that they leave. A change of the graph's must
be corroborated where its noise is hard, and the scans say whether it is a step or a drift.
"""

from dataclasses import replace

import numpy as np

from streamcpd.detection.settings import RECORDS_PER_GAP
from streamcpd.scans import parameters, penalties
from streamcpd.scans.blockwise.blocks import STILL
from streamcpd.scans.scanner import Scanner
from streamcpd.scans.shape import Shape, shape_at
from streamcpd.scans.statistics import MEAN, SD
from streamcpd.stats.scan import GraphScan


def corroborated(scan: GraphScan, scanner: Scanner, start: int, stop: int, gap: int) -> GraphScan:
    """The graph's scan of these records, with a penalty on its tail if no scan sees anything.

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
    """The shape of the level that moved most at record `at`, or of all the channels' spread."""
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
