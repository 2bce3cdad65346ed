"""What a plot shows of a sequence's records. It is small, so that a result can keep it."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamcpd.detection.results import Result
from streamcpd.plots import heat_map

_MAP_COLUMNS, _TRACES, _TRACE_POINTS, _TIMES = 400, 6, 600, 100
_MOST_VALUES = (
    1 << 20
)  # that are averaged for the map; of more records, each stretch gives a sample


class Sketch(NamedTuple):
    """Places count records.

    means: (stretches, rows) for the heat map, of `step` records each, with their `row_labels`.
    traces: (channels, 3, points), the least, mean and greatest value from each of `starts` on.
    has_moved: whether those are the channels that changed most, and not just the first.
    quantity: what the values are, such as "log power".
    seconds: (2, some), places and their times, if those are known.
    """

    n_records: int
    step: int
    means: np.ndarray
    row_labels: list[str]
    starts: np.ndarray
    traces: np.ndarray
    trace_labels: list[str]
    has_moved: bool
    quantity: str
    seconds: np.ndarray | None


def sketch_of(
    records: np.ndarray,
    tests: Sequence[Result],
    label: Callable[[int], str] = str,
    seconds: Callable[[int], float | None] | None = None,
    quantity: str = "level",
) -> Sketch:
    """Return the sketch of `records` (n, d), with the channels that the `tests` name.

    `label` names a column, and `seconds` gives a record's time.
    """
    n_records, width = records.shape
    step = -(-n_records // _MAP_COLUMNS)
    ranked = itertools.chain(*itertools.zip_longest(*(test.channels for test in tests)))
    moved = list(dict.fromkeys(column for column in ranked if column is not None))
    has_moved = bool(moved) and any(test.significant for test in tests)
    columns = moved[:_TRACES] if has_moved else list(range(min(width, _TRACES)))
    starts = np.arange(0, n_records, -(-n_records // _TRACE_POINTS))
    chosen = records[:, columns].astype(float)
    with np.errstate(all="ignore"):
        means = _means(records, step)
        sums = np.add.reduceat(chosen, starts) / np.diff(starts, append=n_records)[:, None]
    traces = np.minimum.reduceat(chosen, starts), sums, np.maximum.reduceat(chosen, starts)
    places = np.unique(np.linspace(0, n_records - 1, _TIMES).astype(int)).tolist()
    times = None
    if seconds is not None and seconds(0) is not None:
        times = np.array([places, list(map(seconds, places))], float)
    return Sketch(
        n_records=n_records,
        step=step,
        means=means,
        row_labels=heat_map.row_labels(list(map(label, range(width)))),
        starts=starts,
        traces=np.transpose(traces, (2, 0, 1)),
        trace_labels=list(map(label, columns)),
        has_moved=has_moved,
        quantity=quantity,
        seconds=times,
    )


def _means(records: np.ndarray, step: int) -> np.ndarray:
    n_records, width = records.shape
    starts = np.arange(0, n_records, step)
    n_taken = min(step, max(_MOST_VALUES // (len(starts) * width), 1))
    rows = np.minimum(starts[:, None] + np.arange(n_taken) * step // n_taken, n_records - 1)
    if width <= heat_map.MOST_ROWS:
        return np.asarray(records[rows].mean(axis=1, dtype=float))
    # One stretch at a time, since a copy of wide records could be as large as they are.
    return np.array([heat_map.as_rows(records[each]).mean(axis=0) for each in rows])
