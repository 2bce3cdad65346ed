"""The Open Ephys ZMQ Interface plugin, 0.3 and later.

Each message has a JSON header, whose unneeded keys are ignored. The decoder follows the plugin's
message counter. It puts one-channel messages back together, though nothing on the wire says how
many make a block, and bins spikes into counts, with a column for each electrode.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from streamcpd.wire.decoders.native import Name, Rate, SampleNumber, read_header
from streamcpd.wire.protocol import Block, Decoded, MessageError, Oddity


class Channel(Struct, gc=False):
    """What a data message says of its one channel."""

    channel_num: Annotated[int, Meta(ge=0, lt=2**16)]
    num_samples: Annotated[int, Meta(ge=1, lt=2**31)]
    sample_num: SampleNumber
    sample_rate: Rate
    stream: Name = ""
    channel_name: Name = ""


class Spike(Struct, gc=False):
    """A spike's electrode, and its place in the rig's sample numbers."""

    electrode: Name
    sample_num: Annotated[int, Meta(gt=-(2**31), lt=2**62)]  # a peak may precede the first block


class Message(Struct, tag_field="type", gc=False):
    """What every header has, which is the plugin's message counter."""

    message_num: Annotated[int, Meta(ge=-(2**31), lt=2**62)]


class DataMessage(Message, tag="data"):
    """The header of one channel's samples."""

    content: Channel
    timestamp: Annotated[float, Meta(ge=0, le=1e18)] | None = None  # Unix milliseconds


class SpikeMessage(Message, tag="spike"):
    """The header of one spike."""

    spike: Spike


class EventMessage(Message, tag="event"):
    """The header of an event, which is only counted."""


AnyMessage = DataMessage | SpikeMessage | EventMessage
_HEADER = msgspec.json.Decoder(AnyMessage)


def read_message(frame: bytes) -> AnyMessage:
    """Decode a header, or raise a MessageError that names the likely cause."""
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


_MAX_BLOCK_BYTES = 256 << 20
_NAN = np.array(np.nan, "<f4").tobytes()


@dataclass
class _Group:
    """The messages that share a sample number. If `whole`, none of them can have been missed."""

    first: DataMessage
    whole: bool
    names: dict[int, str] = field(default_factory=dict)
    payloads: dict[int, bytes] = field(default_factory=dict)


class BlockAssembler:
    """The channels are those of the last whole group, or of two that agree on new channels.

    So a change of selection is followed, while a lost message leaves its channel NaN.
    """

    def __init__(self, stream: str) -> None:
        self._stream = stream
        self._open: _Group | None = None
        self._unplaced: _Group | None = None
        self._missed = False
        self._names: dict[int, str] = {}
        self._numbers: tuple[int, ...] = ()
        self._labels: tuple[str, ...] = ()

    def note_break(self) -> None:
        """Messages may be missing here, from the end of one group or the start of the next."""
        self._missed = True
        if self._open:
            self._open.whole = False

    def extend(self, channel: Channel, payload: bytes) -> bool:
        """Add a channel to the open group, and say whether it fitted. Nearly all messages do."""
        group, number = self._open, channel.channel_num
        if group is None or number in group.payloads:
            return False
        first = group.first.content
        if (
            channel.sample_num != first.sample_num
            or channel.num_samples != first.num_samples
            or channel.stream != first.stream
        ):
            return False
        if (len(group.payloads) + 1) * len(payload) > _MAX_BLOCK_BYTES:
            self._refuse_as_too_large()
        self._missed = False
        group.names[number], group.payloads[number] = channel.channel_name, payload
        return True

    def begin(self, message: DataMessage, payload: bytes) -> Iterator[Decoded]:
        """Close the open group, and open one with this message."""
        if self._open:
            yield from self._close()
        if max(len(self._names), 1) * len(payload) > _MAX_BLOCK_BYTES:
            self._refuse_as_too_large()
        self._open = _Group(message, whole=not self._missed)
        self.extend(message.content, payload)

    def _refuse_as_too_large(self) -> None:
        self.note_break()
        raise MessageError("too_large", f"a block is over {_MAX_BLOCK_BYTES >> 20} MiB")

    def flush(self) -> Iterator[Decoded]:
        """The sender has gone quiet, so no later block will close the last one."""
        if self._open:
            self.note_break()
            yield from self._close()

    def _close(self) -> Iterator[Decoded]:
        group, unplaced = self._open, self._unplaced
        assert group is not None
        self._open = self._unplaced = None
        agree = unplaced is not None and unplaced.names == group.names
        if (group.whole or agree) and group.names != self._names:
            self._names = group.names
            self._numbers = tuple(sorted(group.names))
            self._labels = tuple(group.names[n] or f"channel {n}" for n in self._numbers)
        if unplaced:
            yield self._block(unplaced) if agree else Oddity(self._stream, "blocks_partial")
        if group.names.keys() <= self._names.keys():
            yield self._block(group)
        else:
            self._unplaced = group

    def _block(self, group: _Group) -> Block:
        first, stamp = group.first.content, group.first.timestamp
        lost = _NAN * first.num_samples
        payload = b"".join([group.payloads.get(number, lost) for number in self._numbers])
        return Block(
            self._stream,
            np.frombuffer(payload, "<f4").reshape(-1, first.num_samples).T,
            first.sample_num,
            None if stamp is None else stamp / 1000,
            first.sample_rate,
            self._labels,
            channel_numbers=self._numbers,
        )


OTHER = "other"
LEARNING_BINS = 100
# A block's spikes come electrode by electrode, so a bin stays open this long after its end.
_GRACE_SAMPLES = 8192
_RESTART_SAMPLES = 4 * _GRACE_SAMPLES  # a step back by more is not lateness
_LONGEST_SILENCE_BINS = 1000
_MAX_LEARNED = 4096


class SpikeBinner:
    """Bins lie on multiples of `size` in the rig's sample numbers.

    Electrodes that are not given are learned from the first bins, which wait meanwhile. Any other
    counts in a last column, since a wider record would empty the window just as things change.
    """

    def __init__(self, stream: str, size: int, electrodes: Sequence[str] = ()) -> None:
        self.rate_hz: float | None = None
        self._stream = stream
        self._size = size
        self._columns = {name: column for column, name in enumerate(electrodes)}
        self._heard: set[str] = set()
        self._open: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self._closed: list[tuple[int, Counter[str]]] = []
        self._next_bin = 0
        self._clock: int | None = None
        self._missed = False

    def note_break(self) -> None:
        """Note that messages may be missing here."""
        self._missed = True

    def add(self, electrode: str, sample: int) -> Iterator[Decoded]:
        """Count a spike of an `electrode` at a `sample` number, and yield the bins that close."""
        sample = max(sample, 0)
        if not self._columns and len(self._heard) < _MAX_LEARNED:
            self._heard.add(electrode)
        yield from self.advance(sample)
        if sample // self._size < self._next_bin:
            yield Oddity(self._stream, "spikes_late")
        else:
            known = electrode in self._columns or electrode in self._heard
            self._open[sample // self._size][electrode if known else OTHER] += 1

    def advance(self, sample: int) -> Iterator[Decoded]:
        """The rig has reached `sample`. Silence counts as zeros, but not if messages were lost."""
        if not (self._columns or self._heard):
            return
        if self._clock is not None:
            longest = _GRACE_SAMPLES + (0 if self._missed else _LONGEST_SILENCE_BINS * self._size)
            if not -_RESTART_SAMPLES <= sample - self._clock <= longest:
                yield from self.restart()
        if self._clock is None:
            self._clock, self._next_bin = sample, sample // self._size
        self._clock, self._missed = max(self._clock, sample), False
        stop = (self._clock - _GRACE_SAMPLES) // self._size
        if self._next_bin < stop:
            yield from self._close_before(stop)

    def restart(self) -> Iterator[Decoded]:
        """Close every bin, the unfinished one too. The numbering starts afresh."""
        if self._clock is not None:
            yield from self._close_before(self._clock // self._size + 1)
            self._clock = None

    def _close_before(self, stop: int) -> Iterator[Block]:
        self._closed += [(n, self._open.pop(n, Counter())) for n in range(self._next_bin, stop)]
        self._next_bin = stop
        if not self._columns:
            if len(self._closed) < LEARNING_BINS:
                return
            self._columns = {name: i for i, name in enumerate(sorted(self._heard, key=_natural))}
        names = (*self._columns, OTHER)
        rate = self.rate_hz and self.rate_hz / self._size
        closed, self._closed = self._closed, []
        for number, counts in closed:
            row = np.zeros((1, len(names)), np.float32)
            for electrode, count in counts.items():
                row[0, self._columns.get(electrode, -1)] += count
            yield Block(self._stream, row, number, None, rate, names, sample_step=self._size)


def _natural(name: str) -> str:
    """Sorts "Electrode 2" before "Electrode 10"."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(12), name) + name


_COUNTER_RANGE = 2**32  # a signed 32-bit counter, which wraps after 36 hours of 384 channels
_PARAMETER_ENVELOPE = b"PARAM\0"


class OpenEphysDecoder:
    """Lost messages are counted against `stream`."""

    def __init__(
        self, stream: str, blocks: BlockAssembler | None, spikes: SpikeBinner | None
    ) -> None:
        self._stream = stream
        self._blocks = blocks
        self._spikes = spikes
        self._last_number: int | None = None

    def decode(self, frames: Sequence[bytes]) -> Iterator[Decoded]:
        """Yield the blocks that a message completes, or raise MessageError."""
        if frames[0] == _PARAMETER_ENVELOPE:
            return
        if len(frames) not in (2, 3):
            hint = "; is this Falcon Output?" if len(frames) == 1 else ""
            detail = f"expected [envelope, header, payload], got {len(frames)} frame(s){hint}"
            raise MessageError("frames", detail)
        message = read_message(frames[1])
        if message.message_num - 1 != self._last_number:
            yield from self._follow_jump(message.message_num)
        self._last_number = message.message_num
        if not isinstance(message, DataMessage):
            if isinstance(message, SpikeMessage) and self._spikes:
                yield from self._spikes.add(message.spike.electrode, message.spike.sample_num)
            return
        channel, payload = message.content, frames[2] if len(frames) == 3 else b""
        if len(payload) != 4 * channel.num_samples:
            self._note_break()
            detail = f"{len(payload)} bytes came for {channel.num_samples} float32 samples"
            raise MessageError("length", detail)
        if self._spikes:
            self._spikes.rate_hz = channel.sample_rate
            yield from self._spikes.advance(channel.sample_num)
        if self._blocks and not self._blocks.extend(channel, payload):
            yield from self._blocks.begin(message, payload)

    def take_next_channel(self, header: bytes, payload: bytes) -> bool:
        """A shortcut for nearly all messages. If it gives False, the message is for `decode`."""
        if self._spikes or not self._blocks:
            return False
        try:
            message = read_message(header)
            if (
                not isinstance(message, DataMessage)
                or message.message_num - 1 != self._last_number
                or len(payload) != 4 * message.content.num_samples
                or not self._blocks.extend(message.content, payload)
            ):
                return False
        except MessageError:
            return False
        self._last_number = message.message_num
        return True

    def flush(self) -> Iterator[Decoded]:
        """Yield the open block, since the sender has gone quiet."""
        if self._blocks:
            yield from self._blocks.flush()

    def _follow_jump(self, number: int) -> Iterator[Decoded]:
        if self._last_number is None:
            if number != 1:  # joined in the middle
                self._note_break()
            return
        n_lost = (number - self._last_number - 1) % _COUNTER_RANGE
        if not n_lost:
            return
        self._note_break()
        if number != 1 and n_lost < _COUNTER_RANGE // 2:
            yield Oddity(self._stream, "messages_lost", n_lost)
        elif self._spikes:  # acquisition has restarted
            yield from self._spikes.restart()

    def _note_break(self) -> None:
        for part in (self._blocks, self._spikes):
            if part:
                part.note_break()
