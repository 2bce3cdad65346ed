"""What a block statistic consists of, and what it is computed from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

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
