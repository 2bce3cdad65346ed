"""The hnsw engine: an incremental index that audits its own recall.

An index filled in time order misses neighbours in a way that carries the clock, so it is only
valid at high recall. Each arrival is searched once, and offered to the records that it finds.
"""

import numpy as np

from streamcpd.graph import products
from streamcpd.graph.engine import Engine
from streamcpd.graph.index import Index, count_missed
from streamcpd.graph.window import Window

LEAST_RECALL = 0.99
_AMPLE_RECALL = 0.998
_WIDEST_SEARCH = 256
_AUDIT_MEMORY = 400  # records over which recall is averaged
_AUDIT_AFRESH = 100  # records checked after a change of breadth


class HnswEngine(Engine):
    is_exact = False

    def __init__(self, capacity: int, k: int, seed: int) -> None:
        super().__init__(capacity, k, seed)
        self._index: Index | None = None
        self._least_breadth = self._breadth = max(32, 2 * self._lists.label.shape[1])
        self._random = np.random.default_rng(seed)
        self._audited = self._missed = 0.0
        self._records_with_ample_recall = 0

    def _admit(self, window: Window, first_arrival: int) -> None:
        if self._index is not None and self._index.has_room_for(window):
            self._index.update(window)
        else:
            # Sweeping out deleted nodes once per turnover is cheaper than reusing their places.
            self._index = None  # free it first
            self._index = Index(
                window, 2 * window.capacity, links=12, build_breadth=32, seed=self._seed
            )
        if self._index_is_no_help(window):
            self.fallbacks += self._breadth > self._least_breadth
            products.search_arrivals(self._lists, window, first_arrival)
            return
        arrivals = np.arange(first_arrival, window.end)
        self._search(window, arrivals, mutual=True)
        if len(arrivals):
            outliers = self._outliers(window, first_arrival)
            products.search(self._lists, window, outliers, first_arrival)

    def _refill(self, window: Window, rows: np.ndarray) -> None:
        if not self._index_is_no_help(window):
            self._search(window, rows, mutual=False)
            rows = rows[self._lists.filled[rows % window.capacity] < self._k]
        products.search(self._lists, window, rows)

    def _audit(self, window: Window, arrivals: int) -> None:
        self._measure_recall(window, max(8, arrivals // 16) if self._audited else _AUDIT_AFRESH)
        while self.recall < LEAST_RECALL:
            self._breadth = min(3 * self._breadth // 2, window.capacity)
            self._lists.clear(window.labels())
            self._refill(window, window.labels())
            self._audited = self._missed = 0.0
            self._records_with_ample_recall = 0
            self._measure_recall(window, _AUDIT_AFRESH)
            if self._index_is_no_help(window):
                break

        ample = self.recall >= _AMPLE_RECALL
        self._records_with_ample_recall = (self._records_with_ample_recall + arrivals) * ample
        if self._records_with_ample_recall >= 2 * window.capacity:
            self._breadth = max(self._least_breadth, self._breadth * 3 // 4)
            self._records_with_ample_recall = 0

    def _measure_recall(self, window: Window, size: int) -> None:
        size = min(size, len(window), _AUDIT_MEMORY)
        rows = window.first + self._random.choice(len(window), size, replace=False)
        kept = 1 - size / _AUDIT_MEMORY
        missed = count_missed(self._lists, window, rows, self._k, self._seed)
        self._missed = kept * self._missed + missed
        self._audited = kept * self._audited + size * self._k
        self.recall = 1 - self._missed / self._audited

    def _search(self, window: Window, rows: np.ndarray, *, mutual: bool) -> None:
        assert self._index is not None
        self.fallbacks += not self._index.search(
            self._lists, window, rows, self._breadth, mutual=mutual
        )

    def _outliers(self, window: Window, first_arrival: int) -> np.ndarray:
        """Records so far out that arrivals never find them, though they may be nearest to them."""
        labels = np.arange(window.first, first_arrival)
        count = min(16 * self._breadth, len(labels) // 4)
        if count == 0:
            return labels[:0]
        reach = self._lists.distance[labels % window.capacity, self._k - 1]
        return np.sort(labels[np.argpartition(reach, -count)[-count:]])

    def _index_is_no_help(self, window: Window) -> bool:
        """A search this wide costs far more than comparing with every record."""
        too_wide = self._breadth > max(_WIDEST_SEARCH, len(window) // _WIDEST_SEARCH)
        return too_wide or self._breadth + 2 * self._lists.gap > len(window) // 2
