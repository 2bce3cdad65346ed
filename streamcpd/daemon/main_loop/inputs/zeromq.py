"""A ZeroMQ socket, whose messages go through a decoder to the streams."""

from collections.abc import Callable, Iterable
from functools import partial
from time import monotonic

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.main_loop.intake import Intake
from streamcpd.daemon.main_loop.router import ACTIVE_SECONDS, Router
from streamcpd.daemon.network.binding import bind, connect
from streamcpd.daemon.network.security import Guard
from streamcpd.daemon.settings.schema import ZmqInputConfig
from streamcpd.daemon.stream_thread.feeder import Services
from streamcpd.wire.protocol import Block, Decoded, MessageError
from streamcpd.wire.sockets import new_socket

_TURN_SECONDS = 0.002  # then the other inputs and the alarm socket have their turn
# Over limits.message_bytes a message is refused and counted. Far over it, ZeroMQ hangs up
# before reading it.
_HANG_UP_FACTOR = 4
# A PULL socket slows its senders when its queue is full, but a SUB socket loses messages.
_HIGH_WATER_MARK = {"pull": 32, "pair": 32, "sub": 1000}
_NO_WAIT = int(zmq.NOBLOCK)


class ZmqInput:
    def __init__(
        self,
        config: ZmqInputConfig,
        context: zmq.Context,
        guard: Guard,
        services: Services,
        router: Router,
    ) -> None:
        self.name = config.endpoint
        self.messages = 0
        self.disconnects = 0
        self._config = config
        self._services = services
        self._router = router
        self._decoder = config.decoder()
        self._throttle = Throttle()
        self._fed: dict[Intake, float] = {}
        self._last_read = self._last_dial = monotonic()
        self._peek_after = 0.0
        self.socket = new_socket(context, zmq.SocketType[config.socket.upper()], config.endpoint)
        self.socket.rcvhwm = config.high_water_mark or _HIGH_WATER_MARK[config.socket]
        self.socket.maxmsgsize = _HANG_UP_FACTOR * services.config.limits.message_bytes
        if config.socket == "sub":
            self.socket.subscribe(config.topic)
        if config.curve:
            guard.protect(self.socket)
        self._events = self.socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED
            | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
            | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        )
        (connect if config.connect else bind)(self.socket, config.endpoint)

    @property
    def pollable(self) -> zmq.Socket:
        return self.socket

    def is_paused(self, now: float) -> bool:
        # A socket cannot be paused for one stream alone, so all that use it must agree. Now and
        # then a message is let through, or a newcomer would never be noticed.
        return (
            self._config.socket == "pull"
            and now < self._peek_after
            and any(stream.wants_pause for stream in self._fed)
            and all(stream.wants_pause or stream.patient for stream in self._fed)
        )

    def read(self) -> None:
        now = monotonic()
        turn_ends = now + _TURN_SECONDS
        while now < turn_ends and not self.is_paused(now):
            try:
                frames = [self.socket.recv(_NO_WAIT, copy=False)]
            except zmq.Again:
                return
            while frames[-1].more:
                frames.append(self.socket.recv(_NO_WAIT, copy=False))
            self.messages += 1
            self._last_read = now = monotonic()
            size = sum(map(len, frames))
            self._peek_after = now + min(max(0.5, size / 500_000), 5.0)
            if size > self._services.config.limits.message_bytes:
                detail = f"{size} bytes is over limits.message_bytes"
                self._reject(MessageError("too_large", detail))
            else:
                # Copied, since a small frame would keep ZeroMQ's whole receive buffer alive.
                self.deliver(partial(self._decoder.decode, [frame.bytes for frame in frames]), now)
            self.answer(frames)

    def answer(self, frames: list[zmq.Frame]) -> None:
        """For senders that expect a reply. Called for every message, accepted or not."""

    def deliver(self, decode: Callable[[], Iterable[Decoded]], now: float) -> None:
        try:
            for item in decode():
                if not isinstance(item, Block):
                    self._router.count(item, now)
                elif stream := self._router.offer(item, now):
                    self._fed[stream] = now
        except MessageError as error:
            self._reject(error)
        except Exception as error:  # a decoder's bug must cost one message, not every stream
            log.debug("the decoder failed", exc_info=True)
            self._reject(MessageError("decoder_failed", repr(error)))

    def _reject(self, error: MessageError) -> None:
        error.stream = error.stream or self._config.owner
        self._router.reject(error)

    def tick(self, now: float) -> None:
        self._fed = {
            stream: last
            for stream, last in self._fed.items()
            if now - last < ACTIVE_SECONDS or stream.wants_pause
        }
        self._note_events()
        silence = now - max(self._last_read, self._last_dial)
        if self._config.connect and silence > self._config.reconnect_seconds:
            self._redial(now)

    def _note_events(self) -> None:
        while self._events.poll(0):
            if recv_monitor_message(self._events)["event"] == zmq.EVENT_DISCONNECTED:
                self.disconnects += 1
            else:
                self._throttle.warn(
                    "handshake",
                    f"a peer of {self.name} failed the handshake; check its keys, and that its "
                    f"socket is of the kind that sends to {self._config.socket.upper()}",
                )

    def _redial(self, now: float) -> None:
        """A connection can die with no sign but silence, and a new one costs nothing."""
        if self.socket.poll(0):
            return
        log.debug("%s is silent; connecting again", self.name)
        self._last_dial = now
        try:
            self.socket.disconnect(self.name)
        except zmq.ZMQError as error:  # ZeroMQ forgets an endpoint after a protocol error
            log.debug("%s was not connected: %s", self.name, error)
        connect(self.socket, self.name)

    def close(self) -> None:
        self.socket.disable_monitor()
        self._events.close(0)
        self.socket.close()
