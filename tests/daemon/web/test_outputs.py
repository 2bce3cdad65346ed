"""What a daemon publishes and serves."""

import json
import re
from pathlib import Path

import pytest
import zmq

from streamcpd import Monitor
from tests.support.daemons import QUICK, but_for_states, same_alarms, steps

DOCS = Path(__file__).parents[3] / "docs"


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.long
def test_a_plain_sub_socket_hears_heartbeats_and_alarms(running, stream, open_socket):
    x = steps(1)
    running.feed(x[:100], stream)
    listener = open_socket(zmq.SUB, running.publish)
    listener.subscribe(f"alarm.{stream}")
    listener.subscribe(f"status.{stream}")
    topic, body = listener.recv_multipart()
    assert (topic.decode(), strict_json(body)["event"]) == (f"status.{stream}", "heartbeat")
    running.feed(x[100:], stream)
    while topic.startswith(b"status."):
        topic, body = listener.recv_multipart()
    alarm = strict_json(body)
    assert (topic.decode(), alarm["schema"], alarm["stream"]) == (f"alarm.{stream}", 1, stream)
    assert same_alarms([alarm], Monitor(**QUICK).push(x))
    journalled = running.json(f"/alarms?after={alarm['id'] - 1}&stream={stream}")
    assert but_for_states(journalled) == but_for_states([alarm])
    assert running.json(f"/alarms?after={alarm['id']}") == []
    manual = (DOCS / "protocol.md").read_text() + (DOCS / "alarms.md").read_text()
    assert [key for key in alarm if f"`{key}`" not in manual] == []


def test_series_exist_before_their_first_event(running, stream):
    running.feed(steps(0)[:1], stream)
    for name in (
        "alarms_total",
        "last_alarm_timestamp_seconds",
        "records_dropped_total",
        "messages_rejected_total",
        "tests_total",
        "tests_skipped_total",
        "stream_stale",
        "window_too_short",
    ):
        assert running.metric(name, stream=stream) == 0, name
    assert running.metric("journal_failing") == 0


def test_metrics_and_status_agree_with_the_monitor(running, stream):
    x, monitor = steps(2), Monitor(**QUICK)
    monitor.push(x)
    running.feed(x, stream)
    expected, status = monitor.status, running.stream(stream)
    for name, value in {
        "tests_total": expected.tests,
        "test_duration_seconds_count": expected.tests,
        "alarms_total": 2,
        "statistic": expected.statistic,
        "threshold": expected.threshold,
        "window_records": expected.window_records,
        "last_alarm_timestamp_seconds": status["alarms"][-1]["time"],
    }.items():
        assert running.metric(name, stream=stream) == value, name
    assert status["health"] == "ok"
    assert len(status["history"]["statistic"]) == expected.tests
    assert status["history"]["record"][-1] == len(x)
    assert max(status["scan"]["statistic"]) == pytest.approx(expected.statistic)
    assert status["alarms"] == running.alarms(stream)


def test_a_dead_channel_is_published_and_counted_as_flat(running, stream):
    x = steps(0, every=600)
    x[300:, 3] = 0
    running.feed(x, stream)
    (alarm,) = running.alarms(stream)
    assert (alarm["seen"], alarm["index"], alarm["channel_numbers"][0]) == ("flat", 300, 3)
    assert running.metric("alarms_seen_total", stream=stream, seen="flat") == 1
    assert running.metric("alarms_seen_total", stream=stream) == 1


def test_every_metric_is_documented(running):
    manual = (DOCS / "monitoring.md").read_text()
    names = re.findall(r"^# TYPE streamcpd_(?!process_)(\w+)", running.get("/metrics")[1], re.M)
    assert len(names) > 30
    assert [name for name in names if f"`{name}" not in manual] == []


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/", 200),
        ("/healthz", 200),
        ("/readyz", 200),
        (f"/alarms?after={10**30}", 200),
        ("/alarms?after=x", 400),
        ("/alarms?after=-1", 400),
        ("/alarms?from=3", 400),
        ("/status.html", 404),
    ],
)
def test_routes(running, path, status):
    assert running.get(path)[0] == status
