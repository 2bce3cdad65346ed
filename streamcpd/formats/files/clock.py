"""The account of a recording's time that all readers share. Rows count from the file's first."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

Span = tuple[int, int]

# Where a file does not say why time is missing, a gap is taken for a loss if it is no longer than
# either of these. Nobody pauses a rig for less.
_LOSS_SECONDS, _LOSS_SAMPLES = 1.0, 10


@dataclass(frozen=True, eq=False)
class Gaps:
    """`seconds` are missing before each of the `rows`: a loss of samples, or else a pause.

    A pause of unknown length, as between two trials, has 0 seconds.
    """

    rows: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    seconds: np.ndarray = field(default_factory=lambda: np.empty(0))
    is_loss: np.ndarray = field(default_factory=lambda: np.empty(0, bool))

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.seconds)])

    def seconds_before(self, row: int) -> float:
        return float(self._totals[np.searchsorted(self.rows, row, "right")])

    def within(self, first: int, count: int) -> "Gaps":
        """Return the gaps among the `count` rows from `first` on, counted from that row."""
        keep = (first < self.rows) & (self.rows < first + count)
        return Gaps(self.rows[keep] - first, self.seconds[keep], self.is_loss[keep])


def gaps_at(rows: ArrayLike, seconds: ArrayLike = 0, is_loss: ArrayLike = False) -> Gaps:
    """Return gaps of `seconds` before these `rows`. A length below 0, or NaN, is not known."""
    places, first = np.unique(np.asarray(rows, np.int64), return_index=True)
    lengths = np.broadcast_to(np.asarray(seconds, float), np.shape(rows))[first]
    lengths = np.where(np.isfinite(lengths) & (lengths > 0), lengths, 0)
    losses = np.broadcast_to(np.asarray(is_loss, bool), np.shape(rows))[first]
    return Gaps(places, lengths, losses & (lengths > 0))


def united(parts: Iterable[Gaps]) -> Gaps:
    """Return the gaps of all the `parts` together, in order."""
    fields = zip(
        *((each.rows, each.seconds, each.is_loss) for each in [Gaps(), *parts]), strict=True
    )
    return gaps_at(*map(np.concatenate, fields))


def is_brief(seconds: ArrayLike, rate_hz: float) -> np.ndarray:
    """Return whether gaps are too short to be pauses."""
    return np.asarray(seconds) <= max(_LOSS_SECONDS, _LOSS_SAMPLES / rate_hz)


def gaps_between(
    starts: ArrayLike, sizes: ArrayLike, rate_hz: float, *, may_be_losses: bool = True
) -> Gaps:
    """Return the gaps between segments of `sizes` rows. `starts` are seconds, or NaN if unknown."""
    counts = np.asarray(sizes, np.int64)
    missing = np.diff(np.asarray(starts, float)) - counts[:-1] / rate_hz
    is_gap = ~(np.abs(missing) * rate_hz < 0.75)  # less is the rounding of the times
    is_loss = is_brief(missing, rate_hz) & may_be_losses
    return gaps_at(np.cumsum(counts)[:-1][is_gap], missing[is_gap], is_loss[is_gap])


def gaps_in_count(numbers: np.ndarray, rate_hz: float, step: int = 1 << 20) -> Gaps:
    """Return the gaps that a rig's sample `numbers` show.

    A rig's count of samples runs on while they are lost. If it goes back, the rig began anew.
    """
    found = []
    for first in range(0, len(numbers) - 1, step):
        skipped = np.diff(np.array(numbers[first : first + step + 1])) - 1
        at = np.flatnonzero(skipped)
        found.append(gaps_at(first + at + 1, skipped[at] / rate_hz, True))
    return united(found)


@dataclass(frozen=True, kw_only=True, eq=False)
class Clock:
    """When a file's rows were recorded. Times are in seconds, and spans in rows."""

    start: float = 0.0  # the first row's seconds, where a file has one zero for all it holds
    gaps: Gaps = field(default_factory=Gaps)
    unobserved: tuple[Span, ...] = ()  # rows that are there, but that the file marks as no data
    # The first row's seconds on a clock that the files of a split recording share.
    origin: float | None = None
