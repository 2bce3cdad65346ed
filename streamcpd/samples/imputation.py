"""Stand-ins for values that are NaN or infinite."""

from collections.abc import Collection
from typing import Any

import numpy as np

SHORTEST_GAP = 8  # rows; the default `min_size` of 10 lets no shorter stretch be a regime
GAP_SLACK = 10  # records between the edge of a gap and the change that it can pass for
_PLAIN = 2.0  # a shift in standard deviations, or a ratio of them, that anyone would see
_NONE = np.iinfo(np.int64).min


def forward_fill(block: np.ndarray, finite: np.ndarray, last_good: np.ndarray) -> np.ndarray:
    """Copy `block` (n, d), giving each value that is not `finite` the last good one of its column.

    `last_good` (d,) stands for the row before the block.
    """
    source = np.where(finite, np.arange(1, len(block) + 1)[:, None], 0)
    np.maximum.accumulate(source, axis=0, out=source)
    return np.take_along_axis(np.vstack([last_good, block]), source, axis=0)


class Gaps:
    """Where columns were filled in for long enough to pass for a change.

    A gap at the very start counts at any length, since no good value came before it.
    """

    def __init__(self, shortest: int = SHORTEST_GAP) -> None:
        self._shortest = max(shortest, SHORTEST_GAP)
        self._origin: int | None = None
        self._since: np.ndarray | None = None  # for each column, the start of its open gap
        self._closed = np.empty((0, 3), np.int64)
        self._end = 0

    def see(self, first: int, n_rows: int, finite: np.ndarray | None = None) -> None:
        """Take the rows from place `first` on. `finite` is None if all their values are."""
        self._origin = first if self._origin is None else self._origin
        self._end = first + n_rows
        if finite is None:
            if self._since is None:
                return
            finite = np.ones((n_rows, len(self._since)), bool)
        since = np.full(finite.shape[1], _NONE) if self._since is None else self._since
        holed = np.flatnonzero((since != _NONE) | ~finite.all(axis=0))
        missing = np.column_stack([since[holed] != _NONE, ~finite[:, holed].T])
        columns, edges = np.nonzero(np.diff(missing, axis=1, prepend=False, append=False))
        columns, starts, stops = holed[columns[::2]], *(first - 1 + edges.reshape(-1, 2).T)
        starts = np.where(starts < first, since[columns], starts)
        is_open = stops == self._end
        since[holed] = _NONE
        since[columns[is_open]] = starts[is_open]
        self._since = since if is_open.any() else None
        ended = self._long(np.column_stack([columns, starts, stops])[~is_open])
        self._closed = np.concatenate([self._closed, ended])

    def _long(self, gaps: np.ndarray) -> np.ndarray:
        return gaps[(gaps[:, 2] - gaps[:, 1] >= self._shortest) | (gaps[:, 1] == self._origin)]

    def spans(self) -> np.ndarray:
        """Return rows of column, start and stop."""
        if self._since is None:
            return self._closed
        columns = np.flatnonzero(self._since != _NONE)
        running = np.column_stack([columns, self._since[columns], np.full(len(columns), self._end)])
        return np.concatenate([self._closed, self._long(running)])

    def columns_near(self, first: int, last: int) -> set[int]:
        columns, starts, stops = self.spans().T
        return set(columns[(starts <= last) & (first <= stops)].tolist())

    def explain(self, change: Any, offset: int = 0) -> bool:
        """Return whether a `Change`, whose places count from `offset`, is only the edge of
        a gap.
        """
        first, last = (offset + place for place in change.index_range)
        return is_imputation_artifact(
            change, self.columns_near(first - GAP_SLACK, last + GAP_SLACK)
        )

    def forget_before(self, place: int) -> None:
        if len(self._closed):
            self._closed = self._closed[self._closed[:, 2] >= place]

    def move_back(self, n_rows: int) -> None:
        self._closed[:, 1:] -= n_rows
        self._end -= n_rows
        if self._origin is not None:
            self._origin -= n_rows
        if self._since is not None:
            self._since[self._since != _NONE] -= n_rows


def mirror_into(values: np.ndarray, spans: list[tuple[int, int]]) -> None:
    """Overwrite each span of a column with a mirror image of the longer regime beside it.

    That has the level, spread and dynamics of the real values, and joins them without a step.
    """
    merged: list[list[int]] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
    next_starts = [start for start, _ in merged[1:]] + [len(values)]
    for (start, stop), next_start in zip(merged, next_starts, strict=True):
        size = stop - start
        sides = (
            _regime(values[:start][::-1][: size + 1]),
            _regime(values[stop:next_start][: size + 1]),
        )
        if len(source := max(sides, key=len)):
            image = np.pad(source, (size, 0), "reflect")[:size]
            values[start:stop] = image[::-1] if source is sides[0] else image


def _regime(values: np.ndarray) -> np.ndarray:
    """The first of these values, up to any plain change of their level or of their steps' size.

    That is a CUSUM beyond 4 standard errors, on the AR(1) noise that is left beside it.
    """
    while (n := len(values)) >= SHORTEST_GAP:
        t, scores = np.arange(1, n), dict[int, float]()
        for series in values.astype(float), np.abs(np.gradient(values.astype(float))):
            cusum = np.cumsum(series - series.mean())[:-1] ** 2 * n / (t * (n - t))
            at = int(cusum.argmax()) + 1
            left = np.concatenate([side - side.mean() for side in (series[:at], series[at:])])
            rho = max(left[1:] @ left[:-1] / (left @ left + 1e-300), 0)
            scores[at] = max(
                scores.get(at, 0), cusum[at - 1] * (1 - rho) / (1 + rho) / (left.var() + 1e-30)
            )
        if scores[at := max(scores, key=scores.__getitem__)] <= 4**2:
            break
        values = values[:at]
    return values


def is_imputation_artifact(change: Any, gapped: Collection[int]) -> bool:
    """Return whether a `Change` is led by the `gapped` columns, and no other has plainly
    changed.
    """
    if not change.channels or change.channels[0] not in gapped:
        return False
    return all(
        each.channel in gapped
        or (abs(each.shift) < _PLAIN and 1 / _PLAIN < each.spread_ratio < _PLAIN)
        for each in change.channel_changes
    )
