"""Turns a daemon's window over a thousand times, and requires its memory to stay flat."""

import argparse
from itertools import islice

import numpy as np

from benchmarks.load.running import MeasuredDaemon, measured_daemon, regimes
from benchmarks.report import conclude
from streamcpd.states.parameters import MOST_STATES

WINDOW, WIDTH = 1000, 64
WINDOWS_PER_REGIME = 10
WARM_UP = 40  # turnovers; the status page's history is full after 30
TOLERANCE = 0.05


def fill_the_states(daemon: MeasuredDaemon) -> None:
    """Each change leads to a new state, so memory rises until the worker remembers its most."""
    for window in islice(regimes(WINDOW, WIDTH, seed=1), 2 * MOST_STATES):
        daemon.feed(window)
        if daemon.stream()["by_kind"]["regimes"]["new"] > MOST_STATES:
            return
    raise SystemExit(f"FAILED: the warm-up made no {MOST_STATES} states")


def measure(engine: str, turnovers: int) -> tuple[dict[str, object], float]:
    """The figures, and the greatest departure from the memory after warm-up."""
    config = f'snapshot_seconds = 1\n[defaults]\nwindow = {WINDOW}\nengine = "{engine}"\n'
    stream = regimes(WINDOWS_PER_REGIME * WINDOW, WIDTH)
    windows = (window for x in stream for window in np.split(x, WINDOWS_PER_REGIME))
    readings = []
    with measured_daemon(f"{config}keep_windows = true\n[limits]\ncores = 1") as daemon:
        fill_the_states(daemon)
        for window in islice(windows, WARM_UP + turnovers):
            daemon.feed(window)  # on a new connection, and polling /metrics
            counts = daemon.stream()["counts"]
            readings.append(daemon.memory_mib())
    # A worker's memory rises and falls between changes, so the level is that of a whole regime.
    level = np.median(readings[WARM_UP - WINDOWS_PER_REGIME : WARM_UP])
    warm = np.array(readings[WARM_UP:])
    departure = np.abs(warm / level - 1).max()
    figures = {
        "Turnovers after warm-up": turnovers,
        "Tests": counts["tests"],
        "Alarms": counts["alarms"],
        "Snapshots": counts["snapshots"],
        "Memory after warm-up, MiB": f"{level:.1f}",
        "Memory halfway, MiB": f"{warm[len(warm) // 2]:.1f}",
        "Memory at the end, MiB": f"{warm[-1]:.1f}",
        "Greatest departure": f"{departure:.1%}",
    }
    if counts["worker_restarts"]:
        raise SystemExit(f"FAILED: the {engine} worker was replaced, which would hide a leak")
    return figures, departure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turnovers", type=int, default=1000)
    turnovers = parser.parse_args().turnovers
    columns, failures = {}, []
    for engine in ("hnsw", "exact"):
        columns[engine], departure = measure(engine, turnovers)
        if departure > TOLERANCE:
            failures.append(f"with {engine}, memory moved by {departure:.1%}")
    conclude("Memory", columns, failures)


if __name__ == "__main__":
    main()
