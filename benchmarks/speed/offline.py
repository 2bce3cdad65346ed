"""`detect`, and the statistics on a given graph."""

import math
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.peers.corpus import by_ruptures
from benchmarks.peers.offline import three_changes
from benchmarks.report import print_table
from benchmarks.speed.measure import (
    DATA,
    all_products,
    in_turn,
    product_seconds,
    records,
    seconds,
    seconds_and_bytes,
)
from benchmarks.streams import gaussian, low_rank
from streamcpd import detect, segment
from streamcpd.detection.settings import ENGINES
from streamcpd.graph.static import exact_graph
from streamcpd.graph.window import Window
from streamcpd.stats import tails
from streamcpd.stats.edges import Graph
from streamcpd.stats.scan import paper_scan


def _exact_rows() -> Iterator[list]:
    for n, d in (10_000, 384), (30_000, 500), (39_053, 334), (598, 442_368):
        for kind in DATA:
            x = records(kind, n, d)
            repeats = 3 if n <= 10_000 else 1
            product = product_seconds(x, repeats)
            alone = seconds(partial(detect, x, scans="none"), repeats)
            took, memory = seconds_and_bytes(partial(detect, x), repeats)
            cells = [f"{took:.2f}", f"{took / product:.2f}", f"{alone / product:.2f}"]
            yield [f"{n:,} x {d:,}", kind, *cells, f"{max(memory, 0) / 1e6:.0f}"]


def exact() -> None:
    header = ["n x d", "Data", "Time, s", "Over the product time", "The graph test alone"]
    header += ["Memory beyond the data, MB"]
    print_table("`detect`, default options", header, _exact_rows())


def _against_product(kind: str, n: int, d: int, **options: Any) -> None:
    x = records(kind, n, d)
    product, took = in_turn([all_products(x), partial(detect, x, **options)], 5)
    call = ", ".join(["`detect`", *options.values()])
    row = [f"{n:,} x {d}", kind, *(f"{value:.2f}" for value in (product, took, took / product))]
    print_table(call, ["n x d", "Data", "Product time, s", "Time, s", "Ratio"], [row])


def exact_gaussian() -> None:
    _against_product("Gaussian", 20_000, 400, engine="exact")


def correlated() -> None:
    _against_product("rank 8", 10_000, 384)


def _large_rows() -> Iterator[list]:
    first = None
    for n in 40_000, 126_000, 400_000:
        x, results = records("rank 8", n, 100), []
        took = seconds(lambda x=x, results=results: results.append(detect(x)))
        first = first or took / (n * math.log(n))
        growth = took / (n * math.log(n)) / first
        yield [f"{n:,}", f"{took:.1f}", f"{growth:.2f}", f"{results[0].p_value:.2f}"]


def large() -> None:
    header = ["n", "Time, s", "Time over n log n, relative", "p-value"]
    print_table("`detect` on change-free data of rank 8, d = 100", header, _large_rows())
    runs, random = 40, np.random.default_rng(0)
    sequences = (low_rank(random, 40_000, 100) for _ in range(runs))
    rejected = sum(detect(x, alpha=0.1, engine="hnsw").significant for x in sequences)
    print(f"\nWith the index at n = 40,000, {rejected} of {runs} are significant at level 0.1.")


def _choice_rows() -> Iterator[list]:
    cases = [(40_000, 100, rank) for rank in (None, 3, 8, 16)]
    cases += [(15_000, 100, 8), (15_000, 384, 3), (25_000, 384, 8), (80_000, 10, None)]
    for n, d, rank in cases:
        random = np.random.default_rng([n, d])
        x = low_rank(random, n, d, rank) if rank else gaussian(random, n, d)
        slow = rank is None and d > 10  # the index, that is
        auto, *named = in_turn([partial(detect, x, engine=e) for e in ENGINES[::-1]], 2 - slow)
        data = f"rank {rank}" if rank else "Gaussian"
        times = (f"{took:.1f}" for took in (*named, auto))
        yield [f"{n:,} x {d}", data, *times, f"{auto / min(named):.2f}"]


def choice() -> None:
    header = ["n x d", "Data", "exact, s", "hnsw, s", "auto, s", "auto over the faster"]
    print_table("`detect` by engine", header, _choice_rows())


def _segment_rows() -> Iterator[list]:
    for kind in DATA:
        x = records(kind, 20_000, 100)
        one, all_ = in_turn([partial(detect, x), partial(segment, x)], 3)
        yield [kind, f"{one:.2f}", f"{all_:.2f}", f"{all_ / one:.2f}"]


def segments() -> None:
    header = ["Data", "`detect`, s", "`segment`, s", "Ratio"]
    print_table("n = 20,000, d = 100", header, _segment_rows())


def against_ruptures() -> None:
    if not find_spec("ruptures"):
        print("against_ruptures is skipped, as ruptures is not installed")
        return

    def row(n: int, changes: int) -> list[str]:
        x = records("rank 8", n, 100)
        if changes:
            x, _ = three_changes(x)
        ours, other = in_turn([partial(segment, x), partial(by_ruptures, x)], 20_000 // n)
        return [f"{n:,}", str(changes), f"{ours:.3f}", f"{other:.3f}", f"{ours / other:.2f}"]

    header = ["n", "Changes", "`segment`, s", "KernelCPD, s", "Ratio"]
    rows = (row(n, changes) for changes in (0, 3) for n in (1_000, 8_000))
    print_table("Rank 8, d = 100", header, rows)


def _scan_rows() -> Iterator[list]:
    def test(neighbours: np.ndarray) -> None:
        scan = paper_scan(Graph(neighbours), len(neighbours) // 20)
        tails.threshold(scan.log_tail, 0.05)

    x = records("Gaussian", 39_053, 334)
    product = product_seconds(x, 1)
    graphs = {"Gaussian, d = 334": exact_graph(Window.over(x), 5, 0, 0)}
    for n in 39_053, 390_530:
        hubs = np.tile(np.arange(5), (n, 1))
        hubs[:5] += 5
        graphs[f"five hubs take all edges ({n:,})"] = hubs
    for name, neighbours in graphs.items():
        took = seconds(partial(test, neighbours), 3)
        share = f"{took / product:.1%}" if len(neighbours) == len(x) else ""
        yield [name, f"{1e3 * took:.0f}", f"{1e6 * took / len(neighbours):.2f}", share]


def scan() -> None:
    header = ["Graph", "Time, ms", "µs per record", "Share of the product time"]
    print_table("Scan, moments and threshold, n = 39,053", header, _scan_rows())
