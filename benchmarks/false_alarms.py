"""False alarms of `Monitor` on change-free streams, against the budget that `arl` sets.

Exits with 1 if a count is beyond what its allowance explains (Poisson, 99.9%).
"""

import argparse
import sys

import numpy as np
from scipy.stats import poisson

from benchmarks.report import on_all_cores, print_table
from benchmarks.streams import DEPENDENT, INDEPENDENT, RESTLESS, TOO_SLOW, low_rank
from streamcpd import Monitor

STREAMS = INDEPENDENT | DEPENDENT | TOO_SLOW | RESTLESS | {"rank 8": low_rank}
SEGMENT = 100_000  # records per independent run, which bounds memory


def count(name: str, d: int, window: int, engine: str, arl: int, n: int, seed: int) -> list:
    alarms, tests, stand_ins, advised, gaps = 0, 0, 0, 0, []
    for run, start in enumerate(range(0, n, SEGMENT)):
        random = np.random.default_rng([seed, run, d, window, arl, list(STREAMS).index(name)])
        monitor = Monitor(window=window, arl=arl, engine=engine, seed=run)
        x = STREAMS[name](random, min(SEGMENT, n - start), d)
        for part in np.array_split(x, len(x) // window):
            alarms += len(monitor.push(part))
            gaps.append(monitor.status.dependence.gap)
            advised += monitor.status.dependence.advice is not None
        tests += monitor.status.tests
        stand_ins += monitor.status.index_fallbacks
    if engine == "hnsw":
        engine += f", {1 - stand_ins / tests:.0%}"
    gap, warned = int(np.median(gaps)), f"{advised / len(gaps):.0%}"
    return [name, d, window, engine, f"{arl:,}", f"{tests:,}", gap, warned, n // arl, alarms]


def independent_cases(scale: float) -> list[tuple]:
    cases = [
        (name, d, window, "exact", 10_000, int(500_000 * scale))
        for d, window in [(25, 500), (100, 1000), (384, 4000)]
        for name in INDEPENDENT
    ]
    cases += [("Gaussian", 100, 1000, "exact", 200_000, int(4_000_000 * scale))]
    # On noise of more dimensions the index rests, and its engine is the exact one.
    indexed = [*((name, 8) for name in INDEPENDENT), ("Gaussian", 25), ("rank 8", 100)]
    return cases + [(name, d, 1000, "hnsw", 10_000, int(250_000 * scale)) for name, d in indexed]


def dependent_cases(scale: float) -> list[tuple]:
    cases = [(name, 100, 1000, "exact", 100_000, int(1_000_000 * scale)) for name in DEPENDENT]
    indexed = ["AR(1) 0.3", "AR(1) 0.9", "noisy oscillations", "counts on factors 0.8"]
    return cases + [(name, 10, 1000, "hnsw", 10_000, int(100_000 * scale)) for name in indexed]


def restless_cases(scale: float) -> list[tuple]:
    return [(name, 24, 1000, "exact", 100_000, int(1_000_000 * scale)) for name in RESTLESS]


def default_arl_cases(scale: float) -> list[tuple]:
    names = ["Gaussian", "AR(1) 0.6"]
    return [(name, 10, 1000, "exact", 1_000_000, int(15_000_000 * scale)) for name in names]


def too_slow_cases(scale: float) -> list[tuple]:
    return [(name, 100, 1000, "exact", 100_000, int(300_000 * scale)) for name in TOO_SLOW]


def is_beyond_its_promise(name: str, budget: int, alarms: int) -> bool:
    allowance = 2 if name in DEPENDENT | RESTLESS else 1
    return name not in TOO_SLOW and alarms > poisson.ppf(0.999, allowance * budget)


def main() -> None:
    parts = {
        "independent": independent_cases,
        "dependent": dependent_cases,
        "restless": restless_cases,
        "default-arl": default_arl_cases,
        "too-slow": too_slow_cases,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--scale", type=float, default=1.0, help="of the streams' lengths")
    parser.add_argument("--seed", type=int, default=2021)
    options = parser.parse_args()
    header = [
        "Stream",
        "d",
        "Window",
        "Engine",
        "arl",
        "Tests",
        "Gap",
        "Warned",
        "Budget",
        "Alarms",
    ]
    failed = False
    for part, cases in parts.items():
        if options.only in (None, part):
            rows = list(on_all_cores(count, [(*c, options.seed) for c in cases(options.scale)]))
            print_table(f"False alarms: {part}", header, rows)
            failed |= any(is_beyond_its_promise(row[0], row[-2], row[-1]) for row in rows)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
