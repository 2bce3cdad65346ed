"""A ZeroMQ socket, whose messages go through a decoder to the streams."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from time import monotonic

import zmq

from streamcpd.daemon.inputs.endpoints import open_endpoint
from streamcpd.daemon.inputs.turns import Turns
from streamcpd.daemon.logs import log
from streamcpd.daemon.network.security import Guard, connect
from streamcpd.daemon.settings.schema import ZmqInputConfig
from streamcpd.daemon.streams.arrivals import Clearance
from streamcpd.daemon.streams.router import ACTIVE_SECONDS, Router
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stream import Arrival, Stream
from streamcpd.wire.decoders.pyneal import PynealDecoder, is_greeting
from streamcpd.wire.protocol import MAX_NAME_BYTES, Block, Decoded, MessageError
from streamcpd.wire.sockets import new_socket

TURN_SECONDS = 0.002  # then the other inputs and the alarm socket have their turn
# Over limits.message_bytes a message is refused and counted. Far over it, ZeroMQ hangs up
# before reading it.
_HANG_UP_FACTOR = 4
# A PULL socket slows its senders when its queue is full, but a SUB socket loses messages.
_HIGH_WATER_MARK = {"pull": 32, "pair": 32, "sub": 1000}
_FRAME_OVERHEAD = 64  # bytes; so that countless empty frames are too large as well
_FRAMES_KEPT = 3
_PROMPT_SECONDS = 0.3  # three ticks; after a longer wait in a queue, the daemon set the pace
NO_WAIT, _MORE = int(zmq.NOBLOCK), zmq.RCVMORE


class ZmqInput:
    """Reads the messages of one ZeroMQ endpoint, and hands their blocks to the router."""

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
        self.problem = None
        self._config = config
        self._services = services
        self._router = router
        self._decoder = config.decoder()
        # What is held enters a queue all at once, and must not make it skip tests.
        self._turns = Turns(services.config.limits.queue_bytes // 4)
        self._fed: dict[Stream, float] = {}
        self._last_read = self._last_dial = monotonic()
        self._peek_after = 0.0
        self._clearance = Clearance(self._last_read)
        self._has_caught_up = True

        def new() -> zmq.Socket:
            socket = new_socket(context, zmq.SocketType[config.socket.upper()], config.endpoint)
            socket.rcvhwm = config.high_water_mark or _HIGH_WATER_MARK[config.socket]
            socket.maxmsgsize = _HANG_UP_FACTOR * services.config.limits.message_bytes
            if config.socket == "sub":
                socket.subscribe(config.topic)
            if config.curve:
                guard.protect(socket)
            return socket

        self._endpoint = open_endpoint(context, config, new)

    @property
    def pollables(self) -> list[zmq.Socket]:
        return self._endpoint.pollables

    @property
    def disconnects(self) -> int:
        return self._endpoint.disconnects

    @property
    def state(self) -> str | None:
        """A socket that is bound cannot know whether a sender could reach it."""
        return "not connected" if self._config.connect and not self._endpoint.is_connected else None

    @property
    def obstacle(self) -> str | None:
        return self.state and f"{self.name} does not answer; check its sender, and the network"

    @property
    def has_unread(self) -> bool:
        return any(socket.poll(0) for socket in self._endpoint.readable)

    def is_paused(self, now: float) -> bool:
        # A socket cannot be paused for one stream alone, so all that use it must agree. Now and
        # then a message is let through, or a newcomer would never be noticed.
        return (
            self._config.socket == "pull"
            and now < self._peek_after
            and any(stream.wants_pause for stream in self._fed)
            and all(stream.wants_pause or stream.state.patient for stream in self._fed)
        )

    def read(self) -> None:
        self._endpoint.relay()
        for socket in self._endpoint.readable:
            self._read(socket)

    def _read(self, socket: zmq.Socket) -> None:
        now, may_pause = monotonic(), self._config.socket == "pull"
        turn_ends = now + TURN_SECONDS
        while now < turn_ends and not (may_pause and self.is_paused(now)):
            try:
                frames = [socket.recv(NO_WAIT)]
            except zmq.Again:
                self._has_caught_up = True
                return
            size = self._complete(socket, frames)
            now = monotonic()
            if may_pause:
                self._peek_after = now + min(max(0.5, size / 500_000), 5.0)
            self._take(frames, size, now)
            self.answer(socket, frames)

    def _complete(self, socket: zmq.Socket, frames: list[bytes]) -> int:
        """Adds the rest of a message to its first `frames`, and gives its size."""
        size = sum(map(len, frames))
        while socket.get(_MORE):
            frame = socket.recv(NO_WAIT)
            size += len(frame) or _FRAME_OVERHEAD
            if size <= self._services.config.limits.message_bytes or len(frames) < _FRAMES_KEPT:
                frames.append(frame)
        return size

    def _take(self, frames: list[bytes], size: int, now: float) -> None:
        self.messages += 1
        self._last_read = now
        if size > self._services.config.limits.message_bytes:
            detail = f"{size:,} bytes is over limits.message_bytes; send less at a time"
            self._reject(MessageError("too_large", detail, self._named_in(frames)))
        else:
            self.deliver(self._in_turn, now, frames)

    def _in_turn(self, frames: list[bytes]) -> Iterator[Decoded]:
        for item in self._decoder.decode(frames):
            yield from self._turns.due(item)

    def _named_in(self, frames: list[bytes]) -> str | None:
        if self._config.owner is None and len(frames) > 2 and len(frames[0]) <= MAX_NAME_BYTES:
            return frames[0].decode(errors="replace")
        return self._config.owner or self._config.stream

    def answer(self, socket: zmq.Socket, frames: list[bytes]) -> None:
        """For senders that expect a reply. Called for every message, accepted or not."""

    def deliver(self, decode: Callable[..., Iterable[Decoded]], now: float, *given: object) -> None:
        try:
            for item in decode(*given):
                arrival = Arrival(self.name, now, self._clearance.longest_wait(now))
                timed = self._timed(item, arrival) if isinstance(item, Block) else item
                if stream := self._router.take(timed, arrival):
                    self._fed[stream] = now
        except MessageError as error:
            self._reject(error)
        except Exception as error:  # a decoder's bug must cost one message, not every stream
            log.debug("the decoder failed", exc_info=True)
            self._reject(MessageError("decoder_failed", repr(error)))

    def _timed(self, block: Block, arrival: Arrival) -> Block:
        """When a rig's samples come shows its pace. An array may as well be of a replay."""
        is_prompt = arrival.longest_wait < _PROMPT_SECONDS and self._config.owner is not None
        return block._replace(complete_at=arrival.now) if is_prompt and not block.time else block

    def _reject(self, error: MessageError) -> None:
        error.stream = error.stream or self._config.owner
        self._router.reject(error, self.name)

    def tick(self, now: float) -> None:
        self._fed = {
            stream: last
            for stream, last in self._fed.items()
            if now - last < ACTIVE_SECONDS or stream.wants_pause
        }
        self._endpoint.tick(now)
        if not self.has_unread:
            self.deliver(self._turns.release, now)
        is_keeping_up = not self.is_paused(now) and (self._has_caught_up or not self.has_unread)
        self._clearance.tick(now, is_keeping_up=is_keeping_up)
        self._has_caught_up = False
        silence = now - max(self._last_read, self._last_dial)
        if self._config.connect and silence > self._config.reconnect_seconds:
            self._redial(now)

    def _redial(self, now: float) -> None:
        """A connection can die with no sign but silence, and a new one costs nothing."""
        if self.has_unread:
            return
        log.debug("%s is silent; connecting again", self.name)
        self._last_dial, self._endpoint.is_connected = now, False
        (socket,) = self._endpoint.readable
        try:
            socket.disconnect(self.name)
        except zmq.ZMQError as error:  # ZeroMQ forgets an endpoint after a protocol error
            log.debug("%s was not connected: %s", self.name, error)
        connect(socket, self.name)

    def close(self) -> None:
        self.deliver(self._turns.release, self._last_read)
        self._endpoint.close()


class PynealInput(ZmqInput):
    """Stands in for Pyneal's receiver, whose scanner side waits for an answer to every message."""

    _decoder: PynealDecoder

    def answer(self, socket: zmq.Socket, frames: list[bytes]) -> None:
        # A refused volume is answered too, or it would halt the rest of the scan.
        with suppress(zmq.Again):  # the sender has gone
            socket.send(frames[0] if is_greeting(frames) else b"received", zmq.NOBLOCK)

    def tick(self, now: float) -> None:
        self.deliver(partial(self._decoder.expire, now, now - self._last_read), now)
        super().tick(now)

    def close(self) -> None:
        self.deliver(self._decoder.flush, self._last_read)
        super().close()
