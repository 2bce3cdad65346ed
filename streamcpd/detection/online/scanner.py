"""The scans on a sliding window, and what they remember from test to test."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamcpd.detection.decision import DriftTracker
from streamcpd.detection.offline.bottom_up import bottom_up
from streamcpd.detection.offline.scan_segmenter import ScanSegmenter
from streamcpd.detection.settings import MonitorSettings
from streamcpd.graph.static import NeighbourSearch
from streamcpd.graph.window import Window
from streamcpd.scans import parameters, penalties
from streamcpd.scans.blocks import BLOCK
from streamcpd.scans.estimate import ChangeEstimate, localize
from streamcpd.scans.record_scores import record_changes
from streamcpd.scans.scanner import LEAST_RECORDS, LEAST_SIDE, Scanner
from streamcpd.scans.screen import ScreeningVariance

_NEARLY = 2.0  # nats; the units of the running sums move the evidence by less
_NEARLY_PROPOSED = 0.75 * parameters.MERGE_COST  # likewise, for what an edge explains
_LOOKS_BACK = 3  # at each record, so that one has it near the middle
_DRIFT_LOOKS = 4  # per window; a trend through all of it changes slowly


class _Running(NamedTuple):
    scanner: Scanner
    label: int  # of its first record
    variance: ScreeningVariance

    @property
    def end(self) -> int:
        return self.label + self.scanner.record_of(self.scanner.count)

    def has_room_for(self, window: Window) -> bool:
        table, blocks = self.scanner.table, (window.end - self.end) // BLOCK
        return table.count + blocks <= table.capacity and self.end >= window.first


class OnlineScanner:
    """Regimes before the window's own stay in the ring, and help to judge the noise.

    The attributes are labels: of the `oldest` such record, of the `cuts` between the regimes, and
    of the end of the latest test that was quiet.
    """

    def __init__(self, settings: MonitorSettings, oldest: int) -> None:
        self._settings = settings
        self.least = max(settings.min_size or 0, LEAST_SIDE)
        self.oldest = self.tested = oldest
        self.cuts: list[int] = []
        self.drift = DriftTracker(settings.window)
        self.best_rejected = (-math.inf, 0)  # of the latest search: its margin in nats, and label
        self._running: _Running | None = None
        self._refitted = -1
        self._looked_back: list[ChangeEstimate] = []  # by the latest test; places are labels

    def can_test(self, window: Window) -> bool:
        """Say whether the scans are on, and the `window` has enough records for them."""
        return self._settings.scans != "none" and len(window) >= max(LEAST_RECORDS, 2 * self.least)

    def history(self, window: Window) -> Window:
        """Return the `window` together with the earlier regimes that its ring still holds."""
        self.oldest = max(self.oldest, window.end - window.capacity)
        self.cuts = [cut for cut in self.cuts if cut > self.oldest]
        return Window(window.data, self.oldest, window.end)

    def passes_screen(self, window: Window, search: NeighbourSearch) -> bool:
        """Return True if no scan comes near its threshold.

        It keeps running sums, and so is quick.

        Their units were fitted some time ago. Alarms come from `refit`, which fits them anew and
        so does not depend on when the monitor was started or restored.
        """
        if self._running is None or not self._running.has_room_for(window):
            self.refit(window)
        assert self._running is not None
        (scanner, label, variance), end = self._running, window.end
        blocks = (end - self._running.end) // BLOCK
        if blocks:
            scanner.table.extend(window.rows(self._running.end + np.arange(BLOCK * blocks)))
        level = self._settings.level * math.exp(_NEARLY)
        first = math.ceil((window.first - label - scanner.offset) / BLOCK)
        cuts = [scanner.block_of(cut - label) for cut in self.cuts]
        splits, threshold = self._splits(first, scanner.count, end), _nats(level, penalties.STEPS)
        significant, rest = scanner.search(splits, cuts, threshold, variance)
        margin = rest.neg_log_p - threshold - _NEARLY
        self.best_rejected = margin, label + scanner.record_of(rest.at)
        self._looked_back = self._look_back(window, scanner)
        if significant or self._looked_back:
            return False
        if any(self._record_changes(window.ordered(), scanner, level, end, search)):
            return False
        if self._is_time_for_drift(end, len(window)):
            return not scanner.drift(first, scanner.count, _nats(level, penalties.RARE), variance)
        return True

    def refit(self, window: Window) -> tuple[np.ndarray, Scanner]:
        """Return all the records in the ring, and a scanner that is fitted to them."""
        records = self.history(window).ordered()
        if self._running is None or self._refitted != window.end:
            self._running = None  # free it first
            spare = len(records) if len(records) == window.capacity else len(records) // 2
            scanner = Scanner(records, keen=self._settings.scans == "keen", spare=spare)
            cuts = [scanner.block_of(cut - self.oldest) for cut in self.cuts]
            # In a steady stream no change has raised the noise yet.
            test, whole = scanner.split_test, np.array([[0, 0, scanner.count]])
            is_bursty = test.is_bursty(test.context(0, scanner.count, cuts))
            variance = scanner.variance(whole, cuts, discounted=is_bursty)
            self._running, self._refitted = _Running(scanner, self.oldest, variance), window.end
        return records, self._running.scanner

    def cut(self, label: int) -> None:
        """Remember a change at this `label`."""
        self.cuts.append(label)
        self._running = None  # its noise was measured across the change

    def forget(self, end: int) -> None:
        """Forget all records before the label `end`."""
        self.oldest, self._running = end, None

    def estimates(
        self, records: np.ndarray, scanner: Scanner, start: int, stop: int, search: NeighbourSearch
    ) -> Iterator[ChangeEstimate]:
        """Yield the changes between these places in a `refit`. The window begins at `start`."""
        end = self.oldest + len(records)
        level = self._settings.level
        in_regime = self._record_changes(records[start:stop], scanner, level, end, search)
        found = [each.moved(start) for each in in_regime]
        yield from (each for each in found if each.score == "flat_run")
        first, last = math.ceil((start - scanner.offset) / BLOCK), (stop - scanner.offset) // BLOCK
        places = [cut - self.oldest for cut in self.cuts]
        if stop < len(records):
            places.append(stop)
        cuts, threshold = [scanner.block_of(at) for at in places], _nats(level, penalties.STEPS)
        significant, rest = scanner.search(
            self._splits(first, last, end), cuts, threshold, thorough=True
        )
        self.best_rejected = (rest.neg_log_p - threshold, self.oldest + scanner.record_of(rest.at))
        yield from (localize(records, scanner, candidate, cuts) for candidate in significant)
        yield from (each for each in found if each.score != "flat_run")
        late = (each.moved(-self.oldest) for each in self._looked_back)
        yield from (each for each in late if start + self.least <= each.at < stop)
        if not self._is_time_for_drift(end, stop - start):
            return
        steady = scanner.drift(first, last, _nats(level, penalties.RARE))
        if steady is not None:
            yield localize(records, scanner, steady, cuts, penalties.RARE)

    def _look_back(self, window: Window, running: Scanner) -> list[ChangeEstimate]:
        """Changes that hide each other, since each counts as noise for the others while it is not
        known. Now and then the latest records are cut as a finished sequence is."""
        settings, end = self._settings, window.end
        span = max(parameters.LOOK_BACK, settings.window // 4)
        period = max(span // _LOOKS_BACK, settings.step)
        if end % period >= self._fresh(end):
            return []
        blocks = max(running.count - span // BLOCK, 0), running.count
        if not bottom_up(running.table, LEAST_SIDE // BLOCK, *blocks, cost=_NEARLY_PROPOSED):
            return []
        first = max(self.history(window).first, end - span)
        records = Window(window.data, first, end).ordered()
        segmenter = ScanSegmenter(records, self.least, keen=settings.scans == "keen")
        # It stands for the tests since the last look.
        credit = math.log(period / settings.step)
        found = (
            replace(each.moved(first), neg_log_p=each.neg_log_p + credit)
            for each in segmenter.in_company([cut - first for cut in self.cuts])
        )
        return [
            each
            for each in found
            if each.neg_log_p >= -math.log(settings.level) and each.at >= window.first + self.least
        ]

    def _record_changes(
        self, regime: np.ndarray, scanner: Scanner, level: float, end: int, search: NeighbourSearch
    ) -> Iterator[ChangeEstimate]:
        fresh = self._fresh(end)
        found = record_changes(regime, scanner.table, self.least, level, fresh, search)
        # What ended before the fresh records has been judged already.
        return (
            each for each in found if each.score != "flat_run" or each.stop > len(regime) - fresh
        )

    def _fresh(self, end: int) -> int:
        return min(max(end - self.tested, self._settings.step), self._settings.window)

    def _splits(self, first: int, last: int, end: int) -> penalties.Splits:
        fresh, least = math.ceil(self._fresh(end) / BLOCK), math.ceil(self.least / BLOCK)
        threshold = _nats(self._settings.level, penalties.STEPS)
        return penalties.online(last - first, fresh, least, threshold).moved(first)

    def _is_time_for_drift(self, end: int, regime: int) -> bool:
        window = self._settings.window
        return regime == window and end % (window // _DRIFT_LOOKS) < self._fresh(end)


def _nats(level: float, share: float) -> float:
    return -math.log(level * share)
