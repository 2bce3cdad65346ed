"""Scans of a graph over its splits, each with the tail of its own maximum.

That tail comes from a formula, or from shuffling, which is slow but free of approximation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Protocol

import numpy as np

from streamcpd.runtime import progress
from streamcpd.runtime.array_types import Ints, Ints2
from streamcpd.runtime.jit import kernel
from streamcpd.stats import tails
from streamcpd.stats.edges import Graph
from streamcpd.stats.gapped import GappedScores, Noise
from streamcpd.stats.shuffled import Moments, ShuffleScores
from streamcpd.stats.tails import gaussian_tail, least_paper_tail, paper_tail

STATISTICS = ("max", "weighted", "original", "generalized")
_SPLITS_PER_E_FOLD = 20


class Scores(Protocol):
    """Z_w and Z_diff, put on the scale of a standard normal at every split."""

    def score_w(self, t: np.ndarray) -> np.ndarray:
        """Return the normal score of Z_w at each split `t`."""

    def score_diff(self, t: np.ndarray) -> np.ndarray:
        """Return the signed normal score of Z_diff at each split `t`."""


@dataclass(frozen=True)
class GraphScan:
    """The statistic's `curve` and its two parts at the splits `t`, with the tail of its maximum."""

    t: np.ndarray
    z_w: np.ndarray
    z_diff: np.ndarray
    curve: np.ndarray
    log_tail: tails.LogTail
    scores: Scores
    least_log_tail: tails.LogTail | None = None  # a lower bound that is quicker

    @property
    def peak(self) -> int:
        return int(np.argmax(self.curve))

    @property
    def statistic(self) -> float:
        return float(self.curve.max())

    @cached_property
    def p_value(self) -> float:
        return tails.p_value(self.log_tail, self.statistic)

    @cached_property
    def _least_p_value(self) -> float:
        return tails.p_value(self.least_log_tail, self.statistic) if self.least_log_tail else 0.0

    def is_significant(self, level: float) -> bool:
        """Say whether the p-value is at most `level`. The quick bound is tried first."""
        return self._least_p_value <= level and self.p_value <= level


def paper_scan(graph: Graph, min_size: int, statistic: str = "max") -> GraphScan:
    """Scan the `graph` with one of the paper's statistics, which has one threshold for all splits.

    Each side keeps at least `min_size` records.
    """
    scores = ShuffleScores(graph)
    t = np.arange(min_size, graph.n - min_size + 1)
    z_w, z_diff = scores.moments.z(t)
    if statistic == "original":
        curve = scores.moments.z_original(t)
    else:
        curve = combine(statistic, z_w, z_diff)
    least = (
        partial(least_paper_tail, scores, min_size) if statistic in ("max", "weighted") else None
    )
    return GraphScan(t, z_w, z_diff, curve, paper_tail(scores, min_size, statistic), scores, least)


def scored_scan(
    graph: Graph, gap: int, t: np.ndarray, statistic: str = "max", past: Noise | None = None
) -> GraphScan:
    """Scan the `graph` at the splits `t`, with the statistics as normal scores.

    A threshold on these is equally strict at every split, so the skewed ends of the window do not
    raise it for the middle. With a `gap` in records, the noise is pooled with that of the `past`.
    """
    scores = GappedScores(graph, gap, t, past or Noise()) if gap else ShuffleScores(graph)
    z_w, z_diff = scores.score_w(t), scores.score_diff(t)
    log_tail = gaussian_tail(graph.n, t, statistic)
    return GraphScan(t, z_w, z_diff, combine(statistic, z_w, z_diff), log_tail, scores)


def monitored_splits(n: int, min_size: int) -> np.ndarray:
    """Return the splits that a monitor tests in `n` records, with `min_size` on each side.

    They thin out towards the middle, where the scan changes slowly.
    """
    return tails.thinned_splits(n, min_size, _SPLITS_PER_E_FOLD)


@lru_cache(maxsize=256)
def monitored_threshold(n: int, min_size: int, level: float) -> float:
    """Return the threshold at `level` of a scored scan over `monitored_splits`.

    It is the same for any graph.
    """
    return tails.threshold(gaussian_tail(n, monitored_splits(n, min_size), "max"), level)


def combine(statistic: str, z_w: np.ndarray, z_diff: np.ndarray) -> np.ndarray:
    """Return the `statistic` "max", "weighted" or "generalized", from its two parts."""
    if statistic == "weighted":
        return z_w
    if statistic == "generalized":
        return z_w * z_w + z_diff * z_diff
    return np.maximum(z_w, np.abs(z_diff))


_BATCH_VALUES = 1 << 18


def shuffled_maxima(
    graph: Graph, min_size: int, statistic: str, permutations: int, seed: int
) -> np.ndarray:
    """Return the scan's maximum in each of so many `permutations` of the records.

    Each side keeps at least `min_size` records.
    """
    moments, n = Moments(graph), graph.n
    t = np.arange(min_size, n - min_size + 1)
    share_w, share_diff = moments.original_mix(t)
    maxima = []
    for r1, r2 in shuffled_counts(graph, t, permutations, seed):
        z_w, z_diff = moments.standardise(t, r1, r2)
        if statistic == "original":
            maxima.append((share_w * z_w + share_diff * z_diff).max(axis=1))
        else:
            maxima.append(combine(statistic, z_w, z_diff).max(axis=1))
    return np.concatenate(maxima)


def shuffled_counts(
    graph: Graph, t: np.ndarray, permutations: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield R1 and R2 in batches, with a row for each order and a column for each split `t`."""
    random = np.random.default_rng(seed)
    batch = max(1, _BATCH_VALUES // graph.n)
    for done in progress.steps(range(0, permutations, batch)):
        places = np.tile(np.arange(graph.n), (min(batch, permutations - done), 1))
        random.permuted(places, axis=1, out=places)
        before, after = np.zeros((2, len(places), graph.n + 1), np.int32)
        _count_within(graph.source, graph.target, places, before, after)
        yield before[:, t], after[:, t]


@kernel(rare=True)
def _count_within(
    source: Ints, target: Ints, places: Ints2, before: np.ndarray, after: np.ndarray
) -> None:
    orders, n = places.shape
    for order in range(orders):
        for edge in range(len(source)):
            a, b = places[order, source[edge]], places[order, target[edge]]
            before[order, max(a, b) + 1] += 1
            after[order, min(a, b)] += 1
        for t in range(n):
            before[order, t + 1] += before[order, t]
            after[order, n - 1 - t] += after[order, n - t]
