"""The statistic for dependent records, on a graph without edges between records close in time.

Leaving those edges out removes the bias of the edge counts. Their variance is still larger than
shuffling predicts, so it is measured from the edges between blocks of time, less the best split's
own share. That measurement is noisy, and the scores are lowered as Student's t lowers them.

If nothing changes, a pair's weight is explained by its two ends, which may be hubs, and its lag:
a_i + a_j + f_|i-j|. A change is what this leaves over. A step thins the long lags too, so some
of it is lost to f; in return no rhythm, and no steady drift, can pass for one.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcpd.runtime.array_types import Doubles, Doubles2
from streamcpd.runtime.jit import kernel
from streamcpd.stats.edges import Graph, prefix_sums
from streamcpd.stats.numerics import kept_by_splits
from streamcpd.stats.scores import gamma_score

LEAST_BLOCKS = 8
_MOST_BLOCKS = 64
_MOST_CORRELATION = 0.7  # between adjacent blocks; beyond it the correction below explodes


class Noise(NamedTuple):
    """The noise between blocks of time, as measured over so many `windows`.

    The inflations are the variances of the edge counts and of the degrees, over those of
    independent records. `clustering` is 1 if one slow factor makes all the noise of the edge
    counts, and near 0 if many do.
    """

    pair_inflation: float = 0.0
    clustering: float = 0.0
    degree_inflation: float = 0.0
    windows: float = 0.0

    def pooled_with(self, other: "Noise") -> "Noise":
        """Return the mean of this noise and the `other`, each weighted by its windows."""
        windows = self.windows + other.windows
        pairs = zip(self, other, strict=True)
        means = (float(a * self.windows + b * other.windows) / windows for a, b in pairs)
        return Noise(*means)._replace(windows=windows)


def shortest_side(min_size: int, gap: int) -> int:
    """Return the fewest records on a side, which is `min_size` or more.

    A side needs to be a few times the `gap` before it has edges of its own to count.
    """
    return max(min_size, 2 * gap + 2) if gap else min_size


def joinable_pairs(n: int, t: np.ndarray, gap: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count the pairs of `n` records that lie over `gap` apart.

    The three counts are of those before each split `t`, across it, and after it.
    """
    u = n - t
    across = t * u - gap * (gap + 1) / 2
    return (t - gap) * (t - gap - 1) / 2, across, (u - gap) * (u - gap - 1) / 2


class GappedScores:
    """Normal scores of Z_w and Z_diff for splits with over `gap` + 1 records on each side."""

    def __init__(self, graph: Graph, gap: int, splits: np.ndarray, past: Noise) -> None:
        """`splits` are the candidates for the change that is kept out of the variances."""
        self._graph, self._gap = graph, gap
        n = graph.n
        self._density = max(len(graph.source), 1) / (n * (n - 1) / 2)
        self._length = max(gap, math.ceil(n / _MOST_BLOCKS))
        self._blocks = n // self._length
        self._unblocked = n % self._length  # the oldest records

        lag_total = np.bincount(np.abs(graph.source - graph.target), minlength=n).astype(float)
        a, f = fit_ends_and_lags(graph.degree.astype(float), lag_total, gap)
        partners = np.maximum(np.arange(n) - gap, 0)
        expected = prefix_sums(partners * a + prefix_sums(a)[partners] + np.cumsum(f))
        self._excess_within = graph.within_before - expected
        shares = self._excess_within[splits] / np.sqrt(_contrast_squares(splits, n, gap))
        pair_inflation, clustering = self._fit_pairs(int(splits[np.argmax(shares)]))

        # Roots tame the hubs, which would otherwise own the variance estimate.
        reach = partners + partners[::-1]
        roots = np.sqrt(graph.in_degree * (reach.mean() / reach))
        self._root_sums = prefix_sums(roots - roots.mean())
        shares = np.abs(self._root_sums[splits]) / np.sqrt(splits * (n - splits))
        degree_inflation = self._fit_degrees(roots, int(splits[np.argmax(shares)]))

        self.noise = Noise(pair_inflation, clustering, degree_inflation, windows=1.0)
        self._pooled = self.noise.pooled_with(past)

    def score_w(self, t: np.ndarray) -> np.ndarray:
        """Return the normal score of Z_w at each split `t`."""
        noise, blocks, n, gap = self._pooled, self._blocks, self._graph.n, self._gap
        variance = noise.pair_inflation * self._density * _contrast_squares(t, n, gap)
        z = self._excess_within[t] / np.sqrt(variance * self._graph.crowding(t))
        # A few factors amid white noise have a heavier far tail than their skewness says. The
        # allowance for that is empirical, from simulations with few and with many factors.
        concentration = min(noise.clustering**0.9 + 4 * noise.clustering**2, 1.0)
        skewness = self._pair_skewness * _pair_sum(t, n, gap, 3) / _pair_sum(t, n, gap, 2) ** 1.5
        skewness = np.maximum(skewness + 2**1.5 * concentration, 0)
        # Each factor gives a value per block, up to what the cells themselves can tell.
        freedom = max(blocks - 2, min(blocks / concentration**2, blocks**2 / 8))
        return _student(gamma_score(z, skewness), freedom * noise.windows)

    def score_diff(self, t: np.ndarray) -> np.ndarray:
        """Return the signed normal score of Z_diff at each split `t`."""
        noise, n = self._pooled, self._graph.n
        size = t * (n - t) / n
        # The largest of many steps was taken out of the noise, and some noise went with it.
        inflation = noise.degree_inflation * (1 + 4 / self._blocks * (1 - 1 / noise.windows))
        z = self._root_sums[t] / np.sqrt(inflation * self._root_variance * size)
        # A sum of dependent values is skewed like a sum of fewer independent ones.
        skewness = np.sign(z) * self._root_skewness * (n - 2 * t) / n * np.sqrt(inflation / size)
        skewness = np.maximum(skewness, 0)  # too uncertain to lean on where it thins the tail
        freedom = self._blocks / 2 * noise.windows
        return np.sign(z) * _student(gamma_score(np.abs(z), skewness), freedom)

    def _sides(self, split: int) -> np.ndarray:
        """The centred share of each block that lies before the split."""
        starts = self._unblocked + self._length * np.arange(self._blocks)
        shares = np.clip((split - starts) / self._length, 0, 1)
        return shares - shares.mean()

    def _fit_pairs(self, split: int) -> tuple[float, float]:
        graph, blocks, length = self._graph, self._blocks, self._length
        block = np.full(graph.n, blocks)
        block[self._unblocked :] = np.repeat(np.arange(blocks), length)
        cells = block[graph.source] * (blocks + 1) + block[graph.target]
        counts = np.bincount(cells, minlength=(blocks + 1) ** 2).reshape(blocks + 1, -1)[:-1, :-1]
        noise = less_stationary_and_split(counts + counts.T, self._sides(split))

        free_cells = blocks * (blocks - 6) + 2
        # The floor is half of what independent records give; real ones cannot be far quieter.
        variance = max((noise * noise).sum() / free_cells, self._density * length**2 / 2)
        correlation = (noise[1:] * noise[:-1]).sum() / free_cells / variance
        triangles = (noise @ noise * noise).sum() / (free_cells * (blocks - 4))
        # On a short side edges come in clumps, as when a rare excursion keeps to itself.
        block_skewness = (noise * noise * noise).sum() / free_cells / variance**1.5
        self._pair_skewness = 2 * max(length * block_skewness, 1.3 / np.sqrt(self._density))
        inflation = variance / length**2 * _long_run_factor(correlation) ** 2 / self._density
        return inflation, float(np.clip(triangles / variance**1.5, 1e-3, 1))

    def _fit_degrees(self, roots: np.ndarray, split: int) -> float:
        sums = roots[self._unblocked :].reshape(self._blocks, self._length).sum(axis=1)
        noise = _less_projection(sums - sums.mean(), self._sides(split))
        variance = max(noise @ noise / (self._blocks - 2), 1e-12)
        # The fitted step and mean pull the correlation down by about 2 / blocks.
        correlation = noise[1:] @ noise[:-1] / (self._blocks - 2) / variance + 2 / self._blocks
        steps = np.where(np.arange(len(roots)) < split, roots[:split].mean(), roots[split:].mean())
        scatter = roots - steps
        self._root_variance = max(scatter @ scatter / len(roots), 1e-6)
        self._root_skewness = (scatter * scatter) @ scatter / len(roots) / self._root_variance**1.5
        long_run = variance / self._length * _long_run_factor(correlation)
        return max(long_run / self._root_variance, 1.0)


@kept_by_splits
def _contrast_squares(t: np.ndarray, n: int, gap: int) -> np.ndarray:
    """The squared length of a split's pattern of pairs, less what the lags can mimic."""
    bounds = gap + 0.5 + (n - gap - 1) * np.linspace(0, 1, 25)[:, None] ** 2
    lag, u = (bounds[1:] + bounds[:-1]) / 2, n - t
    within_before, within_after = np.maximum(t - lag, 0), np.maximum(u - lag, 0)
    along_lag = (within_before * u + within_after * t - (n - lag) * t * u / n) / n
    mimicked = along_lag**2 / (n - lag) * np.diff(bounds, axis=0)
    return _pair_sum(t, n, gap, 2) - mimicked.sum(axis=0)


@kept_by_splits
def _pair_sum(t: np.ndarray, n: int, gap: int, power: int) -> np.ndarray:
    """The sum of (c_i c_j)^power over the pairs that may be joined; c is the centred side."""
    within_before, across, within_after = joinable_pairs(n, t, gap)
    before, after = (n - t) / n, -t / n
    return (
        within_before * before ** (2 * power)
        + within_after * after ** (2 * power)
        + across * (before * after) ** power
    )


def _less_projection(values: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    size = (pattern * pattern).sum()
    return values - (values * pattern).sum() / size * pattern if size > 1e-12 else values


def _long_run_factor(correlation: float) -> float:
    """By how much a first-order autoregression of the blocks widens the variance of their sum."""
    correlation = min(max(correlation, 0.0), _MOST_CORRELATION)
    return (1 + correlation) / (1 - correlation)


def _student(score: np.ndarray, freedom: float) -> np.ndarray:
    """The normal score of a Student's t value."""
    return np.sign(score) * np.sqrt((freedom - 0.5) * np.log1p(score * score / freedom))


_ROUNDS = 20
_BLOCK_ROUNDS = 4


def fit_ends_and_lags(
    degree: np.ndarray, lag_total: np.ndarray, gap: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a (n,) and f (n,) by least squares, over the pairs more than `gap` apart.

    `degree` has the total weight of each record, and `lag_total` that of each lag. The two parts
    are fitted in turn.
    """
    n = len(degree)
    a, f = np.zeros(n), np.zeros(n)
    _fit_in_turn(degree, lag_total, gap, a, f, np.zeros((2, n + 1)))
    return a, f


@kernel(rare=True)
def _fit_in_turn(
    degree: Doubles, lag_total: Doubles, gap: int, a: Doubles, f: Doubles, sums: Doubles2
) -> None:
    n, a_sums, f_sums = len(degree), sums[0], sums[1]
    for _ in range(_ROUNDS):
        moved = 0.0
        for i in range(n):
            low, high = max(i - gap, 0), min(i + gap + 1, n)
            others = a_sums[low] + a_sums[n] - a_sums[high]
            fitted = (degree[i] - others - f_sums[i + 1] - f_sums[n - i]) / (low + n - high)
            moved += fitted - a[i]
            a[i] = fitted
        for i in range(n):
            a[i] -= moved / n / 2  # both ends of each pair have made up for the same shortfall
            a_sums[i + 1] = a_sums[i] + a[i]
        for lag in range(gap + 1, n):
            ends = a_sums[n - lag] + a_sums[n] - a_sums[lag]
            f[lag] = (lag_total[lag] - ends) / (n - lag)
            f_sums[lag + 1] = f_sums[lag] + f[lag]


def less_stationary_and_split(matrix: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the noise in a symmetric `matrix` of blocks, with zeros on its diagonal.

    Besides the fit, each block's own leaning to one of the centred `sides` is taken out. That
    leaning is part of a change, and would pass for noise that grows with the change.
    """
    order = np.arange(len(matrix))
    lag = np.abs(order[:, None] - order)
    off_diagonal = (lag > 0).astype(float)
    unit = sides / max(np.linalg.norm(sides), 1e-12)
    noise = matrix * off_diagonal
    for _ in range(_BLOCK_ROUNDS):
        leaning = noise @ unit
        leaning -= unit * (unit @ leaning) / 2
        noise = (noise - np.outer(leaning, unit) - np.outer(unit, leaning)) * off_diagonal
        lag_total = np.bincount(lag.ravel(), noise.ravel()) / 2
        a, f = fit_ends_and_lags(noise.sum(axis=1), lag_total, 0)
        noise = (noise - a[:, None] - a - f[lag]) * off_diagonal
    return noise
