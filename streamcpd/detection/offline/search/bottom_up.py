"""The places where a sequence changes most, for its own range. Nothing is tested here."""

import heapq
from collections.abc import Sequence

import numpy as np

from streamcpd.scans.blockwise.cumulative_sums import CumulativeSums
from streamcpd.scans.parameters import MERGE_COSTS
from streamcpd.scans.statistics import MEAN


def bottom_up(table: CumulativeSums, least: int) -> list[list[int]]:
    """Sets of edges: fine and coarse ones of all the summaries, and then fine ones of the pooled
    mean alone, whose changes the many other columns would dilute."""
    summary = [s for s in table.series if s.source in ("pooled", "ranks", "components")]
    pooled = [s for s in summary if s.source == "pooled" and s.statistic is MEAN]
    sums = np.hstack([series.sums[: table.count + 1] for series in summary or table.series])
    edges = _merged(sums, least, MERGE_COSTS)
    return edges + [_merged(s.sums[: table.count + 1], least, MERGE_COSTS[:1])[0] for s in pooled]


def _merged(sums: np.ndarray, least: int, costs: Sequence[float]) -> list[list[int]]:
    """Merge adjacent stretches, most alike first (Ward's rule). Gives the edges left by each of
    the rising `costs`."""
    sums = sums / (np.diff(sums, axis=0).std(axis=0) * np.sqrt(sums.shape[1]) + 1e-9)
    before, after = list(range(-1, len(sums) - 1)), list(range(1, len(sums) + 1))

    def gain(at: int) -> float:
        start, stop = before[at], after[at]
        share = (at - start) / (stop - start)
        bridge = sums[at] - (1 - share) * sums[start] - share * sums[stop]
        return float(bridge @ bridge) / (share * (stop - at))

    def merged(cost: float) -> list[int]:
        heap = sorted((value, at) for at, value in gains.items())
        while heap:
            value, at = heapq.heappop(heap)
            start, stop = before[at], after[at]
            if gains.get(at) == value and (value < cost or min(at - start, stop - at) < least):
                del gains[at]
                after[start], before[stop] = stop, start
                for neighbour in filter(gains.__contains__, (start, stop)):
                    gains[neighbour] = gain(neighbour)
                    heapq.heappush(heap, (gains[neighbour], neighbour))
        return sorted(gains)

    gains = dict(enumerate(((np.diff(sums, 2, axis=0) ** 2).sum(axis=1) / 2).tolist(), 1))
    return [merged(cost) for cost in costs]
