"""The waits that a user notices: a command's start, and the first call after installing."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.report import print_table
from benchmarks.speed.measure import DATA, in_turn, records, seconds

ROOT = Path(__file__).parents[2]
_FIRST_PUSH = (
    "import numpy, streamcpd; "
    "streamcpd.Monitor().push(numpy.random.default_rng(0).normal(size=(2000, 20)))"
)


def _run(arguments: list[str], checkout: Path = ROOT, **variables: str) -> None:
    """With byte code kept, as it is in an installed package."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)


def _detect_small_file(folder: str, kind: str) -> list[str]:
    x = records(kind, 500, 20)
    x[300:] += 1
    np.savetxt(path := Path(folder) / "small.csv", x, delimiter=",")
    return ["-m", "streamcpd", "detect", str(path)]


def _start_rows() -> Iterator[list]:
    for kind in DATA:
        with tempfile.TemporaryDirectory() as folder:
            commands = _detect_small_file(folder, kind), ["-c", "import numba"]
            ours, bare = in_turn([partial(_run, command) for command in commands], 7)
        yield [kind, f"{ours:.2f}", f"{bare:.2f}", f"{ours / bare:.1f}"]


def start() -> None:
    header = ["Data", "`streamcpd detect`, s", "`import numba`, s", "Ratio"]
    print_table("A CSV file of 500 x 20", header, _start_rows())


def _cold_seconds(arguments: list[str], checkout: Path) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return seconds(partial(_run, arguments, checkout, NUMBA_CACHE_DIR=cache))


def first_call(other: Path | None = None) -> None:
    checkouts = [ROOT, *([other] if other else [])]
    with tempfile.TemporaryDirectory() as folder:
        calls = {
            "`streamcpd detect`": _detect_small_file(folder, "Gaussian"),
            "`Monitor.push`": ["-c", _FIRST_PUSH],
        }
        rows = (
            [name, *(f"{min(_cold_seconds(call, at) for _ in range(2)):.1f}" for at in checkouts)]
            for name, call in calls.items()
        )
        header = ["Call", "Time, s", "The other checkout, s"][: 1 + len(checkouts)]
        print_table("With nothing compiled yet", header, rows)
