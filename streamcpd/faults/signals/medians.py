"""Medians and quartiles that leave out unknown values, of many small sets at once."""

import numpy as np

from streamcpd.runtime.array_types import Doubles, Doubles2, Ints2
from streamcpd.runtime.jit import kernel

SD_PER_MAD = 1.4826  # of a normal law


def medians(values: np.ndarray, sets: np.ndarray, fewest: int = 1) -> np.ndarray:
    """(rows, sets): in each row of `values`, the median of the columns that each set lists.

    `sets` is (sets, members), and is filled up with -1. A median is NaN if fewer than `fewest`
    of its values are known.
    """
    result = np.empty((len(values), len(sets)))
    _fill_medians(np.array(values, float, order="C"), sets, fewest, np.empty(sets.shape[1]), result)
    return result


@kernel()
def _fill_medians(
    values: Doubles2, sets: Ints2, fewest: int, ordered: Doubles, result: Doubles2
) -> None:
    for row in range(len(values)):
        for which in range(len(sets)):
            n = 0
            for column in sets[which]:
                value = values[row, column]
                if column < 0 or value != value:
                    continue
                place = n
                while place and ordered[place - 1] > value:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place] = value
                n += 1
            if n and n >= fewest:
                result[row, which] = (ordered[n // 2] + ordered[(n - 1) // 2]) / 2
            else:
                result[row, which] = np.nan


def running_medians(series: np.ndarray, length: int) -> np.ndarray:
    """Of each `length` frames that follow each other in `series` (frames, ...).

    The result has `length - 1` frames less. Half of a median's values must be known.
    """
    n = len(series) - length + 1
    windows = np.arange(n)[:, None] + np.arange(length)
    by_column = medians(series.reshape(len(series), -1).T, windows, (length + 1) // 2)
    return by_column.T.reshape(n, *series.shape[1:])


def quartiles(series: np.ndarray, fewest: int) -> np.ndarray:
    """(3, ...): the lower quartile, the median and the upper quartile of `series` (frames, ...).

    Each is one of the known values, the outer of the two nearest. It is NaN if under `fewest`
    values are known.
    """
    ordered = np.sort(series.reshape(len(series), -1).T)  # numpy sorts rows fastest; NaN goes last
    n_known = np.count_nonzero(ordered == ordered, axis=1)
    last = np.maximum(n_known - 1, 0)
    places = np.array([last // 4, last // 2, last - last // 4])
    values = np.where(n_known >= fewest, ordered[np.arange(len(ordered)), places], np.nan)
    return values.reshape(3, *series.shape[1:])
