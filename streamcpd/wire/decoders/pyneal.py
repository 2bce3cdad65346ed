"""Pyneal's scanner side: a greeting, then a JSON header and a buffer for each fMRI volume."""

from collections import deque
from collections.abc import Sequence, Sized

import msgspec

from streamcpd.wire.decoders.native import Name, SampleNumber, Shape, read_header, to_array
from streamcpd.wire.protocol import Block, Decoded, MessageError, Oddity

_PLAUSIBLE_TR_SECONDS = (0.01, 60.0)
_BURST_GAP_SECONDS = 1.5  # within a burst, Pyneal rests for 0.2 s between volumes
_LONGEST_HOLD_SECONDS = 30.0
_MOST_HELD_BYTES = 256 << 20


class _Header(msgspec.Struct):
    volume: SampleNumber = msgspec.field(name="volIdx")
    dtype: str
    shape: Shape
    tr: Name | float = msgspec.field(name="TR", default="")


_HEADER = msgspec.json.Decoder(_Header)


def is_greeting(frames: Sized) -> bool:
    """Say whether a message is the one with which the scanner's side starts a run."""
    return len(frames) == 1


class PynealDecoder:
    """The Siemens and Philips senders pass on a burst of volumes in any order, so a volume that
    comes early is held until those before it have come, or are given up."""

    def __init__(self, stream: str) -> None:
        self._stream = stream
        self._next = 0
        self._held: dict[int, Block] = {}
        self._held_since: float | None = None
        self._given_up: deque[range] = deque(maxlen=100)

    def decode(self, frames: Sequence[bytes]) -> list[Decoded]:
        """Return the volumes that a message puts in order, or raise MessageError."""
        if is_greeting(frames):
            return self._new_run()
        if len(frames) != 2:
            raise MessageError("frames", f"expected [header, volume], got {len(frames)} frames")
        header = read_header(_HEADER, frames[0])
        number, volume = header.volume, to_array(header.dtype, header.shape, frames[1])
        if any(number in gap for gap in self._given_up):
            return [Oddity(self._stream, "volumes_late")]
        ready = self._new_run() if number < self._next or number in self._held else []
        if any(other > number for other in self._held):
            ready.append(Oddity(self._stream, "volumes_reordered"))
        self._held[number] = Block(self._stream, volume[None], number, rate_hz=_rate(header.tr))
        ready += self._in_order()
        is_full = len(self._held) * max(volume.nbytes, 1 << 16) > _MOST_HELD_BYTES
        return ready + self.flush() if is_full else ready

    def expire(self, now: float, silence: float) -> list[Decoded]:
        """Give up on the missing volumes once a burst is over."""
        if not self._held:
            return []
        self._held_since = self._held_since or now
        is_over = silence > _BURST_GAP_SECONDS or now - self._held_since > _LONGEST_HOLD_SECONDS
        return self.flush() if is_over else []

    def flush(self) -> list[Decoded]:
        """Return all the held volumes, and give up on those that are missing between them."""
        ready: list[Decoded] = []
        while self._held:
            if self._next:  # else it joined in mid-run, and a lower number will be a new run
                self._given_up.append(range(self._next, min(self._held)))
            self._next = min(self._held)
            ready += self._in_order()
        return ready

    def _in_order(self) -> list[Decoded]:
        ready: list[Decoded] = []
        while self._next in self._held:
            ready.append(self._held.pop(self._next))
            self._next += 1
        if not self._held:
            self._held_since = None
        return ready

    def _new_run(self) -> list[Decoded]:
        ready = self.flush()
        self._next = 0
        self._given_up.clear()
        return ready


def _rate(tr: str | float) -> float | None:
    """Philips gives the repetition time in milliseconds, and the others in seconds."""
    try:
        time = float(tr)
    except ValueError:
        return None
    shortest, longest = _PLAUSIBLE_TR_SECONDS
    return next((1 / s for s in (time, time / 1000) if shortest <= s <= longest), None)
