"""A stream's history: the list of its runs, and people's marks on them."""

from datetime import UTC, datetime
from typing import Any, Literal

from flask import Blueprint, Response
from msgspec.structs import asdict

from streamcpd.daemon.selection import Whole
from streamcpd.daemon.settings.schema import Table
from streamcpd.daemon.streams.run_list import RunRow
from streamcpd.daemon.web.exchange import as_json, body, found, query, the_daemon
from streamcpd.export.tables import delimited
from streamcpd.wire.protocol import DEFAULT_STREAM

routes = Blueprint("runs", __name__)

_COLUMNS = ("stream", *(name for name in RunRow.__struct_fields__ if name != "channels"))


class _Listing(Table, frozen=True):
    stream: str = DEFAULT_STREAM
    format: Literal["json", "csv"] = "json"


class _Mark(Table, frozen=True):
    stream: str
    run: Whole
    bad: bool | None = None
    new_normal: bool | None = None

    def __post_init__(self) -> None:
        if self.bad is None and self.new_normal is None:
            raise ValueError("give bad, new_normal or both")


@routes.get("/runs")
def _runs() -> Response:
    asked = query(_Listing)
    listed = found(the_daemon().admin.runs(asked.stream), f"stream {asked.stream!r}")
    if asked.format == "json":
        return as_json(listed)
    rows = [_in_a_table(listed.stream, run) for run in listed.runs]
    return Response(delimited(rows, _COLUMNS, "csv"), mimetype="text/csv")


def _in_a_table(stream: str, run: RunRow) -> dict[str, Any]:
    return asdict(run) | {
        "stream": stream,
        "began": _in_utc(run.began),
        "ended": run.ended and _in_utc(run.ended),
        "faulty": [f"{name}: {cause}" for name, cause in run.faulty.items()],
    }


def _in_utc(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds")


@routes.post("/runs/mark")
def _mark() -> Response:
    asked = body(_Mark)
    run = the_daemon().admin.mark_run(asked.stream, asked.run, asked.bad, asked.new_normal)
    return as_json(found(run, f"run {asked.run} on a stream {asked.stream!r}"))
