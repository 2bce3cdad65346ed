"""All that is known about a stream. Other threads read it without a lock, so they copy first."""

import time
from bisect import bisect_left
from collections import Counter, deque
from math import inf
from typing import NamedTuple

from river.stats import EWMean

from streamcpd.daemon.store.snapshots import States
from streamcpd.daemon.worker.messages import (
    HEAT_COLUMNS,
    HeatColumn,
    HeatFrame,
    Report,
    RigNow,
)
from streamcpd.detection.results import MonitorStatus
from streamcpd.faults.present import ChannelPlan

DURATION_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 60, inf)
_HISTORY_POINTS = 600


class Rate:
    """Samples per second lately, from a running mean of each over the last messages."""

    def __init__(self, fading_factor: float) -> None:
        self._samples = EWMean(fading_factor)
        self._seconds = EWMean(fading_factor)
        self.per_second = 0.0

    def update(self, n_samples: int, seconds: float) -> None:
        self._samples.update(n_samples)
        self._seconds.update(seconds)
        self.per_second = self._samples.get() / max(self._seconds.get(), 1e-9)


class HistoryPoint(NamedTuple):
    time: float
    record: int
    statistic: float
    threshold: float


class StreamStats:
    def __init__(self, position: int) -> None:
        # Each key is counted up by one thread only.
        self.counts: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.input_rate = Rate(0.01)
        self.capacity = Rate(0.1)  # what the worker gets through while it is busy testing
        self.last_record_time = 0.0
        self.position = position
        self.width: int | None = None
        self.monitor = MonitorStatus()
        self.failure: str | None = None
        self.scan: dict[str, list[float]] | None = None
        self.history: deque[HistoryPoint] = deque(maxlen=_HISTORY_POINTS)
        self.heat: tuple[HeatFrame, tuple[HeatColumn, ...]] | None = None
        self.now: RigNow | None = None
        self.plan: ChannelPlan | None = None
        self.suggested_preset: str | None = None
        self.states = States()
        self.states_problem: str | None = None
        self.durations = [0] * len(DURATION_BUCKETS)
        self.duration_sum = 0.0

    def absorb(self, report: Report) -> None:
        now = time.time()
        for test in report.tests:
            self.history.append(HistoryPoint(now, test.record, test.statistic, test.threshold))
            self.durations[bisect_left(DURATION_BUCKETS, test.seconds)] += 1
            self.duration_sum += test.seconds
        if report.plan is not None and report.plan != self.plan:
            self.now, self.plan = None, report.plan  # so that nobody reads the old with the new
        self.now, self.suggested_preset = report.now, report.suggested_preset
        self.scan = report.scan or self.scan
        self.monitor, self.position = report.status, report.position
        self.width, self.failure = report.width, report.failure
        self.states, self.states_problem = report.states or self.states, report.states_problem
        if report.heat_frame:
            self.heat = report.heat_frame, tuple(report.heat)
        elif self.heat:
            frame, columns = self.heat
            self.heat = frame, (*columns, *report.heat)[-HEAT_COLUMNS:]
        # Records last: a reader who sees them counted sees their tests too.
        for key in sorted(report.counts, key=lambda key: key == "records"):
            self.counts[key] += report.counts[key]

    def history_columns(self) -> dict[str, list[float]]:
        points = list(self.history)
        return {name: [getattr(point, name) for point in points] for name in HistoryPoint._fields}

    @property
    def advice(self) -> str | None:
        """Set when the window is too short for the stream's serial dependence."""
        dependence = self.monitor.dependence
        return dependence.advice if dependence else None
