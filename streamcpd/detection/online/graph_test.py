"""Liu and Chen's test on a sliding window, and the dependence that it must allow for."""

from collections import deque
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from streamcpd.detection.dependence import (
    SCALES,
    dependence_evidence,
    fit_gap,
    needed_gap,
    pooled_gap,
)
from streamcpd.detection.explain.reporting import Explanation, explain
from streamcpd.detection.results import MonitorStatus
from streamcpd.detection.settings import (
    LEAST_WINDOW,
    RECORDS_PER_GAP,
    MonitorSettings,
    fixed_gap,
    widened,
)
from streamcpd.graph.index import index_pays
from streamcpd.graph.sliding import AutoEngine, ExactEngine, HnswEngine
from streamcpd.graph.static import NeighbourSearch, order_free_graph
from streamcpd.graph.window import Window
from streamcpd.scans import penalties
from streamcpd.stats.edges import Graph
from streamcpd.stats.gapped import LEAST_BLOCKS, GappedScores, Noise, shortest_side
from streamcpd.stats.scan import (
    GraphScan,
    Scores,
    monitored_splits,
    monitored_threshold,
    scored_scan,
)

_LOOKS_PER_WINDOW = 4
_WINDOWS_REMEMBERED = 4


class DependenceTracker:
    """Chooses the larger of the gaps that this window and the past few call for."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        self._fixed = fixed_gap(settings.dependence, settings.window)
        self._past: deque[np.ndarray] = deque(maxlen=_WINDOWS_REMEMBERED * _LOOKS_PER_WINDOW)
        self._window_gap = 0
        self.noise = Noise()  # of past windows
        self._measure_at = self._remember_at = 0
        self._choose()

    @property
    def is_new(self) -> bool:
        return self._fixed is None and not self._past

    def is_settled(self, n: int) -> bool:
        """Return False while a window of `n` records still fills, and is dependent all through."""
        return n == self._settings.window or self._window_gap * RECORDS_PER_GAP <= n

    def update(self, window: Window) -> None:
        """Measure the `window`'s dependence if that is due."""
        if window.end >= self._measure_at:
            self.measure(window)

    def measure(self, window: Window) -> None:
        """Measure the `window`'s dependence now, and choose the gap."""
        if self._fixed is not None:
            return
        evidence = dependence_evidence(window.ordered(), self._settings.seed)
        self._window_gap = needed_gap(*evidence)
        self._measure_at = window.end + len(window) // _LOOKS_PER_WINDOW
        if window.end >= self._remember_at and (self.is_new or 2 * len(window) >= window.capacity):
            self._past.append(evidence)
            self._remember_at = window.end + window.capacity // _LOOKS_PER_WINDOW
        self._choose()

    def learn_noise(self, scores: Scores, n: int) -> None:
        """Remember a test's noise. The more of it is known, the less the scores are lowered."""
        if not isinstance(scores, GappedScores):
            self.noise = Noise()
        elif n == self._settings.window:
            pooled = self.noise.pooled_with(scores.noise._replace(windows=self._settings.step / n))
            self.noise = pooled._replace(windows=min(pooled.windows, _WINDOWS_REMEMBERED - 1))

    def forget_window(self) -> None:
        """The window has been cut at a change, so its own evidence no longer applies."""
        self.noise = Noise()
        self._window_gap = self._measure_at = 0

    def pack(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the past evidence and the other numbers, as arrays for a snapshot."""
        past = np.array(self._past).reshape(-1, 2, 2, SCALES)
        return past, np.array([self._window_gap, self._measure_at, self._remember_at, *self.noise])

    def unpack(self, past: np.ndarray, marks: np.ndarray) -> None:
        """Go on from what `pack` has returned."""
        self.noise = Noise(*map(float, marks[3:]))
        if self._fixed is None:
            self._past.extend(past.reshape(-1, 2, 2, SCALES))
            self._window_gap, self._measure_at, self._remember_at = map(int, marks[:3])
            self._choose()

    def _choose(self) -> None:
        gap = self._window_gap if self._fixed is None else self._fixed
        if self._past:
            gap = max(gap, pooled_gap(np.array(self._past), _LOOKS_PER_WINDOW))
        self.current = fit_gap(gap, self._settings.window)


_ENGINES = {"hnsw": HnswEngine, "exact": ExactEngine, "auto": AutoEngine}
_NARROW = 64  # channels, up to which more neighbours cost little
_LONGEST_WARM_UP = 500  # records; the first test needs enough to judge the dependence


class Outcome(NamedTuple):
    """`change` is None unless the scan of `n` records is significant."""

    scan: GraphScan
    threshold: float
    n: int
    gap: int
    change: Explanation | None = None


class GraphTest:
    """Its running totals go to the `status` that each call is given."""

    def __init__(self, settings: MonitorSettings, tracker: DependenceTracker, width: int) -> None:
        self._settings, self.tracker = settings, tracker
        self.share = 1.0 if settings.scans == "none" else penalties.GRAPH
        is_cheap = settings.scans != "none" and width <= _NARROW
        self._most = widened(settings.k, settings.window) if is_cheap else settings.k
        self.engine = _ENGINES[settings.engine](settings.window, self._most, settings.seed)

    def can_test(self, window: Window) -> bool:
        """Bring the dependence up to date, and say whether the `window` is long enough for it."""
        settings, tracker, n = self._settings, self.tracker, len(window)
        least = max(LEAST_WINDOW, 4 * self._most, 4 * settings.shortest_side)
        if tracker.is_new:
            least = max(least, min(settings.window // 2, _LONGEST_WARM_UP))
        if n < min(least, settings.window):
            return False
        tracker.update(window)
        return n >= LEAST_BLOCKS * tracker.current.gap and tracker.is_settled(n)

    def search(self, window: Window) -> NeighbourSearch:
        """Return the scans' way to the neighbours that the engine keeps for the present `window`.

        The engine catches up only if it is asked. What its graph leaves open is searched exactly.
        """
        gap = self.tracker.current.gap
        if len(window) <= self._most + 2 * gap:
            return NeighbourSearch()
        return NeighbourSearch(window_graph=cache(partial(self.engine.neighbours, window, gap)))

    def threshold(self, n: int) -> float:
        """Return the statistic's threshold for a window of `n` records."""
        return self._threshold(n, self.tracker.current.gap)

    def run(self, window: Window, status: MonitorStatus) -> Outcome:
        """Bring the graph up to date with the `window`, and scan it."""
        gap = self.tracker.current.gap
        graph = self._slide(window, status)
        outcome = self._scan(graph, gap)
        if outcome.scan.statistic <= outcome.threshold:
            self.tracker.learn_noise(outcome.scan.scores, graph.n)
            return outcome

        # Look again at the dependence, which may be what has changed.
        self.tracker.measure(window)
        if self.tracker.current.gap > gap:
            if not self.can_test(window):
                return outcome
            graph = self._slide(window, status)
            outcome = self._scan(graph, self.tracker.current.gap)
        return self._explained(graph, outcome)

    def confirm(self, window: Window, outcome: Outcome, status: MonitorStatus) -> Outcome:
        """Repeat the test on a graph that cannot know the order of the records."""
        if self.engine.is_exact:
            return outcome
        settings, gap = self._settings, outcome.gap
        engine = "hnsw" if index_pays(window, gap) else "exact"  # whatever the threads
        graph = Graph(order_free_graph(window, self._k(gap), settings.seed, gap, engine))
        outcome = self._scan(graph, gap)
        if outcome.scan.statistic <= outcome.threshold:
            status.unconfirmed += 1
        return self._explained(graph, outcome)

    def _k(self, gap: int) -> int:
        """The allowance for dependence is only known to hold for `k` itself."""
        return self._settings.k if gap else self._most

    def _slide(self, window: Window, status: MonitorStatus) -> Graph:
        fallbacks = self.engine.fallbacks
        neighbours = self.engine.neighbours(window, self.tracker.current.gap)
        status.index_fallbacks += self.engine.fallbacks - fallbacks
        return Graph(neighbours[:, : self._k(self.tracker.current.gap)])

    def _threshold(self, n: int, gap: int) -> float:
        side = shortest_side(self._settings.shortest_side, gap)
        return monitored_threshold(max(n, 2 * side), side, self._settings.level * self.share)

    def _scan(self, graph: Graph, gap: int) -> Outcome:
        splits = monitored_splits(graph.n, shortest_side(self._settings.shortest_side, gap))
        scan = scored_scan(graph, gap, splits, past=self.tracker.noise)
        return Outcome(scan, self._threshold(graph.n, gap), graph.n, gap)

    def _explained(self, graph: Graph, outcome: Outcome) -> Outcome:
        if outcome.scan.statistic <= outcome.threshold:
            return outcome
        return outcome._replace(change=explain(graph, outcome.scan, outcome.gap))
