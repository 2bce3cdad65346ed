"""Thresholds at level 0.05 on 3-NN graphs: by the paper's formula, by `detect`'s, by shuffling."""

import numpy as np

from benchmarks.paper.marks import Marks, draw_differs
from benchmarks.paper.published import CRITICAL_MIN_SIZES, CRITICAL_VALUES
from benchmarks.paper.scenarios import N
from benchmarks.paper.trials import ALPHA, cell_random, exact_graph
from benchmarks.report import on_all_cores, print_table
from benchmarks.streams import gaussian, student
from streamcpd.stats import tails
from streamcpd.stats.scan import paper_scan, shuffled_maxima
from streamcpd.stats.shuffled import Moments

_NOISE = {
    "Gaussian": gaussian,
    "t5": student,
    "log-normal": lambda random, n, d: np.exp(gaussian(random, n, d)),
}


def thresholds(noise: str, d: int, sequences: int, permutations: int, seed: int) -> np.ndarray:
    """Indexed by least size, then by method (formula, `detect`, permutation), then by sequence."""
    random = cell_random(seed, noise, d)
    found = np.empty((len(CRITICAL_MIN_SIZES), 3, sequences))
    for sequence in range(sequences):
        graph = exact_graph(_NOISE[noise](random, N, d), 3)
        for row, min_size in enumerate(CRITICAL_MIN_SIZES):
            maxima = shuffled_maxima(graph, min_size, "max", permutations, random.integers(2**32))
            found[row, :, sequence] = (
                tails.threshold(tails.skewness_corrected_tail(Moments(graph), min_size), ALPHA),
                tails.threshold(paper_scan(graph, min_size).log_tail, ALPHA),
                np.quantile(maxima, 1 - ALPHA),
            )
    return found


def report(sequences: int, permutations: int, seed: int) -> None:
    cases = [(*case, sequences, permutations, seed) for case in CRITICAL_VALUES]
    found = dict(zip(CRITICAL_VALUES, on_all_cores(thresholds, cases), strict=True))
    marks = Marks()

    def cell(ours: np.ndarray, theirs: float) -> str:
        return marks.cell(f"{ours.mean():.2f}", f"{theirs:.2f}", draw_differs(ours, theirs))

    rows = [
        [*case, min_size, cell(formula, analytic), cell(shuffled, permuted), f"{own.mean():.2f}"]
        for case, published in CRITICAL_VALUES.items()
        for min_size, (formula, own, shuffled), (analytic, permuted) in zip(
            CRITICAL_MIN_SIZES, found[case], published, strict=True
        )
    ]
    title = f"Critical values: means of {sequences} sequences, {permutations:,} permutations each"
    print_table(title, ["Noise", "d", "min_size", "Formula", "Permutation", "`detect`"], rows)
    marks.print_count()

    means = np.mean(list(found.values()), axis=-1)
    errors = np.abs(means[..., :2] - means[..., 2:]).mean(axis=0)
    print_table(
        "Mean distance from the permutation value",
        ["min_size", *map(str, CRITICAL_MIN_SIZES)],
        [
            [method, *(f"{error:.3f}" for error in row)]
            for method, row in zip(["Formula", "`detect`"], errors.T, strict=True)
        ],
    )
