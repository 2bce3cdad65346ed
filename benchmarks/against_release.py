"""The time that `Monitor` takes, over that of another checkout, such as the last release.

The two take turns in processes of their own, and the least of several runs counts.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from benchmarks.report import print_table

_ROOT = Path(__file__).parents[1]
_STREAMS = {
    "Gaussian": "gaussian(random, n, 384)",
    "rank 8": "low_rank(random, n, 384)",
    "AR(1) 0.6": "autoregressive(random, n, 384, 0.6)",
}
_RECORDS = {"exact": 20_000, "hnsw": 5000}
_PROGRAM = """
import time, numpy as np, streamcpd
from benchmarks.streams import *
from threadpoolctl import threadpool_limits
threadpool_limits(1)
random, n = np.random.default_rng(0), {n} + 3000
x, monitor = {stream}, streamcpd.Monitor(engine="{engine}")
monitor.push(x[:3000])
started = time.process_time()
monitor.push(x[3000:])
print(1000 * (time.process_time() - started) / ({n} / monitor.settings.step))
"""


def milliseconds_per_test(checkout: Path, stream: str, engine: str) -> float:
    program = _PROGRAM.format(n=_RECORDS[engine], stream=stream, engine=engine)
    return float(subprocess.check_output([sys.executable, "-c", program], cwd=checkout))


def row(other: Path, name: str, engine: str, repeats: int) -> list[str]:
    runs = [
        [milliseconds_per_test(checkout, _STREAMS[name], engine) for checkout in (other, _ROOT)]
        for _ in range(repeats)
    ]
    theirs, ours = map(min, zip(*runs, strict=True))
    return [name, engine, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    header = ["Data", "Engine", "The other, ms per test", "This", "Ratio"]
    cases = [(name, engine) for engine in _RECORDS for name in _STREAMS]
    rows = (row(given.checkout, *case, given.repeats) for case in cases)
    print_table("`Monitor` with defaults, d = 384", header, rows)


if __name__ == "__main__":
    main()
