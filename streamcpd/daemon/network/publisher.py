"""The alarm socket: alarms, faults, states, status messages, and answers to those who catch up."""

import math
import socket
import sqlite3
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from time import time
from typing import Any

import msgspec
import zmq

from streamcpd.daemon.logs import Throttle
from streamcpd.daemon.network.security import Guard, bind
from streamcpd.daemon.store.event_log import EventLogs
from streamcpd.daemon.store.journal import Journal
from streamcpd.events import Event
from streamcpd.wire import protocol
from streamcpd.wire.sockets import new_socket

_KINDS = {"alarm": protocol.ALARMS, "fault": protocol.FAULTS, "state": protocol.STATES}
_PAGE = 200
_REQUESTS_PER_TURN = 8
_MAX_SUBSCRIPTION_BYTES = 1024
_LINGER_MILLISECONDS = 250


class Publisher:
    """Any thread may call `publish` and `status`; the main loop does `serve`."""

    def __init__(self, context: zmq.Context, endpoint: str, guard: Guard, logs: EventLogs) -> None:
        self.describe: Callable[[str], dict[str, Any]] = lambda stream: {}  # answers inquiries
        self._logs = {kind: logs.of(noun) for noun, kind in _KINDS.items()}
        self._outbox: deque[tuple[bytes, object]] = deque()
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

    def open_side_door(self, input_endpoint: str) -> None:
        """So that `replay` needs no second address. Only Linux has such sockets."""
        if sys.platform == "linux":
            with suppress(zmq.ZMQError):
                self._socket.bind(protocol.side_door(input_endpoint))

    @property
    def pollables(self) -> list[Any]:
        return [self._socket, self._bell.fileno()]

    def publish(self, event: Event) -> None:
        """Send a recorded event. A warning has no topic of its own, and goes as a status."""
        if event.noun in _KINDS:
            self._post(_KINDS[event.noun].topic + event.stream.encode(), event)
        else:
            self.status(**event.to_dict())

    def status(self, stream: str, event: str, **fields: Any) -> None:
        """Send a status message, which also says how far each journal has come."""
        message = {"schema": protocol.SCHEMA, "stream": stream, "time": time(), "event": event}
        message |= fields
        for kind, events in self._logs.items():
            message[kind.journal_key] = events.journal.identity
            message[kind.last_key] = events.journal.last_id
        self._post(protocol.STATUS_TOPIC + stream.encode(), message)

    def _post(self, topic: bytes, message: object) -> None:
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
            with suppress(ValueError):
                for kind in self._logs:
                    if subscription.startswith(b"\x01" + kind.catch_up):
                        self._answer(kind, protocol.CatchUp.from_topic(subscription[1:]))
                if subscription.startswith(b"\x01" + protocol.INQUIRY_TOPIC):
                    _, _, stream = subscription.decode().split(".", 2)
                    self._send(subscription[1:], self.describe(stream))

    @staticmethod
    def _start_of(journal: Journal, request: protocol.CatchUp) -> int:
        if request.journal == journal.identity:
            return journal.last_known(request.after, request.raised_at or math.inf)
        return request.after if not request.journal and request.after <= journal.last_id else 0

    def _answer(self, kind: protocol.Journalled, request: protocol.CatchUp) -> None:
        journal = self._logs[kind].journal
        last_id = journal.last_id
        try:
            after = self._start_of(journal, request)
            events = self._logs[kind].after(after, _PAGE)
        except sqlite3.Error as error:
            self._throttle.warn("read", f"cannot read a journal for a subscriber: {error}")
            return
        answer = {
            "schema": protocol.SCHEMA,
            "journal": journal.identity,
            "after": after,
            "first_id": events[0].row if events else last_id + 1,
            "last_id": last_id,
            kind.name: events,
        }
        self._send(request.topic, answer)

    def _send(self, topic: bytes, message: object) -> None:
        self._socket.send_multipart([topic, msgspec.json.encode(message)])

    def close(self) -> None:
        self.serve()
        self._socket.close(_LINGER_MILLISECONDS)
        self._bell.close()
        self._bell_push.close()
