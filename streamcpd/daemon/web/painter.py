"""Draws plots and reports in a process of its own, which runs only while pages ask for them.

matplotlib holds the interpreter's lock for about 0.1 s a plot, in which the main loop could hardly
receive. It also never gives its memory back.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress

_IDLE_SECONDS = 300  # after which the process ends; also the most that one job may take
_MOST_WAITING = 6  # requests; the other HTTP threads stay free for the status and the metrics


class PainterBusyError(Exception):
    """Too many requests are waiting for the painter."""


class Painter:
    """The daemon's end. The process ends with the daemon, since its input closes."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._turn = threading.Lock()
        self._places = threading.Semaphore(_MOST_WAITING)

    def run(self, job: Callable[[], bytes]) -> bytes:
        """Return what `job`, which must be picklable, gives in the other process.

        Raises PainterBusyError, or RuntimeError if the job or the process fails.
        """
        if not self._places.acquire(blocking=False):
            raise PainterBusyError
        try:
            with self._turn:
                # The second try has a new process, since the old one may have ended meanwhile.
                outcome = self._try(job) or self._try(job)
        finally:
            self._places.release()
        if not isinstance(outcome, bytes):
            raise RuntimeError(outcome or "the process that draws has died")
        return outcome

    def _try(self, job: Callable[[], bytes]) -> bytes | str | None:
        """The job's result, or its traceback; or None if the process is gone."""
        self._process = process = self._process or _start()
        assert process.stdin and process.stdout
        try:
            process.stdin.write(pickle.dumps(job))
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._process = None
            process.kill()
            with suppress(OSError), process:  # which closes its pipes, and waits for it
                pass
            return None


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        process_group=0,  # out of reach of the terminal's Ctrl-C
    )


def _serve() -> None:
    while True:
        signal.alarm(_IDLE_SECONDS)
        try:
            job = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        signal.alarm(_IDLE_SECONDS)
        try:
            outcome = job()
        except Exception:
            outcome = traceback.format_exc()
        pickle.dump(outcome, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
