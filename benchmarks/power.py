"""What `Monitor` finds, how soon, and how well it explains it. Window 1,000, d = 100, arl = 1e6."""

import argparse
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.report import on_all_cores, print_table
from benchmarks.streams import autoregressive
from streamcpd import Alarm, Monitor

WINDOW, D = 1000, 100
FAULTY = [3, 20, 41, 77, 98]


def shift(norm: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: x + np.float32(norm / np.sqrt(D))


def in_five(change: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: np.where(np.isin(np.arange(D), FAULTY), change(x), x)


CHANGES = {
    "shift of norm 1.2": shift(1.2),
    "shift of norm 1.5": shift(1.5),
    "shift of norm 3": shift(3),
    "shift of 1 sd in all": shift(10),
    "sd +3%": lambda x: x * 1.03,
    "sd +4%": lambda x: x * 1.04,
    "sd +10%": lambda x: x * 1.1,
    "sd +50%": lambda x: x * 1.5,
    "5 shift by 1 sd": in_five(lambda x: x + 1),
    "5 shift by 2 sd": in_five(lambda x: x + 2),
    "5 die": in_five(lambda x: 0 * x),
    "5 double their sd": in_five(lambda x: 2 * x),
}


def outcomes(change: str, rho: float, runs: int, seed: int, options: dict) -> list[list[Alarm]]:
    """Each run's alarms in the window after the change, with positions counted from the change."""
    found = []
    for run in range(runs):
        random = np.random.default_rng([seed, run])
        onset = 1500 + int(random.integers(50))  # anywhere in a hop
        x = autoregressive(random, onset + WINDOW, D, rho)
        x[onset:] = CHANGES[change](x[onset:])
        alarms = Monitor(**{"engine": "exact", "seed": run} | options).push(x)
        found.append(
            [
                replace(
                    alarm,
                    index=alarm.index - onset,
                    index_range=[end - onset for end in alarm.index_range],
                    detected_at=alarm.detected_at - onset,
                )
                for alarm in alarms
                if alarm.detected_at > onset
            ]
        )
    return found


def row(change: str, rho: float, options: dict, runs: int, seed: int) -> list:
    found = outcomes(change, rho, runs, seed, options)
    first = [alarms[0] for alarms in found if alarms]
    settings = ", ".join(f"{key} {value}" for key, value in options.items())
    case = [change, f"AR(1) {rho}" if rho else "independent", settings]
    if not first:
        return [*case, "0%", *[""] * 6]
    named = np.mean([sorted(a.channels[:5]) == FAULTY for a in first])
    return [
        *case,
        f"{len(first) / runs:.0%}",
        f"{np.median([a.detected_at for a in first]):.0f}",
        f"{np.median([abs(a.index) for a in first]):.0f}",
        f"{np.mean([a.index_range[0] <= 0 <= a.index_range[1] for a in first]):.0%}",
        f"{np.mean([len(alarms) > 1 for alarms in found]):.0%}",
        f"{np.median([a.effect for a in first]):.2f}",
        f"{named:.0%}" if change.startswith("5") else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1002)
    given = parser.parse_args()
    small = ["shift of norm 1.2", "shift of norm 1.5", "sd +3%", "sd +4%"]
    cases = [(change, 0, options) for change in small for options in ({"scans": "none"}, {})]
    cases += [(change, rho, {}) for rho in (0, 0.6) for change in ("shift of norm 3", "sd +10%")]
    cases += [("shift of 1 sd in all", rho, {"hop": 10}) for rho in (0, 0.6, 0.9)]
    cases += [("sd +50%", 0, {"hop": 10})]
    cases += [(change, rho, {}) for rho in (0, 0.6) for change in CHANGES if change[0] == "5"]
    cases = [(*case, given.runs, given.seed) for case in cases]
    indexed = [("shift of norm 3", 0.6, {}), ("sd +10%", 0.6, {}), ("5 shift by 2 sd", 0, {})]
    indexed += [("shift of 1 sd in all", 0, {"hop": 10})]
    cases += [
        (change, rho, settings | {"engine": "hnsw"}, given.runs // 5, given.seed)
        for change, rho, settings in indexed
    ]
    header = ["Change", "Noise", "Settings", "Found", "Delay", "Location error", "In range"]
    header += ["Repeated", "Effect", "Channels named"]
    print_table("Power, with medians of the first alarm", header, on_all_cores(row, cases))


if __name__ == "__main__":
    main()
