"""Numerical tools: the normal law's tail, a root finder, and a cache.

scipy has the first two, but importing them takes longer than a whole test of a small file.
"""

import math
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import NamedTuple

import numpy as np

from streamcpd.runtime.array_types import read_only

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_FAR = 30.0  # from here on, three terms of Mills' ratio are good to 8 digits; erfc underflows at 38
_NEWTON_STEPS = 5


def normal_tail(z: np.ndarray) -> np.ndarray:
    """Return the chance that a standard normal exceeds `z`."""
    scaled = (z / math.sqrt(2)).ravel().tolist()
    return np.fromiter(map(math.erfc, scaled), float, z.size).reshape(z.shape) / 2


def log_normal_tail(z: np.ndarray) -> np.ndarray:
    """Return the log of `normal_tail`, also where that would underflow."""
    logs = np.log(normal_tail(np.minimum(z, _FAR)))
    far = z > _FAR
    if far.any():
        square = z[far] ** 2
        mills = np.log1p((3 / square - 1) / square) - np.log(z[far])
        logs[far] = mills - square / 2 - LOG_SQRT_2PI
    return logs


def normal_score(log_tail: np.ndarray) -> np.ndarray:
    """Return the z whose `log_normal_tail` is `log_tail`, or 0 if that z is negative."""
    log_tail = np.minimum(log_tail, math.log(0.5))
    square = -2 * (log_tail - math.log(0.5))
    z = np.sqrt(square - np.log1p(square * math.pi / 2).clip(max=square))
    for _ in range(_NEWTON_STEPS):
        slope = (z * (math.pi - 1) + np.sqrt(z * z + 2 * math.pi)) / math.pi  # Boyd's bound, to 1%
        z = z + (log_normal_tail(z) - log_tail) / slope
    return z


def root_between(f: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Find where `f` changes sign between `low` and `high`, to within `tolerance`.

    This is Brent's method, which interpolates while that gains, and otherwise halves.
    """
    last, best = _Point(low, f(low)), _Point(high, f(high))
    across, step, earlier_step = last, high - low, high - low
    while True:
        if (last.y > 0) != (best.y > 0):
            across = last
            step = earlier_step = best.x - last.x
        if abs(across.y) < abs(best.y):
            last, best, across = best, across, best
        half = (across.x - best.x) / 2
        if best.y == 0 or abs(half) < tolerance / 2:
            return best.x
        guess = math.inf
        if abs(earlier_step) > tolerance / 2 and abs(best.y) < abs(last.y):
            guess = _interpolated({last, best, across}) - best.x
        gains = 2 * abs(guess) < min(abs(earlier_step), 3 * abs(half) - tolerance / 2)
        earlier_step, step = (step, guess) if gains else (half, half)
        x = best.x + (step if abs(step) > tolerance / 2 else math.copysign(tolerance / 2, half))
        last, best = best, _Point(x, f(x))


class _Point(NamedTuple):
    x: float
    y: float


def _interpolated(points: set[_Point]) -> float:
    """The x at y = 0 of the line or parabola x(y) through them, by Lagrange's formula."""
    if len({point.y for point in points}) < len(points):
        return math.inf
    ordered = sorted(points)
    return sum(p.x * math.prod(q.y / (q.y - p.y) for q in ordered if q != p) for p in ordered)


_MOST_SPLITS = 1024  # for more, the work outweighs numpy's overhead, and is seldom repeated


def kept_by_splits(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Cache a `function` whose arguments are the splits `t`, and then whole numbers.

    A stream's tests have the same splits each time.
    """

    @lru_cache(maxsize=64)
    def kept(splits: bytes, dtype: np.dtype, *numbers: int) -> np.ndarray:
        return read_only(function(np.frombuffer(splits, dtype), *numbers))

    @wraps(function)
    def look_up(t: np.ndarray, *numbers: int) -> np.ndarray:
        is_kept = len(t) <= _MOST_SPLITS
        return kept(t.tobytes(), t.dtype, *numbers) if is_kept else function(t, *numbers)

    return look_up
