"""The alarm socket: alarms, faults, states, status messages, and answers to those who catch up."""

import math
import socket
import sqlite3
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from time import time
from typing import Any

import msgspec
import zmq

from streamcpd.daemon.alarm_text import describe_alarm, describe_fault, describe_state
from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.network.security import Guard, bind
from streamcpd.daemon.store.fault_log import FaultLog, message_of
from streamcpd.daemon.store.journal import Journal
from streamcpd.wire import protocol
from streamcpd.wire.sockets import new_socket

_PAGE = 200
_REQUESTS_PER_TURN = 8
_MAX_SUBSCRIPTION_BYTES = 1024
_LINGER_MILLISECONDS = 250


class Publisher:
    """Any thread may call `alarm`, `fault`, `state` and `status`; the main loop does `serve`."""

    def __init__(
        self,
        context: zmq.Context,
        endpoint: str,
        guard: Guard,
        journal: Journal,
        faults: FaultLog,
        states: Journal,
    ) -> None:
        self.describe: Callable[[str], dict[str, Any]] = lambda stream: {}  # answers inquiries
        self._journal, self._faults = journal, faults
        self._journals = {
            protocol.ALARMS: journal,
            protocol.FAULTS: faults.journal,
            protocol.STATES: states,
        }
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

    def open_side_door(self, input_endpoint: str) -> None:
        """So that `replay` needs no second address. Only Linux has such sockets."""
        if sys.platform == "linux":
            with suppress(zmq.ZMQError):
                self._socket.bind(protocol.side_door(input_endpoint))

    @property
    def pollables(self) -> list[Any]:
        return [self._socket, self._bell.fileno()]

    def alarm(self, stream: str, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Commit an alarm to the journal, and then publish it."""
        with self._in_order:
            alarm = self._journal.append(stream, fields)
            self._post(protocol.ALARM_TOPIC + stream.encode(), dict(alarm))
        log.warning("%s", describe_alarm(alarm))
        return alarm

    def fault(self, stream: str, fields: Mapping[str, Any], ending: int | None) -> dict[str, Any]:
        """The same for the start of a fault, or for the end of the one whose id is `ending`."""
        with self._in_order:
            event = self._faults.append(stream, fields, ending)
            self._post(protocol.FAULT_TOPIC + stream.encode(), dict(event))
        (log.info if ending else log.warning)("%s", describe_fault(event))
        return event

    def state(self, stream: str, fields: Mapping[str, Any]) -> None:
        """The same for a state that has become clear."""
        with self._in_order:
            event = self._journals[protocol.STATES].append(stream, fields)
            self._post(protocol.STATE_TOPIC + stream.encode(), event)
        log.info("%s", describe_state(event))

    def status(self, stream: str, event: str, **fields: Any) -> None:
        message = {"schema": protocol.SCHEMA, "stream": stream, "time": time(), "event": event}
        for kind, journal in self._journals.items():
            message |= {kind.journal_key: journal.identity, kind.last_key: journal.last_id}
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
            with suppress(ValueError):
                for kind in self._journals:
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
        journal = self._journals[kind]
        last_id = journal.last_id
        try:
            after = self._start_of(journal, request)
            alarms = journal.after(after, _PAGE)
        except sqlite3.Error as error:
            self._throttle.warn("read", f"cannot read the alarm journal for a subscriber: {error}")
            return
        answer = {
            "schema": protocol.SCHEMA,
            "journal": journal.identity,
            "after": after,
            "first_id": alarms[0]["id"] if alarms else last_id + 1,
            "last_id": last_id,
            kind.name: list(map(message_of, alarms)) if kind is protocol.FAULTS else alarms,
        }
        self._send(request.topic, answer)

    def _send(self, topic: bytes, message: dict[str, Any]) -> None:
        self._socket.send_multipart([topic, msgspec.json.encode(message)])

    def close(self) -> None:
        self.serve()
        self._socket.close(_LINGER_MILLISECONDS)
        self._bell.close()
        self._bell_push.close()
