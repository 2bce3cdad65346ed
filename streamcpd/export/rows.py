"""Each result, event, regime or fault as a row, and the columns of their tables.

A row's `event` says which it is: "change", "fault", "regime" or "message".
"""

import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from numbers import Real
from typing import Any

from msgspec import UNSET

from streamcpd.detection.results import Change
from streamcpd.events import AlarmRaised, Event, FaultEvent, event_from
from streamcpd.faults.fault import Fault, is_fault
from streamcpd.faults.spans import length
from streamcpd.states.regimes import regimes_of, state_label
from streamcpd.text.sentences import channel_labels, summary_of, telling_size

Row = dict[str, Any]

_OF_A_CHANGE = ("seconds", "index", "sample", "seen", "effect", "p_value", "channels", "summary")
_OF_A_FAULT = (
    "cause",
    "start",
    "stop",
    "detected",
    "channels",
    "size",
    "unit",
    "summary",
    "start_sample",
    "stop_sample",
)
OF_SOME_FAULTS = ("n_spans", "span_seconds", "frequency_hz", "measure")
OF_A_STATE = ("state", "state_is_new", "state_name", "state_is_expected", "size", "fold")
_OF_A_REGIME = ("seconds", "duration", "index", "records", "sample", *OF_A_STATE, "summary")
_OF_AN_EVENT = ("id", "stream", "run", "raised")
_OF_PEOPLE = ("verdict", "note", "run_label")
COLUMNS = {
    "results": ("file", *_OF_A_CHANGE, "significant", "state", "state_is_new", "size", "fold"),
    "regimes": ("file", *_OF_A_REGIME),
    "faults": ("file", *_OF_A_FAULT, "is_fault", *OF_SOME_FAULTS),
    "alarms": (*_OF_AN_EVENT, *_OF_A_CHANGE, *_OF_PEOPLE, *OF_A_STATE),
    "live regimes": (*_OF_AN_EVENT, *_OF_A_REGIME, *_OF_PEOPLE),
    "live faults": (*_OF_AN_EVENT, *_OF_A_FAULT, *_OF_PEOPLE, *OF_SOME_FAULTS),
    "messages": (*_OF_AN_EVENT, "about", "summary", "run_label"),
}
# The table for a row, by its `event`: if it is of a file, and if it is of the daemon.
_TABLES = {
    "change": ("results", "alarms"),
    "regime": ("regimes", "live regimes"),
    "fault": ("faults", "live faults"),
    "message": ("messages", "messages"),
}


def row_of(item: Any, rate_hz: float | None) -> Row:
    """Return the row of a `Result`, an `Alarm`, a `Fault`, a regime, an event or its message.

    `rate_hz` gives a change its `seconds` if it has none. Raises ValueError for anything else.
    """
    match item:
        case Change():
            return _change_row(item.to_dict(), rate_hz)
        case Fault():
            return fault_row(item.to_dict())
        case Event():
            return _event_row(item, rate_hz)
        case {"event": "regime"}:
            return dict(item)
        case {"schema": _}:
            return _event_row(event_from(item), rate_hz)
        case {"cause": _, "whole_rig": _}:  # as from `Fault.to_dict`, or `check --json`
            return fault_row({**item, "is_fault": is_fault(item)})
        case {"index": _, "seen": _}:  # as from `Change.to_dict`
            return _change_row(item, rate_hz)
    raise ValueError(
        f"a {type(item).__name__} cannot be exported; give results, alarms, faults, regimes or "
        "a subscriber's messages"
    )


def _change_row(change: Mapping[str, Any], rate_hz: float | None) -> Row:
    seconds, size = change.get("seconds"), telling_size(change) or {}
    if seconds is None and rate_hz:
        seconds = change.get("sample", change["index"]) / rate_hz
    elif seconds is None and isinstance(change.get("time"), Real):  # the label of a table's row
        seconds = change["time"]
    placed = {**change, "seconds": seconds}
    return placed | {
        "event": "change",
        "size": size.get("text"),
        "fold": size.get("fold"),
        "channels": channel_labels(change),
        "summary": summary_of(placed),
    }


def fault_row(fault: Mapping[str, Any]) -> Row:
    """Return the row of a fault or mark in its JSON form."""
    spans, is_timed = fault.get("spans"), fault["start"] is not None
    return {
        **fault,
        "event": "fault",
        "seconds": fault["start"],
        "sample": fault["start_sample"],
        "channel_numbers": fault["channels"],
        "channels": ["all"] if fault["whole_rig"] else channel_labels(fault),
        "n_spans": len(spans) if spans else None,
        "span_seconds": length(spans) if spans and is_timed else None,
    }


def _event_row(event: Event, rate_hz: float | None) -> Row:
    fields = event.to_dict()
    match event:
        case AlarmRaised():
            row = _change_row(fields | {"time": None}, rate_hz)
        case FaultEvent():
            row = fault_row(fields)
        case _:
            row = fields | {"event": "message", "about": fields["event"], "seconds": None}
            row["summary"] = event.sentence()
    row["raised"] = datetime.fromtimestamp(event.time, UTC).isoformat("T", "milliseconds")
    row["verdict"] = None if event.review is UNSET else event.review.verdict
    row["note"] = None if event.review is UNSET else event.review.note
    return row | {"time": event.time}


def rows_of(items: Any, rate_hz: float | None) -> list[Row]:
    """Return a row for each of `items`, which may also be a single one."""
    if isinstance(items, Mapping | Change | Fault | Event):
        items = [items]
    return [row_of(item, rate_hz) for item in items]


def columns_of(rows: list[Row]) -> tuple[str, ...]:
    """Return the columns of the tables that these rows belong in, each once."""
    tables = dict.fromkeys(_TABLES[row["event"]]["stream" in row] for row in rows) or ["results"]
    return tuple(dict.fromkeys(name for table in tables for name in COLUMNS[table]))


def events_of(row: Row) -> list[Row]:
    """Return its events for BIDS. A fault that comes and goes has one for each of its spans."""
    duration: float | None
    match row["event"]:
        case "change":
            duration, trial_type = 0, f"change/{row['seen']}"
        case "regime":
            duration, trial_type = row["duration"], f"state/{state_label(row)}"
        case "fault":
            stop = row.get("last") if row["stop"] is None else row["stop"]
            duration = None if stop is None else stop - row["start"]
            trial_type = f"fault/{row['cause']}" if row["is_fault"] else row["cause"]
        case _:
            return []  # a message has no place in a recording
    own = {"onset": row["seconds"], "duration": duration, "trial_type": trial_type}
    event = row | own | {"rig_sample": row.get("sample")}
    return [event | _of_span(row, start, stop) for start, stop in row.get("spans", ())] or [event]


def rig_names(event: dict[str, Any]) -> list[str]:
    """Return the names of an event's channels, if they have names and are not the whole rig."""
    if event.get("whole_rig") or not event.get("channel_names"):
        return []
    # The columns of band powers are named after their channel and their band.
    names = (re.sub(r" [\d.]+-[\d.]+ Hz$", "", name) for name in event["channels"])
    return list(dict.fromkeys(names))


def unchecked_event(span: tuple[float, float], *, in_seconds: bool) -> dict[str, Any]:
    """For time that is neither sound nor faulty, which no fault's row would show."""
    start, stop = span
    event: dict[str, Any] = {"onset": None, "trial_type": "unchecked"}
    if not in_seconds:
        summary = f"{stop - start:.0f} samples were not checked"
        return event | {"rig_sample": int(start), "summary": summary}
    summary = "This time was not checked"
    return event | {"onset": start, "duration": round(stop - start, 9), "summary": summary}


def _of_span(row: dict[str, Any], start: float, stop: float) -> dict[str, Any]:
    """Spans are in seconds or in samples, so the other is known only at the fault's start."""
    if row["start"] is None:
        fields: dict[str, Any] = {"rig_sample": int(start)}
    else:
        sample = row["sample"] if start == row["start"] else None
        fields = {"onset": start, "duration": round(stop - start, 9), "rig_sample": sample}
    if not row["whole_rig"]:
        named, back = zip(row["channel_numbers"], row["channels"], strict=True), row["recovered"]
        fields["channels"] = [name for c, name in named if back.get(str(c), math.inf) > start]
    return fields


def file_regimes(changes: Any, start: Mapping[str, Any], end: Mapping[str, Any]) -> list[dict]:
    """The regimes of a file whose ends are known in its own samples and seconds."""
    regimes = regimes_of(rows_of(changes, None), start, end)
    return [{name: each.get(name) for name in ("event", *COLUMNS["regimes"])} for each in regimes]
