"""What comes with the samples: the hardware's error bits, and a clock's readings."""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamcpd.faults.pace import Pace


class Told(NamedTuple):
    """Each is (frames, 1).

    marked, error_bits: how many samples the hardware has marked, and all their bits.
    lost, lost_by_clock: the samples that never came, by their numbers and by their times.
    rate_excess: the real rate over the stated one, less 1.
    """

    marked: np.ndarray
    error_bits: np.ndarray
    lost: np.ndarray
    lost_by_clock: np.ndarray
    rate_excess: np.ndarray


class MarkedSamples:
    """Rows count the samples that were pushed, which may be frames ahead of those judged."""

    def __init__(self) -> None:
        self._marks: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self._pushed = self._judged = 0

    def push(self, n_samples: int, errors: np.ndarray | None) -> None:
        if errors is not None and len(rows := np.flatnonzero(errors)):
            self._marks.append((self._pushed + rows, errors[rows]))
        self._pushed += n_samples

    def skip_rest(self) -> None:
        """The samples of the unfinished frame are given up. Their marks go to the next."""
        self._judged = self._pushed

    def measures(self, n_samples: int | None = None) -> tuple[int, int]:
        """The number marked and all their bits, of the next so many samples or of all the rest."""
        self._judged = self._pushed if n_samples is None else self._judged + n_samples
        count = bits = 0
        while self._marks and self._marks[0][0][0] < self._judged:
            rows, errors = self._marks.popleft()
            n = int(np.searchsorted(rows, self._judged))
            count, bits = count + n, bits | int(np.bitwise_or.reduce(errors[:n]))
            if n < len(rows):
                self._marks.appendleft((rows[n:], errors[n:]))
        return count, bits


class Testimony:
    """`lost_by_clock` counts samples, since the caller last set it to 0."""

    def __init__(self, rate_hz: float | None, frame_samples: int) -> None:
        self.marked = MarkedSamples()
        self.pace = Pace(rate_hz, frame_samples)
        self.lost_by_clock = 0

    def about(self, n_frames: int, size: int, lost: int) -> Told:
        """The next frames, of `size` samples. Losses are laid to the first of them."""
        marks = np.array([self.marked.measures(size) for _ in range(n_frames)])
        losses = np.zeros((n_frames, 2), np.int64)
        losses[0] = lost, self.pace.take_lost()
        self.lost_by_clock += int(losses[0, 1])
        excess = np.full((n_frames, 1), self.pace.excess)
        return Told(marks[:, :1], marks[:, 1:], losses[:, :1], losses[:, 1:], excess)
