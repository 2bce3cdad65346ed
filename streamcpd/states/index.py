"""A search of all states' exemplars, for the states that lie nearest to a sample."""

from collections import Counter

import numpy as np

from streamcpd.graph import products
from streamcpd.graph.index import Index, count_missed, has_library
from streamcpd.graph.kernels import Lists
from streamcpd.graph.static import resolved
from streamcpd.graph.window import Window
from streamcpd.states.parameters import NEIGHBOURS
from streamcpd.states.sampling import thinned
from streamcpd.states.separation import Scale

_PROBES = 16  # records of a sample that vote
_BREADTH = 32  # results of a search
_WANTED_RECALL = 0.9  # as for a finished sequence
_SCALE_SAMPLE = 1000  # exemplars, which give each channel's spread to about 3%
# Values in all exemplars, from which hnswlib answers sooner than exact search. It was level at
# 960 x 384 and 3,840 x 64, slower at 7,680 x 64, and faster at 1,920 x 384.
_LARGE = 700_000


class ExemplarIndex:
    """Exemplars are only added. Once it is full, its owner builds another from those still held.

    Unless it `is_large`, it is exact and has no spare room: it is quickly built, and not worth the
    memory to keep. The first search of an hnswlib index is checked against exact search, which
    stands in from then on if the index misses too much.
    """

    def __init__(self, exemplars: dict[int, np.ndarray], engine: str) -> None:
        each = max(_SCALE_SAMPLE // len(exemplars), 1)
        pooled = np.concatenate([thinned(sample, each) for sample in exemplars.values()])
        count, width = sum(map(len, exemplars.values())), pooled.shape[1]
        self.is_large = count * width >= _LARGE
        self._scale, self._room = Scale.of(pooled), count * (2 if self.is_large else 1)
        # The probes lie past the window's end, where they can search but not be found.
        self._rows = np.zeros((self._room + _PROBES, width), pooled.dtype)
        self._window = Window(self._rows)
        self._owners = np.zeros(self._room, np.int64)
        for state, sample in exemplars.items():
            self.add(state, sample)
        self._hnsw: Index | None = None
        self._is_audited = False
        if self.is_large and resolved(engine, self._window, 0) == "hnsw" and has_library():
            self._hnsw = Index(self._window, self._room, links=8, build_breadth=24, seed=0)

    @property
    def is_exact(self) -> bool:
        return self._hnsw is None

    def add(self, state: int, sample: np.ndarray) -> bool:
        """False if there is no room."""
        end = self._window.end
        if end + len(sample) > self._room:
            return False
        self._owners[end : end + len(sample)] = state
        self._window.append(self._scale.applied(sample).astype(self._rows.dtype))
        return True

    def nearest_states(self, sample: np.ndarray) -> list[int]:
        """Those that the sample's edges reach, the most often reached first."""
        window, probes = self._window, thinned(sample, _PROBES)
        rows = self._room + np.arange(len(probes))
        self._rows[rows] = self._scale.applied(probes)
        lists = self._search_hnsw(rows) or products.exact_lists(window, rows, NEIGHBOURS, 0, 0)
        votes = Counter(self._owners[lists.nearest(rows, NEIGHBOURS)].ravel().tolist())
        return [state for state, _ in votes.most_common()]

    def _search_hnsw(self, rows: np.ndarray) -> Lists | None:
        if self._hnsw is None:
            return None
        window, lists = self._window, Lists.empty(self._window.capacity, NEIGHBOURS, 0, 0)
        self._hnsw.update(window)
        self._hnsw.search(lists, window, rows, _BREADTH)
        if not self._is_audited:
            self._is_audited = True
            missed = count_missed(lists, window, rows, NEIGHBOURS, 0)
            if missed > (1 - _WANTED_RECALL) * len(rows) * NEIGHBOURS:
                self._hnsw = None
                return None
        return lists
