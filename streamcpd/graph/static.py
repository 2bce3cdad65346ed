"""Graphs built in one go, whose errors cannot depend on the order of the records."""

import numpy as np

from streamcpd.basics.threads import allowed_threads
from streamcpd.graph import products
from streamcpd.graph.exact import exact_graph
from streamcpd.graph.index import Index, count_missed
from streamcpd.graph.kernels import Lists
from streamcpd.graph.window import Window

_INDEX_FROM = 40_000  # records; exact search is faster below
_WANTED_RECALL = 0.9  # any recall is valid, but power falls with it
_WIDEST_SEARCH = 256
_AUDITED = 128


def order_free_graph(window: Window, k: int, seed: int, gap: int, engine: str) -> np.ndarray:
    """Each record's k nearest among those over `gap` away in time, as places in the window."""
    if engine == "exact" or (engine == "auto" and len(window) < _INDEX_FROM):
        return exact_graph(window, k, seed, gap)
    return _shuffled_index_graph(window, k, seed, gap)


def _shuffled_index_graph(window: Window, k: int, seed: int, gap: int) -> np.ndarray:
    index = Index(window, len(window), links=8, build_breadth=24, seed=seed)
    lists = Lists.empty(window.capacity, k, seed, gap)
    labels = window.labels()
    sample = np.random.default_rng(seed).permutation(labels)[:_AUDITED]
    breadth = 3 * k + 1
    while breadth < _WIDEST_SEARCH:
        index.search(lists, window, sample, breadth)
        missed = count_missed(lists, window, sample, k, seed)
        lists.clear(sample)
        if missed <= (1 - _WANTED_RECALL) * len(sample) * k:
            break
        breadth *= 2
    index.search(lists, window, labels, breadth, threads=allowed_threads())
    short = labels[lists.filled[labels % window.capacity] < k]
    products.search(lists, window, short)
    return lists.nearest(labels, k) - window.first
