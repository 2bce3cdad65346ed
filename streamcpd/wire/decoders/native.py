"""Arrays: in the daemon's own format, or as bare numbers, which Bonsai and MATLAB send.

The daemon's format is an optional stream name, a JSON header, and the array's bytes. The other
formats with JSON headers share its types of field.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from streamcpd.samples.montage import Montage, Positions, as_serial
from streamcpd.wire.protocol import (
    DEFAULT_STREAM,
    MAX_SAMPLE,
    Block,
    Decoded,
    MessageError,
    Phase,
    RunEvent,
    check_run_label,
    check_serial_number,
    payload_of,
)

T = TypeVar("T")

SampleNumber = Annotated[int, Meta(ge=0, lt=MAX_SAMPLE)]
Rate = Annotated[float, Meta(ge=1e-9, le=1e12)]
Name = Annotated[str, Meta(max_length=256)]
Shape = Annotated[list[Annotated[int, Meta(ge=0, lt=2**31)]], Meta(min_length=1, max_length=8)]


def read_header(decoder: "msgspec.json.Decoder[T]", frame: bytes, stream: str | None = None) -> T:
    """Decode the JSON in a `frame`, or raise a MessageError that counts against the `stream`."""
    try:
        return decoder.decode(frame)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise MessageError("header", f"bad header: {error}", stream) from None


_CODES = ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8")
# A table, so that no text from the wire reaches numpy's dtype parser.
DTYPES = {np.dtype(code).name: np.dtype(code) for code in _CODES} | {
    order + code: np.dtype(order + code) for order in ("", "<", ">", "=", "|") for code in _CODES
}


class Header(msgspec.Struct):
    """The JSON header of the daemon's own format. docs/protocol.md explains its keys."""

    dtype: str
    shape: Shape
    seq: SampleNumber | None = None
    time: float | None = None
    rate_hz: Rate | None = None
    channel_names: list[Name] | None = None
    patient: bool = False
    sender: int | None = None
    channel_types: tuple[Name, ...] | None = None
    units: tuple[Name, ...] | None = None
    positions: Positions | None = None
    voxel_mm: tuple[Rate, ...] | None = None
    serial_number: str | None = None
    run_event: Literal["start", "end"] | None = None
    run_phase: Phase | None = None
    run_label: str | None = None

    def __post_init__(self) -> None:
        check_run_label(self.run_label)
        check_serial_number(self.serial_number)
        if self.positions and set(map(len, self.positions)) not in ({2}, {3}):
            raise ValueError("positions must all have two numbers, or all have three")
        if self.run_label is not None and self.run_event != "start":
            raise ValueError('run_label needs "run_event": "start"')


_HEADER = msgspec.json.Decoder(Header)


class ArrayDecoder:
    """Decodes `[stream, header, bytes]`, and `[header, bytes]` as the stream given here."""

    def __init__(self, stream: str = DEFAULT_STREAM) -> None:
        self._stream = stream

    def decode(self, frames: Sequence[bytes]) -> list[Decoded]:
        """Return the block and any run event in a message, or raise MessageError."""
        stream = self._stream_of(frames)
        header = read_header(_HEADER, frames[-2], stream)
        samples = to_array(header.dtype, header.shape, frames[-1], stream)
        montage = Montage(header.channel_types, header.units, header.positions, header.voxel_mm)
        montage = montage._replace(serial=as_serial(header.serial_number))
        block = Block(
            stream,
            samples,
            header.seq,
            header.time,
            header.rate_hz,
            header.channel_names,
            header.patient,
            montage=montage if any(montage) else None,
            sender=header.sender,
        )
        if header.run_event is None and header.run_phase is None:
            return [block]
        phase = header.run_phase or "recording"
        event = RunEvent(
            stream, header.run_event or "phase", header.run_label, phase=phase, sender=header.sender
        )
        blocks = [block] if samples.size else []
        return [*blocks, event] if event.event == "end" else [event, *blocks]

    def _stream_of(self, frames: Sequence[bytes]) -> str:
        if len(frames) == 2:
            return self._stream
        if len(frames) != 3:
            raise MessageError(
                "frames", f"expected [stream, header, bytes], got {len(frames)} frame(s)"
            )
        try:
            return frames[0].decode()
        except UnicodeError:
            raise MessageError("stream_name", "the stream name is not UTF-8") from None


def to_array(
    type_name: str, shape: list[int], payload: bytes, stream: str | None = None
) -> np.ndarray:
    """View the `payload` as an array of this type and `shape`, or raise MessageError."""
    dtype = DTYPES.get(type_name)
    if dtype is None:
        detail = f"dtype {type_name[:40]!r} is not a plain numeric type such as 'float32'"
        raise MessageError("dtype", detail, stream)
    expected = math.prod(shape) * dtype.itemsize
    if len(payload) != expected:
        detail = f"{dtype.name} {shape} takes {expected} bytes, but {len(payload)} came"
        raise MessageError("length", detail, stream)
    try:
        return np.ndarray(shape, dtype, payload)
    except ValueError:  # empty, yet with axes whose product overflows
        raise MessageError("length", f"shape {shape} is too large", stream) from None


@dataclass(frozen=True)
class RawDecoder:
    """Decodes bare numbers as samples of `width` channels, which may be sent `by_channel`."""

    stream: str
    topic: bytes
    dtype: np.dtype
    width: int
    by_channel: bool

    def decode(self, frames: Sequence[bytes]) -> list[Block]:
        """Return the block in a message, or raise MessageError."""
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
