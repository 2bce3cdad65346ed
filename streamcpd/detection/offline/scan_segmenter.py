"""All the changes that the scans find in a finished sequence.

Noise must be judged with the changes taken out, and changes with the noise known. So far too many
cuts are proposed, those that do not stand up between their neighbours are pruned, and the regimes
that remain are searched for more.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from streamcpd.detection.offline.bottom_up import bottom_up
from streamcpd.graph.static import NeighbourSearch
from streamcpd.runtime import progress
from streamcpd.scans import candidates, penalties
from streamcpd.scans.blocks import BLOCK
from streamcpd.scans.estimate import ChangeEstimate, localize
from streamcpd.scans.parameters import CONTEXT, LEAST_STAY, LOOK_BACK
from streamcpd.scans.penalties import Splits
from streamcpd.scans.record_scores import record_changes
from streamcpd.scans.scanner import TREND_OCTAVES, Scanner
from streamcpd.scans.screen import ScreeningVariance
from streamcpd.scans.shape import may_be_oscillation
from streamcpd.scans.split_test import Candidate

SEARCH_LEVEL = 0.05  # whatever `alpha` is, so that no p-value depends on that


class ScanSegmenter:
    """`run` fills in `estimates`, and `steps`, the records at which those that are no drift lie."""

    def __init__(self, records: np.ndarray, min_size: int, *, keen: bool) -> None:
        self._records, self._min_size = records, min_size
        self.scanner = Scanner(records, keen=keen)
        self._cuts: list[int] = []
        self._threshold = _threshold(0)
        self._least = math.ceil(min_size / BLOCK)
        self._searched: dict[tuple[int, int], list[Candidate]] = {}
        self._variances: dict[tuple[int, int], ScreeningVariance] = {}
        self._block_noises: dict[int, ScreeningVariance] = {}
        self._is_long = len(records) // BLOCK > 2 * CONTEXT
        self._fixed: dict[int, ChangeEstimate] = {}
        self._answers: dict[tuple[object, ...], tuple[Candidate | None, float]] = {}
        self._bounds: dict[tuple[int, int], list[tuple[Splits, np.ndarray]]] = {}

    def run(self, neighbours: NeighbourSearch) -> "ScanSegmenter":
        """Propose and prune cuts in rounds, and then look for drift between those that stand."""
        records, n, scanner = self._records, len(self._records), self.scanner
        # The scores of single records need no long-run variance, so their changes stand.
        for new in record_changes(
            records, scanner.table, self._min_size, SEARCH_LEVEL, n, neighbours
        ):
            if self._is_apart(new.at) and 0 < scanner.block_of(new.at) < scanner.count:
                self._fixed[scanner.block_of(new.at)] = new
        self._cuts, known = sorted(self._fixed), 1
        # Amid rhythms the narrowest splits fall anywhere; these fall where a rhythm changes.
        merged = partial(self._merged, 0, scanner.count)
        searches: list[Callable[[], list[int]]] = [
            self._narrowest_over_threshold,
            merged,
            partial(merged, pooled=True),
            self._merged_within_regimes,
            self._significant,
            self._significant,
        ]
        for search in progress.steps(searches, [3, 1, 1, 1, 3, 0]):
            with progress.stage(0, 0.5):
                proposed = [cut for cut in search() if self._is_apart(scanner.record_of(cut))]
            with progress.stage(0.5, 1):
                self._backward_eliminate(proposed)
            if len(self._cuts) > known:  # those that fell short may pass amid the new ones
                known, self._searched = len(self._cuts), {}
                self._backward_eliminate(proposed)
        self.estimates = benjamini_hochberg([self._estimate(*trio) for trio in self._trios()])
        self.steps = sorted({estimate.at for estimate in self.estimates})
        for start, stop in self._regimes(self._cuts):
            steady = self._trend(start, stop, penalties.RARE * (stop - start) / scanner.count)
            self.estimates += [steady] if steady else self._ramps(start, stop)
        self.estimates.sort(key=lambda estimate: estimate.at)
        return self

    def in_company(self, known: list[int]) -> list[ChangeEstimate]:
        """Return the changes that stand once they are all taken out of the noise together.

        They are in order. There are none unless one follows the `known` records. This has the first
        two rounds of `run`.
        """
        scanner = self.scanner
        blocks = {scanner.block_of(record) for record in known}
        self._cuts = sorted(block for block in blocks if 0 < block < scanner.count)
        last = max(self._cuts, default=0)
        if proposed := self._merged(0, scanner.count):
            self._backward_eliminate(proposed)
        if self._cuts:  # the dearer search is spared where the records only wander
            self._backward_eliminate(self._narrowest_over_threshold())
        # With its few bursts cut out, so short a stretch passes for steady noise. So the edges of
        # a brief regime are no changes, and nor are the two of a lone one.
        lasting = [trio for trio in self._trios() if np.diff(trio).min() >= LEAST_STAY // BLOCK]
        if len(lasting) <= 2 or lasting[-1][1] <= last:
            return []
        # Nor are the stairs into which a slow rhythm can be cut.
        estimates = (self._estimate(*trio) for trio in lasting)
        steps = [each for each in estimates if not may_be_oscillation(each.shape, mixed=True)]
        if len(steps) <= 2:
            return []
        return sorted(benjamini_hochberg(steps), key=lambda estimate: estimate.at)

    def best_other(self, taken: list[int], least: float) -> ChangeEstimate | None:
        """Return the strongest step between the records `taken` that is too weak for the search.

        It must have `least` nats or more.
        """
        cuts = sorted({self.scanner.block_of(record) for record in taken})
        batches = [batch for regime in self._regimes(cuts) for batch in self._bounded(*regime)]
        best = None
        for batch, bounds in sorted(batches, key=lambda each: -each[1].max()):
            passed = bounds > least
            if passed.any():
                leads, variance = self.scanner.leads(batch, passed, cuts)
                if new := self.scanner.best(leads, cuts, variance, least, self._threshold):
                    best, least = new, new.neg_log_p
        return best and localize(self._records, self.scanner, best, cuts)

    def _is_apart(self, record: int) -> bool:
        size = self._min_size
        return all(not e.earliest - size < record < e.latest + size for e in self._fixed.values())

    def _estimate(self, start: int, at: int, stop: int) -> ChangeEstimate:
        """A CUSUM names the channels of a change, but a flat run's first record is exact."""
        fixed, candidate = self._fixed.get(at), self._retest(start, at, stop, thorough=True)[0]
        if fixed and (candidate is None or fixed.score == "flat_run"):
            return fixed
        assert candidate is not None
        estimate = self._localize(candidate)
        return replace(estimate, neg_log_p=max(e.neg_log_p for e in (estimate, fixed or estimate)))

    def _trios(self) -> list[tuple[int, int, int]]:
        edges = [0, *self._cuts, self.scanner.count]
        return list(zip(edges, edges[1:], edges[2:], strict=False))

    def _localize(self, candidate: Candidate) -> ChangeEstimate:
        others = [cut for cut in self._cuts if not candidate.split[0] < cut < candidate.split[2]]
        return localize(self._records, self.scanner, candidate, others)

    def _regimes(self, cuts: list[int]) -> list[tuple[int, int]]:
        return list(pairwise([0, *cuts, self.scanner.count]))

    def _bounded(self, start: int, stop: int) -> list[tuple[Splits, np.ndarray]]:
        """All splits of a regime, with neighbours in one batch. Each has its screen by the noise
        of single blocks, which longer scales can only lower."""
        if (start, stop) in self._bounds:
            return self._bounds[start, stop]
        scanner, count = self.scanner, self.scanner.count
        every = penalties.offline(candidates.everywhere(stop - start, self._least) + start, count)
        local = every.rows[:, 2] - every.rows[:, 0] <= CONTEXT
        tiles = np.where(local & (stop - start > 2 * CONTEXT), every.rows[:, 1] // CONTEXT, -1)
        order = np.argsort(tiles, kind="stable")
        batches = np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1) if len(order) else []
        with progress.stage(start / count, stop / count):
            self._bounds[start, stop] = [
                (batch, scanner.screen(batch, self._block_noise(batch.rows)))
                for batch in map(every.where, progress.steps(batches))
            ]
        return self._bounds[start, stop]

    def _narrowest_over_threshold(self) -> list[int]:
        """Baranowski, Chen and Fryzlewicz's (2019) search, on the noise of single blocks alone.

        Noise at longer scales is mostly the changes, if they are many.
        """
        scanner, cuts = self.scanner, list(self._cuts)
        passed: list[tuple[int, float, list[int]]] = []
        for batch, table in self._bounded(0, scanner.count):
            # Summed over channels that move together, noise passes; their components stand in.
            sharing = self._block_noise(batch.rows).sharing
            nats = table[[not f.summed or sharing[f.series] == 1 for f in scanner.families]].max(0)
            rows, nats = batch.rows[nats >= self._threshold], nats[nats >= self._threshold]
            passed += zip(candidates.short_sides(rows), -nats, rows.tolist(), strict=True)
        for short, _, (start, at, stop) in sorted(passed):
            if bisect_left(cuts, start + 1) == bisect_left(cuts, stop):
                places = np.arange(at - short // 2, at + short // 2 + 1)
                rows = np.array([(start, place, stop) for place in places])
                nats = scanner.screen(Splits(rows, 0 * places))
                insort(cuts, int(places[np.argmax(nats.max(axis=0))]))
        return cuts

    def _merged(self, start: int, stop: int, *, pooled: bool = False) -> list[int]:
        """The edges that merging leaves between these blocks, away from the cuts."""
        edges = bottom_up(self.scanner.table, self._least, start, stop, pooled=pooled)
        known = np.array([-np.inf, *self._cuts])
        return [cut for cut in edges if np.abs(known - cut).min() >= 2 * self._least]

    def _merged_within_regimes(self) -> list[int]:
        """Piece by piece, since large changes elsewhere dwarf those of a piece's own range."""
        edges = []
        for start, stop in self._regimes(self._cuts):
            if stop - start > 4 * self._least:
                pieces = math.ceil((stop - start) * BLOCK / LOOK_BACK)
                for first, last in pairwise(np.linspace(start, stop, pieces + 1, dtype=int)):
                    edges += self._merged(int(first), int(last))
        return edges

    def _significant(self) -> list[int]:
        """Binary segmentation of each regime."""
        pending = self._regimes(self._cuts)[::-1]
        known = self._cuts
        while pending:
            edges = list(pending.pop())
            for candidate in self._search(edges[0], edges[-1], drift=False):
                if not any(candidate.split[0] < cut < candidate.split[2] for cut in edges):
                    cut = self.scanner.block_of(self._localize(candidate).at)
                    if all(abs(cut - other) >= self._least for other in edges):
                        insort(edges, cut)
            if len(edges) > 2:
                self._cuts = sorted(self._cuts + edges[1:-1])
                pending += list(pairwise(edges))[::-1]
        new, self._cuts = [cut for cut in self._cuts if cut not in known], known
        return new

    def _search(self, start: int, stop: int, *, drift: bool) -> list[Candidate]:
        if (start, stop) not in self._searched:
            scanner, cuts, found = self.scanner, self._cuts, []
            for batch, bounds in self._bounded(start, stop):
                passed = bounds >= self._threshold
                if passed.any():
                    leads, variance = scanner.leads(batch, passed, cuts)
                    found += scanner.search(leads, cuts, self._threshold, variance)[0]
            self._searched[start, stop] = sorted(found, key=lambda candidate: -candidate.neg_log_p)
        return [c for c in self._searched[start, stop] if c.is_step != drift]

    def _backward_eliminate(self, proposed: list[int]) -> None:
        """Add the `proposed` cuts, and take out the weakest until all are significant."""
        tests: dict[tuple[int, ...], tuple[Candidate | None, float]] = {}
        self._cuts, is_fresh, self._variances = sorted({*self._cuts, *proposed}), True, {}
        while True:
            trios = self._trios()
            tests = {trio: tests.get(trio) or self._retest(*trio) for trio in progress.steps(trios)}
            strength = [math.inf, *(tests[trio][1] for trio in trios), math.inf]
            significant = sum(each >= self._threshold for each in strength[1:-1])
            former, self._threshold = self._threshold, _threshold(significant)
            if self._threshold < former:
                tests = {trio: test for trio, test in tests.items() if test[0]}
                continue
            failed = {
                trio[1]
                for i, trio in enumerate(trios, 1)
                if self._threshold > strength[i] < strength[i - 1]
                and strength[i] <= strength[i + 1]
            }
            if not failed and is_fresh:
                return
            self._cuts, is_fresh = [cut for cut in self._cuts if cut not in failed], not failed
            if is_fresh:  # what was taken out now counts as noise, for all that is left
                tests, self._variances = {}, {}

    def _retest(
        self, start: int, at: int, stop: int, *, thorough: bool = False
    ) -> tuple[Candidate | None, float]:
        """Later rounds mostly ask the same again, so a short sequence keeps the answers."""
        if self._is_long:
            return self._test_cut(start, at, stop, thorough)
        question = start, at, stop, thorough, self._threshold, tuple(self._cuts)
        if question not in self._answers:
            self._answers[question] = self._test_cut(start, at, stop, thorough)
        return self._answers[question]

    def _test_cut(
        self, start: int, at: int, stop: int, thorough: bool
    ) -> tuple[Candidate | None, float]:
        scanner, threshold = self.scanner, self._threshold
        near = penalties.around(at - start, stop - start, self._least, scanner.count).moved(start)
        step, evidence = None, math.inf
        if self._is_long and len(near.rows):
            # Most proposals fail even by the noise of single blocks, which is at hand.
            evidence = float(scanner.screen(near, self._block_noise(near.rows)).max())
        if evidence >= threshold:
            variance = self._variance(start, stop) if self._is_long else None
            found, rest = scanner.search(near, self._cuts, threshold, variance, thorough=thorough)
            step = next((each for each in found if each.is_step), None)
            evidence = (step or rest).neg_log_p
        return step, math.inf if at in self._fixed else evidence

    def _block_noise(self, rows: np.ndarray) -> ScreeningVariance:
        """That of single blocks. In a long sequence, splits in one tile of CONTEXT share it."""
        tile, last = int(rows[:, 1].min()) // CONTEXT, int(rows[:, 1].max()) // CONTEXT
        if not self._is_long or last > tile:
            return self.scanner.variance(rows, (), 1)
        if tile not in self._block_noises:
            whole = (np.array([[tile, tile, tile + 1]]) * CONTEXT).clip(0, self.scanner.count)
            self._block_noises[tile] = self.scanner.variance(whole, (), 1)
        return self._block_noises[tile]

    def _variance(self, start: int, stop: int) -> ScreeningVariance:
        """In a long sequence, the cuts of a stretch are all screened with the same noise."""
        step = CONTEXT // 2
        ends = start // step * step, min(math.ceil(stop / step) * step, self.scanner.count)
        if ends not in self._variances:
            self._variances[ends] = self.scanner.variance(np.array([[ends[0], *ends]]), self._cuts)
        return self._variances[ends]

    def _trend(
        self, start: int, stop: int, share: float, variance: ScreeningVariance | None = None
    ) -> ChangeEstimate | None:
        """A straight trend through these blocks, or else through half of them, and so on."""
        if stop - start < CONTEXT // 2:  # part of a slow rhythm would too often look steady
            return None
        variance = variance or self.scanner.variance(
            np.array([[start, 0, stop]]), (), TREND_OCTAVES
        )
        if steady := self.scanner.drift(start, stop, -math.log(SEARCH_LEVEL * share / 2), variance):
            return localize(self._records, self.scanner, steady, self._cuts, share / 2)
        middle, half = (start + stop) // 2, (share / 4, variance)
        return self._trend(start, middle, *half) or self._trend(middle, stop, *half)

    def _ramps(self, start: int, stop: int) -> list[ChangeEstimate]:
        ramps = self._search(start, stop, drift=True)
        if not ramps:
            return []
        at = ramps[0].split[1]
        return [self._localize(ramps[0]), *self._ramps(start, at), *self._ramps(at, stop)]


def _threshold(significant: int) -> float:
    """In nats. Benjamini and Hochberg's level rises with the number of changes that reach it."""
    return -math.log(SEARCH_LEVEL * penalties.STEPS * max(significant, 1))


def benjamini_hochberg(estimates: list[ChangeEstimate]) -> list[ChangeEstimate]:
    """The i-th smallest p-value is divided by i (Benjamini and Hochberg 1995), in its rank."""
    ranked, ceiling = sorted(estimates, key=lambda estimate: -estimate.neg_log_p), math.inf
    for i, estimate in enumerate(ranked):
        ceiling = min(ceiling, estimate.neg_log_p + math.log(i + 1))
        ranked[i] = replace(estimate, neg_log_p=ceiling)
    return ranked
