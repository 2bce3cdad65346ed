"""After a kill, a followed file is read again from the last snapshot, with no second alarms."""

from collections.abc import Mapping
from typing import Any

from streamcpd.daemon.stream_thread.backlog import split
from streamcpd.daemon.stream_thread.run_tracker import RunTracker
from streamcpd.daemon.worker_process.messages import Place
from streamcpd.wire.protocol import Block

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
        self._last_alarm: Mapping[str, Any] | None = None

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

    def begin_worker(self, last_alarm: Mapping[str, Any] | None) -> None:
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
                kept.append(split(block, n_known)[1] if n_known > 0 else block)
                reached = Place(run, first + len(block.samples))
        return kept

    def will_find(self, fault: Mapping[str, Any]) -> bool:
        """Whether the worker has yet to get the samples in which this fault was found."""
        found, saved = Place(fault["run"], fault["detected_sample"]), self._runs.saved
        if saved is None or saved.run != found.run:
            return False
        return found > max(saved, self.reached or saved)

    def has_raised(self, alarm: Mapping[str, Any]) -> bool:
        """Whether an earlier worker has raised this alarm, or a later one."""
        last = self._last_alarm
        if not (self.is_possible and last and last.get("run") == alarm["run"]):
            return False
        if alarm["seconds"] is None or last.get("seconds") is None:
            return bool(alarm["sample"] < last["sample"] + _SAME_CHANGE_RECORDS)
        return bool(
            alarm["seconds"] < last["seconds"] + _SAME_CHANGE_RECORDS * alarm["record_seconds"]
        )
