"""Turns positions in a stream into the rig's own sample numbers and seconds."""

from dataclasses import dataclass

Span = tuple[float, float]


class Timeline:
    """A position counts a monitor's samples from 0, and includes those that were lost.

    Results give a *time*: seconds if the rate is known, and otherwise the rig's sample number.
    """

    def number(self, position: int) -> int:
        """Return the rig's own number for the sample at a position."""
        raise NotImplementedError

    def seconds(self, position: int) -> float | None:
        """Return when the sample at a position was taken, or None if the rate is not known."""
        raise NotImplementedError

    def start(self, position: float) -> float:
        """Return the time of something that begins at a position."""
        seconds = self.seconds(int(position))
        return self.number(int(position)) if seconds is None else seconds

    def stop(self, position: float) -> float:
        """Return the time of something that ends just before a position."""
        return self.start(position)

    def span(self, positions: Span) -> Span:
        """Return the times of a stretch, from its first position up to its last."""
        return self.start(positions[0]), self.stop(positions[1])


@dataclass(frozen=True)
class SteadyTimeline(Timeline):
    """That of an array or a live stream, whose samples follow each other at one rate.

    Position 0 is the sender's sample `origin`, and second 0 its sample `zero`. If the samples were
    binned on the way in, each stands for `step` of the rig's.
    """

    rate_hz: float | None
    origin: int = 0
    zero: int = 0
    step: int = 1

    def number(self, position: int) -> int:
        return (self.origin + position) * self.step

    def seconds(self, position: int) -> float | None:
        if not self.rate_hz:
            return None
        return (self.origin + position - self.zero) / self.rate_hz
