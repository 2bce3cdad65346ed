"""Measures of a frame's samples as they stand: level, range, jumps, and values that stay put."""

from typing import NamedTuple

import numpy as np

from streamcpd.faults.measures.frames import Frame
from streamcpd.runtime.array_types import Doubles, Doubles2, Flags2, Ints, Ints2
from streamcpd.runtime.jit import kernel

_JUMP_SPAN = 2  # samples, over which an amplifier's filter spreads a step
NAMES = ("mean", "sd", "span", "step", "jump", "run", "peak")


class Runs(NamedTuple):
    """For each column, the lengths of its last run of equal values, of the longest, and of the
    longest that ended; and how many rows lie before the end of the longest."""

    last: np.ndarray
    longest: np.ndarray
    ended: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, repeats: np.ndarray, carried: np.ndarray) -> "Runs":
        """`repeats` (n, d) says whether a value equals the one before, whose run is `carried`."""
        runs = cls(carried.copy(), carried.copy(), np.zeros_like(carried), np.zeros_like(carried))
        _follow_runs(repeats, *runs)
        return runs


@kernel()
def _follow_runs(repeats: Flags2, last: Ints, longest: Ints, ended: Ints, end: Ints) -> None:
    for i in range(len(repeats)):
        for c in range(len(last)):
            before = last[c] * repeats[i, c]
            ended[c] = max(ended[c], last[c] - before)
            end[c] += (i + 1 - end[c]) * (before >= longest[c])
            last[c], longest[c] = before + 1, max(longest[c], before + 1)


@kernel()
def _count_at_limits(x: Doubles2, limits: Doubles2, counts: Ints2, smallest_step: Doubles) -> None:
    """`limits` and `counts` are (2, d). On the way it lowers `smallest_step`, but never to 0."""
    for i in range(len(x)):
        row, before = x[i], x[max(i - 1, 0)]
        for c in range(len(row)):
            counts[0, c] += row[c] == limits[0, c]
            counts[1, c] += row[c] == limits[1, c]
        for c in range(len(row)):
            step = abs(row[c] - before[c])
            smallest_step[c] = np.fmin(smallest_step[c], step if step > 0 else np.inf)


class Waveform:
    """Gives these measures. Lengths are in blocks.

    mean, sd, low, high, span: of the frame. step: the mean size of a step. jump: the largest.
    peak: the greatest range within a block, which on a probe is its largest spike.
    run, held: the longest run of equal values, and their value. ended_run: the longest that ended.
    clipped: the share of samples at the greatest or least value that the channel has ever had.
    levels: the number of its smallest steps in the range that it has ever had.
    missing: the share of blocks that are missing. gaps: how many were, in gaps that ended.
    """

    SAVED = ("_tail", "_run", "_gap", "_least", "_greatest", "_quantum")

    def __init__(self, width: int) -> None:
        self._tail = np.full((_JUMP_SPAN, width), np.nan)
        self._run, self._gap = np.zeros((2, width), np.int64)
        self._least, self._greatest, self._quantum = np.full((3, width), np.nan)

    def __call__(self, frame: Frame) -> dict[str, np.ndarray]:
        x, low, high = frame.means, frame.lows.min(axis=0), frame.highs.max(axis=0)
        joined = np.vstack([self._tail, x])
        steps = np.abs(joined[_JUMP_SPAN:] - joined[_JUMP_SPAN - 1 : -1])
        self._tail = joined[-_JUMP_SPAN:]
        jumps = np.abs(joined[_JUMP_SPAN:] - joined[:-_JUMP_SPAN])
        ranges = frame.highs - frame.lows
        return {
            "mean": x.mean(axis=0),
            "sd": (x - x[0]).std(axis=0),
            "low": low,
            "high": high,
            "span": high - low,
            "step": steps[1:].mean(axis=0),
            "jump": np.fmax.reduce(jumps, axis=0),
            "peak": ranges.max(axis=0),
            **self._held((steps == 0) & (ranges == 0), joined[_JUMP_SPAN - 1 :]),
            **self._clipping(frame.excerpt, low, high),
            **self._missing(frame.is_missing),
        }

    def _held(self, repeats: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
        runs = Runs.of(repeats, self._run)
        self._run, held = runs.last, values[runs.end, np.arange(len(runs.end))]
        return {"run": runs.longest, "held": held, "ended_run": runs.ended}

    def _clipping(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> dict[str, np.ndarray]:
        self._least, self._greatest = np.fmin(self._least, low), np.fmax(self._greatest, high)
        limits = np.stack([self._least, self._greatest])
        counts, smallest_step = np.zeros(limits.shape, np.int64), np.full(len(low), np.inf)
        _count_at_limits(x, limits, counts, smallest_step)
        self._quantum = np.fmin(self._quantum, smallest_step)
        at_limit = (counts * (limits != 0)).max(axis=0)
        levels = (self._greatest - self._least) / self._quantum
        return {"clipped": (at_limit - 1).clip(0) / (len(x) - 1), "levels": levels}

    def _missing(self, is_missing: np.ndarray) -> dict[str, np.ndarray]:
        count, goes_on = is_missing.sum(axis=0), is_missing[-1]
        total = self._gap + count
        self._gap = total * goes_on
        return {"missing": count / len(is_missing), "gaps": total * ~goes_on}
