"""Series with a value for each block: of each channel, of all together, and of components."""

from typing import NamedTuple

import numpy as np

from streamcpd.scans import parameters
from streamcpd.scans.blocks import BLOCK, MEDIAN_SQUARE, STILL, RobustScaler, block_variances
from streamcpd.scans.statistics import MEAN, STATISTICS, Blocks, BlockStatistic, Source
from streamcpd.stats.edges import prefix_sums


class BlockSeries(NamedTuple):
    """Running sums, (blocks + 1, columns), of a statistic's values and of their null variances.

    `prior_slope` (columns,) is the rise of the log Allan ratio that dependence within blocks
    suggests. A mean also has its records' `deviation` (blocks, 5, columns) from it.
    """

    statistic: BlockStatistic
    source: Source
    sums: np.ndarray
    null_variances: np.ndarray
    prior_slope: np.ndarray
    deviation: np.ndarray | None = None

    @property
    def width(self) -> int:
        return self.sums.shape[1]

    @property
    def names_channels(self) -> bool:
        return self.source in ("channels", "picked")

    def between(self, start: int, stop: int) -> "BlockSeries":
        """Return a view of the blocks from `start` to `stop`."""
        deviation = None if self.deviation is None else self.deviation[start:stop]
        sums, variances = self.sums[start : stop + 1], self.null_variances[start : stop + 1]
        return self._replace(sums=sums, null_variances=variances, deviation=deviation)

    def mixed(self, weights: np.ndarray) -> "BlockSeries":
        """Return a series of one column, which is the sum of these with the `weights`."""
        sums = (self.sums @ weights)[:, None]
        if self.deviation is None:
            variances = (self.null_variances @ (weights * weights))[:, None]
            return BlockSeries(*self[:2], sums, variances, np.zeros(1))
        deviation = _weighted_sum(self.deviation, weights.astype(np.float32))
        plain, stepwise = block_variances(deviation)
        variances = prefix_sums(plain[:, 0].astype(float) / BLOCK)[:, None]
        return BlockSeries(*self[:2], sums, variances, prior_slope(plain, stepwise), deviation)

    def column(self, column: int) -> "BlockSeries":
        """Return a view of one `column`."""
        one = (None if each is None else each[..., column : column + 1] for each in self[2:])
        return BlockSeries(*self[:2], *one)  # type: ignore[arg-type]

    def trend_as_step(self, split: tuple[int, int, int]) -> "BlockSeries":
        """Return the series with the straight trend through a `split` put into one step.

        That keeps the trend out of the noise.
        """
        (start, at, stop), values = split, np.diff(self.sums, axis=0)
        within, times = values[start:stop], np.arange(stop - start) - (stop - start - 1) / 2
        slope = times @ within / (times @ times)
        within -= times[:, None] * slope
        left = values[at:stop].mean(axis=0) - values[start:at].mean(axis=0)
        values[at:stop] += slope * len(within) / 2 - left
        return self._replace(sums=np.vstack([0 * slope, np.cumsum(values, axis=0)]))


def prior_slope(plain: np.ndarray, stepwise: np.ndarray) -> np.ndarray:
    """Estimate each column's first rise of the log Allan ratio.

    It is 0 unless beyond chance.

    On Gaussian white noise a block's log ratio of the two has variance 0.15. For weak AR(1), the
    log Allan ratio rises by three times as much as that ratio.
    """
    ratio = np.log((plain.sum(axis=0) + 1e-9) / (stepwise.sum(axis=0) + 1e-9)).astype(float)
    chance = parameters.STANDARD_ERRORS**2 * 0.15 / len(plain)
    return np.clip(3 * (ratio - chance / np.maximum(ratio, 1e-9)), 0, 2)


_COMPONENTS = 24  # the most; the sums of the families' squares gain little from more
_SHARES = np.linspace(0, 1, 17)  # ranks are interpolated between these quantiles


class Values(NamedTuple):
    """As in `BlockSeries`, but block by block."""

    statistic: BlockStatistic
    source: Source
    values: np.ndarray
    null_variances: np.ndarray
    deviation: np.ndarray | None = None


class BlockStatistics:
    """Its scales and weights are fitted to the first records that it is given.

    `prior_slopes` has each mean's, by source.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._scaler: RobustScaler | None = None
        self._mixing: np.ndarray | None = None
        self._floors: dict[Source, np.ndarray] = {}
        self._pooling: dict[BlockStatistic, tuple[np.ndarray, np.ndarray]] = {}
        self.prior_slopes: dict[Source, np.ndarray] = {}

    @property
    def common(self) -> np.ndarray:
        """The channels' weights in the pooled mean."""
        return np.ones(1) if self._mixing is None else self._mixing[:, 0]

    def components(self, records: np.ndarray) -> np.ndarray:
        """Return the components (n, k) of the `records` (n, d), which are not winsorised.

        Their steps have variance 2.
        """
        assert self._scaler is not None
        origin, unit = self._scaler.origin, self._scaler.unit
        mixing = np.eye(records.shape[1]) if self._mixing is None else self._mixing[:, 1:]
        parts = np.array_split(records, 1 + records.size // 2**16)  # each stays in the cache
        return np.vstack([((part - origin) / unit).clip(-1e9, 1e9) @ mixing for part in parts])

    def of(self, records: np.ndarray) -> list[Values]:
        """Return the values of every series for the `records` (n, d), which are whole blocks."""
        is_first, source = self._scaler is None, self._source
        self._scaler = self._scaler or RobustScaler.of(records)
        mean, deviation = self._scaler.blocks(records)
        count, _, width = deviation.shape
        if is_first and source != "picked" and width > 1:
            self._mixing = _mixing(deviation)
        # A lone channel is its own component.
        sources = {source, "components"} if width == 1 else {source}
        own = self._values(
            [s for s in STATISTICS if sources & set(s.sources)], source, mean, deviation
        )
        if self._mixing is None:
            return own
        mean = mean @ self._mixing
        deviation = deviation.reshape(-1, width) @ self._mixing.astype(np.float32)
        deviation = deviation.reshape(count, BLOCK, -1)
        # The channels' means move together, so their sum has its variance from its own records.
        pooled = self._values([MEAN], "pooled", mean[:, :1], deviation[:, :, :1].copy())
        pooled += self._ranked(mean[:, None, :1] + deviation[:, :, :1])
        pooled += [self._pooled(each) for each in own if each.statistic is not MEAN]
        wanted = [each for each in STATISTICS if "components" in each.sources]
        return (
            own
            + pooled
            + self._values(wanted, "components", mean[:, 1:], deviation[:, :, 1:].copy())
        )

    def _values(
        self, wanted: list[BlockStatistic], source: Source, mean: np.ndarray, deviation: np.ndarray
    ) -> list[Values]:
        plain, stepwise = block_variances(deviation)
        if source not in self.prior_slopes:
            self.prior_slopes[source] = prior_slope(plain, stepwise)
            tied = np.count_nonzero(stepwise == 0, axis=0) > parameters.TIED_SHARE * len(plain)
            self._floors[source] = np.where(tied, parameters.TIED_FLOOR, STILL).astype(np.float32)
        assert self._scaler is not None
        fitted = self._scaler.unit, self.prior_slopes[source], self._floors[source]
        blocks = Blocks(mean, deviation, plain, stepwise, *fitted)
        found = (
            Values(each, source, *each.compute(blocks), deviation if each is MEAN else None)
            for each in wanted
        )
        return [each for each in found if each.values.shape[1]]

    def _ranked(self, total: np.ndarray) -> list[Values]:
        """The mean rank of the channels' sum (Pettitt 1979), which no burst can drown."""
        if "ranks" not in self.prior_slopes:
            self._ranks = np.quantile(total, _SHARES), _SHARES * 12**0.5 * total.std()
        ranks = np.interp(total, *self._ranks)
        mean = ranks.mean(axis=1)
        return self._values([MEAN], "ranks", mean, (ranks - mean[:, None]).astype(np.float32))

    def _pooled(self, columns: Values) -> Values:
        """The sum over the columns, each in its own standard deviations. Columns that move together
        raise its variance, by a factor that the median step from block to block shows."""
        if columns.statistic not in self._pooling:
            scale = columns.null_variances.mean(axis=0)
            weights = np.where(scale > 0, 1 / np.sqrt(scale + 1e-9), 0)
            total = _weighted_sum(columns.values, weights)
            steps = np.median(np.diff(total, axis=0) ** 2) / (2 * MEDIAN_SQUARE)
            together = max(steps / parameters.SLACK / max(int(np.count_nonzero(scale)), 1), 1)
            self._pooling[columns.statistic] = weights, weights * weights * np.float32(together)
        weights, squares = self._pooling[columns.statistic]
        sums = (
            _weighted_sum(columns.values, weights),
            _weighted_sum(columns.null_variances, squares),
        )
        return Values(columns.statistic, "pooled", *sums)


def _weighted_sum(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the sum (..., 1) of the `values` (..., d) with these `weights` (d,).

    It avoids `@`. For five float32 columns, OpenBLAS's AVX-512 kernel also computes with unused
    memory, and numpy then warns of an invalid value now and then, though the result is right.
    """
    return np.einsum("...j,j->...", values, weights)[..., None]


def _mixing(deviation: np.ndarray) -> np.ndarray:
    """Weights of the channels' sum, and then of whitened components, whose steps are uncorrelated.

    In those a change of pattern is not drowned by what the channels share. They are fitted to the
    steps within blocks, which know nothing of where a level changes.
    """
    count, _, width = deviation.shape
    squares = np.einsum("ijk,ijk->k", deviation, deviation) / (count * (BLOCK - 1))
    common = np.where(squares > 0, 1 / np.sqrt(squares.astype(float) + 1e-9), 0)
    groups = width if width <= 64 else 16  # wider records are first summed over adjacent channels
    grouping = (np.arange(width)[:, None] * groups // width == np.arange(groups)).astype(np.float32)
    if groups < width:
        deviation = (deviation.reshape(-1, width) @ grouping).reshape(count, BLOCK, groups)
    steps = np.diff(deviation, axis=1).reshape(-1, groups)
    unit = np.sqrt(np.einsum("ij,ij->j", steps, steps) / len(steps) + 1e-9)
    # No burst or jump takes a component for itself: chi-square's four standard deviations.
    steps = np.clip(steps / unit, -parameters.GLITCH, parameters.GLITCH)
    sizes = np.mean(steps**2, axis=1, keepdims=True)
    steps /= np.sqrt(np.where(sizes > 1 + parameters.GLITCH * np.sqrt(2 / groups), sizes, 1))
    values, vectors = np.linalg.eigh((steps.T @ steps).astype(float) / len(steps))
    kept = min(_COMPONENTS, groups, count)
    weights = vectors[:, -kept:] * np.sqrt(2 / (values[-kept:] + STILL)) / unit[:, None]
    return np.column_stack([common, grouping @ weights])
