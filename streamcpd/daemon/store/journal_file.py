"""A journal's SQLite file: its format, and how as much as possible is read from it.

Format 2 has a checksum with each row and a `review` in an alarm that got one, and keeps everything
in the one file. Format 1 had neither, and used a write-ahead log. The table of rows is called
`alarms` in every journal.
"""

import json
import os
import re
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple, cast

import msgspec

from streamcpd.daemon.store.index import Facts, Index, Stamp, read_index, write_index
from streamcpd.errors import RunError

VERSION = 2
PRUNED = ""  # no stream has this name, so its last row stands for the last that was pruned
_CREDIBLE_VERSIONS = 64  # a higher number is a damaged one
# A page holds any row whole, so that rows can be found in the bytes of a wrecked file.
# `streams` outlives pruning: it holds the highest id, and what a snapshot must not predate.
_TABLES = f"""
PRAGMA page_size = 16384;
PRAGMA user_version = {VERSION};
CREATE TABLE identity (journal TEXT NOT NULL);
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, stream TEXT NOT NULL, time REAL NOT NULL, json TEXT NOT NULL,
    checksum TEXT NOT NULL
);
CREATE TABLE streams (
    stream TEXT PRIMARY KEY, id INTEGER NOT NULL, time REAL NOT NULL, detected_at INTEGER NOT NULL,
    checksum TEXT NOT NULL
);
"""
_ROW_IN_BYTES = re.compile(rb'(\{"schema": \d+, "id": [ -~]*?\})([0-9a-f]{8})')
_UNREADABLE = (sqlite3.Error, MemoryError, TypeError, ValueError)
# Reading writes only to roll back what a killed daemon had begun.
_FAILED_ROLLBACK = ("SQLITE_IOERR_WRITE", "SQLITE_IOERR_TRUNCATE", "SQLITE_FULL")
_COLUMNS = {"alarms": "id, stream, time", "streams": "stream"}  # those that are used by name
_CACHED_PAGES = 8  # enough for an append; the latest rows are in memory already
_CHUNK_BYTES = 1 << 22  # whole pages
_FACTS = msgspec.json.Decoder(Facts)


class LastRow(NamedTuple):
    id: int = 0
    time: float = 0.0
    detected_at: int = 0


class Row(NamedTuple):
    id: int
    stream: str
    time: float
    text: str

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "Row":
        text = json.dumps(fields, allow_nan=False)
        return cls(fields["id"], fields["stream"], fields["time"], text)


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def _last_checksum(stream: str, last: LastRow) -> str:
    return _checksum(json.dumps([stream, *last]))


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    address = f"{path.absolute().as_uri()}?mode={mode}"
    database = sqlite3.connect(address, uri=True, timeout=0.5, check_same_thread=False)
    database.text_factory = lambda text: text.decode(errors="replace")
    return database


def _store(database: sqlite3.Connection, rows: Iterable[Row], last: Mapping[str, LastRow]) -> None:
    with database:
        database.executemany(
            "INSERT OR REPLACE INTO alarms VALUES (?, ?, ?, ?, ?)",
            ((*row, _checksum(row.text)) for row in rows),
        )
        database.executemany(
            "INSERT OR REPLACE INTO streams VALUES (?, ?, ?, ?, ?)",
            [(stream, *its, _last_checksum(stream, its)) for stream, its in last.items()],
        )


def create(path: Path, identity: str, rows: Iterable[Row], last: Mapping[str, LastRow]) -> None:
    """Write a whole journal to a new file. Raises sqlite3.Error or OSError."""
    path.unlink(missing_ok=True)
    with closing(_connect(path, "rwc")) as database:
        database.executescript(f"PRAGMA journal_mode = OFF; {_TABLES}")
        database.execute("INSERT INTO identity VALUES (?)", [identity])
        _store(database, rows, last)


class JournalFile:
    """Opens any file, however damaged, and stays readable when its name is taken away.

    `damage` says what `inspect` found wrong, if anything, and `index` has the sound rows that it
    found. Methods that write raise sqlite3.Error.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._index_path = path, path.with_suffix(".index")
        self._indexed: Stamp | None = None
        self._descriptor = os.open(path, os.O_RDONLY)
        try:
            self._db = _connect(path, "rw")
            self.inspect(trusts_index=True)
        except BaseException:
            os.close(self._descriptor)
            raise

    def inspect(self, *, trusts_index: bool = False) -> None:
        """It reads every row, unless it `trusts_index` and that was kept for this very file."""
        self.version, self.identity, self.index = VERSION, "", Index()
        self._has_shown_harm = False
        self.damage: str | None = None
        self.last: dict[str, LastRow] = {}
        try:
            self._inspect(trusts_index)
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            if name in _FAILED_ROLLBACK:
                self.damage = f"a write was cut short, and cannot be undone: {error}"
            elif name.startswith(("SQLITE_BUSY", "SQLITE_IOERR", "SQLITE_CANT")):
                raise  # this says nothing about its contents
            else:
                self.damage = str(error)
        except _UNREADABLE as error:
            self.damage = repr(error)
        self._signature = self._stat()

    def _inspect(self, trusts_index: bool) -> None:
        database = self._db
        database.execute("PRAGMA shrink_memory")  # or it would check its cache, and not the file
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if VERSION < version < _CREDIBLE_VERSIONS:
            raise RunError(
                f"the journal {self._path} has format {version}, and this streamcpd reads "
                f"up to format {VERSION}; upgrade it, or choose another --state-dir"
            )
        if not os.fstat(self._descriptor).st_size:
            self.damage = "it is empty"
            return
        columns = database.execute("PRAGMA table_info(alarms)").fetchall()
        self.version = 1 if len(columns) == 4 else VERSION
        if self.version == VERSION:
            database.executescript("PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL")
            database.execute(f"PRAGMA cache_size = {_CACHED_PAGES}")
        (identity,) = database.execute("SELECT journal FROM identity").fetchone()
        self.identity = identity if re.fullmatch(r"[0-9a-f]{16}", identity) else ""
        unreadable = int(version != self.version or not self.identity)
        for stream, *fields in database.execute("SELECT * FROM streams").fetchall():
            last = LastRow(*fields[:3])
            if fields[3:] in ([], [_last_checksum(stream, last)]):
                self.last[stream] = last
            else:
                unreadable += 1
        kept = read_index(self._index_path, self._stamp()) if trusts_index else None
        if kept is not None and not unreadable:
            self.index, self._indexed = kept, self._stamp()
            return
        self._n_unreadable = 0
        self.index = Index(self._sound_rows())
        unreadable += self._n_unreadable
        if self.version == 1:
            (first,) = database.execute("SELECT min(id) FROM alarms").fetchone()
            self.last[PRUNED] = LastRow(first - 1 if first else self.last_id)
        for table, names in _COLUMNS.items():
            database.execute(f"SELECT {names} FROM {table} LIMIT 0")
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        if unreadable or verdict != "ok":
            self.damage = f"{unreadable} unreadable row(s)" if unreadable else verdict

    def _sound_rows(self) -> Iterator[Facts]:
        for fields in self._db.execute("SELECT * FROM alarms"):
            facts = _facts_in(*fields[3:])
            if facts is None or (facts.get("id"), facts.get("stream")) != fields[:2]:
                self._n_unreadable += 1
                continue
            if facts.get("journal", self.identity) != self.identity and self.version == VERSION:
                self.identity = facts["journal"]
                self._n_unreadable += 1
            yield facts

    def keep_index(self, index: Index) -> None:
        """For the next start, as far as the disk allows. It must have just this file's rows."""
        if (stamp := self._stamp()) != self._indexed or not self._index_path.exists():
            with suppress(OSError):
                write_index(self._index_path, stamp, index)
                self._indexed = stamp

    def _stamp(self) -> Stamp:
        status = os.fstat(self._descriptor)
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    @property
    def last_id(self) -> int:
        """When it was last inspected."""
        return max((last.id for last in self.last.values()), default=0)

    def _stat(self) -> tuple[int, int]:
        status = os.fstat(self._descriptor)
        return status.st_size, status.st_mtime_ns

    @property
    def is_in_place(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except OSError:
            return False

    @property
    def is_suspect(self) -> bool:
        """Since it was last inspected or written, it was touched, or a row could not be read."""
        return self._has_shown_harm or self._stat() != self._signature

    def write(self, rows: Iterable[Row], last: Mapping[str, LastRow]) -> None:
        try:
            _store(self._db, rows, last)
        finally:
            self._signature = self._stat()

    def prune(self, first_id: int, oldest_time: float) -> LastRow:
        """Remove the oldest, so as to leave no gap whatever the clock did. Gives the last gone."""
        try:
            with self._db:
                query = "SELECT id FROM alarms WHERE time >= ? ORDER BY id LIMIT 1"
                recent = self._db.execute(query, [oldest_time]).fetchone()
                (newest,) = self._db.execute("SELECT coalesce(max(id), 0) FROM alarms").fetchone()
                first_id = max(first_id, *(recent or [newest + 1]))
                if self._db.execute("DELETE FROM alarms WHERE id < ?", [first_id]).rowcount:
                    self.last[PRUNED] = LastRow(first_id - 1)
                    _store(self._db, [], {PRUNED: self.last[PRUNED]})
        finally:
            self._signature = self._stat()
        return self.last.get(PRUNED, LastRow())

    def decoded(
        self, after: int, before: int, *, newest_first: bool = False
    ) -> Iterator[dict[str, Any]]:
        """The sound ones between two ids. Raises sqlite3.Error."""
        rows = self.rows(after, before, newest_first=newest_first)
        return filter(None, (_fields_in(row.text) for row in rows))

    def rows(self, after: int, before: int, *, newest_first: bool = False) -> Iterator[Row]:
        """The same, not decoded."""
        query = (
            "SELECT * FROM alarms WHERE id > ? AND id < ? "
            f"ORDER BY id {'DESC' if newest_first else 'ASC'}"
        )
        try:
            with closing(self._db.execute(query, [after, before])) as rows:
                for fields in rows:
                    if _is_sound(*fields[3:]):
                        yield Row(*fields[:4])
                    else:
                        self._has_shown_harm = True
        except sqlite3.DatabaseError as error:
            self._has_shown_harm |= not isinstance(error, sqlite3.OperationalError)
            raise

    def salvage(self) -> Iterator[dict[str, Any]]:
        """Every row that can be read, some more than once."""
        with suppress(*_UNREADABLE):
            yield from self.decoded(0, 2**62)
            if not self.damage:
                return
        with suppress(*_UNREADABLE):
            yield from self.decoded(0, 2**62, newest_first=True)
        for offset in range(0, self._stat()[0], _CHUNK_BYTES):
            with suppress(OSError):
                chunk = os.pread(self._descriptor, _CHUNK_BYTES, offset)
                found = (map(bytes.decode, row) for row in _ROW_IN_BYTES.findall(chunk))
                yield from filter(None, (_fields_in(*row) for row in found))

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._db.close()
        os.close(self._descriptor)


def _is_sound(text: Any, checksum: Any = None) -> bool:
    return isinstance(text, str) and (checksum is None or checksum == _checksum(text))


def _facts_in(text: Any, checksum: Any = None) -> Facts | None:
    if not _is_sound(text, checksum):
        return None
    try:
        return _FACTS.decode(text)
    except msgspec.MsgspecError:  # it is stricter than what wrote the row
        return cast("Facts | None", _fields_in(text))


def _fields_in(text: Any, checksum: Any = None) -> dict[str, Any] | None:
    if not _is_sound(text, checksum):
        return None
    try:
        row = json.loads(text)
        return row if isinstance(row["id"], int) and isinstance(row["stream"], str) else None
    except (KeyError, TypeError, ValueError):
        return None
