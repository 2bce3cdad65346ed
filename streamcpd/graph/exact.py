"""The exact engine: matrix products between the arrivals and the window."""

import numpy as np

from streamcpd.graph import products
from streamcpd.graph.engine import Engine
from streamcpd.graph.kernels import Lists
from streamcpd.graph.window import Window


class ExactEngine(Engine):
    is_exact = True

    def _admit(self, window: Window, first_arrival: int) -> None:
        older = np.arange(window.first, first_arrival)
        products.search_arrivals(self._lists, window, first_arrival, self._clear_depleted(older))

    def _refill(self, window: Window, rows: np.ndarray) -> None:
        products.search(self._lists, window, rows)

    def _audit(self, window: Window, arrivals: int) -> None:
        """Exact search misses nothing."""


def exact_graph(window: Window, k: int, seed: int, gap: int) -> np.ndarray:
    """The whole window's graph from scratch, as places in the window."""
    lists = Lists.empty(window.capacity, k, seed, gap)
    products.search_arrivals(lists, window, window.first)
    return lists.nearest(window.labels(), k) - window.first
