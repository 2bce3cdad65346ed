"""What the JSON headers of several formats have in common."""

from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta

from streamcpd.wire.protocol import MAX_SAMPLE, MessageError

T = TypeVar("T")

SampleNumber = Annotated[int, Meta(ge=0, lt=MAX_SAMPLE)]
Rate = Annotated[float, Meta(ge=1e-9, le=1e12)]
Name = Annotated[str, Meta(max_length=256)]
Shape = Annotated[list[Annotated[int, Meta(ge=0, lt=2**31)]], Meta(min_length=1, max_length=8)]


def read_header(decoder: "msgspec.json.Decoder[T]", frame: bytes, stream: str | None = None) -> T:
    try:
        return decoder.decode(frame)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise MessageError("header", f"bad header: {error}", stream) from None
