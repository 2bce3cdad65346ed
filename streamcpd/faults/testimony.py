"""What comes with the samples: the hardware's error bits, and what a clock's readings tell."""

from collections import deque
from typing import NamedTuple

import numpy as np

# What a clock's readings tell of the samples: their real rate, and those that never came.
#
# A sample's *lateness* is its time less what its number and the stated rate make it. Senders stamp
# and send samples late, never early, so the least lateness in a stretch is the one to go by. A
# wrong rate shows in it as a steady slope, and a loss as a step that stays.

STRETCH_FRAMES = 20  # 10 s, in which 1% of rate outgrows the 50 ms or so of radio and polling
_STRETCHES = 4  # so three slopes, of which a pause or a stall spoils one
_BEFORE, _AFTER = 2, 3  # frames around a step; a sender that only stalled is back by then
LOSS_LAG_FRAMES = _AFTER + 1
_LEARNT_FRAMES, _FEWEST_FRAMES = 60, 8
_EXACT_SAMPLES = 0.01  # stamps that wander by less are computed from a count
_LEAST_LOSS_SECONDS = 0.02  # for all others: Windows' timer ticks every 15.6 ms
_LEAST_LOSS_JITTERS = 6
_USUAL_SHARE = 0.8  # of the frames; the rest may be a stall's
_STEADY_SHARE = 0.25  # of a step, by which the lateness after it may still move


class _Stretch(NamedTuple):
    """`least` is the lateness at the sample `at`. `rise` and `fall` are its largest moves."""

    at: float
    least: float
    rise: float = 0.0
    fall: float = 0.0

    def with_next(self, at: int, lateness: float, move: float) -> "_Stretch":
        low = (at, lateness) if lateness < self.least else (self.at, self.least)
        return _Stretch(low[0], low[1], max(self.rise, move), max(self.fall, -move))


class Pace:
    """`excess` is the real rate over the stated one, less 1; or 0 until that is known."""

    SAVED = ("excess",)

    def __init__(self, rate_hz: float | None, frame: int) -> None:
        self._rate_hz, self._frame = rate_hz or 0.0, frame
        self.excess = 0.0
        self._lost = 0
        self.forget()

    def forget(self) -> None:
        """The clock's next readings have nothing to do with its last."""
        self._frames: deque[_Stretch] = deque(maxlen=_LEARNT_FRAMES)
        self._stretches: deque[_Stretch] = deque(maxlen=_STRETCHES)
        self._last: tuple[int, float] | None = None
        self._origin: float | None = None

    def stamp(self, at: int, seconds: float, *, shows_losses: bool) -> None:
        """Note the clock's reading at sample `at`.

        It `shows_losses` if lost samples have no numbers.
        """
        if not self._rate_hz or not abs(seconds) < 1e12:
            return
        last_at, last = self._last or (None, 0.0)
        if self._origin is None:
            self._origin = seconds - at / self._rate_hz
        lateness = seconds - at / self._rate_hz - self._origin
        move = 0.0 if last_at is None else lateness - last
        size = self._frame
        if last_at is not None and at // size == last_at // size:
            self._frames[-1] = self._frames[-1].with_next(at, lateness, move)
        else:
            if shows_losses:
                lateness -= self._take_out_loss()
            self._frames.append(_Stretch(at, lateness).with_next(at, lateness, move))
        size *= STRETCH_FRAMES
        if last_at is not None and at // size == last_at // size:
            self._stretches[-1] = self._stretches[-1].with_next(at, lateness, move)
        else:
            self._judge_rate()
            self._stretches.append(_Stretch(at, lateness))
        self._last = at, lateness

    def _take_out_loss(self) -> float:
        """The seconds lost before the last few frames. They then count as no lateness."""
        if len(self._frames) < _FEWEST_FRAMES:
            return 0.0
        at, least, _, fall = np.array(self._frames).T
        slope = np.median(np.diff(least) / np.maximum(np.diff(at), 1))
        level = least - slope * at
        before, after = level[-_BEFORE - _AFTER : -_AFTER], level[-_AFTER:]
        step = float(after.min() - before.max())
        smallest = 0.75 / self._rate_hz
        if np.median(np.abs(np.diff(least)) + fall[1:]) * self._rate_hz > _EXACT_SAMPLES:
            jitter = _LEAST_LOSS_JITTERS * np.median(np.abs(np.diff(level))) + np.median(fall)
            smallest = max(smallest, _LEAST_LOSS_SECONDS, jitter)
            # Two timers that beat against each other make steps too, but back to an old level.
            if least[-_AFTER:].min() - np.quantile(least[:-_AFTER], _USUAL_SHARE) < smallest / 2:
                return 0.0
        if step < smallest or np.ptp(after) > _STEADY_SHARE * step:
            return 0.0
        since = at[-_AFTER]
        for each in self._frames, self._stretches:
            for i, stretch in enumerate(list(each)):
                if stretch.at >= since:
                    each[i] = stretch._replace(least=stretch.least - step)
        self._origin = (self._origin or 0.0) + step
        self._lost += round(step * self._rate_hz)
        return step

    def _judge_rate(self) -> None:
        if len(self._stretches) < _STRETCHES:
            return
        at, least, rise, fall = np.array(self._stretches).T
        slopes = np.diff(least) / np.maximum(np.diff(at), 1) * self._rate_hz
        excesses = 1 / np.maximum(1 + slopes, 1e-6) - 1
        total = least[-1] - least[0]
        is_clear = abs(total) > 2 * np.median(fall if total > 0 else rise)
        if is_clear and abs(np.sign(slopes).sum()) == len(slopes):
            self.excess = float(min(excesses, key=abs))
        else:
            self.excess = min(self.excess, float(np.median(excesses)), key=abs)

    def take_lost(self) -> int:
        """Return the samples found to be lost since the last call."""
        lost, self._lost = self._lost, 0
        return lost


# What comes with the samples: the hardware's error bits, and a clock's readings.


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
        """Return the number marked and all their bits, of the next so many samples or of all the
        rest.
        """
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
        """Return what is told of the next frames, of `size` samples.

        Losses are laid to the first.
        """
        marks = np.array([self.marked.measures(size) for _ in range(n_frames)])
        losses = np.zeros((n_frames, 2), np.int64)
        losses[0] = lost, self.pace.take_lost()
        self.lost_by_clock += int(losses[0, 1])
        excess = np.full((n_frames, 1), self.pace.excess)
        return Told(marks[:, :1], marks[:, 1:], losses[:, :1], losses[:, 1:], excess)
