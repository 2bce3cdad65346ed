"""Keeps a journal's file sound: notices what befalls it, makes it anew, and counts the loss."""

import json
import sqlite3
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

from streamcpd.daemon.logs import log
from streamcpd.daemon.store import journal_file
from streamcpd.daemon.store.journal_file import PRUNED, JournalFile, LastRow, Row
from streamcpd.daemon.store.last_ids import LastId, note_last_id
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.errors import RunError

WRITE_ERRORS = (sqlite3.Error, OSError, RunError)
_MOST_SOUGHT = 1_000_000  # ids, among which lost ones are sought
_MOST_LISTED = 100  # stretches of lost ids, in one line of the log


class Mender:
    """Holds the `file`, which is None while there is none. For use under the journal's lock.

    needs_new_file: it must be made anew before anything more is written to it.
    repairs: how often that was done because of damage.
    lost: how many rows have been found missing.
    """

    def __init__(self, state_dir: StateDir, noun: str) -> None:
        self.path = state_dir.journal(noun)
        self.needs_new_file = False
        self.repairs = self.lost = 0
        self._state_dir, self._noun = state_dir, noun
        self._damage: str | None = None
        self._missing: set[int] = set()
        self.file: JournalFile | None = None
        try:
            self.file = JournalFile(self.path)
        except FileNotFoundError:
            pass
        except (sqlite3.Error, OSError) as error:
            raise RunError(f"cannot open the {noun} journal {self.path}: {error}") from None

    def condemn(self, damage: str | None) -> None:
        """Have the file made anew: for this `damage`, or with None for no harm."""
        self.needs_new_file, self._damage = True, damage

    def check_at_start(self, last_id: int) -> None:
        """`last_id` is the highest id of which there is any trace."""
        if self.file is None:
            self.condemn("is missing" if last_id else None)
        elif self.file.damage:
            self.condemn(f"is damaged ({self.file.damage})")
        elif self.file.version < journal_file.VERSION:
            self.condemn(None)

    def check(self, identity: str, written_id: int) -> None:
        """Look whether it is still the journal `identity`, with the rows up to `written_id`."""
        file = self.file
        if self.needs_new_file or file is None:
            return
        if file.is_suspect:
            file.inspect()
            if file.damage:
                self.condemn(f"is damaged ({file.damage})")
            elif file.identity != identity or file.last_id < written_id:
                self.condemn("was overwritten")
        if not file.is_in_place:
            self.condemn("was removed or replaced")

    def make_anew(
        self, identity: str, in_memory: Iterable[Row], last: Mapping[str, LastRow]
    ) -> JournalFile:
        """Write a new file of all that can be read of the old one, and of the rows `in_memory`.

        `last` has each stream's last row. Raises one of WRITE_ERRORS.
        """
        partial, ids = self.path.with_suffix(".partial"), set[int]()
        first_id = last.get(PRUNED, LastRow()).id + 1

        def rows() -> Iterator[Row]:
            for row in chain(self._salvaged(identity, first_id, ids), in_memory):
                ids.add(row.id)
                yield row

        try:
            journal_file.create(partial, identity, rows(), last)
        except WRITE_ERRORS:
            partial.unlink(missing_ok=True)
            raise
        self.close()
        self._state_dir.install_journal(partial, self.path, keep_old=self._damage is not None)
        self.file = JournalFile(self.path)
        folder = self._state_dir.last_ids(self._noun)
        for stream in last.keys() - {PRUNED}:
            note_last_id(folder, LastId(identity, stream, last[stream]), sync=False)
        if self._damage is not None:
            self.repairs += 1
            text = "the %s journal %s %s; it is made anew, with %d %ss"
            log.error(text, self._noun, self.path, self._damage, len(ids), self._noun)
            last_id = max((each.id for each in last.values()), default=0)
            self.report_lost(absent(ids, first_id, last_id), "could not be recovered")
        self.needs_new_file, self._damage = False, None
        return self.file

    def rows(self, identity: str, after: int, before: int) -> Iterable[dict[str, Any]]:
        """Return the file's rows between two ids, in order. Raises sqlite3.Error.

        A full disk keeps a damaged file in place, and its readers must not wait for room. So they
        get what the new file will hold.
        """
        if self.file and self._damage is None:
            return self.file.decoded(after, before)
        found: dict[int, Row] = {}
        for row in self._salvaged(identity, after + 1, found):
            if row.id < before:
                found[row.id] = row
        return (json.loads(found[number].text) for number in sorted(found))

    def rows_with_ids(self, identity: str, ids: Collection[int]) -> Iterable[dict[str, Any]]:
        """The same for single ids, in any order. A damaged file is searched only once."""
        if ids and self._damage is not None:
            return (
                row for row in self.rows(identity, min(ids) - 1, max(ids) + 1) if row["id"] in ids
            )
        return (row for number in ids for row in self.rows(identity, number - 1, number + 1))

    def _salvaged(self, identity: str, first_id: int, known: Container[int]) -> Iterator[Row]:
        for row in self.file.salvage() if self.file else ():
            # A second copy is from the file's bytes, and may predate a verdict.
            is_kept = row["id"] >= first_id and row["id"] not in known
            if is_kept and row.get("journal", identity) == identity:
                yield Row(row["id"], row["stream"], row.get("time", 0.0), json.dumps(row))

    def excuse_lost(self, ids: Iterable[int]) -> None:
        """An earlier daemon has told of the loss of these."""
        self._missing.update(ids)

    def report_lost(self, ids: Iterable[int], why: str) -> None:
        """Count and log those whose loss has not been told yet."""
        if new := [number for number in ids if number not in self._missing]:
            self.lost += len(new)
            self._missing.update(new)
            stretches = _stretches(new)[:_MOST_LISTED]
            listed = ", ".join(f"{first} to {last}" for first, last in stretches)
            log.error("lost from the journal: %ss %s, which %s", self._noun, listed, why)

    def close(self) -> None:
        if self.file:
            self.file.close()
            self.file = None


def absent(present: set[int], first: int, last: int) -> list[int]:
    """Return the ids from `first` to `last` that are not `present`."""
    sought = range(max(first, last - _MOST_SOUGHT), last + 1)
    return [number for number in sought if number not in present]


def _stretches(numbers: Iterable[int]) -> list[tuple[int, int]]:
    stretches: list[tuple[int, int]] = []
    for number in numbers:
        if stretches and stretches[-1][1] == number - 1:
            stretches[-1] = stretches[-1][0], number
        else:
            stretches.append((number, number))
    return stretches
