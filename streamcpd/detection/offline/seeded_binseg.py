"""The graph's changes in a finished sequence, by seeded binary segmentation.

The method is that of Kovács, Li, Bühlmann and Munk (2023).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcpd.detection.offline.prepared import IntervalTest, PreparedSequence
from streamcpd.detection.results import Result
from streamcpd.runtime import progress

_SHORTEST_INTERVAL = 40
_MOST_LAYERS = 10
_FIXED_RECORDS, _EVEN_RECORDS = 100, 3000  # a test's overhead; where the pairs begin to dominate
_SHARE_BETWEEN = 0.2  # of the level, kept for the stretches between the changes found


class Placed(NamedTuple):
    """A change, with the interval that placed it."""

    result: Result
    start: int
    stop: int
    level: float


class GraphSegmentation:
    """The changes that pass the search between two records, which `run` gives in order.

    With `beyond_scan`, an interval that only just holds a change, and so peaks at the end of its
    scan, has the change sought beyond that.
    """

    def __init__(
        self, sequence: PreparedSequence, start: int, stop: int, level: float, *, beyond_scan: bool
    ) -> None:
        self._sequence, self._beyond_scan = sequence, beyond_scan
        self._start, self._stop, self._level = start, stop, level
        self._shortest = shortest_interval(sequence)
        self.placed: list[Placed] = []

    def run(self) -> list[Result]:
        """Test the seeded intervals, and then the stretches between the changes that they show."""
        sequence, start, level, shortest = self._sequence, self._start, self._level, self._shortest
        n = self._stop - start
        intervals = [(start + a, start + b, share) for a, b, share in _seeded(n, shortest)]
        sequence.require_permutations(level * min(intervals[-1][2], _SHARE_BETWEEN * shortest / n))
        tested: set[tuple[int, int]] = set()
        while intervals:
            each = progress.steps(intervals, [effort(last - first) for first, last, _ in intervals])
            tests = (sequence.test(first, last, level * share) for first, last, share in each)
            self._add([test for test in tests if test.passes_search])
            self._place_between_neighbours()
            tested.update((first, last) for first, last, _ in intervals)
            intervals = [
                (first, last, _SHARE_BETWEEN * (last - first) / n)
                for first, last in self._stretches()
                if last - first >= shortest and (first, last) not in tested
            ]
        return [placed.result for placed in self.placed]

    def _add(self, significant: list[IntervalTest]) -> None:
        """Clearest first, take the change of each interval that holds none yet."""
        for test in sorted(significant, key=IntervalTest.log_p):
            ranges = (placed.result.index_range for placed in self.placed)
            if not any(test.start < last and first < test.stop for first, last in ranges):
                self.placed.append(self._place(test))
        self.placed.sort(key=lambda placed: placed.result.index)

    def _place_between_neighbours(self) -> None:
        """Other changes in an interval pull its peak aside, and spoil its effect and channels."""
        for i, placed in enumerate(self.placed):
            indices = [self._start, *(other.result.index for other in self.placed), self._stop]
            start, stop = indices[i], indices[i + 2]
            if (placed.start < start or stop < placed.stop) and stop - start >= self._shortest:
                test = self._sequence.test(start, stop, placed.level)
                if test.passes_search:
                    self.placed[i] = self._place(test)

    def _stretches(self) -> Iterator[tuple[int, int]]:
        ends = (end for placed in self.placed for end in placed.result.index_range)
        bounds = [self._start, *ends, self._stop]
        return zip(bounds[::2], bounds[1::2], strict=True)

    def _place(self, test: IntervalTest) -> Placed:
        result = test.result(beyond_scan=self._beyond_scan)
        return Placed(result, test.start, test.stop, test.level)


def effort(n: int) -> float:
    """Return the time that testing `n` records takes, up to a factor."""
    return (n + _FIXED_RECORDS) * (n + _EVEN_RECORDS)


def shortest_interval(sequence: PreparedSequence) -> int:
    """Return the fewest records of an interval that the search tests."""
    return max(sequence.shortest_interval, _SHORTEST_INTERVAL)


def _seeded(n: int, shortest: int) -> list[tuple[int, int, float]]:
    """(start, stop, share of the level). Each layer halves the length, and overlaps by half."""
    layers = min(max(math.floor(math.log2(n / shortest)) + 1, 1), _MOST_LAYERS)
    shares = 1 / np.arange(1, layers + 1)  # most to the long intervals, which see small changes
    shares *= (1 - _SHARE_BETWEEN) / shares.sum()
    intervals = []
    for layer, share in enumerate(shares.tolist()):
        count, length = 2 ** (layer + 1) - 1, math.ceil(n / 2**layer)
        starts = np.linspace(0, n - length, count).round().astype(int).tolist()
        intervals += [(start, start + length, share / count) for start in starts]
    return intervals
