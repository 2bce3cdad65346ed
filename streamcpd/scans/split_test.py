"""The full test of one family at one split: score, aggregate, penalise, and check the shape."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from streamcpd.scans import parameters, tails
from streamcpd.scans.candidates import Cuts, Split
from streamcpd.scans.cumulative_sums import CumulativeSums
from streamcpd.scans.cusum import Contrast, contrast
from streamcpd.scans.long_run_variance import allan_ratios
from streamcpd.scans.series import BlockSeries
from streamcpd.scans.shape import Shape, is_drift, may_be_oscillation, persists, shape_at
from streamcpd.scans.statistics import MEAN, SD


class Family(NamedTuple):
    """The tests of one series: of its largest score, or of its `summed` squares."""

    series: int
    summed: bool
    columns: int  # how many there were to choose from
    penalty: float


class Candidate(NamedTuple):
    """`neg_log_p` is after all penalties. `column` is None for a sum.

    `shape` is None unless it has reached the threshold and stood up to the checks of its shape.
    """

    neg_log_p: float
    family: Family
    split: Split
    column: int | None
    shape: Shape | None = None

    @property
    def is_step(self) -> bool:
        return self.shape is not None and not is_drift(self.shape)


class _Leader(NamedTuple):
    """The column or the mixture that moved most. It and its `split` count from block `first`."""

    series: BlockSeries
    split: Split
    first: int
    is_mixed: bool  # from the means of the components

    def contrast(self, noise: Cuts, *, keen: bool, trend: bool) -> Contrast:
        series = self.series.trend_as_step(self.split) if trend else self.series
        return contrast(series, [cut - self.first for cut in noise], self.split, keen=keen)

    def shape(self, context: Cuts, square: float) -> Shape:
        cuts = [cut - self.first for cut in context]
        return shape_at(self.series, _widened(self.split, cuts), square)


class SplitTest:
    """`cuts` are the blocks at which known changes lie, in order. `keen` allows for neither
    bursts nor heavy tails."""

    def __init__(self, table: CumulativeSums, *, keen: bool) -> None:
        self._table, self._keen = table, keen
        self.is_bursty = lru_cache(maxsize=8)(partial(_is_bursty, table))
        # Both families of a series ask for the same.
        self.contrast = lru_cache(maxsize=32)(partial(_contrast_of, table, keen=keen))

    def context(self, start: int, stop: int, cuts: Sequence[int]) -> Cuts:
        """Return the ends of the stretch in which noise is measured, and the `cuts` within it."""
        margin = max(parameters.CONTEXT - (stop - start) // 2, 0)
        first, last = max(start - margin, 0), min(stop + margin, self._table.count)
        return first, *cuts[bisect_right(cuts, first) : bisect_left(cuts, last)], last

    def evaluate(
        self,
        family: Family,
        split: Split,
        penalty: float,
        cuts: Sequence[int],
        threshold: float,
        *,
        local: bool = False,
        trend: bool = False,
    ) -> Candidate:
        """Test one `family` at one `split`, which pays this `penalty` in nats.

        Checks that can only lower the evidence are skipped once it is below the `threshold`. With
        `local` the noise is that of the split's own sides, which unknown changes nearby cannot
        raise. With `trend`, the straight line through them is tested.
        """
        context = self.context(split[0], split[2], cuts)
        noise = split[::2] if local or trend else context
        paid = penalty + family.penalty
        if local:
            paid += parameters.LOCAL_PENALTY
        found = self._scores(family, split, noise, threshold + paid, trend=trend)
        evidence, column, square = _aggregated(found, family)
        candidate = Candidate(evidence - paid, family, split, column)
        if candidate.neg_log_p < threshold:
            return candidate

        leader = self._leader(candidate, found, context)
        amid_bursts = evidence
        if family.summed:
            own = leader.contrast(noise, keen=self._keen, trend=trend)
            evidence, amid_bursts = _capped_by_mixture(evidence, found, own)
        candidate = candidate._replace(neg_log_p=evidence - paid)
        if candidate.neg_log_p < threshold:
            return candidate

        if not self._keen and self.is_bursty(context, split[1]):
            candidate = _with_burst_penalty(candidate, amid_bursts - paid, penalty)
            if candidate.neg_log_p < threshold or not persists(leader.series, leader.split):
                return candidate
        shape = leader.shape(context, square)
        if not shape.is_sustained or (local and may_be_oscillation(shape, mixed=leader.is_mixed)):
            return candidate
        return candidate._replace(shape=shape)

    def _leader(self, candidate: Candidate, found: Contrast, context: Cuts) -> _Leader:
        first, (start, at, stop) = context[0], candidate.split
        series = self._table.series[candidate.family.series].between(first, context[-1])
        if candidate.column is None:
            one = series.mixed(found.score / np.sqrt(found.variance))
        else:
            one = series.column(candidate.column)
        is_of_components = series.statistic is MEAN and series.source == "components"
        is_mixed = candidate.column is None and is_of_components
        return _Leader(one, (start - first, at - first, stop - first), first, is_mixed)

    def _scores(
        self, family: Family, split: Split, noise: Cuts, needed: float, *, trend: bool
    ) -> Contrast:
        """Each column's, by the largest of the estimates of its variance."""
        series = self._table.series[family.series]
        found = self.contrast(family.series, split, noise, trend=trend)
        if series.statistic is MEAN and series.source in ("pooled", "ranks"):
            found = found.with_variance(self._by_channels(split, noise))
        since = _since_last_change(noise, split)
        if since != noise and _aggregated(found, family)[0] >= needed:
            found = found.with_variance(self.contrast(family.series, split, since).variance)
        return found

    def _by_channels(self, split: Split, noise: Cuts) -> np.ndarray:
        """The pooled mean's variance. One channel's slow noise is faint in the sum of all."""
        number = next(i for i, each in enumerate(self._table.series) if each.statistic is MEAN)
        return self.contrast(number, split, noise, trend=False).variance @ self._table.common**2


def _contrast_of(
    table: CumulativeSums,
    number: int,
    split: Split,
    noise: Cuts,
    *,
    keen: bool,
    trend: bool = False,
) -> Contrast:
    series, (start, at, stop) = table.series[number], split
    if trend:
        split, noise = (0, at - start, stop - start), (0, stop - start)
        series = series.between(start, stop).trend_as_step(split)
    return contrast(series, noise, split, keen=keen)


def _since_last_change(noise: Cuts, split: Split) -> Cuts:
    """That change may have made the noise slower than it was."""
    return noise[bisect_right(noise, split[0]) - 1 :]


def _capped_by_mixture(evidence: float, found: Contrast, own: Contrast) -> tuple[float, float]:
    """Columns that move together make a sum too large. The mixture that moved most shows that in
    its `own` noise, and by Scheffé's bound its square has the tail of the sum.

    The second value is for bursty noise, in which the cap always holds, and has no slack.
    """
    square, width, slow = own.score[0] ** 2, len(found.score), parameters.SLOW_PENALTY * own.slow[0]
    if own.variance[0] > parameters.SLACK * np.sum(found.score**2):
        evidence = min(evidence, tails.chi2_neg_log_p(parameters.SLACK * square, width, 0.0))
    return evidence - slow, min(evidence, tails.chi2_neg_log_p(square, width, 0.0)) - slow


def _with_burst_penalty(candidate: Candidate, evidence: float, split_penalty: float) -> Candidate:
    """However large a brief step is, a few bursts in a row may have made it."""
    evidence -= parameters.BURST_PENALTY
    if np.diff(candidate.split).min() < parameters.LASTING:
        evidence = min(evidence, parameters.BRIEF_EVIDENCE - split_penalty)
    return candidate._replace(neg_log_p=evidence)


def _aggregated(found: Contrast, family: Family) -> tuple[float, int | None, float]:
    """The evidence, the column if one stands out, and the squared score beyond chance."""
    squares, width = found.score**2, len(found.score)
    if family.summed:
        evidence = tails.chi2_neg_log_p(squares.sum(), width, found.common_variance)
        return evidence, None, max(squares.sum() - width, 0.0)
    column = int(squares.argmax())
    evidence = tails.max_z_neg_log_p(squares[column], family.columns)
    return evidence - parameters.SLOW_PENALTY * found.slow[column], column, squares[column]


def _is_bursty(table: CumulativeSums, context: Cuts, at: int = -1) -> bool:
    """Whether the channels' noise is both slow and uneven, as in calcium imaging."""
    level, spread = (
        allan_ratios(table.first(each), context, 3, at).log_ratio.mean(axis=1)
        for each in (MEAN, SD)
    )
    return level[2] > parameters.BURSTY_LEVEL and spread[2] - spread[0] > parameters.BURSTY_SPREAD


def _widened(split: Split, cuts: Sequence[int]) -> Split:
    """With sides that are long enough to have a shape, as far as the regime goes."""
    (start, at, stop), side = split, parameters.LASTING // 2
    first, last = cuts[bisect_right(cuts, start) - 1], cuts[bisect_left(cuts, stop)]
    return min(start, max(at - side, first)), at, max(stop, min(at + side, last))
