"""The events that a query selects: as JSON, as a table, or a page at a time."""

from typing import Literal
from urllib.parse import urlencode

import msgspec
import numpy as np
from flask import Blueprint, Response, request

from streamcpd.daemon.selection import Found, Selection, Whole
from streamcpd.daemon.web.exchange import as_json, query, the_daemon
from streamcpd.export import rows_text

routes = Blueprint("lists", __name__)

_MOST_AS_JSON = 10_000
_PAGE = 100
_TABLE_TYPES = {"csv": "text/csv", "bids": "text/tab-separated-values"}
_LISTED_FIELDS = (
    "id",
    "stream",
    "run",
    "run_label",
    "time",
    "cause",
    "ended",
    "summary",
    "excuse",
    "seconds",
    "start",
    "stop",
    "start_sample",
    "stop_sample",
    "state",
    "state_is_new",
    "state_name",
    "state_is_expected",
)


class _Export(Selection, frozen=True, kw_only=True):
    """`after` counts only if `journal`, where it is given, is still the journal's identity."""

    format: Literal["json", "csv", "bids"] = "json"
    journal: str | None = None
    limit: Whole | None = None


class _Page(Selection, frozen=True, kw_only=True):
    kind: Literal["alarm", "fault"] | None = None
    skip: Whole = 0


@routes.get("/<any(alarm, fault, state, warning):noun>s")
def _export(noun: str) -> Response:
    """A table is whole. JSON, which is far larger, names its next part in a header."""
    daemon, wanted = the_daemon(), query(_Export)
    identity = daemon.admin.journal_identity(noun)
    if wanted.journal not in (None, identity):
        wanted = msgspec.structs.replace(wanted, after=0)
    every = daemon.admin.select(noun, wanted).ids.tolist()
    ids = every[: wanted.limit]
    if wanted.format == "json":
        ids = ids[:_MOST_AS_JSON]
        rows = daemon.admin.read(noun, ids)
        response = as_json([msgspec.Raw(msgspec.json.encode(row)) for row in rows])
    else:
        response = Response(_table(noun, ids, wanted), mimetype=_TABLE_TYPES[wanted.format])
    if 0 < len(ids) < len(every):
        rest = urlencode({**request.args, "after": ids[-1], "journal": identity})
        response.headers["Link"] = f'<{noun}s?{rest}>; rel="next"'
    return response


def _table(noun: str, ids: list[int], wanted: _Export) -> str:
    """The BIDS events of one run's faults also have the time that was not checked."""
    admin, unchecked = the_daemon().admin, []
    if noun == "fault" and wanted.format == "bids" and wanted.stream and wanted.run is not None:
        unchecked = admin.unchecked(wanted.stream, wanted.run)
    kind = {"alarm": "alarms", "fault": "live faults"}.get(noun, "messages")
    return rows_text(admin.read(noun, ids), wanted.format, kind, events=unchecked)


@routes.get("/list.json")
def _listing() -> Response:
    """Alarms and faults together, newest first."""
    admin, wanted = the_daemon().admin, query(_Page)
    nouns = [wanted.kind] if wanted.kind else ["alarm", "fault"]
    found, skip = {noun: admin.select(noun, wanted) for noun in nouns}, wanted.skip
    newest = [(t, noun, n) for noun in nouns for t, n in _newest(found[noun], skip + _PAGE)]
    shown = sorted(newest, reverse=True)[skip:][:_PAGE]
    items = [
        {key: getattr(event, key, None) for key in _LISTED_FIELDS}
        | {"kind": noun, "status": event.status, "review": event.review or None}
        for noun in nouns
        for event in admin.read(noun, [number for _, kind, number in shown if kind == noun])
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
