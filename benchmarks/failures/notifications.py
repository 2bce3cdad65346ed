"""Holds what the receivers got against what was raised, and what the daemon's log says."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

from benchmarks.failures.cast import RECEIVERS, STREAMS
from benchmarks.failures.reports import Key, Reports, key_of, unexplained

_MOST_COPIES = {"sound": 1, "failing": 3}  # from one daemon, as docs/alarms.md promises


class Post(NamedTuple):
    """`life` counts the daemon's starts. The receiver answered 200 if it `is_taken`."""

    receiver: str
    body: dict
    life: int
    is_taken: bool


def audit_receivers(
    reports: Reports, rows: dict[Key, dict], posts: list[Post]
) -> tuple[dict, dict]:
    figures, broken = {}, defaultdict(list)
    for name in RECEIVERS:
        taken = [post for post in posts if post.receiver == name and post.is_taken]
        counts, cases = _audit_one(name, reports, rows, taken)
        figures[f"Receiver `{name}`: tries that failed"] = sum(
            post.receiver == name and not post.is_taken for post in posts
        )
        figures |= {f"Receiver `{name}`: {what}": n for what, n in counts.items()}
        for promise, its in cases.items():
            broken[promise] += [(name, case) for case in its]
    return figures, broken


def _audit_one(
    name: str, reports: Reports, rows: dict[Key, dict], posts: list[Post]
) -> tuple[dict, dict]:
    numbered = [post for post in posts if post.body.get("event") in (None, "fault", "fault_ended")]
    got = {key_of(post.body): post.body for post in numbered}
    due = {key for key, row in rows.items() if _is_due(row)} - _at_ends_of_faults(rows)
    folded, given_up = reports.folded[name].keys() - got.keys(), reports.given_up[name]
    missing = {
        key
        for stream in STREAMS
        for key in unexplained(
            {key for key in due - folded - given_up if rows[key]["stream"] == stream},
            {key for key in got if got[key]["stream"] == stream},
            reports,
        )
    }
    uncleared, excused = _without_all_clear(name, reports, rows, got)
    copies = Counter((post.life, key_of(post.body)) for post in numbered)
    too_often: list = [copy for copy, n in copies.items() if n > _MOST_COPIES[name]]
    if name == "sound":
        too_often += _stale_twice(posts)
    events = Counter(body.get("event") for body in got.values())
    figures = {
        "alarms": events[None],
        "faults": events["fault"],
        "their ends": events["fault_ended"],
        "messages on trouble": len(posts) - len(numbered),
        "second copies": len(numbered) - len(got),
        "faults folded into an earlier one": len(folded),
        "alarms and faults that never came, and were reported": len(
            due - got.keys() - folded - missing
        ),
        "ends that never came, and were reported": len(excused),
    }
    broken = {
        "Neither notified nor reported": sorted(missing),
        "Faults with neither an end nor a report": uncleared,
        "Notified though muted or in set-up": [
            key
            for key, body in got.items()
            if body.get("event") != "fault_ended" and (body["muted"] or body["phase"] == "setup")
        ],
        "Notified too often": too_often,
        "Alarms notified out of order": _out_of_order(numbered),
    }
    return figures, broken


def _is_due(row: dict) -> bool:
    """Say whether docs/alarms.md promises a message of its own for this alarm or fault."""
    if row.get("event") == "fault_ended" or row["muted"] or row["phase"] == "setup":
        return False
    # The message at the end of set-up names the faults that still stand.
    return not (row.get("at_seam") or row.get("is_end_of_fault") or row.get("is_listed"))


def _at_ends_of_faults(rows: dict[Key, dict]) -> set[Key]:
    """The alarms at the very sample at which a fault on their first channel was mended.

    They become `is_end_of_fault` after they are published, which a full disk keeps from their rows.
    """
    ends = defaultdict(list)
    for row in rows.values():
        if row.get("event") == "fault_ended" and row["ended"] == "recovered":
            ends[row["stream"], row["run"], row["stop_sample"]] += row["channels"]
    return {
        key
        for key, row in rows.items()
        if "event" not in row
        if row["channel_numbers"][0] in ends.get((row["stream"], row["run"], row["sample"]), ())
    }


def _without_all_clear(
    name: str, reports: Reports, rows: dict[Key, dict], got: dict[Key, dict]
) -> tuple[list[Key], list[Key]]:
    """The faults that were told and never cleared: those without a report, and those with one."""

    def faults_of(messages: dict[Key, dict], event: str) -> dict[Key, Key]:
        return {k: Key(k.journal, m["id"]) for k, m in messages.items() if m.get("event") == event}

    folded, ends = reports.folded[name], faults_of(rows, "fault_ended")
    cleared = set(faults_of(got, "fault_ended").values())
    reported = reports.given_up[name] | reports.lost.keys()
    silent, excused = [], []
    # After a restart, a fault that was told may be read again, and folded this time.
    for fault in (f for f in faults_of(got, "fault") if not cleared & {f, *folded.get(f, ())}):
        starts = {fault, *(repeat for repeat, into in folded.items() if fault in into)}
        its_ends = {end for end, start in ends.items() if start in starts}
        is_cut_off = reports.is_replaced(fault.journal) and not any(
            body.get("event") == "fault_ended" and body["id"] > max(starts | its_ends).number
            for key, body in got.items()
            if (key.journal, body["stream"]) == (fault.journal, got[fault]["stream"])
        )
        (excused if is_cut_off or reported & (starts | its_ends) else silent).append(fault)
    return silent, excused


def _out_of_order(posts: list[Post]) -> list[Key]:
    alarms = defaultdict(list)
    for post in posts:
        if "event" not in post.body:
            alarms[post.life, post.body["stream"]].append(key_of(post.body))
    return [late for keys in alarms.values() for early, late in pairwise(keys) if late < early]


def _stale_twice(posts: list[Post]) -> list[tuple[int, str]]:
    """A second word of one silence from one daemon."""
    words = defaultdict(list)
    for post in posts:
        if post.body.get("event") in ("stale", "stale_ended"):
            words[post.life, post.body["stream"]].append(post.body["event"])
    return [where for where, its in words.items() if ("stale", "stale") in pairwise(its)]
