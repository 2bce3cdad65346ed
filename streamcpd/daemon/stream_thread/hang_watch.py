"""Tells a worker that hangs from one that is busy, and frees its feeder from it."""

import os
import signal
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from streamcpd.daemon.worker_link import WorkerLink

# In seconds that a request has waited. An idle worker has used no CPU time in them.
_IDLE_IS_TROUBLE, _IDLE_IS_HUNG, _BUSY_IS_TROUBLE = 10.0, 20.0, 120.0
_FIRST_LOOK_SECONDS = 1.0
_LONGEST_TICK_SECONDS = 0.5  # a longer gap is the daemon's own absence


class _Process(NamedTuple):
    """In clock ticks. `born` tells it from a later one with the same number."""

    born: int
    cpu: int


class _Abandoned(NamedTuple):
    pid: int
    born: int
    asked_at: float


def _process(pid: int) -> _Process | None:
    """None if it has gone, or the system does not say."""
    with suppress(OSError, ValueError, IndexError):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return _Process(int(fields[19]), int(fields[11]) + int(fields[12]))
    return None


def _kill(pid: int) -> None:
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGKILL)


class HangWatch:
    """The feeder sets `link` and says when it waits, and the main loop calls `look`.

    A hung worker is cut off, since one that waits for a dead disk would not die of a kill. It
    ends by itself if it wakes, and otherwise stays for a debugger until its time is up.

    problem: why the worker is no use just now.
    cause: why the last one was given up.
    """

    def __init__(self) -> None:
        self.link: WorkerLink | None = None
        self.problem: str | None = None
        self.cause: str | None = None
        self._asked_at: float | None = None
        self._seen: tuple[float, _Process | None] | None = None
        self._idle_seconds, self._looked_at = 0.0, monotonic()
        self._abandoned: _Abandoned | None = None

    @property
    def is_idle(self) -> bool:
        """It does not work on what it was given, so no setting would make it faster."""
        return self._asked_at is not None and self._idle_seconds > _IDLE_IS_TROUBLE / 2

    def wait(self) -> None:
        self._asked_at = monotonic()

    def rest(self) -> None:
        self._asked_at = None

    def look(self, now: float, pid: int | None, most_seconds: float, *, is_saving: bool) -> None:
        """A worker that `is_saving` may well wait for a slow disk, and must not be overtaken."""
        link, asked_at = self.link, self._asked_at
        passed, self._looked_at = min(now - self._looked_at, _LONGEST_TICK_SECONDS), now
        if self._abandoned and now - self._abandoned.asked_at > most_seconds:
            self.kill_abandoned()
        if (
            link is None
            or asked_at is None
            or now - asked_at < min(_FIRST_LOOK_SECONDS, most_seconds)
        ):
            self.problem, self._idle_seconds = None, 0.0
            return
        waited, process = now - asked_at, _process(pid) if pid else None
        is_idle = process is not None and self._seen == (asked_at, process)
        self._seen = asked_at, process
        self._idle_seconds = self._idle_seconds + passed if is_idle else 0.0
        if self._idle_seconds > _IDLE_IS_TROUBLE or waited > _BUSY_IS_TROUBLE:
            self.problem = (
                f"its worker has not answered for {waited:.0f} s; see whether the machine's "
                "memory or disk is exhausted"
            )
        if pid and waited > most_seconds:
            self.cause = f"it gave no answer for {most_seconds:g} s (limits.worker_seconds)"
            _kill(pid)
            link.cut()
        elif pid and process and self._idle_seconds > _IDLE_IS_HUNG and not is_saving:
            self.cause = f"it did nothing for {_IDLE_IS_HUNG:g} s (process {pid})"
            self.kill_abandoned()
            self._abandoned, self._idle_seconds = _Abandoned(pid, process.born, asked_at), 0.0
            link.cut()

    def kill_abandoned(self) -> None:
        abandoned, self._abandoned = self._abandoned, None
        if abandoned and (process := _process(abandoned.pid)) and process.born == abandoned.born:
            _kill(abandoned.pid)
