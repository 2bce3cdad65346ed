"""Prometheus metrics, read from the daemon's state when they are scraped."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate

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
from streamcpd.daemon import counts
from streamcpd.daemon.status import DaemonStatus, StreamStatus
from streamcpd.events import FaultEvent
from streamcpd.faults.causes import FAULT_NAMES

PREFIX = "streamcpd_"

# A reading of None leaves the series out, so that no rule acts on a made-up value.
_GAUGES: dict[str, tuple[str, Callable[[StreamStatus], float | None]]] = {
    "statistic": ("The latest test's statistic.", lambda s: s.statistic),
    "threshold": ("The latest test's threshold.", lambda s: s.threshold),
    "window_records": ("Records in the window.", lambda s: s.window_records),
    "index_recall": ("Share of true neighbours that are found.", lambda s: s.recall),
    "dependence_gap_records": (
        "Records this close in time are never neighbours.",
        lambda s: s.dependence_gap,
    ),
    "window_too_short": (
        "1 if the window is too short for the stream's serial dependence.",
        lambda s: s.is_window_too_short,
    ),
    "last_record_timestamp_seconds": (
        "When samples last arrived; 0 if none have since the daemon started.",
        lambda s: s.last_record_time or 0,
    ),
    "last_alarm_timestamp_seconds": (
        "When the last alarm was raised, across restarts; 0 if none ever was.",
        lambda s: s.last_alarm_time,
    ),
    "last_unmuted_alarm_timestamp_seconds": (
        "When an alarm last called for a person, being neither muted nor expected.",
        lambda s: s.last_unmuted_alarm_time,
    ),
    "run_number": ("The latest run.", lambda s: s.run.number if s.run else None),
    "ready": ("1 while all channels are known to be sound.", lambda s: s.readiness.is_ready),
    "run_in_setup": ("1 during set-up.", lambda s: bool(s.run and s.run.phase == "setup")),
    "run_usable_seconds": (
        "How much of the latest run can be used so far.",
        lambda s: s.run.usable_seconds if s.run else None,
    ),
    "run_open": ("1 while a run has not ended.", lambda s: bool(s.run and not s.run.ended)),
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
    "queue_limit_bytes": ("The queue's limit.", lambda s: s.queue_limit_bytes),
    "input_samples_per_second": (
        "Running mean of the rate of arrival; 0 for a stale stream.",
        lambda s: s.input_samples_per_second,
    ),
    "capacity_samples_per_second": (
        "Running mean of the worker's rate while it is busy.",
        lambda s: s.capacity_samples_per_second,
    ),
}
_BREAKDOWNS: dict[str, tuple[str, str, Callable[[StreamStatus], dict[str, int]]]] = {
    "records_dropped": ("Samples that never reached the window.", "reason", lambda s: s.dropped),
    "irregularities": (
        "Oddities in the input that were handled.",
        "kind",
        lambda s: s.irregularities,
    ),
    "alarms_seen": ("Alarms, by what was seen.", "seen", lambda s: s.by_kind["alarms_seen"]),
    "alarms_suppressed": ("Significant tests with no alarm.", "reason", lambda s: s.suppressed),
    "regimes": ("Regimes whose state became clear.", "kind", lambda s: s.by_kind["regimes"]),
    "faults": ("Faults that began.", "cause", lambda s: s.by_kind["faults"]),
    "faults_unmuted": (
        "Faults that called for a person.",
        "cause",
        lambda s: s.by_kind["faults_unmuted"],
    ),
    "marks": (
        "Marks, which spoil their time but are no fault.",
        "cause",
        lambda s: s.by_kind["marks"],
    ),
}
_OPEN_FAULTS: dict[str, tuple[str, Callable[[FaultEvent], bool]]] = {
    "faults_open": ("Faults that have not ended.", lambda fault: True),
    "faults_unacknowledged": (
        "Open faults that call for a person, and have no verdict.",
        lambda fault: fault.status == "new",
    ),
}


class DaemonCollector(Collector):
    def __init__(self, take_status: Callable[[], DaemonStatus]) -> None:
        self._take_status = take_status

    def collect(self) -> Iterator[Metric]:
        status = self._take_status()
        yield from _counters(status.streams)
        yield _rejections(status)
        for name, (text, read) in _GAUGES.items():
            gauge = GaugeMetricFamily(PREFIX + name, text, labels=["stream"])
            for stream in status.streams:
                if (value := read(stream)) is not None:
                    gauge.add_metric([stream.name], float(value))
            yield gauge
        yield _durations(status.streams)
        yield _channels(status.streams)
        yield from _levels(status.streams)
        yield _troubles(status)
        yield from _faults(status.streams)
        yield from _states(status.streams)
        yield from _notifications(status)
        yield from _daemon_wide(status)


def _rejections(status: DaemonStatus) -> Metric:
    counter = CounterMetricFamily(
        PREFIX + "messages_rejected",
        "Messages refused. The stream is empty where the message names no known one.",
        labels=["stream", "reason"],
    )
    owners = [(s.name, s.rejected, counts.STREAM_REJECTIONS) for s in status.streams]
    owners.append(("", status.rejected, counts.DAEMON_REJECTIONS))
    for name, rejected, reasons in owners:
        for reason, count in (dict.fromkeys(reasons, 0) | rejected).items():
            counter.add_metric([name, reason], count)
    return counter


def _troubles(status: DaemonStatus) -> Metric:
    gauge = GaugeMetricFamily(
        PREFIX + "trouble",
        "1 while a stream, an input or the disk has this trouble.",
        labels=["event", "stream", "input"],
    )
    shown = {"", *(stream.name for stream in status.streams)}
    for each in status.troubles + status.untroubled:
        if each.stream in shown:
            gauge.add_metric([each.event, each.stream, each.input or ""], each.message is not None)
    return gauge


def _daemon_wide(status: DaemonStatus) -> Iterator[Metric]:
    info = GaugeMetricFamily(PREFIX + "build_info", "Always 1.", labels=["version"])
    info.add_metric([__version__], 1)
    yield info
    alarms, faults = status.journals["alarm"], status.journals["fault"]
    is_failing = any(journal.is_failing for journal in status.journals.values())
    for name, text, value in (
        ("journal_failing", "1 while alarms cannot be written to disk.", is_failing),
        ("last_alarm_id", "The id of the latest alarm.", status.last_id),
        ("config_current", "0 if a reload failed or needs a restart.", status.config_is_current),
    ):
        yield GaugeMetricFamily(PREFIX + name, text, float(value))
    for name, text, value in (
        ("journal_errors", "Failed writes to the alarm journal.", alarms.errors),
        ("journal_repairs", "Times that the journal was made anew.", alarms.repairs),
        ("alarms_lost", "Alarms found to be missing from the journal.", alarms.lost),
        ("fault_events_lost", "The same for starts and ends of faults.", faults.lost),
        ("memory_overruns", "Times that ZeroMQ held far too much.", status.memory_overruns),
        ("clients_refused", "Connections with a key that is not listed.", status.clients_refused),
    ):
        yield CounterMetricFamily(PREFIX + name, text, value)
    for name, text in (("messages", "Messages read."), ("disconnects", "Connections ended.")):
        counter = CounterMetricFamily(f"{PREFIX}input_{name}", text, labels=["input"])
        for source in status.inputs:
            counter.add_metric([source.name], getattr(source, name))
        yield counter


def _counters(streams: list[StreamStatus]) -> Iterator[Metric]:
    for name, text in counts.TOTALS.items():
        counter = CounterMetricFamily(PREFIX + name, text, labels=["stream"])
        for stream in streams:
            counter.add_metric([stream.name], stream.counts[name])
        yield counter
    for name, (text, label, read) in _BREAKDOWNS.items():
        counter = CounterMetricFamily(PREFIX + name, text, labels=["stream", label])
        for stream in streams:
            for value, count in read(stream).items():
                counter.add_metric([stream.name, value], count)
        yield counter


def _channels(streams: list[StreamStatus]) -> Metric:
    gauge = GaugeMetricFamily(
        PREFIX + "channels", "Channels, by their present state.", labels=["stream", "state"]
    )
    for stream in streams:
        for state, count in stream.channel_counts.items():
            gauge.add_metric([stream.name, state], count)
    return gauge


def _levels(streams: list[StreamStatus]) -> Iterator[Metric]:
    """A rig may record volts, teslas or bare numbers, so the unit is a label."""
    worse = GaugeMetricFamily(
        PREFIX + "level_worse",
        "1 while the rig's noise or hum is higher than in its earlier runs.",
        labels=["stream", "measure"],
    )
    for measure in "noise", "hum":
        text = f"The median channel's RMS {measure} in the latest run."
        rms = GaugeMetricFamily(f"{PREFIX}run_{measure}_rms", text, labels=["stream", "unit"])
        for stream in streams:
            levels = stream.levels
            if levels and (level := getattr(levels, measure)) is not None:
                rms.add_metric([stream.name, levels.unit], level)
                worse.add_metric([stream.name, measure], measure in levels.worse)
        yield rms
    yield worse


def _faults(streams: list[StreamStatus]) -> Iterator[Metric]:
    for name, (text, is_counted) in _OPEN_FAULTS.items():
        gauge = GaugeMetricFamily(PREFIX + name, text, labels=["stream", "cause"])
        for stream in streams:
            lasting = [fault for fault in stream.faults if fault.ended is None]
            causes = Counter(fault.cause for fault in lasting if is_counted(fault))
            for cause in FAULT_NAMES:
                gauge.add_metric([stream.name, cause], causes[cause])
        yield gauge


def _states(streams: list[StreamStatus]) -> Iterator[Metric]:
    labels = ["stream", "state", "name", "expected"]
    present = GaugeMetricFamily(
        PREFIX + "state_present", "1 for the stream's state, once that is clear.", labels=labels
    )
    seconds = GaugeMetricFamily(
        PREFIX + "state_seconds", "Time spent in each remembered state.", labels=labels
    )
    for stream in streams:
        for each in stream.states:
            name = each.state_name or f"state {each.state}"
            values = [stream.name, str(each.state), name, str(each.state_is_expected).lower()]
            present.add_metric(values, each.is_present)
            if each.seconds is not None:
                seconds.add_metric(values, each.seconds)
    yield from (present, seconds)


def _notifications(status: DaemonStatus) -> Iterator[Metric]:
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
    for receiver in status.notify:
        failing.add_metric([receiver.name], bool(receiver.problem))
        waiting.add_metric([receiver.name], receiver.waiting)
        for outcome, count in receiver.outcomes.items():
            counter.add_metric([receiver.name, outcome], count)
    yield from (counter, waiting, failing)


def _durations(streams: list[StreamStatus]) -> Metric:
    histogram = HistogramMetricFamily(
        PREFIX + "test_duration_seconds", "Time that a test takes.", labels=["stream"]
    )
    for stream in streams:
        bounds = map(floatToGoString, stream.test_seconds)
        buckets = list(zip(bounds, accumulate(stream.test_seconds.values()), strict=True))
        histogram.add_metric([stream.name], buckets, stream.test_seconds_sum)
    return histogram


def new_registry(take_status: Callable[[], DaemonStatus]) -> CollectorRegistry:
    """Return the registry of a daemon's metrics, which calls `take_status` at each scrape."""
    registry = CollectorRegistry()
    registry.register(DaemonCollector(take_status))
    ProcessCollector(namespace="streamcpd", registry=registry)
    return registry
