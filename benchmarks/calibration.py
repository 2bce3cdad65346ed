"""Derives the penalties of `scans.parameters`, and tests them on noise that had no say in them.

The hardest change-free streams are run once without penalties, and each false result is kept. A
penalty only takes results away, so other values need only those replayed. From 0, the penalty that
removes the most is raised by a step, until the streams together keep to `alpha` and to `arl`.
"""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.ablation import replaced, tuned
from benchmarks.report import on_all_cores, print_table
from benchmarks.streams import HARDEST, HELD_OUT
from streamcpd import Monitor, segment
from streamcpd.scans import parameters

ALPHA, ARL, CHANNELS = 0.05, 100_000, 24
STEPS = {"SLOW_PENALTY": 2, "BURST_PENALTY": 2, "LOCAL_PENALTY": 2, "UNCORROBORATED_PENALTY": 5}
IN_FORCE = {name: getattr(parameters, name) for name in STEPS}
_STRETCH = 200  # records between snapshots. A replay has two, since a penalty may delay an alarm


class FalseResult(NamedTuple):
    """A file with a change, or the `records` that raised an alarm after a monitor's `snapshot`."""

    records: np.ndarray
    snapshot: dict[str, np.ndarray] | None = None


def false_results(
    name: str, penalties: dict[str, float], files: int, records: int, seed: int
) -> list[FalseResult]:
    streams = HARDEST | HELD_OUT
    random = np.random.default_rng([seed, list(streams).index(name)])
    with replaced(tuned(**penalties)):
        made = (streams[name](random, 1000, CHANNELS) for _ in range(files))
        found = [FalseResult(x) for x in made if segment(x, alpha=ALPHA)]
        if not records:
            return found
        x, monitor = streams[name](random, records, CHANNELS), Monitor(engine="exact", arl=ARL)
        for start in range(0, records, _STRETCH):
            before = monitor.snapshot()
            if monitor.push(x[start : start + _STRETCH]):
                found.append(FalseResult(x[start : start + 2 * _STRETCH], before))
    return found


def remaining(results: list[FalseResult], penalties: dict[str, float]) -> list[FalseResult]:
    def recurs(result: FalseResult) -> bool:
        if result.snapshot is None:
            return bool(segment(result.records, alpha=ALPHA))
        monitor = Monitor(engine="exact", arl=ARL)
        monitor.restore(result.snapshot)
        return bool(monitor.push(result.records))

    with replaced(tuned(**penalties)):
        return list(filter(recurs, results))


def counts(results: list[FalseResult]) -> np.ndarray:
    """Of files with a change, and of alarms."""
    return np.bincount([each.snapshot is not None for each in results], minlength=2)


def derivation(files: int, records: int, seed: int) -> Iterator[list]:
    budgets = len(HARDEST) * np.array([ALPHA * files, records / ARL])
    yield ["Budget", *[""] * len(STEPS), *(f"{each:g}" for each in budgets)]
    penalties = dict.fromkeys(STEPS, 0.0)
    runs = on_all_cores(
        false_results, [(name, penalties, files, records, seed) for name in HARDEST]
    )
    left = unpenalised = [result for run in runs for result in run]
    yield ["None", *map(int, penalties.values()), *counts(left)]
    while (counts(left) > budgets).any():
        trials = [penalties | {name: penalties[name] + step} for name, step in STEPS.items()]
        outcomes = list(on_all_cores(remaining, [(left, trial) for trial in trials]))
        best = int(np.argmin([np.maximum(counts(each) / budgets, 1).sum() for each in outcomes]))
        if len(outcomes[best]) == len(left):
            break
        penalties, left = trials[best], outcomes[best]
        yield ["Raised", *map(int, penalties.values()), *counts(left)]
    yield ["In force", *map(int, IN_FORCE.values()), *counts(remaining(unpenalised, IN_FORCE))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=80, help="of each stream")
    parser.add_argument("--records", type=int, default=200_000, help="of each stream, live")
    parser.add_argument("--seed", type=int, default=2004)
    options = parser.parse_args()
    sizes = options.files, options.records, options.seed
    names = [name.removesuffix("_PENALTY").capitalize() for name in STEPS]
    print_table("The hardest streams", ["Penalties", *names, "Files", "Alarms"], derivation(*sizes))
    runs = on_all_cores(false_results, [(name, IN_FORCE, *sizes) for name in HELD_OUT])
    rows = ([name, *counts(run)] for name, run in zip(HELD_OUT, runs, strict=True))
    budgets = f"{ALPHA * options.files:g} and {options.records / ARL:g}"
    print_table(f"Held out, with budgets of {budgets}", ["Stream", "Files", "Alarms"], rows)


if __name__ == "__main__":
    main()
