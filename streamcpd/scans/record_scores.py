"""The scores that work on single records. Each pays for every record at which it looks."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamcpd.graph.static import NeighbourSearch
from streamcpd.scans import penalties
from streamcpd.scans.blockwise.cumulative_sums import CumulativeSums
from streamcpd.scans.estimate import ChangeEstimate
from streamcpd.scans.novelty.search import novel_changes
from streamcpd.scans.scores import flat_run, jump, recurrence

SCORES = flat_run, jump, recurrence  # the most exact about the place first


def record_changes(
    records: np.ndarray,
    table: CumulativeSums,
    least: int,
    level: float,
    fresh: int,
    search: NeighbourSearch,
) -> Iterator[ChangeEstimate]:
    """Those that the last `fresh` of the `records` (n, d) have made significant at `level`."""
    penalty = math.log(fresh / penalties.RARE)
    for score in SCORES:
        first = max(len(records) - fresh - score.reach(len(records)), 0)
        for found in score.changes(records[first:], table, least, penalty - math.log(level)):
            yield replace(found, neg_log_p=found.neg_log_p - penalty).moved(first)
    yield from novel_changes(records, least, level, fresh, search)
