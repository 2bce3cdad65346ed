"""The tail of the maximum of each statistic over a scan."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from streamcpd.stats import tails
from streamcpd.stats.numerics import log_normal_tail, normal_score, normal_tail
from streamcpd.stats.scores import gamma_score
from streamcpd.stats.shuffled import ShuffleScores

_NODES_PER_E_FOLD = 8  # of the tail integrals, whose integrands are smooth
_CROWDING_STEPS = np.array([0.5, 1.25, 2, 3, 4, 5.5, 8, 12])  # of Z_diff
_ANGLES = (np.arange(24) + 0.5) * (2 * np.pi / 24)


def gaussian_tail(n: int, t: np.ndarray, statistic: str) -> tails.LogTail:
    """Of a scan of normal scores over the splits `t`."""

    def log_tail(b: float) -> float:
        step = tails.spacing(t)
        rate_w, rate_diff = tails.rate_w(n, t) * step, tails.rate_diff(n, t) * step
        if statistic == "generalized":
            radius = np.full((len(_ANGLES), len(t)), np.sqrt(b))
            return tails.log_any(_log_circle_crossings(radius, rate_w, rate_diff, 1.0))
        score = np.full(len(t), b)
        w = tails.log_crossings(score, rate_w)
        if statistic == "weighted":
            return tails.log_any(w)
        diff = tails.log_crossings(score, rate_diff)
        return tails.log_any(w, diff, diff)

    return log_tail


def paper_tail(scores: ShuffleScores, min_size: int, statistic: str) -> tails.LogTail:
    """Of a scan of the paper's statistics as they are."""
    moments, n = scores.moments, scores.moments.n
    t = tails.thinned_splits(n, min_size, _NODES_PER_E_FOLD)
    weight, rate_w, rate_diff = tails.spacing(t), tails.rate_w(n, t), tails.rate_diff(n, t)
    skewness_w = moments.skewness_w(t)
    crowding_law = cache(partial(_crowding_law, scores, t))

    def weighted(b: float) -> float:
        crowding, log_chance = crowding_law()
        log_given = log_normal_tail(gamma_score(b / np.sqrt(crowding), skewness_w))
        score = normal_score(np.logaddexp.reduce(log_chance + log_given, axis=0))
        return tails.log_crossings(score, rate_w, weight)

    def max_type(b: float) -> float:
        # The range is symmetric, so Z_diff is as likely to fall below -b as to rise above b.
        score = scores.degree_sum.score(np.full(len(t), b), t)
        diff = tails.log_crossings(score, rate_diff, weight)
        return tails.log_any(weighted(b), diff, diff)

    if statistic == "max":
        return max_type
    if statistic == "weighted":
        return lambda b: tails.log_any(weighted(b))
    if statistic == "original":
        share_w, share_diff = moments.original_mix(t)
        rate = np.maximum(share_w**2 * rate_w + share_diff**2 * rate_diff, rate_diff)
        skewness = moments.skewness_original(t)
        return lambda b: tails.log_any(tails.log_crossings(gamma_score(b, skewness), rate, weight))

    radius = _generalized_radius(scores, t)
    return lambda b: tails.log_any(_log_circle_crossings(radius(b), rate_w, rate_diff, weight))


def least_paper_tail(scores: ShuffleScores, min_size: int, b: float) -> float:
    """A quick lower bound on the log tail of "max" and "weighted": that of Z_w, without hubs."""
    n = scores.moments.n
    t = tails.thinned_splits(n, min_size, _NODES_PER_E_FOLD)
    score = gamma_score(b, scores.moments.skewness_w(t))
    return tails.log_any(tails.log_crossings(score, tails.rate_w(n, t), tails.spacing(t)))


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
    crossings = peak**2 * rate * tails.overshoot(peak * np.sqrt(2 * rate)) * weight
    log_outside = -radius * radius / 2 - np.log(len(_ANGLES))
    at_one_split = float(np.logaddexp.reduce(log_outside, axis=0).max())
    return max(tails.log_sum(log_outside + np.log(crossings)), at_one_split)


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
