"""Medians and quartiles that leave out unknown values, of many small sets at once.

Each puts infinity in the place of what is unknown, sorts, and picks by the number of known values.
NumPy sorts short rows with vector instructions, several times faster than a compiled selection.
"""

import numpy as np

from streamcpd.runtime.array_types import Doubles2, Doubles3, Ints, Ints2
from streamcpd.runtime.jit import kernel

SD_PER_MAD = 1.4826  # of a normal law
_STRIP = 128  # columns that are worked on together, so that they stay in the fastest cache


def medians(
    values: np.ndarray, sets: np.ndarray, fewest: int = 1, owners: np.ndarray | None = None
) -> np.ndarray:
    """Return the median of each set of columns, in each row of `values` (..., columns).

    Parameters
    ----------
    sets
        The columns in each set, as (sets, members), filled up with -1.
    fewest
        A median is NaN if fewer of its values are known.
    owners
        The set whose median each column of the result gets. By default that is each set in turn.
    """
    owners = np.arange(len(sets)) if owners is None else owners
    if sets.shape[1] < fewest:
        return np.full((*values.shape[:-1], len(owners)), np.nan)
    rows = np.ascontiguousarray(values, float).reshape(-1, values.shape[-1])
    ordered = np.empty((len(rows), *sets.shape))
    n_known = np.empty((len(rows), len(sets)), np.int64)
    _gather_sets(rows, sets, ordered, n_known)
    ordered.sort()
    result = np.empty((len(rows), len(owners)))
    _pick_medians(ordered, n_known, max(fewest, 1), owners, result)
    return result.reshape(*values.shape[:-1], len(owners))


@kernel()
def _gather_sets(rows: Doubles2, sets: Ints2, members: Doubles3, n_known: Ints2) -> None:
    for row in range(len(rows)):
        for which in range(len(sets)):
            n = 0
            for place in range(sets.shape[1]):
                column = sets[which, place]
                value = rows[row, column]
                is_known = (column >= 0) & (value == value)
                members[row, which, place] = value if is_known else np.inf
                n += is_known
            n_known[row, which] = n


@kernel()
def _pick_medians(
    ordered: Doubles3, n_known: Ints2, fewest: int, owners: Ints, result: Doubles2
) -> None:
    for row in range(len(ordered)):
        last, median = -1, np.nan
        for column in range(len(owners)):
            which = owners[column]
            if which != last:
                n, last, median = n_known[row, which], which, np.nan
                if n >= fewest:
                    median = (ordered[row, which, n // 2] + ordered[row, which, (n - 1) // 2]) / 2
            result[row, column] = median


def running_medians(series: np.ndarray, length: int, fewest: int | None = None) -> np.ndarray:
    """Return the median of each `length` frames that follow each other in `series` (frames, ...).

    The result has `length - 1` frames less. By default, half of a median's values must be known.
    """
    rows = np.ascontiguousarray(series, float).reshape(len(series), -1)
    result = np.empty((len(rows) - length + 1, rows.shape[1]))
    ordered, n_known = np.empty((length, _STRIP)), np.empty(_STRIP, np.int64)
    _run_medians(rows, fewest or (length + 1) // 2, ordered, n_known, result)
    return result.reshape(len(result), *series.shape[1:])


@kernel()
def _run_medians(
    rows: Doubles2, fewest: int, ordered: Doubles2, n_known: Ints, result: Doubles2
) -> None:
    """Windows are short and many, so a strip of columns goes through an insertion sort in step."""
    for first in range(0, rows.shape[1], _STRIP):
        width = min(_STRIP, rows.shape[1] - first)
        for frame in range(len(result)):
            for c in range(width):
                n_known[c] = 0
            for age in range(len(ordered)):
                row, new = rows[frame + age, first:], ordered[age]
                for c in range(width):
                    new[c] = row[c] if row[c] == row[c] else np.inf
                    n_known[c] += row[c] == row[c]
                for place in range(age):
                    old = ordered[place]
                    for c in range(width):
                        old[c], new[c] = np.fmin(old[c], new[c]), np.fmax(old[c], new[c])
            for c in range(width):
                n = max(n_known[c], 1)
                median = (ordered[n >> 1, c] + ordered[(n - 1) >> 1, c]) / 2
                result[frame, first + c] = median if n_known[c] >= fewest else np.nan


def quartiles(series: np.ndarray, fewest: int) -> np.ndarray:
    """Return the three quartiles of `series` (frames, ...), as (3, ...).

    Each is one of the known values, the outer of the two nearest. It is NaN if under `fewest`
    values are known.
    """
    rows = np.ascontiguousarray(series, float).reshape(len(series), -1)
    ordered, n_known = np.empty(rows.shape[::-1]), np.empty(rows.shape[1], np.int64)
    _gather_columns(rows, ordered, n_known)
    ordered.sort()
    last = np.maximum(n_known - 1, 0)
    places = np.array([last // 4, last // 2, last - last // 4])
    values = np.where(n_known >= fewest, ordered[np.arange(len(ordered)), places], np.nan)
    return values.reshape(3, *series.shape[1:])


@kernel()
def _gather_columns(rows: Doubles2, columns: Doubles2, n_known: Ints) -> None:
    for column in range(len(columns)):
        n = 0
        for row in range(len(rows)):
            value = rows[row, column]
            columns[column, row] = value if value == value else np.inf
            n += value == value
        n_known[column] = n
