"""Runs a daemon as a child process on free loopback ports, for the demo, tests and benchmarks."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from itertools import cycle, islice
from pathlib import Path
from typing import Any, Self, TypeVar

from streamcpd.errors import RunError

T = TypeVar("T")

# A port that the system picks may go to another socket before the daemon binds it. So these lie
# below the range that it picks from, and processes that start together have different shares.
_FIRST_PORT, _SHARES, _PORTS_PER_SHARE = 20_000, 61, 200
_port_offsets = cycle(range(_PORTS_PER_SHARE))


def free_ports(n: int) -> list[int]:
    """Loopback ports that nothing listens on, and that no recent call has given out."""
    first, ports = _FIRST_PORT + os.getpid() % _SHARES * _PORTS_PER_SHARE, []
    for offset in islice(_port_offsets, _PORTS_PER_SHARE):
        with suppress(OSError), socket.create_server(("127.0.0.1", first + offset)):
            ports.append(first + offset)
        if len(ports) == n:
            return ports
    raise RunError(f"fewer than {n} ports are free from {first} to {first + _PORTS_PER_SHARE - 1}")


class LocalDaemon:
    """`streamcpd run` with its state and its log under `directory`. It can be started again."""

    def __init__(self, directory: Path) -> None:
        ports = free_ports(3)
        self.input, self.publish = (f"tcp://127.0.0.1:{port}" for port in ports[:2])
        self.http = f"127.0.0.1:{ports[2]}"
        self.state_dir = directory / "state"
        self.log_file = directory / "daemon.log"
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def process(self) -> "subprocess.Popen[bytes]":
        if self._process is None:
            raise RunError("the daemon has not been started")
        return self._process

    @property
    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def flags(self) -> list[str]:
        places = {"input": self.input, "publish": self.publish, "http": self.http}
        return [f"--{key}={value}" for key, value in places.items()] + [
            f"--state-dir={self.state_dir}"
        ]

    def launch(self, *flags: str, env: Mapping[str, str] | None = None) -> None:
        """Start it, without waiting. `flags` come after the usual ones, and so override them."""
        self.spawn([sys.executable, "-P", "-m", "streamcpd", "run", *self.flags(), *flags], env)

    def spawn(self, command: list[str], env: Mapping[str, str] | None = None) -> None:
        """Start it with a command of the caller's own."""
        with self.log_file.open("ab") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=env
            )

    def wait_until_ready(self, timeout: float = 300) -> None:
        self.wait_for(lambda: self.get("/readyz")[0] == 200, "it to be ready", timeout)

    def wait_for(self, condition: Callable[[], T], what: str, timeout: float = 60) -> T:
        """Poll until `condition` gives something true. Raises RunError if the daemon ends first."""
        deadline = time.monotonic() + timeout
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                if result := condition():
                    return result
            except (OSError, HTTPException):
                pass
            time.sleep(0.05)
        outcome = "timed out" if self.process.poll() is None else "the daemon ended"
        raise RunError(f"{outcome} while waiting for {what}; its log ends:\n{self.log[-3000:]}")

    def get(self, path: str) -> tuple[int, str]:
        """The HTTP status and body."""
        with closing(HTTPConnection(self.http, timeout=10)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def json(self, path: str) -> Any:
        return json.loads(self.get(path)[1])

    def stop(self) -> int:
        """SIGTERM, and SIGKILL if that does not do. Returns the exit status."""
        self.process.terminate()
        try:
            return self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process is not None:
            self.stop()
