"""The running sums of all the series, in one array so that one pass can screen them.

Records too wide to scan channel by channel, such as whole fMRI volumes, are narrowed first.
"""

import numpy as np

from streamcpd.runtime.array_types import Doubles, Doubles2, Records, read_only
from streamcpd.runtime.jit import kernel
from streamcpd.scans.blocks import BLOCK
from streamcpd.scans.series import BlockSeries, BlockStatistics, Values
from streamcpd.scans.statistics import BlockStatistic


class CumulativeSums:
    """`series` are views of `store`, whose columns meet at `edges`. `count` blocks are filled.

    `channels` are those of the records that the series of channels have.
    """

    def __init__(self, records: np.ndarray, spare: int) -> None:
        """`records` must be whole blocks, and `spare` more can be added."""
        self.channels = np.arange(records.shape[1])
        if records.shape[1] > WIDEST:
            self.channels, sums = narrowed(records)
            picked = records[:, self.channels]
            inputs = {BlockStatistics("groups"): sums, BlockStatistics("picked"): picked}
            spare = 0  # other channels will be picked next time
        else:
            inputs = {BlockStatistics("channels"): records}
        self._statistics, self.count = next(iter(inputs)), 0
        self.capacity = len(records) // BLOCK + spare
        parts = [(part, each) for each, x in inputs.items() for part in each.of(_floats(x))]
        self.common = self._statistics.common
        self.widths = np.array([part.values.shape[1] for part, _ in parts])
        self.edges = np.cumsum([0, *self.widths])
        self.store = np.empty((2, (self.capacity + 1) * self.edges[-1]))
        self.series: list[BlockSeries] = []
        views = np.split(self.store, (self.capacity + 1) * self.edges[1:-1], axis=1)
        for (part, statistics), view in zip(parts, views, strict=True):
            sums, variances = (row.reshape(self.capacity + 1, -1) for row in view)
            sums[0] = variances[0] = 0
            slope, deviation = np.zeros(sums.shape[1]), None
            if part.deviation is not None:
                slope = statistics.prior_slopes[part.source]
                deviation = np.empty((self.capacity, BLOCK, len(slope)), np.float32)
            self.series.append(BlockSeries(*part[:2], sums, variances, slope, deviation))
        self._append([part for part, _ in parts])

    def first(self, statistic: BlockStatistic) -> BlockSeries:
        """Return the series of this `statistic` for the channels, or for their groups."""
        return next(series for series in self.series if series.statistic is statistic)

    def components(self, records: np.ndarray) -> np.ndarray:
        """Return the whitened components (n, k) of the `records` (n, d)."""
        is_wide = records.shape[1] > WIDEST
        return self._statistics.components(narrowed(records)[1] if is_wide else records)

    def extend(self, records: np.ndarray) -> None:
        """Add whole blocks, in the units that were fitted to the first."""
        self._append(self._statistics.of(records))

    def _append(self, parts: list[Values]) -> None:
        first, last = self.count, self.count + len(parts[0].values)
        for series, part in zip(self.series, parts, strict=True):
            for sums, values in zip(series[2:4], part[2:4], strict=True):
                sums[first + 1 : last + 1] = values
                _accumulate(sums[first : last + 1])
            if series.deviation is not None:
                series.deviation[first:last] = part.deviation
        self.count = last


def _floats(records: np.ndarray) -> np.ndarray:
    return records if records.dtype.kind == "f" else records.astype(np.float64)


@kernel()
def _accumulate(sums: Doubles2) -> None:
    """In place, and many times faster than `np.cumsum` along the first axis."""
    for i in range(1, len(sums)):
        last, row = sums[i - 1], sums[i]
        for s in range(len(row)):
            row[s] += last[s]


WIDEST = 2048
KEPT = 512  # channels picked out, and as many sums of adjacent channels


def narrowed(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the channels that are most likely to have changed, and sums (n, KEPT) over all."""
    scores, sums = np.zeros(records.shape[1]), np.zeros((len(records), KEPT))
    _screen(read_only(records), scores, sums, np.empty((5, KEPT)))
    return np.sort(np.argpartition(-scores, KEPT)[:KEPT]), sums


@kernel(reorder_sums=True, rare=True)
def _screen(records: Records, scores: Doubles, sums: Doubles2, work: Doubles2) -> None:
    """A channel's score is its largest squared CUSUM, of its values or of its steps' sizes."""
    (n, width), groups = records.shape, sums.shape[1]
    mean, step, inverse, level, spread = work[0], work[1], work[2], work[3], work[4]
    for group in range(groups):
        stop = (group + 1) * width // groups
        for start in range(group * width // groups, stop, KEPT):
            size = min(KEPT, stop - start)
            origin, best = records[0, start : start + size], scores[start : start + size]
            for s in range(size):
                mean[s] = step[s] = level[s] = spread[s] = 0.0
            for i in range(1, n):
                row, last = records[i, start : start + size], records[i - 1, start : start + size]
                for s in range(size):
                    mean[s] += (np.float64(row[s]) - np.float64(origin[s])) / (n - 1)
                    step[s] += abs(np.float64(row[s]) - np.float64(last[s])) / (n - 1)
            for s in range(size):
                inverse[s] = 1 / step[s] if step[s] > 1e-300 else 0.0
            for i in range(1, n):
                row, last = records[i, start : start + size], records[i - 1, start : start + size]
                weight, total = n / (i * (n - i)), 0.0
                for s in range(size):
                    value = (np.float64(row[s]) - np.float64(origin[s])) * inverse[s]
                    total += value
                    level[s] += value - mean[s] * inverse[s]
                    spread[s] += (
                        abs(np.float64(row[s]) - np.float64(last[s])) - step[s]
                    ) * inverse[s]
                    best[s] = max(best[s], weight * max(level[s] ** 2, spread[s] ** 2))
                sums[i, group] += total
