"""Each result, alarm, regime or fault as a row, and the columns of their tables."""

import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from numbers import Real
from typing import Any

from streamcpd.faults.spans import length
from streamcpd.states.regimes import regimes_of, state_label
from streamcpd.text.sentences import channel_labels, summary_of, telling_size

_OF_ANY = ("seconds", "index", "sample", "seen", "effect", "p_value", "channels", "summary")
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
_OF_PEOPLE = ("verdict", "note", "run_label")
OF_A_STATE = ("state", "state_is_new", "state_name", "state_is_expected", "size", "fold")
_OF_A_REGIME = ("seconds", "duration", "index", "records", "sample", *OF_A_STATE, "summary")
COLUMNS = {
    "results with states": ("file", *_OF_ANY, "significant", *OF_A_STATE[:2], "size", "fold"),
    "regimes": ("file", *_OF_A_REGIME),
    "live regimes": ("id", "stream", "run", "raised", *_OF_A_REGIME, *_OF_PEOPLE),
    "results": ("file", *_OF_ANY, "significant"),
    "alarms": ("id", "stream", "run", "raised", *_OF_ANY, *_OF_PEOPLE),
    "faults": ("file", *_OF_A_FAULT, "is_fault", *OF_SOME_FAULTS),
    "live faults": ("id", "stream", "run", "raised", *_OF_A_FAULT, *_OF_PEOPLE),
}


def row_of(change: Any, rate_hz: float | None) -> dict[str, Any]:
    fields = dict(change if isinstance(change, Mapping) else change.to_dict())
    if "duration" in fields:  # a regime, which is a row already
        return fields
    if "whole_rig" in fields:
        from streamcpd.faults.fault import is_fault  # which would slow the start of every command

        fields |= {"seconds": fields["start"], "sample": fields["start_sample"], "kind": None}
        if fields["whole_rig"]:
            fields["channel_names"] = ["all"]
        fields |= {"channel_numbers": fields["channels"], "is_fault": is_fault(fields)}
        spans = fields.get("spans")
        fields["n_spans"] = len(spans) if spans else None
        fields["span_seconds"] = length(spans) if spans and fields["start"] is not None else None
    elif fields.get("seconds") is None:
        label = None if "stream" in fields else fields.get("time")
        place = fields.get("sample", fields["index"])
        fields["seconds"] = (
            place / rate_hz if rate_hz else label if isinstance(label, Real) else None
        )
    if "stream" in fields:
        fields["raised"] = datetime.fromtimestamp(fields["time"], UTC).isoformat(
            "T", "milliseconds"
        )
    review, sizes = fields.get("review") or {}, {}
    if "whole_rig" not in fields:
        size = telling_size(fields) or {}
        sizes = {"size": size.get("text"), "fold": size.get("fold")}
    return (
        fields
        | sizes
        | {
            "seen": fields.get("seen", fields["kind"]),
            "channels": channel_labels(fields),
            "summary": summary_of(fields),
            "verdict": review.get("verdict"),
            "note": review.get("note"),
        }
    )


def rows_of(changes: Any, rate_hz: float | None) -> list[dict[str, Any]]:
    is_one = isinstance(changes, Mapping) or hasattr(changes, "to_dict")
    return [row_of(change, rate_hz) for change in ([changes] if is_one else changes)]


def columns_of(rows: list[dict[str, Any]]) -> tuple[str, ...]:
    is_live = bool(rows) and "stream" in rows[0]
    if rows and "whole_rig" in rows[0]:
        return COLUMNS["live faults" if is_live else "faults"]
    if rows and "duration" in rows[0]:
        return COLUMNS["live regimes" if is_live else "regimes"]
    has_states = any(row.get("state") is not None for row in rows)
    return COLUMNS["alarms" if is_live else "results" + " with states" * has_states]


def events_of(row: dict[str, Any]) -> list[dict[str, Any]]:
    """A fault that comes and goes has an event for each of its spans, and all else has one."""
    own = {"onset": row["seconds"], "duration": 0, "trial_type": f"change/{row.get('seen')}"}
    if "duration" in row:
        own |= {"duration": row["duration"], "trial_type": f"state/{state_label(row)}"}
    elif "whole_rig" in row:
        stop = row.get("last") if row["stop"] is None else row["stop"]
        own["duration"] = None if stop is None else stop - row["start"]
        own["trial_type"] = f"fault/{row['cause']}" if row["is_fault"] else row["cause"]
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
    return [{name: each.get(name) for name in COLUMNS["regimes"]} for each in regimes]
