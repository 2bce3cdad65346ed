"""One test of a monitor's window: the scans, then the graph, and the alarms that follow."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcpd.detection import decision
from streamcpd.detection.explain import reporting
from streamcpd.detection.online.graph_test import GraphTest, Outcome
from streamcpd.detection.online.scanner import OnlineScanner
from streamcpd.detection.results import Change, Dependence, MonitorStatus, Scan
from streamcpd.detection.settings import MonitorSettings
from streamcpd.graph.window import Window
from streamcpd.runtime.threads import single_products
from streamcpd.scans import parameters
from streamcpd.scans.scanner import Scanner
from streamcpd.scans.shape import Shape, is_drift, on_stream
from streamcpd.sizes import Terms, is_too_small
from streamcpd.stats.scan import GraphScan


class Detection(NamedTuple):
    """A change, and the stretch and shape that showed it. Places count from the oldest record."""

    change: Change
    scan: Scan
    shape: Shape
    start: int
    stop: int


class WindowTest:
    """`run` tests, and cuts the window at each change.

    `alarms` has each reportable change, with the place at which the window then began. They and
    `scan` count places from label `oldest`.
    """

    def __init__(
        self,
        settings: MonitorSettings,
        window: Window,
        graph: GraphTest,
        scans: OnlineScanner,
        status: MonitorStatus,
        terms: Terms,
    ) -> None:
        self._settings, self._window, self._status = settings, window, status
        self._graph, self._scans, self._terms = graph, scans, terms
        self._silenced = self._too_small = self._drifting = False
        self.alarms: list[tuple[Change, int]] = []
        self.scans: list[Scan] = []  # of the alarms
        self.oldest = scans.history(window).first
        self.threshold = graph.threshold(len(window))
        self.statistic = 0.0
        self.scan = Scan(np.array([self._start, window.end - 1 - self.oldest]), *np.zeros((3, 2)))

        self._has_scans = scans.can_test(window)

    def run(self) -> "WindowTest":
        """Run the scans, and then the graph test if they raised no alarm."""
        window, graph, scans, status = self._window, self._graph, self._scans, self._status
        with single_products():  # those of the scans are small
            if self._has_scans and not scans.passes_screen(window, graph.search(window)):
                self._test_scans()
        if not self.alarms and graph.can_test(window):
            self._test_graph()
        if not self.alarms:
            scans.tested = window.end
            if self._has_scans:
                self._show_best_rejected()
        status.silenced += self._silenced
        status.too_small += self._too_small
        status.drifting += self._drifting
        return self

    @property
    def _start(self) -> int:
        return self._window.first - self.oldest

    @cached_property
    def _refit(self) -> tuple[np.ndarray, Scanner]:
        return self._scans.refit(self._window)

    def _test_scans(self) -> None:
        while self._scans.can_test(self._window):
            found = self._clearest(self._window.end - self.oldest)
            if found is None:
                break
            # Alarms leave in order, so one that came just before the clearest must go first.
            while earlier := self._clearest(found.change.index_range[0]):
                found = earlier
            self._raise(found)

    def _clearest(self, stop: int) -> Detection | None:
        settings, least = self._settings, self._scans.least
        if stop - self._start < 2 * least:
            return None
        passed_over: list[int] = []
        search = self._graph.search(self._window)
        for estimate in self._scans.estimates(*self._refit, self._start, stop, search):
            if estimate.at > stop - least:
                continue  # too fresh to place, which the next test will
            if any(estimate.earliest - least < at < estimate.latest + least for at in passed_over):
                continue
            if estimate.at < self._start + least:
                if estimate.at > self._start:
                    self._cut_off_stub(estimate.at)
                    return self._clearest(stop)  # the other estimates had the stub in them
                continue
            shape = on_stream(estimate.shape, stop - estimate.at)
            if shape is None:
                passed_over.append(estimate.at)
                continue
            change, scan = reporting.from_estimate(
                estimate,
                self._refit[0],
                self._graph.tracker.current,
                threshold=self.threshold,
                level=settings.level,
                k=settings.k,
                seed=settings.seed,
                terms=self._terms,
            )
            found = Detection(change, scan, shape, estimate.start, estimate.stop)
            self._show(found.scan, change.statistic)
            if self._is_reportable(found):
                return found
            passed_over.append(estimate.at)
        return None

    def _test_graph(self) -> None:
        outcome = self._graph.run(self._window, self._status)
        level = self._settings.level * self._graph.share
        if outcome.change is not None and not self._corroborated(outcome).is_significant(level):
            self._status.unconfirmed += 1
            return
        found = self._from_graph(outcome)
        if found is not None and not self._graph.engine.is_exact:
            outcome = self._graph.confirm(self._window, outcome, self._status)
            found = self._from_graph(outcome)
        self.threshold = outcome.threshold
        if self._silenced or self._too_small or self._drifting:
            self._show(self._graph_scan(outcome), outcome.scan.statistic)
        else:
            self.scan, self.statistic = self._graph_scan(outcome), outcome.scan.statistic
        if found is not None:
            self._raise(found)

    def _corroborated(self, outcome: Outcome) -> GraphScan:
        if not self._has_scans:
            return outcome.scan
        start, scanner = self._start, self._refit[1]
        return decision.corroborated(outcome.scan, scanner, start, start + outcome.n, outcome.gap)

    def _from_graph(self, outcome: Outcome) -> Detection | None:
        seen = outcome.change
        if seen is None:
            return None
        start, n = self._start, outcome.n
        dependence = Dependence(outcome.gap, self._graph.tracker.current.advice)
        side = max(self._settings.shortest_side, dependence.gap + 3)
        if seen.split > n - side:
            return None  # too fresh to place; the next test will
        if seen.split < side:
            self._cut_off_stub(start + seen.split)
            return None
        shape = Shape()
        if self._has_scans:
            at, spread = start + seen.split, seen.kind != "shift"
            shape = decision.shape_of_graph_change(
                self._refit[1], start, at, start + n, spread, outcome.scan.statistic
            )
        settled = on_stream(shape, n - seen.split)
        if settled is None:
            return None
        change = reporting.from_graph(
            seen,
            self._window.ordered(),
            dependence,
            outcome.scan,
            threshold=outcome.threshold,
            p_value=min(self._corroborated(outcome).p_value / self._graph.share, 1.0),
            terms=self._terms,
        )
        change = Change(**reporting.moved(change, lambda place: start + place))
        found = Detection(change, self._graph_scan(outcome), settled, start, start + n)
        return found if self._is_reportable(found) else None

    def _graph_scan(self, outcome: Outcome) -> Scan:
        scan = outcome.scan
        first = self._window.end - self.oldest - outcome.n
        return Scan(first + scan.t, scan.z_w, scan.z_diff, scan.curve)

    def _show(self, scan: Scan, statistic: float) -> None:
        if statistic >= self.statistic:
            self.scan, self.statistic = scan, statistic

    def _show_best_rejected(self) -> None:
        """The scans keep no curve, so their best place is drawn as one point of the graph's."""
        margin, label = self._scans.best_rejected
        nearest = reporting.on_graph_scale(min(margin, 0), self.threshold)
        if nearest > self.statistic:
            place = np.array([label - self.oldest])
            self._show(reporting.overlaid(self.scan, place, np.array([nearest])), nearest)

    def _is_reportable(self, found: Detection) -> bool:
        known, end = self._scans.drift, self._window.end
        if known.is_expected(end):
            moved = self._movement(found)
            if known.knows(moved, found.shape):
                known.note(moved, end)
                self._drifting = True
                return False
        if found.change.effect < self._settings.min_effect:
            self._silenced = True
            return False
        size = found.change.size
        if size is not None and is_too_small(size.fold, self._settings.min_fold):
            self._too_small = True
            return False
        return True

    def _movement(self, found: Detection) -> np.ndarray:
        records = self._refit[0][found.start : found.stop]
        return decision.movement(records, found.change.index - found.start)

    def _goes_on(self, found: Detection) -> bool:
        """From the last alarm, at which the window now starts."""
        if not self._has_scans:
            return False
        cuts = (cut - self.oldest for cut in self._scans.cuts)
        first = max([0, *(cut for cut in cuts if cut < self._start - self._scans.least)])
        records = self._refit[0][first : found.stop]
        return decision.goes_on(records, self._start - first, found.change.index - first)

    def _cut_off_stub(self, place: int) -> None:
        """A few records of the last regime, or of a rig starting up, are no regime of their own."""
        self._window.first = self.oldest + place
        self._scans.cut(self.oldest + place)
        self._status.transients += 1

    def _raise(self, found: Detection) -> None:
        change = found.change
        goes_on = self._goes_on(found)
        if is_drift(found.shape, expected=goes_on):
            # It makes no cut, so that the scans learn it as noise.
            self._scans.drift.note(self._movement(found), self._window.end)
            onset = max(found.start + found.shape.onset, self._start + self._scans.least)
            change = reporting.as_drift(change, onset)
        else:
            self._scans.cut(self.oldest + change.index)
        if goes_on and found.change.index - self._start < parameters.DRIFT_SPAN:
            self._drifting = True  # the rest of a transition that has had its alarm
        else:
            self.alarms.append((change, self._start))
            self.scans.append(found.scan)
        # Records of the old regime left in the window would raise the same alarm again.
        self._window.first = self.oldest + change.index_range[1]
        self._graph.tracker.forget_window()
