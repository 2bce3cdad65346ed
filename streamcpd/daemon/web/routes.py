"""The HTTP routes, as a WSGI application."""

import ipaddress
import re
import socket
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client.exposition import choose_encoder

from streamcpd.daemon.settings.schema import is_loopback
from streamcpd.daemon.web.metrics import new_registry
from streamcpd.daemon.web.responses import STATIC_NAMES, Response, as_json, ok_unless, static, text
from streamcpd.daemon.web.status import daemon_status, heat_map, with_summary
from streamcpd.daemon.web.view import Viewable
from streamcpd.daemon.web.writes import WRITABLE, write
from streamcpd.export import rows_text

_MAX_ALARMS = 10_000
_ALARM_PARAMETERS = ("after", "format", "journal", "limit", "run", "stream")
_TABLE_TYPES = {"csv": "text/csv", "bids": "text/tab-separated-values"}
_ONE_ALARM = re.compile(r"/alarms/([0-9]{1,15})(\.json)?")
_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'"
)


class Routes:
    def __init__(self, daemon: Viewable) -> None:
        self._daemon = daemon
        self._registry = new_registry(daemon)

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        try:
            body, content_type, status = self._respond(request)
        except sqlite3.Error as error:
            body, content_type, status = ok_unless(f"cannot use the alarm journal: {error}")
        except OSError as error:
            body, content_type, status = ok_unless(f"cannot use the disk: {error.strerror}")
        headers = {
            "Content-Type": content_type,
            "Content-Length": str(len(body)),
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            "Content-Security-Policy": _PAGE_POLICY,
            "Allow": "POST" if WRITABLE.fullmatch(request["PATH_INFO"]) else "GET, HEAD",
        }
        start(f"{status.value} {status.phrase}", list(headers.items()))
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _respond(self, request: WSGIEnvironment) -> Response:
        daemon = self._daemon
        if not self._is_ours(request.get("HTTP_HOST", "")):
            return text("unknown Host; for a proxy, add it to http_hosts", HTTPStatus.FORBIDDEN)
        path, query = request["PATH_INFO"], dict(parse_qsl(request.get("QUERY_STRING", "")))
        if writable := WRITABLE.fullmatch(path):
            if request["REQUEST_METHOD"] != "POST":
                return text("only POST is served here", HTTPStatus.METHOD_NOT_ALLOWED)
            return write(daemon, request, writable[1])
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return text("only GET and HEAD are served", HTTPStatus.METHOD_NOT_ALLOWED)
        if one := _ONE_ALARM.fullmatch(path):
            return self._alarm(int(one[1]), as_page=not one[2])
        if path.startswith("/static/") and (name := path.removeprefix("/static/")) in STATIC_NAMES:
            return static(name)
        match path:
            case "/":
                return static("status.html")
            case "/heatmap":
                heat = daemon.desk.heat(query.get("stream", ""))
                return as_json(heat and heat_map(heat))
            case "/status":
                return as_json(daemon_status(daemon))
            case "/metrics":
                encode, content_type = choose_encoder(request.get("HTTP_ACCEPT", ""))
                return Response(encode(self._registry), content_type)
            case "/healthz":
                return ok_unless(daemon.why_unhealthy())
            case "/readyz":
                return ok_unless(daemon.why_unhealthy() or daemon.why_not_ready())
            case "/alarms":
                return self._alarms(query)
        routes = "/, /status, /metrics, /healthz, /readyz and /alarms?after=ID"
        return text(f"not found; there are {routes}", HTTPStatus.NOT_FOUND)

    def _is_ours(self, host: str) -> bool:
        """Any web page can reach loopback under a name of its own, but not under these."""
        config = self._daemon.config
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        name = name.lower().removesuffix(".")
        with suppress(ValueError):
            return bool(ipaddress.ip_address(name))
        known = ("", "localhost", socket.gethostname(), *config.http_hosts)
        is_known = name in map(str.lower, known) or name.endswith(".localhost")
        return is_known or not is_loopback(config.http)

    def _alarms(self, query: dict[str, str]) -> Response:
        if unknown := sorted(query.keys() - set(_ALARM_PARAMETERS)):
            known = ", ".join(_ALARM_PARAMETERS)
            return text(
                f"unknown parameter {unknown[0][:40]!r}; there are {known}", HTTPStatus.BAD_REQUEST
            )
        if (form := query.get("format", "json")) not in ("json", *_TABLE_TYPES):
            return text("format must be json, csv or bids", HTTPStatus.BAD_REQUEST)
        after, limit = query.get("after", "0"), query.get("limit", str(_MAX_ALARMS))
        if not all(number.isdecimal() and len(number) < 100 for number in (after, limit)):
            return text("after and limit must be whole numbers from 0", HTTPStatus.BAD_REQUEST)
        daemon = self._daemon
        first = int(after) if query.get("journal") in (None, daemon.journal_identity()) else 0
        alarms = daemon.alarms(first, min(int(limit), _MAX_ALARMS), query.get("stream"))
        if "run" in query:
            alarms = [alarm for alarm in alarms if str(alarm.get("run")) == query["run"]]
        if form == "json":
            return as_json(alarms)
        table = rows_text(alarms, form, "alarms")
        return Response(table.encode(), f"{_TABLE_TYPES[form]}; charset=utf-8")

    def _alarm(self, alarm_id: int, *, as_page: bool) -> Response:
        if (alarm := self._daemon.desk.alarm(alarm_id)) is None:
            return text(f"the journal has no alarm {alarm_id}", HTTPStatus.NOT_FOUND)
        return static("alarm.html") if as_page else as_json(with_summary(alarm))
