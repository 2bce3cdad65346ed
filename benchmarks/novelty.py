"""False results of the test `novelty` alone, from one channel to many.

It has a tenth of the level. The families of `UNSEEN` had no say in its constants.
"""

import argparse
from collections.abc import Callable

import numpy as np

from benchmarks.report import on_all_cores, print_table
from benchmarks.streams import DEPENDENT, HELD_OUT, INDEPENDENT, RESTLESS, TOO_SLOW
from streamcpd.graph.static import NeighbourSearch
from streamcpd.scans.novelty import novel_changes
from streamcpd.scans.scanner import LEAST_SIDE

STREAMS = INDEPENDENT | DEPENDENT | RESTLESS | TOO_SLOW | HELD_OUT
SEEN = "Poisson(0.05)", "moving average of 20", "1/f noise", "transients", "random walk"
UNSEEN = (*HELD_OUT, "wandering gain", "a sine per channel", "counts on factors 0.98")
WIDTHS = 1, 3, 24, 200
N, ALPHA, ARL = 1000, 0.05, 100_000


def count(x: np.ndarray, level: float) -> int:
    return sum(1 for _ in novel_changes(x, LEAST_SIDE, level, len(x), NeighbourSearch()))


def false_files(stream: Callable[..., np.ndarray], width: int, files: int, seed: int) -> int:
    random = np.random.default_rng([seed, width])
    return sum(count(stream(random, N, width), ALPHA) > 0 for _ in range(files))


def row(name: str, files: int, records: int, seed: int) -> list[str]:
    cells = [name, "yes" if name in SEEN else "no"]
    for width in WIDTHS:
        x = STREAMS[name](np.random.default_rng([seed, width, 1]), records, width)
        alarms = count(x, records / (2 * ARL))  # the levels of all of a monitor's tests
        cells.append(f"{false_files(STREAMS[name], width, files, seed)}, {alarms}")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=100)
    parser.add_argument("--records", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=2005)
    options = parser.parse_args()
    cases = [(name, options.files, options.records, options.seed) for name in (*SEEN, *UNSEEN)]
    header = ["Stream", "In view", *(f"d = {width}" for width in WIDTHS)]
    title = f"Of {options.files} files, and alarms in {options.records:,} records"
    print_table(title, header, on_all_cores(row, cases))


if __name__ == "__main__":
    main()
