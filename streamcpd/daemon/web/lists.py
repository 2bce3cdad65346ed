"""The alarms and faults that a query selects: as JSON, as a table, or a page at a time."""

import re
from http import HTTPStatus
from typing import Any, get_args
from urllib.parse import urlencode

import msgspec
import numpy as np

from streamcpd.daemon.selection import Found, Selection, Status, status_of
from streamcpd.daemon.web.responses import Response, as_json, text
from streamcpd.daemon.web.view import Viewable
from streamcpd.export import rows_text
from streamcpd.text.sentences import summary_of

_MOST_AS_JSON = 10_000
_PAGE = 100
_NUMBERS = ("after", "through", "run", "limit", "skip")
_TABLE_TYPES = {"csv": "text/csv", "bids": "text/tab-separated-values"}
_LISTED_FIELDS = (
    "id",
    "stream",
    "run",
    "run_label",
    "time",
    "cause",
    "ended",
    "review",
    "state",
    "state_is_new",
    "state_name",
    "state_is_expected",
)


def _parse(query: dict[str, str], *others: str) -> Selection:
    """Raises ValueError. `others` are the route's own parameters."""
    known = sorted([*Selection.__struct_fields__, *others])
    if unknown := sorted(query.keys() - set(known)):
        raise ValueError(f"unknown parameter {unknown[0][:40]!r}; there are {', '.join(known)}")
    fields: dict[str, Any] = {key: value for key, value in query.items() if key not in others}
    for key in query.keys() & set(_NUMBERS):
        if not re.fullmatch("[0-9]{1,99}", query[key]):
            raise ValueError(f"{key} must be a whole number from 0")
        if key in fields:
            fields[key] = int(query[key])
    if fields.get("status", "new") not in get_args(Status):
        raise ValueError(f"status must be one of {', '.join(get_args(Status))}")
    try:
        return msgspec.convert(fields, Selection)
    except msgspec.ValidationError:
        raise ValueError("day must be a date such as 2026-03-14") from None


def export(daemon: Viewable, noun: str, query: dict[str, str]) -> Response:
    """A table is whole. JSON, which is far larger, names its next part in a header."""
    try:
        wanted = _parse(query, "format", "journal", "limit")
    except ValueError as error:
        return text(str(error), HTTPStatus.BAD_REQUEST)
    if (form := query.get("format", "json")) not in ("json", *_TABLE_TYPES):
        return text("format must be json, csv or bids", HTTPStatus.BAD_REQUEST)
    identity = daemon.journal_identity(of_faults=noun == "fault")
    if query.get("journal", identity) != identity:
        wanted = msgspec.structs.replace(wanted, after=0)
    every = daemon.admin.select(noun, wanted).ids.tolist()
    ids = every[: int(query.get("limit", len(every)))][: _MOST_AS_JSON if form == "json" else None]
    rows = daemon.admin.read(noun, ids)
    if form == "json":
        response = as_json([msgspec.Raw(msgspec.json.encode(row)) for row in rows])
    else:
        kind, unchecked = "alarms" if noun == "alarm" else "live faults", []
        if (
            (noun, form) == ("fault", "bids")
            and wanted.stream is not None
            and wanted.run is not None
        ):
            unchecked = daemon.admin.unchecked(wanted.stream, wanted.run)
        table = rows_text(rows, form, kind, events=unchecked)
        response = Response(table.encode(), f"{_TABLE_TYPES[form]}; charset=utf-8")
    if not 0 < len(ids) < len(every):
        return response
    rest = urlencode(query | {"after": ids[-1], "journal": identity})
    return response._replace(next_page=f"{noun}s?{rest}")


def listing(daemon: Viewable, query: dict[str, str]) -> Response:
    """Alarms and faults together, newest first."""
    try:
        wanted = _parse(query, "kind", "skip")
        if query.get("kind") not in (None, "alarm", "fault"):
            raise ValueError("kind must be alarm or fault")
    except ValueError as error:
        return text(str(error), HTTPStatus.BAD_REQUEST)
    admin, nouns = daemon.admin, [query["kind"]] if "kind" in query else ["alarm", "fault"]
    found = {noun: admin.select(noun, wanted) for noun in nouns}
    skip = int(query.get("skip", 0))
    newest = [(t, noun, n) for noun in nouns for t, n in _newest(found[noun], skip + _PAGE)]
    shown = sorted(newest, reverse=True)[skip:][:_PAGE]
    items = [
        {key: row.get(key) for key in _LISTED_FIELDS}
        | {"kind": noun, "summary": summary_of(row), "status": status_of(row)}
        for noun in nouns
        for row in admin.read(noun, [number for _, kind, number in shown if kind == noun])
    ]
    counts = {
        noun: {
            "all": len(its.ids),
            "new": int(np.count_nonzero(its.is_new)),
            "last_id": int(its.ids.max(initial=0)),
        }
        for noun, its in found.items()
    }
    items.sort(key=lambda item: (item["time"], item["id"]), reverse=True)
    streams = admin.streams_in_journals()
    return as_json({"counts": counts, "page": _PAGE, "streams": streams, "items": items})


def _newest(found: Found, count: int) -> list[tuple[float, int]]:
    """So many times and ids. They are nearly in order, which this kind of sort is quick on."""
    places = np.argsort(found.times, kind="stable")[-min(count, len(found.ids)) :]
    return list(zip(found.times[places].tolist(), found.ids[places].tolist(), strict=True))
