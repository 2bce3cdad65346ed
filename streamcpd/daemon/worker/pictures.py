"""What the pages show of a stream's records: a heat map's columns, and each alarm's extract."""

from collections.abc import Callable
from typing import Any

import numpy as np

from streamcpd.daemon.worker.messages import HEAT_COLUMNS, HeatColumn
from streamcpd.detection.online.monitor import Monitor
from streamcpd.detection.results import Alarm, Scan
from streamcpd.plots import heat_map

_WINDOWS_SHOWN = 2
_SCAN_POINTS = 200
_EXTRACT_CHANNELS, _EXTRACT_SIDE = 8, 200


class HeatBinner:
    def __init__(self, window: int) -> None:
        self.step = -(-_WINDOWS_SHOWN * window // HEAT_COLUMNS)
        self._rest: np.ndarray | None = None

    def columns(self, records: np.ndarray, end: int) -> list[HeatColumn]:
        """Those that are complete with these records, which end at position `end`."""
        with np.errstate(over="ignore", invalid="ignore"):
            rows = heat_map.as_rows(records)
            rows = rows if self._rest is None else np.concatenate([self._rest, rows])
            whole = len(rows) - len(rows) % self.step
            first = max(0, whole - HEAT_COLUMNS * self.step)
            self._rest = rows[whole:].copy()
            if not whole:
                return []
            means = rows[first:whole].reshape(-1, self.step, rows.shape[1]).mean(1, np.float64)
        starts = range(end - len(rows) + first, end, self.step)
        return [HeatColumn(*each) for each in zip(starts, np.nan_to_num(means), strict=False)]


def extract_of(
    alarm: Alarm, monitor: Monitor, offset: int, label_of: Callable[[int], str]
) -> dict[str, Any]:
    """The channels that changed most, or else the first, on both sides of the change."""
    columns = list((alarm.channels or range(monitor.width or 0))[:_EXTRACT_CHANNELS])
    at = alarm.index
    positions, values = monitor.excerpt(at - _EXTRACT_SIDE, at + _EXTRACT_SIDE, columns)
    channels = []
    for column, trace in zip(columns, values.T, strict=True):
        plotted, quantity = monitor.terms.plotted(trace, column)
        rounded = [float(f"{value:.7g}") for value in plotted.tolist()]
        channels.append({"name": label_of(column), "quantity": quantity, "values": rounded})
    return {
        "record": (positions + offset).tolist(),
        "channels": channels,
        "scan": thinned(monitor.alarm_scans[at], offset),
    }


def thinned(scan: Scan, offset: int) -> dict[str, list[float]]:
    """The highest point of each stretch, so that thinning never hides the peak."""
    stride = max(1, -(-len(scan.t) // _SCAN_POINTS))
    statistic = np.nan_to_num(scan.statistic, posinf=0, neginf=0)
    padded = np.pad(statistic, (0, -len(statistic) % stride), constant_values=-np.inf)
    peaks = padded.reshape(-1, stride).argmax(axis=1) + np.arange(0, len(statistic), stride)
    return {"record": (scan.t[peaks] + offset).tolist(), "statistic": statistic[peaks].tolist()}
