"""Speed of `detect`, `Monitor` and the daemon. Run it with nothing else running."""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.speed import long_eeg, offline, raw, streaming, waiting
from streamcpd import detect
from streamcpd.detection.online.monitor import warm_up


def _load(module: str, *flags: str) -> None:
    subprocess.run([sys.executable, "-m", f"benchmarks.load.{module}", *flags], check=True)


def daemon() -> None:
    _load("throughput")


def live_probe() -> None:
    _load("probes", "--one")


def zmq_interface() -> None:
    _load("rigs", "--only", "ZMQ Interface")


def main() -> None:
    parts = [waiting.start, waiting.first_call, offline.exact, offline.choice, offline.segments]
    parts += [offline.large, offline.scan, streaming.engines, streaming.turnover, streaming.index]
    parts += [streaming.live, streaming.crossover, offline.exact_gaussian, offline.correlated]
    parts += [offline.against_ruptures, raw.raw_detect, raw.raw_check, long_eeg.long_eeg]
    parts += [live_probe, zmq_interface, daemon]
    names = [part.__name__ for part in parts]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--threads", type=int, default=1, help="for matrix products")
    parser.add_argument("--against", type=Path, help="another checkout, for first_call")
    options = parser.parse_args()

    warm_up()
    detect(np.random.default_rng(0).standard_normal((300, 5000), np.float32), engine="hnsw")
    with threadpool_limits(options.threads):
        kernels = {pool.get("architecture") for pool in threadpool_info()}
        print(f"Threads: {options.threads}. BLAS kernels: {', '.join(map(str, kernels))}.")
        for part in parts:
            if part.__name__ not in options.only:
                continue
            if part is waiting.first_call:
                part(options.against)
            else:
                part()


main()
