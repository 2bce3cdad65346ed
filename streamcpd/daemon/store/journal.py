"""The alarm journal, which gives each alarm its id and outlasts whatever befalls its file."""

import json
import math
import secrets
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.selection import NoteConflictError, Selection
from streamcpd.daemon.store import journal_file
from streamcpd.daemon.store.index import Index
from streamcpd.daemon.store.journal_file import PRUNED, JournalFile, LastAlarm, Row
from streamcpd.daemon.store.last_ids import Mark, leave_mark, read_marks
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.errors import RunError
from streamcpd.wire.protocol import SCHEMA

_IN_MEMORY = 10_000  # alarms; under 100 MB if each names 64 channels
_MOST_LISTED = 1_000_000  # ids, among which lost ones are sought
_BATCH = 200  # alarms that are read or changed at once, while new ones wait for the lock
_INDEX_SECONDS = 10.0  # between copies of the index, which has 6 MB for 100,000 rows
_FAULTS = (sqlite3.Error, OSError, RunError)


class Journal:
    """Safe to share between threads.

    The latest alarms are in memory too. They are served from there while the file cannot be
    written, and with what can be read of a file that is damaged or gone they make a new one.
    `lost` counts the alarms that it has found to be missing.
    """

    def __init__(self, state_dir: StateDir, noun: str = "alarm") -> None:
        """Faults and states have one too. Here and in its file, their events are called alarms."""
        self.path, self._marks, self.noun = state_dir.journal(noun), state_dir.marks(noun), noun
        self.errors = self.repairs = self.lost = 0
        self.failing = False
        self._indexed_at = -math.inf
        self._state_dir = state_dir
        self._lock = threading.Lock()
        self._throttle = Throttle()
        self._recent: deque[Row] = deque(maxlen=_IN_MEMORY)
        self._missing: set[int] = set()  # ids that are known to be lost
        self._fault: str | None = None  # why the file must be made anew; "" if for no harm
        self._file: JournalFile | None = None
        try:
            self._file = JournalFile(self.path)
        except FileNotFoundError:
            pass
        except (sqlite3.Error, OSError) as error:
            raise RunError(f"cannot open the {noun} journal {self.path}: {error}") from None
        self._resume()

    def _resume(self) -> None:
        """Go on from the highest id of which there is any trace."""
        file, marks = self._file, read_marks(self._marks)
        self._last = dict(file.last) if file else {}
        self.index = file.index if file else Index()
        identity = file.identity if file else ""
        for alarm in file.salvage() if file and file.damage else ():
            identity = alarm.get("journal", identity)
            self._note(alarm["stream"], _last_of(alarm))
        marked = marks[-1].journal if marks else ""
        self.identity = identity or marked or secrets.token_hex(8)
        if marked not in ("", self.identity):
            log.warning("the %s journal %s is another than last time", self.noun, self.path)
            self._state_dir.set_aside(self.noun, marked)
        for mark in marks:
            if mark.journal == self.identity:
                self._note(mark.stream, mark.last)
        if not (identity or marked):
            # The names of kept windows must not come to mean other alarms.
            windows = self._state_dir.kept_windows() * (self.noun == "alarm")
            self._note(PRUNED, LastAlarm(max(windows, default=0)))
            log.info("a new %s journal begins, %s", self.noun, self.identity)
        self.last_id = self._written_id = max((a.id for a in self._last.values()), default=0)
        self._open_or_mend(file)
        if self._file and self._fault is None:
            with suppress(sqlite3.Error):
                newest = self._file.rows(0, self.last_id + 1, None, newest_first=True)
                self._recent.extendleft(islice(newest, _IN_MEMORY))
                first = self._recent[0].id if len(self._recent) == _IN_MEMORY else 1
                self._missing.update(self._absent({row.id for row in self._recent}, first))

    def _open_or_mend(self, file: JournalFile | None) -> None:
        if file is None:
            self._fault = "is missing" if self.last_id else ""
        elif file.damage:
            self._fault = f"is damaged ({file.damage})"
        elif file.version < journal_file.VERSION:
            self._fault = ""
        elif file.last_id < self.last_id:
            self._report_lost(range(file.last_id + 1, self.last_id + 1), "were never written")
            with suppress(sqlite3.Error):
                file.write([], self._last)
        self._write()

    def _absent(self, present: set[int], first: int = 1) -> list[int]:
        first = max(first, self.last_alarm(PRUNED).id + 1, self.last_id - _MOST_LISTED)
        return [number for number in range(first, self.last_id + 1) if number not in present]

    def _note(self, stream: str, last: LastAlarm) -> None:
        if last.id > self.last_alarm(stream).id:
            self._last[stream] = last

    def append(self, stream: str, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Number and commit an alarm, and return the message to publish."""
        with self._lock:
            alarm = {
                "schema": SCHEMA,
                "id": self.last_id + 1,
                "stream": stream,
                "time": time.time(),
                **fields,
                "journal": self.identity,
            }
            if (
                len(self._recent) == _IN_MEMORY
                and (oldest := self._recent[0].id) > self._written_id
            ):
                self._report_lost([oldest], "waited too long for the disk")
                self.index.forget(oldest, oldest)
            self._recent.append(Row.of(alarm))
            self._last[stream] = last = _last_of(alarm)
            if not self._write():
                alarm["journalled"] = False
                self._recent[-1] = Row.of(alarm)
            leave_mark(self._marks, Mark(self.identity, stream, last), sync=self.failing)
            self.index.note(alarm)
            self.last_id = last.id
            return alarm

    def get(self, alarm_id: int) -> dict[str, Any] | None:
        """Raises sqlite3.Error."""
        return next(self.read([alarm_id]), None)

    def read(self, ids: Sequence[int]) -> Iterator[dict[str, Any]]:
        """Those of them that are in the journal. Raises sqlite3.Error."""
        for start in range(0, len(ids), _BATCH):
            with self._lock:
                found = self._read(ids[start : start + _BATCH])
            yield from found

    def _read(self, ids: Sequence[int]) -> list[dict[str, Any]]:
        wanted, found = set(ids), []
        in_memory = {row.id: row.text for row in self._recent if row.id in wanted}
        for number in ids:
            if number in in_memory:
                found.append(json.loads(in_memory[number]))
            elif self._file and self.first_id <= number <= self.last_id:
                found += self._file.alarms(number - 1, number + 1, None)
        return found

    def review(
        self, ids: Sequence[int], verdict: str, note: str | None, replaces: str | None = None
    ) -> Iterator[dict[str, Any]]:
        """Commits a verdict as part of each alarm, and yields it. No note keeps the last.

        Raises sqlite3.Error, or NoteConflictError if the last is not the one that it `replaces`.
        """

        def reviewed(alarm: Mapping[str, Any]) -> dict[str, Any]:
            old = alarm.get("review", {})
            given = old.get("verdict", verdict) if verdict == "acknowledged" else verdict
            text = old.get("note", "")
            if note is not None and replaces is not None and text not in (replaces, note):
                raise NoteConflictError(text)
            text = text if note is None else note
            return {"review": {"verdict": given, "note": text, "time": time.time()}}

        for start in range(0, len(ids), _BATCH):
            yield from self.amend(ids[start : start + _BATCH], reviewed)

    def amend_all(
        self, ids: Sequence[int], news: Callable[[Mapping[str, Any]], dict[str, Any]]
    ) -> None:
        """As `amend`, a batch at a time."""
        for start in range(0, len(ids), _BATCH):
            self.amend(ids[start : start + _BATCH], news)

    def amend(
        self, ids: Sequence[int], news: Callable[[Mapping[str, Any]], dict[str, Any]]
    ) -> list[dict[str, Any]]:
        """Commit the fields that `news` makes of each alarm. Raises sqlite3.Error."""
        with self._lock:
            alarms = [alarm | news(alarm) for alarm in self._read(ids)]
            rows = {alarm["id"]: Row.of(alarm) for alarm in alarms}
            if rows and not self._write(list(rows.values())):
                raise sqlite3.OperationalError("it cannot be written")
            self._recent = deque((rows.get(row.id, row) for row in self._recent), _IN_MEMORY)
            for alarm in alarms:
                self.index.note(alarm)
            return alarms

    @property
    def first_id(self) -> int:
        return self.last_alarm(PRUNED).id + 1

    def maintain(self) -> None:
        """Write what waits, and mend the file if it has come to harm. Call this often."""
        with self._lock:
            if (
                self._write()
                and self._file
                and time.monotonic() > self._indexed_at + _INDEX_SECONDS
            ):
                self._file.keep_index(self.index)
                self._indexed_at = time.monotonic()

    def _write(self, amended: Sequence[Row] = ()) -> bool:
        """Whether every alarm is now in a sound file at the journal's path."""
        try:
            self._state_dir.restore()
            self._check_file()
            if self._fault is None:
                self._commit(amended)
            if self._fault is not None:
                self._rebuild(amended)
        except _FAULTS as error:
            self.failing = True
            self._complain(
                "write", error, f"{self.noun}s are published, and kept in memory meanwhile"
            )
            return False
        if self.failing:
            log.info(f"the {self.noun} journal is written again, with the {self.noun}s that waited")
        self.failing = False
        if self._recent:
            self._written_id = max(self._written_id, self._recent[-1].id)
        return True

    def _commit(self, amended: Sequence[Row]) -> None:
        assert self._file is not None
        is_behind = self._recent and self._recent[-1].id > self._written_id
        new = [row for row in self._recent if row.id > self._written_id] if is_behind else []
        if not (new or amended):
            return
        try:
            self._file.write([*new, *amended], {row.stream: self._last[row.stream] for row in new})
        except sqlite3.OperationalError as error:
            if not getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
                raise
            log.info("another program holds the %s journal, and is left with a copy", self.noun)
            self._fault = ""
        self._check_file()  # a write to a file that has just gone proves nothing

    def _check_file(self) -> None:
        file = self._file
        if self._fault is not None or file is None:
            return
        if file.is_suspect:
            file.inspect()
            if file.damage:
                self._fault = f"is damaged ({file.damage})"
            elif file.identity != self.identity or file.last_id < self._written_id:
                self._fault = "was overwritten"
        if not file.is_in_place:
            self._fault = "was removed or replaced"

    def _rebuild(self, amended: Sequence[Row]) -> None:
        partial, old, ids = self.path.with_suffix(".partial"), self._file, set[int]()

        def salvaged() -> Iterator[Row]:
            for alarm in old.salvage() if old else ():
                # A second copy is from the file's bytes, and may predate a verdict.
                is_kept = alarm["id"] >= self.first_id and alarm["id"] not in ids
                if is_kept and alarm.get("journal", self.identity) == self.identity:
                    yield _row_of(alarm)

        def rows() -> Iterator[Row]:
            for row in chain(salvaged(), self._recent, amended):
                ids.add(row.id)
                yield row

        try:
            journal_file.create(partial, self.identity, rows(), self._last)
        except _FAULTS:
            partial.unlink(missing_ok=True)
            raise
        if old:
            old.close()
            self._file = None
        self._state_dir.install_journal(partial, self.path, keep_old=bool(self._fault))
        self._file = JournalFile(self.path)
        self.index = self._file.index
        for stream, its in self._last.items():
            if stream != PRUNED:
                leave_mark(self._marks, Mark(self.identity, stream, its), sync=False)
        if self._fault:
            self.repairs += 1
            text = f"the {self.noun} journal %s %s; it is made anew, with %d {self.noun}s"
            log.error(text, self.path, self._fault, len(ids))
            self._report_lost(self._absent(ids), "could not be recovered")
        self._fault = None

    def _report_lost(self, ids: Iterable[int], why: str) -> None:
        if new := [number for number in ids if number not in self._missing]:
            self.lost += len(new)
            self._missing.update(new)
            listed = ", ".join(f"{first} to {last}" for first, last in _runs(new)[:100])
            log.error("lost from the journal: %ss %s, which %s", self.noun, listed, why)

    def _complain(self, action: str, error: Exception, outcome: str) -> None:
        self.errors += 1
        text = f"cannot {action} the {self.noun} journal {self.path}: {error}; {outcome}"
        if admitted := self._throttle.admit(action, text):
            log.error("%s", admitted)

    def prune(self, *, max_alarms: int, oldest_time: float) -> None:
        with self._lock:
            if not self._write() or self._file is None:
                return
            first = self.first_id
            try:
                self._note(PRUNED, self._file.prune(self.last_id - max_alarms + 1, oldest_time))
            except sqlite3.Error as error:
                self._complain("prune", error, "old alarms stay for now")
            if (last := self.first_id - 1) < first:
                return
            log.info("%ss %d to %d leave the journal, by [retention]", self.noun, first, last)
            self.index.forget(0, last)
            while self._recent and self._recent[0].id <= last:
                self._recent.popleft()

    def after(self, alarm_id: int, limit: int, stream: str | None = None) -> list[dict[str, Any]]:
        """Up to `limit` alarms that follow `alarm_id`, oldest first. Raises sqlite3.Error."""
        with self._lock:
            return list(islice(self._alarms(min(alarm_id, self.last_id), stream), limit))

    def _alarms(self, after: int, stream: str | None) -> Iterator[dict[str, Any]]:
        in_memory = self._recent[0].id if self._recent else self.last_id + 1
        if self._file and max(after, self.last_alarm(PRUNED).id) + 1 < in_memory:
            yield from self._file.alarms(after, in_memory, stream)
        for row in self._recent:
            if row.id > after and stream in (None, row.stream):
                yield json.loads(row.text)

    def recent(self, stream: str, limit: int) -> list[dict[str, Any]]:
        """A stream's latest alarms, oldest first. Raises sqlite3.Error."""
        return list(self.read(self.index.select(Selection(stream=stream)).ids[-limit:].tolist()))

    def last_known(self, alarm_id: int, raised_at: float) -> int:
        """The last id known to one whose latest alarm had this id and time.

        That is less than `alarm_id` if ids were used again, as after a restore from a backup.
        """
        known = min(alarm_id, self.last_id)
        while known and (found := self.after(known - 1, 1)) and found[0]["time"] > raised_at:
            if found[0]["id"] > alarm_id:  # it has left the journal
                break
            known -= 1
        return known

    def last_alarm(self, stream: str) -> LastAlarm:
        return self._last.get(stream, LastAlarm())

    def close(self) -> None:
        with self._lock:
            if not self._write():
                self._report_lost(
                    range(self._written_id + 1, self.last_id + 1), "were never written"
                )
            elif self._file:
                self._file.keep_index(self.index)
            if self._file:
                self._file.close()


def _last_of(alarm: Mapping[str, Any]) -> LastAlarm:
    return LastAlarm(alarm["id"], alarm.get("time", 0.0), alarm.get("detected_at", 0))


def _row_of(alarm: Mapping[str, Any]) -> Row:
    return Row(alarm["id"], alarm["stream"], alarm.get("time", 0.0), json.dumps(alarm))


def _runs(numbers: Iterable[int]) -> list[tuple[int, int]]:
    runs: list[tuple[int, int]] = []
    for number in numbers:
        first = runs.pop()[0] if runs and runs[-1][1] == number - 1 else number
        runs.append((first, number))
    return runs
