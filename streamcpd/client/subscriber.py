"""Hears a daemon's alarms, faults and states."""

import json
import math
import weakref
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any, Self

import zmq

from streamcpd.client.feed import Feed
from streamcpd.client.link import Link, milliseconds_until
from streamcpd.wire import protocol
from streamcpd.wire.sockets import KeyFile

_KINDS = protocol.ALARMS, protocol.FAULTS, protocol.STATES  # in the order of a position's parts
_SILENCE_SECONDS = 10.0  # the daemon beats every second, so this is a dead connection


class AlarmMessage(dict[str, Any]):
    """An alarm's, a fault's or a state's JSON object. Its fields read as attributes too."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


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

    With `faults`, it also yields the start and the end of each fault, which have an `event` of
    "fault" or "fault_ended". With `states`, it also yields a message with the `event` "state" when
    a regime's state becomes clear. `position` then covers those too.

    `last_id` is the id reached. `missed` counts the alarms that had left the journal before they
    could be fetched.
    """

    def __init__(
        self,
        endpoint: str,
        stream: str | None = None,
        *,
        after: int | str = 0,
        faults: bool = False,
        states: bool = False,
        timeout: float | None = None,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
        on_status: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        first, *others = after.split("/", 2) if isinstance(after, str) else [after]
        self._feeds = [Feed(protocol.ALARMS, first)]
        for kind, is_wanted, start in zip(
            _KINDS[1:], (faults, states), [*others, "", ""], strict=False
        ):
            if is_wanted:
                self._feeds.append(Feed(kind, start or ("latest" if first == "latest" else 0)))
        self._stream = stream
        self._timeout = timeout
        self._on_status = on_status
        self._last_heard = monotonic()
        self._link = Link(zmq.SUB, endpoint, key, server_key, {})
        self._close = weakref.finalize(self, self._link.close, 0)
        self._link.socket.subscribe(protocol.STATUS_TOPIC)
        for feed in self._feeds:
            feed.begin(self._link.socket)

    @property
    def last_id(self) -> int:
        return self._feeds[0].last_id

    @property
    def missed(self) -> int:
        return sum(feed.missed for feed in self._feeds)

    @property
    def position(self) -> str:
        """Text that names the journal and the last alarm given out, for a later `after`."""
        places = {feed.kind: feed.position for feed in self._feeds}
        return "/".join(places.get(kind, "") for kind in _KINDS).rstrip("/")

    def receive(self, timeout: float | None = None) -> AlarmMessage | None:
        """The next alarm, or None if there is none within `timeout` seconds."""
        deadline = math.inf if timeout is None else monotonic() + timeout
        while True:
            while ready := [feed for feed in self._feeds if feed.fetched]:
                message = min(ready, key=lambda feed: feed.fetched[0].get("time", 0)).take()
                if self._stream in (None, message["stream"]):
                    return AlarmMessage(message)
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
        for feed in self._feeds:
            feed.hear(topic, message)
        is_ours = self._stream in (None, message.get("stream"))
        if self._on_status and is_ours and topic.startswith(protocol.STATUS_TOPIC):
            self._on_status(message)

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
