"""The journals as typed events, with each stream's latest ones at hand."""

import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

from msgspec.structs import replace

from streamcpd.daemon.logs import Throttle
from streamcpd.daemon.selection import Selection
from streamcpd.daemon.store.journal import BATCH, Fields, Journal
from streamcpd.daemon.store.migrations import upgraded_row
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.events import (
    AlarmRaised,
    Event,
    FaultEnded,
    FaultEvent,
    FaultStarted,
    Noun,
    StateRecognized,
    Subject,
    TroubleEnded,
    TroubleStarted,
    WarningEvent,
    event_from,
    excuse_for,
)

E = TypeVar("E", bound=Event)

MOST_WARNINGS = 10_000  # in their journal, all of which are read at a start
_LATEST = 20  # of a stream's events that are kept at hand, besides those that are open
_NO_STREAM = "\t"  # a journal's rows need a name, and no stream can have this one


class EventLog(Generic[E]):
    """The events of one noun. Safe to share between threads. Reading may raise sqlite3.Error."""

    def __init__(self, state_dir: StateDir, noun: Noun) -> None:
        self.noun, self.journal = noun, Journal(state_dir, noun)
        self._lock, self._throttle = threading.Lock(), Throttle()
        # By stream and id. Each stream's is replaced and never changed, so readers take no lock.
        self._latest: dict[str, dict[int, E]] = {}
        with suppress(sqlite3.Error):  # the journal mends itself
            self._load()

    def _load(self) -> None:
        for stream in self.journal.index.streams():
            ids = self.journal.index.select(Selection(stream=stream)).ids[-_LATEST:].tolist()
            self._latest[stream] = {event.id: event for event in self.read(ids)}

    def _row_of(self, event: E) -> Fields:
        return event.to_dict() | {"stream": event.stream or _NO_STREAM}

    def _message_in(self, row: Fields) -> Fields:
        return row | {"stream": ""} if row["stream"] == _NO_STREAM else row

    def _event_in(self, row: Fields) -> E:
        return cast(E, event_from(self._message_in(upgraded_row(self.noun, row))))

    def _events_in(self, rows: Iterable[Fields]) -> Iterator[E]:
        for row in rows:
            try:
                yield self._event_in(row)
            except ValueError as error:
                self._throttle.warn("row", f"{self.noun} {row['id']} is left out, as {error}")

    def _is_open(self, event: E) -> bool:
        return False

    def _note(self, event: E) -> None:
        """Puts a new event, or a new version of one, among the latest."""
        events = self._latest.get(event.stream, {}) | {event.id: event}
        over = [each for each in events.values() if not self._is_open(each)]
        # By its end's row, so that a fault which lasted long is not forgotten as it ends.
        for old in sorted(over, key=lambda each: each.row)[:-_LATEST]:
            del events[old.id]
        self._latest[event.stream] = events

    def append(self, event: E) -> E:
        """Commit an event, and return it with its number and its excuse."""
        row = self._row_of(replace(event, excuse=excuse_for(event)))
        with self._lock:
            event = self._event_in(self.journal.append(row["stream"], row))
            self._note(event)
        return event

    def amend(
        self, ids: Sequence[int], news: Callable[[E], dict[str, Any]], *, anyway: bool = False
    ) -> list[E]:
        """Commit the fields that `news` gives for each of these events, and return the events.

        If the disk fails that raises sqlite3.Error, unless it is to be done `anyway`. The latest
        events then have the new fields until the daemon stops.
        """
        amended = []
        for start in range(0, len(ids), BATCH):
            stop = start + BATCH
            with self._lock:
                changed = [_with(each, news(each)) for each in self._known(ids[start:stop])]
                try:
                    self._store({event.id: event for event in changed})
                except sqlite3.Error:
                    if not anyway:
                        raise
                for event in changed:
                    if event.id in self._latest.get(event.stream, {}):
                        self._note(event)
            amended += changed
        return amended

    def _known(self, ids: Sequence[int]) -> Iterable[E]:
        """An open event may have outlived its row."""
        opened = {event.id: event for event in self.open() if event.id in ids}
        return (opened | {event.id: event for event in self.read(ids)}).values()

    def _store(self, changed: dict[int, E]) -> None:
        self.journal.amend(list(changed), lambda row: self._row_of(changed[row["id"]]))

    def published(self, rows: Sequence[int]) -> Iterator[E]:
        """Yield the events in these rows of the journal, as a subscriber would get them."""
        return self._events_in(self.journal.read(rows))

    def after(self, row: int, limit: int) -> list[E]:
        """Return the same of up to `limit` rows that follow this one."""
        return list(self._events_in(self.journal.after(row, limit)))

    def read(self, ids: Sequence[int]) -> Iterator[E]:
        """Yield those of the events that are known, as they stand now."""
        for event in self.published(ids):
            yield self._latest.get(event.stream, {}).get(event.id, event)

    def get(self, number: int) -> E | None:
        return next(self.read([number]), None)

    def latest(self, stream: str) -> list[E]:
        """Return a stream's open events and its latest others, oldest first."""
        events, first_id = self._latest.get(stream, {}).values(), self.journal.first_id
        return [event for event in events if event.id >= first_id or self._is_open(event)]

    def open(self, stream: str | None = None) -> list[E]:
        """Return those that have begun and not ended: on one `stream`, or on all."""
        streams = list(self._latest) if stream is None else [stream]
        return [event for name in streams for event in self.latest(name) if self._is_open(event)]

    def open_ids(self) -> tuple[set[int], int]:
        """Return the ids of the open events, and the last row at that moment."""
        with self._lock:
            return {event.id for event in self.open()}, self.journal.last_id

    def close(self) -> None:
        self.journal.close()


def _with(event: E, fields: dict[str, Any]) -> E:
    event = replace(event, **fields)
    return replace(event, excuse=excuse_for(event))


class FaultLog(EventLog[FaultEvent]):
    """Starts and ends each have a row. A fault that has ended is read as a whole."""

    def __init__(self, state_dir: StateDir) -> None:
        super().__init__(state_dir, "fault")

    def _load(self) -> None:
        index = self.journal.index
        for stream in index.streams():
            lasting = index.select(Selection(stream=stream, status="open")).ids.tolist()
            ids = sorted(lasting + index.last_ended(stream, _LATEST))
            self._latest[stream] = {fault.id: fault for fault in self.read(ids)}

    def _row_of(self, event: FaultEvent) -> Fields:
        """A row's id is the event's serial, and that of an end has its `fault`."""
        row = event.to_dict()
        row["id"] = row.pop("serial")
        if isinstance(event, FaultEnded):
            row["fault"] = event.start_id
        return row

    def _message_in(self, row: Fields) -> Fields:
        return row | {"id": row.get("fault", row["id"]), "serial": row["id"]}

    def _is_open(self, event: FaultEvent) -> bool:
        return isinstance(event, FaultStarted)

    def _note(self, event: FaultEvent) -> None:
        start = self._latest.get(event.stream, {}).get(event.id)
        if isinstance(start, FaultStarted) and isinstance(event, FaultEnded):
            event = _as_a_whole(start, event)
        super()._note(event)

    def _store(self, changed: dict[int, FaultEvent]) -> None:
        """In the row of its start, which keeps the channels and the size that it began with."""

        def amended(row: Fields) -> Fields:
            fault = changed[row["id"]]
            kept = {name: getattr(fault, name) for name in _OF_THE_START}
            return self._row_of(replace(self._event_in(row), **kept))

        self.journal.amend(list(changed), amended)

    def update(self, fault: FaultEvent, fields: dict[str, Any]) -> None:
        """An open fault has spread, or shrunk. That reaches the journal with its end."""
        with self._lock:
            self._note(replace(self._latest[fault.stream][fault.id], **fields))

    def read(self, ids: Sequence[int]) -> Iterator[FaultEvent]:
        end_of = self.journal.index.end_of
        for first in range(0, len(ids), BATCH):
            found = self.published(ids[first : first + BATCH])
            starts = [each for each in found if isinstance(each, FaultStarted)]
            serials = [serial for start in starts if (serial := end_of(start.id))]
            ends = {each.id: each for each in self.published(serials)}
            for start in starts:
                end = ends.get(start.id)
                stored = _as_a_whole(start, end) if isinstance(end, FaultEnded) else start
                yield self._latest.get(start.stream, {}).get(start.id, stored)


_OF_THE_START = ("time", "review", "muted", "excuse", "phase", "is_listed", "on_marked_channels")


def _as_a_whole(start: FaultStarted, end: FaultEnded) -> FaultEnded:
    """It has the last that was seen of the fault, and all that people and mutes made of it."""
    kept = {name: getattr(start, name) for name in _OF_THE_START}
    return replace(end, ended_time=end.time, **kept)


class WarningLog(EventLog[WarningEvent]):
    """Trouble is open from its latest start until an end names that."""

    def __init__(self, state_dir: StateDir) -> None:
        self._open: dict[Subject, int] = {}
        super().__init__(state_dir, "warning")

    def _load(self) -> None:
        for event in self.after(max(self.journal.last_id - MOST_WARNINGS, 0), MOST_WARNINGS):
            self._note(event)

    def _is_open(self, event: WarningEvent) -> bool:
        return isinstance(event, TroubleStarted) and self._open.get(event.subject) == event.id

    def _note(self, event: WarningEvent) -> None:
        is_new = event.id not in self._latest.get(event.stream, {})
        if is_new and isinstance(event, TroubleStarted):
            self._open[event.subject] = event.id
        elif is_new and isinstance(event, TroubleEnded):
            self._open.pop(event.subject, None)
        super()._note(event)


class EventLogs(NamedTuple):
    """The four journals of a state directory."""

    alarms: EventLog[AlarmRaised]
    faults: FaultLog
    states: EventLog[StateRecognized]
    warnings: WarningLog

    @classmethod
    def opened(cls, state_dir: StateDir, stack: ExitStack) -> Self:
        """Open them, and have the `stack` close them. Raises RunError."""
        return cls(
            stack.enter_context(closing(EventLog(state_dir, "alarm"))),
            stack.enter_context(closing(FaultLog(state_dir))),
            stack.enter_context(closing(EventLog(state_dir, "state"))),
            stack.enter_context(closing(WarningLog(state_dir))),
        )

    @property
    def journals(self) -> list[Journal]:
        return [each.journal for each in self]

    def of(self, noun: str) -> EventLog[Any]:
        return next(each for each in self if each.noun == noun)
