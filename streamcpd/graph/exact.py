"""The exact engine: matrix products between the arrivals and the window."""

import numpy as np

from streamcpd.graph import products
from streamcpd.graph.kernels import Lists, expire
from streamcpd.graph.window import Window

# Spare neighbours step in as others expire, so that few records need a new search.
_LEAST_SPARES = 7


class ExactEngine:
    """Follows one sliding window. It catches up when asked, so unasked hops cost nothing."""

    is_exact = True
    recall = 1.0
    fallbacks = 0

    def __init__(self, capacity: int, k: int, seed: int) -> None:
        self._k, self._seed = k, seed
        depth = k + max(k, _LEAST_SPARES)
        self._lists = Lists.empty(capacity, depth, seed, gap=0)
        self._end = 0

    def neighbours(self, window: Window, gap: int) -> np.ndarray:
        """Each record's k nearest among those over `gap` away in time, as places in the window.

        The window must hold more than k + 2 * gap records.
        """
        first_arrival = max(self._end, window.first)
        if gap != self._lists.gap:
            self._lists = self._lists._replace(gap=gap)
            first_arrival = window.first
        labels = window.labels()
        expire(self._lists, window.first, first_arrival)
        self._lists.clear(labels[first_arrival - window.first :])
        self._admit(window, first_arrival)
        self._end = window.end

        if len(depleted := self._clear_depleted(labels)):
            self._refill(window, depleted)
        self._audit(window, window.end - first_arrival)
        return self._lists.nearest(labels, self._k) - window.first

    def _clear_depleted(self, labels: np.ndarray) -> np.ndarray:
        """Those of the records that expiry has left with too few neighbours."""
        depleted = labels[self._lists.filled[labels % len(self._lists.filled)] < self._k]
        self._lists.clear(depleted)
        return depleted

    def _admit(self, window: Window, first_arrival: int) -> None:
        """Find the arrivals' neighbours, and offer the arrivals to the older records."""
        older = np.arange(window.first, first_arrival)
        products.search_arrivals(self._lists, window, first_arrival, self._clear_depleted(older))

    def _refill(self, window: Window, rows: np.ndarray) -> None:
        """Find at least k neighbours for each of `rows`."""
        products.search(self._lists, window, rows)

    def _audit(self, window: Window, arrivals: int) -> None:
        """For an engine that can miss neighbours to check the lists, and mend them."""


def exact_graph(window: Window, k: int, seed: int, gap: int) -> np.ndarray:
    """The whole window's graph from scratch, as places in the window."""
    lists = Lists.empty(window.capacity, k, seed, gap)
    products.search_arrivals(lists, window, window.first)
    return lists.nearest(window.labels(), k) - window.first
