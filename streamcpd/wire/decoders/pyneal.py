"""Pyneal's scanner side: a greeting, then a JSON header and a buffer for each fMRI volume."""

from collections.abc import Sequence, Sized

import msgspec

from streamcpd.wire.decoders.headers import Name, SampleNumber, Shape, read_header
from streamcpd.wire.decoders.native import to_array
from streamcpd.wire.protocol import Block, MessageError

_PLAUSIBLE_TR_SECONDS = (0.01, 60.0)  # other values may be in another unit


class _Header(msgspec.Struct):
    volume: SampleNumber = msgspec.field(name="volIdx")
    dtype: str
    shape: Shape
    tr: Name | float = msgspec.field(name="TR", default="")


_HEADER = msgspec.json.Decoder(_Header)


def is_greeting(frames: Sized) -> bool:
    return len(frames) == 1


class PynealDecoder:
    def __init__(self, stream: str) -> None:
        self._stream = stream

    def decode(self, frames: Sequence[bytes]) -> list[Block]:
        if is_greeting(frames):
            return []
        if len(frames) != 2:
            raise MessageError("frames", f"expected [header, volume], got {len(frames)} frames")
        header = read_header(_HEADER, frames[0])
        volume = to_array(header.dtype, header.shape, frames[1])
        return [Block(self._stream, volume[None], header.volume, rate_hz=_rate(header.tr))]


def _rate(tr: str | float) -> float | None:
    try:
        seconds = float(tr)
    except ValueError:
        return None
    shortest, longest = _PLAUSIBLE_TR_SECONDS
    return 1 / seconds if shortest <= seconds <= longest else None
