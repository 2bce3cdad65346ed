"""A journal: numbered rows of JSON, which outlast whatever befalls their file."""

import json
import math
import secrets
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.store.index import Index
from streamcpd.daemon.store.journal_file import PRUNED, LastRow, Row
from streamcpd.daemon.store.last_ids import LastId, note_last_id, read_last_ids
from streamcpd.daemon.store.repair import WRITE_ERRORS, Mender, absent
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.wire.protocol import SCHEMA

BATCH = 200  # rows that are read or changed at once, while new ones wait for the lock
_IN_MEMORY = 10_000  # rows; under 100 MB if each is an alarm that names 64 channels
_INDEX_SECONDS = 10.0  # between copies of the index, which has 6 MB for 100,000 rows

Fields = dict[str, Any]


class Journal:
    """The journal of one `noun`, such as "alarm". Safe to share between threads.

    The latest rows are in memory too. They are served from there while the file is `failing`, and
    with what can be read of a file that is damaged or gone they make a new one.
    """

    def __init__(self, state_dir: StateDir, noun: str) -> None:
        self.noun = noun
        self.errors = 0
        self.failing = False
        self._state_dir = state_dir
        self._lock = threading.Lock()
        self._throttle = Throttle()
        self._indexed_at = -math.inf
        self._recent: deque[Row] = deque(maxlen=_IN_MEMORY)
        self._mender = Mender(state_dir, noun)
        file = self._mender.file
        self._last = dict(file.last) if file else {}  # by stream
        self.index = file.index if file else Index()
        self.identity = self._identify()
        self.last_id = self._written_id = max((row.id for row in self._last.values()), default=0)
        self._resume()

    @property
    def first_id(self) -> int:
        return self.last_row(PRUNED).id + 1

    @property
    def repairs(self) -> int:
        return self._mender.repairs

    @property
    def lost(self) -> int:
        """How many rows it has found to be missing."""
        return self._mender.lost

    def last_row(self, stream: str) -> LastRow:
        return self._last.get(stream, LastRow())

    def _identify(self) -> str:
        """Also finds each stream's highest id of which there is any trace."""
        file, notes = self._mender.file, read_last_ids(self._state_dir.last_ids(self.noun))
        found = file.identity if file else ""
        if file and file.damage:
            for row in file.salvage():
                found = row.get("journal", found)
                self._note(row["stream"], _last_of(row))
        noted = notes[-1].journal if notes else ""
        identity = found or noted or secrets.token_hex(8)
        if noted not in ("", identity):
            log.warning("the %s journal %s is another than last time", self.noun, self._mender.path)
            self._state_dir.set_aside(self.noun, noted)
        for each in notes:
            if each.journal == identity:
                self._note(each.stream, each.last)
        if not (found or noted):
            if self.noun == "alarm":  # the names of kept windows must not come to mean other alarms
                self._note(PRUNED, LastRow(max(self._state_dir.kept_windows(), default=0)))
            log.info("a new %s journal begins, %s", self.noun, identity)
        return identity

    def _note(self, stream: str, last: LastRow) -> None:
        if last.id > self.last_row(stream).id:
            self._last[stream] = last

    def _resume(self) -> None:
        mender = self._mender
        mender.check_at_start(self.last_id)
        if mender.file and not mender.needs_new_file and mender.file.last_id < self.last_id:
            unwritten = range(mender.file.last_id + 1, self.last_id + 1)
            mender.report_lost(unwritten, "were never written")
            with suppress(sqlite3.Error):
                mender.file.write([], self._last)
        self._write()
        if mender.file and not mender.needs_new_file:
            with suppress(sqlite3.Error):
                newest = mender.file.rows(0, self.last_id + 1, newest_first=True)
                self._recent.extendleft(islice(newest, _IN_MEMORY))
                first = self._recent[0].id if len(self._recent) == _IN_MEMORY else self.first_id
                mender.excuse_lost(absent({row.id for row in self._recent}, first, self.last_id))

    def append(self, stream: str, fields: Mapping[str, Any]) -> Fields:
        """Number and commit a row, and return it. It is `journalled` False if the disk fails."""
        with self._lock:
            # Its bytes are sought by these first keys if the file is wrecked.
            row = {"schema": SCHEMA, "id": 0, "stream": stream, "time": time.time(), **fields}
            row |= {"id": self.last_id + 1, "journal": self.identity}
            if len(self._recent) == _IN_MEMORY and self._recent[0].id > self._written_id:
                oldest = self._recent[0].id
                self._mender.report_lost([oldest], "waited too long for the disk")
                self.index.forget(oldest, oldest)
            self._recent.append(Row.of(row))
            self._last[stream] = last = _last_of(row)
            if not self._write():
                row["journalled"] = False
                self._recent[-1] = Row.of(row)
            folder = self._state_dir.last_ids(self.noun)
            note_last_id(folder, LastId(self.identity, stream, last), sync=self.failing)
            self.index.note(row)
            self.last_id = last.id
            return row

    def read(self, ids: Sequence[int]) -> Iterator[Fields]:
        """Yield those of the rows that are in the journal. Raises sqlite3.Error."""
        for start in range(0, len(ids), BATCH):
            with self._lock:
                found = self._read(ids[start : start + BATCH])
            yield from found

    def _read(self, ids: Sequence[int]) -> list[Fields]:
        wanted = set(ids)
        found = {row.id: json.loads(row.text) for row in self._recent if row.id in wanted}
        older = {
            number for number in wanted - found.keys() if self.first_id <= number <= self.last_id
        }
        found |= {row["id"]: row for row in self._mender.rows_with_ids(self.identity, older)}
        return [found[number] for number in ids if number in found]

    def after(self, number: int, limit: int) -> list[Fields]:
        """Return up to `limit` rows that follow that `number`. Raises sqlite3.Error."""
        with self._lock:
            return list(islice(self._rows_after(min(number, self.last_id)), limit))

    def _rows_after(self, after: int) -> Iterator[Fields]:
        in_memory = self._recent[0].id if self._recent else self.last_id + 1
        after = max(after, self.first_id - 1)
        if after + 1 < in_memory:
            yield from self._mender.rows(self.identity, after, in_memory)
        for row in self._recent:
            if row.id > after:
                yield json.loads(row.text)

    def last_known(self, number: int, raised_at: float) -> int:
        """Return the last id known to one whose latest row had this id and time.

        That is less than `number` if ids were used again, as after a restore from a backup.
        """
        known = min(number, self.last_id)
        while known and (found := self.after(known - 1, 1)) and found[0]["time"] > raised_at:
            if found[0]["id"] > number:  # it has left the journal
                break
            known -= 1
        return known

    def amend(self, ids: Sequence[int], change: Callable[[Fields], Fields]) -> list[Fields]:
        """Commit and return what `change` makes of each row. Raises sqlite3.Error."""
        with self._lock:
            changed = list(map(change, self._read(ids)))
            rows = {each["id"]: Row.of(each) for each in changed}
            if rows and not self._write(list(rows.values())):
                raise sqlite3.OperationalError("it cannot be written")
            self._recent = deque((rows.get(row.id, row) for row in self._recent), _IN_MEMORY)
            for each in changed:
                self.index.note(each)
            return changed

    def maintain(self) -> None:
        """Write what waits, and mend the file if it has come to harm. Call this often."""
        with self._lock:
            is_due = time.monotonic() > self._indexed_at + _INDEX_SECONDS
            if self._write() and self._mender.file and is_due:
                self._mender.file.keep_index(self.index)
                self._indexed_at = time.monotonic()

    def _write(self, amended: Sequence[Row] = ()) -> bool:
        """Says whether every row is now in a sound file at the journal's path."""
        mender, noun = self._mender, self.noun
        try:
            self._state_dir.restore()
            mender.check(self.identity, self._written_id)
            if not mender.needs_new_file:
                self._commit(amended)
            if mender.needs_new_file:
                in_memory = chain(self._recent, amended)
                self.index = mender.make_anew(self.identity, in_memory, self._last).index
        except WRITE_ERRORS as error:
            self.failing = True
            self._complain("write", error, f"{noun}s are published, and kept in memory meanwhile")
            return False
        if self.failing:
            log.info("the %s journal is written again, with the %ss that waited", noun, noun)
        self.failing = False
        if self._recent:
            self._written_id = max(self._written_id, self._recent[-1].id)
        return True

    def _commit(self, amended: Sequence[Row]) -> None:
        file, new = self._mender.file, []
        assert file is not None
        if self._recent and self._recent[-1].id > self._written_id:
            new = [row for row in self._recent if row.id > self._written_id]
        if not (new or amended):
            return
        try:
            file.write([*new, *amended], {row.stream: self._last[row.stream] for row in new})
        except sqlite3.OperationalError as error:
            if not getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
                raise
            log.info("another program holds the %s journal, and is left with a copy", self.noun)
            self._mender.condemn(None)
        # A write to a file that has just gone proves nothing.
        self._mender.check(self.identity, self._written_id)

    def _complain(self, action: str, error: Exception, outcome: str) -> None:
        self.errors += 1
        text = f"cannot {action} the {self.noun} journal {self._mender.path}: {error}; {outcome}"
        if admitted := self._throttle.admit(action, text):
            log.error("%s", admitted)

    def prune(self, *, most_rows: int, oldest_time: float) -> None:
        """Remove the rows beyond the latest `most_rows`, and those before a Unix time."""
        with self._lock:
            if not self._write() or (file := self._mender.file) is None:
                return
            first = self.first_id
            try:
                self._note(PRUNED, file.prune(self.last_id - most_rows + 1, oldest_time))
            except sqlite3.Error as error:
                self._complain("prune", error, f"old {self.noun}s stay for now")
            if (last := self.first_id - 1) < first:
                return
            log.info("%ss %d to %d leave the journal, by [retention]", self.noun, first, last)
            self.index.forget(0, last)
            while self._recent and self._recent[0].id <= last:
                self._recent.popleft()

    def close(self) -> None:
        with self._lock:
            if not self._write():
                unwritten = range(self._written_id + 1, self.last_id + 1)
                self._mender.report_lost(unwritten, "were never written")
            elif self._mender.file:
                self._mender.file.keep_index(self.index)
            self._mender.close()


def _last_of(row: Mapping[str, Any]) -> LastRow:
    return LastRow(row["id"], row.get("time", 0.0), row.get("detected_at", 0))
