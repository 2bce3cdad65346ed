"""Stands in for Pyneal's receiver, whose scanner side waits for an answer to every message."""

import zmq

from streamcpd.daemon.main_loop.inputs.zeromq import ZmqInput
from streamcpd.wire.decoders.pyneal import is_greeting


class PynealInput(ZmqInput):
    def answer(self, frames: list[zmq.Frame]) -> None:
        # A refused volume is answered too, or it would halt the rest of the scan.
        try:
            self.socket.send(frames[0] if is_greeting(frames) else b"received", zmq.NOBLOCK)
        except zmq.Again:
            self._throttle.warn("reply", f"the sender on {self.name} did not take its reply")
