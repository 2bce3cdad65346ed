"""Hears a daemon's alarms."""

import json
import logging
import math
import re
import secrets
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from time import monotonic
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import zmq

from streamcpd.basics.errors import InputError
from streamcpd.client.link import Link, milliseconds_until
from streamcpd.wire import protocol
from streamcpd.wire.keys import KeyFile

if TYPE_CHECKING:
    pass

log = logging.getLogger("streamcpd.client")

_POSITION = re.compile(r"([0-9a-f]{0,32}):([0-9]{1,18}):([0-9]{1,18})")
_ASK_AGAIN_SECONDS = 2.0
_SILENCE_SECONDS = 10.0  # the daemon beats every second, so this is a dead connection


class AlarmMessage(dict[str, Any]):
    """An alarm's JSON object. Its fields read as attributes too, like those of `Alarm`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


def _position(after: int | str) -> tuple[str, int, int]:
    """The journal, an alarm's id, and its time in microseconds; empty or 0 where not known."""
    if isinstance(after, int | np.integer) and after >= 0:
        return "", int(after), 0
    if after == "latest":
        return "", 0, 0
    if isinstance(after, str) and (parts := _POSITION.fullmatch(after.strip())):
        return parts[1], int(parts[2]), int(parts[3])
    raise InputError(f"after must be an alarm id, a position, 0 or 'latest', not {after!r}")


def _microseconds(alarm: dict[str, Any]) -> int:
    """When it was raised, rounded up."""
    return int(alarm["time"] * 1e6) + 1 if "time" in alarm else 0


class Subscriber:
    """Yields each of a daemon's alarms once, in order, across late joins, gaps and restarts.

    >>> for alarm in Subscriber("tcp://127.0.0.1:5571"):  # doctest: +SKIP
    ...     print(alarm.stream, alarm.index)

    It starts with the alarm that follows `after`: by default the oldest in the daemon's journal,
    and with "latest" the first one raised after connecting. To resume, store `position` after
    handling an alarm, and give that. An alarm's id works too, but does not say which journal it
    counts in. `stream` keeps to one stream. Iteration ends after `timeout` seconds without an
    alarm, if that is given. `key` and `server_key` are as for `Producer`. While it waits, it calls
    `on_status` with each status message.

    `last_id` is the id reached. `missed` counts the alarms that had left the journal before they
    could be fetched.
    """

    def __init__(
        self,
        endpoint: str,
        stream: str | None = None,
        *,
        after: int | str = 0,
        timeout: float | None = None,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
        on_status: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        self._journal, self.last_id, self._last_time = _position(after)
        self.missed = 0
        self._stream = stream
        self._timeout = timeout
        self._on_status = on_status
        self._skip_history = after == "latest"
        self._fetched_id, self._fetched_time = self.last_id, self._last_time
        self._fetched: deque[AlarmMessage] = deque()
        self._request: protocol.CatchUp | None = None
        self._answer_due: float | None = None
        self._last_heard = monotonic()
        self._link = Link(zmq.SUB, endpoint, key, server_key, {})
        self._close = weakref.finalize(self, self._link.close, 0)
        # Every stream's alarms, because ids run across streams and a gap in them means loss.
        self._link.socket.subscribe(protocol.ALARM_TOPIC)
        self._link.socket.subscribe(protocol.STATUS_TOPIC)
        self._ask()

    @property
    def position(self) -> str:
        """Text that names the journal and the last alarm given out, for a later `after`."""
        return (
            "latest" if self._skip_history else f"{self._journal}:{self.last_id}:{self._last_time}"
        )

    def receive(self, timeout: float | None = None) -> AlarmMessage | None:
        """The next alarm, or None if there is none within `timeout` seconds."""
        deadline = math.inf if timeout is None else monotonic() + timeout
        while True:
            while self._fetched:
                alarm = self._fetched.popleft()
                self.last_id, self._last_time = alarm["id"], _microseconds(alarm)
                if self._stream in (None, alarm["stream"]):
                    return alarm
            if self._link.socket.poll(min(milliseconds_until(deadline), 1000)):
                self._last_heard = monotonic()
                self._hear(*self._link.socket.recv_multipart())
                continue
            self._link.connected()  # uses up the socket's events
            if monotonic() - self._last_heard > _SILENCE_SECONDS:
                self._last_heard = monotonic()
                self._link.redial()
            if monotonic() >= deadline:
                return None

    def _hear(self, topic: bytes, *body: bytes) -> None:
        message = json.loads(body[0])
        if self._request and topic == self._request.topic:
            self._take_answer(message, self._request)
            return
        if topic.startswith(protocol.CATCH_UP_TOPIC):
            return
        in_step = message.get("journal", "") == self._journal
        if topic.startswith(protocol.ALARM_TOPIC):
            newest = message["id"]
            if in_step and newest == self._fetched_id + 1:
                self._accept(message)
        else:
            newest = message.get("last_id", 0)
            if self._on_status and self._stream in (None, message.get("stream")):
                self._on_status(message)
        may_ask = self._answer_due is None or monotonic() > self._answer_due
        if may_ask and (not in_step or newest > self._fetched_id):
            self._ask()

    def _ask(self) -> None:
        # The request stays subscribed, so ZeroMQ repeats it to a daemon that has restarted.
        if self._request is not None:
            self._link.socket.unsubscribe(self._request.topic)
        token = secrets.token_hex(8) + (f"@{self._fetched_time}" if self._fetched_time else "")
        self._request = protocol.CatchUp(token, self._journal, self._fetched_id)
        self._link.socket.subscribe(self._request.topic)
        self._answer_due = monotonic() + _ASK_AGAIN_SECONDS

    def _take_answer(self, answer: dict[str, Any], request: protocol.CatchUp) -> None:
        if request.after != self._fetched_id:
            self._ask()  # alarms have come since, which a restarted daemon may not have
            return
        self._answer_due = None
        first_contact = not self._journal
        replaced = not first_contact and answer["journal"] != self._journal
        starts_over = replaced or answer["last_id"] < self._fetched_id
        after = answer.get("after", 0 if starts_over else self._fetched_id)  # older daemons lack it
        if self._skip_history:
            self._skip_history, after = False, answer["last_id"]
        elif starts_over and not after:
            log.warning("the daemon's journal was replaced; reading the new one from its start")
        elif after < self._fetched_id:
            log.warning("the daemon's journal lacks the alarms heard after %d", after)
        self._journal = answer["journal"]

        gone = max(answer["first_id"] - 1 - after, 0)
        if gone and (after or not first_contact):
            self.missed += gone
            log.warning("%d alarms left the daemon's journal before they were fetched", gone)
        if gone or replaced:
            self._fetched_time = self._last_time = 0
        self._fetched_id = self.last_id = after + gone
        for alarm in answer["alarms"]:
            if alarm["id"] == self._fetched_id + 1:
                self._accept(alarm)
        if first_contact or replaced or answer["last_id"] > self._fetched_id:
            self._ask()

    def _accept(self, alarm: dict[str, Any]) -> None:
        self._fetched_id, self._fetched_time = alarm["id"], _microseconds(alarm)
        self._fetched.append(AlarmMessage(alarm))

    def connected(self, timeout: float = 0) -> bool:
        """Whether a daemon has accepted this subscriber, waiting up to `timeout` seconds for it."""
        return self._link.connected(timeout)

    def close(self) -> None:
        self._close()

    def __iter__(self) -> Iterator[AlarmMessage]:
        return self

    def __next__(self) -> AlarmMessage:
        alarm = self.receive(self._timeout)
        if alarm is None:
            raise StopIteration
        return alarm

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
