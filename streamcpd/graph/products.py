"""Exact neighbour search by matrix products."""

import math
import threading
from contextlib import suppress
from functools import partial

import numpy as np

from streamcpd.graph.kernels import Lists, Room, centre_rows, offer_products
from streamcpd.graph.window import Window
from streamcpd.runtime import progress
from streamcpd.runtime.threads import allowed_threads, side_by_side

# These sizes were the fastest in benchmarks/speed.
_TILE_ROWS = 1024
_TILE_PRODUCTS = 1 << 20
_MOST_COLUMNS = 16_384
_FEW_ROWS = 128  # OpenBLAS multiplies fewer a quarter faster when they stand on the right
_PRODUCTS_PER_THREAD = 1 << 18  # fewer are done before a thread has woken
_SLAB = 4096  # channels per product, so that wide records are never copied whole


def search(lists: Lists, window: Window, rows: np.ndarray, first: int | None = None) -> None:
    """Offer the window's records to `rows`, or those from label `first` on."""
    nobody = np.zeros(window.capacity, bool)
    for start in range(0, len(rows), _TILE_ROWS):
        some = rows[start : start + _TILE_ROWS]
        _Search(lists, window, some, nobody).run(
            window.first if first is None else first, window.end
        )


def search_arrivals(
    lists: Lists, window: Window, first_arrival: int, cleared: np.ndarray | None = None
) -> None:
    """Bring all lists up to date with the newest records. Each pair is multiplied once.

    The `cleared` older records get whole new lists, in the same pass over the window.
    """
    takers = np.ones(window.capacity, bool)
    starts = range(first_arrival, window.end, _TILE_ROWS)
    for start in progress.steps(starts, [start - window.first + _TILE_ROWS for start in starts]):
        stop = min(start + _TILE_ROWS, window.end)
        rows = np.arange(start, stop)
        if cleared is not None:
            rows, cleared = np.concatenate([cleared, rows]), None
        takers[rows % window.capacity] = False
        _Search(lists, window, rows, takers).run(window.first, stop)
        takers[rows % window.capacity] = True


def exact_lists(window: Window, rows: np.ndarray, k: int, seed: int, gap: int) -> Lists:
    """Return lists in which the few records labelled `rows` have their `k` nearest neighbours."""
    lists = Lists.empty(window.capacity, k, seed, gap)
    search(lists, window, rows)
    return lists


def robust_centre(window: Window, labels: np.ndarray) -> np.ndarray:
    """Return a point amid the records with these `labels`.

    Products about it keep their digits whatever the records' offset.
    """
    a, b, c = window.rows(labels[[0, len(labels) // 2, -1]])
    centre = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return centre if centre.dtype.kind == "f" else centre.astype(float)


class _Search:
    """Offers other records to `rows`, and `rows` to those whose slots are among the `takers`.

    No row may be a taker. Each thread then has columns of its own, and they take turns at the
    rows. The lists come out the same in any order.
    """

    def __init__(self, lists: Lists, window: Window, rows: np.ndarray, takers: np.ndarray) -> None:
        self._lists, self._data, self._rows, self._takers = lists, window.data, rows, takers
        self._centre = robust_centre(window, rows)
        self._error = (
            8 + 2 * math.sqrt(min(window.width, _SLAB)) + window.width / _SLAB
        ) * 2.0**-23
        self._is_wide = window.width > _SLAB
        self._norms = np.zeros(len(rows))
        if not self._is_wide:
            self._centred = self._slab(rows, 0, self._norms)

    def run(self, first: int, end: int) -> None:
        n, count = end - first, len(self._rows)
        worthwhile = 0 if self._is_wide else n * count // _PRODUCTS_PER_THREAD
        allowed = allowed_threads() if worthwhile > 1 else 1
        threads = min(allowed, worthwhile, count)
        if 2 * threads < allowed or not threads:
            threads = 1  # the products' own threads do better
        longest = min(_TILE_PRODUCTS // count, _MOST_COLUMNS)
        tiles = threads * math.ceil(n / longest / threads)
        # Newest first: on drifting data these are the nearest, and rule out most of the rest.
        self._tiles = [(first + n * i // tiles, first + n * (i + 1) // tiles) for i in range(tiles)]
        self._turns = [
            (slice(count * i // threads, count * (i + 1) // threads), threading.Lock())
            for i in range(threads)
        ]
        side_by_side([partial(self._work, thread) for thread in range(threads)])

    def _work(self, thread: int) -> None:
        turns = self._turns[thread:] + self._turns[:thread]
        while tile := self._next_tile():
            products, row_norms, column_norms = self._products(np.arange(*tile))
            room = Room.of(len(column_norms), self._lists.label.shape[1])
            for part, lock in turns:
                with lock:
                    offer_products(
                        self._lists,
                        self._data,
                        self._rows[part],
                        tile[0],
                        products[part],
                        row_norms[part],
                        column_norms,
                        self._error,
                        self._takers,
                        room,
                    )

    def _next_tile(self) -> tuple[int, int] | None:
        with suppress(IndexError):
            return self._tiles.pop()
        return None

    def _products(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Inner products about the centre, and the squared norms of the rows and of the columns."""
        row_norms = np.zeros(len(self._rows)) if self._is_wide else self._norms
        column_norms = np.zeros(len(columns))
        symmetric = np.array_equal(self._rows, columns)

        def slab_products(start: int) -> np.ndarray:
            left = self._slab(self._rows, start, row_norms) if self._is_wide else self._centred
            if symmetric:  # BLAS then does half the work
                return left @ left.T
            right = self._slab(columns, start, column_norms)
            return (right @ left.T).T.copy() if len(left) < _FEW_ROWS else left @ right.T

        with np.errstate(over="ignore", invalid="ignore"):
            products = slab_products(0)
            for start in progress.steps(range(_SLAB, len(self._centre), _SLAB)):
                products += slab_products(start)
        return products, row_norms, row_norms if symmetric else column_norms

    def _slab(self, labels: np.ndarray, start: int, norms: np.ndarray) -> np.ndarray:
        centre = self._centre[start : start + _SLAB]
        centred = np.empty((len(labels), len(centre)), np.float32)
        centre_rows(self._data, labels, start, centre, centred, norms)
        return centred
