"""Carries alarms from the journal, and news of trouble, to one receiver."""

import hashlib
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.notify.senders import Message, Sender, SendError
from streamcpd.daemon.settings.schema import NotifyConfig
from streamcpd.daemon.storage.documents import read_document, write_document
from streamcpd.daemon.storage.journal import Journal
from streamcpd.daemon.storage.state_dir import StateDir
from streamcpd.wire.protocol import SCHEMA

OUTCOMES = ("sent", "failed", "filtered", "given_up")
_LOOK_SECONDS = 0.2
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 120.0
_TRIES_IF_FINAL = 3
_PAGE = 1000


class Sources(NamedTuple):
    journal: Journal
    state_dir: StateDir
    troubles: Callable[[], dict[str, dict[str, str]]]  # by stream and event


class Courier(threading.Thread):
    """Each alarm goes at least once, and in order. `position` is the last that is dealt with."""

    def __init__(self, name: str, target: NotifyConfig, sender: Sender, sources: Sources) -> None:
        super().__init__(name=name, daemon=True)
        self.target, self.counts = target, Counter[str]()
        self.problem: str | None = None
        self._sender, self._sources = sender, sources
        self._stopping, self._throttle = threading.Event(), Throttle()
        self._told: dict[tuple[str, str], str] = {}
        self._failures = 0
        self._allowance, self._allowed_at = max(target.max_per_minute, 1), time.monotonic()
        key = hashlib.sha256(target.url.encode()).hexdigest()[:16]
        self._file = sources.state_dir.notified / f"{key}.json"
        self._move_to(self._stored_position())

    def _stored_position(self) -> int:
        """A new receiver is not sent the past."""
        journal, stored = self._sources.journal, read_document(self._file)
        if stored is None or not isinstance(stored.get("id"), int):
            if self._file.exists():
                log.error("notify %s: its position is damaged, so it goes on from now", self.name)
            return journal.last_id
        return (
            min(stored["id"], journal.last_id) if stored.get("journal") == journal.identity else 0
        )

    def _move_to(self, alarm_id: int) -> None:
        self.position = alarm_id
        try:
            write_document(self._file, {"journal": self._sources.journal.identity, "id": alarm_id})
        except OSError as error:
            text = f"notify {self.name}: cannot store its position: {error.strerror}"
            self._throttle.warn("store", f"{text}; after a restart it may repeat alarms")

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        pause = 0.0
        while not self._stopping.wait(pause):
            try:
                pause = 0.0 if self._may_send() and self._deliver() else _LOOK_SECONDS
            except (SendError, sqlite3.Error) as error:
                self.counts["failed"] += 1
                self.problem = f"notify {self.name} fails, and is tried again: {error}"
                self._throttle.warn("send", self.problem)
                pause = min(_FIRST_PAUSE * 2 ** min(self._failures, 10), _LONGEST_PAUSE)
                self._failures += 1

    def _may_send(self) -> bool:
        now, rate = time.monotonic(), self.target.max_per_minute
        earned, self._allowed_at = (now - self._allowed_at) * rate / 60, now
        self._allowance = min(self._allowance + earned, max(rate, 1))
        return self._allowance >= 1

    def _deliver(self) -> bool:
        """Says whether there was anything to do. Trouble goes first, since it means no alarms."""
        if news := self._news()[: self._sender.batch]:
            self._send(news)
            self._told |= {(each["stream"], each["event"]): each["message"] for each in news}
            return True
        journal = self._sources.journal
        if self.position >= (last_id := journal.last_id):
            return False
        alarms = journal.after(self.position, _PAGE)
        chosen = list(filter(self._wants, alarms))[: self._sender.batch]
        if chosen:
            self._send(chosen)
        last = (chosen or alarms or [{"id": last_id}])[-1]["id"]
        read = sum(alarm["id"] <= last for alarm in alarms)
        self.counts["filtered"] += read - len(chosen)
        self.counts["given_up"] += last - self.position - read  # they have left the journal
        self._move_to(last)
        return True

    def _send(self, messages: list[Message]) -> None:
        try:
            self._sender.send(messages)
            self.counts["sent"] += len(messages)
        except SendError as error:
            if not error.is_final or self._failures + 1 < _TRIES_IF_FINAL:
                raise
            self.counts["given_up"] += len(messages)
            which = messages[0].get("id") or messages[0]["event"]
            log.error("notify %s gives up on message %s: %s", self.name, which, error)
        self._allowance -= 1
        self._failures, self.problem = 0, None

    def _follows(self, stream: str, event: str) -> bool:
        streams = self.target.streams
        return event in self.target.events and (streams is None or stream in streams)

    def _wants(self, alarm: Message) -> bool:
        target = self.target
        is_kind = target.seen is None or alarm.get("seen") in target.seen
        is_large = alarm["effect"] >= target.min_effect
        return (
            self._follows(alarm["stream"], "alarm")
            and is_kind
            and is_large
            and not alarm.get("muted")
        )

    def _news(self) -> list[Message]:
        """Each trouble is told once while it lasts; faulty channels again if they are others."""
        now = {
            (stream, event): message
            for stream, troubles in self._sources.troubles().items()
            for event, message in troubles.items()
            if self._follows(stream, event)
        }
        self._told = {key: message for key, message in self._told.items() if key in now}
        common = {"schema": SCHEMA, "time": time.time()}
        return [
            common | {"stream": stream, "event": event, "message": message}
            for (stream, event), message in now.items()
            if self._sources.state_dir.mutes.until(stream) is None
            and (
                (stream, event) not in self._told
                or (event == "channel_fault" and self._told[stream, event] != message)
            )
        ]
