import json
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from itertools import islice

import numpy as np
import pytest
import zmq

from streamcpd.client import Producer, Subscriber
from streamcpd.daemon.local import free_ports
from streamcpd.daemon.network.publisher import Publisher
from streamcpd.daemon.network.security import Guard
from streamcpd.daemon.store.event_log import EventLogs
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.errors import InputError
from streamcpd.wire.decoders.native import ArrayDecoder
from tests.support.daemons import steps, wait_until
from tests.support.desk import an_alarm


@pytest.fixture
def endpoint():
    return f"tcp://127.0.0.1:{free_ports(1)[0]}"


@pytest.fixture
def receive(endpoint, open_socket):
    listener = open_socket(zmq.PULL)
    listener.bind(endpoint)
    return lambda: ArrayDecoder().decode(listener.recv_multipart())[0]


def test_views_and_reused_buffers_arrive_with_the_right_values(endpoint, receive):
    buffer = np.arange(60_000.0).reshape(200, 300)
    views = [buffer, buffer.T, buffer[::2, ::3], buffer[::-1]]
    expected = [view.copy() for view in views]
    with Producer(endpoint) as producer:
        for view in views:
            producer.send(view)
        buffer[:] = 0
    for array in expected:
        np.testing.assert_array_equal(receive().samples, array)


def test_large_arrays_are_split_and_numbered(endpoint, receive):
    x = steps(0, every=3000, width=100)
    with Producer(endpoint, "probe", rate_hz=np.float32(10)) as producer:
        producer.send(x, seq=np.int64(500), time=3.0)
        producer.send([1, 2, 3])
    first, second, third = receive(), receive(), receive()
    np.testing.assert_array_equal(np.concatenate([first.samples, second.samples]), x)
    assert (first.stream, first.first_sample, first.time, first.rate_hz) == ("probe", 500, 3.0, 10)
    assert second.first_sample == 500 + len(first.samples)
    assert (third.first_sample, third.samples.tolist()) == (3500, [[1, 2, 3]])


@pytest.mark.parametrize(
    "sends", ["Producer({!r}).send([1, 2])", "p = Producer({!r}); p.send([1, 2])"]
)
def test_a_program_that_sends_once_and_exits(endpoint, receive, sends):
    script = f"from streamcpd.client import Producer; {sends.format(endpoint)}"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
    assert receive().samples.tolist() == [[1, 2]]


def test_an_absent_daemon_is_reported_and_holds_nothing_up(endpoint, caplog):
    producer = Producer(endpoint, patient=True, timeout=0.05)
    with pytest.raises(TimeoutError, match=endpoint):
        for _ in range(100):
            producer.send([1.0])
    assert producer.close() is False
    assert "records are lost" in caplog.text
    assert Producer(endpoint).close() is True
    with Subscriber(endpoint, timeout=0.05) as subscriber:
        assert list(subscriber) == []


def test_what_the_daemon_would_refuse_is_not_sent(endpoint, receive):
    with pytest.raises(InputError, match="timeout must"):
        Producer(endpoint, timeout=np.inf)
    with Producer(endpoint, channel_names=["a", "b"]) as producer:
        for cause, records, options in [
            ("channel_names has 2", [1, 2, 3], {}),
            ("at least one value", np.empty((4, 0)), {}),
            ("seq must", [1, 2], {"seq": -1}),
            ("time must", [1, 2], {"time": np.nan}),
        ]:
            with pytest.raises(InputError, match=cause):
                producer.send(records, **options)
        producer.send([])
        producer.send([5, 6])
    block = receive()
    assert (block.first_sample, block.samples.tolist()) == (0, [[5, 6]])


def test_misuse_is_named(endpoint):
    with pytest.raises(InputError, match="looks like tcp://"):
        Producer("5570")
    with pytest.raises(InputError, match="stream name"):
        Producer(endpoint, "")
    with Producer(endpoint) as producer, pytest.raises(InputError, match="real numbers"):
        producer.send(["a"])


def test_the_client_loads_only_numpy_and_pyzmq():
    script = (
        "import json, sys; import numpy, zmq; before = set(sys.modules); import streamcpd.client;"
        "print(json.dumps([name.split('.')[0] for name in set(sys.modules) - before]))"
    )
    loaded = set(json.loads(subprocess.check_output([sys.executable, "-c", script])))
    assert loaded - sys.stdlib_module_names <= {"streamcpd", "zmq", "numpy"}


@contextmanager
def publishing(endpoint, path):
    """The daemon's real journal and alarm socket, turned by hand so that faults fall exactly."""
    with zmq.Context() as context, ExitStack() as stack:
        logs = EventLogs.opened(stack.enter_context(closing(StateDir(path))), stack)
        publisher = Publisher(context, endpoint, Guard(context, None), logs)
        stack.callback(publisher.close)
        publisher.alarm = lambda stream: publisher.publish(logs.alarms.append(alarm_on(stream)))
        yield publisher, logs.alarms


def alarm_on(stream):
    return an_alarm(stream, time=time.time())


def hear(subscriber, publisher, n, timeout=60):
    """The ids of the next `n` alarms, after which there must be no other."""
    heard = []

    def turn():
        publisher.serve()
        while alarm := subscriber.receive(0.01):
            heard.append(alarm.id)
        return len(heard) >= n

    wait_until(turn, f"{n} alarms", timeout)
    for _ in range(3):
        turn()
    return heard


def test_late_joins_gaps_and_restarts(endpoint, tmp_path):
    with Subscriber(endpoint) as subscriber:
        with publishing(endpoint, tmp_path / "j") as (publisher, alarms):
            for _ in range(450):
                alarms.append(alarm_on("a"))
            assert hear(subscriber, publisher, 450) == list(range(1, 451))

            alarms.append(alarm_on("a"))  # never published, and shown up by the next alarm
            publisher.alarm("b")
            assert hear(subscriber, publisher, 2) == [451, 452]

            alarms.append(alarm_on("a"))  # shown up by a heartbeat
            publisher.status("a", "heartbeat")
            assert hear(subscriber, publisher, 1) == [453]
            alarms.append(alarm_on("a"))  # the last before a crash

        with publishing(endpoint, tmp_path / "j") as (publisher, alarms):
            assert hear(subscriber, publisher, 1) == [454]
            for _ in range(5):
                alarms.append(alarm_on("a"))
            alarms.journal.prune(most_rows=2, oldest_time=0)
            publisher.status("a", "heartbeat")
            assert hear(subscriber, publisher, 2) == [458, 459]
            assert subscriber.missed == 3

        with publishing(endpoint, tmp_path / "wiped") as (publisher, _):
            publisher.alarm("a")
            assert hear(subscriber, publisher, 1) == [1]


def test_a_subscriber_leaves_a_connection_that_died_silently(endpoint, tmp_path, monkeypatch):
    monkeypatch.setattr("streamcpd.client.subscriber._SILENCE_SECONDS", 0.5)
    with Subscriber(endpoint) as subscriber:
        with socket.create_server(("127.0.0.1", int(endpoint.rpartition(":")[2]))) as black_hole:
            silent, _ = black_hole.accept()
        with silent, publishing(endpoint, tmp_path / "j") as (publisher, _):
            publisher.alarm("a")
            assert hear(subscriber, publisher, 1, timeout=25) == [1]  # ZeroMQ alone waits 30 s


@pytest.mark.long
def test_starting_points_and_stream_filter(running, stream):
    running.feed(steps(2), stream)
    running.feed(steps(1), f"{stream}-other")
    first, second = running.alarms(stream)
    with running.subscriber(stream, after=first["id"]) as resumed:
        with running.subscriber(after="latest") as fresh:
            wait_until(lambda: fresh.receive(0.05) is None and fresh.last_id, "its first answer")
            running.feed(steps(0) + 4, stream)
            third = next(fresh)
        assert list(islice(resumed, 2)) == [second, third]
    assert (third.stream, third.index) == (stream, 900)


def test_a_position_names_its_journal(endpoint, tmp_path):
    with publishing(endpoint, tmp_path / "old") as (publisher, _), Subscriber(endpoint) as first:
        for _ in range(3):
            publisher.alarm("a")
        assert hear(first, publisher, 3) == [1, 2, 3]
        publisher.alarm("a")
        with Subscriber(endpoint, after=first.position) as resumed:
            assert hear(resumed, publisher, 1) == [4]
    with publishing(endpoint, tmp_path / "new") as (publisher, _):
        for _ in range(5):
            publisher.alarm("a")
        with Subscriber(endpoint, after=first.position) as resumed:
            assert hear(resumed, publisher, 5) == [1, 2, 3, 4, 5]
    with pytest.raises(InputError, match="a position"):
        Subscriber(endpoint, after="3:x")


def test_ids_that_a_restored_backup_uses_again_are_delivered_and_no_others(endpoint, tmp_path):
    with publishing(endpoint, tmp_path / "j") as (publisher, _):
        publisher.alarm("a")
    shutil.copytree(tmp_path / "j", tmp_path / "backup")
    with Subscriber(endpoint) as live:
        with publishing(endpoint, tmp_path / "j") as (publisher, _):
            publisher.alarm("a")
            assert hear(live, publisher, 2) == [1, 2]
        position = live.position
        with publishing(endpoint, tmp_path / "backup") as (publisher, _):
            for _ in range(2):
                publisher.alarm("b")
            assert hear(live, publisher, 2) == [2, 3]
            with Subscriber(endpoint, after=position) as resumed:
                assert hear(resumed, publisher, 2) == [2, 3]


def test_a_producer_that_never_blocks_counts_what_it_drops(endpoint, open_socket):
    with Producer(endpoint, block=False, timeout=1000) as producer:
        for _ in range(1500):
            producer.send(np.zeros((2, 3)))
        assert producer.dropped == 2 * 500
        listener = open_socket(zmq.PULL)
        listener.bind(endpoint)
        for _ in range(1000):
            listener.recv_multipart()
        wait_until(lambda: producer.send([1, 2, 3]) or listener.poll(10), "room in the queue")
        assert json.loads(listener.recv_multipart()[1])["seq"] == 2 * 1000 + producer.dropped


def test_a_producer_goes_on_dialling_behind_a_tunnel_that_hangs_up(endpoint, open_socket):
    with Producer(endpoint) as producer:
        producer.send([1.0])
        producer._link.socket.reconnect_ivl = 1  # or this would take five minutes
        producer._link.redial()
        with socket.create_server(("127.0.0.1", int(endpoint.rpartition(":")[2]))) as tunnel:
            tunnel.settimeout(20)
            for _ in range(2500):
                tunnel.accept()[0].close()
        listener = open_socket(zmq.PULL)
        listener.bind(endpoint)
        producer.send([2.0])
        assert listener.poll(20_000)
