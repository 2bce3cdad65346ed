"""The faults: a journal of their starts and ends, and those that are open."""

import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from streamcpd.daemon.selection import Selection
from streamcpd.daemon.store.journal import Journal
from streamcpd.daemon.store.state_dir import StateDir

_PAGE = 1000
_RECENT = 20  # of a stream's faults that have ended

Message = dict[str, Any]


def message_of(row: Mapping[str, Any]) -> Message:
    """A row is an event. Its number is the `serial`, and that of a start is the fault's `id`."""
    message = {key: value for key, value in row.items() if key != "fault"}
    return message | {"id": row.get("fault", row["id"]), "serial": row["id"]}


def _joined(start: Message | None, end: Message) -> Message:
    """A fault as a whole. It keeps the time and the verdict of its start."""
    kept = {key: start[key] for key in ("time", "review", "muted") if start and key in start}
    return end | kept | {"ended_time": end["time"]}


class FaultLog:
    """Safe to share between threads."""

    def __init__(self, state_dir: StateDir) -> None:
        self.journal = Journal(state_dir, "fault")
        self._shown: dict[str, dict[int, Message]] = {}  # by stream and id: open, or recent
        self._lock = threading.Lock()
        index = self.journal.index
        for stream in index.streams():
            lasting = index.select(Selection(stream=stream, status="open")).ids.tolist()
            with suppress(sqlite3.Error):
                faults = self.read(sorted(lasting + index.last_ended(stream, _RECENT)))
                self._shown[stream] = {fault["id"]: fault for fault in faults}

    def _note(self, event: Message) -> None:
        faults = dict(self._shown.get(event["stream"], {}))  # readers take no lock
        is_end = event["event"] == "fault_ended"
        faults[event["id"]] = _joined(faults.get(event["id"]), event) if is_end else event
        for number in [n for n, fault in faults.items() if "ended_time" in fault][:-_RECENT]:
            del faults[number]
        self._shown[event["stream"]] = faults

    def append(self, stream: str, fields: Mapping[str, Any], ending: int | None) -> Message:
        """Commit a start, or the end of the fault `ending`. Gives the message to publish."""
        kind = {"event": "fault"} if ending is None else {"event": "fault_ended", "fault": ending}
        with self._lock:
            self._note(event := message_of(self.journal.append(stream, {**fields, **kind})))
        return event

    def update(self, stream: str, fault_id: int, fields: Mapping[str, Any]) -> None:
        """An open fault has spread, or shrunk. That reaches the journal with its end."""
        with self._lock:
            self._note(self._shown[stream][fault_id] | dict(fields))

    def unmute(self, stream: str, fault_id: int) -> None:
        """Of an open fault. If the disk fails, that holds until the next start."""
        with suppress(sqlite3.Error):  # the journal has complained
            self.journal.amend([fault_id], lambda _: {"muted": False})
        self.update(stream, fault_id, {"muted": False})

    def of(self, stream: str) -> list[Message]:
        """The open ones and the latest that have ended, oldest first."""
        faults, first = list(self._shown.get(stream, {}).values()), self.journal.first_id
        return [fault for fault in faults if fault["id"] >= first or "ended_time" not in fault]

    def open(self, stream: str) -> list[Message]:
        return [fault for fault in self.of(stream) if "ended_time" not in fault]

    def ends_after(self, serial: int, stream: str, fault_id: int) -> bool:
        """Whether its end is a later row than `serial`, or is yet to come."""
        with self._lock:  # a row is in the journal a moment before it is noted here
            is_open = any(fault["id"] == fault_id for fault in self.open(stream))
            return is_open or self.journal.index.end_of(fault_id) > serial

    def read(self, ids: Sequence[int]) -> Iterator[Message]:
        """Those of them that are known, each with its end if it has one. Raises sqlite3.Error."""
        for at in range(0, len(ids), _PAGE):
            rows = self.journal.read(ids[at : at + _PAGE])
            starts = [message_of(row) for row in rows if "fault" not in row]
            serials = list(filter(None, (self.journal.index.end_of(s["id"]) for s in starts)))
            ends = {row["fault"]: message_of(row) for row in self.journal.read(serials)}
            for start in starts:
                shown, end = self._shown.get(start["stream"], {}), ends.get(start["id"])
                yield shown.get(start["id"]) or (_joined(start, end) if end else start)

    def review(
        self, ids: Sequence[int], verdict: str, note: str | None, replaces: str | None = None
    ) -> Iterator[Message]:
        """As `Journal.review`. It yields the rows of their starts."""
        known = set(self.journal.index.select(Selection()).ids.tolist())
        starts = [number for number in ids if number in known]
        for row in self.journal.review(starts, verdict, note, replaces):
            with self._lock:
                if shown := self._shown.get(row["stream"], {}).get(row["id"]):
                    shown["review"] = row["review"]
            yield row

    def close(self) -> None:
        self.journal.close()
