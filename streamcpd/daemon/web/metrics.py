"""Prometheus metrics, read from the daemon's state when they are scraped."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from streamcpd import __version__
from streamcpd.daemon import accounts
from streamcpd.daemon.selection import status_of
from streamcpd.daemon.web.view import DaemonView, StreamView, Viewable

PREFIX = "streamcpd_"

# A reading of None leaves the series out, so that no rule acts on a made-up value.
_GAUGES: dict[str, tuple[str, Callable[[StreamView], float | None]]] = {
    "statistic": ("The latest test's statistic.", lambda s: s.monitor.statistic),
    "threshold": ("The latest test's threshold.", lambda s: s.monitor.threshold),
    "window_records": ("Records in the window.", lambda s: s.monitor.window_records),
    "index_recall": ("Share of true neighbours that are found.", lambda s: s.monitor.recall),
    "dependence_gap_records": (
        "Records this close in time are never neighbours.",
        lambda s: gap.gap if (gap := s.monitor.dependence) else None,
    ),
    "window_too_short": (
        "1 if the window is too short for the stream's serial dependence.",
        lambda s: bool(s.monitor.dependence and s.monitor.dependence.advice),
    ),
    "last_record_timestamp_seconds": (
        "When samples last arrived; 0 if none have since the daemon started.",
        lambda s: s.last_record_time,
    ),
    "last_alarm_timestamp_seconds": (
        "When the last alarm was raised, across restarts; 0 if none ever was.",
        lambda s: s.last_alarm_time,
    ),
    "last_unmuted_alarm_timestamp_seconds": (
        "When an alarm last called for a person, being neither muted nor expected.",
        lambda s: s.last_unmuted_alarm_time,
    ),
    "run_number": ("The latest run.", lambda s: s.run["number"] if s.run else None),
    "run_open": ("1 while a run has not ended.", lambda s: bool(s.run and not s.run["ended"])),
    "stream_stale": (
        "1 if a run is open, and has had no samples for stale_seconds.",
        lambda s: s.is_stale,
    ),
    "stream_behind": (
        "1 if a live stream lags by over 10 s or skips tests.",
        lambda s: s.is_behind,
    ),
    "stream_failing": (
        "1 if it has data but cannot be tested, or its worker is down.",
        lambda s: s.health == "failing",
    ),
    "stream_muted": ("1 while the stream is muted.", lambda s: s.muted_until is not None),
    "alarms_unacknowledged": (
        "Alarms that are neither muted nor expected, and have no verdict.",
        lambda s: s.unacknowledged,
    ),
    "states_known": ("States that are remembered.", lambda s: len(s.states)),
    "lag_seconds": ("Age of the oldest sample that is not yet tested.", lambda s: s.lag_seconds),
    "memory_granted_bytes": ("The most that its worker should need.", lambda s: s.memory_bytes),
    "queue_bytes": ("Bytes that wait for the worker.", lambda s: s.queue_bytes),
    "queue_limit_bytes": ("The queue's limit.", lambda s: s.queue_limit),
    "input_samples_per_second": (
        "Running mean of the rate of arrival; 0 for a stale stream.",
        lambda s: s.input_rate,
    ),
    "capacity_samples_per_second": (
        "Running mean of the worker's rate while it is busy.",
        lambda s: s.capacity,
    ),
}
_BREAKDOWNS = {
    "records_dropped": ("Samples that never reached the window.", "reason", accounts.DROP_REASONS),
    "irregularities": ("Oddities in the input that were handled.", "kind", accounts.IRREGULARITIES),
    "alarms_seen": ("Alarms, by what was seen.", "seen", accounts.SEEN),
    "alarms_suppressed": ("Significant tests with no alarm.", "reason", accounts.SUPPRESSIONS),
    "regimes": ("Regimes whose state became clear.", "kind", accounts.REGIMES),
    "faults": ("Faults that began.", "cause", accounts.CAUSES),
    "faults_unmuted": ("Faults that began, unless muted.", "cause", accounts.UNMUTED_CAUSES),
    "marks": ("Marks, which spoil their time but are no fault.", "cause", accounts.MARKS),
}
_BY_CAUSE: dict[str, tuple[str, str, Callable[[StreamView], list[dict[str, Any]]]]] = {
    "channels_faulty": ("Channels with a lasting fault.", "fault", lambda s: s.channel_faults),
    "faults_open": (
        "Faults that have not ended.",
        "cause",
        lambda s: [f for f in s.faults if not f["ended"]],
    ),
    "faults_unacknowledged": (
        "Open faults that are not muted, and have no verdict.",
        "cause",
        lambda s: [f for f in s.faults if status_of(f) == "new" and not f["ended"]],
    ),
}


class DaemonCollector(Collector):
    def __init__(self, daemon: Viewable) -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        view = self._daemon.view()
        yield from _counters(view.streams)
        yield _rejections(view)
        for name, (text, read) in _GAUGES.items():
            gauge = GaugeMetricFamily(PREFIX + name, text, labels=["stream"])
            for stream in view.streams:
                if (value := read(stream)) is not None:
                    gauge.add_metric([stream.name], float(value))
            yield gauge
        yield _durations(view.streams)
        yield _troubles(view)
        yield from _faults(view.streams)
        yield from _states(view.streams)
        yield from _notifications(view)
        yield from _daemon_wide(view)


def _rejections(view: DaemonView) -> Metric:
    counter = CounterMetricFamily(
        PREFIX + "messages_rejected",
        "Messages refused. The stream is empty where the message names no known one.",
        labels=["stream", "reason"],
    )
    owners = [(s.name, s.rejected, accounts.STREAM_REJECTIONS) for s in view.streams]
    owners.append(("", view.rejected, accounts.DAEMON_REJECTIONS))
    for name, rejected, reasons in owners:
        for reason, count in accounts.with_zeros(rejected, reasons).items():
            counter.add_metric([name, reason], count)
    return counter


def _troubles(view: DaemonView) -> Metric:
    gauge = GaugeMetricFamily(
        PREFIX + "trouble",
        "1 while a stream, an input or the disk has this trouble.",
        labels=["event", "stream", "input"],
    )
    shown = {"", *(stream.name for stream in view.streams)}
    for (event, stream, source), message, _ in view.troubles:
        if stream in shown:
            gauge.add_metric([event, stream, source or ""], message is not None)
    return gauge


def _daemon_wide(view: DaemonView) -> Iterator[Metric]:
    info = GaugeMetricFamily(PREFIX + "build_info", "Always 1.", labels=["version"])
    info.add_metric([__version__], 1)
    yield info
    for name, text, value in (
        ("journal_failing", "1 while alarms cannot be written to disk.", view.journal_is_failing),
        ("last_alarm_id", "The id of the latest alarm.", view.last_id),
        ("config_current", "0 if a reload failed or needs a restart.", view.config_is_current),
    ):
        yield GaugeMetricFamily(PREFIX + name, text, float(value))
    for name, text, value in (
        ("journal_errors", "Failed writes to the alarm journal.", view.journal_errors),
        ("journal_repairs", "Times that the journal was made anew.", view.journal_repairs),
        ("alarms_lost", "Alarms found to be missing from the journal.", view.alarms_lost),
        ("fault_events_lost", "The same for starts and ends of faults.", view.faults_lost),
        ("memory_overruns", "Times that ZeroMQ held far too much.", view.memory_overruns),
        ("clients_refused", "Connections with a key that is not listed.", view.clients_refused),
    ):
        yield CounterMetricFamily(PREFIX + name, text, value)
    for name, text in (("messages", "Messages read."), ("disconnects", "Connections ended.")):
        counter = CounterMetricFamily(f"{PREFIX}input_{name}", text, labels=["input"])
        for source in view.inputs:
            counter.add_metric([source.name], getattr(source, name))
        yield counter


def _counters(streams: list[StreamView]) -> Iterator[Metric]:
    counts = {stream.name: stream.counts for stream in streams}
    for name, text in accounts.TOTALS.items():
        counter = CounterMetricFamily(PREFIX + name, text, labels=["stream"])
        for stream, totals in counts.items():
            counter.add_metric([stream], totals.get(name, 0))
        yield counter
    for name, (text, label, names) in _BREAKDOWNS.items():
        counter = CounterMetricFamily(PREFIX + name, text, labels=["stream", label])
        for stream, totals in counts.items():
            for value, count in accounts.select(totals, names).items():
                counter.add_metric([stream, value], count)
        yield counter


def _faults(streams: list[StreamView]) -> Iterator[Metric]:
    for name, (text, label, read) in _BY_CAUSE.items():
        gauge = GaugeMetricFamily(PREFIX + name, text, labels=["stream", label])
        for stream in streams:
            counts = Counter(each[label] for each in read(stream))
            for cause in accounts.CAUSES:
                gauge.add_metric([stream.name, cause], counts[cause])
        yield gauge


def _states(streams: list[StreamView]) -> Iterator[Metric]:
    labels = ["stream", "state", "name", "expected"]
    present = GaugeMetricFamily(
        PREFIX + "state_present", "1 for the stream's state, once that is clear.", labels=labels
    )
    seconds = GaugeMetricFamily(
        PREFIX + "state_seconds", "Time spent in each remembered state.", labels=labels
    )
    for stream in streams:
        for each in stream.states:
            name, expected = (
                each["state_name"] or f"state {each['state']}",
                each["state_is_expected"],
            )
            values = [stream.name, str(each["state"]), name, str(expected).lower()]
            present.add_metric(values, each["is_present"])
            if each["seconds"] is not None:
                seconds.add_metric(values, each["seconds"])
    yield from (present, seconds)


def _notifications(view: DaemonView) -> Iterator[Metric]:
    counter = CounterMetricFamily(
        PREFIX + "notifications", "Messages for receivers.", labels=["receiver", "outcome"]
    )
    waiting = GaugeMetricFamily(
        PREFIX + "notifications_waiting",
        "Messages not yet dealt with.",
        labels=["receiver"],
    )
    failing = GaugeMetricFamily(
        PREFIX + "receiver_failing",
        "1 from a failure until a message gets through, or while it is behind.",
        labels=["receiver"],
    )
    for receiver in view.receivers:
        failing.add_metric([receiver.name], bool(receiver.problem))
        waiting.add_metric([receiver.name], receiver.waiting)
        for outcome, count in receiver.outcomes.items():
            counter.add_metric([receiver.name, outcome], count)
    yield from (counter, waiting, failing)


def _durations(streams: list[StreamView]) -> Metric:
    histogram = HistogramMetricFamily(
        PREFIX + "test_duration_seconds", "Time that a test takes.", labels=["stream"]
    )
    for stream in streams:
        bounds = map(floatToGoString, stream.durations)
        buckets = list(zip(bounds, accumulate(stream.durations.values()), strict=True))
        histogram.add_metric([stream.name], buckets, stream.duration_sum)
    return histogram


def new_registry(daemon: Viewable) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(DaemonCollector(daemon))
    ProcessCollector(namespace="streamcpd", registry=registry)
    return registry
