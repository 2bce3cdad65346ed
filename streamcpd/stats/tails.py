"""From the tail at one split to the tail of a whole scan, and back from a level to a threshold.

Everything is in logs, since real changes reach statistics of 60 and more.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from streamcpd.runtime.array_types import read_only
from streamcpd.stats.moments import Moments
from streamcpd.stats.numerics import LOG_SQRT_2PI, normal_tail, root_between

LogTail = Callable[[float], float]

_IMPOSSIBLE = -1e12  # stands for log 0, so that root finding sees finite numbers


def rate_w(n: int, t: np.ndarray) -> np.ndarray:
    """How fast Z_w decorrelates from one split to the next: the paper's C_w."""
    t, u = t.astype(float), n - t.astype(float)
    return (n - 1) * (2 * t * u - n) / (2 * t * u * (t - 1) * (u - 1))


def rate_diff(n: int, t: np.ndarray) -> np.ndarray:
    """The same for Z_diff: the paper's C_diff."""
    return n / (2.0 * t * (n - t))


@lru_cache(maxsize=64)
def thinned_splits(n: int, min_size: int, per_e_fold: int) -> np.ndarray:
    """Splits from min_size to n - min_size, spaced in proportion to the shorter side."""
    count = math.ceil(per_e_fold * math.log(n / 2 / min_size)) + 2
    sides = np.round(min_size * (n // 2 / min_size) ** np.linspace(0, 1, count)).astype(np.int64)
    return read_only(np.array(sorted({*sides.tolist(), *(n - sides).tolist()})))


def spacing(t: np.ndarray) -> np.ndarray:
    """How many splits each of `t` stands for."""
    return np.diff(np.concatenate([[t[0] - 0.5], (t[1:] + t[:-1]) / 2, [t[-1] + 0.5]]))


def overshoot(x: np.ndarray) -> np.ndarray:
    """Siegmund's nu: the share of a continuous path's crossings that discrete steps see."""
    half = np.maximum(x / 2, 1e-6)
    below = normal_tail(-half)
    return (below - 0.5) / half / (half * below + np.exp(-half * half / 2 - LOG_SQRT_2PI))


def log_sum(terms: np.ndarray) -> float:
    largest = float(terms.max())
    return largest + math.log(np.exp(terms - largest).sum())


def log_crossings(score: np.ndarray, rate: np.ndarray, weight: np.ndarray | float = 1.0) -> float:
    """Log of the mean number of times a Gaussian scan rises above the boundary `score`.

    `rate` is the decorrelation per step and `weight` the number of steps that each entry stands
    for. The scan may also start above the boundary, which matters when it has few splits.
    """
    score = np.clip(score, 0.0, 1e5)
    peak = np.maximum(score, 1.0)  # the formula turns over below 1, where a tail must not
    crossings = peak * rate * overshoot(peak * np.sqrt(2 * rate)) * weight
    log_density = -score * score / 2 - LOG_SQRT_2PI
    with np.errstate(divide="ignore"):
        within = log_sum(np.maximum(log_density + np.log(crossings), _IMPOSSIBLE))
    return max(within, float(np.max(log_density - np.log(peak))))


def log_any(*log_counts: float) -> float:
    """Log of the chance of one crossing or more, from the parts' mean numbers of crossings."""
    total = log_sum(np.array(log_counts))
    return total if total < -30 else math.log(-math.expm1(-math.exp(total)))


def p_value(log_tail: LogTail, statistic: float) -> float:
    return math.exp(log_tail(statistic)) if statistic > 0 else 1.0


def threshold(log_tail: LogTail, level: float) -> float:
    """The statistic whose p-value is `level`."""

    @cache  # the search begins at the bounds again
    def excess(b: float) -> float:
        return log_tail(b) - math.log(level)

    low, high = 1e-9, 6.0
    if excess(low) <= 0:
        return low
    while excess(high) > 0:
        low, high = high, 2 * high
    return root_between(excess, low, high, 1e-7)


def skewness_corrected_tail(moments: Moments, min_size: int) -> LogTail:
    """The paper's own tail of max M(t). It is too light far out when `min_size` is small."""
    n = moments.n
    t = np.arange(min_size, n - min_size + 1)
    parts = []
    if moments.variance_w(t).any():
        parts.append((moments.skewness_w(t), rate_w(n, t)))
    if moments.variance_diff(t).any():
        skewness = moments.skewness_diff(t)
        parts += [(skewness, rate_diff(n, t)), (-skewness, rate_diff(n, t))]

    def log_tail(b: float) -> float:
        b = max(b, 1.5)  # the formula is not monotone below this
        log_below = 0.0
        log_parts = [_IMPOSSIBLE]
        for skewness, rate in parts:
            # Where the root fails, the tail is lighter than the formula can express.
            usable = 1 + 2 * b * skewness > 1e-2
            if usable.any():
                gamma, c = skewness[usable], rate[usable]
                root = np.sqrt(1 + 2 * b * gamma)
                theta = 2 * b / (1 + root)
                log_s = (b - theta) ** 2 / 2 + gamma * theta**3 / 6 - np.log(root) / 2
                terms = log_s + np.log(b * c * overshoot(b * np.sqrt(2 * c)))
                log_parts.append(log_sum(terms) - b * b / 2 - LOG_SQRT_2PI)
                log_below += math.log1p(-min(math.exp(log_parts[-1]), 1 - 1e-12))
        if log_below > -1e-10:
            return log_sum(np.array(log_parts))
        return math.log(-math.expm1(log_below))

    return log_tail
