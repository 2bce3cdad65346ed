"""The engines that follow a sliding window: exact search, and an incremental hnswlib index.

An index filled in time order misses neighbours in a way that carries the clock, so it is only
valid at high recall. Each arrival is searched once, and offered to the records that it finds.
Where that recall would take too wide a search, the index rests and exact search stands in.
"""

import numpy as np

from streamcpd.graph import products
from streamcpd.graph.index import Index, count_missed, has_library, index_pays
from streamcpd.graph.kernels import Lists, expire
from streamcpd.graph.window import Window
from streamcpd.runtime.heap import release_freed_memory
from streamcpd.runtime.threads import allowed_threads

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
        """Return each record's k nearest among those over `gap` records away, as places (n, k).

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

        depleted = self._clear_depleted(labels)
        if len(depleted):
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


LEAST_RECALL = 0.99
_NEAR_RECALL, _AMPLE_RECALL = 0.98, 0.998
_AUDIT_MEMORY = 400  # records over which recall is averaged
_AUDIT_AFRESH = 100  # records checked after a change of breadth
_GROWN = 1.5  # an audit of a window shorter by this factor flatters the index
_AUDITED_SHARE, _AUDIT_BATCH = 1 / 6, 32  # of the arrivals; a smaller batch takes as long
# The rest were the fastest in benchmarks/speed. Beyond the widest search, a hop takes over twice as
# long as with exact search.
_LINKS, _LEAST_BREADTH = 12, 32
_BUILD_BREADTH, _LARGE_BUILD_BREADTH = 16, 32  # below `_LARGE_WINDOW`, and from there on
_LARGE_WINDOW = 4000
_WIDEST, _RECORDS_PER_PLACE = 2.5, 128  # times the least breadth, or one place for so many records
_FIRST_REST, _LONGEST_REST = 8, 64  # turnovers; it doubles each time that the index fails again


class HnswEngine(ExactEngine):
    """Follows one sliding window through an hnswlib index, and audits that index's `recall`."""

    is_exact = False  # but for the times at which exact search stands in

    def __init__(self, capacity: int, k: int, seed: int) -> None:
        super().__init__(capacity, k, seed)
        self._index: Index | None = None
        self._least_breadth = self._breadth = max(_LEAST_BREADTH, 3 * k)
        self._random = np.random.default_rng(seed)
        self._audited = self._missed = self._owed_audits = 0.0
        self._records_with_ample_recall = self._shortest_audited = 0
        self._rests_until, self._rest = 0, _FIRST_REST

    def _admit(self, window: Window, first_arrival: int) -> None:
        if not self._wants_index(window):
            if window.end < self._rests_until:
                self.fallbacks += 1
            if self.is_exact:
                super()._admit(window, first_arrival)
            else:
                self._stand_in(window)
            return
        self.is_exact = False
        if self._index is not None and self._index.has_room_for(window):
            self._index.update(window)
        else:
            # Sweeping out deleted nodes once per turnover is cheaper than reusing their places.
            self._index = None  # free it first
            breadth = _BUILD_BREADTH if window.capacity < _LARGE_WINDOW else _LARGE_BUILD_BREADTH
            self._index = Index(
                window, 2 * window.capacity, links=_LINKS, build_breadth=breadth, seed=self._seed
            )
        arrivals = np.arange(first_arrival, window.end)
        self._search(window, arrivals, mutual=True)
        if len(arrivals):
            outliers = self._outliers(window, first_arrival)
            products.search(self._lists, window, outliers, first_arrival)

    def _wants_index(self, window: Window) -> bool:
        has_choice = self._breadth + 2 * self._lists.gap <= len(window) // 2
        return has_choice and window.end >= self._rests_until and has_library()

    def _stand_in(self, window: Window) -> None:
        self._index, self.is_exact, self.recall = None, True, 1.0
        self._audited = self._missed = 0.0
        self._lists.clear(window.labels())
        products.search_arrivals(self._lists, window, window.first)

    def _refill(self, window: Window, rows: np.ndarray) -> None:
        if not self.is_exact:
            self._search(window, rows, mutual=False)
            rows = rows[self._lists.filled[rows % window.capacity] < self._k]
        super()._refill(window, rows)

    def _audit(self, window: Window, arrivals: int) -> None:
        if self.is_exact:
            return
        if len(window) > _GROWN * self._shortest_audited:
            self._audited = self._missed = 0.0
        self._shortest_audited = min(self._shortest_audited, len(window))
        self._owed_audits += _AUDITED_SHARE * arrivals
        if self._owed_audits >= _AUDIT_BATCH or not self._audited:
            self._measure_recall(window, int(self._owed_audits) if self._audited else _AUDIT_AFRESH)
        while self.recall < LEAST_RECALL:
            self._widen(window)

        if self.recall >= _AMPLE_RECALL and not self.is_exact:
            self._records_with_ample_recall += arrivals
        else:
            self._records_with_ample_recall = 0
        if self._records_with_ample_recall >= 2 * window.capacity:
            self._breadth = max(self._least_breadth, self._breadth * 3 // 4)
            self._records_with_ample_recall, self._rest = 0, _FIRST_REST

    def _widen(self, window: Window) -> None:
        wider = int(self._breadth * (1.25 if self.recall >= _NEAR_RECALL else 1.5))
        self._records_with_ample_recall = 0
        if wider > max(_WIDEST * self._least_breadth, window.capacity / _RECORDS_PER_PLACE):
            self._rests_until = window.end + self._rest * window.capacity
            self._rest = min(2 * self._rest, _LONGEST_REST)
            self.fallbacks += 1
            self._stand_in(window)
            release_freed_memory()  # the index's, and that of searching the whole window at once
            return
        self._breadth = wider
        self._lists.clear(window.labels())
        self._refill(window, window.labels())
        self._audited = self._missed = 0.0
        self._measure_recall(window, _AUDIT_AFRESH)

    def _measure_recall(self, window: Window, size: int) -> None:
        if not self._audited:
            self._shortest_audited = len(window)
        size, self._owed_audits = min(size, len(window), _AUDIT_MEMORY), 0.0
        rows = window.first + self._random.choice(len(window), size, replace=False)
        kept = 1 - size / _AUDIT_MEMORY
        missed = count_missed(self._lists, window, rows, self._k, self._seed)
        self._missed = kept * self._missed + missed
        self._audited = kept * self._audited + size * self._k
        self.recall = 1 - self._missed / self._audited

    def _search(self, window: Window, rows: np.ndarray, *, mutual: bool) -> None:
        assert self._index is not None
        if not self._index.search(self._lists, window, rows, self._breadth, mutual=mutual):
            self.fallbacks += 1

    def _outliers(self, window: Window, first_arrival: int) -> np.ndarray:
        """Records so far out that arrivals never find them, though they may be nearest to them."""
        labels = np.arange(window.first, first_arrival)
        count = min(16 * self._breadth, len(labels) // 4)
        if count == 0:
            return labels[:0]
        reach = self._lists.distance[labels % window.capacity, self._k - 1]
        return np.sort(labels[np.argpartition(reach, -count)[-count:]])


class AutoEngine(HnswEngine):
    """Uses the index only where that should be faster. It asks again once in each turnover."""

    _pays, _ask_at = False, 0

    def _wants_index(self, window: Window) -> bool:
        if len(window) < window.capacity:  # an index would not have paid for itself yet
            self._pays, self._ask_at = False, 0
        elif window.end >= self._ask_at:
            self._pays = index_pays(window, self._lists.gap, allowed_threads(), sliding=True)
            self._ask_at = window.end + window.capacity
        return self._pays and super()._wants_index(window)
