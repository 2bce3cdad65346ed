"""Getting over a failed worker: noticing that it hangs, and reading its samples again."""

import os
import signal
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from streamcpd.daemon.streams.runs import RunTracker
from streamcpd.daemon.worker.link import WorkerLink
from streamcpd.daemon.worker.messages import Place
from streamcpd.events import AlarmRaised, FaultEvent
from streamcpd.wire.protocol import Block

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


_MOST_TRIES = 2  # from one place, since the samples themselves may be what kills the worker
_SAME_CHANGE_RECORDS = 5


class Rereading:
    """For the feeder's thread, which keeps `reached` at its worker's next sample.

    The file's reader watches `n_asked`. It then goes back, and gives its next block
    `follows_own_loss`.
    """

    def __init__(self, runs: RunTracker) -> None:
        self.n_asked = 0
        self.reached: Place | None = None
        self._runs = runs
        self._from: Place | None = None
        self._tries, self._is_awaited = 0, False
        self._last_alarm: AlarmRaised | None = None

    @property
    def is_possible(self) -> bool:
        return self._runs.is_from_file

    def ask(self) -> bool:
        """After a worker has failed. Says whether all that it was given will come again."""
        if (saved := self._runs.saved) is None or self._runs.is_saved:
            return False
        self._tries = self._tries + 1 if saved == self._from else 1
        self._from = saved
        if self._tries > _MOST_TRIES:
            return False
        self._is_awaited = True
        self.n_asked += 1
        return True

    def begin_worker(self, last_alarm: AlarmRaised | None) -> None:
        self._last_alarm = last_alarm

    def sift(self, blocks: list[Block]) -> list[Block]:
        """Without the samples that will come again, and those that the worker has had."""
        if not self.is_possible:
            return blocks
        kept, reached = [], self.reached
        for block in blocks:
            run, first = block.run.number, block.first_sample or 0
            if self._is_awaited and self._from and run >= self._from.run:
                if run == self._from.run and not block.follows_own_loss:
                    continue
                self._is_awaited = False
            n_known = reached.sample - first if reached and reached.run == run else 0
            if n_known < len(block.samples):
                kept.append(block.split(n_known)[1] if n_known > 0 else block)
                reached = Place(run, first + len(block.samples))
        return kept

    def will_find(self, fault: FaultEvent) -> bool:
        """Whether the worker has yet to get the samples in which this fault was found."""
        found, saved = Place(fault.run or 0, fault.detected_sample), self._runs.saved
        if saved is None or saved.run != found.run:
            return False
        return found > max(saved, self.reached or saved)

    def has_raised(self, alarm: AlarmRaised) -> bool:
        """Whether an earlier worker has raised this alarm, or a later one."""
        last = self._last_alarm
        if not (self.is_possible and last and last.run == alarm.run):
            return False
        if alarm.seconds is None or last.seconds is None:
            return alarm.sample < last.sample + _SAME_CHANGE_RECORDS
        return alarm.seconds < last.seconds + _SAME_CHANGE_RECORDS * (alarm.record_seconds or 0)
