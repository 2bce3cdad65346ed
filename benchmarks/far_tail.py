"""True tail over analytic tail, from shuffles of one graph (n = 1,000, k = 5). 1 is exact."""

import argparse

import numpy as np

from benchmarks.report import on_all_cores, print_table
from streamcpd.graph.static import exact_graph
from streamcpd.graph.window import Window
from streamcpd.stats import tails
from streamcpd.stats.edges import Graph
from streamcpd.stats.scan import monitored_splits, monitored_threshold, paper_scan, shuffled_counts
from streamcpd.stats.scores import gamma_score
from streamcpd.stats.shuffled import ShuffleScores

N, K = 1000, 5
LEVELS = [0.05, 1e-3, 1e-4, 1e-5]
DATA = {
    "Gaussian, d = 384": lambda random: random.normal(size=(N, 384)),
    "log-normal, d = 1,000": lambda random: random.lognormal(size=(N, 1000)),
}


def rows(data: str, min_size: int, shuffles: int, seed: int) -> list[list]:
    graph = Graph(exact_graph(Window.over(DATA[data](np.random.default_rng(seed))), K, seed, 0))
    scores = ShuffleScores(graph)
    moments = scores.moments
    t = np.arange(min_size, N - min_size + 1)
    monitored = monitored_splits(N, min_size)
    kept, skewness = monitored - min_size, moments.skewness_w(monitored)
    limits = [monitored_threshold(N, min_size, level) for level in LEVELS]
    # Z_diff's score rises with it, so each threshold is a pair of bounds on Z_diff.
    grid, step = np.linspace(-40, 40, 8001, retstep=True)
    curves = [scores.degree_sum.score(grid, np.full(len(grid), split)) for split in monitored]
    bounds = [
        [np.array([grid[np.argmax(curve > side * b)] for curve in curves]) for side in (-1, 1)]
        for b in limits
    ]

    maxima, monitor_counts = [], np.zeros(len(LEVELS))
    for r1, r2 in shuffled_counts(graph, t, shuffles, seed):
        z_w, z_diff = moments.standardise(t, r1, r2)
        maxima.append(np.maximum(z_w, abs(z_diff)).max(axis=1))
        crowding = graph.crowding(monitored, (r1 - r2)[:, kept] + K * (N - monitored))
        score_w = gamma_score(z_w[:, kept] / np.sqrt(crowding), skewness).max(axis=1)
        z_diff = z_diff[:, kept]
        for i, (b, (low, high)) in enumerate(zip(limits, bounds, strict=True)):
            monitor_counts[i] += (
                (score_w > b) | ((z_diff <= low - step) | (z_diff >= high)).any(1)
            ).sum()

    counts = {}
    for name, tail in [
        ("the paper's formula", tails.skewness_corrected_tail(moments, min_size)),
        ("`detect`", paper_scan(graph, min_size).log_tail),
    ]:
        counts[name] = [(np.concatenate(maxima) > tails.threshold(tail, a)).sum() for a in LEVELS]
    counts["`Monitor`"] = monitor_counts
    return [
        [
            data,
            min_size,
            name,
            *(f"{c / a / shuffles:.1f}" for c, a in zip(row, LEVELS, strict=True)),
        ]
        for name, row in counts.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shuffles", type=int, default=500_000)
    parser.add_argument("--seed", type=int, default=1003)
    options = parser.parse_args()
    cases = [
        (data, size, options.shuffles, options.seed) for data in DATA for size in (100, 25, 10)
    ]
    header = ["Data", "min_size", "Tail", *(f"at {level:g}" for level in LEVELS)]
    print_table("Far tail", header, (row for part in on_all_cores(rows, cases) for row in part))


if __name__ == "__main__":
    main()
