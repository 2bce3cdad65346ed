"""More input than can be tested. A stopped worker stands for one that is too slow."""

import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace as Stub

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd.client import Producer
from streamcpd.daemon.streams.health import StreamHealth
from tests.support.daemons import QUICK, QUICK_TOML, DaemonUnderTest, run_cli, same_alarms, steps

QUEUE_BYTES = 1_000_000


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A daemon with a small queue, and two inputs."""
    with DaemonUnderTest(tmp_path_factory.mktemp("small")) as daemon:
        daemon.own_input = DaemonUnderTest(daemon.state_dir).input
        yield daemon.start(
            f"{QUICK_TOML}[limits]\nqueue_bytes = {QUEUE_BYTES}\n"
            f'[[inputs]]\nendpoint = "{daemon.input}"\n'
            f'[[inputs]]\nendpoint = "{daemon.own_input}"\n'
        )


@contextmanager
def stalled(daemon, stream):
    pid = daemon.stream(stream)["worker_pid"]
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


@pytest.mark.long
def test_a_flood_is_bounded_and_counted_and_stalls_no_other_stream(small):
    block = steps(0, every=100, width=100)
    small.feed(block, "flooded")
    with stalled(small, "flooded"), ThreadPoolExecutor(1) as pool:

        def flood():
            with Producer(small.input, "flooded", timeout=120) as producer:
                for _ in range(100):
                    producer.send(block)

        flooding = pool.submit(flood)

        def others_go_on_until_it_overflows():
            small.feed(steps(0)[:10], "quiet")
            return small.metric("samples_total", stream="flooded") == 10_100

        small.wait_for(others_go_on_until_it_overflows, "the flood")
        flooding.result()
        assert small.metric("queue_bytes", stream="flooded") <= QUEUE_BYTES
        assert small.metric("lag_seconds", stream="flooded") > 0
    dropped = small.metric("records_dropped_total", stream="flooded")
    assert dropped == small.metric("records_dropped_total", reason="queue_full") > 0
    small.wait_for_records(10_100 - dropped, "flooded")
    counts = small.stream("flooded")["counts"]
    assert counts["tests_skipped"] > 0
    assert counts["tests"] + counts["tests_skipped"] + counts["tests_postponed"] == (
        counts["records"] // QUICK["hop"]
    )
    # Which advice is right depends on whether this machine sends faster than it tests.
    advice = re.compile(r"\[flooded\] .*tests skipped.*(raise hop from 20 to|it will catch up)")
    small.wait_for(lambda: advice.search(small.log), "advice on the flood")
    assert small.metric("tests_skipped_total", stream="quiet") == 0


@pytest.mark.long
def test_a_replay_larger_than_the_queue_skips_and_loses_nothing(small, tmp_path):
    # Narrow records make small messages, so the few that pass a pause cannot fill this queue.
    x = steps(15, every=3000, width=16)
    assert x.nbytes > 3 * QUEUE_BYTES
    np.save(tmp_path / "x.npy", x)
    result = run_cli("replay", tmp_path / "x.npy", "--to", small.own_input, "--stream", "file")
    assert result.returncode == 0, result.stderr
    small.wait_for_records(len(x), "file")
    assert small.metric("tests_skipped_total", stream="file") == 0
    assert same_alarms(small.alarms("file"), Monitor(**QUICK).push(x))


def test_patient_senders_that_follow_each_other_keep_their_runs_apart(small):
    block, labels = steps(0, every=100, width=8), ["first", "second", "third"]
    options = {"stream": "queued", "patient": True}
    with Producer(small.own_input, **options) as producer:
        producer.send(block)
    small.wait_for_records(100, "queued")
    with stalled(small, "queued"):
        for label in labels:
            with Producer(small.own_input, **options) as producer:
                producer.start_run(label)
                for _ in range(30):
                    producer.send(block)
                producer.end_run()
    small.wait_for_metric("samples_total", 9100, stream="queued")
    run = small.stream("queued")["run"]
    assert (run["number"], run["label"]) == (4, "third")
    assert not any(small.stream("queued")["dropped"].values())


@pytest.mark.long
def test_a_burst_of_thirty_megabytes_skips_nothing(running, stream):
    x = steps(3, every=1250, width=750).astype("f8")
    running.feed(x, stream)
    assert running.metric("tests_skipped_total", stream=stream) == 0
    assert [alarm["index"] for alarm in running.alarms(stream)] == [1250, 2500, 3750]


@pytest.mark.parametrize(
    ("capacity", "advice"), [(1000, "raise hop from 20 to"), (100_000, "it will catch up")]
)
def test_the_advice_follows_the_rates(capacity, advice):
    rates = {"input_rate": Stub(per_second=3000), "capacity": Stub(per_second=capacity)}
    state = Stub(
        _name="probe",
        _services=Stub(config=Stub(stream=lambda name: Monitor(**QUICK).settings)),
        _stats=Stub(counts={"tests_skipped": 9}, **rates),
        _backlog=Stub(lag=12),
    )
    assert advice in StreamHealth.advice_on_pace(state)
