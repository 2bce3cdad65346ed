"""Stands in for Pyneal's receiver, whose scanner side waits for an answer to every message."""

from contextlib import suppress
from functools import partial

import zmq

from streamcpd.daemon.inputs.zeromq import ZmqInput
from streamcpd.wire.decoders.pyneal import PynealDecoder, is_greeting


class PynealInput(ZmqInput):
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
