"""A finished sequence, any interval of which can be tested."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamcpd.detection import decision
from streamcpd.detection.dependence import fit_gap, sequence_gap
from streamcpd.detection.explain import reporting
from streamcpd.detection.explain.reporting import explain
from streamcpd.detection.offline import inputs
from streamcpd.detection.offline.inputs import SequenceOptions
from streamcpd.detection.offline.scan_segmenter import SEARCH_LEVEL, ScanSegmenter
from streamcpd.detection.records import as_sequence, float_type
from streamcpd.detection.results import Dependence, Result, Scan
from streamcpd.detection.settings import check_whole, fixed_gap, widened
from streamcpd.graph.index import exact_time, index_time
from streamcpd.graph.static import NeighbourSearch
from streamcpd.runtime import progress
from streamcpd.runtime.first_use import compile_kernels
from streamcpd.scans import penalties
from streamcpd.scans.cumulative_sums import WIDEST
from streamcpd.scans.estimate import ChangeEstimate
from streamcpd.scans.scanner import LEAST_RECORDS, LEAST_SIDE
from streamcpd.scans.shape import is_drift
from streamcpd.stats import tails
from streamcpd.stats.edges import Graph
from streamcpd.stats.gapped import LEAST_BLOCKS, shortest_side
from streamcpd.stats.scan import (
    GraphScan,
    monitored_threshold,
    paper_scan,
    scored_scan,
    shuffled_maxima,
)

_LEAST_RECORDS = 5  # Theorem 2 of the paper
_BEFORE_SHUFFLES = 0.2  # of the time, roughly, with a thousand of them


class PreparedSequence:
    """`prepare` runs the scans, and finds the dependence between changes."""

    def __init__(self, x: ArrayLike | None, options: SequenceOptions) -> None:
        self._options = options
        k, alpha, min_size = options.k, options.alpha, options.min_size
        statistic, permutations = options.statistic, options.permutations
        self.records = None if x is None else as_sequence(x, options.metric)
        self._source = _source(self.records, options)
        self._k = k if options.graph is None else 1
        self._min_size, self._statistic = min_size, statistic or "max"
        self._permutations, self._seed = permutations, options.seed

        n = len(self)
        least = max(_LEAST_RECORDS, self._k + 1)
        if n < least:
            raise ValueError(f"too few records: the test needs {least} at k = {k}, and has {n}")
        if min_size is not None:
            check_whole("min_size", min_size, 2, n // 2)
        self.alpha, self._side = alpha, max(min_size or 0, LEAST_SIDE)
        self.segmenter: ScanSegmenter | None = None
        self.scanned = 0.0

    def prepare(self, graphs: float = 1) -> "PreparedSequence":
        """Run the scans, and measure the dependence.

        The caller's tests will take as long as so many `graphs` of the whole sequence. They have
        what is left of the progress, from `scanned` on.
        """
        options, n, alpha = self._options, len(self), self.alpha
        statistic, permutations = options.statistic, options.permutations
        gap = fixed_gap(options.dependence, n)
        compile_kernels(np.dtype(float if self.records is None else float_type(self.records)))
        if self.records is not None and options.has_scans:
            self.scanned = _share_of_scans(n, self.records.shape[1], graphs)
            with progress.stage(0, self.scanned):
                self.segmenter = self._segmenter(self.records, keen=options.scans == "keen")
        self.estimates = self.segmenter.estimates if self.segmenter else []
        self.graph_level = alpha * (penalties.GRAPH if self.segmenter else 1)
        with progress.stage(self.scanned, self.scanned):
            self.dependence = self._fit(self._measure_gap() if gap is None else gap)
        if self.dependence.gap and (permutations or statistic == "original"):
            option = "permutations" if permutations else 'statistic "original"'
            raise ValueError(
                f"{option} can only be used on independent records, and these depend on each other "
                f'over about {self.dependence.gap}; dependence="none" ignores that'
            )
        return self

    def __len__(self) -> int:
        return len(self._source)

    @property
    def shortest_interval(self) -> int:
        gap = self.dependence.gap
        return max(LEAST_BLOCKS * gap, 2 * (self._min_size or 0), 4 * self._k + 2 * gap)

    def require_permutations(self, level: float) -> None:
        """Raise ValueError if there are permutations, but too few for a test at `level`."""
        least = math.ceil(1 / level - 1e-9) - 1
        if 0 < self._permutations < least:
            raise ValueError(
                f"permutations must be at least {least} for a test at level {level:.3g}, "
                f"not {self._permutations}"
            )

    def test(self, start: int, stop: int, level: float) -> "IntervalTest":
        """Run the graph test on the records from `start` to `stop`, at `level`."""
        n, gap = stop - start, self.dependence.gap
        source = self._source
        if self.segmenter is not None and not gap and isinstance(source, inputs.Records):
            source = source.with_k(widened(self._k, n))
        searched = _BEFORE_SHUFFLES if self._permutations else 1
        with progress.stage(0, searched):
            graph = Graph(source.neighbours(start, stop, gap))
        side = shortest_side(self._min_size or min(max(n // 20, 5), n // 2), gap)
        if gap:
            scan = scored_scan(graph, gap, np.arange(side, n - side + 1), self._statistic)
        else:
            scan = paper_scan(graph, side, self._statistic)
        maxima = None
        if self._permutations:
            with progress.stage(searched, 1):
                maxima = shuffled_maxima(
                    graph, side, self._statistic, self._permutations, self._seed
                )
        return IntervalTest(self, start, graph, scan, level, maxima)

    def result(self, estimate: ChangeEstimate, threshold: float | None = None) -> Result:
        """Describe a scan's change, with its statistic on the scale of the graph's `threshold`."""
        assert self.records is not None
        change, scan = reporting.from_estimate(
            estimate,
            self.records,
            self.dependence,
            threshold=threshold or monitored_threshold(len(self), self._side, self.graph_level),
            level=self.alpha,
            k=self._k,
            seed=self._seed,
        )
        if is_drift(estimate.shape):
            change = reporting.as_drift(
                change, estimate.start + max(estimate.shape.onset, self._side)
            )
        return Result(
            **reporting.moved(change, int), significant=change.p_value <= self.alpha, scan=scan
        )

    def best_other(self, taken: list[int], least: float) -> ChangeEstimate | None:
        """Return the scans' strongest step between the records `taken`, if it has `least` nats."""
        return self.segmenter.best_other(taken, least) if self.segmenter else None

    def _segmenter(self, rows: np.ndarray, *, keen: bool = False) -> ScanSegmenter | None:
        enough = len(rows) >= max(LEAST_RECORDS, 2 * self._side)
        neighbours = NeighbourSearch(self._options.engine, self._seed)
        return ScanSegmenter(rows, self._side, keen=keen).run(neighbours) if enough else None

    def _measure_gap(self) -> int:
        """Even for the graph alone, the scans say where the regimes are."""
        rows = self._source.coordinates() if self.records is None else self.records
        if self.segmenter is None and not sequence_gap(rows, self._seed):
            return 0
        segmenter = self.segmenter or self._segmenter(rows)
        return sequence_gap(rows, self._seed, segmenter.steps if segmenter else [])

    def _fit(self, gap: int) -> Dependence:
        n = len(self)
        fitted = fit_gap(gap, n, finished=True)
        if n <= self._k + 2 * fitted.gap:
            raise ValueError(f"k must be below {n - 2 * fitted.gap} for these dependent records")
        return fitted


class IntervalTest:
    """The graph test of the records from `start` to `stop`."""

    def __init__(
        self,
        sequence: PreparedSequence,
        start: int,
        graph: Graph,
        scan: GraphScan,
        level: float,
        shuffled: np.ndarray | None,
    ) -> None:
        self._sequence, self._graph, self.plain_scan = sequence, graph, scan
        self.level, self._shuffled = level, shuffled
        self.start, self.stop, self.statistic = start, start + graph.n, scan.statistic
        # The p-value that is reported, over the graph's share, is 1 with or without a penalty.
        if sequence.segmenter is not None and scan.is_significant(level / sequence.alpha):
            scanner, gap = sequence.segmenter.scanner, sequence.dependence.gap
            scan = decision.corroborated(scan, scanner, start, self.stop, gap)
        self._scan = scan
        self.significant = self._reaches(level)
        self.passes_search = self._reaches(level * max(SEARCH_LEVEL / sequence.alpha, 1))

    def _reaches(self, level: float) -> bool:
        return self._scan.is_significant(level) if self._shuffled is None else self.p_value <= level

    @property
    def p_value(self) -> float:
        if self._shuffled is None:
            return self._scan.p_value
        as_large = int((self._shuffled >= self.statistic - 1e-9).sum())
        return (1 + as_large) / (1 + len(self._shuffled))

    def log_p(self) -> float:
        """Return the log of the analytic tail.

        It still ranks tests where the p-value underflows.
        """
        return self._scan.log_tail(max(self.statistic, 0.0))

    def result(self, *, beyond_scan: bool = False) -> Result:
        """Describe the best split.

        With `beyond_scan`, it may lie nearer an end than was scanned.
        """
        scan, start, sequence = self._scan, self.start, self._sequence
        split = None if beyond_scan else int(scan.t[scan.peak])
        found = explain(self._graph, scan, sequence.dependence.gap, split)
        records = sequence.records
        change = reporting.from_graph(
            found,
            None if records is None else records[start : self.stop],
            sequence.dependence,
            self.plain_scan,
            threshold=self._threshold(),
            p_value=min(self.p_value * sequence.alpha / sequence.graph_level, 1.0),
        )
        if sequence.segmenter is not None and self.passes_search:
            at, spread = start + found.split, found.kind != "shift"
            shape = decision.shape_of_graph_change(
                sequence.segmenter.scanner, start, at, self.stop, spread, self.statistic
            )
            if is_drift(shape):
                change = reporting.as_drift(change, max(shape.onset, int(scan.t[0])))
        return Result(
            **reporting.moved(change, lambda place: start + place),
            significant=self.significant,
            scan=Scan(start + scan.t, scan.z_w, scan.z_diff, scan.curve),
        )

    def _threshold(self) -> float:
        if self._shuffled is None:
            return tails.threshold(self._scan.log_tail, self.level)
        rank = math.floor(self.level * (len(self._shuffled) + 1) + 1e-9)
        return float(np.sort(self._shuffled)[-rank])


def _share_of_scans(n: int, width: int, graphs: float) -> float:
    """Of the whole time, roughly. Theirs is fitted, and is in the units of `exact_time`."""
    scans = 25 + 0.35 * min(width, WIDEST) + 0.003 * width
    return scans / (scans + graphs * min(exact_time(n, width), 2 * index_time(n, width)))


def _source(records: np.ndarray | None, options: SequenceOptions) -> inputs.Source:
    graph, distances, k, seed = options.graph, options.distances, options.k, options.seed
    source: inputs.Source
    if graph is not None and distances is not None:
        raise ValueError("give graph or distances, not both")
    if graph is not None:
        source = inputs.GivenGraph(graph, seed)
    elif distances is not None:
        source = inputs.Distances(distances, k, seed)
    elif records is not None:
        source = inputs.Records(records, k, options.engine, seed)
    else:
        raise ValueError("give the records x, or a graph, or distances")
    if records is not None and len(records) != len(source):
        raise ValueError(f"x has {len(records)} records, but the graph or distances {len(source)}")
    return source
