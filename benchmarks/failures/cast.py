"""The daemon, the rigs and the subscribers, each of which can be made to fail."""

import os
import shutil
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from http.server import HTTPServer
from pathlib import Path

import numpy as np
import psutil

import streamcpd
from benchmarks.load.running import regimes
from streamcpd.client import Producer, Subscriber
from tests.support.daemons import DaemonUnderTest
from tests.support.receivers import table

STREAMS = {"a": "hnsw", "b": "exact"}
RECEIVERS = {"sound": 30.0, "failing": 0.5}  # and how long each may take to answer
RATE_HZ, REGIME, WIDTH, BLOCK = 100, 400, 8, 50
SPEED = 10  # times real time, so that a fault of the rig, which takes seconds, comes and goes often
STALE_SECONDS = 1.0
_WORKER_SECONDS = 3


def _config(daemon: "Victim", server: HTTPServer, excluded: list[int]) -> str:
    """No false alarm is to be expected at this arl, so a second alarm in a regime is a repeat."""
    pace = {"max_per_minute": 6000, "all_clear_seconds": 1}
    return (
        f"snapshot_seconds = 1\nlimits = {{ worker_seconds = {_WORKER_SECONDS} }}\n"
        f'[[inputs]]\nendpoint = "{daemon.input}"\n'
        f'[[inputs]]\nformat = "folder"\npath = "{daemon.share}"\noutage_seconds = 0.5\n'
        "[defaults]\nwindow = 300\nhop = 50\narl = 1e12\n"
        "keep_windows = true\n"
        f"stale_seconds = {STALE_SECONDS}\nfeatures = {{ exclude = {excluded} }}\n"
        + "".join(f'[streams.{name}]\nengine = "{engine}"\n' for name, engine in STREAMS.items())
        + "".join(table(server, n, timeout_seconds=t, **pace) for n, t in RECEIVERS.items())
    )


class Victim(DaemonUnderTest):
    """It runs a copy of the package, with a kernel cache of its own, and logs to a pipe, which a
    full disk does not stop."""

    def __init__(self, folder: Path, server: HTTPServer) -> None:
        super().__init__(folder)
        self._server, self._excluded = server, []
        self.share = folder / "share"
        self.share.mkdir()
        self.births: list[int] = []  # how many messages the receivers had seen at each start
        self.package = shutil.copytree(Path(streamcpd.__file__).parent, folder / "streamcpd")
        self.config_file.write_text(_config(self, server, self._excluded))
        self.disk_is_full = False
        self._lines: list[bytes] = []
        os.mkfifo(self.log_file)
        pipe = os.fdopen(os.open(self.log_file, os.O_RDWR), "rb")

        def listen() -> None:
            with pipe:
                while (line := pipe.readline()) != b"end\n":
                    self._lines.append(line)

        self._listener = threading.Thread(target=listen, daemon=True)
        self._listener.start()

    @property
    def log(self) -> str:
        return b"".join(self._lines).decode(errors="replace")

    def whole_log(self) -> str:
        self.log_file.write_bytes(b"\nend\n")
        self._listener.join()
        return self.log

    def set_disk(self, *, is_full: bool) -> None:
        self.disk_is_full = is_full
        for _ in range(2):  # a worker may be forked meanwhile
            self.limit_file_size(0 if is_full else None)

    def change_features(self) -> None:
        self._excluded = [] if self._excluded else [WIDTH - 1]
        new = self.config_file.with_suffix(".new")  # it may still be reading the last
        new.write_text(_config(self, self._server, self._excluded))
        new.replace(self.config_file)
        self.process.send_signal(signal.SIGHUP)

    def revive(self) -> None:
        self.births.append(len(self._server.tried))
        self.launch(env=os.environ | {"PYTHONPATH": str(self.package.parent)})
        self.set_disk(is_full=self.disk_is_full)
        self.wait_for(lambda: all(self.stream(s)["worker_pid"] for s in STREAMS), "workers", 170)

    def kill_child(self, pid: int | None, how: int = signal.SIGKILL) -> None:
        with suppress(psutil.NoSuchProcess):
            for child in psutil.Process(self.process.pid).children(recursive=True):
                if child.pid == pid:
                    child.send_signal(how)


class Rig(threading.Thread):
    """Its `time` counts on through restarts, so that each alarm names the regime that raised it.

    While it `is_loose`, one channel is flat in every other regime.
    """

    def __init__(self, endpoint: str, stream: str) -> None:
        super().__init__(daemon=True)
        self.stream, self.is_loose, self.done = stream, False, threading.Event()
        self.orders: deque[Callable[[], None]] = deque()  # its own methods, for its thread to call
        self._connect = partial(Producer, endpoint, stream, rate_hz=RATE_HZ, block=False)
        self._producer, self._silent_until = self._connect(), 0.0

    def restart(self) -> None:
        self._producer.close(flush=False)
        self._producer = self._connect()

    def start_run(self, label: str) -> None:
        self._producer.start_run(label)

    def end_run(self) -> None:
        self._producer.end_run()
        self.pause()

    def pause(self) -> None:
        self._silent_until = time.monotonic() + 2 * STALE_SECONDS

    def _blocks(self) -> Iterator[np.ndarray]:
        for number, x in enumerate(regimes(REGIME, WIDTH, ord(self.stream))):
            if self.is_loose and number % 2:
                x[:, 2] = 0
            yield from np.split(x, REGIME // BLOCK)

    def run(self) -> None:
        blocks = enumerate(self._blocks())
        while not self.done.wait(BLOCK / RATE_HZ / SPEED):
            if self.orders:
                self.orders.popleft()()
            elif time.monotonic() > self._silent_until:
                number, block = next(blocks)
                self._producer.send(block, time=number * BLOCK / RATE_HZ)
        self._producer.close(flush=False)


class Listener(threading.Thread):
    """While `away` it has no connection, and keeps nothing but its position."""

    def __init__(self, endpoint: str) -> None:
        super().__init__(daemon=True)
        self.heard: list[dict] = []
        self.position, self.away = "", False
        self.done = threading.Event()
        self._endpoint = endpoint

    def run(self) -> None:
        while not self.done.wait(0.05):
            if self.away:
                continue
            with Subscriber(self._endpoint, after=self.position or 0, faults=True) as subscriber:
                while not (self.away or self.done.is_set()):
                    if message := subscriber.receive(0.1):
                        self.heard.append(message)
                    self.position = subscriber.position
