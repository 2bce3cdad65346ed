"""Measures of whole samples that come again: a held one, or a buffer that repeats."""

import numpy as np

from streamcpd.faults.measures.waveform import Runs

_MEMORY_FRAMES = 40  # the longest buffer that is recognised
_MOST_CANDIDATES = 16
_LEAST_DISTINCT = 8  # samples in a buffer; fewer repeat in any switch or counter
NAMES = ("rig_run",)


class Repetition:
    """Gives these measures, in samples and for all channels at once.

    rig_run, rig_ended_run: the longest run of equal samples, and the longest that ended.
    period: the least lag at which the whole frame has come before, or 0.
    """

    SAVED = ("_run",)

    def __init__(self) -> None:
        self._past = np.zeros(0, np.uint32)
        self._run = np.zeros(1, np.int64)

    def __call__(self, hashes: np.ndarray) -> dict[str, int]:
        n = len(hashes)
        joined = np.concatenate([self._past[-_MEMORY_FRAMES * n :], hashes])
        repeats = np.r_[len(joined) > n and joined[-n - 1] == hashes[0], hashes[1:] == hashes[:-1]]
        # Without a repeat, two samples tell as much as all of them.
        runs = Runs.of(repeats[: n if repeats.any() else 2, None], self._run)
        self._past, self._run = joined, runs.last
        return {
            "rig_run": int(runs.longest[0]),
            "rig_ended_run": int(runs.ended[0]),
            "period": _period(joined, n),
        }


def _period(hashes: np.ndarray, n: int) -> int:
    frame = hashes[-n:]
    for end in np.flatnonzero(hashes[n - 1 : -1] == frame[-1])[::-1][:_MOST_CANDIDATES] + n:
        if np.array_equal(hashes[end - n : end], frame):
            return int(len(hashes) - end) * (len(np.unique(frame)) >= _LEAST_DISTINCT)
    return 0
