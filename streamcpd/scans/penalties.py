"""What a test pays for being one of many, in nats. All of it is Bonferroni's bound.

The shares of the level sum to 1, and so does exp(-penalty) over the splits of one test, with each
counted for what it adds to its neighbours. The calibrated penalties are in `parameters`.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcpd.scans import candidates

GRAPH = 1 / 4
RARE = 1 / 50  # for drift, and for each score of records; their evidence grows fast
NOVELTY = 1 / 10
STEPS = 1 - GRAPH - NOVELTY - 4 * RARE


class Splits(NamedTuple):
    """`rows` (splits, 3), and each one's penalty."""

    rows: np.ndarray
    penalty: np.ndarray

    def moved(self, by: int) -> "Splits":
        """Return the same splits, later `by` so many blocks."""
        return Splits(self.rows + by, self.penalty)

    def where(self, chosen: np.ndarray) -> "Splits":
        """Return the splits that an index or a mask has `chosen`."""
        return Splits(self.rows[chosen], self.penalty[chosen])


@lru_cache(maxsize=256)
def online(count: int, fresh: int, least: int, threshold: float) -> Splits:
    """Return the splits of a regime of `count` blocks, whose last `fresh` are yet untested.

    A side has `least` blocks or more, and the `threshold` is in nats. Half of the level goes to
    splits of the whole, and half to local ones, equally by length.
    """
    whole = candidates.whole(count, least, both_ends=count - fresh < 60)
    shares = siegmund_overlap_factor(threshold, math.log(candidates.RATIO) / 2) * len(whole)
    shares *= siegmund_overlap_factor(threshold, fresh / candidates.short_sides(whole))
    local = candidates.newest(count, fresh, least)
    _, kind, counts = np.unique(local[:, 2] - local[:, 1], return_inverse=True, return_counts=True)
    shares = np.concatenate([shares, len(counts) * counts[kind]])
    return Splits(np.concatenate([whole, local]), np.log(2 * shares))


def offline(rows: np.ndarray, total: int) -> Splits:
    """Give penalties to these `rows`, which are among all the splits of `total` blocks.

    The level is halved as in `online`.
    """
    kinds = len(candidates.lengths(2, total))
    # A length has three local splits at each half of itself along the sequence.
    local = kinds * 6 * total / candidates.short_sides(rows)
    return Splits(rows, np.log(2 * np.where(rows[:, 2] - rows[:, 0] == total, 2 * kinds, local)))


@lru_cache(maxsize=1024)
def around(at: int, count: int, least: int, total: int) -> Splits:
    """Return the splits at one place of a regime of `count` blocks, in a sequence of `total`."""
    return offline(candidates.around(at, count, least), total)


def siegmund_overlap_factor(threshold: float, rate: np.ndarray | float) -> np.ndarray:
    """Return the share of a statistic's exceedances that its neighbour lacks.

    If they correlate by 1 - r, with r the `rate`, that is b^2 r nu(b sqrt(2 r)) (Siegmund 1985).
    This approximation is within 7% of it, or more. b^2 / 2 is the `threshold` in nats, and 4 or
    more for the other penalties.
    """
    crossings = 2 * (threshold + 4) * np.asarray(rate)
    return crossings / (1 + crossings)
