"""The few records that stand for a regime or a state: their choice, comparison and search."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from streamcpd.graph import products
from streamcpd.graph.index import Index, count_missed, has_library
from streamcpd.graph.kernels import Lists
from streamcpd.graph.static import exact_graph, resolved
from streamcpd.graph.window import Window
from streamcpd.states import parameters
from streamcpd.states.parameters import EDGE, NEIGHBOURS, SAMPLE, WIDEST
from streamcpd.stats.gapped import joinable_pairs

_GOLDEN = (5**0.5 - 1) / 2


def thinned(rows: np.ndarray, count: int) -> np.ndarray:
    """Return at most `count` of the `rows`, in order.

    They are those whose number times the golden ratio has the least fractional part. So they are
    nearly evenly spaced, but fall in step with no rhythm.
    """
    if len(rows) <= count:
        return rows
    return rows[np.sort(np.argpartition(np.arange(len(rows)) * _GOLDEN % 1, count)[:count])]


def sample_of(records: Window, start: int, stop: int) -> np.ndarray:
    """Return a sample of the held records labelled `start` to `stop`, clear of both ends."""
    start = max(start, records.first)
    edge = min(EDGE, max(stop - start, 0) // 6)
    return narrowed(records.rows(thinned(np.arange(start + edge, stop - edge), SAMPLE)))


def narrowed(records: np.ndarray) -> np.ndarray:
    """Return the `records` as floats, with adjacent channels averaged down to `WIDEST`."""
    records = records.astype(np.result_type(records, np.float32), copy=False)
    width = records.shape[1]
    if width <= WIDEST:
        return records
    bounds = np.arange(WIDEST + 1) * width // WIDEST
    sums = np.add.reduceat(records, bounds[:-1], axis=1, dtype=float)
    return (sums / np.diff(bounds)).astype(records.dtype)


_FARTHEST = 1e15  # spreads; its square is within float32's range


class Scale(NamedTuple):
    """Each channel's median, and its mean absolute deviation from that."""

    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, records: np.ndarray) -> "Scale":
        """Measure the scale of these `records` (n, d)."""
        centre = np.median(records.astype(float), axis=0)
        return cls(centre, np.abs(records - centre).mean(axis=0))

    def applied(self, records: np.ndarray) -> np.ndarray:
        """Return the `records` (n, d) in spreads from the centre."""
        scaled = (records - self.centre) / np.where(self.spread > 0, self.spread, 1)
        return scaled.clip(-_FARTHEST, _FARTHEST).astype(records.dtype)


def separation(a: np.ndarray, b: np.ndarray) -> float:
    """Return about 0 for samples of one law, and 1 for those that keep apart.

    `a` (n, d) and `b` (n', d) are in time order. It is the graph's separation, or 1 if a single
    channel tells them apart, which distances over many channels would hide.
    """
    if kuiper_distances(a, b).max() >= parameters.CHANNEL_APART:
        return 1.0
    size = min(len(a), len(b))
    return graph_separation(thinned(a, size), thinned(b, size))


def graph_separation(a: np.ndarray, b: np.ndarray) -> float:
    """Return 1 - min(edges from a to b, edges from b to a) / their expectation.

    The samples are both (m, d). The graph joins each pooled record to its nearest neighbours (Henze
    and Penrose 1999). The lesser direction counts because a tight sample draws the edges of a wide
    one around it.
    """
    m, pooled = len(a), np.concatenate([a, b])
    k, gap = min(parameters.NEIGHBOURS, m // 3), int(parameters.GAP_SHARE * m)
    in_b = exact_graph(Window.over(Scale.of(pooled).applied(pooled)), k, 0, gap) >= m
    within, across, _ = joinable_pairs(2 * m, np.array(m), gap)
    expected = m * k * across / (across + 2 * within)
    return float(1 - min(in_b[:m].sum(), (~in_b[m:]).sum()) / expected)


def kuiper_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return max(F - G) + max(G - F), for each channel's distribution functions in `a` and `b`.

    That is the most by which their shares of any interval differ (Kuiper 1960), so it sees a
    channel that has gone flat as well as one that has moved.
    """
    pooled = np.concatenate([a, b])
    order = pooled.argsort(axis=0)
    lead = np.where(order < len(a), 1 / len(a), -1 / len(b)).cumsum(axis=0)
    ordered = np.take_along_axis(pooled, order, axis=0)
    lead[:-1][ordered[1:] == ordered[:-1]] = 0  # no interval ends amid equal values
    return lead.max(axis=0) - lead.min(axis=0)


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
        """Add a `sample` (m, d) of a `state`, or return False if there is no room."""
        end = self._window.end
        if end + len(sample) > self._room:
            return False
        self._owners[end : end + len(sample)] = state
        self._window.append(self._scale.applied(sample).astype(self._rows.dtype))
        return True

    def nearest_states(self, sample: np.ndarray) -> list[int]:
        """Return the states that the `sample`'s edges reach, the most often reached first."""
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
