"""What one receiver has yet to get from one journal. It outlasts a restart."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.store.documents import read_document, write_document
from streamcpd.daemon.store.journal import Journal

_PAGE = 1000


class Document:
    """A file that is written when its content has changed, or the file has gone."""

    def __init__(self, receiver: str, path: Path) -> None:
        self.path, self._receiver, self._throttle = path, receiver, Throttle()
        self._stored: dict[str, Any] | None = None

    def store(self, content: Any) -> None:
        if (plain := msgspec.to_builtins(content)) == self._stored and self.path.exists():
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
    notes: list[Any] = []


class Outbox:
    """Rows up to `position` have been read. Those that are `due` wait, by stream.

    `notes` are stored with them, for whoever decides what is due. A new receiver is not sent the
    past. `files` are its own, and any that it takes over.
    """

    def __init__(
        self, receiver: str, journal: Journal, files: Sequence[Path], counts: Counter[str]
    ) -> None:
        self.journal, self._receiver, self._counts = journal, receiver, counts
        self._document, stored = Document(receiver, files[0]), None
        with suppress(msgspec.ValidationError, StopIteration):
            stored = msgspec.convert(read_document(next(filter(Path.exists, files))), _Stored)
        if stored is None:
            if files[0].exists():
                log.error("notify %s: its position is damaged, so it goes on from now", receiver)
            if journal.last_id:
                log.info("notify %s begins after %s %d", receiver, journal.noun, journal.last_id)
            stored = _Stored(journal.identity, journal.last_id)
        elif stored.journal != journal.identity:
            self.report_gone(sorted(number for ids in stored.due.values() for number in ids))
            stored = _Stored(journal.identity, 0)
        self.position, self.notes = min(stored.id, journal.last_id), stored.notes
        due = {s: deque(n for n in ids if n <= self.position) for s, ids in stored.due.items()}
        self.due = {stream: ids for stream, ids in due.items() if ids}
        self.store()

    @property
    def waiting(self) -> int:
        unread = max(self.journal.last_id - self.position, 0)
        return unread + sum(map(len, list(self.due.values())))

    def unread(self) -> Iterator[dict[str, Any]]:
        """Raises sqlite3.Error."""
        while self.position < (last := self.journal.last_id):
            rows = self.journal.after(self.position, _PAGE)
            for row in rows:
                self.report_gone(range(self.position + 1, row["id"]))
                yield row
                self.position = row["id"]
            if not rows:
                self.report_gone(range(self.position + 1, last + 1))
                self.position = last

    def report_gone(self, ids: Sequence[int]) -> None:
        if ids:
            self._counts["given_up"] += len(ids)
            text = "notify %s gives up on %ss %d to %d: no longer in the journal"
            log.error(text, self._receiver, self.journal.noun, ids[0], ids[-1])

    def add(self, stream: str, number: int) -> None:
        self.due.setdefault(stream, deque()).append(number)

    def remove(self, stream: str, number: int) -> None:
        self.due[stream].remove(number)
        if not self.due[stream]:
            del self.due[stream]

    def store(self) -> None:
        due = {stream: list(ids) for stream, ids in self.due.items()}
        self._document.store(_Stored(self.journal.identity, self.position, due, self.notes))
