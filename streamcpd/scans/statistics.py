"""What the scans watch in each block. A statistic is a function here, and an entry in the list."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from streamcpd.scans import parameters
from streamcpd.scans.blocks import BLOCK, pair_variances

# Of records too wide to scan whole, some channels are "picked", and all are summed in "groups".
Source = Literal["channels", "pooled", "ranks", "components", "picked", "groups"]
OWN_COLUMNS: tuple[Source, ...] = ("channels", "picked", "groups")


class Blocks(NamedTuple):
    """Winsorised records in blocks of five, in each column's robust `scale`.

    `deviation` (blocks, 5, d) is from the block's `mean`. `variance` and `diff_variance`, which is
    half the mean squared difference, are (blocks, d), and equal on average for white noise.
    `prior_slope` and `floor` (d,) are how dependent a column is, and the least variance that it
    can resolve.
    """

    mean: np.ndarray
    deviation: np.ndarray
    variance: np.ndarray
    diff_variance: np.ndarray
    scale: np.ndarray
    prior_slope: np.ndarray
    floor: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockStatistic:
    """`compute` gives its values (blocks, columns), and the variance that each would have if the
    records were Gaussian white noise with that block's own scatter.

    tells: what has changed if it has. "scatter" is the spread or the dynamics.
    sources: the columns that it is taken of. Those of the channels are also pooled.
    short_weight: the least weight of the shorter side's variance, which does for skewness what
        Bernstein's bound does.
    shares: its share of the level by source, where that is more than 1.
    """

    name: str
    compute: Callable[[Blocks], tuple[np.ndarray, np.ndarray]]
    tells: Literal["level", "scatter", "pair"]
    sources: tuple[Source, ...]
    short_weight: float = 0.25  # matches the exact tail of Poisson counts, at the usual thresholds
    shares: Mapping[Source, int] = field(default_factory=dict)


def mean(blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """Return the level: each block's mean, whose variance is s^2 / 5."""
    return blocks.mean, blocks.variance / BLOCK


def sd(blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """Return the spread: each block's standard deviation s, whose variance is (1 - c4(5)^2) s^2.

    Of dependent records it takes the differences, which are more nearly independent.
    """
    is_smooth = blocks.prior_slope > parameters.SMOOTH_SLOPE
    return _sd_of_variance(np.where(is_smooth, blocks.diff_variance, blocks.variance))


def log_diff_sd(blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of the size of each block's steps, whose variance is 0.2 at any scale."""
    logs = np.log(blocks.diff_variance + blocks.floor) / 2
    return logs, np.full_like(logs, 0.2)


def adjacent_diff_sd(blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """Return the spread of the difference of adjacent channels, which a bridge takes away.

    The difference is in the records' own units, as a bridge has it. There is one column fewer.
    """
    sides = blocks.scale[:-1], blocks.scale[1:]
    weights = ((side / np.maximum(*sides)).astype(np.float32) for side in sides)
    return _sd_of_variance(pair_variances(blocks.deviation, *weights))


def _sd_of_variance(variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.sqrt(variance), 0.116 * variance


_SD_SHORT_WEIGHT = 0.1  # matches the exact tail of chi with 4 degrees of freedom

MEAN = BlockStatistic(
    name="mean",
    compute=mean,
    tells="level",
    sources=(*OWN_COLUMNS, "components"),
    shares={"pooled": 10, "channels": 5},  # a small shift of all is the hardest to see
)
SD = BlockStatistic(
    name="sd",
    compute=sd,
    tells="scatter",
    sources=(*OWN_COLUMNS, "components"),
    short_weight=_SD_SHORT_WEIGHT,
    shares={"pooled": 10, "channels": 8},  # noise on one channel is the commonest fault
)
STATISTICS = (
    MEAN,
    SD,
    BlockStatistic(
        name="log_diff_sd",
        compute=log_diff_sd,
        tells="scatter",
        sources=(*OWN_COLUMNS, "components"),
    ),
    BlockStatistic(
        name="adjacent_diff_sd",
        compute=adjacent_diff_sd,
        tells="pair",
        sources=("channels",),
        short_weight=_SD_SHORT_WEIGHT,
    ),
)
