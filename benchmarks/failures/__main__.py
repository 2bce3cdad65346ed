"""Mixes failures at random on a loaded daemon. Exits with 1 if anything is not accounted for."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.failures.run import run
from benchmarks.report import conclude

parser = argparse.ArgumentParser(prog="python -m benchmarks.failures", description=__doc__)
parser.add_argument("--failures", type=int, default=1000)
parser.add_argument("--seed", type=int, default=0)
given = parser.parse_args()
with TemporaryDirectory() as folder:
    figures, broken = run(Path(folder), given.failures, given.seed)
failures = [f"{name}: {cases[:5]}" for name, cases in broken.items() if cases]
conclude("Faults", {"Count": figures | {k: len(v) for k, v in broken.items()}}, failures)
