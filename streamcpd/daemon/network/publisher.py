"""The alarm socket: alarms, status messages, and answers to subscribers that catch up."""

import socket
import sqlite3
import threading
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from time import time
from typing import Any

import msgspec
import zmq

from streamcpd.daemon.alarm_text import describe_alarm
from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.network.binding import bind
from streamcpd.daemon.network.security import Guard
from streamcpd.daemon.storage.journal import Journal
from streamcpd.wire import protocol
from streamcpd.wire.sockets import new_socket

_PAGE = 200
_REQUESTS_PER_TURN = 8
_MAX_SUBSCRIPTION_BYTES = 1024
_LINGER_MILLISECONDS = 250


class Publisher:
    """Any thread may call `alarm` and `status`; the main loop does the sending, in `serve`."""

    def __init__(self, context: zmq.Context, endpoint: str, guard: Guard, journal: Journal) -> None:
        self._journal = journal
        self._outbox: deque[tuple[bytes, dict[str, Any]]] = deque()
        self._in_order = threading.Lock()
        self._throttle = Throttle()
        # To subscribers XPUB is PUB, but it shows us what they subscribe to.
        self._socket = new_socket(context, zmq.XPUB, endpoint)
        self._socket.xpub_verbose = True
        self._socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        guard.protect(self._socket)
        bind(self._socket, endpoint)
        self._bell, self._bell_push = socket.socketpair()
        self._bell.setblocking(False)
        self._bell_push.setblocking(False)

    @property
    def pollables(self) -> list[Any]:
        return [self._socket, self._bell.fileno()]

    def alarm(self, stream: str, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Commit an alarm to the journal, and then publish it."""
        with self._in_order:
            alarm = self._journal.append(stream, fields)
            self._post(protocol.ALARM_TOPIC + stream.encode(), alarm)
        log.warning("%s", describe_alarm(alarm))
        return alarm

    def status(self, stream: str, event: str, **fields: Any) -> None:
        message = {"schema": protocol.SCHEMA, "stream": stream, "time": time(), "event": event}
        message |= {"journal": self._journal.identity, "last_id": self._journal.last_id}
        self._post(protocol.STATUS_TOPIC + stream.encode(), message | fields)

    def _post(self, topic: bytes, message: dict[str, Any]) -> None:
        self._outbox.append((topic, message))
        with suppress(OSError):  # full, so it has rung already; or closed
            self._bell_push.send(b".")

    def serve(self) -> None:
        with suppress(BlockingIOError):
            self._bell.recv(4096)
        while self._outbox:
            self._send(*self._outbox.popleft())
        for _ in range(_REQUESTS_PER_TURN):
            if not self._socket.poll(0):
                break
            subscription = self._socket.recv()
            if subscription.startswith(b"\x01" + protocol.CATCH_UP_TOPIC):
                with suppress(ValueError):
                    self._answer(protocol.CatchUp.from_topic(subscription[1:]))

    def _answer(self, request: protocol.CatchUp) -> None:
        journal = self._journal
        last_id = journal.last_id
        counts_here = request.journal in ("", journal.identity) and request.after <= last_id
        try:
            alarms = journal.after(request.after if counts_here else 0, _PAGE)
        except sqlite3.Error as error:
            self._throttle.warn("read", f"cannot read the alarm journal for a subscriber: {error}")
            return
        answer = {
            "schema": protocol.SCHEMA,
            "journal": journal.identity,
            "first_id": alarms[0]["id"] if alarms else last_id + 1,
            "last_id": last_id,
            "alarms": alarms,
        }
        self._send(request.topic, answer)

    def _send(self, topic: bytes, message: dict[str, Any]) -> None:
        self._socket.send_multipart([topic, msgspec.json.encode(message)])

    def close(self) -> None:
        self.serve()
        self._socket.close(_LINGER_MILLISECONDS)
        self._bell.close()
        self._bell_push.close()
