"""Follows the plugin's message counter, and hands each message to what needs it."""

from collections.abc import Iterator, Sequence

from streamcpd.wire.decoders.openephys.blocks import BlockAssembler
from streamcpd.wire.decoders.openephys.headers import DataMessage, SpikeMessage, read_message
from streamcpd.wire.decoders.openephys.spikes import SpikeBinner
from streamcpd.wire.protocol import Decoded, MessageError, Oddity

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
