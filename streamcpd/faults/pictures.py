"""What the pages and reports show of the samples: traces around a fault, and spectra."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from streamcpd.runtime.array_types import Doubles2, Floats2, Ints
from streamcpd.runtime.jit import kernel

_KEPT_FRAMES = 60
_POINTS_PER_FRAME = 64
_CHANNELS_SHOWN = 4
_MOST_HZ_SHOWN = 160


class Signal(NamedTuple):
    """How a channel is shown: its values times `factor` are of this `quantity`, with its unit."""

    name: str
    quantity: str
    factor: float = 1.0


class Traces:
    """The least and greatest value in each short stretch of the latest frames, which keeps every
    peak that a plot of all the samples would show."""

    def __init__(self, describe: Callable[[int], Signal]) -> None:
        self._describe = describe
        self._frames: deque[tuple[np.ndarray, np.ndarray, np.ndarray]] = deque(maxlen=_KEPT_FRAMES)

    def add(self, lows: np.ndarray, highs: np.ndarray, start: int, n_samples: int) -> None:
        """Keep a frame of `n_samples` from `start`. Its `lows` and `highs` are (rows, channels)."""
        edges = _edges_of_points(len(lows))
        least, greatest = np.empty((2, len(edges) - 1, lows.shape[1]), np.float32)
        _fill_extremes(lows, highs, edges, least, greatest)
        self._frames.append((start + edges[:-1] * (n_samples // len(lows)), least, greatest))

    def around(
        self, at: int, reach: int, channels: Sequence[int], neighbour: int | None = None
    ) -> dict[str, Any]:
        """Return some `channels` within `reach` samples of sample `at`, or else their latest.

        A `neighbour` comes last, for comparison. Missing values are None.
        """
        frames = [each for each in self._frames if at - reach <= each[0][0] < at + reach]
        frames = frames or [f for f in self._frames if f[0][0] > self._frames[-1][0][0] - reach]
        if not frames:
            return {"at": at, "sample": [], "channels": []}
        shown = list(channels[:: max(1, len(channels) // _CHANNELS_SHOWN)][:_CHANNELS_SHOWN])
        if neighbour is not None:
            shown.append(neighbour)
        lows, highs = (np.vstack([frame[i][:, shown] for frame in frames]).T for i in (1, 2))
        drawn = []
        for channel, low, high in zip(shown, lows, highs, strict=True):
            name, quantity, factor = self._describe(channel)
            values = {"low": _plain(factor * low), "high": _plain(factor * high)}
            drawn.append(
                {"name": name, "quantity": quantity, "is_neighbour": channel == neighbour, **values}
            )
        samples = np.concatenate([frame[0] for frame in frames]).tolist()
        return {"at": at, "sample": samples, "channels": drawn}


@lru_cache(maxsize=8)
def _edges_of_points(n_rows: int) -> np.ndarray:
    n_points = min(_POINTS_PER_FRAME, n_rows)
    return np.arange(n_points + 1) * n_rows // n_points


@kernel()
def _fill_extremes(
    lows: Doubles2, highs: Doubles2, edges: Ints, least: Floats2, greatest: Floats2
) -> None:
    """A point is NaN if any of its rows is."""
    for point in range(len(least)):
        low, high, first = least[point], greatest[point], edges[point]
        for c in range(len(low)):
            low[c], high[c] = lows[first, c], highs[first, c]
        for row in range(first + 1, edges[point + 1]):
            for c in range(len(low)):
                low[c] = np.minimum(low[c], np.float32(lows[row, c]))
                high[c] = np.maximum(high[c], np.float32(highs[row, c]))


def _plain(values: np.ndarray) -> list[float | None]:
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]


class MeanSpectrum:
    """The mean log power density of each channel, which bursts hardly move."""

    SAVED = ("_hz", "_sum", "_count")

    def __init__(self) -> None:
        self._hz, self._sum, self._count = np.zeros((3, 0))

    def add(self, hz: np.ndarray, logs: np.ndarray) -> None:
        """`logs` is (frames, frequencies, channels)."""
        if not len(self._hz):
            self._hz, self._sum, self._count = hz, np.zeros(logs[0].shape), np.zeros(logs.shape[2])
        if len(self._hz) != len(hz):  # a restored monitor may have cut its frames otherwise
            logs = logs[:, np.abs(hz - self._hz[:, None]).argmin(axis=1)]
        is_known = np.isfinite(logs.sum(axis=1))
        if not is_known.all():
            logs = np.where(is_known[:, None], logs, 0)
        for frame in logs:  # in turn, so that the sum is the same however the frames are grouped
            self._sum += frame
        self._count += is_known.sum(axis=0)

    def of(self, channels: list[int]) -> tuple[list[float], list[list[float | None]]]:
        """The frequencies; and for each channel decibels, from one unit squared per Hz."""
        if not len(self._hz):
            return [], []
        edges = np.unique(np.geomspace(1, len(self._hz), _MOST_HZ_SHOWN).astype(int)) - 1
        edges = edges if len(self._hz) > 2 * _MOST_HZ_SHOWN else np.arange(len(self._hz))
        with np.errstate(invalid="ignore"):
            # The mean log of an exponential variable is Euler's constant below the log of its mean.
            decibels = 10 * ((self._sum / self._count)[:, channels] + np.euler_gamma / np.log(10))
        peaks = np.maximum.reduceat(decibels, edges).T
        return self._hz[edges].tolist(), [
            [v if v == v else None for v in row] for row in peaks.round(1).tolist()
        ]
