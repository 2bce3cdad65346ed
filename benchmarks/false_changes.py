"""The share of change-free sequences in which `detect` or `segment` reports a change.

Exits with 1 if a share is beyond what `alpha` explains (binomial, 99.9%).
"""

import argparse
import sys

import numpy as np
from scipy.stats import binom

from benchmarks.report import on_all_cores, print_table
from benchmarks.streams import DEPENDENT, INDEPENDENT, RESTLESS
from streamcpd import detect, segment

STREAMS = INDEPENDENT | DEPENDENT | RESTLESS
N, D, ALPHA = 1000, 24, 0.05


def count(name: str, runs: int, scans: str, seed: int) -> list:
    random = np.random.default_rng([seed, list(STREAMS).index(name)])
    by_detect = by_segment = 0
    for _ in range(runs):
        x = STREAMS[name](random, N, D)
        by_detect += detect(x, alpha=ALPHA, scans=scans).significant
        by_segment += bool(segment(x, alpha=ALPHA, scans=scans))
    return [name, by_detect, by_segment]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--scans", default="auto")
    parser.add_argument("--seed", type=int, default=2002)
    options = parser.parse_args()
    cases = [(name, options.runs, options.scans, options.seed) for name in STREAMS]
    rows = list(on_all_cores(count, cases))
    print_table(f"Of {options.runs} sequences", ["Stream", "`detect`", "`segment`"], rows)
    sys.exit(int(max(max(row[1:]) for row in rows) > binom.ppf(0.999, options.runs, ALPHA)))


if __name__ == "__main__":
    main()
