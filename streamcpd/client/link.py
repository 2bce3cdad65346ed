"""A client's connection to the daemon."""

import math
from contextlib import suppress
from time import monotonic
from typing import TYPE_CHECKING

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamcpd.errors import InputError
from streamcpd.wire.sockets import KeyFile, new_socket, read_key_pair, read_public_key, watch_events

if TYPE_CHECKING:
    pass


class Link:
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
        self._events = watch_events(
            self.socket, zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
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
        while self._events.poll(0 if self._connected else milliseconds_until(deadline)):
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


def milliseconds_until(deadline: float) -> int:
    """Return the whole milliseconds that are left until a `deadline` of the monotonic clock."""
    return math.ceil(1000 * min(max(deadline - monotonic(), 0), 86_400))
