"""Runs, their numbers and their clocks, against a real daemon."""

import csv
import io
import json
import signal
import time
from functools import partial

import numpy as np
import pytest
import zmq

from streamcpd.client import Producer
from streamcpd.errors import InputError
from tests.support.daemons import QUICK_TOML, frames, steps, wait_until
from tests.support.in_process import run_command
from tests.support.receivers import table


def play(daemon, producer, stream, samples, **numbers):
    before = daemon.metric("records_total", stream=stream) or 0
    producer.send(samples, **numbers)
    daemon.wait_for_records(before + len(samples), stream)


def places(daemon, stream):
    return [(alarm["run"], alarm["seconds"]) for alarm in daemon.alarms(stream)]


def wait_for_health(daemon, stream, health):
    daemon.wait_for(lambda: daemon.stream(stream)["health"] == health, f"{stream} to be {health}")


def test_a_command_a_producer_and_http_each_start_and_end_runs(running, stream, capsys):
    command, x = partial(run_command, capsys), steps(3)
    where = f"--http={running.http}"
    assert command("end-run", stream, where).status == 2
    assert "run 1 of" in command("start-run", stream, "--label", "=mouse 7", where).out
    with Producer(running.input, stream, rate_hz=100) as producer:
        play(running, producer, stream, x[:450])
        assert "run 1 of" in command("end-run", stream, where).out
        wait_for_health(running, stream, "ended")

        producer.start_run("mouse 8")
        producer.send(x[450:750])
        producer.end_run()
        running.wait_for_records(750, stream)
        wait_for_health(running, stream, "ended")

        run = json.loads(running.post("/runs/start", {"stream": stream})[1])
        assert (run["number"], run["ended"]) == (3, None)
        play(running, producer, stream, x[750:])
        assert running.metric("run_open", stream=stream) == 1
        assert json.loads(running.post("/runs/end", {"stream": stream})[1])["ended"]
        with pytest.raises(InputError, match="printable"):
            producer.start_run("two\nlines")
    assert places(running, stream) == [(1, 3), (2, 1.5), (3, 1.5)]
    rows = csv.DictReader(io.StringIO(running.get(f"/alarms?stream={stream}&format=csv")[1]))
    assert [row["run_label"] for row in rows] == ["'=mouse 7", "mouse 8", ""]
    assert "200 printable" in command("start-run", stream, "--label", "x" * 201, where).err


def test_a_header_can_start_and_end_a_run_around_its_samples(running, stream, open_socket):
    rig, x = open_socket(zmq.PUSH, running.input), steps(1)
    rig.send_multipart(frames(stream, x[:100], rate_hz=100))
    rig.send_multipart(frames(stream, x[:1], run_label="without a start"))
    rig.send_multipart(frames(stream, x[100:200], run_event="start", run_label="b"))
    rig.send_multipart(frames(stream, x[200:], run_event="end"))
    running.wait_for_records(600, stream)
    wait_for_health(running, stream, "ended")
    assert places(running, stream) == [(2, 2)]
    assert running.stream(stream)["rejected"] == {"header": 1}


def test_the_end_of_a_run_ends_its_faults(running, stream):
    x = steps(0, every=900)
    x[300:, 2] = 0
    running.feed(x, stream, rate_hz=100)
    running.post("/runs/end", {"stream": stream})
    (fault,) = running.wait_for(
        lambda: running.json(f"/faults?stream={stream}&status=ended"), "the fault's end"
    )
    assert (fault["ended"], fault["stop"]) == ("the run ended", 9)
    running.wait_for(lambda: not running.metric("faults_open", stream=stream), "no open fault")


@pytest.mark.long
def test_an_old_snapshot_does_not_raise_a_fault_of_an_ended_run_again(daemon):
    x = steps(0, every=900)
    x[300:, 2] = 0
    daemon.start(QUICK_TOML).feed(x, rate_hz=100)
    daemon.stop()
    snapshot = daemon.state_dir / "snapshots" / "default.npz"
    with_the_fault_open = snapshot.read_bytes()
    daemon.start().post("/runs/end", {"stream": "default"})
    faults = daemon.wait_for(lambda: daemon.json("/faults?status=ended"), "the fault's end")
    daemon.stop()
    snapshot.write_bytes(with_the_fault_open)
    daemon.start().feed(steps(0), rate_hz=100)
    assert daemon.json("/faults") == faults


@pytest.mark.parametrize(("patient", "run"), [(False, 1), (True, 2)])
def test_a_jump_begins_a_run_only_if_the_sender_loses_nothing(running, stream, patient, run):
    with Producer(running.input, stream, patient=patient) as producer:
        play(running, producer, stream, steps(1)[:300])
        play(running, producer, stream, steps(1)[300:], seq=400)
    assert [(a["run"], a["at_seam"]) for a in running.alarms(stream)] == [(run, patient)]


@pytest.mark.long
def test_numbers_and_clocks_outlast_a_reset_a_reload_a_drop_and_a_kill(daemon, capsys):
    def command(action):
        assert run_command(capsys, action, "eeg", "--state-dir", daemon.state_dir).status == 0

    daemon.start(QUICK_TOML).feed(steps(0), "eeg", rate_hz=100)
    with Producer(daemon.input, "eeg", rate_hz=100) as producer:
        play(daemon, producer, "eeg", steps(0, seed=1))
        command("reset")
        play(daemon, producer, "eeg", steps(1))
        daemon.config_file.write_text(QUICK_TOML + "features = { exclude = [0] }")
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for_log("the window starts empty")
        play(daemon, producer, "eeg", steps(1))
    command("drop")
    daemon.feed(steps(0), "eeg", rate_hz=100)  # run 3 leaves no alarm to remember it by
    daemon.kill()
    for folder in "snapshots", "streams":
        for file in (daemon.state_dir / folder).iterdir():
            file.unlink()
    daemon.start().feed(steps(1), "eeg", rate_hz=100)
    assert places(daemon, "eeg") == [(2, 6), (2, 12), (4, 3)]


@pytest.mark.long
def test_a_run_whose_first_samples_met_a_full_disk_does_not_count_from_zero_again(daemon):
    daemon.start(QUICK_TOML)
    with Producer(daemon.input, "eeg", rate_hz=100) as producer:
        producer.start_run("sub-01")
        daemon.wait_for(lambda: list(daemon.state_dir.glob("streams/eeg*.json")), "the stored run")
        daemon.wait_for(lambda: daemon.stream("eeg")["worker_pid"], "a worker")
        daemon.limit_file_size(0)
        play(daemon, producer, "eeg", steps(0))
        daemon.kill()
        play(daemon.start(), producer, "eeg", steps(1))
    assert places(daemon, "eeg") == [(2, 3)]


@pytest.mark.long
def test_silence_is_trouble_unless_the_run_was_ended_even_across_a_restart(
    daemon, server, open_socket
):
    def told(stream):
        return [message["event"] for message in server.of("hook") if message["stream"] == stream]

    streams = "stale_seconds = 1\nfresh_runs = true\n[streams.never]\n[streams.done]\n"
    hook = table(server, "hook", events=["stale"], all_clear_seconds=0, max_per_minute=600)
    daemon.start(QUICK_TOML + streams + hook)
    with Producer(daemon.input, "done") as producer:
        producer.send(steps(0))
        producer.end_run()
    wait_for_health(daemon, "done", "ended")

    # This sender has no sample numbers, so only the silence tells its recordings apart.
    rig = open_socket(zmq.PUSH, daemon.input)
    rig.send_multipart(frames("raw", steps(0), rate_hz=100))
    daemon.wait_for(lambda: told("raw") == ["stale"], "the warning")

    def send_and_hear_the_all_clear():
        rig.send_multipart(frames("raw", np.full((1, 8), np.nan)))
        return "stale_ended" in told("raw")

    rig.send_multipart(frames("raw", 9 * steps(1, seed=1)))
    daemon.wait_for(send_and_hear_the_all_clear, "the all-clear")
    daemon.wait_for(lambda: places(daemon, "raw"), "the alarm")
    assert places(daemon, "raw") == [(2, 3)]

    daemon.kill()
    server.got.clear()
    daemon.start().wait_for(lambda: told("raw") == ["stale"], "the warning after a power cut")
    healths = {stream["name"]: stream["health"] for stream in daemon.json("/status")["streams"]}
    assert healths == {"never": "waiting", "done": "ended", "raw": "stale"}
    assert daemon.metric("stream_stale") == 1 and told("done") == told("never") == []

    daemon.post("/runs/end", {"stream": "raw"})
    daemon.wait_for(lambda: told("raw") == ["stale", "stale_ended"], "the last all-clear")
    assert server.of("hook")[-1]["message"] == "its run has ended"


def test_a_change_before_a_pause_is_dated_before_it(running, stream):
    x = steps(1)
    with Producer(running.input, stream, rate_hz=1000) as producer:
        play(running, producer, stream, x[:305])
        paused = time.time()
        wait_until(lambda: time.time() > paused + 1.5, "the pause to pass")
        play(running, producer, stream, x[305:])
    (alarm,) = running.alarms(stream)
    assert alarm["changed_at"] < paused < alarm["time"]


@pytest.mark.long
def test_a_daemon_that_was_suspended_blames_no_rig(daemon, open_socket):
    daemon.start(QUICK_TOML + "stale_seconds = 3")
    rig, x = open_socket(zmq.PUSH, daemon.input), steps(1)
    rig.send_multipart(frames("default", x[:200]))
    daemon.wait_for_records(200)
    daemon.process.send_signal(signal.SIGSTOP)
    suspended = time.monotonic()
    wait_until(lambda: time.monotonic() > suspended + 3.5, "stale_seconds to pass")
    daemon.process.send_signal(signal.SIGCONT)
    assert daemon.stream()["health"] == "ok"
    rig.send_multipart(frames("default", x[200:]))
    daemon.wait_for_records(600)
    assert daemon.stream()["run"]["number"] == 1
