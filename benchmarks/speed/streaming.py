"""`Monitor`, once its window is full."""

from collections.abc import Iterator
from functools import partial

import hnswlib
import numpy as np

from benchmarks.report import print_table
from benchmarks.speed.measure import (
    DATA,
    product_seconds,
    records,
    release_freed_memory,
    resident_bytes,
    seconds,
)
from benchmarks.streams import low_rank
from streamcpd import Monitor
from streamcpd.graph.products import exact_lists
from streamcpd.graph.window import Window

WINDOW, D, HOP, K = 10_000, 384, 500, 5


def _filled(x: np.ndarray, **options: object) -> Monitor:
    """A monitor whose window holds `x`, and has been tested."""
    monitor = Monitor(window=len(x), **options)
    hop = monitor.settings.step
    monitor.push(x[: -2 * hop], skip_tests=True)
    monitor.push(x[-2 * hop :])
    return monitor


def _turnover_rows() -> Iterator[list]:
    for kind in DATA:
        first, *others = np.split(records(kind, 4 * WINDOW, D), 4)
        monitor = _filled(first, hop=HOP, engine="exact")
        took = min(seconds(partial(monitor.push, part)) for part in others)
        product = product_seconds(first)
        yield [kind, f"{took:.2f}", f"{product:.2f}", f"{took / product:.2f}"]


def turnover() -> None:
    header = ["Data", "One turnover, s", "Product, s", "Ratio"]
    print_table("`Monitor`, exact, window 10,000, d = 384, hop 500", header, _turnover_rows())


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
    for rank in 3, 8, 16:
        row = [rank]
        for window in 4000, 20_000, 80_000:
            x = low_rank(np.random.default_rng(rank), 3 * window, 100, rank)
            monitor, rate = _steady_rate(x, window, "hnsw")
            ratio = rate / _steady_rate(x, window, "exact")[1]
            row.append(f"{ratio:.2f}" + "*" * bool(monitor.status.index_fallbacks))
        yield row


def crossover() -> None:
    header = ["Rank", "Window 4,000", "20,000", "80,000"]
    title = "Speed of hnsw over exact, d = 100 (* exact search stood in at times)"
    print_table(title, header, _crossover_rows())
