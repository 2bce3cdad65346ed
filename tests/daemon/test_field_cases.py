"""Inputs that people really send, sent to a real daemon."""

import json
import socket
import threading
from itertools import cycle

import numpy as np
import pytest
import zmq

from streamcpd import Monitor
from streamcpd.client import Producer
from streamcpd.daemon.local import free_ports
from streamcpd.daemon.server import Daemon
from streamcpd.daemon.settings.loading import Flags, load_config
from tests.support.daemons import (
    QUICK,
    QUICK_TOML,
    DaemonUnderTest,
    frames,
    same_alarms,
    steps,
    wait_until,
)


@pytest.fixture
def push(running, open_socket):
    return open_socket(zmq.PUSH, running.input).send_multipart


@pytest.mark.long
def test_chunking_changes_no_alarm(running, stream):
    x, start = steps(12), 0
    with Producer(running.input, stream) as producer:
        for size in cycle([1, 0, 1024, 2048]):
            producer.send(x[start : start + size])
            if (start := start + size) >= len(x):
                break
    running.wait_for_records(len(x), stream)
    expected = Monitor(**QUICK).push(x)
    assert len(expected) == 12
    assert same_alarms(running.alarms(stream), expected)


def test_single_records_in_the_bare_pyzmq_idiom(running, push):
    x = steps(1).astype(">f8")
    for record in x:
        push(frames("", record)[1:])
    running.wait_for_records(len(x))
    assert same_alarms(running.alarms("default"), Monitor(**QUICK).push(x))


def test_acquisition_restarts(running, stream, push):
    x = steps(1)
    push(frames(stream, x[:100], seq=600_000))
    for row, seq in enumerate([485_540, 485_541, 0, 1], start=100):
        push(frames(stream, x[row], seq=seq))
    push(frames(stream, x[104:], seq=2))
    running.wait_for_records(len(x), stream)
    (alarm,) = running.alarms(stream)
    assert (alarm["index"], alarm["sample"]) == (300, 198)
    assert running.metric("irregularities_total", stream=stream, kind="sample_restart") == 2
    running.wait_for_log("restart(s) of the sample numbers")


def test_overlaps_gaps_and_times_that_step_back(running, stream, push):
    for seq, time in [(0, 10.0), (1024, 11.0), (1900, 10.5), (3000, 12.0)]:
        push(frames(stream, steps(0, every=1024, seed=seq), seq=seq, time=time))
    running.wait_for_records(4096, stream)
    status = running.stream(stream)
    assert status["irregularities"]["sample_overlap"] == 1
    assert status["irregularities"]["time_reversal"] == 1
    assert status["dropped"]["gap"] == 3000 - 1900 - 1024


def test_nan_is_counted_and_monitoring_goes_on(running, stream, push):
    x = steps(1)
    x[1::50, 0] = x[:, 7] = x[10] = np.nan
    push(frames(stream, x))
    running.wait_for_records(len(x) - 1, stream)
    assert [alarm["sample"] for alarm in running.alarms(stream)] == [300]
    assert running.metric("records_dropped_total", stream=stream, reason="not_finite") == 1
    assert running.metric("irregularities_total", stream=stream, kind="value_filled") == 599 + 12


def test_records_of_nan_alone_do_not_shift_the_positions(running, stream, push):
    x = steps(2)
    x[::50] = x[400:430] = np.nan
    for start in range(0, len(x), 10):
        push(frames(stream, x[start : start + 10], time=start))
    push(frames(stream, x[0]))
    n_empty = np.isnan(x[:, 0]).sum()
    running.wait_for_records(len(x) - n_empty, stream)
    alarms = running.alarms(stream)
    assert same_alarms(alarms, Monitor(**QUICK).push(x))
    places = [(alarm["index"], alarm["sample"], alarm["sample_time"]) for alarm in alarms]
    assert places == [(301, 301, 300), (601, 601, 600)]
    labels = {"stream": stream, "reason": "not_finite"}
    assert running.wait_for_metric("records_dropped_total", n_empty + 1, **labels) == n_empty + 1


def test_identical_records_raise_nothing(running, stream):
    running.feed(np.ones((600, 8)), stream)
    assert running.alarms(stream) == []
    assert running.stream(stream)["health"] == "failing"
    assert np.isfinite(running.metric("statistic", stream=stream))


def test_all_zero_records_amid_ordinary_ones(running):
    x = steps(0, every=1500, width=16)
    x[400:600] = 0
    running.feed(x, "indexed")
    found = [alarm["index"] for alarm in running.alarms("indexed")]
    assert found == pytest.approx([400, 600], abs=3)
    assert running.metric("index_recall", stream="indexed") > 0.9


def test_a_stray_width_is_refused_and_a_lasting_one_adopted(running, stream, push):
    x = steps(1)
    for part in (x[:290], np.zeros((50, 3)), x[290:]):
        push(frames(stream, part))
    running.wait_for_records(600, stream)
    assert running.metric("messages_rejected_total", stream=stream, reason="width") == 1
    assert same_alarms(running.alarms(stream), Monitor(**QUICK).push(x))

    for part in np.split(steps(1, width=5), 6):
        push(frames(stream, part))
    running.wait_for_records(1200, stream)
    assert [alarm["index"] for alarm in running.alarms(stream)] == [300, 900]
    running.wait_for_log("the width changed from 8 to 5")


def test_a_short_replay_of_another_width_is_no_stray(running, stream):
    running.feed(steps(0), stream)
    running.feed(steps(1, width=5), stream, patient=True)
    assert [alarm["index"] for alarm in running.alarms(stream)] == [600]


def test_malformed_messages_are_counted_and_logged_at_a_bounded_rate(running, stream, push):
    running.feed(steps(0)[:10], stream)
    good, name = frames(stream, np.zeros(8)), stream.encode()
    bad = {
        "header": [name, b"{not json", b""],
        "length": [*good[:2], b"short"],
        "dtype": frames(stream, np.zeros(8), dtype="object"),
        "too_wide": frames(stream, np.zeros(2_000_001, "u1")),
        "too_large": frames(stream, np.zeros((100_000, 8))),
        "frames": [b"alone"],
        "stream_name": frames("forged\nline", np.zeros(8)),
    }
    before = {reason: running.metric("messages_rejected_total", reason=reason) for reason in bad}
    for message in [*bad.values(), *[bad["header"]] * 200, good]:
        push(message)
    running.wait_for_records(11, stream)
    for reason in bad:
        counted = running.metric("messages_rejected_total", reason=reason) - before[reason]
        assert counted == (201 if reason == "header" else 1), reason
    assert running.log.count(f"[{stream}] refused a message (header)") == 1
    assert "\nline" not in running.log


def test_a_frame_far_over_the_limit_is_not_even_read(running, stream, open_socket):
    names = "input_disconnects_total", "input_messages_total"
    disconnects, messages = map(running.metric, names)
    sender = open_socket(zmq.PUSH, running.input)
    sender.send_multipart(frames(stream, np.zeros((300_000, 8))))
    running.wait_for_metric(names[0], disconnects + 1)
    running.feed(steps(0), stream)
    assert running.metric(names[1]) == messages + 1


def test_an_fmri_volume_fits(running, stream, push):
    push(frames(stream, np.zeros((1, 96, 96, 48), "u2")))
    running.wait_for_records(1, stream)
    assert running.stream(stream)["width"] == 442_368


@pytest.mark.long
def test_a_new_name_in_every_message(daemon, open_socket):
    daemon.start(f"{QUICK_TOML}[limits]\nstreams = 4")
    sender = open_socket(zmq.PUSH, daemon.input)
    for number in range(500):
        sender.send_multipart(frames(f'../"{number}"', np.zeros(4)))
    assert daemon.wait_for_metric("messages_rejected_total", 497, reason="too_many_streams") == 497
    daemon.feed(steps(1))
    assert len(daemon.json("/status")["streams"]) == 4
    daemon.wait_for_records(1, '../"0"')
    assert daemon.stop() == 0
    assert len(list((daemon.state_dir / "snapshots").iterdir())) == 4


@pytest.mark.long
def test_a_connection_that_dies_silently(daemon, open_socket):
    """The first peer takes the connection and then says nothing, as a dead host would."""
    (port,) = free_ports(1)
    endpoint = f"tcp://127.0.0.1:{port}"
    with socket.create_server(("127.0.0.1", port)) as black_hole:
        black_hole.settimeout(60)
        daemon.start(
            f'{QUICK_TOML}stale_seconds = 0.5\n[[inputs]]\nendpoint = "{endpoint}"\n'
            'socket = "sub"\nconnect = true\nreconnect_seconds = 1\n'
            f'[[inputs]]\nendpoint = "{daemon.input}"'
        )
        silent, _ = black_hole.accept()
    with silent:
        rig = open_socket(zmq.XPUB)
        rig.bind(endpoint)
        assert rig.recv() == b"\x01"

        def send_and_see_it_arrive():
            rig.send_multipart(frames("rig", np.zeros(4)))
            return daemon.metric("records_total", stream="rig")

        daemon.wait_for(send_and_see_it_arrive, "a record over the new connection")
    daemon.wait_for_metric("stream_stale", 1, stream="rig")
    assert daemon.stream("rig")["health"] == "stale"
    assert daemon.metric("stream_stale", stream="default") is None  # nobody sends to it
    daemon.feed(steps(0))  # the other input
    assert daemon.stop() == 0


def test_two_daemons_in_one_process(tmp_path):
    places, daemons, threads = [], [], []
    for name in "ab":
        place = DaemonUnderTest(tmp_path / name)
        flags = Flags(place.input, place.publish, place.http, place.state_dir)

        def serve(flags=flags):
            daemons.append(daemon := Daemon(lambda: load_config(None, flags)))
            daemon.run()

        places.append(place)
        threads.append(threading.Thread(target=serve))
        threads[-1].start()
        wait_until(lambda: len(daemons) == len(places), "the daemon to bind")
    try:
        with Producer(places[0].input) as producer:
            producer.send(np.zeros((7, 2)))
        wait_until(lambda: places[0].metric("records_total") == 7, "the records", timeout=170)
        assert places[1].metric("records_total") == 0
        assert json.loads(places[1].get("/alarms")[1]) == []
    finally:
        for daemon, thread in zip(daemons, threads, strict=True):
            daemon.stop()
            thread.join()
