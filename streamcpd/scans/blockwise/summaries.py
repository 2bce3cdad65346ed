"""What the scans watch in each block: of each channel, of all together, and of mixtures."""

from typing import NamedTuple

import numpy as np

from streamcpd.scans.blockwise.blocks import BLOCK, Units, pair_variances, variances
from streamcpd.scans.blockwise.series import STILL, Feature, Source, early_growth

# Variances of one block's value on Gaussian white noise. The first is exact, and per unit of
# variance: 1 - c4(5)^2. tests/scans/test_summaries.py measures them all.
_SPREAD_VARIANCE, _ROUGHNESS_VARIANCE, _DYNAMICS_VARIANCE = 0.116, 0.2, 0.125
_SMOOTH = 0.5  # the `growth` of AR(1) 0.3, where steps and values are equally good
_TIED_SHARE, _TIED_FLOOR = 0.02, 0.3  # whole counts cannot resolve a variance far below 1
_MOST_WHITENED, _GROUPS = 64, 16  # wider records are first summed over adjacent channels
_MOST_MIXTURES = 24


class Values(NamedTuple):
    """As in `Series`, but block by block."""

    feature: Feature
    source: Source
    values: np.ndarray
    scales: np.ndarray
    deviation: np.ndarray | None = None
    log_skew: float = 0.0


class Summaries:
    """Its units and weights are fitted to the records that it is made with, which give `first`.

    `growth` has each level's, by source.
    """

    def __init__(self, records: np.ndarray, source: Source) -> None:
        self._source, self._units = source, Units.of(records)
        mean, deviation = self._units.blocks(records)
        self._mixing = None
        if source != "picked" and records.shape[1] > 1:
            self._mixing = _mixing(deviation)
        unit = self._units.unit
        larger = np.maximum(unit[:-1], unit[1:])
        # In the records' own units, as a bridge has it.
        self._pair = [(side / larger).astype(np.float32) for side in (unit[:-1], unit[1:])]
        self._floors: dict[Source, np.ndarray] = {}
        self._pooling: dict[Feature, np.ndarray] = {}
        self._last_level: np.ndarray | None = None
        self.growth: dict[Source, np.ndarray] = {}
        self.first = self._values(mean, deviation)

    @property
    def common(self) -> np.ndarray:
        """The channels' weights in the pooled level."""
        return np.ones(1) if self._mixing is None else self._mixing[:, 0]

    def of(self, records: np.ndarray) -> list[Values]:
        return self._values(*self._units.blocks(records))

    def _values(self, mean: np.ndarray, deviation: np.ndarray) -> list[Values]:
        own = self._of_columns(self._source, mean, deviation)
        if self._mixing is None:
            return own if self._source == "picked" else [*own, self._sway(own[0])]
        if self._source == "channels":
            own.append(_spread("pair", "channels", pair_variances(deviation, *self._pair)))
        count, _, width = deviation.shape
        mean = mean @ self._mixing
        deviation = deviation.reshape(-1, width) @ self._mixing.astype(np.float32)
        deviation = deviation.reshape(count, BLOCK, -1)
        common = self._of_columns("pooled", mean[:, :1], deviation[:, :, :1].copy(), wanted=1)
        mixtures = self._of_columns("mixtures", mean[:, 1:], deviation[:, :, 1:].copy(), wanted=3)
        return [*own, *common, *map(self._pooled, own[1:]), *mixtures, self._sway(mixtures[0])]

    def _of_columns(
        self, source: Source, mean: np.ndarray, deviation: np.ndarray, wanted: int = 4
    ) -> list[Values]:
        """The first few of level, spread, roughness and dynamics."""
        plain, stepwise = variances(deviation)
        if source not in self.growth:
            self.growth[source] = early_growth(plain, stepwise)
            tied = np.count_nonzero(stepwise == 0, axis=0) > _TIED_SHARE * len(plain)
            self._floors[source] = np.where(tied, _TIED_FLOOR, STILL).astype(np.float32)
        found = [Values("level", source, mean, plain / BLOCK, deviation)]
        if wanted > 1:
            logs = np.log(stepwise + self._floors[source]) / 2
            # Of dependent records, the steps are the more nearly independent.
            found.append(
                _spread("spread", source, np.where(self.growth[source] > _SMOOTH, stepwise, plain))
            )
            scales = np.full_like(logs, _ROUGHNESS_VARIANCE)
            found.append(Values("roughness", source, logs, scales, None, _ROUGHNESS_VARIANCE**0.5))
        if wanted > 3:
            inverse = 1 / (plain + STILL)
            moving = _DYNAMICS_VARIANCE * plain * inverse
            found.append(Values("dynamics", source, (stepwise - plain) * inverse, moving))
        return found

    def _sway(self, level: Values) -> Values:
        """How far the level moves from block to block, which slow rhythms and wandering raise."""
        last = level.values[1:2] if self._last_level is None else self._last_level
        moves = np.diff(level.values, axis=0, prepend=last).astype(np.float32)
        self._last_level = level.values[-1:]
        logs = np.log(moves * moves / 2 + level.scales + self._floors[level.source] / BLOCK) / 2
        return Values(
            "sway",
            level.source,
            logs,
            np.full_like(logs, _ROUGHNESS_VARIANCE),
            None,
            _ROUGHNESS_VARIANCE**0.5,
        )

    def _pooled(self, columns: Values) -> Values:
        """The sum over the columns, each in its own standard deviations."""
        if (weights := self._pooling.get(columns.feature)) is None:
            scale = columns.scales.mean(axis=0)[:, None]
            weights = self._pooling[columns.feature] = (scale > 0) / np.sqrt(scale + 1e-9)
        values, scales = columns.values @ weights, columns.scales @ (weights * weights)
        return Values(
            columns.feature, "pooled", values, scales, None, columns.log_skew / len(weights) ** 0.5
        )


def _spread(feature: Feature, source: Source, variance: np.ndarray) -> Values:
    return Values(feature, source, np.sqrt(variance), _SPREAD_VARIANCE * variance)


def _mixing(deviation: np.ndarray) -> np.ndarray:
    """Weights of the channels' sum, and then of mixtures whose steps are uncorrelated.

    In those a change of pattern is not drowned by what the channels share. They are fitted to the
    steps within blocks, which know nothing of where a level changes.
    """
    count, _, width = deviation.shape
    squares = np.einsum("ijk,ijk->k", deviation, deviation) / (count * (BLOCK - 1))
    common = (squares > 0) / np.sqrt(squares.astype(float) + 1e-9)
    groups = width if width <= _MOST_WHITENED else _GROUPS
    grouping = (np.arange(width)[:, None] * groups // width == np.arange(groups)).astype(np.float32)
    if groups < width:
        deviation = (deviation.reshape(-1, width) @ grouping).reshape(count, BLOCK, groups)
    steps = np.diff(deviation, axis=1).reshape(-1, groups)
    unit = np.sqrt(np.einsum("ij,ij->j", steps, steps) / len(steps) + 1e-9)
    steps = np.clip(steps / unit, -3.5, 3.5)  # so that no burst takes a mixture for itself
    values, vectors = np.linalg.eigh((steps.T @ steps).astype(float) / len(steps))
    kept = min(_MOST_MIXTURES, groups, count)
    weights = vectors[:, -kept:] * np.sqrt(2 / (values[-kept:] + STILL)) / unit[:, None]
    return np.column_stack([common, grouping @ weights])
