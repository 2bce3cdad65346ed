"""Stops, crashes and disks that fail."""

import os
import resource
import signal
import sys
from itertools import islice

import numpy as np
import psutil
import pytest
import zmq

from streamcpd import Monitor
from streamcpd.client import Producer
from tests.support.daemons import (
    QUICK,
    QUICK_TOML,
    DaemonUnderTest,
    but_for_states,
    frames,
    has_ended,
    run_cli,
    same_alarms,
    steps,
    wait_until,
)

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@linux_only
def test_stops_and_kills_lose_and_repeat_no_alarm(daemon):
    x = steps(4)
    daemon.start(QUICK_TOML)
    with daemon.subscriber() as subscriber:
        daemon.feed(x[:590], "probe")
        heard = [next(subscriber)]
        daemon.process.send_signal(signal.SIGINT)
        assert daemon.process.wait(30) == 0

        daemon.start()
        assert daemon.metric("window_records", stream="probe") == 200
        assert daemon.metric("last_alarm_timestamp_seconds", stream="probe") == heard[0]["time"]
        daemon.feed(x[590:920], "probe")
        daemon.wait_for(lambda: len(daemon.alarms()) == 3, "the alarms")
        family = psutil.Process(daemon.process.pid).children(recursive=True)
        assert len(family) == 3  # the fork_server and two workers
        daemon.kill()
        wait_until(lambda: all(map(has_ended, family)), "the workers to die with the daemon")

        daemon.start()
        daemon.feed(x[920:], "probe")
        heard += islice(subscriber, 3)
        assert subscriber.receive(0.2) is None
    assert [alarm["id"] for alarm in heard] == [1, 2, 3, 4]
    assert but_for_states(heard) == but_for_states(daemon.alarms())
    assert same_alarms(heard[:3], Monitor(**QUICK).push(x[:920]))
    assert "Traceback" not in daemon.log


@pytest.mark.long
def test_failed_workers_are_replaced_and_other_streams_go_on(daemon):
    daemon.start(f"{QUICK_TOML}keep_windows = true\n[retention]\nwindows = 1")
    daemon.feed(steps(1))
    os.kill(daemon.stream()["worker_pid"], signal.SIGKILL)
    daemon.feed(steps(1), "other")
    daemon.wait_for_metric("worker_restarts_total", 1, stream="default")
    daemon.wait_for(lambda: daemon.stream()["health"] != "failing", "the new worker")

    (fork_server,) = psutil.Process(daemon.process.pid).children()
    for process in (fork_server, *fork_server.children()):
        if not has_ended(process):
            process.kill()
    daemon.wait_for_metric("worker_restarts_total", 2, stream="default")
    daemon.feed(steps(1, seed=1) + 4)
    last = daemon.alarms("default")[-1]
    assert last["index"] == 900

    (kept,) = (daemon.state_dir / "windows").iterdir()
    assert kept.name == f"{last['id']}.npz"
    with np.load(kept) as window:
        assert window["first_sample"] + len(window["x"]) == last["detected_at"]


@pytest.mark.long
def test_a_hung_worker_is_killed_and_its_samples_are_counted(daemon):
    daemon.start(f"{QUICK_TOML}[limits]\nworker_seconds = 2")
    os.kill(daemon.stream()["worker_pid"], signal.SIGSTOP)
    with Producer(daemon.input) as producer:
        producer.send(steps(1))
    lost = daemon.wait_for_metric("records_dropped_total", 1, reason="worker_failed")
    daemon.wait_for_records(600 - lost)
    assert "limits.worker_seconds" in daemon.log
    assert [alarm["sample"] for alarm in daemon.alarms()] == [300]


@linux_only
def test_alarms_outlast_a_full_disk(daemon):
    daemon.start(QUICK_TOML)
    daemon.feed(steps(0))
    # A limit on file size fails writes as a full disk does, the log's among them.
    pids = daemon.process.pid, daemon.stream()["worker_pid"]
    usual = resource.prlimit(pids[0], resource.RLIMIT_FSIZE)
    for pid in pids:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (4000, usual[1]))
    daemon.feed(steps(0, seed=1) + 4)
    with daemon.subscriber() as subscriber:
        alarm = next(subscriber)
    assert (alarm["id"], alarm["journalled"]) == (1, False)
    assert daemon.metric("journal_failing") == 1
    assert daemon.get("/readyz")[0] == 503
    daemon.wait_for_metric("snapshot_errors_total", 1)
    daemon.wait_for_log("cannot write the alarm journal")

    for pid in pids:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)
    daemon.wait_until_ready()
    daemon.kill()
    assert daemon.start().alarms() == [alarm]


@pytest.mark.parametrize("shared", ["state_dir", "input", "publish", "http"])
def test_a_second_daemon_is_refused(running, tmp_path, shared):
    second = DaemonUnderTest(tmp_path)
    setattr(second, shared, getattr(running, shared))
    result = run_cli("run", *second.flags())
    assert result.returncode == 1
    assert str(getattr(running, shared)) in result.stderr
    assert "another daemon" in result.stderr
    assert "Traceback" not in result.stderr
    assert running.get("/readyz")[0] == 200


def test_an_unwritable_state_directory_is_named(daemon, tmp_path):
    (tmp_path / "file").touch()
    daemon.state_dir = tmp_path / "file" / "state"
    result = run_cli("run", *daemon.flags())
    assert result.returncode == 1
    assert f"cannot write to the state directory {daemon.state_dir}" in result.stderr


@pytest.mark.long
def test_a_restored_width_outlasts_a_stray_but_not_a_new_sender(daemon, open_socket):
    daemon.start(QUICK_TOML).feed(steps(0))
    daemon.stop()
    daemon.start()
    sender = open_socket(zmq.PUSH, daemon.input)
    for records in (steps(0, width=5), steps(0, seed=1)):
        sender.send_multipart(frames("default", records))
    daemon.wait_for_records(300)
    assert daemon.metric("messages_rejected_total", reason="width") == 1
    assert "the width changed" not in daemon.log
    daemon.stop()
    daemon.start().feed(steps(1, width=5))
    assert [alarm["index"] for alarm in daemon.alarms()] == [900]
