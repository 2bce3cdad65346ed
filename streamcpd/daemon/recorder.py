"""The one road of every event: it is muted or not, journalled, published, logged and counted."""

import logging
import sqlite3
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from msgspec import UNSET
from msgspec.structs import replace

from streamcpd.daemon.logs import REAL_CLOCK, Clock, log
from streamcpd.daemon.selection import NoteConflictError
from streamcpd.daemon.settings.schema import Config
from streamcpd.daemon.store.documents import Mutes
from streamcpd.daemon.store.event_log import EventLogs
from streamcpd.events import (
    AlarmRaised,
    Event,
    FaultEvent,
    FaultStarted,
    Review,
    StateRecognized,
    TroubleStarted,
)
from streamcpd.text.words import printable

E = TypeVar("E", bound=Event)


class Recorder:
    """Any thread may use it. Receivers and pages read what it has recorded from the `logs`.

    counts: by stream, the events that the metrics count, under the keys in `counts.py`.
    """

    def __init__(
        self,
        logs: EventLogs,
        mutes: Mutes,
        publish: Callable[[Event], None],
        config: Callable[[], Config],
        clock: Clock = REAL_CLOCK,
    ) -> None:
        self.logs, self.config, self.clock = logs, config, clock
        self.counts: dict[str, Counter[str]] = defaultdict(Counter)
        self._mutes, self._publish = mutes, publish
        self._lock = threading.RLock()  # so that events are published in the order of their rows
        self._called_at: dict[str, float] = {}
        self._undecided: dict[str, int] = {}  # by stream, an alarm that is not yet counted
        for stream in logs.alarms.journal.index.streams():
            self._resume(stream)

    def _resume(self, stream: str) -> None:
        through = self.logs.alarms.journal.last_id
        if (alarm := self.awaited(stream)) and alarm.state_is_expected is None:
            self._undecided[stream], through = alarm.id, alarm.id - 1
        self._called_at[stream] = self.logs.alarms.journal.index.last_call(stream, through)

    def is_muted(self, stream: str) -> bool:
        return self._mutes.until(stream) is not None

    def record(self, event: E) -> E:
        """Commit an event to its journal, and then publish it. Returns it as it was published."""
        with self._lock:
            is_muted = self.is_muted(event.stream)
            if not is_muted:
                self._unmute(event.stream)
            event = replace(event, time=self.clock.time(), muted=is_muted)
            event = self.logs.of(event.noun).append(event)
            self._publish(event)
            self._count(event)
        of_stream = {"stream": event.stream} if event.noun == "warning" else {}
        log.log(_level_of(event), "%s", printable(event.line()), extra=of_stream)
        return event

    def amend(self, event: E, **fields: Any) -> None:
        """Change some fields of a recorded event. If the disk fails, that lasts until a stop."""
        with self._lock:
            excused = {each.id for each in self.logs.faults.open(event.stream) if each.excuse}
            with suppress(sqlite3.Error):  # it cannot even be read; the journal has complained
                self.logs.of(event.noun).amend([event.id], lambda _: fields, anyway=True)
            for fault in self.logs.faults.open(event.stream):
                if fault.id in excused and fault.excuse is None:
                    self._count_call(fault)
            self._decide(event.stream)

    def review(
        self, noun: str, ids: Sequence[int], verdict: str, note: str | None, replaces: str | None
    ) -> list[Event]:
        """Commit a person's verdict on these events, and return those that exist.

        The verdict "new" takes an earlier one away. A `note` of None keeps the last. Raises
        sqlite3.Error, or NoteConflictError if the last note is not the one that it `replaces`.
        """

        def reviewed(event: Event) -> dict[str, Any]:
            if verdict == "new":
                return {"review": UNSET}
            given: Any = verdict
            text = ""
            if event.review is not UNSET:
                text = event.review.note
                given = event.review.verdict if verdict == "acknowledged" else verdict
            if note is not None and replaces is not None and text not in (replaces, note):
                raise NoteConflictError(text)
            return {"review": Review(given, text if note is None else note, self.clock.time())}

        return self.logs.of(noun).amend(ids, reviewed)

    def awaited(self, stream: str) -> AlarmRaised | None:
        """Return the stream's latest alarm, while its state may yet become clear in time."""
        latest = self.logs.alarms.latest(stream)
        if not latest or (alarm := latest[-1]).state is not None:
            return None
        wait = self.config().stream(stream).state_wait(alarm.record_seconds)
        return alarm if abs(self.clock.time() - alarm.time) < wait else None

    def last_call(self, stream: str) -> float:
        """Return when an alarm of the stream last called for a person, or 0 if none has."""
        return self._called_at.get(stream, 0.0)

    def tick(self) -> None:
        """Follow what time alone brings: the end of a mute, or of the wait for a state."""
        # The main loop must not wait while another thread writes.
        if not self._lock.acquire(blocking=False):
            return
        try:
            opened = [*self.logs.faults.open(), *self.logs.warnings.open()]
            for stream in {event.stream for event in opened if event.muted}:
                if not self.is_muted(stream):
                    self._unmute(stream)
            for stream in list(self._undecided):
                self._decide(stream)
        finally:
            self._lock.release()

    def forget(self, stream: str) -> None:
        """The stream is no longer monitored, so its counts go."""
        self.counts.pop(stream, None)

    def _unmute(self, stream: str) -> None:
        """What outlasts the mute in which it began is muted no longer."""
        for event in [*self.logs.faults.open(stream), *self.logs.warnings.open(stream)]:
            if event.muted:
                self.amend(event, muted=False)

    def _count(self, event: Event) -> None:
        counts = self.counts[event.stream]
        match event:
            case AlarmRaised():
                counts.update(["alarms", f"alarms_{event.seen}"])
                self._decide(event.stream)  # of the alarm before, whose regime is over
                if event.state_is_expected is None:
                    self._undecided[event.stream] = event.id
                elif event.excuse is None:
                    self._count_call(event)
            case FaultStarted():
                counts[f"faults_{event.cause}"] += 1
                if event.excuse is None:
                    self._count_call(event)
            case StateRecognized(state_is_new=True):
                counts["regimes_new"] += 1
            case StateRecognized():
                counts["regimes_expected" if event.state_is_expected else "regimes_known"] += 1

    def _decide(self, stream: str) -> None:
        """An alarm that may yet be a return to an expected state is counted once that is known."""
        number, awaited = self._undecided.get(stream), self.awaited(stream)
        if number is None:
            return
        if awaited and awaited.id == number and awaited.state_is_expected is None:
            return
        del self._undecided[stream]
        for alarm in self.logs.alarms.latest(stream):
            if alarm.id == number and alarm.excuse is None:
                self._count_call(alarm, self.clock.time())

    def _count_call(self, event: AlarmRaised | FaultEvent, when: float | None = None) -> None:
        """Prometheus's alerts fire on these."""
        if isinstance(event, FaultEvent):
            self.counts[event.stream][f"faults_unmuted_{event.cause}"] += 1
            return
        self.counts[event.stream]["alarms_unmuted"] += 1
        self._called_at[event.stream] = when or event.time


def _level_of(event: Event) -> int:
    if isinstance(event, TroubleStarted) and event.topic.endswith("failing"):
        return logging.ERROR
    is_news = isinstance(event, AlarmRaised | FaultStarted | TroubleStarted)
    return logging.WARNING if is_news else logging.INFO
