"""A few facts on every row of a journal, in one array, so that counts and filters read no file.

An SQLite table in memory would be less code, but would have to be filled row by row at each start.
This array is saved and loaded whole.
"""

import json
import math
import threading
import zlib
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, Self, TypedDict, get_args

import numpy as np

from streamcpd.daemon.selection import Found, Selection, Status
from streamcpd.daemon.store.migrations import excuse_in

_STATUSES = {status: code for code, status in enumerate(get_args(Status))}
_NONE = -1  # for a run or a word that a row lacks
_NO_SUCH_WORD = -2
_SPARE_ROWS = 1024
_OF_A_STATE = ("state_id", "state", "state_name")
_WORDS = ("stream", *_OF_A_STATE)  # columns that hold the number of a word
_ENTRY = np.dtype(
    [
        ("id", "<i8"),
        ("time", "<f8"),
        ("run", "<i8"),
        ("effect", "<f8"),
        ("end", "<i8"),  # the row of a fault's end, or 0
        ("status", "i1"),
        ("calls", "?"),
        *((column, "<i4") for column in _WORDS),
    ],
    align=True,
)


class Facts(TypedDict, total=False):
    """All that the index takes from a row. Decoding only these is many times faster."""

    id: int
    stream: str
    journal: Any
    time: Any
    run: Any
    effect: Any
    fault: Any
    review: Any
    muted: Any
    excuse: Any
    state: Any
    state_id: Any
    state_name: Any
    state_is_expected: Any


class Index:
    """Safe to share between threads. The end of a fault is entered with its start."""

    def __init__(self, rows: Iterable[Mapping[str, Any]] = ()) -> None:
        self._lock = threading.Lock()
        self._words: dict[str, int] = {}
        entries, ends = {}, {}
        for row in rows:
            if "fault" in row:
                ends[row["fault"]] = row["id"]
            else:
                entries[row["id"]] = self._entry_of(row)
        self._hold(np.array(sorted(entries.values()), _ENTRY))
        self._all["end"] = [ends.get(number, 0) for number in self._all["id"].tolist()]

    def _hold(self, entries: np.ndarray) -> None:
        self._room = np.empty(len(entries) + _SPARE_ROWS, _ENTRY)
        self._all = self._room[: len(entries)]
        self._all[:] = entries
        self._streams = set(np.unique(entries["stream"]).tolist())  # each list asks for them

    def _entry_of(self, row: Mapping[str, Any]) -> tuple[Any, ...]:
        words = [
            _NONE if (word := row.get(key)) is None else self._number_for(str(word))
            for key in _WORDS
        ]
        excuse, review = excuse_in(row), row.get("review")
        status = _STATUSES[review["verdict"] if review else excuse or "new"]
        raised, effect = row.get("time", 0.0), row.get("effect", math.nan)
        run = _NONE if row.get("run") is None else row["run"]
        return row["id"], raised, run, effect, 0, status, excuse is None, *words

    def _number_for(self, word: str) -> int:
        return self._words.setdefault(word, len(self._words))

    def _place_of(self, number: int) -> int | None:
        at = bisect_left(self._all["id"], number)
        return at if at < len(self._all) and self._all["id"][at] == number else None

    def note(self, row: Mapping[str, Any]) -> None:
        """The newest row, or one that has changed."""
        with self._lock:
            if "fault" in row:
                if (at := self._place_of(row["fault"])) is not None:
                    self._all["end"][at] = row["id"]
            elif (at := self._place_of(row["id"])) is not None:
                end = self._all["end"][at]
                self._all[at] = self._entry_of(row)
                self._all["end"][at] = end
            else:
                if len(self._all) == len(self._room):
                    self._hold(self._all)
                self._all = self._room[: len(self._all) + 1]
                self._all[-1] = self._entry_of(row)
                self._streams.add(int(self._all["stream"][-1]))

    def forget(self, first: int, last: int) -> None:
        """The rows with these ids and those between, and the words that only they had."""
        with self._lock:
            kept = self._all[(self._all["id"] < first) | (self._all["id"] > last)]
            kept["end"][(first <= kept["end"]) & (kept["end"] <= last)] = 0
            words, self._words = list(self._words), {}
            for column in _WORDS:
                used, places = np.unique(kept[column], return_inverse=True)
                anew = [_NONE if n == _NONE else self._number_for(words[n]) for n in used]
                kept[column] = np.array(anew, int)[places]
            self._hold(kept)

    def select(self, wanted: Selection) -> Found:
        with self._lock:
            entries, fits = self._all, self._fitting(wanted)
            is_new = entries["status"][fits] == _STATUSES["new"]
            return Found(entries["id"][fits], entries["time"][fits], is_new)

    def _fitting(self, wanted: Selection) -> np.ndarray:
        entries, tests = self._all, []
        if wanted.after:
            tests.append(entries["id"] > wanted.after)
        if wanted.through is not None:
            tests.append(entries["id"] <= wanted.through)
        if wanted.stream is not None:
            tests.append(self._has("stream", wanted.stream))
        if wanted.run is not None:
            tests.append(entries["run"] == wanted.run)
        if wanted.status in ("open", "ended"):
            is_fault = np.isnan(entries["effect"])
            tests.append(is_fault & ((entries["end"] > 0) == (wanted.status == "ended")))
        elif wanted.status is not None:
            tests.append(entries["status"] == _STATUSES[wanted.status])
        if wanted.state is not None:
            tests.append(np.any([self._has(key, str(wanted.state)) for key in _OF_A_STATE], axis=0))
        if wanted.since is not None:
            tests.append(entries["time"] >= wanted.since)
        if wanted.until is not None:
            tests.append(entries["time"] < wanted.until)
        if wanted.day is not None:
            first, last = _ends_of(wanted.day)
            tests.append((first <= entries["time"]) & (entries["time"] <= last))
        return np.flatnonzero(np.all(tests, axis=0)) if tests else np.arange(len(entries))

    def _has(self, column: str, word: str) -> np.ndarray:
        return np.equal(self._all[column], self._words.get(word, _NO_SUCH_WORD))

    def _of(self, stream: str, column: str) -> np.ndarray:
        return self._all[column][self._has("stream", stream)]

    def streams(self) -> list[str]:
        with self._lock:
            words = list(self._words)
            return [words[number] for number in sorted(self._streams)]

    def n_new(self, stream: str) -> int:
        with self._lock:
            return int(np.count_nonzero(self._of(stream, "status") == _STATUSES["new"]))

    def highest_run(self, stream: str) -> int:
        with self._lock:
            return int(self._of(stream, "run").max(initial=0))

    def end_of(self, fault_id: int) -> int:
        """The row of its end; 0 if there is none."""
        with self._lock:
            at = self._place_of(fault_id)
            return 0 if at is None else int(self._all["end"][at])

    def last_ended(self, stream: str, count: int) -> list[int]:
        """The ids of the stream's latest faults that have ended."""
        with self._lock:
            return list(map(int, self._of(stream, "id")[self._of(stream, "end") > 0][-count:]))

    def last_call(self, stream: str, through: int) -> float:
        """When the stream's last row that called for a person was raised; 0 if there is none."""
        with self._lock:
            fits = self._has("stream", stream) & self._all["calls"] & (self._all["id"] <= through)
            times = self._all["time"][fits]
            return float(times[-1]) if len(times) else 0.0

    def in_state(self, stream: str, state_id: str) -> list[int]:
        with self._lock:
            fits = self._has("stream", stream) & self._has("state_id", state_id)
            return list(map(int, self._all["id"][fits]))

    def effects(self, stream: str, verdict: Status) -> list[float]:
        """Of the stream's alarms with this verdict."""
        with self._lock:
            fits = self._has("stream", stream) & (self._all["status"] == _STATUSES[verdict])
            return list(map(float, self._all["effect"][fits]))

    def parts(self) -> tuple[list[str], bytes]:
        with self._lock:
            return list(self._words), self._all.tobytes()

    @classmethod
    def from_parts(cls, words: list[str], entries: bytes | memoryview) -> Self:
        index = cls()
        index._words = {word: number for number, word in enumerate(words)}
        index._hold(np.frombuffer(entries, _ENTRY))
        return index


def _ends_of(day: date) -> tuple[float, float]:
    """By the daemon's clock. No row is of a day that the system cannot express."""
    try:
        first, last = datetime.combine(day, time.min), datetime.combine(day, time.max)
        return first.timestamp(), last.timestamp()
    except (OverflowError, OSError, ValueError):
        return math.inf, math.inf


_VERSION = 1  # of the index's columns, and of how they are filled

Stamp = tuple[int, ...]


def write_index(path: Path, stamp: Stamp, index: Index) -> None:
    """Raises OSError."""
    words, entries = index.parts()
    head = json.dumps([_VERSION, stamp, words]).encode() + b"\n"
    with path.open("wb") as file:
        file.writelines([b"%08x\n" % zlib.crc32(entries, zlib.crc32(head)), head, entries])


def read_index(path: Path, stamp: Stamp) -> Index | None:
    """None if it is missing, damaged or out of date."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        checksum, head, entries = file.readline(), file.readline(), file.read()
        if int(checksum, 16) == zlib.crc32(entries, zlib.crc32(head)):
            version, its_stamp, words = json.loads(head)
            if (version, tuple(its_stamp)) == (_VERSION, stamp):
                return Index.from_parts(words, entries)
    return None


_ROOM = 0.05  # above the largest false effect, since the next will differ a little


def suggestion(index: Index, stream: str, in_force: float) -> dict[str, Any] | None:
    """A `min_effect` that silences as many false alarms as it can, and no real one."""
    if not (false := index.effects(stream, "false")):
        return None
    real = index.effects(stream, "real")
    limit = math.floor(100 * min(real, default=0.99)) / 100
    silenced = [effect for effect in false if effect < limit]
    if not silenced or max(silenced) < in_force:
        return None
    value = min(math.ceil(100 * (max(silenced) + _ROOM)) / 100, limit)
    return {"min_effect": value, "silenced": len(silenced), "false": len(false), "real": len(real)}
