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

from streamcpd.daemon.selection import NotKeptError
from streamcpd.daemon.settings.schema import host_name, is_loopback
from streamcpd.daemon.web.lists import export, listing
from streamcpd.daemon.web.metrics import new_registry
from streamcpd.daemon.web.responses import STATIC_NAMES, Response, as_json, ok_unless, static, text
from streamcpd.daemon.web.status import daemon_status, heat_map, with_summary
from streamcpd.daemon.web.view import Viewable
from streamcpd.daemon.web.writes import WRITABLE, write
from streamcpd.plots.canvas import encoded
from streamcpd.plots.traces import around_fault
from streamcpd.report import page
from streamcpd.wire.protocol import DEFAULT_STREAM, MAX_NAME_BYTES

_ONE_ALARM = re.compile(r"/alarms/([0-9]{1,15})(\.json)?")
_ONE_FAULT = re.compile(r"/faults/([0-9]{1,15})(\.json|/start\.svg|/end\.svg)?")


class Routes:
    def __init__(self, daemon: Viewable) -> None:
        self._daemon = daemon
        self._registry = new_registry(daemon)

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        try:
            response = self._respond(request)
        except NotKeptError as error:
            response = text(str(error), HTTPStatus.NOT_FOUND)
        except sqlite3.Error as error:
            response = ok_unless(f"cannot use the alarm journal: {error}")
        except OSError as error:
            response = ok_unless(f"cannot use the disk: {error.strerror}")
        body, content_type, status, policy, next_page = response
        headers = {
            "Content-Type": content_type,
            "Content-Length": str(len(body)),
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            "Content-Security-Policy": policy,
            "Allow": "POST" if WRITABLE.fullmatch(request["PATH_INFO"]) else "GET, HEAD",
        }
        if next_page:
            headers["Link"] = f'<{next_page}>; rel="next"'
        start(f"{status.value} {status.phrase}", list(headers.items()))
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _respond(self, request: WSGIEnvironment) -> Response:
        daemon = self._daemon
        if not self._is_ours(request.get("HTTP_HOST", "")):
            return text("unknown Host; for a proxy, add it to http_hosts", HTTPStatus.FORBIDDEN)
        path, query = request["PATH_INFO"], dict(parse_qsl(request.get("QUERY_STRING", "")))
        if WRITABLE.fullmatch(path):
            if request["REQUEST_METHOD"] != "POST":
                return text("only POST is served here", HTTPStatus.METHOD_NOT_ALLOWED)
            return write(daemon, request)
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return text("only GET and HEAD are served", HTTPStatus.METHOD_NOT_ALLOWED)
        if one := _ONE_ALARM.fullmatch(path):
            return self._alarm(int(one[1]), as_page=not one[2])
        if one := _ONE_FAULT.fullmatch(path):
            return self._fault(int(one[1]), one[2])
        if path.startswith("/static/") and (name := path.removeprefix("/static/")) in STATIC_NAMES:
            return static(name)
        match path:
            case "/":
                return static("status.html")
            case "/heatmap":
                heat = daemon.admin.heat(query.get("stream", ""))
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
            case "/alarms" | "/faults":
                return export(daemon, path[1:-1], query)
            case "/list":
                return static("list.html")
            case "/list.json":
                return listing(daemon, query)
            case "/report":
                return self._report(query)
        routes = "/, /list, /status, /metrics, /healthz, /readyz, /alarms, /faults and /report"
        return text(f"not found; there are {routes}", HTTPStatus.NOT_FOUND)

    def _is_ours(self, host: str) -> bool:
        """Any web page can reach loopback under a name of its own, but not under these."""
        config, name = self._daemon.config, host_name(host)
        with suppress(ValueError):
            return bool(ipaddress.ip_address(name))
        known = ("", "localhost", socket.gethostname(), *config.proxy_names)
        is_known = name in map(str.lower, known) or name.endswith(".localhost")
        return is_known or not is_loopback(config.http)

    def _alarm(self, alarm_id: int, *, as_page: bool) -> Response:
        if (alarm := self._daemon.admin.alarm(alarm_id)) is None:
            return text(f"the journal has no alarm {alarm_id}", HTTPStatus.NOT_FOUND)
        return static("alarm.html") if as_page else as_json(with_summary(alarm))

    def _fault(self, fault_id: int, part: str | None) -> Response:
        if (fault := self._daemon.admin.fault(fault_id)) is None:
            return text(f"the journal has no fault {fault_id}", HTTPStatus.NOT_FOUND)
        if part in (None, ".json"):
            return as_json(fault) if part else static("fault.html")
        edge = "end" if part == "/end.svg" else "start"
        if (trace := self._daemon.admin.trace(fault, edge)) is None:
            return text("its samples are not kept; see retention.extracts", HTTPStatus.NOT_FOUND)
        picture = around_fault(trace, fault["rate_hz"], fault["cause"], is_end=edge == "end")
        return Response(encoded(picture), "image/svg+xml; charset=utf-8", policy=page.POLICY)

    def _report(self, query: dict[str, str]) -> Response:
        run = query.get("run")
        if query.keys() - {"stream", "run"} or not re.fullmatch("[0-9]{1,15}", run or "0"):
            return text("give stream=NAME, and if you wish run=NUMBER", HTTPStatus.BAD_REQUEST)
        stream = query.get("stream", DEFAULT_STREAM)[:MAX_NAME_BYTES]
        if (
            checked := self._daemon.admin.report(stream, None if run is None else int(run))
        ) is None:
            return text("no such stream or run has been checked", HTTPStatus.NOT_FOUND)
        return Response(
            page.page([checked]).encode(), "text/html; charset=utf-8", policy=page.POLICY
        )
