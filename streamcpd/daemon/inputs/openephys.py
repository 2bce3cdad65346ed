"""A client of the Open Ephys ZMQ Interface, which shows in the plugin's list by its heartbeat."""

import json
import uuid
from contextlib import suppress
from time import monotonic

import zmq

from streamcpd.daemon.inputs.zeromq import NO_WAIT, TURN_SECONDS, ZmqInput
from streamcpd.daemon.network.security import Guard, connect
from streamcpd.daemon.settings.schema import OpenEphysInputConfig
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.services import Services
from streamcpd.wire.decoders.openephys import OpenEphysDecoder
from streamcpd.wire.sockets import new_socket

_HEARTBEAT_SECONDS = 2.0
_QUIET_SECONDS = 0.5
_DATA_ENVELOPE = b"DATA\0"


class Heartbeat:
    """Tells the plugin now and then that this client is there."""

    def __init__(self, context: zmq.Context, endpoint: str) -> None:
        beat = {"application": "streamcpd", "uuid": str(uuid.uuid4()), "type": "heartbeat"}
        self._frames = [b"", json.dumps(beat).encode()]
        self._due = 0.0
        # What REQ would send; but after one lost reply, REQ would never send again.
        self._socket = new_socket(context, zmq.DEALER, endpoint)
        self._socket.immediate = True
        self._socket.sndhwm = 1
        self._socket.maxmsgsize = 4096
        connect(self._socket, endpoint)

    def tick(self, now: float) -> None:
        with suppress(zmq.Again):
            self._socket.recv_multipart(zmq.NOBLOCK)
        if now >= self._due:
            with suppress(zmq.Again):  # the plugin is not there yet
                self._socket.send_multipart(self._frames, zmq.NOBLOCK)
                self._due = now + _HEARTBEAT_SECONDS

    def close(self) -> None:
        self._socket.close()


class OpenEphysInput(ZmqInput):
    """Reads the plugin's messages, and keeps up its heartbeat."""

    _decoder: OpenEphysDecoder

    def __init__(
        self,
        config: OpenEphysInputConfig,
        context: zmq.Context,
        guard: Guard,
        services: Services,
        router: Router,
    ) -> None:
        super().__init__(config, context, guard, services, router)
        endpoint = config.heartbeat_endpoint
        self._heartbeat = Heartbeat(context, endpoint) if endpoint else None

    def _read(self, socket: zmq.Socket) -> None:
        """A probe makes 16,000 messages a second, and asking whether a frame is the last takes
        three times as long as receiving it. So a channel is taken to come in its three frames."""
        receive, turn_ends = socket.recv, monotonic() + TURN_SECONDS
        take_next_channel = self._decoder.take_next_channel
        limit = self._services.config.limits.message_bytes
        while (now := monotonic()) < turn_ends:
            frames: list[bytes] = []
            try:
                frames.append(receive(NO_WAIT))
                if frames[0] == _DATA_ENVELOPE:
                    frames.append(receive(NO_WAIT))
                    frames.append(receive(NO_WAIT))
            except zmq.Again:
                self._has_caught_up = True
                if not frames:
                    return
            size = self._complete(socket, frames)
            if len(frames) == 3 and size <= limit and take_next_channel(frames[1], frames[2]):
                self.messages, self._last_read = self.messages + 1, now
                continue
            while frames[0] == _DATA_ENVELOPE and _DATA_ENVELOPE in frames[1:3]:
                end = frames.index(_DATA_ENVELOPE, 1)  # of one that had fewer
                self._take(frames[:end], 0, now)
                frames = frames[end:]
            self._take(frames, size, now)

    def tick(self, now: float) -> None:
        if self._heartbeat:
            self._heartbeat.tick(now)
        if now - self._last_read > _QUIET_SECONDS and not self.has_unread:
            self.deliver(self._decoder.flush, now)
        super().tick(now)

    def close(self) -> None:
        self.deliver(self._decoder.flush, self._last_read)
        if self._heartbeat:
            self._heartbeat.close()
        super().close()
