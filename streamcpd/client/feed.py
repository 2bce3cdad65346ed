"""A subscriber's place in one of the daemon's journals, and how it catches up."""

import logging
import re
import secrets
from collections import deque
from time import monotonic
from typing import Any

import numpy as np
import zmq

from streamcpd.errors import InputError
from streamcpd.wire import protocol

log = logging.getLogger("streamcpd.client")

_POSITION = re.compile(r"([0-9a-f]{0,32}):([0-9]{1,18}):([0-9]{1,18})")
_ASK_AGAIN_SECONDS = 2.0


def _position(after: int | str) -> tuple[str, int, int]:
    """The journal, a number in it, and its time in microseconds; empty or 0 where not known."""
    if isinstance(after, int | np.integer) and after >= 0:
        return "", int(after), 0
    if after == "latest":
        return "", 0, 0
    if isinstance(after, str) and (parts := _POSITION.fullmatch(after.strip())):
        return parts[1], int(parts[2]), int(parts[3])
    raise InputError(f"after must be an alarm id, a position, 0 or 'latest', not {after!r}")


def _microseconds(message: dict[str, Any]) -> int:
    """When it was raised, rounded up."""
    return int(message["time"] * 1e6) + 1 if "time" in message else 0


class Feed:
    """`fetched` has the messages that wait to be taken, in order and without gaps."""

    def __init__(self, kind: protocol.Journalled, after: int | str) -> None:
        self._journal, self.last_id, self._last_time = _position(after)
        self.kind, self.missed = kind, 0
        self.fetched: deque[dict[str, Any]] = deque()
        self._skip_history = after == "latest"
        self._fetched_id, self._fetched_time = self.last_id, self._last_time
        self._request: protocol.CatchUp | None = None
        self._answer_due: float | None = None

    def begin(self, socket: zmq.Socket) -> None:
        self._socket = socket
        # Every stream's, because numbers run across streams and a gap in them means loss.
        socket.subscribe(self.kind.topic)
        self._ask()

    @property
    def position(self) -> str:
        place = f"{self._journal}:{self.last_id}:{self._last_time}"
        return "latest" if self._skip_history else place

    def take(self) -> dict[str, Any]:
        message = self.fetched.popleft()
        self.last_id, self._last_time = message[self.kind.number], _microseconds(message)
        return message

    def hear(self, topic: bytes, message: dict[str, Any]) -> None:
        kind = self.kind
        if self._request and topic == self._request.topic:
            self._take_answer(message, self._request)
            return
        if topic.startswith(kind.topic):
            journal, newest = message.get("journal", ""), message[kind.number]
            if journal == self._journal and newest == self._fetched_id + 1:
                self._accept(message)
        elif topic.startswith(protocol.STATUS_TOPIC):
            journal, newest = message.get(kind.journal_key, ""), message.get(kind.last_key, 0)
        else:
            return
        may_ask = self._answer_due is None or monotonic() > self._answer_due
        if may_ask and (journal != self._journal or newest > self._fetched_id):
            self._ask()

    def _ask(self) -> None:
        # The request stays subscribed, so ZeroMQ repeats it to a daemon that has restarted.
        if self._request is not None:
            self._socket.unsubscribe(self._request.topic)
        token = secrets.token_hex(8) + (f"@{self._fetched_time}" if self._fetched_time else "")
        self._request = protocol.CatchUp(token, self._journal, self._fetched_id, self.kind.catch_up)
        self._socket.subscribe(self._request.topic)
        self._answer_due = monotonic() + _ASK_AGAIN_SECONDS

    def _take_answer(self, answer: dict[str, Any], request: protocol.CatchUp) -> None:
        if request.after != self._fetched_id:
            self._ask()  # more have come since, which a restarted daemon may not have
            return
        self._answer_due, name = None, self.kind.name
        first_contact = not self._journal
        replaced = not first_contact and answer["journal"] != self._journal
        starts_over = replaced or answer["last_id"] < self._fetched_id
        after = answer["after"]
        if self._skip_history:
            self._skip_history, after = False, answer["last_id"]
        elif starts_over and not after:
            log.warning("the daemon's journal was replaced; reading the new one from its start")
        elif after < self._fetched_id:
            log.warning("the daemon's journal lacks the %s heard after %d", name, after)
        self._journal = answer["journal"]

        gone = max(answer["first_id"] - 1 - after, 0)
        if gone and (after or not first_contact):
            self.missed += gone
            log.warning("%d %s left the daemon's journal before they were fetched", gone, name)
        if gone or replaced:
            self._fetched_time = self._last_time = 0
        self._fetched_id = self.last_id = after + gone
        for message in answer[name]:
            if message[self.kind.number] == self._fetched_id + 1:
                self._accept(message)
        if first_contact or replaced or answer["last_id"] > self._fetched_id:
            self._ask()

    def _accept(self, message: dict[str, Any]) -> None:
        self._fetched_id, self._fetched_time = message[self.kind.number], _microseconds(message)
        self.fetched.append(message)
