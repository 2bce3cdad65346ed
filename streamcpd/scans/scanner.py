"""All the scans of one stretch of records: a quick screen of every split, then the judge."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcpd.scans.blockwise.blocks import BLOCK
from streamcpd.scans.blockwise.table import Table
from streamcpd.scans.judging import evidence, noise
from streamcpd.scans.judging.judge import SLACK, Family, Finding, Judge
from streamcpd.scans.judging.shape import is_drift
from streamcpd.scans.judging.splits import Splits, short_sides

LEAST_SIDE = 2 * BLOCK
LEAST_RECORDS = 30  # fewer cannot show their own noise
_CLASSES = (4, 12, 40)  # of the short side, in blocks; each class's best split is judged
_ROUGH_OCTAVES, _DRIFT_OCTAVES = 9, 3  # at longer scales a trend is most of the noise
_LOWERED, _MOST_LOWERED = 0.3, 1.5  # the screen's log noise, by this share and by this much
_MANY_COLUMNS = 32
# Shares of the level, before they are scaled to sum to 1; the other scans have 1 each. Small
# changes in all channels are the hardest to see, and faults of one channel the commonest.
_LARGER_SHARES = {
    ("pooled", "level"): 10,
    ("pooled", "spread"): 10,
    ("channels", "level"): 2,
    ("channels", "spread"): 4,
}


class RoughNoise(NamedTuple):
    """`curves` has all columns' noise by doubling of the length. `sharing` is by how much each
    series' columns, by moving together, raise the variance of their summed squares."""

    curves: np.ndarray
    sharing: np.ndarray


class Miss(NamedTuple):
    """The most evidence that fell short, and the block at which it lay."""

    evidence: float = -math.inf
    at: int = 0


class Scanner:
    """Blocks are counted back from the newest record, so the first `offset` records are in none.

    `cuts` are the blocks at which known changes lie, in order.
    """

    def __init__(self, records: np.ndarray, *, keen: bool = False, room: int | None = None) -> None:
        """A stream's table has `room` to be extended by that many records."""
        self.width, self.offset = records.shape[1], len(records) % BLOCK
        self.table = Table(records[self.offset :], (room or 0) // BLOCK)
        self.judge = Judge(self.table, keen=keen, finished=room is None)
        shares = {}
        for number, series in enumerate(self.table.series):
            share = _LARGER_SHARES.get((series.source, series.feature), 1)
            if series.source != "mixtures":
                columns = self.width if series.source == "picked" else series.width
                shares[number, False, columns] = share
            if series.source not in ("pooled", "picked") and series.width > 1:
                shares[number, True, series.width] = share
        total = sum(shares.values())
        self.scans = [Family(*scan, math.log(total / share)) for scan, share in shares.items()]
        self._listing = np.array([scan[:3] for scan in self.scans])
        self._costs = np.array([[scan.cost] for scan in self.scans])

    @property
    def count(self) -> int:
        return self.table.count

    def block_of(self, record: int) -> int:
        return round((record - self.offset) / BLOCK)

    def record_of(self, block: int) -> int:
        return self.offset + BLOCK * block

    def rough_noise(
        self,
        splits: Splits,
        cuts: Sequence[int],
        octaves: int = _ROUGH_OCTAVES,
        lowered: bool = True,
    ) -> RoughNoise:
        """Around these splits. It is `lowered` in case that unknown changes have raised it."""
        context = self.judge.context(splits.rows[:, 0].min(), splits.rows[:, 2].max(), cuts)
        curves, sharing = [], np.ones(len(self.table.series))
        for number, series in enumerate(self.table.series):
            curves.append(noise.rough_noise(*series.arrays, context, octaves))
            if series.width >= _MANY_COLUMNS:
                # The lowest sixth lies a standard deviation below the median, whatever the steps.
                totals = np.sort(noise.summed_steps(*series.arrays[:2], context[0], context[-1]))
                low, middle = totals[len(totals) // 6], totals[len(totals) // 2]
                sharing[number] = series.width / 2 * ((middle - low) / (middle + 1e-9)) ** 2 / SLACK
        logs = np.hstack(curves)
        logs -= lowered * np.minimum(_LOWERED * logs, _MOST_LOWERED)
        return RoughNoise(np.exp(logs).astype(np.float32), sharing.clip(1))

    def rough(self, splits: Splits, rough_noise: RoughNoise | None = None) -> np.ndarray:
        """Evidence by scan and split, on white noise if no other is given.

        It errs high, so what fails here need not be judged.
        """
        curves = None if rough_noise is None else rough_noise.curves
        squares = self.table.rough_squares(splits.rows, curves)
        if rough_noise is not None:  # what Scheffé's bound will leave of a sum
            usual = (rough_noise.sharing - 1) * self.table.widths
            squares[:, 1] *= np.minimum(SLACK * squares[:, 1] / (usual[:, None] + 1e-9), 1)
        return evidence.of_scans(squares, self._listing) - splits.cost - self._costs

    def search(
        self,
        splits: Splits,
        cuts: Sequence[int],
        needed: float,
        rough_noise: RoughNoise | None = None,
        *,
        thorough: bool = False,
    ) -> tuple[list[Finding], Miss]:
        """The findings with `needed` nats or more, best first; and the best of the rest.

        Each scan's best split in each class of lengths is judged. A `thorough` search has more
        classes, so that a false lead does not hide a change elsewhere.
        """
        if not len(splits.rows):
            return [], Miss()
        table = self.rough(splits, rough_noise or self.rough_noise(splits, cuts))
        passed = table >= needed
        if not passed.any():
            best = int(table.max(axis=0).argmax())
            return [], Miss(float(table.max()), int(splits.rows[best, 1]))
        found, rest = [], Miss()
        classes = np.searchsorted(_CLASSES, short_sides(splits.rows), side="right")
        if thorough:
            before, after = np.diff(splits.rows[:, :3]).T
            finer = 2 * np.log2(np.minimum(before, after)).astype(int) + (before < after)
            classes = np.where(classes > 1, finer, classes)
        classes[splits.rows[:, 3] > 0] = -1
        for number in np.flatnonzero(passed.any(axis=1)):
            for kind in np.unique(classes[passed[number]]):
                best = int(np.argmax(np.where(classes == kind, table[number], -np.inf)))
                test = (self.scans[number], *splits.one(best), cuts, needed)
                finding = self.judge.finding(*test)
                start, _, stop, _ = finding.split
                if finding.evidence < needed and kind > 0 and stop - start < self.count:
                    alone = self.judge.finding(*test, alone=True)
                    finding = max(finding, alone, key=lambda finding: finding.evidence)
                if finding.evidence < needed:
                    rest = max(rest, Miss(finding.evidence, finding.split[1]))
                elif finding.shape.holds:
                    found.append(finding)
        return sorted(found, key=lambda finding: -finding.evidence), rest

    def weak_best(self, splits: Splits, cuts: Sequence[int], rival: Finding | None) -> Finding:
        """The best of all the scans' best splits and the `rival`, significant or not."""
        table = self.rough(splits, self.rough_noise(splits, cuts))
        for number in np.argsort(-table.max(axis=1), kind="stable"):
            to_beat = rival.evidence if rival and rival.shape.holds else -math.inf
            if table[number].max() < to_beat:
                break
            split = splits.one(int(table[number].argmax()))
            finding = self.judge.finding(self.scans[number], *split, cuts, to_beat)
            rival = max(rival or finding, finding, key=lambda f: (f.shape.holds, f.evidence))
        assert rival is not None
        return rival

    def drift(
        self, start: int, stop: int, needed: float, rough_noise: RoughNoise | None = None
    ) -> Finding | None:
        """The clearest steady trend of a level or a spread, through all of these blocks."""
        split = (start, (start + stop) // 2, stop, 0)
        middle = Splits(np.array([split]), np.zeros(1))
        curves, sharing = rough_noise or self.rough_noise(middle, (), _DRIFT_OCTAVES)
        table = self.rough(middle, RoughNoise(curves[:_DRIFT_OCTAVES], sharing))[:, 0]
        findings = (
            self.judge.finding(scan, split, 0.0, (start, stop), needed, trend=True)
            for scan, nats in zip(self.scans, table, strict=True)
            if nats >= needed and self.table.series[scan.number].feature in ("level", "spread")
        )
        steady = [f for f in findings if f.evidence >= needed and is_drift(f.shape)]
        return max(steady, key=lambda finding: finding.evidence, default=None)
