"""From the tail at one split to the tail of a whole scan, and back from a level to a threshold.

Everything is in logs, since real changes reach statistics of 60 and more.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from streamcpd.runtime.array_types import read_only
from streamcpd.stats.numerics import (
    LOG_SQRT_2PI,
    log_normal_tail,
    normal_score,
    normal_tail,
    root_between,
)
from streamcpd.stats.scores import gamma_score
from streamcpd.stats.shuffled import Moments, ShuffleScores

LogTail = Callable[[float], float]

_IMPOSSIBLE = -1e12  # stands for log 0, so that root finding sees finite numbers


def rate_w(n: int, t: np.ndarray) -> np.ndarray:
    """Return how fast Z_w decorrelates at each split `t` of `n` records: the paper's C_w."""
    t, u = t.astype(float), n - t.astype(float)
    return (n - 1) * (2 * t * u - n) / (2 * t * u * (t - 1) * (u - 1))


def rate_diff(n: int, t: np.ndarray) -> np.ndarray:
    """Return how fast Z_diff decorrelates at each split `t` of `n` records: the paper's C_diff."""
    return n / (2.0 * t * (n - t))


@lru_cache(maxsize=64)
def thinned_splits(n: int, min_size: int, per_e_fold: int) -> np.ndarray:
    """Return splits from `min_size` to `n - min_size`, spaced in proportion to the shorter side.

    There are `per_e_fold` for each factor of e in its length.
    """
    count = math.ceil(per_e_fold * math.log(n / 2 / min_size)) + 2
    sides = np.round(min_size * (n // 2 / min_size) ** np.linspace(0, 1, count)).astype(np.int64)
    return read_only(np.array(sorted({*sides.tolist(), *(n - sides).tolist()})))


def spacing(t: np.ndarray) -> np.ndarray:
    """Return how many splits each of `t` stands for."""
    return np.diff(np.concatenate([[t[0] - 0.5], (t[1:] + t[:-1]) / 2, [t[-1] + 0.5]]))


def overshoot(x: np.ndarray) -> np.ndarray:
    """Return Siegmund's nu(x), the share of a continuous path's crossings that steps see."""
    half = np.maximum(x / 2, 1e-6)
    below = normal_tail(-half)
    return (below - 0.5) / half / (half * below + np.exp(-half * half / 2 - LOG_SQRT_2PI))


def log_sum(terms: np.ndarray) -> float:
    """Return log(sum(exp(terms))), without overflow."""
    largest = float(terms.max())
    return largest + math.log(np.exp(terms - largest).sum())


def log_crossings(score: np.ndarray, rate: np.ndarray, weight: np.ndarray | float = 1.0) -> float:
    """Return the log of the mean number of times that a Gaussian scan rises above `score`.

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
    """Return the log chance of one crossing or more, from the parts' log mean numbers of them."""
    total = log_sum(np.array(log_counts))
    return total if total < -30 else math.log(-math.expm1(-math.exp(total)))


def p_value(log_tail: LogTail, statistic: float) -> float:
    """Return the chance that a scan with this `log_tail` reaches the `statistic`."""
    return math.exp(log_tail(statistic)) if statistic > 0 else 1.0


def threshold(log_tail: LogTail, level: float) -> float:
    """Return the statistic whose p-value is `level`, for a scan with this `log_tail`."""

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
    """Return the paper's own tail of max M(t). It is too light far out when `min_size` is small."""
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


_NODES_PER_E_FOLD = 8  # of the tail integrals, whose integrands are smooth
_CROWDING_STEPS = np.array([0.5, 1.25, 2, 3, 4, 5.5, 8, 12])  # of Z_diff
_ANGLES = (np.arange(24) + 0.5) * (2 * np.pi / 24)


def gaussian_tail(n: int, t: np.ndarray, statistic: str) -> LogTail:
    """Return the tail of a scan of normal scores over the splits `t` of `n` records."""

    def log_tail(b: float) -> float:
        step = spacing(t)
        of_w, of_diff = rate_w(n, t) * step, rate_diff(n, t) * step
        if statistic == "generalized":
            radius = np.full((len(_ANGLES), len(t)), np.sqrt(b))
            return log_any(_log_circle_crossings(radius, of_w, of_diff, 1.0))
        score = np.full(len(t), b)
        w = log_crossings(score, of_w)
        if statistic == "weighted":
            return log_any(w)
        diff = log_crossings(score, of_diff)
        return log_any(w, diff, diff)

    return log_tail


def paper_tail(scores: ShuffleScores, min_size: int, statistic: str) -> LogTail:
    """Return the tail of a scan of the paper's `statistic`, with `min_size` records a side."""
    moments, n = scores.moments, scores.moments.n
    t = thinned_splits(n, min_size, _NODES_PER_E_FOLD)
    weight, of_w, of_diff = spacing(t), rate_w(n, t), rate_diff(n, t)
    skewness_w = moments.skewness_w(t)
    crowding_law = cache(partial(_crowding_law, scores, t))

    def weighted(b: float) -> float:
        crowding, log_chance = crowding_law()
        log_given = log_normal_tail(gamma_score(b / np.sqrt(crowding), skewness_w))
        score = normal_score(np.logaddexp.reduce(log_chance + log_given, axis=0))
        return log_crossings(score, of_w, weight)

    def max_type(b: float) -> float:
        # The range is symmetric, so Z_diff is as likely to fall below -b as to rise above b.
        score = scores.degree_sum.score(np.full(len(t), b), t)
        diff = log_crossings(score, of_diff, weight)
        return log_any(weighted(b), diff, diff)

    if statistic == "max":
        return max_type
    if statistic == "weighted":
        return lambda b: log_any(weighted(b))
    if statistic == "original":
        share_w, share_diff = moments.original_mix(t)
        rate = np.maximum(share_w**2 * of_w + share_diff**2 * of_diff, of_diff)
        skewness = moments.skewness_original(t)
        return lambda b: log_any(log_crossings(gamma_score(b, skewness), rate, weight))

    radius = _generalized_radius(scores, t)
    return lambda b: log_any(_log_circle_crossings(radius(b), of_w, of_diff, weight))


def least_paper_tail(scores: ShuffleScores, min_size: int, b: float) -> float:
    """Return a quick lower bound on the log tail at `b` of "max" and "weighted".

    It is the tail of Z_w, without hubs.
    """
    n = scores.moments.n
    t = thinned_splits(n, min_size, _NODES_PER_E_FOLD)
    score = gamma_score(b, scores.moments.skewness_w(t))
    return log_any(log_crossings(score, rate_w(n, t), spacing(t)))


def _crowding_law(scores: ShuffleScores, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors by which shuffled hubs raise the variance of Z_w, and their log chances."""
    graph = scores.moments.graph
    short = np.minimum(t, graph.n - t)
    z = _CROWDING_STEPS[:, None] + 0 * t
    sides, places = np.unique(short, return_inverse=True)  # each comes twice
    steps = scores.degree_sum.score(_CROWDING_STEPS.repeat(len(sides)), np.tile(sides, len(z)))
    beyond = normal_tail(steps).reshape(len(z), -1)[:, places]
    chance = -np.diff(beyond, axis=0, prepend=1, append=0)
    typical = np.vstack([0 * t, z[:-1] + np.diff(z, axis=0) / 3, z[-1]])
    surplus = typical * np.sqrt(scores.moments.variance_diff(short))
    crowding = graph.crowding(short, len(graph.source) * short / graph.n + surplus)
    # The skewness of Z_w already reflects part of this: with half, the tail agrees with shuffling.
    return (1 + crowding) / 2, np.log(np.maximum(chance, 1e-300))


def _log_circle_crossings(
    radius: np.ndarray, rate_w: np.ndarray, rate_diff: np.ndarray, weight: np.ndarray | float
) -> float:
    """Crossings of a closed curve around the origin; `radius` has a row for each of `_ANGLES`."""
    rate = np.sin(_ANGLES)[:, None] ** 2 * rate_w + np.cos(_ANGLES)[:, None] ** 2 * rate_diff
    radius = np.clip(radius, 0.0, 1e5)
    peak = np.maximum(radius, np.sqrt(2))  # the formula turns over below this
    crossings = peak**2 * rate * overshoot(peak * np.sqrt(2 * rate)) * weight
    log_outside = -radius * radius / 2 - np.log(len(_ANGLES))
    at_one_split = float(np.logaddexp.reduce(log_outside, axis=0).max())
    return max(log_sum(log_outside + np.log(crossings)), at_one_split)


def _generalized_radius(scores: ShuffleScores, t: np.ndarray) -> Callable[[float], np.ndarray]:
    """Maps the circle Z_w^2 + Z_diff^2 = b to the plane of normal scores, as radii by angle."""
    skewness = scores.moments.skewness_w(t)
    angles = np.linspace(-np.pi, np.pi, 49)[:, None]

    def radius(b: float) -> np.ndarray:
        z_w, z_diff = np.sqrt(b) * np.sin(angles), np.sqrt(b) * np.cos(angles) + 0 * t
        # Skewness thins the lower tail of Z_w as it thickens the upper.
        w = np.where(z_w > 0, gamma_score(z_w, skewness), z_w * (1 - skewness * z_w / 6).clip(1))
        diff = scores.degree_sum.score(z_diff.ravel(), np.tile(t, len(angles)))
        diff = np.clip(diff.reshape(z_diff.shape), -10 * np.sqrt(b), 10 * np.sqrt(b))
        radii, directions = np.hypot(w, diff), np.arctan2(w, diff)
        columns = zip(directions.T, radii.T, strict=True)
        return np.stack([np.interp(_ANGLES, *column, period=2 * np.pi) for column in columns], 1)

    return radius
