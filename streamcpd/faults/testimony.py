"""What comes with the samples: the hardware's error bits, and a clock's readings."""

from streamcpd.faults.measures.errors import MarkedSamples
from streamcpd.faults.measures.pace import Pace


class Testimony:
    """`lost_by_clock` counts samples, since the caller last set it to 0."""

    def __init__(self, rate_hz: float | None, frame_samples: int) -> None:
        self.marked = MarkedSamples()
        self.pace = Pace(rate_hz, frame_samples)
        self.lost_by_clock = 0
