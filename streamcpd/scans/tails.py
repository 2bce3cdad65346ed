"""Tail probabilities p, as -log p. Its unit is the nat."""

import math

import numpy as np

from streamcpd.runtime.array_types import Doubles2, Doubles3, Ints2
from streamcpd.runtime.jit import kernel, part


@part()
def _of_score(z: float) -> float:
    """Of a normal score's upper tail; far out, by the first term of Mills' ratio."""
    if z < 20:
        return -math.log(math.erfc(z / math.sqrt(2)) / 2)
    return z * z / 2 + math.log(z * math.sqrt(2 * math.pi))


@kernel()
def max_z_neg_log_p(square: float, columns: int) -> float:
    """Return -log(2 c Phi(-z)), Bonferroni's bound for the largest `square` z^2 of c `columns`."""
    return _of_score(math.sqrt(square)) - math.log(2 * columns)


@kernel()
def chi2_neg_log_p(total: float, columns: int, variance: float) -> float:
    """Return the nats of a `total` of squared normal scores, over so many `columns`.

    The law is Fisher's F, by Barndorff-Nielsen's (1986) r*. `variance` is that of the error that
    the columns' log variances have in common.
    """
    if total < 1.02 * columns:  # the formula is 0/0 at the mean
        return 0.0
    freedom = 2 / (variance + 1e-6)
    square = (columns + freedom) * math.log((total + freedom) / (columns + freedom))
    root = math.sqrt(max(square - columns * math.log(total / columns), 1e-9))
    wald = (total - columns) / (total + freedom) * math.sqrt(freedom * (columns + freedom) / 2)
    return _of_score(root + math.log(wald / math.sqrt(columns) / root) / root)


def of_families(squares: np.ndarray, families: np.ndarray) -> np.ndarray:
    """Return the nats (families, splits) of the screen's `squares`.

    A family is a row of (series, summed, columns), whose first two index the `squares`.
    """
    nats = np.empty((len(families), squares.shape[2]))
    _of_families(squares, families, nats)
    return nats


@kernel()
def _of_families(squares: Doubles3, families: Ints2, nats: Doubles2) -> None:
    for i in range(len(families)):
        series, summed, columns = families[i, 0], families[i, 1], families[i, 2]
        for split in range(nats.shape[1]):
            value = squares[series, summed, split]
            nats[i, split] = (
                chi2_neg_log_p(value, columns, 0.0) if summed else max_z_neg_log_p(value, columns)
            )
