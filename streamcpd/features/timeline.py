"""The rig's own number and time for each sample that was kept."""

from bisect import bisect_left, bisect_right
from operator import attrgetter
from typing import NamedTuple

import msgspec

_offset = attrgetter("offset")


class Position(NamedTuple):
    """A record's first sample in the rig's numbering, and its time if the rig sent times."""

    sample: int
    time: float | None


class Anchor(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """The kept sample at `offset`. Those that follow it count on from here."""

    offset: int
    sample: int
    time: float | None
    rate_hz: float | None

    def advanced(self, n_samples: int, offset: int) -> "Anchor":
        """The rig's sample `n_samples` later, kept at `offset`. With no rate, the time stands."""
        time = self.time
        if time is not None and self.rate_hz is not None:
            time += n_samples / self.rate_hz
        return Anchor(offset, self.sample + n_samples, time, self.rate_hz)


class Anchors(msgspec.Struct):
    """Offsets count the kept samples. An anchor is stored only where the numbering breaks."""

    anchors: list[Anchor] = []
    length: int = 0

    def extend(self, start: Anchor, n_samples: int) -> None:
        """Append a run of consecutive samples; `start.offset` is the present length."""
        if not self.anchors or self.at(self.length) != start:
            self.anchors.append(start)
        self.length += n_samples

    def at(self, offset: int) -> Anchor:
        """Return the kept sample at `offset`. Raise IndexError if it has been forgotten."""
        found = bisect_right(self.anchors, offset, key=_offset) - 1
        if found < 0:
            raise IndexError("that record's position has been forgotten")
        anchor = self.anchors[found]
        return anchor.advanced(offset - anchor.offset, offset)

    def cut(self, start: int, stop: int) -> None:
        """Remove the samples start..stop-1; the later ones move up."""
        later = []
        if stop < self.length:
            later = [self.at(stop), *self.anchors[bisect_right(self.anchors, stop, key=_offset) :]]
        self.anchors[bisect_left(self.anchors, start, key=_offset) :] = [
            anchor.advanced(0, anchor.offset - (stop - start)) for anchor in later
        ]
        self.length -= stop - start

    def forget_before(self, offset: int) -> None:
        """Drop the anchors that only the samples before `offset` need."""
        del self.anchors[: max(0, bisect_right(self.anchors, offset, key=_offset) - 1)]
