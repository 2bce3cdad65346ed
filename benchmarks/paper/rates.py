"""How often the test rejects: its size, and the power and type II tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from benchmarks.paper import published, scenarios
from benchmarks.paper.marks import Marks, counts_differ
from benchmarks.paper.trials import MIN_SIZE, cell_random, exact_graph, rejections
from benchmarks.report import on_all_cores, print_table
from benchmarks.streams import gaussian
from streamcpd.stats import tails
from streamcpd.stats.scan import paper_scan
from streamcpd.stats.shuffled import Moments


class Table(NamedTuple):
    title: str
    settings: dict[str, tuple[scenarios.Scenario, list[tuple]]]
    printed: Mapping[str, tuple[int, ...]]
    counts_misses: bool


TABLES = {
    "power": Table("Power", scenarios.POWER, published.POWER, False),
    "type2": Table("Type II error", scenarios.TYPE_II, published.TYPE_II, True),
}


def change_free_p_values(runs: int, seed: int) -> np.ndarray:
    """A row by the paper's formula, and a row by `detect`'s."""
    random, found = cell_random(seed, "size"), []
    for _ in range(runs):
        graph = exact_graph(gaussian(random, scenarios.N, 25), 5)
        scan = paper_scan(graph, MIN_SIZE)
        formula = tails.skewness_corrected_tail(Moments(graph), MIN_SIZE)
        found.append((tails.p_value(formula, scan.statistic), scan.p_value))
    return np.transpose(found)


def report_size(runs: int, seed: int) -> None:
    marks = Marks()

    def cell(p_values: np.ndarray, alpha: float) -> str:
        ours, theirs = int((p_values <= alpha).sum()), published.SIZES[alpha]
        their_count = round(theirs * published.SIZE_RUNS)
        differs = counts_differ(ours, runs, their_count, published.SIZE_RUNS)
        return marks.cell(f"{ours / runs:.4f}", f"{theirs:.3f}", differs)

    methods = zip(["Formula", "`detect`"], change_free_p_values(runs, seed), strict=True)
    rows = [[name, *(cell(p, alpha) for alpha in published.SIZES)] for name, p in methods]
    header = ["Tail", *(f"alpha = {alpha}" for alpha in published.SIZES)]
    print_table(f"Share of {runs:,} change-free sequences rejected", header, rows)
    marks.print_count()


def report_table(table: Table, runs: int, dimensions: int, seed: int) -> None:
    """For the first few of the paper's `dimensions`."""
    title, settings, printed, misses = table
    widths = published.DIMENSIONS[:dimensions]
    marks = Marks()

    def cell(rejected: int, theirs: int) -> str:
        ours = runs - rejected if misses else rejected
        differs = counts_differ(ours, runs, theirs, published.TABLE_RUNS)
        return marks.cell(f"{100 * ours / runs:.0f}", str(theirs), differs)

    def row(name: str) -> list[str]:
        scenario, sizes = settings[name]
        cases = [(scenario, d, sizes[column], runs, seed) for column, d in enumerate(widths)]
        return [name, *map(cell, on_all_cores(rejections, cases), printed[name])]

    title = f"{title}: per cent of {runs} changes {'missed' if misses else 'found'}"
    print_table(title, ["Change", *(f"d = {d}" for d in widths)], map(row, settings))
    marks.print_count()
