"""The delay from a change in the samples to its alarm in a script, by the recipe of the manual."""

import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter, sleep

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.load.running import MeasuredDaemon, measured_daemon
from benchmarks.report import conclude
from streamcpd import Monitor
from streamcpd.client import Producer, Subscriber
from streamcpd.features import Features, extract

PAGE = Path(__file__).parents[2] / "docs" / "react.md"
STREAM = "fast"
RATE, BLOCK = 30_000, 60  # samples a second, and in a message
CHANNELS, CHANGING_CHANNELS, FACTOR = 32, 8, 2
N_CHANGES, SECONDS_APART = 30, (0.6, 0.9)
TOLERANCE = RATE // 25  # samples between a change and where its alarm puts it
QUIET_RECORDS, QUIET_ARL = 20_000, 2_000


def recipe() -> str:
    """Return the page's config, so that what it shows is what is measured."""
    (config,) = re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    return config


def noise(random: np.random.Generator, n_samples: int) -> np.ndarray:
    return random.standard_normal((n_samples, CHANNELS), np.float32)


def play(producer: Producer, changes: np.ndarray, began: float) -> None:
    """Send each block when its last sample is due, until a second after the last change."""
    random = np.random.default_rng(1)
    for first in range(0, changes[-1] + RATE, BLOCK):
        samples = noise(random, BLOCK)
        changes_so_far = np.searchsorted(changes, first + np.arange(BLOCK), side="right")
        samples[changes_so_far % 2 == 1, :CHANGING_CHANNELS] *= FACTOR
        sleep(max(0.0, began + (first + BLOCK) / RATE - perf_counter()))
        producer.send(samples)


def listen(daemon: MeasuredDaemon, changes: np.ndarray) -> list[tuple[int, float]]:
    """Return each alarm's sample, and when it was heard. Both count from the first one played."""
    warm_up = noise(np.random.default_rng(2), 2 * RATE)
    heard = []
    with (
        Producer(daemon.input, STREAM, rate_hz=RATE, block=False) as producer,
        Subscriber(daemon.publish, STREAM, after="latest") as subscriber,
        ThreadPoolExecutor() as sender,
    ):
        producer.send(warm_up)
        daemon.wait_for_total_records(len(warm_up) // BLOCK)
        subscriber.receive(0.5)  # so that it has caught up before the first change
        began = perf_counter()
        playing = sender.submit(play, producer, changes, began)
        while not playing.done():
            if alarm := subscriber.receive(0.1):
                heard.append((alarm.sample - len(warm_up), perf_counter() - began))
        playing.result()
    return heard


def delays_of(changes: np.ndarray, heard: list[tuple[int, float]]) -> list[float]:
    """Return the seconds from each change that was reported to its first alarm."""
    delays = []
    for change in changes:
        times = [seconds for sample, seconds in heard if abs(sample - change) <= TOLERANCE]
        if times:
            delays.append(min(times) - change / RATE)
    return delays


def false_alarms_without_a_change() -> int:
    """Count them with the recipe's settings, at an `arl` that is short enough to be tested."""
    table = tomllib.loads(recipe())["streams"][STREAM]
    monitor = Monitor(
        window=table["window"], hop=table["hop"], engine=table["engine"], arl=QUIET_ARL
    )
    random, features = np.random.default_rng(3), Features(**table["features"])
    for _ in range(QUIET_RECORDS * BLOCK // RATE):
        monitor.push(extract(noise(random, RATE), features, rate_hz=RATE))
    return monitor.status.alarms


def main() -> None:
    pauses = np.random.default_rng(0).uniform(*SECONDS_APART, N_CHANGES)
    changes = np.round(RATE * np.cumsum(pauses)).astype(int)
    with measured_daemon(recipe()) as daemon:
        began, cpu_before = perf_counter(), daemon.cpu_seconds()[1]
        heard = listen(daemon, changes)
        cores = (daemon.cpu_seconds()[1] - cpu_before) / (perf_counter() - began)
    delays = delays_of(changes, heard)
    if not delays:
        raise SystemExit("FAILED: no change was reported")
    with threadpool_limits(1):
        n_false = false_alarms_without_a_change()
    allowed = QUIET_RECORDS // QUIET_ARL
    figures = {
        "Changes": N_CHANGES,
        "Changes that were reported": len(delays),
        "Median delay, ms": f"{1000 * np.median(delays):.0f}",
        "Worst delay, ms": f"{1000 * max(delays):.0f}",
        "False alarms among the changes": len(heard) - len(delays),
        "The worker's CPU, in cores": f"{cores:.2f}",
        f"False alarms in {QUIET_RECORDS:,} unchanged records, of {allowed} allowed": n_false,
    }
    failures = []
    if len(delays) < N_CHANGES:
        failures.append(f"{N_CHANGES - len(delays)} changes were not reported")
    conclude("From a change to its alarm in a script", {"Measured": figures}, failures)


if __name__ == "__main__":
    main()
