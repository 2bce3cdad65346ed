"""The places where a sequence changes most, for its own range. Nothing is tested here."""

import numpy as np

from streamcpd.runtime.array_types import Doubles, Doubles2, Ints2
from streamcpd.runtime.jit import kernel, part
from streamcpd.scans.cumulative_sums import CumulativeSums
from streamcpd.scans.parameters import MERGE_COST
from streamcpd.scans.statistics import MEAN


def bottom_up(
    table: CumulativeSums,
    least: int,
    start: int,
    stop: int,
    *,
    pooled: bool = False,
    cost: float = MERGE_COST,
) -> list[int]:
    """Return the edges from block `start` to `stop` that are left by merging adjacent stretches.

    The most alike are merged first (Ward's rule), until each stretch has `least` blocks and each
    edge explains `cost` blocks' variance. It looks at all the summaries, or at the `pooled` mean
    alone, whose changes the many other columns would dilute.
    """
    chosen = [s for s in table.series if s.source in ("pooled", "ranks", "components")]
    if pooled:
        chosen = [s for s in chosen if s.source == "pooled" and s.statistic is MEAN]
    sums = np.hstack([series.sums[start : stop + 1] for series in chosen or table.series])
    sums = sums / (np.diff(sums, axis=0).std(axis=0) * np.sqrt(sums.shape[1]) + 1e-9)
    links = np.arange(len(sums)) + np.array([[-1], [1]])
    _merge(sums, least, cost, links, np.empty(2 * len(sums)))
    return (start + 1 + np.flatnonzero(links[0, 1:-1] >= 0)).tolist()


@kernel(reorder_sums=True)
def _merge(sums: Doubles2, least: int, cost: float, links: Ints2, gains: Doubles) -> None:
    """`links` has each edge's neighbours, and -1 before an edge that is gone. `gains` is room for
    a tournament tree: the edges' gains in its second half, and in node i the lesser of 2i, 2i + 1.
    """
    n = len(sums)
    for node in range(2 * n):
        gains[node] = np.inf
    for at in range(n):
        _enter(sums, least, cost, links, gains, at)
    while gains[1] < np.inf:
        node = 1
        while node < n:
            node = 2 * node + (gains[2 * node + 1] < gains[2 * node])
        start, stop = links[0, node - n], links[1, node - n]
        links[1, start], links[0, stop], links[0, node - n] = stop, start, -1
        for at in start, node - n, stop:
            _enter(sums, least, cost, links, gains, at)


@part(reorder_sums=True)
def _enter(sums: Doubles2, least: int, cost: float, links: Ints2, gains: Doubles, at: int) -> None:
    """Enter the squared error that an edge explains, or infinity if it is gone or may stay."""
    start, stop, gain = links[0, at], links[1, at], np.inf
    if start >= 0 and stop < len(sums):
        share, square = (at - start) / (stop - start), 0.0
        for s in range(sums.shape[1]):
            square += (sums[at, s] - (1 - share) * sums[start, s] - share * sums[stop, s]) ** 2
        square /= share * (stop - at)
        gain = square if square < cost or min(at - start, stop - at) < least else np.inf
    node = len(sums) + at
    gains[node] = gain
    while node > 1:
        node //= 2
        gains[node] = min(gains[2 * node], gains[2 * node + 1])
