"""The pages' files, the daemon's status, its metrics and health, and single alarms and faults."""

from importlib.resources import files

from flask import Blueprint, Response, current_app, request
from msgspec.structs import replace
from prometheus_client.exposition import choose_encoder

from streamcpd.daemon.web.exchange import as_json, as_text, found, the_daemon
from streamcpd.wire.protocol import DEFAULT_STREAM

routes = Blueprint("reads", __name__)

# Not from `mimetypes`, by which some systems call a script plain text.
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_STATIC = {file.name: file for file in files(__package__).joinpath("static").iterdir()}


@routes.get("/", defaults={"name": "front.html"}, endpoint="front_page")
@routes.get("/rig", defaults={"name": "rig.html"}, endpoint="rig_page")
@routes.get("/history", defaults={"name": "history.html"}, endpoint="history_page")
@routes.get("/list", defaults={"name": "list.html"}, endpoint="list_page")
@routes.get("/static/<name>")
def _static(name: str) -> Response:
    file = found(_STATIC.get(name), f"file {name!r}")
    return Response(file.read_bytes(), mimetype=_TYPES[name.rpartition(".")[2]])


@routes.get("/status")
def _status() -> Response:
    status, name = the_daemon().status(), request.args.get("stream")
    if name:
        status = replace(status, streams=[each for each in status.streams if each.name == name])
    return as_json(status)


@routes.get("/ready")
def _rig_is_ready() -> Response:
    name = request.args.get("stream", DEFAULT_STREAM)
    readiness = found(the_daemon().admin.readiness(name), f"stream {name!r}")
    response = as_json(readiness)
    response.status_code = 200 if readiness.is_ready else 503
    return response


@routes.get("/channels")
def _channels() -> Response:
    name = request.args.get("stream", DEFAULT_STREAM)
    return as_json(found(the_daemon().admin.channels(name), f"stream {name!r}"))


@routes.get("/metrics")
def _metrics() -> Response:
    encode, content_type = choose_encoder(request.headers.get("Accept", ""))
    return Response(encode(current_app.extensions["metrics"]), content_type=content_type)


@routes.get("/healthz")
def _health() -> Response:
    return _ok_unless(the_daemon().why_unhealthy())


@routes.get("/readyz")
def _readiness() -> Response:
    daemon = the_daemon()
    return _ok_unless(daemon.why_unhealthy() or daemon.why_not_ready())


def _ok_unless(problem: str | None) -> Response:
    return as_text(problem, 503) if problem else as_text("ok")


@routes.get("/alarms/<id:number>.json")
def _alarm(number: int) -> Response:
    admin = the_daemon().admin
    alarm = found(admin.alarm(number), f"alarm {number} in the journal")
    return as_json(alarm.to_dict() | {"extract": admin.extract(alarm)})


@routes.get("/faults/<id:number>.json")
def _fault(number: int) -> Response:
    admin = the_daemon().admin
    fault = found(admin.fault(number), f"fault {number} in the journal")
    traces = [edge for edge in ("start", "end") if admin.trace(fault, edge)]
    return as_json(fault.to_dict() | {"traces": traces})


@routes.get("/<any(alarm, fault):noun>s/<id:number>")
def _page_of_one(noun: str, number: int) -> Response:
    found(next(the_daemon().admin.read(noun, [number]), None), f"{noun} {number} in the journal")
    return _static(f"{noun}.html")
