"""Graphs built in one go, whose errors cannot depend on the order of the records."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamcpd.graph import products
from streamcpd.graph.index import Index, count_missed, has_library, index_pays
from streamcpd.graph.kernels import Lists
from streamcpd.graph.window import Window
from streamcpd.runtime import progress
from streamcpd.runtime.threads import allowed_threads

_NEVER_BELOW = 4000  # records; counting the threads takes longer than a small test
_WANTED_RECALL = 0.9  # any recall is valid, but power falls with it
_WIDEST_SEARCH = 256
_AUDITED = 128
_NEAREST_BREADTH = 32  # results of a search for the one nearest record
_BUILDING = 0.45  # of the time, at a low intrinsic dimension


class NeighbourSearch(NamedTuple):
    """An `engine`, for questions that are asked once.

    On a stream, `window_graph` gives the neighbours (n, k) that the window's own engine keeps, as
    places among its records. They may answer a question without a new search.
    """

    engine: str = "exact"
    seed: int = 0
    window_graph: Callable[[], np.ndarray] | None = None

    def nearest_distances(self, known: np.ndarray, probes: np.ndarray) -> np.ndarray:
        """Return the distance from each of the `probes` (m, d) to the nearest of `known`."""
        # The probes lie past the window's end, where they can search but not be found.
        window = Window(np.concatenate([known, probes]), 0, len(known))
        rows, lists = np.arange(len(known), window.capacity), Lists.empty(window.capacity, 1, 0, 0)
        has_choice = len(known) >= 2 * _NEAREST_BREADTH
        if has_choice and resolved(self.engine, window, 0) == "hnsw" and has_library():
            index = Index(window, len(known), links=8, build_breadth=24, seed=self.seed)
            index.search(lists, window, rows, _NEAREST_BREADTH)
        else:
            products.search(lists, window, rows)
        return np.sqrt(lists.distance[rows, 0])


def order_free_graph(window: Window, k: int, seed: int, gap: int, engine: str) -> np.ndarray:
    """Return each record's `k` nearest among those over `gap` records away, as places (n, k)."""
    if resolved(engine, window, gap) == "exact" or not has_library():
        return exact_graph(window, k, seed, gap)
    return _shuffled_index_graph(window, k, seed, gap)


def exact_graph(window: Window, k: int, seed: int, gap: int) -> np.ndarray:
    """Return the graph of `order_free_graph`, by exact search."""
    lists = Lists.empty(window.capacity, k, seed, gap)
    products.search_arrivals(lists, window, window.first)
    return lists.nearest(window.labels(), k) - window.first


def resolved(engine: str, window: Window, gap: int) -> str:
    """Return the `engine`, or the one that "auto" stands for with the threads that are allowed."""
    if engine != "auto":
        return engine
    is_long = len(window) >= _NEVER_BELOW
    return "hnsw" if is_long and index_pays(window, gap, allowed_threads()) else "exact"


def _shuffled_index_graph(window: Window, k: int, seed: int, gap: int) -> np.ndarray:
    with progress.stage(0, _BUILDING):
        index = Index(window, len(window), links=8, build_breadth=24, seed=seed)
    lists = Lists.empty(window.capacity, k, seed, gap)
    labels = window.labels()
    sample = np.random.default_rng(seed).permutation(labels)[:_AUDITED]
    breadth = 3 * k + 1
    while breadth < _WIDEST_SEARCH:
        with progress.stage(_BUILDING, _BUILDING):
            index.search(lists, window, sample, breadth)
        missed = count_missed(lists, window, sample, k, seed)
        lists.clear(sample)
        if missed <= (1 - _WANTED_RECALL) * len(sample) * k:
            break
        breadth *= 2
    with progress.stage(_BUILDING, 1):
        index.search(lists, window, labels, breadth, threads=allowed_threads())
    short = labels[lists.filled[labels % window.capacity] < k]
    products.search(lists, window, short)
    return lists.nearest(labels, k) - window.first
