"""A DataFrame's or a `Raw`'s records, and the way from a result back to its rows and names."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from streamcpd.detection.explain.reporting import moved
from streamcpd.detection.results import Result
from streamcpd.samples.frames import labelled
from streamcpd.samples.imputation import Gaps, forward_fill, mirror_into


class LabelledInput:
    def __init__(self, x: Any) -> None:
        self._given = None if x is None else labelled(x, "x")
        self._gaps = Gaps()
        self._rows: np.ndarray | None = None
        self.records = None if self._given is None else self._given.values
        if self._given is not None and self._given.marks_missing and self._given.values.ndim:
            self._fill(self._given.values)

    def _fill(self, values: np.ndarray) -> None:
        if (finite := np.isfinite(values)).all() or not finite.any():
            return
        values, finite = values.reshape(len(values), -1), finite.reshape(len(values), -1)
        self._rows = rows = np.flatnonzero(finite.any(axis=1))
        warnings.warn(
            f"x has missing values: {len(values) - len(rows):,} empty rows are passed over, and "
            f"{np.count_nonzero(~finite[rows]):,} values are filled in from those beside them",
            stacklevel=5,
        )
        self.records = forward_fill(values[rows], finite[rows], np.zeros(values.shape[1]))
        self._gaps.see(0, len(rows), finite[rows])
        spans = self._gaps.spans()
        for column in np.unique(spans[:, 0]):
            mirror_into(self.records[:, column], spans[spans[:, 0] == column, 1:].tolist())

    def is_made_by_filling(self, result: Result) -> bool:
        return self._gaps.explain(result)

    def with_labels(self, result: Result) -> Result:
        if self._given is None or not self._given.marks_missing:
            return result
        if (rows := self._rows) is not None:
            scan = replace(result.scan, t=rows[result.scan.t])
            result = replace(result, **moved(result, rows.__getitem__), scan=scan)
        names, times = self._given.names, self._given.times
        return replace(
            result,
            channel_names=names and [names[column] for column in result.channels],
            time=None if times is None else times[result.index],
        )
