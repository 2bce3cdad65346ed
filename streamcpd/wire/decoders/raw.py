"""Bare numbers with no header, as Bonsai and MATLAB send them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamcpd.wire.protocol import Block, MessageError, payload_of


@dataclass(frozen=True)
class RawDecoder:
    stream: str
    topic: bytes
    dtype: np.dtype
    width: int
    by_channel: bool

    def decode(self, frames: Sequence[bytes]) -> list[Block]:
        payload = payload_of(frames, self.topic)
        if len(payload) % (self.width * self.dtype.itemsize):
            detail = (
                f"{len(payload)} bytes are not whole samples of {self.width} x {self.dtype.name}; "
                "check dtype and width, and set topic if the sender has one"
            )
            raise MessageError("length", detail)
        values = np.frombuffer(payload, self.dtype)
        samples = values.reshape(-1, self.width, order="F" if self.by_channel else "C")
        return [Block(self.stream, samples)]
