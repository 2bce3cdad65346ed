"""The normal law's tail, and a root finder.

scipy has both, but importing them takes longer than a whole test of a small file.
"""

import math
from collections.abc import Callable

import numpy as np

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_FAR = 30.0  # from here on, three terms of Mills' ratio are good to 8 digits; erfc underflows at 38
_NEWTON_STEPS = 5


def normal_tail(z: np.ndarray) -> np.ndarray:
    """The chance that a standard normal exceeds `z`."""
    scaled = (z / math.sqrt(2)).ravel().tolist()
    return np.fromiter(map(math.erfc, scaled), float, z.size).reshape(z.shape) / 2


def log_normal_tail(z: np.ndarray) -> np.ndarray:
    logs = np.log(normal_tail(np.minimum(z, _FAR)))
    if (far := z > _FAR).any():
        square = z[far] ** 2
        mills = np.log1p((3 / square - 1) / square) - np.log(z[far])
        logs[far] = mills - square / 2 - LOG_SQRT_2PI
    return logs


def normal_score(log_tail: np.ndarray) -> np.ndarray:
    """The `z` with this `log_normal_tail`, or 0 if that is less."""
    log_tail = np.minimum(log_tail, math.log(0.5))
    square = -2 * (log_tail - math.log(0.5))
    z = np.sqrt(square - np.log1p(square * math.pi / 2).clip(max=square))
    for _ in range(_NEWTON_STEPS):
        slope = (z * (math.pi - 1) + np.sqrt(z * z + 2 * math.pi)) / math.pi  # Boyd's bound, to 1%
        z = z + (log_normal_tail(z) - log_tail) / slope
    return z


def falling_root(f: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Where `f`, above 0 at `low` and not at `high`, crosses 0, by Ridders' method."""
    above, below, root = f(low), f(high), math.inf
    while high - low > tolerance:
        middle, last = (low + high) / 2, root
        between = f(middle)
        root = middle + (middle - low) * between / (math.sqrt(between**2 - above * below) or 1)
        for place, value in (middle, between), (root, f(root)):
            if abs(value) < tolerance and abs(place - last) < math.sqrt(tolerance):
                return place
            if low < place < high:
                low, above = (place, value) if value > 0 else (low, above)
                high, below = (high, below) if value > 0 else (place, value)
    return high
