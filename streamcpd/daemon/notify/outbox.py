"""What one receiver has yet to get from one journal. It outlasts a restart."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.notify.stages import Episodes
from streamcpd.daemon.store.documents import read_document, write_document
from streamcpd.daemon.store.event_log import EventLog
from streamcpd.events import Event

_PAGE = 1000


class Document:
    """A file that is written when its content has changed, or the file has gone."""

    def __init__(self, receiver: str, path: Path) -> None:
        self.path, self._receiver, self._throttle = path, receiver, Throttle()
        self._stored: dict[str, Any] | None = None

    def store(self, content: Any) -> None:
        plain = msgspec.to_builtins(content)
        if plain == self._stored and self.path.exists():
            return
        try:
            write_document(self.path, plain)
            self._stored = plain
        except OSError as error:
            text = f"notify {self._receiver}: cannot store its position: {error.strerror}"
            self._throttle.warn("store", f"{text}; after a restart it may repeat messages")


class _Stored(msgspec.Struct):
    journal: str
    id: int
    due: dict[str, list[int]] = {}
    episodes: list[Any] = msgspec.field(default=[], name="notes")


class Outbox:
    """Rows up to `position` have been read. Those that are `due` wait, by stream.

    `files` are its own, and any that it takes over. A new receiver is not sent the past.
    """

    def __init__(
        self,
        receiver: str,
        events: EventLog[Any],
        files: Sequence[Path],
        episodes: Episodes,
        counts: Counter[str],
    ) -> None:
        self.events, self.episodes = events, episodes
        self._journal, self._receiver, self._counts = events.journal, receiver, counts
        self._document = Document(receiver, files[0])
        stored = self._read(files)
        episodes.restore(stored.episodes)
        self.position = min(stored.id, self._journal.last_id)
        self.due: dict[str, deque[int]] = {}
        for stream, rows in stored.due.items():
            for row in rows:
                if row <= self.position:
                    self.add(stream, row)
        self.store()

    def _read(self, files: Sequence[Path]) -> _Stored:
        journal, name, stored = self._journal, self._receiver, None
        with suppress(msgspec.ValidationError, StopIteration):
            stored = msgspec.convert(read_document(next(filter(Path.exists, files))), _Stored)
        if stored is None:
            if files[0].exists():
                log.error("notify %s: its position is damaged, so it goes on from now", name)
            if journal.last_id:
                log.info("notify %s begins after %s %d", name, journal.noun, journal.last_id)
            return _Stored(journal.identity, journal.last_id)
        if stored.journal != journal.identity:
            self.report_gone(sorted(row for rows in stored.due.values() for row in rows))
            return _Stored(journal.identity, 0)
        return stored

    @property
    def waiting(self) -> int:
        unread = max(self._journal.last_id - self.position, 0)
        return unread + sum(map(len, list(self.due.values())))

    def unread(self) -> Iterator[Event]:
        """Yield each event beyond `position`, and move that on. Raises sqlite3.Error."""
        while self.position < (last := self._journal.last_id):
            events = self.events.after(self.position, _PAGE)
            for event in events:
                self.report_gone(range(self.position + 1, event.row))
                yield event
                self.position = event.row
            if not events:
                self.report_gone(range(self.position + 1, last + 1))
                self.position = last

    def report_gone(self, rows: Sequence[int]) -> None:
        if rows:
            self._counts["given_up"] += len(rows)
            text = "notify %s gives up on %ss %d to %d: no longer in the journal"
            log.error(text, self._receiver, self._journal.noun, rows[0], rows[-1])

    def add(self, stream: str, row: int) -> None:
        self.due.setdefault(stream, deque()).append(row)

    def remove(self, stream: str, row: int) -> None:
        """It has been dealt with, and so has the episode that it ends."""
        self.due[stream].remove(row)
        if not self.due[stream]:
            del self.due[stream]
        if episode := self.episodes.ended_by(row):
            self.episodes.remove(episode)

    def store(self) -> None:
        due = {stream: list(rows) for stream, rows in self.due.items()}
        self._document.store(_Stored(self._journal.identity, self.position, due, self.episodes.all))
