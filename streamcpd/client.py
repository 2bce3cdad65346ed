"""Send records to a daemon, and hear its alarms. Of other packages it needs numpy and pyzmq only.

Like a ZeroMQ socket, each object here belongs to one thread at a time.
"""

import json
import logging
import math
import secrets
import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from time import monotonic
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from streamcpd.basics.errors import InputError
from streamcpd.wire import protocol
from streamcpd.wire.keys import KeyFile, read_key_pair, read_public_key
from streamcpd.wire.sockets import new_socket

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = ["AlarmMessage", "Producer", "Subscriber"]

log = logging.getLogger(__name__)

_MESSAGE_BYTES = 1 << 20
_ABSENT_LINGER_SECONDS = 1.0
_LONGEST_TIMEOUT = 2_000_000  # ZeroMQ keeps it in 32 bits of milliseconds
_ASK_AGAIN_SECONDS = 2.0
_SILENCE_SECONDS = 10.0  # the daemon beats every second, so this is a dead connection


class _Link:
    """A socket connected to the daemon, which knows whether the daemon is there."""

    def __init__(
        self,
        kind: int,
        endpoint: str,
        key: KeyFile | None,
        server_key: KeyFile | None,
        options: dict[int, int],
    ) -> None:
        if (key is None) != (server_key is None):
            raise InputError("give both key and server_key, or neither")
        curve = None
        if key is not None and server_key is not None:
            curve = (*read_key_pair(key), read_public_key(server_key))
        self.endpoint = endpoint
        self.connections = 0
        self._connected = False
        # A context of its own, since only ending a context waits for queued messages.
        self._context = zmq.Context()
        self.socket = new_socket(self._context, kind, endpoint)
        for option, value in options.items():
            self.socket.set(option, value)
        if curve:
            self.socket.curve_publickey, self.socket.curve_secretkey = curve[:2]
            self.socket.curve_serverkey = curve[2]
        self._events = self.socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        try:
            self.socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close(0)
            raise InputError(
                f"cannot connect to {endpoint!r}: {zmq.strerror(error.errno or 0)}; "
                "an endpoint looks like tcp://127.0.0.1:5570"
            ) from None

    def connected(self, timeout: float = 0) -> bool:
        deadline = monotonic() + timeout
        while self._events.poll(0 if self._connected else _milliseconds_until(deadline)):
            event = recv_monitor_message(self._events)["event"]
            self._connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self.connections += self._connected
        return self._connected

    def redial(self) -> None:
        self.connected()  # uses up the old connection's events
        self._connected = False
        with suppress(zmq.ZMQError):  # ZeroMQ forgets an endpoint that refused its key
            self.socket.disconnect(self.endpoint)
        self.socket.connect(self.endpoint)

    def close(self, linger: float) -> bool:
        """Wait up to `linger` seconds for queued messages to leave, and say whether they did."""
        self.socket.disable_monitor()
        self._events.close(0)
        deadline = monotonic() + linger
        self.socket.close(math.ceil(linger * 1000) + 2 if linger else 0)
        self._context.term()
        return monotonic() < deadline


def _milliseconds_until(deadline: float) -> int:
    return math.ceil(1000 * min(max(deadline - monotonic(), 0), 86_400))


def _flush_and_close(link: _Link, timeout: float) -> bool:
    delivered = link.close(timeout if link.connected() else _ABSENT_LINGER_SECONDS)
    if not delivered:
        log.warning("records are lost: no daemon at %s took them in time", link.endpoint)
    return delivered


class Producer:
    """Sends records to the daemon's input.

    >>> with Producer("tcp://127.0.0.1:5570", stream="probe") as producer:  # doctest: +SKIP
    ...     producer.send(np.zeros((100, 32)))

    `rate_hz` and `channel_names` carry through to features and alarms. A `patient` producer, such
    as one that reads a file, is slowed to the daemon's pace in place of having tests skipped.
    `timeout` is the longest wait for the daemon, in seconds. For an encrypted input, `key` is this
    client's .key_secret file and `server_key` the daemon's .key file.

    Queued records are flushed on `close`, and also when the program ends.
    """

    def __init__(
        self,
        endpoint: str,
        stream: str = protocol.DEFAULT_STREAM,
        *,
        rate_hz: float | None = None,
        channel_names: Sequence[str] | None = None,
        patient: bool = False,
        timeout: float = 30.0,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        try:
            protocol.check_stream_name(stream)
        except ValueError as error:
            raise InputError(str(error)) from None
        if rate_hz is not None and not 0 < rate_hz < math.inf:
            raise InputError(f"rate_hz must be above 0, not {rate_hz}")
        if not 0 <= timeout <= _LONGEST_TIMEOUT:
            raise InputError(f"timeout must be from 0 to {_LONGEST_TIMEOUT} seconds, not {timeout}")
        self._stream = stream.encode()
        self._header: dict[str, Any] = {}
        if rate_hz is not None:
            self._header["rate_hz"] = float(rate_hz)
        if channel_names is not None:
            self._header["channel_names"] = [str(name) for name in channel_names]
        if patient:
            self._header["patient"] = True
        self._timeout = timeout
        self._next_seq = 0
        options: dict[int, int] = {
            zmq.SNDHWM: 8 if patient else 1000,
            zmq.SNDTIMEO: int(timeout * 1000),
        }
        self._link = _Link(zmq.PUSH, endpoint, key, server_key, options)
        self._close = weakref.finalize(self, _flush_and_close, self._link, timeout)

    def send(
        self, records: "ArrayLike", *, seq: int | None = None, time: float | None = None
    ) -> None:
        """Send one record (d,) or many (n, ...). They are copied, so the buffer may be reused.

        The first of several axes counts records, so send one image or volume as `volume[None]`.
        `seq` is the first record's number; by default the count goes on from the last call.
        `time` is its time in Unix seconds. Raises TimeoutError if the queue stays full.
        """
        array = np.asarray(records)
        if array.dtype.kind not in protocol.NUMERIC_KINDS or array.dtype.itemsize > 8:
            raise InputError(f"records must be real numbers of up to 64 bits, not {array.dtype}")
        if not self._close.alive:
            raise ValueError("this Producer is closed")
        if array.ndim < 2:
            array = array.reshape(min(1, array.size), array.size)
        self._check(array, seq, time)
        if seq is not None:
            self._next_seq = int(seq)
        per_message = max(1, _MESSAGE_BYTES // max(1, array[:1].nbytes))
        for start in range(0, len(array), per_message):
            self._send_message(array[start : start + per_message], None if start else time)

    def _check(self, records: np.ndarray, seq: int | None, time: float | None) -> None:
        """What the daemon would refuse, where only its own log could say so."""
        width, names = math.prod(records.shape[1:]), self._header.get("channel_names")
        if len(records) and not width:
            raise InputError(f"records must have at least one value each, not {records.shape}")
        if len(records) and names is not None and len(names) != width:
            raise InputError(f"records have {width} values, but channel_names has {len(names)}")
        if seq is not None and not 0 <= seq < protocol.MAX_SAMPLE:
            raise InputError(f"seq must be a sample number from 0, not {seq}")
        if time is not None and not math.isfinite(time):
            raise InputError(f"time must be finite, not {time}")

    def _send_message(self, records: np.ndarray, time: float | None) -> None:
        header = {"dtype": records.dtype.str, "shape": records.shape, "seq": self._next_seq}
        if time is not None:
            header["time"] = float(time)
        encoded = json.dumps(header | self._header, allow_nan=False).encode()
        # Advanced first, so that the daemon sees a message that timed out as a gap.
        self._next_seq += len(records)
        try:
            self._link.socket.send_multipart([self._stream, encoded, records.tobytes()])
        except zmq.Again:
            raise TimeoutError(
                f"no daemon at {self._link.endpoint} took records for {self._timeout:g} s"
            ) from None

    def connected(self, timeout: float = 0) -> bool:
        """Whether a daemon has accepted this producer, waiting up to `timeout` seconds for it."""
        return self._link.connected(timeout)

    @property
    def connections(self) -> int:
        """Times connected so far. Records in flight when a connection breaks are lost."""
        self._link.connected()
        return self._link.connections

    def close(self, *, flush: bool = True) -> bool:
        """Flush and close. False, with a logged warning, if queued records could not be sent."""
        if not flush and self._close.detach():
            return self._link.close(0)
        return self._close() is not False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close(flush=kind is not KeyboardInterrupt)


class AlarmMessage(dict[str, Any]):
    """An alarm's JSON object. Its fields read as attributes too, like those of `Alarm`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


class Subscriber:
    """Yields each of a daemon's alarms once, in order, across late joins, gaps and restarts.

    >>> for alarm in Subscriber("tcp://127.0.0.1:5571"):  # doctest: +SKIP
    ...     print(alarm.stream, alarm.index)

    It starts with the alarm that follows the id `after`: by default the oldest in the daemon's
    journal, and with "latest" the first one raised after connecting. `stream` keeps to one stream.
    Iteration ends after `timeout` seconds without an alarm, if that is given. `key` and
    `server_key` are as for `Producer`.

    `last_id` is the id to resume after. `missed` counts the alarms that had left the journal
    before they could be fetched.
    """

    def __init__(
        self,
        endpoint: str,
        stream: str | None = None,
        *,
        after: int | Literal["latest"] = 0,
        timeout: float | None = None,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        if after != "latest" and not (isinstance(after, int | np.integer) and after >= 0):
            raise InputError(f"after must be an alarm id, 0 or 'latest', not {after!r}")
        self.last_id = 0 if after == "latest" else int(after)
        self.missed = 0
        self._stream = stream
        self._timeout = timeout
        self._skip_history = after == "latest"
        self._journal = ""
        self._fetched_id = self.last_id
        self._fetched: deque[AlarmMessage] = deque()
        self._request: bytes | None = None
        self._answer_due: float | None = None
        self._last_heard = monotonic()
        self._link = _Link(zmq.SUB, endpoint, key, server_key, {})
        self._close = weakref.finalize(self, self._link.close, 0)
        # Every stream's alarms, because ids run across streams and a gap in them means loss.
        self._link.socket.subscribe(protocol.ALARM_TOPIC)
        self._link.socket.subscribe(protocol.STATUS_TOPIC)
        self._ask()

    def receive(self, timeout: float | None = None) -> AlarmMessage | None:
        """The next alarm, or None if there is none within `timeout` seconds."""
        deadline = math.inf if timeout is None else monotonic() + timeout
        while True:
            while self._fetched:
                alarm = self._fetched.popleft()
                self.last_id = alarm["id"]
                if self._stream in (None, alarm["stream"]):
                    return alarm
            if self._link.socket.poll(min(_milliseconds_until(deadline), 1000)):
                self._last_heard = monotonic()
                self._hear(*self._link.socket.recv_multipart())
                continue
            if monotonic() - self._last_heard > _SILENCE_SECONDS:
                self._last_heard = monotonic()
                self._link.redial()
            if monotonic() >= deadline:
                return None

    def _hear(self, topic: bytes, *body: bytes) -> None:
        message = json.loads(body[0])
        if topic == self._request:
            self._take_answer(message)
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
        may_ask = self._answer_due is None or monotonic() > self._answer_due
        if may_ask and (not in_step or newest > self._fetched_id):
            self._ask()

    def _ask(self) -> None:
        # The request stays subscribed, so ZeroMQ repeats it to a daemon that has restarted.
        if self._request is not None:
            self._link.socket.unsubscribe(self._request)
        self._request = protocol.CatchUp(
            secrets.token_hex(8), self._journal, self._fetched_id
        ).topic
        self._link.socket.subscribe(self._request)
        self._answer_due = monotonic() + _ASK_AGAIN_SECONDS

    def _take_answer(self, answer: dict[str, Any]) -> None:
        self._answer_due = None
        first_contact = not self._journal
        replaced = not first_contact and answer["journal"] != self._journal
        if self._skip_history:
            self._skip_history = False
            self._fetched_id = self.last_id = answer["last_id"]
        elif replaced or answer["last_id"] < self._fetched_id:
            log.warning("the daemon's journal was replaced; reading the new one from its start")
            self._fetched_id = self.last_id = 0
        self._journal = answer["journal"]

        gone = answer["first_id"] - 1 - self._fetched_id
        if gone > 0:
            if self._fetched_id or not first_contact:
                self.missed += gone
                log.warning("%d alarms left the daemon's journal before they were fetched", gone)
            self._fetched_id += gone
        for alarm in answer["alarms"]:
            if alarm["id"] == self._fetched_id + 1:
                self._accept(alarm)
        if first_contact or replaced or answer["last_id"] > self._fetched_id:
            self._ask()

    def _accept(self, alarm: dict[str, Any]) -> None:
        self._fetched_id = alarm["id"]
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
