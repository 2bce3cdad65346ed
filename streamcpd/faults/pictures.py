"""What the pages and reports show of the samples: traces around a fault, and spectra."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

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
        points = min(_POINTS_PER_FRAME, len(lows))
        edges = np.arange(points + 1) * len(lows) // points
        # Several times faster than `reduceat`. The shorter stretches have their last row twice.
        rows = np.minimum(edges[:-1] + np.arange(np.diff(edges).max())[:, None], edges[1:] - 1)
        least = lows[rows].min(axis=0).astype(np.float32)
        greatest = highs[rows].max(axis=0).astype(np.float32)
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
        if len(self._hz) != len(
            hz
        ):  # a monitor that was restored may have cut its frames otherwise
            logs = logs[:, np.abs(hz - self._hz[:, None]).argmin(axis=1)]
        for frame, is_known in zip(logs, np.isfinite(logs).all(axis=1), strict=True):
            self._sum += frame if is_known.all() else np.where(is_known, frame, 0)
            self._count += is_known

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
