"""The statistic for records whose order is exchangeable."""

import numpy as np

from streamcpd.stats.edges import Graph
from streamcpd.stats.moments import Moments
from streamcpd.stats.scores import DegreeSum, gamma_score

_UNREMARKABLE = 2.0  # a smaller Z_diff decides nothing, and is not worth its saddlepoint


class ShuffleScores:
    """Normal scores of Z_w and Z_diff, from their laws under shuffling."""

    def __init__(self, graph: Graph) -> None:
        self.moments = Moments(graph)
        self.degree_sum = DegreeSum(graph.degree)
        self._last: tuple[np.ndarray, tuple[np.ndarray, np.ndarray]] | None = None

    def score_w(self, t: np.ndarray) -> np.ndarray:
        z = self._z(t)[0] / np.sqrt(self.moments.graph.crowding(t))
        return gamma_score(z, self.moments.skewness_w(t))

    def score_diff(self, t: np.ndarray) -> np.ndarray:
        scores = self._z(t)[1].copy()
        far = np.abs(scores) > _UNREMARKABLE
        scores[far] = self.degree_sum.score(scores[far], t[far])
        return scores

    def _z(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._last is None or self._last[0] is not t:
            self._last = t, self.moments.z(t)
        return self._last[1]
