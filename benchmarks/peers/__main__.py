"""Compare streamcpd with other change-point packages, at a common false-alarm rate."""

import argparse

from benchmarks.labelled import CORPUS
from benchmarks.peers import causes, corpus, detectors, offline, online, real, speed
from benchmarks.peers.cases import NOISES
from benchmarks.peers.contender import installed
from benchmarks.peers.detectors import Streamcpd
from benchmarks.peers.online import Runs

PARTS = ("online", "causes", "offline", "recordings", "corpus", "speed")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--quick", action="store_true", help="too few runs to rank anything")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    quick, seed = options.quick, options.seed
    peers, methods = installed(detectors.peers()), installed(offline.methods())
    narrow, wide, dependent = NOISES
    runs = Runs(10, 2) if quick else Runs(200, 40)
    offline_runs = Runs(5, 1) if quick else Runs(100, 25)
    if "online" in options.only:
        noises = [narrow] if quick else [narrow, wide, dependent]
        online.report([Streamcpd(), *peers], noises, runs, seed)
    if "causes" in options.only:
        online.report(causes.variants(), [narrow], runs, seed)
        offline.report_accuracy(causes.offline_variants(), [narrow, dependent], offline_runs, seed)
    if "offline" in options.only:
        noises = [narrow] if quick else [narrow, dependent]
        offline.report_accuracy(methods, noises, offline_runs, seed)
    if "recordings" in options.only:
        real.report(peers, 10 if quick else 50, seed, 2000 if quick else float("inf"))
    if "corpus" in options.only and not quick:
        corpus.report(installed(corpus.entrants()), CORPUS)
    if "speed" in options.only:
        ours = [
            Streamcpd(f"streamcpd {engine}, window {window}", engine=engine, window=window, hop=hop)
            for window, hop in ((detectors.WINDOW, detectors.HOP), (1000, 50))
            for engine in ("exact", "hnsw")
        ]
        speed.report([*ours, *peers], 600 if quick else 3000, seed)
        offline.report_time(methods, (1000,) if quick else (1000, 8000), seed)


if __name__ == "__main__":
    main()
