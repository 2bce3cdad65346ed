"""The alarm journal: a SQLite file that gives each alarm its id."""

import json
import secrets
import sqlite3
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from streamcpd.basics.errors import RunError
from streamcpd.daemon.logs import Throttle, log
from streamcpd.wire.protocol import SCHEMA

VERSION = 1
_MAX_UNWRITTEN = 10_000
# `streams` outlives pruning: it holds the highest id, and what a snapshot must not predate.
_TABLES = """
CREATE TABLE identity (journal TEXT NOT NULL);
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, stream TEXT NOT NULL, time REAL NOT NULL, json TEXT NOT NULL
);
CREATE TABLE streams (
    stream TEXT PRIMARY KEY, id INTEGER NOT NULL, time REAL NOT NULL, detected_at INTEGER NOT NULL
);
"""


class LastAlarm(NamedTuple):
    id: int = 0
    time: float = 0.0
    detected_at: int = 0


class Journal:
    """Safe to share between threads.

    While the file cannot be written, alarms wait in memory, are served from there, and are
    written by `retry` as soon as that works again.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.errors = 0
        self.failing = False
        self._lock = threading.Lock()
        self._unwritten: list[dict[str, Any]] = []
        self._throttle = Throttle()
        try:
            self._db = sqlite3.connect(path, timeout=0.5, check_same_thread=False)
            self._prepare()
            (self.identity,) = self._db.execute("SELECT journal FROM identity").fetchone()
            rows = self._db.execute("SELECT stream, id, time, detected_at FROM streams")
            self._last = {stream: LastAlarm(*rest) for stream, *rest in rows}
        except sqlite3.OperationalError as error:
            raise RunError(f"cannot open the alarm journal {path}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise RunError(
                f"the alarm journal {path} is damaged ({error}); restore it from a backup, "
                "or move it away to start again from alarm 1"
            ) from None
        self.last_id = max((last.id for last in self._last.values()), default=0)

    def _prepare(self) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise RunError(
                f"the alarm journal {self.path} has format {version}, and this streamcpd reads "
                f"format {VERSION}; upgrade it, or choose another --state-dir"
            )
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        if version == 0:
            self._db.executescript(
                f"BEGIN; {_TABLES} INSERT INTO identity VALUES ('{secrets.token_hex(8)}');"
                f"PRAGMA user_version = {VERSION}; COMMIT;"
            )
        (verdict,) = self._db.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(" ".join(verdict.split()))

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
            self._unwritten.append(alarm)
            if not self._write():
                alarm["journalled"] = False
            if len(self._unwritten) > _MAX_UNWRITTEN:
                log.error("alarm %d will never be journalled", self._unwritten.pop(0)["id"])
            self._last[stream] = LastAlarm(alarm["id"], alarm["time"], alarm["detected_at"])
            self.last_id = alarm["id"]
            return alarm

    def _write(self) -> bool:
        try:
            with self._db:
                for alarm in self._unwritten:
                    self._db.execute(
                        "INSERT OR REPLACE INTO alarms VALUES (:id, :stream, :time, :json)",
                        alarm | {"json": json.dumps(alarm, allow_nan=False)},
                    )
                    self._db.execute(
                        "INSERT OR REPLACE INTO streams VALUES (:stream, :id, :time, :detected_at)",
                        alarm,
                    )
        except sqlite3.Error as error:
            self.failing = True
            self._complain("write", error, "alarms are published, and kept in memory meanwhile")
            return False
        if self.failing:
            log.info("the alarm journal is written again, with the alarms that waited")
        self.failing = False
        self._unwritten.clear()
        return True

    def _complain(self, action: str, error: sqlite3.Error, outcome: str) -> None:
        self.errors += 1
        text = f"cannot {action} the alarm journal {self.path}: {error}; {outcome}"
        if admitted := self._throttle.admit(action, text):
            log.error("%s", admitted)

    def retry(self) -> None:
        if self.failing:
            with self._lock:
                self._write()

    def prune(self, *, max_alarms: int, max_days: float) -> None:
        """Remove the oldest alarms. What stays has no gap in its ids, whatever the clock did."""
        with self._lock:
            try:
                with self._db:
                    recent = self._db.execute(
                        "SELECT id FROM alarms WHERE time >= ? ORDER BY id LIMIT 1",
                        [time.time() - max_days * 86_400],
                    ).fetchone()
                    oldest = max(self.last_id - max_alarms + 1, *(recent or [self.last_id + 1]))
                    self._db.execute("DELETE FROM alarms WHERE id < ?", [oldest])
            except sqlite3.Error as error:
                self._complain("prune", error, "old alarms stay for now")

    def after(self, alarm_id: int, limit: int, stream: str | None = None) -> list[dict[str, Any]]:
        """Up to `limit` alarms that follow `alarm_id`, oldest first. Raises sqlite3.Error."""
        with self._lock:
            rows = self._db.execute(
                "SELECT json FROM alarms WHERE id > :id AND coalesce(stream = :stream, TRUE) "
                "ORDER BY id LIMIT :limit",
                {"id": min(alarm_id, self.last_id), "stream": stream, "limit": limit},
            ).fetchall()
            waiting = [
                alarm
                for alarm in self._unwritten
                if alarm["id"] > alarm_id and stream in (None, alarm["stream"])
            ]
        return ([json.loads(text) for (text,) in rows] + waiting)[:limit]

    def recent(self, stream: str, limit: int) -> list[dict[str, Any]]:
        """A stream's latest written alarms, oldest first. Raises sqlite3.Error."""
        if stream not in self._last:
            return []
        with self._lock:
            rows = self._db.execute(
                "SELECT json FROM alarms WHERE stream = ? ORDER BY id DESC LIMIT ?", [stream, limit]
            ).fetchall()
        return [json.loads(text) for (text,) in reversed(rows)]

    def last_alarm(self, stream: str) -> LastAlarm:
        return self._last.get(stream, LastAlarm())

    def close(self) -> None:
        self.retry()
        with self._lock:
            if self._unwritten:
                log.error("%d alarms were published but never journalled", len(self._unwritten))
            self._db.close()
