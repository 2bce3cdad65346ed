"""Normal scores: the Gaussian deviate that is as rare as a skewed statistic at one split.

Both are saddlepoint approximations (Barndorff-Nielsen's r*), whose relative error stays small far
into the tail.
"""

import math

import numpy as np

from streamcpd.runtime.array_types import Doubles
from streamcpd.runtime.jit import kernel, part

# Below this the saddlepoint formulas are 0/0, and no decision depends on the score.
_CENTRE = 0.5


def gamma_score(z: np.ndarray | float, skewness: np.ndarray) -> np.ndarray:
    """Return the normal score of `z` in the upper tail of a gamma law of this `skewness`.

    A gamma law of negative skewness would end abruptly, so there the first Cornish-Fisher term,
    which is milder, stands in.
    """
    half = np.maximum(skewness, 1e-3) / 2
    tail = np.maximum(z, _CENTRE)
    root = np.sqrt(2 * (half * tail - np.log1p(half * tail))) / half
    thinning = np.maximum(-skewness, 0) * np.maximum(tail * tail - 1, 0) / 6
    return (root + np.log(tail / root) / root + thinning) * np.minimum(z / tail, 1)


class DegreeSum:
    """The law of the summed degrees of t records drawn without replacement, which is Z_diff's."""

    def __init__(self, degree: np.ndarray) -> None:
        counts = np.bincount(degree)
        values = np.flatnonzero(counts)
        self._counts = counts[values].astype(float)
        self._values = values - degree.mean()

    def score(self, z: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return the signed score of Z_diff = `z` at each split `t`.

        It is infinite where no order of the records can reach `z`.
        """
        if len(self._values) == 1:
            return np.where(z == 0, 0.0, np.copysign(np.inf, z))
        scores = z.astype(float)
        _to_sampling_scores(self._values, self._counts, t.astype(float), scores)
        return scores


@kernel()
def _to_sampling_scores(values: Doubles, counts: Doubles, t: Doubles, z: Doubles) -> None:
    n, squares = 0.0, 0.0
    for u in range(len(values)):
        n += counts[u]
        squares += counts[u] * values[u] ** 2
    for i in range(len(t)):
        sign = 1.0 if z[i] > 0 else -1.0
        deviation = math.sqrt(squares * t[i] * (n - t[i]) / (n * (n - 1)))
        total = abs(z[i]) * deviation - 0.5  # degrees are whole numbers
        if total < _CENTRE * deviation:
            continue
        if total >= _largest_sum(values, counts, t[i], sign):
            z[i] = sign * np.inf
        else:
            z[i] = sign * _conditional_score(values, counts, n, t[i], total, sign)


@part()
def _largest_sum(values: np.ndarray, counts: np.ndarray, t: float, sign: float) -> float:
    largest = 0.0
    for place in range(len(values)):
        u = len(values) - 1 - place if sign > 0 else place
        taken = min(t, counts[u])
        largest += taken * sign * values[u]
        t -= taken
    return largest


@part()
def _conditional_score(
    values: np.ndarray, counts: np.ndarray, n: float, t: float, total: float, sign: float
) -> float:
    """Skovgaard's double saddlepoint: tilt coin flips until t are heads, summing to `total`."""
    logit, tilt = math.log(t / (n - t)), 0.0
    untilted = n * math.log(n / (n - t)) - logit * t
    best, determinant = np.inf, 1.0
    step_logit, step_tilt = 0.0, 0.0
    for _ in range(200):
        trial_logit, trial_tilt = logit - step_logit, tilt - step_tilt
        cost = -trial_logit * t - trial_tilt * total
        g0, g1, h00, h01, h11 = -t, -total, 0.0, 0.0, 0.0
        for u in range(len(values)):
            value = sign * values[u]
            odds = trial_logit + trial_tilt * value
            small = math.exp(-abs(odds))
            heads = (1.0 if odds > 0 else small) / (1 + small)
            spread = counts[u] * small / (1 + small) ** 2
            cost += counts[u] * (max(odds, 0.0) + math.log(1 + small))
            g0 += counts[u] * heads
            g1 += counts[u] * heads * value
            h00 += spread
            h01 += spread * value
            h11 += spread * value * value
        if cost > best or h00 * h11 - h01 * h01 <= 0:  # Newton's step went too far
            step_logit, step_tilt = step_logit / 4, step_tilt / 4
            continue
        logit, tilt, best = trial_logit, trial_tilt, cost
        determinant = h00 * h11 - h01 * h01
        step_logit = (h11 * g0 - h01 * g1) / determinant
        step_tilt = (h00 * g1 - h01 * g0) / determinant
        if tilt > 0 and step_logit * g0 + step_tilt * g1 < 1e-6:
            break
    root = math.sqrt(2 * max(untilted - best, 0.0))
    if root < _CENTRE or tilt <= 0:
        return root
    wald = 2 * math.sinh(min(tilt, 50.0) / 2) * math.sqrt(determinant * n / (t * (n - t)))
    # A lone hub makes the law lumpy, and the correction erratic, so it is kept in bounds.
    return root + min(max(math.log(wald / root) / root, -root / 2), 0.5)
