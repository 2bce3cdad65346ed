"""What the daemon's log says: what it raised, and what it admits to have lost or held back."""

import re
from collections import defaultdict
from typing import NamedTuple


class Key(NamedTuple):
    """A row of a journal: an alarm, or the start or the end of a fault."""

    journal: str
    number: int


def key_of(message: dict) -> Key:
    return Key(message["journal"], message.get("serial", message["id"]))


class Reports:
    def __init__(self, log: str) -> None:
        self.journals: dict[str, list[str]] = {"alarm": [], "fault": []}  # as they were begun
        self.raised: list[Key] = []  # but for the ends of faults, whose rows it does not name
        self.lost: dict[Key, str] = {}  # with the reason
        self.given_up: dict[str, set[Key]] = defaultdict(set)  # by receiver, as is the next
        self.folded: dict[str, dict[Key, set[Key]]] = defaultdict(lambda: defaultdict(set))
        for line in log.splitlines():
            self._read(line)

    def is_replaced(self, journal: str) -> bool:
        return any(journal in begun[:-1] for begun in self.journals.values())

    def _keys(self, noun: str, first: str, last: str | None = None) -> list[Key]:
        numbers = range(int(first), int(last or first) + 1)
        return [Key(self.journals[noun][-1], number) for number in numbers]

    def _read(self, line: str) -> None:
        if found := re.search(r"a new (alarm|fault) journal begins, (\w+)", line):
            self.journals[found[1]].append(found[2])
        elif found := re.search(r"warning (alarm|fault) (\d+) on ", line):
            self.raised += self._keys(*found.groups())
        elif found := re.search(r"lost from the journal: (alarm|fault)s (.*), which (.*)", line):
            for span in re.findall(r"(\d+) to (\d+)", found[2]):
                for key in self._keys(found[1], *span):
                    self.lost.setdefault(key, found[3])
        elif found := re.search(r"(\w+) gives up on (alarm|fault)s? (\d+)(?: to (\d+))?:", line):
            self.given_up[found[1]].update(self._keys(*found.groups()[1:]))
        elif found := re.search(r"notify (\w+) begins after (alarm|fault) (\d+)", line):
            self.given_up[found[1]].update(self._keys(found[2], "1", found[3]))
        elif found := re.search(r"notify (\w+) folds fault (\d+) into fault (\d+)", line):
            (fault,), (first,) = self._keys("fault", found[2]), self._keys("fault", found[3])
            self.folded[found[1]][fault].add(first)


def unexplained(wanted: set[Key], got: set[Key], reports: Reports) -> set[Key]:
    """Those that are missing. A new journal explains only what follows the last that was got."""
    last = dict(sorted(got))
    return {
        key
        for key in wanted - got
        if not (reports.is_replaced(key.journal) and key.number > last.get(key.journal, 0))
    }
