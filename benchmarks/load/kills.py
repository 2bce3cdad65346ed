"""Kills a loaded daemon with SIGKILL at random moments, and audits every alarm."""

import argparse
import json
import random
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import zmq

from benchmarks.load.running import MeasuredDaemon, measured_daemon, regimes
from benchmarks.report import conclude
from streamcpd.cli.sending import paced
from streamcpd.client import Producer, Subscriber
from tests.support.daemons import but_for_states

STREAMS = {"a": "hnsw", "b": "exact"}
RATE_HZ, REGIME, WIDTH = 1500, 600, 16
# No false alarm is to be expected at this arl, so a second alarm in one regime is a repeat.
CONFIG = "snapshot_seconds = 1\n[defaults]\nwindow = 500\narl = 1e12\n" + "".join(
    f'[streams.{name}]\nengine = "{engine}"\n' for name, engine in STREAMS.items()
)


def send(endpoint: str, stream: str, done: Event) -> None:
    blocks = (part for x in regimes(REGIME, WIDTH, ord(stream)) for part in np.split(x, 6))
    with Producer(endpoint, stream, timeout=300) as producer:
        for block in paced(blocks, RATE_HZ):
            if done.is_set():
                return
            producer.send(block)


def subscribe(endpoint: str, heard: list[dict], done: Event) -> None:
    with Subscriber(endpoint) as subscriber:
        while (alarm := subscriber.receive(0.5)) or not done.is_set():
            if alarm:
                heard.append(alarm)


def overhear(endpoint: str, published: list[dict], done: Event) -> None:
    """A plain SUB socket: a witness of what was published that does not rely on the journal."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe("alarm.")
        socket.connect(endpoint)
        while not done.is_set():
            if socket.poll(100):
                published.append(json.loads(socket.recv_multipart()[1]))


def kill_repeatedly(daemon: MeasuredDaemon, n_kills: int, chance: random.Random) -> list[float]:
    """Returns the seconds that each restart took. Every fifth is itself killed once."""
    restarts: list[float] = []
    daemon.wait_for(lambda: all(map(daemon.alarms, STREAMS)), "the first alarms")
    for kill in range(1, n_kills + 1):
        time.sleep(chance.uniform(0.1, 1.5))
        daemon.kill()
        if kill % 5 == 0:
            daemon.launch()
            time.sleep(chance.uniform(0, min(restarts)))
            daemon.kill()
        started = time.monotonic()
        daemon.start()
        restarts.append(time.monotonic() - started)
    return restarts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    n_kills = parser.parse_args().kills
    heard: list[dict] = []
    published: list[dict] = []
    sent, done = Event(), Event()
    with measured_daemon(CONFIG) as daemon, ThreadPoolExecutor(4) as pool:
        senders = [pool.submit(send, daemon.input, stream, sent) for stream in STREAMS]
        listeners = [
            pool.submit(subscribe, daemon.publish, heard, done),
            pool.submit(overhear, daemon.publish, published, done),
        ]
        try:
            restarts = kill_repeatedly(daemon, n_kills, random.Random(0))
            sent.set()
            for sender in senders:
                sender.result()
            daemon.stop()  # so that the journal is final
            journal = daemon.start().alarms()
            daemon.wait_for(lambda: heard[-1]["id"] >= len(journal), "the subscriber to catch up")
        finally:
            sent.set()
            done.set()
        for listener in listeners:
            listener.result()
        log = daemon.log

    journal, heard, published = map(but_for_states, (journal, heard, published))
    entered = {(alarm["stream"], (alarm["sample"] + 10) // REGIME) for alarm in journal}
    faults = {
        "Gaps in the journal's ids": journal[-1]["id"] - len(journal),
        "Published, but not in the journal": sum(alarm not in journal for alarm in published),
        "Journalled, but not delivered": sum(alarm not in heard for alarm in journal),
        "Delivered twice or out of order": int((np.diff([a["id"] for a in heard]) < 1).sum()),
        "Changes that alarmed twice": len(journal) - len(entered),
        "Snapshots that could not be used": log.count("is not used"),
        "Tracebacks in the log": log.count("Traceback"),
    }
    figures = {
        "Kills under load": n_kills,
        "Further kills during start-up": n_kills // 5,
        "Alarms journalled": len(journal),
        "Alarms delivered to `Subscriber`": len(heard),
        "Alarms that a plain SUB socket heard": len(published),
        **faults,
        "Streams resumed with their window": log.count("resumed with"),
        "Streams resumed at their last alarm": log.count("resumed at the last alarm"),
        "Median restart, s": f"{np.median(restarts):.1f}",
    }
    conclude("Kills", {"Count": figures}, [f"{name}: {n}" for name, n in faults.items() if n])


if __name__ == "__main__":
    main()
