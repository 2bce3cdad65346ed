"""`Monitor`, once its window is full."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import product as product_of

import hnswlib
import numpy as np

from benchmarks.report import print_table
from benchmarks.speed.measure import (
    DATA,
    product_seconds,
    records,
    resident_bytes,
    seconds,
)
from benchmarks.streams import low_rank
from streamcpd import Monitor
from streamcpd.graph.index import index_pays
from streamcpd.graph.products import exact_lists
from streamcpd.graph.window import Window
from streamcpd.runtime.heap import release_freed_memory

WINDOW, D, HOP, K = 10_000, 384, 500, 5
_SPIN_SECONDS = 0.15  # for which the products' threads stay busy after their work


def _filled(x: np.ndarray, **options: object) -> Monitor:
    """A monitor whose window holds `x`, and has been tested."""
    monitor = Monitor(window=len(x), **options)
    hop = monitor.settings.step
    monitor.push(x[: -2 * hop], skip_tests=True)
    monitor.push(x[-2 * hop :])
    return monitor


def _turnover_rows() -> Iterator[list]:
    for kind in DATA:
        first, *others = np.split(records(kind, 6 * WINDOW, D), 6)
        monitors = [_filled(first, hop=HOP, engine="exact", scans=s) for s in ("none", "auto")]
        rounds = [
            [*(seconds(partial(each.push, part)) for each in monitors), _rested_product(first)]
            for part in others
        ]
        alone, whole, product = np.min(rounds, axis=0)
        yield [kind, f"{product:.2f}", f"{alone / product:.2f}", f"{whole / product:.2f}"]


def _rested_product(x: np.ndarray) -> float:
    took = product_seconds(x, 1)
    time.sleep(_SPIN_SECONDS)
    return took


def turnover() -> None:
    header = ["Data", "Product time, s", "The graph test over that", "With the scans"]
    print_table("`Monitor`, exact, window 10,000, d = 384, hop 500", header, _turnover_rows())


def _engine_rows() -> Iterator[list]:
    for kind, d in product_of(DATA, (64, 384)):
        first, *others = np.split(records(kind, 21_000, d), 21)
        monitors = [_filled(first, engine=engine) for engine in ("exact", "hnsw", "auto")]
        rounds = [[seconds(partial(each.push, part)) for each in monitors] for part in others]
        exact, hnsw, auto = np.mean(rounds, axis=0)
        status = monitors[1].status
        by_index = 1 - status.index_fallbacks / status.tests
        ratios = [f"{hnsw / exact:.2f}", f"{by_index:.0%}", f"{auto / exact:.2f}"]
        yield [kind, d, f"{len(first) / exact:,.0f}", *ratios]


def engines() -> None:
    header = ["Data", "d", "exact, records/s", "hnsw's time over that", "Tests by the index"]
    print_table("`Monitor`, window 1,000", [*header, "auto's time"], _engine_rows())


def _plain_way(x: np.ndarray, wanted_recall: float) -> tuple[float, float]:
    """Records a second and recall, replacing deleted nodes and querying all records at a hop."""
    index = hnswlib.Index("l2", D)
    index.init_index(WINDOW, 16, 100, allow_replace_deleted=True)
    index.add_items(x[:WINDOW], np.arange(WINDOW), num_threads=1)

    def slide() -> None:
        for label in range(HOP):
            index.mark_deleted(label)
        labels = np.arange(WINDOW, WINDOW + HOP)
        index.add_items(x[labels], labels, num_threads=1, replace_deleted=True)

    took, window = seconds(slide), x[HOP : WINDOW + HOP]
    sample = np.arange(0, WINDOW, 20)
    truth = exact_lists(Window.over(window), sample, K, 0, 0).nearest(sample, K) + HOP
    for ef in np.geomspace(8, 2048, 17).astype(int):
        index.set_ef(ef)
        found = index.knn_query(window[sample], K + 1, num_threads=1)[0]
        recall = (truth[:, :, None] == found[:, None, :]).any(axis=2).mean()
        if recall >= wanted_recall:
            break
    return HOP / (took + seconds(partial(index.knn_query, window, K + 1, num_threads=1))), recall


def _index_rows() -> Iterator[list]:
    for kind in DATA:
        x = records(kind, 2 * WINDOW, D)
        monitor = _filled(x[:WINDOW], hop=HOP, engine="hnsw")
        rate = WINDOW / seconds(partial(monitor.push, x[WINDOW:]))
        recall = monitor.status.recall
        plain, plain_recall = _plain_way(x, recall)
        rates = [f"{rate:,.0f}", f"{recall:.3f}", f"{plain:,.0f}", f"{plain_recall:.3f}"]
        yield [kind, *rates, f"{rate / plain:.1f}"]


def index() -> None:
    header = ["Data", "Records/s", "Recall", "The plain way, records/s", "Its recall", "Ratio"]
    print_table("`Monitor`, hnsw, window 10,000, d = 384, hop 500", header, _index_rows())


def _steady_rate(x: np.ndarray, window: int, engine: str) -> tuple[Monitor, float]:
    """Records a second. The index gets a turnover to settle, and is timed over the next."""
    monitor = _filled(x[:window], engine=engine)
    rest = x[window : window + 5 * monitor.settings.step]
    if engine == "hnsw":
        monitor.push(x[window : 2 * window])
        rest = x[2 * window :]
    return monitor, len(rest) / seconds(partial(monitor.push, rest))


def _live_rows() -> Iterator[list]:
    cases = [(1000, 100, "exact"), (1000, 100, "hnsw"), (39_053, 334, "exact")]
    cases += [(39_053, 334, "hnsw"), (598, 442_368, "exact")]
    for window, d, engine in cases:
        x = records("rank 8", 3 * window if engine == "hnsw" else window * 5 // 4, d)
        release_freed_memory()
        before = resident_bytes()
        monitor, rate = _steady_rate(x, window, engine)
        release_freed_memory()
        memory = (resident_bytes() - before) / window
        cells = [
            f"{rate:,.0f}",
            f"{1e3 * monitor.settings.step / rate:,.1f}",
            f"{memory / 1e3:,.1f}",
        ]
        yield [f"{window:,} x {d:,}", engine, *cells]
        del monitor


def live() -> None:
    header = ["Window x d", "Engine", "Records/s", "ms per hop", "kB per record"]
    print_table("Live windows, rank 8, default hop", header, _live_rows())


def _crossover_rows() -> Iterator[list]:
    for window, d, rank in (20_000, 100, 3), (80_000, 100, 3), (80_000, 100, 8), (80_000, 384, 3):
        x = low_rank(np.random.default_rng(rank), 3 * window, d, rank)
        rates = {engine: _steady_rate(x, window, engine)[1] for engine in ("exact", "hnsw")}
        chosen = "hnsw" if index_pays(Window.over(x[:window]), 0, sliding=True) else "exact"
        cells = [f"{rate:,.0f}" for rate in rates.values()]
        yield [f"{window:,} x {d}", rank, *cells, chosen]


def crossover() -> None:
    header = ["Window x d", "Rank", "exact, records/s", "hnsw, records/s", "auto takes"]
    print_table("Very long windows", header, _crossover_rows())
