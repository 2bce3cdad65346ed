"""The ZeroMQ sockets behind one input."""

from collections.abc import Callable
from contextlib import suppress
from time import monotonic

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamcpd.daemon.logs import Throttle
from streamcpd.daemon.network.security import bind, connect
from streamcpd.daemon.settings.schema import ZmqInputConfig
from streamcpd.wire.sockets import new_socket, watch_events

_MOST_PEERS = 8
_LAST_READ_SECONDS = 1.0  # for what a peer sent just before it left
_CHUNKS_PER_TURN = 256


class OneSocket:
    """`readable` has the sockets that messages come on, and `pollables` all that need attention.

    `is_connected` means something only for a socket that dials.
    """

    def __init__(self, socket: zmq.Socket, config: ZmqInputConfig) -> None:
        self.disconnects, self.is_connected = 0, False
        self.readable = self.pollables = [socket]
        self._socket, self._config = socket, config
        self._throttle = Throttle()
        failures = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        self._events = watch_events(
            socket, zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | failures
        )

    def relay(self) -> None:
        pass

    def tick(self, now: float) -> None:
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            self.is_connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            if event == zmq.EVENT_DISCONNECTED:
                self.disconnects += 1
            elif not self.is_connected:
                self._throttle.warn(
                    "handshake",
                    f"a peer of {self._config.endpoint} failed the handshake; check its keys, and "
                    f"that its socket is of the kind that sends to {self._config.socket.upper()}",
                )

    def close(self) -> None:
        self._socket.disable_monitor()
        self._events.close(0)
        self._socket.close()


class _Peer:
    """A PAIR socket on a private port, and a plain connection to it."""

    def __init__(self, pair: zmq.Socket) -> None:
        self.pair = pair
        self.last_heard = monotonic()
        self.has_left = self._is_connected = False
        pair.bind("tcp://127.0.0.1:*")
        self.bridge = new_socket(pair.context, zmq.STREAM, "")
        self.bridge.sndhwm = 0
        self.bridge.reconnect_ivl = -1
        self.bridge.connect_routing_id = b"pair"
        self.bridge.connect(pair.getsockopt_string(zmq.LAST_ENDPOINT))

    def pass_on(self, data: bytes) -> None:
        self.last_heard = monotonic()
        with suppress(zmq.ZMQError):  # the PAIR has hung up, which `answers` will show
            self.bridge.send_multipart([b"pair", data], zmq.NOBLOCK)

    def answers(self) -> list[bytes]:
        """An empty one means that the PAIR has hung up, as it does to the peer."""
        chunks = []
        while self.bridge.poll(0):
            chunks.append(self.bridge.recv_multipart()[1])
        if chunks and not self._is_connected:  # the first empty one only says so
            self._is_connected = True
            del chunks[0]
        return chunks

    def close(self) -> None:
        self.bridge.close()
        self.pair.close()


class PairForEachPeer:
    """A PAIR socket ignores a second peer, which then waits for ever behind one that lingers.

    So the port is a plain one, and each connection's bytes are relayed to a PAIR of its own.
    """

    def __init__(
        self, context: zmq.Context, endpoint: str, new_pair: Callable[[], zmq.Socket]
    ) -> None:
        self.disconnects, self.is_connected = 0, False
        self._new_pair = new_pair
        self._peers: dict[bytes, _Peer] = {}
        self._port = new_socket(context, zmq.STREAM, endpoint)
        bind(self._port, endpoint)

    @property
    def readable(self) -> list[zmq.Socket]:
        return [peer.pair for peer in self._peers.values()]

    @property
    def pollables(self) -> list[zmq.Socket]:
        return [self._port, *self.readable, *(peer.bridge for peer in self._peers.values())]

    def relay(self) -> None:
        for _ in range(_CHUNKS_PER_TURN):
            if not self._port.poll(0):
                break
            name, data = self._port.recv_multipart()
            if (peer := self._peers.get(name)) is None:
                if not data:
                    self._admit(name)
            elif data:
                peer.pass_on(data)
            elif not peer.has_left:
                self._part(peer)
        for name, peer in self._peers.items():
            for data in peer.answers():
                self._send(name, data)
                if not data and not peer.has_left:
                    self._part(peer)

    def _admit(self, name: bytes) -> None:
        if len(self._peers) >= _MOST_PEERS:
            quietest = min(self._peers, key=lambda name: self._peers[name].last_heard)
            self._send(quietest, b"")
            self.disconnects += not self._peers[quietest].has_left
            self._peers.pop(quietest).close()
        self._peers[name] = _Peer(self._new_pair())

    def _send(self, name: bytes, data: bytes) -> None:
        with suppress(zmq.ZMQError):  # it has gone, or reads nothing
            self._port.send_multipart([name, data], zmq.NOBLOCK)

    def _part(self, peer: _Peer) -> None:
        peer.has_left, peer.last_heard = True, monotonic()
        self.disconnects += 1

    def tick(self, now: float) -> None:
        for name, peer in list(self._peers.items()):
            if (
                peer.has_left
                and now - peer.last_heard > _LAST_READ_SECONDS
                and not peer.pair.poll(0)
            ):
                self._peers.pop(name).close()

    def close(self) -> None:
        for peer in self._peers.values():
            peer.close()
        self._port.close()


def open_endpoint(
    context: zmq.Context, config: ZmqInputConfig, new: Callable[[], zmq.Socket]
) -> OneSocket | PairForEachPeer:
    """`new` makes a socket of the input's kind."""
    if config.socket == "pair" and not config.connect:
        return PairForEachPeer(context, config.endpoint, new)
    opened = OneSocket(new(), config)
    (connect if config.connect else bind)(opened.readable[0], config.endpoint)
    return opened
