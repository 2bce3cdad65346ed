"""The regimes between changes, as spans for tables and pictures. All are in their JSON form."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

Row = Mapping[str, Any]


def state_label(row: Row) -> str:
    """Its name, or else its number."""
    return row.get("state_name") or ("unclear" if row.get("state") is None else str(row["state"]))


def regimes_of(
    changes: Iterable[Row], start: Row | None = None, end: Row | None = None
) -> list[dict]:
    """Each significant change, with the `duration` in seconds and the `records` up to the next.

    `start` and `end` give the `index` and `seconds` of a recording's ends. With `start`, the regime
    before any change comes first, in state 0. Lengths that are not known are None.
    """
    recordings: dict[tuple, list[Row]] = {}
    for change in changes:
        if change.get("significant", True):
            key = change.get("file"), change.get("stream"), change.get("run")
            recordings.setdefault(key, []).append(change)
    first = [] if start is None else [{"state": 0, "state_is_new": True, **start}]
    return [
        {
            **row,
            "event": "regime",
            "duration": _between(row, after, "seconds"),
            "records": _between(row, after, "index"),
        }
        for rows in list(recordings.values()) or [[]]
        for row, after in pairwise([*first, *sorted(rows, key=lambda row: row["index"]), end or {}])
    ]


def _between(row: Row, after: Row, key: str) -> Any:
    if row.get(key) is None or after.get(key) is None:
        return None
    return round(after[key] - row[key], 9)
