"""A picture of channels by time, the same on the status page and in plots."""

from collections.abc import Sequence

import numpy as np

MOST_ROWS = 384  # a Neuropixels probe; wider records are averaged in groups of neighbours
FULL_SHADE = 6.0  # in units of a row's own noise, so that noise stays pale


def row_starts(width: int) -> np.ndarray:
    """Return the first channel of each row of the map, which has a limited number of rows."""
    return np.unique(np.linspace(0, width, MOST_ROWS, endpoint=False).astype(int))


def row_labels(labels: Sequence[str]) -> list[str]:
    """Return each row's label, from the `labels` of all channels."""
    starts = row_starts(len(labels)).tolist()
    spans = zip(starts, [*starts[1:], len(labels)], strict=True)
    return [labels[a] + (f" to {labels[b - 1]}" if b - a > 1 else "") for a, b in spans]


def as_rows(records: np.ndarray) -> np.ndarray:
    """Return `records` (n, channels) with neighbouring channels joined as the map's rows are."""
    width = records.shape[1]
    if width <= MOST_ROWS:
        return records
    starts = row_starts(width)
    return np.asarray(np.add.reduceat(records, starts, 1, float) / np.diff(starts, append=width))


def shades(means: np.ndarray) -> np.ndarray:
    """From (time, rows) to (rows, time), from -1 to 1; and NaN where a row stands still.

    Noise is judged by the steps from one time to the next, in which a change hardly shows.
    """
    if len(means) < 2:
        return np.zeros(means.shape).T
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.abs(np.diff(means, axis=0))
        moves = np.count_nonzero(steps, axis=0)
        middle = np.minimum(len(steps) - (moves + 1) // 2, len(steps) - 1)  # of those above 0
        noise = np.take_along_axis(np.sort(steps, axis=0), middle[None], axis=0)
        scores = (means - np.median(means, axis=0)) / np.where(noise > 0, noise, 1)
    scores = np.nan_to_num(scores / FULL_SHADE).clip(-1, 1)
    same = np.pad(steps == 0, ((1, 1), (0, 0)), "edge")
    scores[same[:-1] & same[1:]] = np.nan
    return np.asarray(scores.T)
