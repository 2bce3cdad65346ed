"""Measures that reach across the edges of frames: jumps, held values, limits and repeats."""

from typing import NamedTuple

import numpy as np

from streamcpd.faults.rig import Rig
from streamcpd.faults.signals.measures.waveform import Frames, Runs, Waveform
from streamcpd.runtime.array_types import Doubles2, Doubles3, Flags3, HalfWords, Ints
from streamcpd.runtime.jit import kernel

SHORTEST_HOLD_SECONDS = 0.04  # on one channel, whose converter may well rest on a value for less
SHORTEST_HOLD = 4  # blocks on one channel, or samples on all
_JUMP_SPAN = 2  # blocks, over which an amplifier's filter spreads a step
_MEMORY_FRAMES = 40  # the longest buffer that is recognised
_MOST_CANDIDATES = 16
_LEAST_DISTINCT = 8  # samples in a buffer; fewer repeat in any switch or counter
_PLATEAU = 0.02  # of a frame's samples; noise puts one or two on its extreme
_PILED = 3.0  # times the samples on an average level, of which a coarse converter has few


class Continuity(NamedTuple):
    """Each array is (frames, channels), or (frames, 1) if it is of all channels at once.

    jump: the largest move within two blocks.
    runs, held: the runs of equal blocks, and the value of the longest.
    rig_runs: the runs of samples that are equal on all channels.
    zeros: the number of samples that are 0 on all channels.
    period: the least lag, in samples, at which the whole frame has come before; or 0.
    least, greatest, finest: the extremes that the channel has ever had, and its smallest step.
    low_returns, high_returns: whether samples pile up on that extreme of the frame, as they did on
        the very same value before.
    gaps: the number of blocks that were missing, in gaps that ended in the frame.
    """

    jump: np.ndarray
    runs: Runs
    held: np.ndarray
    rig_runs: Runs
    zeros: np.ndarray
    period: np.ndarray
    least: np.ndarray
    greatest: np.ndarray
    finest: np.ndarray
    low_returns: np.ndarray
    high_returns: np.ndarray
    gaps: np.ndarray


class Follower:
    """Keeps what each frame hands on to the next."""

    SAVED = ("tail", "run", "rig_run", "gap", "extremes", "plateaus")

    def __init__(self, rig: Rig) -> None:
        width = rig.n_channels
        blocks = SHORTEST_HOLD_SECONDS * (rig.rate_hz or 0) / rig.decimation
        self.long_run = max(round(blocks), SHORTEST_HOLD)
        self._plateau = max(_PLATEAU, 2.5 / rig.frame_samples)  # three samples or more
        self.tail = np.full((_JUMP_SPAN, width), np.nan)
        self.run, self.gap = np.zeros((2, width), np.int64)
        self.rig_run = np.zeros(1, np.int64)
        self.extremes = np.full((3, width), np.nan)  # the least, the greatest and the finest
        self.plateaus = np.full((2, width), np.nan)  # the latest low one, and high one
        self._hashes = np.zeros(0, np.uint32)

    def __call__(self, frames: Frames, waveform: Waveform) -> Continuity:
        jump, repeats = np.full(waveform.mean.shape, np.nan), np.empty(frames.means.shape, bool)
        _compare_blocks(frames.means, frames.lows, frames.highs, self.tail, jump, repeats)
        latest = frames.means.reshape(-1, len(self.run))[-_JUMP_SPAN:]
        self.tail = np.concatenate([self.tail, latest])[-_JUMP_SPAN:]
        runs = Runs.of(repeats, self.run, self.long_run)
        least, greatest, finest = self._extremes(waveform)
        rig_runs, period = self._repeats(frames.hashes)
        per_level = waveform.quantum / (waveform.high - waveform.low + waveform.quantum)
        plateau = np.fmax(self._plateau, _PILED * per_level)
        return Continuity(
            jump=jump,
            runs=runs,
            held=np.take_along_axis(frames.means, runs.longest_end[:, None], axis=1)[:, 0],
            rig_runs=rig_runs,
            zeros=np.count_nonzero(frames.hashes == 0, axis=1, keepdims=True),
            period=period[:, None],
            least=least,
            greatest=greatest,
            finest=finest,
            low_returns=self._returns(0, waveform.low, waveform.at_low >= plateau),
            high_returns=self._returns(1, waveform.high, waveform.at_high >= plateau),
            gaps=self._gaps(frames.is_missing),
        )

    def _extremes(self, waveform: Waveform) -> list[np.ndarray]:
        series = (np.fmin, waveform.low), (np.fmax, waveform.high), (np.fmin, waveform.quantum)
        so_far = [
            better(better.accumulate(values), before)
            for (better, values), before in zip(series, self.extremes, strict=True)
        ]
        self.extremes = np.array([each[-1] for each in so_far])
        return so_far

    def _returns(self, side: int, extremes: np.ndarray, is_plateau: np.ndarray) -> np.ndarray:
        returns = np.zeros(extremes.shape, bool)
        for frame in np.flatnonzero(is_plateau.any(axis=1)):
            returns[frame] = is_plateau[frame] & (extremes[frame] == self.plateaus[side])
            self.plateaus[side] = np.where(is_plateau[frame], extremes[frame], self.plateaus[side])
        return returns

    def _gaps(self, is_missing: np.ndarray) -> np.ndarray:
        ended = np.zeros((len(is_missing), len(self.gap)))
        if self.gap.any() or is_missing.any():
            for frame, blocks in enumerate(is_missing):
                total, goes_on = self.gap + blocks.sum(axis=0), blocks[-1]
                self.gap, ended[frame] = np.where(goes_on, total, 0), np.where(goes_on, 0, total)
        return ended

    def _repeats(self, hashes: np.ndarray) -> tuple[Runs, np.ndarray]:
        size, memory = hashes.shape[1], (_MEMORY_FRAMES + 1) * hashes.shape[1]
        joined = np.concatenate([self._hashes[-memory:], hashes.ravel()])
        self._hashes, latest = joined, joined[-hashes.size - 1 :]
        repeats = np.append(False, latest[1:] == latest[:-1])[-hashes.size :]
        runs = Runs.of(repeats.reshape(-1, size, 1), self.rig_run, SHORTEST_HOLD)
        periods = np.zeros(len(hashes), np.int64)
        _find_periods(joined, size, memory, periods)
        for frame in np.flatnonzero(periods):
            if np.count_nonzero(np.diff(np.sort(hashes[frame]))) + 1 < _LEAST_DISTINCT:
                periods[frame] = 0
        return runs, periods


@kernel()
def _compare_blocks(
    means: Doubles3,
    lows: Doubles3,
    highs: Doubles3,
    tail: Doubles2,
    jumps: Doubles2,
    repeats: Flags3,
) -> None:
    """Fills in each frame's largest jump, and which blocks only repeat the one before."""
    earlier, last = tail[0], tail[1]
    for frame in range(len(means)):
        jump = jumps[frame]
        for i in range(means.shape[1]):
            row, low, high = means[frame, i], lows[frame, i], highs[frame, i]
            for c in range(len(row)):
                jump[c] = np.fmax(jump[c], abs(row[c] - earlier[c]))
            for c in range(len(row)):
                repeats[frame, i, c] = (row[c] == last[c]) & (low[c] == high[c])
            earlier, last = last, row


@kernel()
def _find_periods(hashes: HalfWords, size: int, memory: int, periods: Ints) -> None:
    """For each of the last frames of `size` hashes, the least lag at which it has come before."""
    for frame in range(len(periods)):
        end = len(hashes) - (len(periods) - 1 - frame) * size
        now, candidates = (
            hashes[end - size : end],
            hashes[max(end - memory, 0) + size - 1 : end - 1],
        )
        n_alike = 0
        for i in range(len(candidates)):
            n_alike += candidates[i] == now[size - 1]
        n_left, lag = min(n_alike, _MOST_CANDIDATES), 0
        while n_left and not periods[frame]:
            lag += 1
            if hashes[end - 1 - lag] == now[size - 1]:
                before, n_equal = hashes[end - size - lag : end - lag], 0
                for i in range(size):
                    n_equal += before[i] == now[i]
                n_left, periods[frame] = n_left - 1, lag if n_equal == size else 0
