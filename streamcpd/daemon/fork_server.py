"""The daemon's end of the worker processes.

multiprocessing's fork server will not do. It shares the daemon's process group and environment, has
no public way to be stopped, and brings a further process of 12 MiB to track resources.
"""

import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from time import monotonic

from streamcpd.daemon.logs import Throttle
from streamcpd.daemon.settings.schema import Logging
from streamcpd.daemon.worker.link import WorkerLink

_REVIVE_SECONDS = 1.0
# OpenBLAS's idle threads spin for 2^n cycles. Its own n = 28 doubles a probe's use of the CPU.
_BRIEF_SPIN = {"OPENBLAS_THREAD_TIMEOUT": "16"}


class ForkServer:
    """Keeps the fork server process alive, and has it fork workers.

    Linux ties a child's life to the thread that started it, so only the main loop calls `revive`.
    """

    def __init__(self, logging: Logging) -> None:
        self._logging = [logging.level, logging.format]
        self._lock = threading.Lock()
        self._throttle = Throttle()
        self._start_fork_server()

    def _start_fork_server(self) -> None:
        self._requests, theirs = socket.socketpair()
        with theirs:
            arguments = [str(theirs.fileno()), str(os.getpid()), *self._logging]
            self._fork_server = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "streamcpd.daemon.worker",
                    *arguments,
                ],
                env=_BRIEF_SPIN | dict(os.environ),
                stdin=subprocess.DEVNULL,
                stderr=sys.stderr,
                pass_fds=[theirs.fileno()],
                process_group=0,  # out of reach of the terminal's Ctrl-C
            )
        self._started = monotonic()

    def revive(self) -> None:
        status = self._fork_server.poll()
        if status is not None and monotonic() - self._started > _REVIVE_SECONDS:
            self._throttle.warn(
                "exit", f"the worker fork_server exited with {status}; restarting it"
            )
            with self._lock:
                self._requests.close()
                self._start_fork_server()

    def connect(self) -> WorkerLink:
        """A link to a new worker, whose first message is its pid. Raises OSError."""
        ours, theirs = socket.socketpair()
        with ours, theirs, self._lock:
            socket.send_fds(self._requests, [b"w"], [theirs.fileno()])
            return WorkerLink(ours.dup())

    def close(self) -> None:
        if self._fork_server.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self._fork_server.pid, signal.SIGKILL)
        self._fork_server.wait()
        with self._lock:
            self._requests.close()
