"""The HTTP routes. All of them only read."""

import socket
import socketserver
import sqlite3
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import msgspec
from prometheus_client.exposition import choose_encoder

from streamcpd.daemon.logs import log
from streamcpd.daemon.network.binding import bind_error
from streamcpd.daemon.settings.schema import split_address
from streamcpd.daemon.web.metrics import new_registry
from streamcpd.daemon.web.status import daemon_status
from streamcpd.daemon.web.view import Viewable

_MAX_ALARMS = 10_000
_MAX_CONNECTIONS = 64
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


class _Handler(BaseHTTPRequestHandler):
    server: "WebServer"
    server_version, sys_version = "streamcpd", ""
    timeout = 10

    def do_HEAD(self) -> bytes:
        response = self._respond()
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(response.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", _PAGE_POLICY)
        self.end_headers()
        return response.body

    def do_GET(self) -> None:
        self.wfile.write(self.do_HEAD())

    def _respond(self) -> Response:
        daemon = self.server.daemon
        path, _, query = self.path.partition("?")
        match path:
            case "/":
                page = files("streamcpd.daemon.web").joinpath("status.html").read_bytes()
                return Response(page, "text/html; charset=utf-8")
            case "/status":
                return _json(daemon_status(daemon))
            case "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                return Response(encode(self.server.registry), content_type)
            case "/healthz":
                return _verdict(daemon.why_unhealthy())
            case "/readyz":
                return _verdict(daemon.why_unhealthy() or daemon.why_not_ready())
            case "/alarms":
                return self._alarms(dict(parse_qsl(query)))
        routes = "/, /status, /metrics, /healthz, /readyz and /alarms?after=ID"
        return _text(f"not found; there are {routes}", HTTPStatus.NOT_FOUND)

    def _alarms(self, query: dict[str, str]) -> Response:
        after, limit = query.get("after", "0"), query.get("limit", str(_MAX_ALARMS))
        if not all(number.isdecimal() and len(number) < 100 for number in (after, limit)):
            return _text("after and limit must be whole numbers from 0", HTTPStatus.BAD_REQUEST)
        daemon = self.server.daemon
        try:
            return _json(
                daemon.alarms(int(after), min(int(limit), _MAX_ALARMS), query.get("stream"))
            )
        except sqlite3.Error as error:
            return _verdict(f"cannot read the alarm journal: {error}")

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)


class WebServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = _MAX_CONNECTIONS

    def __init__(self, address: str, daemon: Viewable) -> None:
        self.daemon = daemon
        self.registry = new_registry(daemon)
        self._free_threads = threading.Semaphore(_MAX_CONNECTIONS)
        self._thread = threading.Thread(target=self.serve_forever, args=[0.1], daemon=True)
        host, port = split_address(address) or ("", 0)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host.replace("*", ""), port), _Handler)
        except OSError as error:
            raise bind_error(f"http://{address}", error.errno) from None

    def start(self) -> None:
        self._thread.start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._free_threads.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        except (ConnectionError, TimeoutError):
            log.debug("an HTTP client went away")
        finally:
            self._free_threads.release()

    def close(self) -> None:
        if self._thread.is_alive():
            self.shutdown()
        self.server_close()
