"""The HTTP routes, as a WSGI application. All of them only read."""

import ipaddress
import socket
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from http import HTTPStatus
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec
from prometheus_client.exposition import choose_encoder

from streamcpd.daemon.settings.schema import is_loopback
from streamcpd.daemon.web.metrics import new_registry
from streamcpd.daemon.web.status import daemon_status
from streamcpd.daemon.web.view import Viewable

_MAX_ALARMS = 10_000
_ALARM_PARAMETERS = ("after", "journal", "limit", "stream")
_PAGE_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "connect-src 'self'; img-src data:"
)


class Response(NamedTuple):
    body: bytes
    content_type: str
    status: HTTPStatus = HTTPStatus.OK


def _text(text: str, status: HTTPStatus = HTTPStatus.OK) -> Response:
    return Response(f"{text}\n".encode(), "text/plain; charset=utf-8", status)


def _json(document: Any) -> Response:
    return Response(msgspec.json.encode(document), "application/json")


def _verdict(problem: str | None) -> Response:
    return _text(problem, HTTPStatus.SERVICE_UNAVAILABLE) if problem else _text("ok")


class Routes:
    def __init__(self, daemon: Viewable) -> None:
        self._daemon = daemon
        self._registry = new_registry(daemon)

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        body, content_type, status = self._respond(request)
        headers = {
            "Content-Type": content_type,
            "Content-Length": str(len(body)),
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            "Content-Security-Policy": _PAGE_POLICY,
            "Allow": "GET, HEAD",
        }
        start(f"{status.value} {status.phrase}", list(headers.items()))
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _respond(self, request: WSGIEnvironment) -> Response:
        daemon = self._daemon
        if not self._is_ours(request.get("HTTP_HOST", "")):
            return _text("unknown Host; for a proxy, add it to http_hosts", HTTPStatus.FORBIDDEN)
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return _text("only GET and HEAD are served", HTTPStatus.METHOD_NOT_ALLOWED)
        match request["PATH_INFO"]:
            case "/":
                page = files(__package__).joinpath("status.html").read_bytes()
                return Response(page, "text/html; charset=utf-8")
            case "/status":
                return _json(daemon_status(daemon))
            case "/metrics":
                encode, content_type = choose_encoder(request.get("HTTP_ACCEPT", ""))
                return Response(encode(self._registry), content_type)
            case "/healthz":
                return _verdict(daemon.why_unhealthy())
            case "/readyz":
                return _verdict(daemon.why_unhealthy() or daemon.why_not_ready())
            case "/alarms":
                return self._alarms(dict(parse_qsl(request.get("QUERY_STRING", ""))))
        routes = "/, /status, /metrics, /healthz, /readyz and /alarms?after=ID"
        return _text(f"not found; there are {routes}", HTTPStatus.NOT_FOUND)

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
            text = (
                f"unknown parameter {unknown[0][:40]!r}; there are {', '.join(_ALARM_PARAMETERS)}"
            )
            return _text(text, HTTPStatus.BAD_REQUEST)
        after, limit = query.get("after", "0"), query.get("limit", str(_MAX_ALARMS))
        if not all(number.isdecimal() and len(number) < 100 for number in (after, limit)):
            return _text("after and limit must be whole numbers from 0", HTTPStatus.BAD_REQUEST)
        daemon = self._daemon
        first = int(after) if query.get("journal") in (None, daemon.journal_identity()) else 0
        try:
            return _json(daemon.alarms(first, min(int(limit), _MAX_ALARMS), query.get("stream")))
        except sqlite3.Error as error:
            return _verdict(f"cannot read the alarm journal: {error}")
