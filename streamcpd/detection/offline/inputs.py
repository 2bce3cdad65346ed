"""What `detect` and `segment` are given: options, labelled records, and the source of a graph."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from streamcpd.detection.explain.reporting import moved
from streamcpd.detection.records import as_numbers
from streamcpd.detection.results import Result
from streamcpd.detection.settings import (
    ENGINES,
    METRICS,
    SCANS,
    check_choice,
    check_whole,
    is_number,
)
from streamcpd.graph.static import order_free_graph
from streamcpd.graph.window import Window
from streamcpd.runtime.progress import OnProgress
from streamcpd.samples.frames import labelled
from streamcpd.samples.imputation import Gaps, forward_fill, mirror_into
from streamcpd.stats.scan import STATISTICS


@dataclass(frozen=True, kw_only=True)
class SequenceOptions:
    """See `detect`. Those that depend on the records are checked with them."""

    k: int = 5
    alpha: float = 0.05
    min_size: int | None = None
    engine: str = "auto"
    dependence: str | int = "auto"
    seed: int = 0
    statistic: str | None = None
    permutations: int = 0
    metric: str = "euclidean"
    graph: ArrayLike | None = None
    distances: ArrayLike | None = None
    scans: str = "auto"
    on_progress: OnProgress | None = None

    def __post_init__(self) -> None:
        check_whole("k", self.k, 1)
        if not is_number(self.alpha) or not 0 < self.alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, not {self.alpha!r}")
        check_choice("engine", self.engine, ENGINES)
        check_whole("seed", self.seed, 0)
        if self.statistic is not None:
            check_choice("statistic", self.statistic, STATISTICS)
        check_choice("scans", self.scans, SCANS)
        check_whole("permutations", self.permutations, 0)
        check_choice("metric", self.metric, METRICS)

    @property
    def has_scans(self) -> bool:
        """False wherever the options ask for the paper's test."""
        given = any(own is not None for own in (self.statistic, self.graph, self.distances))
        is_papers = self.scans == "none" or (self.scans, self.dependence) == ("auto", "none")
        return not (given or self.permutations or is_papers)


class LabelledInput:
    """A DataFrame's or a `Raw`'s records, and the way from a result back to its rows and names."""

    def __init__(self, x: Any) -> None:
        self.given = None if x is None else labelled(x, "x")
        self._gaps = Gaps()
        self._rows: np.ndarray | None = None
        self.records = None if self.given is None else self.given.values
        if self.given is not None and self.given.marks_missing and self.given.values.ndim:
            self._fill(self.given.values)

    def _fill(self, values: np.ndarray) -> None:
        finite = np.isfinite(values)
        if finite.all() or not finite.any():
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
        """Say whether the `result` is only the edge of a stretch of values that were filled in."""
        return self._gaps.explain(result)

    def with_labels(self, result: Result) -> Result:
        """Return the `result` with the input's own rows, channel names and time."""
        if self.given is None or not self.given.marks_missing:
            return result
        rows = self._rows
        if rows is not None:
            scan = replace(result.scan, t=rows[result.scan.t])
            result = replace(result, **moved(result, rows.__getitem__), scan=scan)
        names, times = self.given.names, self.given.times
        return replace(
            result,
            channel_names=names and [names[column] for column in result.channels],
            time=None if times is None else times[result.index],
        )


_COORDINATES = 64


class Source(Protocol):
    """Where an offline test gets its graph."""

    def __len__(self) -> int: ...

    def neighbours(self, start: int, stop: int, gap: int) -> np.ndarray:
        """Return the graph of the records `start` to `stop`, with no edge of `gap` or shorter."""

    def coordinates(self) -> np.ndarray:
        """Return a row for each record, alike where the records are alike."""


class Records:
    """The `Source` that searches the records themselves."""

    def __init__(self, records: np.ndarray, k: int, engine: str, seed: int) -> None:
        self._records, self._k, self._engine, self._seed = records, k, engine, seed

    def __len__(self) -> int:
        return len(self._records)

    def with_k(self, k: int) -> "Records":
        """Return the same source with `k` neighbours for each record."""
        return Records(self._records, k, self._engine, self._seed)

    def neighbours(self, start: int, stop: int, gap: int) -> np.ndarray:
        window = Window.over(self._records[start:stop])
        return order_free_graph(window, self._k, self._seed, gap, self._engine)

    def coordinates(self) -> np.ndarray:
        return self._records


class Distances:
    """The `Source` that reads a matrix of distances."""

    def __init__(self, distances: ArrayLike, k: int, seed: int) -> None:
        self._matrix = matrix = as_numbers(distances, "distances")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"distances must be a square matrix, not of shape {matrix.shape}")
        if not np.isfinite(matrix).all():
            raise ValueError("distances must be finite")
        self._k, self._seed = k, seed

    def __len__(self) -> int:
        return len(self._matrix)

    def neighbours(self, start: int, stop: int, gap: int) -> np.ndarray:
        random = np.random.default_rng(self._seed)
        neighbours = np.empty((stop - start, self._k), np.int64)
        for i in range(stop - start):
            row = self._matrix[start + i, start:stop].astype(float)
            row[max(i - gap, 0) : i + gap + 1] = np.inf
            farthest = np.partition(row, self._k - 1)[self._k - 1]
            near = random.permutation(np.flatnonzero(row <= farthest))  # ties fall at random
            neighbours[i] = near[np.argsort(row[near], kind="stable")[: self._k]]
        return neighbours

    def coordinates(self) -> np.ndarray:
        n = len(self)
        landmarks = np.random.default_rng(self._seed).permutation(n)[:_COORDINATES]
        columns = self._matrix[:, landmarks].astype(float)
        # A landmark's zero distance from itself would stand out as an outlier.
        columns[landmarks, np.arange(len(landmarks))] = np.median(columns, axis=0)
        return columns


class GivenGraph:
    """Edges that leave an interval, or lie within the gap, are left out: none can be found anew."""

    def __init__(self, graph: ArrayLike, seed: int) -> None:
        given = as_numbers(graph, "graph")
        if given.ndim != 2 or given.size == 0 or (given != np.round(given)).any():
            raise ValueError("graph must be an (n, k) array of whole record numbers")
        n = len(given)
        if given.min() < 0 or given.max() >= n:
            raise ValueError(f"graph must hold record numbers from 0 to {n - 1}")
        self._graph, self._seed = given.astype(np.int64), seed
        with_self = np.sort(np.column_stack([np.arange(n), self._graph]), axis=1)
        repeats = np.flatnonzero((np.diff(with_self, axis=1) == 0).any(axis=1))
        if len(repeats):
            raise ValueError(f"graph row {repeats[0]} names its own record, or a neighbour twice")

    def __len__(self) -> int:
        return len(self._graph)

    def neighbours(self, start: int, stop: int, gap: int) -> np.ndarray:
        rows = self._graph[start:stop] - start
        apart = np.abs(rows - np.arange(stop - start)[:, None]) > gap
        return np.where(apart & (rows >= 0) & (rows < stop - start), rows, -1)

    def coordinates(self) -> np.ndarray:
        # Records that are neighbours, or share some, get some of the same random vectors.
        random = np.random.default_rng(self._seed)
        vectors = random.standard_normal((len(self), 4 * _COORDINATES), np.float32)
        return sum((vectors[column] for column in self._graph.T), vectors)
