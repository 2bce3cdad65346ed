"""Quantiles over a few frames, of many channels at once."""

import math

import numpy as np

from streamcpd.runtime.array_types import Doubles, Doubles2, Doubles3, Ints
from streamcpd.runtime.jit import kernel


def quantiles(
    values: np.ndarray, frames: np.ndarray, measure: int, shares: np.ndarray, fewest: int
) -> np.ndarray:
    """(shares, d): those of `values[frames, measure]`, which is (frames, d), along the frames.

    They are interpolated, as by `numpy.nanquantile`, and NaN where under `fewest` values are known.
    """
    width = values.shape[2]
    result, series = np.empty((len(shares), width)), np.empty((width, len(frames)))
    _gather_series(values, frames, measure, series, known := np.zeros(width, np.int64))
    series.sort()
    _interpolate(series, known, shares, fewest, result)
    return result


@kernel()
def _gather_series(
    values: Doubles3, frames: Ints, measure: int, series: Doubles2, known: Ints
) -> None:
    """A row for each channel, since numpy sorts rows with vector instructions. NaN goes last."""
    for i in range(len(frames)):
        row = values[frames[i], measure]
        for c in range(len(row)):
            series[c, i] = row[c] if row[c] == row[c] else np.inf
            known[c] += row[c] == row[c]


@kernel()
def _interpolate(
    ordered: Doubles2, known: Ints, shares: Doubles, fewest: int, result: Doubles2
) -> None:
    for i in range(len(shares)):
        for c in range(len(known)):
            place = shares[i] * max(known[c] - 1, 0)
            below, above = ordered[c, math.floor(place)], ordered[c, math.ceil(place)]
            between = below + (above - below) * (place - math.floor(place))
            result[i, c] = between if known[c] >= fewest else np.nan
