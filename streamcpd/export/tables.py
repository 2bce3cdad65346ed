"""Rows as CSV, or as the events.tsv of BIDS with its sidecar."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any

from streamcpd.export.rows import COLUMNS, OF_A_STATE, OF_SOME_FAULTS, events_of, rig_names, row_of
from streamcpd.text.words import printable

_DESCRIPTIONS = {
    "trial_type": (
        "change/ and what was seen, fault/ and its cause, state/ and its name, or unchecked"
    ),
    "id": "Its number in the daemon's journal",
    "stream": "The stream on which it was found",
    "run": "The number of the recording on that stream",
    "raised": "When the daemon raised it, in UTC",
    "index": "The first record after the change",
    "effect": "From 0, if the records before and after mix freely, to 1, if they are distinct",
    "p_value": "The chance of so much evidence from noise, in this one test",
    "channels": "The channels concerned, clearest first",
    "channel": "Their names as in the recording, unless the event is of the whole rig",
    "file": "The recording that was read",
    "summary": "What happened, in one sentence",
    "detected": "When the fault was found, in seconds",
    "size": "A change's size in words, or a fault's in the terms of the column unit",
    "fold": "The change's size as a ratio, from 1 up",
    "records": "The regime's length in records",
    "state": "The number of the state that the change leads to",
    "state_is_new": "False for a return to an earlier state",
    "state_name": "What a person called that state",
    "state_is_expected": "Whether that state is marked as expected",
    "unit": "The unit of the column size",
    "frequency_hz": "The frequency of hum or interference",
    "measure": "What changed, in a fault of no known cause",
    "verdict": "A person's judgement: acknowledged, real or false",
    "note": "That person's note",
    "run_label": "What a person or a script called the recording",
    "rig_sample": "The onset in the sender's own sample numbers",
}
# The first three columns say these, and each span of a fault is a row.
_NOT_IN_BIDS = {"seconds", "duration", "seen", "significant", "sample", "cause", "is_fault"}
_NOT_IN_BIDS |= {"start", "stop", "start_sample", "stop_sample", "n_spans", "span_seconds"}
_DELIMITER = ";"  # between the names in BIDS's own column `channel`
_FORMULA = tuple("=+-@")


def rows_text(
    changes: Iterable[Any],
    form: str,
    kind: str,
    *,
    header: bool = True,
    events: Iterable[dict[str, Any]] = (),
) -> str:
    """`kind` is a key of COLUMNS, so that an empty table has the right columns too.

    `events` are further rows of a BIDS table.
    """
    needed = {*COLUMNS[kind], *OF_A_STATE, "seconds", "sample", "seen", "last"}
    needed |= {"event", "significant", "whole_rig", "channel_names"}
    if "cause" in needed:
        needed |= {*OF_SOME_FAULTS, "is_fault", "spans", "recovered", "channel_numbers"}
    rows = (row_of(change, None) for change in changes)  # a whole journal would not fit in memory
    slim = [{key: row[key] for key in needed & row.keys()} for row in rows]
    return table_text(slim, form, COLUMNS[kind], header=header, events=events)


def bids_sidecar(events: str) -> str:
    """Return the events.json that describes the columns of one of our events.tsv files."""
    columns = [name for name in events.partition("\n")[0].split("\t") if name in _DESCRIPTIONS]
    described = {name: {"Description": _DESCRIPTIONS[name]} for name in columns}
    if "channel" in described:
        described["channel"]["Delimiter"] = _DELIMITER
    return json.dumps(described, indent=2) + "\n"


def table_text(
    rows: list[dict[str, Any]],
    form: str,
    columns: tuple[str, ...],
    *,
    header: bool = True,
    events: Iterable[dict[str, Any]] = (),
) -> str:
    """Return rows as "csv", or as "bids" events by their onset, among the further `events`."""
    if form not in ("csv", "bids"):
        raise ValueError(f'form must be "csv" or "bids", got {form!r}')
    if form == "bids":
        columns = _bids_columns(columns)
        own = (event for row in rows if row.get("significant", True) for event in events_of(row))
        rows = sorted([*own, *events], key=lambda row: (row.get("run") or 0, row["onset"] or 0))
        rows = [row | {"channel": _DELIMITER.join(rig_names(row))} for row in rows]
    return delimited(rows, columns, form, header=header)


def _bids_columns(columns: tuple[str, ...]) -> tuple[str, ...]:
    """BIDS counts its own `sample` from the start of the file, so ours is the `rig_sample`."""
    kept = [name for name in columns if name not in _NOT_IN_BIDS]
    details = ["run_label", *OF_SOME_FAULTS]
    if "cause" not in columns:  # whose `size` is no detail
        details += OF_A_STATE
    first = [name for name in kept if name not in details]
    last = [name for name in kept if name in details]
    return "onset", "duration", "trial_type", *first, "rig_sample", *last, "channel"


def delimited(
    rows: list[dict[str, Any]], columns: tuple[str, ...], form: str, *, header: bool = True
) -> str:
    """Return rows as "csv", or with tabs and "n/a" as "bids"."""
    out = io.StringIO()
    delimiter, absent = ("\t", "n/a") if form == "bids" else (",", "")
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
    if header:
        writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) or absent for name in columns] for row in rows)
    return out.getvalue()


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.12g}"
    if not isinstance(value, list | str):
        return str(value)
    text = printable("; ".join(value) if isinstance(value, list) else value)
    if text.lstrip().startswith(_FORMULA):
        return f"'{text}"  # or a spreadsheet would run it
    return text
