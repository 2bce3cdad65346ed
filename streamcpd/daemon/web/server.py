"""Waitress, with deadlines, and with room made for each newcomer."""

import logging
import math
import socket
import threading
from time import monotonic
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import create_server

from streamcpd.daemon.network.security import bind_error
from streamcpd.daemon.settings.schema import split_address

_MOST_CONNECTIONS = 128
_MOST_UNSENT_BYTES = 128 << 20
_REQUEST_SECONDS = 10.0  # for a whole request, from connecting or from the last answer
_ANSWER_SECONDS = 60.0  # for taking an answer
_REQUEST_BYTES = 1 << 16
_THREADS = 10  # more than may wait for the painter
_NEVER = 1 << 40


class _Connection(HTTPChannel):
    """Waitress's own timeout starts anew with each byte, so a trickle could hold on for ever."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.waiting_since = monotonic()
        super().__init__(*arguments, **options)

    def service(self) -> None:
        self.waiting_since = math.inf  # the time that an answer takes to make is not the client's
        try:
            super().service()
        finally:
            self.waiting_since = monotonic()

    def is_overdue(self, now: float) -> bool:
        is_answering = self.requests or self.total_outbufs_len
        return now - self.waiting_since > (_ANSWER_SECONDS if is_answering else _REQUEST_SECONDS)


class WebServer:
    """Serves `application` at `address`, which is HOST:PORT, in threads of its own."""

    def __init__(self, address: str, application: WSGIApplication) -> None:
        host, port = split_address(address) or ("", 0)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            listener = socket.create_server(
                (host.replace("*", ""), port), family=family, dualstack_ipv6=host == "::"
            )
        except OSError as error:
            raise bind_error(f"http://{address}", error.errno) from None
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._sockets: dict[int, Any] = {}
        self._server: Any = create_server(
            application,
            map=self._sockets,
            sockets=[listener],
            ident="streamcpd",
            threads=_THREADS,
            connection_limit=_NEVER,  # at its limit it would shut newcomers out; see `_thin_out`
            max_request_header_size=_REQUEST_BYTES,
            max_request_body_size=_REQUEST_BYTES,
            outbuf_overflow=_NEVER,  # or it would need the disk
            outbuf_high_watermark=_NEVER,  # or a slow reader would hold a thread
            clear_untrusted_proxy_headers=False,  # they show that a write may be from afar
            log_socket_errors=False,
        )
        self._server.channel_class = _Connection
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="web", daemon=True)

    def start(self) -> None:
        """Begin to answer requests."""
        self._thread.start()

    def _serve(self) -> None:
        while not self._closing:
            wasyncore.loop(timeout=1, use_poll=True, map=self._sockets, count=1)
            self._thin_out()

    def _thin_out(self) -> None:
        """Hang up on the overdue; and on those that have waited longest, if there are too many."""
        now, connections = monotonic(), list(self._server.active_channels.values())
        count = len(connections)
        unsent = sum(connection.total_outbufs_len for connection in connections)
        for each in sorted(connections, key=lambda c: (bool(c.requests), c.waiting_since)):
            is_hoarding = unsent > _MOST_UNSENT_BYTES and each.total_outbufs_len
            if count > _MOST_CONNECTIONS or is_hoarding or each.is_overdue(now):
                count, unsent = count - 1, unsent - each.total_outbufs_len
                each.handle_close()

    def close(self) -> None:
        """Stop, and hang up on every client."""
        self._closing = True
        if self._thread.is_alive():
            self._server.pull_trigger()
            self._thread.join()
        self._server.task_dispatcher.shutdown(timeout=1)
        wasyncore.close_all(self._sockets)
