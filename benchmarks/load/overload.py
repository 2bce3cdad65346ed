"""Sends a daemon ten times what it can test, and accounts for every record."""

import argparse
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice

import numpy as np

from benchmarks.load.running import MeasuredDaemon, measured_daemon
from benchmarks.report import conclude
from streamcpd.cli.sending import paced
from streamcpd.client import Producer

WIDTH, HOP, BLOCK = 384, 50, 200
FACTOR = 10
QUEUE_MIB = 64
ALLOWANCE_MIB = 96  # beyond the queue: ZeroMQ's buffers, and the copies of a slice in work
CONFIG = f"[defaults]\nhop = {HOP}\n[limits]\ncores = 1\nqueue_bytes = {QUEUE_MIB << 20}"
NOISE = np.random.default_rng(0).standard_normal((100, BLOCK, WIDTH), np.float32)


def sustainable_rate(daemon: MeasuredDaemon) -> float:
    """Records a second with every test run, once the window is full."""
    records = NOISE.reshape(-1, WIDTH)
    daemon.feed(records[:2000], patient=True)
    started = time.monotonic()
    daemon.feed(records[2000:], patient=True)
    return (len(records) - 2000) / (time.monotonic() - started)


def flood(endpoint: str, rate_hz: float, n_blocks: int) -> float:
    """Returns the rate that was reached."""
    started = time.monotonic()
    with Producer(endpoint, timeout=120) as producer:
        for block in paced(islice(cycle(NOISE), n_blocks), rate_hz):
            producer.send(block)
    return n_blocks * BLOCK / (time.monotonic() - started)


def trickle(endpoint: str, seconds: float) -> None:
    """A second live stream on the same input, so that the flood cannot be made to wait."""
    with Producer(endpoint, "quiet") as producer:
        for block in paced(islice(cycle(NOISE.reshape(-1, 10, WIDTH)), int(10 * seconds)), 100):
            producer.send(block[:, :8])


def measure(seconds: float, *, freeze: bool) -> tuple[dict[str, object], list[str]]:
    with measured_daemon(CONFIG) as daemon, ThreadPoolExecutor(2) as pool:
        sustainable = sustainable_rate(daemon)
        n_blocks = int(FACTOR * sustainable * seconds / BLOCK)
        sent = (len(NOISE) + n_blocks) * BLOCK
        worker, memory, scrapes, lags = daemon.stream()["worker_pid"], [daemon.memory_mib()], [], []
        quiet = pool.submit(trickle, daemon.input, seconds)
        flooding = pool.submit(flood, daemon.input, FACTOR * sustainable, n_blocks)
        began = time.monotonic()
        while not flooding.done():
            started = time.monotonic()
            if freeze:
                in_middle_third = 1 < 3 * (started - began) / seconds < 2
                os.kill(worker, signal.SIGSTOP if in_middle_third else signal.SIGCONT)
            lags.append(daemon.metric("lag_seconds", stream="default"))  # raises if unanswered
            scrapes.append(time.monotonic() - started)
            memory.append(daemon.memory_mib())
            time.sleep(0.2)
        os.kill(worker, signal.SIGCONT)
        factor = flooding.result() / sustainable
        quiet.result()
        daemon.wait_for_metric("samples_total", sent, stream="default")
        daemon.wait_for(lambda: daemon.metric("lag_seconds") == 0, "the queues to drain", 300)
        flooded, other = daemon.stream(), daemon.stream("quiet")

    counts, dropped = flooded["counts"], sum(flooded["dropped"].values())
    tests = counts["tests"] + counts["tests_skipped"] + counts["tests_postponed"]
    faults = {
        "Records unaccounted for": sent - counts["records"] - dropped,
        "Tests unaccounted for": counts["records"] // HOP - tests,
        "Quiet stream: records lost": 10 * int(10 * seconds) - other["counts"]["records"],
        "Quiet stream: tests skipped": other["counts"]["tests_skipped"],
    }
    figures = {
        "Sustainable rate, records/s": round(sustainable),
        "Rate sent, as a multiple": f"{factor:.1f}",
        "Records sent": sent,
        "Records accepted": counts["records"],
        "Records dropped, and counted": dropped,
        "Tests run": counts["tests"],
        "Tests skipped, and counted": counts["tests_skipped"],
        **faults,
        "Memory before, MiB": round(memory[0]),
        "Peak in the first half, MiB": round(max(memory[: len(memory) // 2])),
        "Peak in the second half, MiB": round(max(memory[len(memory) // 2 :])),
        "Greatest lag, s": f"{max(lags):.1f}",
        "Scrapes of `/metrics`, all answered": len(scrapes),
        "Slowest scrape, ms": round(1000 * max(scrapes)),
    }
    failures = [f"{name}: {n}" for name, n in faults.items() if n]
    if factor < 0.95 * FACTOR:
        failures.append(f"the sender reached only {factor:.1f} times the sustainable rate")
    if max(memory) - memory[0] > QUEUE_MIB + ALLOWANCE_MIB:
        failures.append(f"memory grew by {max(memory) - memory[0]:.0f} MiB")
    return figures, failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of each flood")
    seconds = parser.parse_args().seconds
    columns, failures = {}, []
    for name, freeze in {"Flood": False, "Flood, worker frozen for a third": True}.items():
        columns[name], failed = measure(seconds, freeze=freeze)
        failures += [f"{name}: {failure}" for failure in failed]
    conclude("Overload", columns, failures)


if __name__ == "__main__":
    main()
