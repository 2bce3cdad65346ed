"""JSON and msgpack messages: a list of numbers, an object with named fields, or many of either."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from reprlib import repr as brief
from typing import Any, Literal

import msgspec
import numpy as np

from streamcpd.wire.protocol import MAX_SAMPLE, Block, MessageError, payload_of

_NUMBERS = frozenset({int, float, bool, type(None)})  # MATLAB writes NaN as null
# Python's own JSON reader, since msgspec refuses the NaN that many senders write.
_PARSERS = {"json": json.loads, "msgpack": msgspec.msgpack.decode}


@dataclass(frozen=True)
class RecordDecoder:
    """Decodes JSON or msgpack, and picks these `fields` from objects."""

    stream: str
    topic: bytes
    encoding: Literal["json", "msgpack"]
    fields: Sequence[str] = ()
    seq_field: str | None = None
    time_field: str | None = None

    def decode(self, frames: Sequence[bytes]) -> list[Block]:
        """Return the block in a message, or raise MessageError."""
        payload = payload_of(frames, self.topic)
        try:
            message = _PARSERS[self.encoding](payload)  # type: ignore[operator]
        except (ValueError, msgspec.DecodeError, RecursionError, OverflowError) as error:
            hint = "; set topic if the sender has one" if frames[1:] and not self.topic else ""
            raise MessageError("record", f"not valid {self.encoding}: {error}{hint}") from None
        if message == []:
            return []
        is_batch = isinstance(message, list) and isinstance(message[0], list | dict)
        records = message if is_batch else [message]
        if self.fields:
            return [self._named(record) for record in records]
        return [Block(self.stream, _matrix([_listed(record) for record in records]))]

    def _named(self, record: Any) -> Block:
        names: list[str] = []
        values: list[Any] = []
        for field in self.fields:
            value = _look_up(record, field)
            if isinstance(value, list):
                names += (f"{field}[{i}]" for i in range(len(value)))
                values += value
            else:
                names.append(field)
                values.append(value)
        samples = _matrix([values])
        return Block(self.stream, samples, self._seq(record), self._time(record), None, names)

    def _seq(self, record: Any) -> int | None:
        if self.seq_field is None:
            return None
        seq = _look_up(record, self.seq_field)
        if type(seq) not in (int, float) or not 0 <= seq < MAX_SAMPLE or seq % 1:
            raise MessageError("record", f"{self.seq_field} is {brief(seq)}, not a count from 0")
        return int(seq)

    def _time(self, record: Any) -> float | None:
        if self.time_field is None:
            return None
        time = _matrix([[_look_up(record, self.time_field)]]).item()
        if not math.isfinite(time):
            raise MessageError("record", f"{self.time_field} is not a finite number of seconds")
        return time


def _listed(record: Any) -> list[Any]:
    if isinstance(record, dict):
        # Taking every field would let a clock or counter in, which is a sure false alarm.
        detail = f"the record has named fields; choose from {_keys(record)} with the key fields"
        raise MessageError("record", detail)
    return record if isinstance(record, list) else [record]


def _look_up(record: Any, field: str) -> Any:
    """A dot in `field` leads into a nested object, unless a key is spelled just so."""
    value, rest = record, field
    while isinstance(value, dict):
        if rest in value:
            return value[rest]
        key, dot, rest = rest.partition(".")
        if not dot or key not in value:
            raise MessageError("record", f"there is no field {field!r} among {_keys(value)}")
        value = value[key]
    raise MessageError("record", f"expected an object with the field {field!r}, got {brief(value)}")


def _keys(record: dict[Any, Any]) -> str:
    return ", ".join(map(brief, list(record)[:30]))


def _matrix(rows: list[list[Any]]) -> np.ndarray:
    for row in rows:
        if not _NUMBERS.issuperset(map(type, row)):
            stray = next(value for value in row if type(value) not in _NUMBERS)
            raise MessageError("record", f"{brief(stray)} is not a number")
        if len(row) != len(rows[0]):
            raise MessageError("width", f"one message has rows of {len(rows[0])} and {len(row)}")
    try:
        return np.array(rows, np.float64)
    except OverflowError:
        raise MessageError("record", "a number is too large for a 64-bit float") from None
