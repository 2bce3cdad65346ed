"""Rows as CSV, or as the events.tsv of BIDS with its sidecar."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any

from streamcpd.export.rows import COLUMNS, OF_A_STATE, OF_SOME_FAULTS, events_of, row_of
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
    needed |= {"significant", "whole_rig"}
    if "cause" in needed:
        needed |= {*OF_SOME_FAULTS, "is_fault", "spans", "recovered", "channel_numbers"}
    rows = (row_of(change, None) for change in changes)  # a whole journal would not fit in memory
    slim = [{key: row[key] for key in needed & row.keys()} for row in rows]
    return table_text(slim, form, COLUMNS[kind], header=header, events=events)


def bids_sidecar(events: str) -> str:
    """The events.json that describes the columns of a daemon's events.tsv."""
    columns = [name for name in events.partition("\n")[0].split("\t") if name in _DESCRIPTIONS]
    described = {name: {"Description": _DESCRIPTIONS[name]} for name in columns}
    described.get("channels", {})["Delimiter"] = "; "
    return json.dumps(described, indent=2) + "\n"


def table_text(
    rows: list[dict[str, Any]],
    form: str,
    columns: tuple[str, ...],
    *,
    header: bool = True,
    events: Iterable[dict[str, Any]] = (),
) -> str:
    if form not in ("csv", "bids"):
        raise ValueError(f'form must be "csv" or "bids", got {form!r}')
    # Columns that the releases lacked come last, and only for those who use what they hold.
    added = ["run_label"] if any(row.get("run_label") for row in rows) else []
    if any(row.get("state_name") or row.get("state_is_expected") for row in rows):
        added += [name for name in OF_A_STATE if name not in columns]
    of_faults = [name for name in OF_SOME_FAULTS if any(row.get(name) for row in rows)]
    if form == "csv":
        added += [name for name in of_faults if name not in columns]
    else:
        added += [name for name in of_faults if name in _DESCRIPTIONS]  # a span is a row here
        columns = tuple(name for name in columns if name not in ("is_fault", *OF_SOME_FAULTS))
        # BIDS counts its own `sample` from the start of the file, where ours is the rig's.
        replaced = (
            "seconds duration seen significant sample cause start stop start_sample stop_sample"
        )
        rest = [name for name in columns if name not in replaced.split()]
        later = [name for name in rest if name in OF_A_STATE and "cause" not in columns]
        rest = [name for name in rest if name not in later]
        columns = ("onset", "duration", "trial_type", *rest, "rig_sample", *later)
        own = (event for row in rows if row.get("significant", True) for event in events_of(row))
        rows = sorted([*own, *events], key=lambda row: (row.get("run") or 0, row["onset"] or 0))
    columns = (*(name for name in columns if name != "run_label"), *added)
    return delimited(rows, columns, form, header=header)


def delimited(
    rows: list[dict[str, Any]], columns: tuple[str, ...], form: str, *, header: bool = True
) -> str:
    out, absent = io.StringIO(), "n/a" * (form == "bids")
    writer = csv.writer(out, delimiter="\t" if form == "bids" else ",", lineterminator="\n")
    writer.writerows([columns] * header)
    writer.writerows([_cell(row.get(name)) or absent for name in columns] for row in rows)
    return out.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, list):
        value = "; ".join(value)
    if not isinstance(value, str):
        return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
    text = printable(value)
    return "'" * text.lstrip().startswith(_FORMULA) + text  # or a spreadsheet would run it
