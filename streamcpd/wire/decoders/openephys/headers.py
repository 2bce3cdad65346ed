"""The JSON in the second frame of each message. Keys that are not needed are ignored."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from streamcpd.wire.decoders.headers import Name, Rate, SampleNumber, read_header
from streamcpd.wire.protocol import MessageError


class Channel(Struct, gc=False):
    channel_num: Annotated[int, Meta(ge=0, lt=2**16)]
    num_samples: Annotated[int, Meta(ge=1, lt=2**31)]
    sample_num: SampleNumber
    sample_rate: Rate
    stream: Name = ""
    channel_name: Name = ""


class Spike(Struct, gc=False):
    electrode: Name
    sample_num: Annotated[int, Meta(gt=-(2**31), lt=2**62)]  # a peak may precede the first block


class Message(Struct, tag_field="type", gc=False):
    message_num: Annotated[int, Meta(ge=-(2**31), lt=2**62)]


class DataMessage(Message, tag="data"):
    content: Channel
    timestamp: Annotated[float, Meta(ge=0, le=1e18)] | None = None  # Unix milliseconds


class SpikeMessage(Message, tag="spike"):
    spike: Spike


class EventMessage(Message, tag="event"):
    pass


AnyMessage = DataMessage | SpikeMessage | EventMessage
_HEADER = msgspec.json.Decoder(AnyMessage)


def read_message(frame: bytes) -> AnyMessage:
    try:
        return read_header(_HEADER, frame)
    except MessageError as error:
        if b'"message_no"' in frame:
            detail = (
                "this is the format of ZMQ Interface 0.2 and earlier; update it to 0.3 or later"
            )
            raise MessageError("old_format", detail) from None
        if not frame.isascii():
            detail = f"{error}; GUI 1.0 cuts the header short unless all names are ASCII"
            raise MessageError("header", detail) from None
        raise
