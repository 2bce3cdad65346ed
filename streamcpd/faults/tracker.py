"""Follows one check from frame to frame: when a channel counts, begins a fault, and recovers."""

import math
from typing import NamedTuple

import numpy as np

from streamcpd.faults.history import History
from streamcpd.faults.rule import Check, Rule

_SHARE = 0.8  # of the latest frames, for a fault to be lasting
_RELEASE = 0.5  # of the way to the floor, down to which a fault that has begun goes on
_REPEAT_FRAMES = 30
_HOLD_FRAMES, _HOLD_NEEDS = 4, 3  # so that one stray frame neither prolongs a fault nor ends it


class Onset(NamedTuple):
    channels: np.ndarray
    sample: int
    is_lasting: bool


def _count(bits: np.ndarray, frames: int) -> np.ndarray:
    return np.bitwise_count(bits & np.uint64((1 << frames) - 1))


class Tracker:
    """`over` and `near` have a bit for each of the latest frames, the newest lowest: whether the
    channel reached the floor, and the level of release. `since` and `until` are the samples at
    which its present stretch near the floor began, and at which it last counted."""

    SAVED = ("over", "near", "since", "until", "quiet", "open", "before", "times_counted")

    def __init__(self, cause: Rule, check: Check, floor: float, width: int) -> None:
        self.cause, self.check, self.floor = cause, check, floor
        self.over, self.near = np.zeros((2, width), np.uint64)
        self.since, self.until, self.quiet = np.zeros((3, width), np.int64)
        self.open = np.zeros(width, bool)  # in a fault that has not ended
        self.before = np.zeros(0)  # what was usual when those faults began
        self.counts = np.zeros(width, bool)  # in the latest frame
        self.times_counted = 0

    def quartiles(self, history: History) -> np.ndarray:
        if self.check.tested is None or not self.open.any():
            return history.usual
        return np.where(self.open, self.before, history.usual)

    def see(self, values: np.ndarray, start: int, stop: int) -> None:
        """The measure in the frame from sample `start` to `stop`."""
        excess = (values - self.check.neutral) / (self.floor - self.check.neutral)
        self.counts, is_near = excess >= 1, excess >= _RELEASE
        self.quiet += 1
        if not (is_near.any() or self.near.any()):
            return
        self.times_counted += int(self.counts.any())
        self.since[is_near & (_count(self.near, _HOLD_FRAMES - 1) == 0)] = start
        self.over = self.over << np.uint64(1) | self.counts
        self.near = self.near << np.uint64(1) | is_near
        holds = self.counts | (is_near & (_count(self.near, _HOLD_FRAMES) >= _HOLD_NEEDS))
        self.until[holds], self.quiet[holds] = stop, 0

    def onset(self, free: np.ndarray, stop: int, frame: int, lasts: int | None) -> Onset | None:
        """A fault that begins now among the `free` channels. `frame` is in samples."""
        ready, check = self.counts & free, self.check
        if not ready.any():
            return None
        lasting = repeated = np.zeros(len(ready), bool)
        if lasts:
            lasting = ready & (_count(self.over, math.floor(lasts / _SHARE)) >= lasts)
        if lasting.any():
            # Those that are about to follow are part of the same fault.
            following = free & (_count(self.near, lasts or 0) > (lasts or 0) * _SHARE)
            channels = np.flatnonzero(lasting | (following & (_count(self.over, 2) > 0)))
            first = np.median(self.since[lasting]) if lasts != 1 else stop - frame
            return Onset(channels, int(first) - check.smoothing // 2 * frame, True)
        if check.repeats:
            firsts = self.over & ~(self.over >> np.uint64(1))
            repeated = ready & (_count(firsts, _REPEAT_FRAMES) >= check.repeats)
        if not repeated.any():
            return None
        frames = (int(self.over[repeated][0]) % (1 << _REPEAT_FRAMES)).bit_length()
        return Onset(np.flatnonzero(repeated), stop - frames * frame, False)

    def begin(self, channels: np.ndarray, history: History) -> None:
        if self.check.tested is not None:
            self.before = self.quartiles(history).copy()
        self.open[channels] = True

    def end(self, channels: np.ndarray) -> None:
        self.open[channels] = False
        self.over[channels] = self.near[channels] = 0

    def present(self, frames: int = _HOLD_FRAMES) -> np.ndarray:
        """The channels of open faults that have counted within the latest frames."""
        return self.open & (self.quiet < frames)
