"""Holds what the subscribers heard against what the daemon's log says."""

import re
from collections import Counter
from itertools import pairwise

from benchmarks.failures.cast import RATE_HZ, REGIME
from benchmarks.failures.notifications import Post, audit_receivers
from benchmarks.failures.reports import Key, Reports, key_of, unexplained

# To an alarm, by a fault that is found after it, and by its state.
_ADDED_LATER = ("cause", "fault_id", "is_end_of_fault", "summary", "excuse")
_ADDED_LATER += ("state", "state_id", "state_is_new", "state_is_expected")


def audit(
    log: str, listeners: list[list[dict]], kept: list[dict], posts: list[Post]
) -> tuple[dict, dict]:
    """Figures; and the cases that break each promise. `kept` are the journals' rows at the end."""
    reports = Reports(log)
    copies = [message for heard in (*listeners, kept) for message in heard]
    rows = {key_of(message): message for message in copies}
    # A journal's numbers have no gaps, so the highest names all that it has had.
    highest = dict(sorted({*reports.raised, *reports.lost, *rows}))
    raised = {Key(journal, n) for journal, last in highest.items() for n in range(1, last + 1)}
    due, heard_keys = raised - reports.lost.keys(), [list(map(key_of, h)) for h in listeners]
    alarms = [row for _, row in sorted(rows.items()) if "event" not in row]
    changes = Counter(
        (alarm["stream"], round(alarm["sample_time"] * RATE_HZ + 10) // REGIME) for alarm in alarms
    )
    figures = {
        "Alarms raised": sum(key.journal in reports.journals["alarm"] for key in raised),
        "Starts and ends of faults": sum(k.journal in reports.journals["fault"] for k in raised),
        "Runs with an alarm": len({(a["journal"], a["stream"], a["run"]) for a in alarms}),
        "Raised while muted": sum(row["muted"] for row in rows.values()),
        "Raised in set-up": sum(row["phase"] == "setup" for row in rows.values()),
        "Published while the disk was full": sum("journalled" in row for row in rows.values()),
        "Delivered to the subscriber that stayed": len(listeners[0]),
        "Delivered to the one that came and went": len(listeners[1]),
        "Reported lost from a journal": len(reports.lost),
        "New alarm journals, after the first": len(reports.journals["alarm"]) - 1,
    }
    broken = {
        "Neither delivered nor reported": [
            key for keys in heard_keys for key in sorted(unexplained(due, set(keys), reports))
        ],
        "Neither in a journal nor reported": sorted(
            unexplained(due, set(map(key_of, kept)), reports)
        ),
        "Delivered twice or out of order": [
            late
            for keys in heard_keys
            for begun in reports.journals.values()
            for early, late in pairwise((begun.index(name), n) for name, n in keys if name in begun)
            if late <= early
        ],
        "Numbers that named two things": [k for k, n in Counter(reports.raised).items() if n > 1]
        + [key_of(copy) for copy in copies if _as_raised(copy) != _as_raised(rows[key_of(copy)])],
        "Called journalled, but never written": [
            key
            for key, why in reports.lost.items()
            if why == "were never written" and key in rows and "journalled" not in rows[key]
        ],
        "Changes that alarmed twice": [change for change, n in changes.items() if n > 1],
        "Faults that did not end once": _not_ended_once(kept),
        "Runs whose number came again, or whose clock or label moved": _untrue_runs(alarms),
        "Tracebacks in the log": re.findall(r"Traceback.*", log),
    }
    counts, cases = audit_receivers(reports, rows, posts)
    return figures | counts, broken | cases


def _as_raised(message: dict) -> dict:
    """A fault may outlast its mute or its set-up, and its row then says so."""
    changing = _ADDED_LATER
    if message.get("event") == "fault":
        changing += ("muted", "phase", "is_listed")
    return {key: value for key, value in message.items() if key not in changing}


def _not_ended_once(kept: list[dict]) -> list[int]:
    """By the end, every run has been ended."""
    ends = Counter(row["id"] for row in kept if row.get("event") == "fault_ended")
    return [row["id"] for row in kept if row.get("event") == "fault" and ends[row["id"]] != 1]


def _untrue_runs(alarms: list[dict]) -> list[Key]:
    """All alarms of a run must agree on its label, and on when it began by the rig's clock.

    One at a seam is put at 0 s even if the run's first samples were lost, so it tells no time.
    """
    highest, labels, origins, untrue = Counter(), {}, {}, []
    for alarm in alarms:
        stream, label = (alarm["journal"], alarm["stream"]), alarm["run_label"]
        run, origin = (
            (stream, alarm["run"]),
            round((alarm["sample_time"] - alarm["seconds"]) * RATE_HZ),
        )
        has_moved = not alarm["at_seam"] and origins.setdefault(run, origin) != origin
        if has_moved or labels.setdefault(run, label) != label or alarm["run"] < highest[stream]:
            untrue.append(key_of(alarm))
        highest[stream] = max(highest[stream], alarm["run"])
    return untrue
