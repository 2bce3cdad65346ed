"""Quantiles over a few frames, of many channels at once."""

import math

import numpy as np

from streamcpd.runtime.array_types import Doubles, Doubles2, Doubles3, Ints
from streamcpd.runtime.jit import kernel, part


def quantiles(
    values: np.ndarray, frames: np.ndarray, measure: int, shares: np.ndarray, fewest: int
) -> np.ndarray:
    """(shares, d): those of `values[frames, measure]`, which is (frames, d), along the frames.

    They are interpolated, as by `numpy.nanquantile`, and NaN where under `fewest` values are known.
    """
    width = values.shape[2]
    result, room = np.empty((len(shares), width)), np.empty((len(frames), width))
    _fill_quantiles(
        values, frames, measure, shares, fewest, room, np.zeros(width, np.int64), result
    )
    return result


@kernel()
def _fill_quantiles(
    values: Doubles3,
    frames: Ints,
    measure: int,
    shares: Doubles,
    fewest: int,
    ordered: Doubles2,
    known: Ints,
    result: Doubles2,
) -> None:
    for i in range(len(frames)):
        row = values[frames[i], measure]
        for c in range(len(row)):
            ordered[i, c] = row[c] if row[c] == row[c] else np.inf
            known[c] += row[c] == row[c]
    _sort_columns(ordered)
    for i in range(len(shares)):
        for c in range(len(known)):
            place = shares[i] * max(known[c] - 1, 0)
            below, above = ordered[math.floor(place), c], ordered[math.ceil(place), c]
            between = below + (above - below) * (place - math.floor(place))
            result[i, c] = between if known[c] >= fewest else np.nan


@part()
def _sort_columns(x: np.ndarray) -> None:
    """Batcher's merge exchange, with the letters of Knuth's Algorithm 5.2.2M.

    Which rows it compares does not depend on their values, so vector instructions serve.
    """
    top = 1
    while 2 * top < len(x):
        top *= 2
    p = top
    while p:
        q, r, d = top, 0, p
        while q >= p:
            for i in range(len(x) - d):
                if i & p == r:
                    low, high = x[i], x[i + d]
                    for c in range(len(low)):
                        low[c], high[c] = np.fmin(low[c], high[c]), np.fmax(low[c], high[c])
            q, r, d = q // 2, p, q - p
        p //= 2
