"""All the scans of one stretch of records: a quick screen of every split, then the full test."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from streamcpd.scans import candidates, parameters, screen, tails
from streamcpd.scans.blocks import BLOCK
from streamcpd.scans.cumulative_sums import CumulativeSums
from streamcpd.scans.penalties import Splits
from streamcpd.scans.screen import ScreeningVariance
from streamcpd.scans.split_test import Candidate, Family, SplitTest
from streamcpd.scans.statistics import MEAN, SD

LEAST_SIDE, LEAST_RECORDS = 2 * BLOCK, 6 * BLOCK  # fewer cannot show their own noise
_OCTAVES = 9  # the longest is then over a context
TREND_OCTAVES = 3  # beyond these, a trend would count as noise


class BestRejected(NamedTuple):
    """The most evidence that fell short, and the block at which it lay."""

    neg_log_p: float = -math.inf
    at: int = 0


class Scanner:
    """Blocks are counted back from the newest record, so the first `offset` records are in none.

    `cuts` are the blocks at which known changes lie, in order. Thresholds are in nats.
    """

    def __init__(self, records: np.ndarray, *, keen: bool = False, spare: int = 0) -> None:
        """Its table can be extended by `spare` records."""
        self.width, self.offset = records.shape[1], len(records) % BLOCK
        self.table = CumulativeSums(records[self.offset :], spare // BLOCK)
        self.split_test = SplitTest(self.table, keen=keen)
        self._variance = lru_cache(maxsize=64)(partial(screen.screening_variance, self.table))
        shares = {}
        for number, series in enumerate(self.table.series):
            share = series.statistic.shares.get(series.source, 1)
            if series.source != "components":
                columns = self.width if series.source == "picked" else series.width
                shares[number, False, columns] = share
            if series.source not in ("pooled", "picked") and series.width > 1:
                shares[number, True, series.width] = share
        total = sum(shares.values())
        self.families = [Family(*key, math.log(total / share)) for key, share in shares.items()]
        self._listing = np.array(list(shares))
        self._penalties = np.array([[family.penalty] for family in self.families])

    @property
    def count(self) -> int:
        return self.table.count

    def block_of(self, record: int) -> int:
        """Return the edge between blocks that is nearest to a `record`."""
        return round((record - self.offset) / BLOCK)

    def record_of(self, block: int) -> int:
        """Return the first record of a `block`."""
        return self.offset + BLOCK * block

    def variance(
        self,
        rows: np.ndarray,
        cuts: Sequence[int],
        octaves: int = _OCTAVES,
        *,
        discounted: bool = True,
        ruled_out: frozenset[int] = frozenset(),
    ) -> ScreeningVariance:
        """Measure the noise for screening the splits `rows`, in so many `octaves`."""
        context = self.split_test.context(int(rows[:, 0].min()), int(rows[:, 2].max()), cuts)
        return self._variance(context, octaves, discounted=discounted, ruled_out=ruled_out)

    def leads(
        self, splits: Splits, passed: np.ndarray, cuts: Sequence[int]
    ) -> tuple[Splits, ScreeningVariance]:
        """Return the splits that have `passed` (families, splits) a first screen.

        With them comes the variance for a second screen, of the series in which they passed.
        """
        series = self._listing[:, 0]
        ruled_out = frozenset(series.tolist()) - set(series[passed.any(axis=1)].tolist())
        variance = self.variance(splits.rows, cuts, ruled_out=ruled_out)
        return splits.where(passed.max(axis=0)), variance

    def screen(self, splits: Splits, variance: ScreeningVariance | None = None) -> np.ndarray:
        """Return an upper bound (families, splits) of the nats, after the penalties."""
        squares = screen.screened_squares(self.table, splits.rows, variance)
        return tails.of_families(squares, self._listing) - splits.penalty - self._penalties

    def search(
        self,
        splits: Splits,
        cuts: Sequence[int],
        threshold: float,
        variance: ScreeningVariance | None = None,
        *,
        thorough: bool = False,
    ) -> tuple[list[Candidate], BestRejected]:
        """Return the candidates that reach the `threshold`, best first, and the best of the rest.

        Each family's best split is tested in each octave of the short side, so that a false lead
        hides no change elsewhere. Unless `thorough`, one significant step at a place will do.
        """
        if not len(splits.rows):
            return [], BestRejected()
        table = self.screen(splits, variance or self.variance(splits.rows, cuts))
        passed = table >= threshold
        if not passed.any():
            best = int(table.max(axis=0).argmax())
            return [], BestRejected(float(table.max()), int(splits.rows[best, 1]))
        found, rest = list[Candidate](), BestRejected()
        octaves = np.log2(candidates.short_sides(splits.rows)).astype(int)
        leads = [
            (number, int(np.argmax(np.where(octaves == octave, table[number], -np.inf))))
            for number in np.flatnonzero(passed.any(axis=1)).tolist()
            for octave in set(octaves[passed[number]].tolist())
        ]
        for number, row in sorted(leads, key=lambda lead: -table[lead]):
            start, at, stop = splits.rows[row].tolist()
            steps = [c.neg_log_p for c in found if c.split[1] == at and c.is_step]
            needed = max(steps, default=threshold)  # only the best step at a place counts
            if steps and (not thorough or needed > table[number, row]):
                continue
            test = self.families[number], (start, at, stop), splits.penalty[row], cuts
            candidate = self.split_test.evaluate(*test, needed)
            may_pass = table[number, row] - parameters.LOCAL_PENALTY >= needed
            is_part = octaves[row] > 1 and stop - start < self.count
            if (thorough or candidate.neg_log_p < threshold) and may_pass and is_part:
                local = self.split_test.evaluate(*test, needed, local=True)
                candidate = max(candidate, local, key=lambda c: (bool(c.shape), c.neg_log_p))
            if candidate.shape is not None:
                found.append(candidate)
            elif candidate.neg_log_p < threshold:
                rest = max(rest, BestRejected(candidate.neg_log_p, at))
        return sorted(found, key=lambda candidate: -candidate.neg_log_p), rest

    def best(
        self,
        splits: Splits,
        cuts: Sequence[int],
        variance: ScreeningVariance,
        least: float,
        below: float,
    ) -> Candidate | None:
        """Return the strongest step from `least` to `below` nats, of the families' best splits."""
        table, best = self.screen(splits, variance), None
        for number in np.argsort(-table.max(axis=1), kind="stable"):
            row, least = int(table[number].argmax()), best.neg_log_p if best else least
            if table[number, row] < least:
                break
            split, penalty = tuple(splits.rows[row].tolist()), splits.penalty[row]
            new = self.split_test.evaluate(self.families[number], split, penalty, cuts, least)
            if new.shape is not None and new.neg_log_p < below:
                best = new
        return best

    def drift(
        self, start: int, stop: int, threshold: float, variance: ScreeningVariance | None = None
    ) -> Candidate | None:
        """Return the clearest steady trend of a level or a spread, from block `start` to `stop`."""
        split = (start, (start + stop) // 2, stop)
        middle = Splits(np.array([split]), np.zeros(1))
        variance = variance or self.variance(middle.rows, (), TREND_OCTAVES)
        table = self.screen(middle, variance._replace(ratios=variance.ratios[:TREND_OCTAVES]))[:, 0]
        tested = (
            self.split_test.evaluate(family, split, 0.0, (start, stop), threshold, trend=True)
            for family, bound in zip(self.families, table, strict=True)
            if bound >= threshold and self.table.series[family.series].statistic in (MEAN, SD)
        )
        steady = [each for each in tested if each.shape is not None and not each.is_step]
        return max(steady, key=lambda candidate: candidate.neg_log_p, default=None)
