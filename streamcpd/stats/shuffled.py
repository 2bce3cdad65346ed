"""The statistic for independent records, from its exact moments when their order is shuffled.

Fold the graph into weights W = A + A^T and take out what the degrees explain:
U_ij = W_ij - a_i - a_j, with a chosen so that every row of U sums to zero. R_w less its mean is
then the sum of U over the pairs before the split. In the paper's 24 counts of edge triples all
but two terms vanish for U, so no large numbers are left to cancel.
"""

import numpy as np

from streamcpd.stats.edges import Graph
from streamcpd.stats.numerics import kept_by_splits
from streamcpd.stats.scores import DegreeSum, gamma_score


class Moments:
    """Standardised edge counts and their skewness; `t` is an integer array with 2 <= t <= n - 2.

    A part of the statistic that no order can move (Z_diff when all degrees are equal, Z_w on a
    complete graph or a star) is zero.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.n = n = graph.n
        self._edges = m = len(graph.source)
        s = graph.degree.astype(float)
        mutual, trace = graph.closed_walks()
        q = s + 2 * mutual
        a = (s - m / (n - 1)) / (n - 2)
        aa = a * a
        a1, a2, a3 = a.sum(), aa.sum(), aa @ a
        wa = graph.neighbour_sums(a)
        awa, saa, qa = a @ wa, s @ aa, q @ a

        self._row_squares = q - 2 * (a * s + wa) + (n - 4) * aa + 2 * a1 * a + a2
        squares = self._row_squares.sum() / 2
        self._squares = squares if squares > 1e-9 * m else 0.0
        self._cubes = m + 3 * mutual.sum() - 3 * qa + 3 * (saa + awa) - (n - 4) * a3 - 3 * a1 * a2
        self._triangles = (
            trace
            - 6 * (wa @ s - qa)
            + 3 * (2 * a1 * (a @ s) + (n - 4) * awa + 2 * m * a2 - 4 * saa)
            - (2 * a1**3 + (6 * n - 18) * a1 * a2 + (16 - 6 * n) * a3)
        )
        self._a = a
        self._excess = e = s - 2 * m / n
        self._excess_squares, self._excess_cubes = e @ e, (e * e) @ e

    def z(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Z_w and Z_diff at each split `t`, for the records in their own order."""
        return self.standardise(t, self.graph.within_before[t], self.graph.within_after[t])

    def standardise(
        self, t: np.ndarray, r1: np.ndarray, r2: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return Z_w and Z_diff, from the edge counts before (`r1`) and after (`r2`) each split."""
        n, m, u = self.n, self._edges, self.n - t
        r_w = ((u - 1) * r1 + (t - 1) * r2 - m / (n - 1) * (t - 1) * (u - 1)) / (n - 2)
        r_diff = r1 - r2 - m * (t - u) / n
        deviation_w, deviation_diff = np.sqrt(self.variance_w(t)), np.sqrt(self.variance_diff(t))
        return _ratio(r_w, deviation_w), _ratio(r_diff, deviation_diff)

    def z_original(self, t: np.ndarray) -> np.ndarray:
        """Return the standardised shortfall of edges across each split."""
        share_w, share_diff = self.original_mix(t)
        z_w, z_diff = self.z(t)
        return share_w * z_w + share_diff * z_diff

    def variance_w(self, t: np.ndarray) -> np.ndarray:
        """Return the variance of R_w at each split."""
        return self._squares * _chance(t, self.n, 2, 2)

    def variance_diff(self, t: np.ndarray) -> np.ndarray:
        """Return the variance of R1 - R2 at each split."""
        return self._excess_squares * _chance(t, self.n, 1, 1)

    def skewness_w(self, t: np.ndarray) -> np.ndarray:
        """Return the skewness of Z_w at each split."""
        third = self._cubes * _chance(t, self.n, 2, 2)
        third += (self._triangles - 4 * self._cubes) * _chance(t, self.n, 3, 3)
        return _ratio(third, self.variance_w(t) ** 1.5)

    def skewness_diff(self, t: np.ndarray) -> np.ndarray:
        """Return the skewness of Z_diff at each split."""
        third = self._excess_cubes * (_chance(t, self.n, 1, 2) - _chance(t, self.n, 2, 1))
        return _ratio(third, self.variance_diff(t) ** 1.5)

    def skewness_original(self, t: np.ndarray) -> np.ndarray:
        """Return the skewness of the original statistic at each split."""
        e = self._excess
        var_w, var_diff = self.variance_w(t), self.variance_diff(t)
        w_w_diff = (e @ self._row_squares) * (_chance(t, self.n, 2, 3) - _chance(t, self.n, 3, 2))
        w_diff_diff = (
            e @ (self.graph.neighbour_sums(e) + 2 * self._a * e) * _chance(t, self.n, 2, 2)
        )
        w, diff = self.original_mix(t)
        return (
            w**3 * self.skewness_w(t)
            + 3 * w**2 * diff * _ratio(w_w_diff, var_w * np.sqrt(var_diff))
            + 3 * w * diff**2 * _ratio(w_diff_diff, np.sqrt(var_w) * var_diff)
            + diff**3 * self.skewness_diff(t)
        )

    def original_mix(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights of the uncorrelated Z_w and Z_diff in the original statistic."""
        w = 2 * np.sqrt(self.variance_w(t))
        diff = (2 * t - self.n) / (self.n - 2) * np.sqrt(self.variance_diff(t))
        length = np.hypot(w, diff)
        return _ratio(w, length), _ratio(diff, length)


@kept_by_splits
def _chance(t: np.ndarray, n: int, before: int, after: int) -> np.ndarray:
    """That `before` given records fall before the split, and `after` others after it."""
    chance = np.ones(len(t))
    if before + after > n:
        return 0 * chance
    for i in range(before):
        chance *= (t - i) / (n - i)
    for i in range(after):
        chance *= (n - t - i) / (n - before - i)
    return chance


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


_UNREMARKABLE = 2.0  # a smaller Z_diff decides nothing, and is not worth its saddlepoint


class ShuffleScores:
    """Normal scores of Z_w and Z_diff, from their laws under shuffling."""

    def __init__(self, graph: Graph) -> None:
        self.moments = Moments(graph)
        self.degree_sum = DegreeSum(graph.degree)
        self._last: tuple[np.ndarray, tuple[np.ndarray, np.ndarray]] | None = None

    def score_w(self, t: np.ndarray) -> np.ndarray:
        """Return the normal score of Z_w at each split `t`."""
        z = self._z(t)[0] / np.sqrt(self.moments.graph.crowding(t))
        return gamma_score(z, self.moments.skewness_w(t))

    def score_diff(self, t: np.ndarray) -> np.ndarray:
        """Return the signed normal score of Z_diff at each split `t`."""
        scores = self._z(t)[1].copy()
        far = np.abs(scores) > _UNREMARKABLE
        scores[far] = self.degree_sum.score(scores[far], t[far])
        return scores

    def _z(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._last is None or self._last[0] is not t:
            self._last = t, self.moments.z(t)
        return self._last[1]
