"""Holds what the subscribers heard against what the daemon's log says."""

import re
from collections import Counter
from itertools import pairwise

from benchmarks.faults.cast import RATE_HZ, REGIME

Key = tuple[str, int]  # a journal, and an id in it


def _key(alarm: dict) -> Key:
    return alarm["journal"], alarm["id"]


def _read(log: str) -> tuple[list[Key], dict[Key, str], list[str]]:
    """The alarms raised, those reported lost with the reason, and the journals begun."""
    raised, lost, journals = [], {}, []
    for line in log.splitlines():
        if begun := re.search(r"a new alarm journal begins, (\w+)", line):
            journals.append(begun[1])
        elif alarm := re.search(r"warning alarm (\d+) on ", line):
            raised.append((journals[-1], int(alarm[1])))
        elif report := re.search(r"lost from the journal: alarms (.*), which (.*)", line):
            for first, last in re.findall(r"(\d+) to (\d+)", report[1]):
                for number in range(int(first), int(last) + 1):
                    lost.setdefault((journals[-1], number), report[2])
    return raised, lost, journals


def audit(log: str, listeners: list[list[dict]], journal: list[dict]) -> tuple[dict, dict]:
    """Figures; and the cases that break each promise."""
    logged, lost, journals = _read(log)
    copies = [alarm for heard in (*listeners, journal) for alarm in heard]
    alarms = {_key(alarm): alarm for alarm in copies}
    raised, kept = {*logged, *alarms}, {_key(alarm) for alarm in journal}
    unexplained = {key for key in raised if key not in lost and key[0] == journals[-1]}
    heard_keys = [[_key(alarm) for alarm in heard] for heard in listeners]
    changes = Counter(
        (alarm["stream"], round(alarm["sample_time"] * RATE_HZ + 10) // REGIME)
        for alarm in alarms.values()
    )
    figures = {
        "Alarms raised": len(raised),
        "Published while the disk was full": sum("journalled" in a for a in alarms.values()),
        "Delivered to the subscriber that stayed": len(listeners[0]),
        "Delivered to the one that came and went": len(listeners[1]),
        "Reported lost from the journal": len(lost),
        "New journals reported, after the first": len(journals) - 1,
    }
    broken = {
        "Neither delivered nor reported": [k for keys in heard_keys for k in unexplained - {*keys}],
        "Neither in the journal nor reported": sorted(unexplained - kept),
        "Delivered twice or out of order": [
            late
            for keys in heard_keys
            for early, late in pairwise((journals.index(name), n) for name, n in keys)
            if late <= early
        ],
        "Ids that named two alarms": [key for key, n in Counter(logged).items() if n > 1]
        + [_key(alarm) for alarm in copies if alarm != alarms[_key(alarm)]],
        "Called journalled, but never written": [
            key
            for key, why in lost.items()
            if why == "were never written" and key in alarms and "journalled" not in alarms[key]
        ],
        "Changes that alarmed twice": [change for change, n in changes.items() if n > 1],
        "Tracebacks in the log": re.findall(r"Traceback.*", log),
    }
    return figures, broken
