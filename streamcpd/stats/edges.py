"""A directed neighbour graph, and its edge counts on either side of every split."""

from functools import cached_property

import numpy as np

from streamcpd.runtime.array_types import Ints, Ints2
from streamcpd.runtime.jit import kernel


class Graph:
    """Row i of `neighbours` holds the records that i points to; -1 marks an empty place."""

    def __init__(self, neighbours: np.ndarray) -> None:
        self.neighbours = np.ascontiguousarray(neighbours, dtype=np.int64)
        self.n, k = self.neighbours.shape
        self.source = np.repeat(np.arange(self.n), k)
        self.target = self.neighbours.ravel()
        if self.target.min() < 0:
            present = self.target >= 0
            self.source, self.target = self.source[present], self.target[present]
        self.in_degree = np.bincount(self.target, minlength=self.n)
        self.out_degree = np.bincount(self.source, minlength=self.n)
        self.degree = self.in_degree + self.out_degree

    @cached_property
    def within_before(self) -> np.ndarray:
        """R1 for t = 0 .. n: the edges with both ends among the first t records."""
        later_end = np.maximum(self.source, self.target)
        return prefix_sums(np.bincount(later_end, minlength=self.n))

    @cached_property
    def within_after(self) -> np.ndarray:
        """R2 for t = 0 .. n: the edges with neither end among the first t records."""
        return len(self.source) - prefix_sums(self.degree) + self.within_before

    def crowding(self, t: np.ndarray, into_before: np.ndarray | None = None) -> np.ndarray:
        """Return by how much hubs on each split's shorter side raise the variance of its edges.

        `into_before` is the number of edges that point before the split, if not in this order.
        """
        u, edges = self.n - t, len(self.source)
        if into_before is None:
            into_before = prefix_sums(self.in_degree)[t]
        return np.maximum((u * into_before / t + t * (edges - into_before) / u) / max(edges, 1), 1)

    def neighbour_sums(self, values: np.ndarray) -> np.ndarray:
        """Return W @ `values` (n,), where W = A + A^T counts the edges between two records."""
        outgoing = np.bincount(self.source, values[self.target], self.n)
        return outgoing + np.bincount(self.target, values[self.source], self.n)

    def closed_walks(self) -> tuple[np.ndarray, int]:
        """Return each record's number of mutual neighbours, and trace(W^3). It takes O(nk^2)."""
        starts, sources = prefix_sums(self.in_degree), np.empty_like(self.source)
        closing = np.zeros(self.n + 1, np.int64)  # the spare last place absorbs -1
        mutual = np.zeros(self.n, np.int64)
        trace = _closed_walks(self.neighbours, starts, starts.copy(), sources, closing, mutual)
        return mutual, trace


def prefix_sums(values: np.ndarray) -> np.ndarray:
    """Return the n + 1 running sums of n `values`. Element t is the sum of the first t."""
    sums = np.zeros(len(values) + 1, dtype=values.dtype)
    np.add.accumulate(values, out=sums[1:])
    return sums


@kernel()
def _closed_walks(
    neighbours: Ints2, starts: Ints, filled: Ints, sources: Ints, closing: Ints, mutual: Ints
) -> int:
    n = len(neighbours)
    for i in range(n):
        for j in neighbours[i]:
            if j >= 0:
                sources[filled[j]] = i
                filled[j] += 1

    # trace(W^3) = 2 trace(AAA) + 6 trace(AAA^T): follow out-edges only, so hubs cost nothing.
    trace = 0
    for i in range(n):
        for place in range(starts[i], starts[i + 1]):
            closing[sources[place]] = 2
        for j in neighbours[i]:
            if j >= 0:
                mutual[i] += closing[j] // 2
                closing[j] += 6
        for j in neighbours[i]:
            if j >= 0:
                for third in neighbours[j]:
                    trace += closing[third]
        for place in range(starts[i], starts[i + 1]):
            closing[sources[place]] = 0
        for j in neighbours[i]:
            closing[j] = 0
    return trace
