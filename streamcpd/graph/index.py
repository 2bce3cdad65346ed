"""An hnswlib index of a window's distinct records, and a model of when it beats exact search.

No clock is read, so the same records and threads always get the same graph. The model was
fitted to timings on 10,000 to 40,000 records of 10 to 384 values; `benchmarks.speed --only choice`
checks it. Times are in microseconds per record, and only their ratios matter.
"""

import logging
import math
from functools import cache

import numpy as np

from streamcpd.graph import products
from streamcpd.graph.kernels import Lists, fingerprint, offer_nodes
from streamcpd.graph.products import exact_lists
from streamcpd.graph.window import Window
from streamcpd.runtime import progress
from streamcpd.stats.edges import prefix_sums

_CACHED_RECORDS = 16_000  # a larger index waits on memory
_REGIONS = 256
_ROUNDS = 8  # each spreads over all regions, which keeps the links between them good
_BATCH_VALUES = 1 << 20  # bounds the copies made for hnswlib


@cache
def has_library() -> bool:
    """Say whether hnswlib is installed, and warn once if not.

    It has no wheels, so only Linux requires it. Ask only where it would be used.
    """
    try:
        import hnswlib  # noqa: F401
    except ImportError:
        logging.getLogger("streamcpd").warning(
            "streamcpd uses exact search, since hnswlib is not installed. That is as good, but "
            "slower on long windows. hnswlib is on conda-forge; pip needs a C++ compiler for it."
        )
        return False
    return True


class Index:
    """Duplicates share one node, since they would cut hnswlib's graph apart.

    Nodes are numbered by a counter and never reused. An expired node is marked deleted, and
    stays until the index runs out of `room` and its owner builds another.
    """

    def __init__(self, window: Window, room: int, *, links: int, build_breadth: int, seed: int):
        import hnswlib

        self._random = np.random.default_rng([seed, window.end])
        self._index = hnswlib.Index("l2", window.width)
        self._index.init_index(room, links, build_breadth, int(self._random.integers(2**31)))
        self._index.set_ef(1)  # hnswlib widens this to the number of results asked for
        self._nodes: dict[int, int] = {}
        self._node_of_slot = np.zeros(window.capacity, np.int64)
        self._live = np.zeros(room, bool)
        self._end = window.first

        sample = self._random.choice(window.labels(), 9)
        self._centre = products.robust_centre(window, sample).astype(float)
        spans = np.abs(window.rows(sample) - self._centre).max(axis=1)
        # A power of two changes no digit, and keeps squares within float32's range.
        self._scale = 2.0 ** -int(np.clip(np.frexp(np.median(spans))[1], -500, 500))
        self.update(window)

    def has_room_for(self, window: Window) -> bool:
        """Say whether the `window`'s arrivals would fit into the index."""
        arrivals = window.end - max(self._end, window.first)
        return len(self._nodes) + arrivals <= len(self._live)

    def update(self, window: Window) -> None:
        """Insert the arrivals, in random order, and take out what has expired."""
        arrivals = self._random.permutation(np.arange(max(self._end, window.first), window.end))
        rounds = np.array_split(arrivals, _ROUNDS if len(arrivals) > _CACHED_RECORDS else 1)
        for batch in progress.steps(rounds):
            for labels in _batches(self._by_region(window, batch), window.width):
                self._insert(window, labels)
        self._end = window.end

        labels = window.labels()
        nodes = self._node_of_slot[labels % window.capacity]
        sizes = np.bincount(nodes, minlength=len(self._live))
        for node in np.flatnonzero(self._live != (sizes > 0)).tolist():
            if sizes[node]:
                self._index.unmark_deleted(node)
            else:
                self._index.mark_deleted(node)
        self._live = sizes > 0
        self._starts = prefix_sums(sizes)
        self._members = labels[np.argsort(nodes)]

    def search(
        self,
        lists: Lists,
        window: Window,
        rows: np.ndarray,
        breadth: int,
        *,
        mutual: bool = False,
        threads: int = 1,
    ) -> bool:
        """Offer each row its `breadth` nearest nodes. False if exact search had to stand in.

        A `mutual` search also offers the rows, which must be the newest records, to those found.
        """
        wanted = min(breadth + 2 * lists.gap, int(self._live.sum()))
        sound, takers = True, np.full(window.capacity, mutual)
        batches = _batches(self._by_region(window, rows), max(window.width, wanted))
        for labels in progress.steps(batches):
            try:
                nodes, distances = self._index.knn_query(
                    self._vectors(window, labels), k=wanted, num_threads=threads
                )
            except RuntimeError:  # it reached fewer live nodes than were asked for
                products.search(lists, window, labels)
                if mutual:
                    products.search(lists, window, window.labels(), int(rows.min()))
                sound = False
                continue
            offer_nodes(
                lists,
                window.data,
                labels,
                nodes.astype(np.int64),
                distances.astype(float) / self._scale**2,
                self._starts,
                self._members,
                takers,
                np.empty(len(self._members), np.int64),
            )
        return sound

    def _by_region(self, window: Window, labels: np.ndarray) -> np.ndarray:
        """Like records together, so that each search finds the last one's nodes in the cache."""
        if len(window) <= _CACHED_RECORDS or len(labels) < 4 * _REGIONS:
            return labels
        pivots = self._vectors(window, self._random.choice(labels, _REGIONS))
        halves = np.einsum("ij,ij->i", pivots, pivots) / 2
        regions = [
            (self._vectors(window, batch) @ pivots.T - halves).argmax(axis=1)
            for batch in _batches(labels, max(window.width, _REGIONS))
        ]
        return labels[np.argsort(np.concatenate(regions), kind="stable")]

    def _insert(self, window: Window, labels: np.ndarray) -> None:
        vectors = self._vectors(window, labels)
        known = len(self._nodes)
        hashes = np.empty(len(labels), np.uint64)
        fingerprint(vectors.view(np.uint32), hashes)
        nodes = np.array([self._nodes.setdefault(key, len(self._nodes)) for key in hashes.tolist()])
        self._node_of_slot[labels % window.capacity] = nodes
        distinct, places = np.unique(nodes, return_index=True)
        new = distinct >= known
        if new.any():
            # One thread, because the links would otherwise depend on thread timing.
            self._index.add_items(vectors[places[new]], distinct[new], num_threads=1)
            self._live[distinct[new]] = True

    def _vectors(self, window: Window, labels: np.ndarray) -> np.ndarray:
        scaled = (window.rows(labels) - self._centre) * self._scale
        return np.clip(scaled, -1e15, 1e15).astype(np.float32) + np.float32(0)  # -0.0 becomes 0.0


def _batches(labels: np.ndarray, values_each: int) -> list[np.ndarray]:
    size = max(1, _BATCH_VALUES // values_each)
    return [labels[start : start + size] for start in range(0, len(labels), size)]


def count_missed(lists: Lists, window: Window, rows: np.ndarray, k: int, seed: int) -> int:
    """Count the true `k` neighbours of the records labelled `rows` that their `lists` lack."""
    truth = products.exact_lists(window, rows, k, seed, lists.gap).nearest(rows, k)
    found = lists.nearest(rows, k)
    return int((truth[:, :, None] != found[:, None, :]).all(axis=2).sum())


_PROBES, _PROBED_NEIGHBOURS = 48, 32
_USUAL_DIMENSION = 8.0
_EASIEST, _HARDEST = 0.7, 10.0  # the index's time, over that at the usual dimension
_SHARED_BY_THREADS = 0.9, 0.5  # of exact search; of the index, which is built on one thread
# On a stream the index is built twice, on one thread, and needs a higher recall. That multiplies
# its time by this much for each dimension, and by no less than the second number.
_SLIDING_PER_DIMENSION, _SLIDING_LEAST = 0.68, 3.4


def exact_time(n: int, width: int, threads: int = 1) -> float:
    """Predict exact search's microseconds per record, for `n` records of `width` values."""
    return _on_threads(6 + n * (0.85 + 0.0122 * width) / 1000, _SHARED_BY_THREADS[0], threads)


def index_time(n: int, width: int, threads: int = 1, dimension: float = _USUAL_DIMENSION) -> float:
    """Predict the index's microseconds per record, for records of this intrinsic `dimension`."""
    hardness = min(max(dimension / _USUAL_DIMENSION, _EASIEST), _HARDEST)
    alone = (21 + 0.16 * width) * max(n / 10_000, 1) ** 0.38 * hardness
    return _on_threads(alone, _SHARED_BY_THREADS[1], threads)


def index_pays(window: Window, gap: int, threads: int = 1, *, sliding: bool = False) -> bool:
    """Say whether the index should be faster than exact search on the `window`'s records.

    `gap` is in records. A `sliding` window is that of a stream.
    """
    n, width = len(window), window.width

    def pays_at(dimension: float) -> bool:
        exact = exact_time(n, width, threads)
        index = index_time(n, width, 1 if sliding else threads, dimension)
        if sliding:  # each record then meets twice as many others
            exact *= 2
            index *= max(_SLIDING_PER_DIMENSION * dimension, _SLIDING_LEAST)
        # The index must also return, and then pass over, the records within the gap.
        return index * (1 + gap / _PROBED_NEIGHBOURS) < exact

    return pays_at(0) and pays_at(intrinsic_dimension(window, gap))


def intrinsic_dimension(window: Window, gap: int) -> float:
    """Estimate how many factors vary independently in the `window`'s records.

    This is Levina and Bickel's estimate, from how fast the distances to a record's neighbours grow.
    Records within `gap` of each other are no neighbours.
    """
    rows = window.first + np.random.default_rng(0).choice(len(window), _PROBES, replace=False)
    lists = exact_lists(window, rows, _PROBED_NEIGHBOURS, 0, gap)
    logs = np.log(lists.distance[rows % window.capacity].clip(1e-300, 1e300)) / 2
    growth = float(np.median((logs[:, -1:] - logs[:, :-1]).mean(axis=1)))
    return min(1 / growth if growth > 0 else math.inf, window.width)


def _on_threads(time: float, shared: float, threads: int) -> float:
    return time * (1 - shared + shared / threads)
