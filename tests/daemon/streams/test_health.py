"""A stream that has data, and yet cannot be tested, is never green."""

import os
import re
import signal
import time

import numpy as np
import pytest
import zmq

from streamcpd.client import Producer
from tests.support.daemons import QUICK_TOML, frames, run_cli, steps


def failing(daemon, stream):
    """Its advice, once it is failing."""
    daemon.wait_for_metric("stream_failing", 1, stream=stream)
    status = daemon.stream(stream)
    assert status["health"] == "failing"
    return status["advice"][0]


@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "all NaN or infinite"), (0, "no channel has moved")]
)
@pytest.mark.parametrize("n_good", [0, 300])
def test_a_dead_rig_is_failing_until_it_wakes(running, stream, value, cause, n_good):
    with Producer(running.input, stream) as producer:
        producer.send(np.vstack([steps(0)[:n_good], np.full((100, 8), value, "f4")]))
    assert cause in failing(running, stream)
    running.wait_for_records(n_good + 100 * (value == 0), stream)
    running.feed(steps(0, seed=1), stream)
    assert running.stream(stream)["health"] == "ok"


def test_sparse_counts_are_no_dead_rig(running, stream):
    x = np.random.default_rng(0).poisson(0.02, (600, 2))
    x[-40:] = 0
    running.feed(x, stream)
    assert running.stream(stream)["health"] == "ok"


def test_refusals_name_their_stream_and_input(running, stream, open_socket):
    push = open_socket(zmq.PUSH, running.input).send_multipart
    push(frames(stream, np.zeros(8), dtype="object"))

    def refusal():
        return next((r for r in running.json("/status")["refusals"] if r["stream"] == stream), None)

    assert running.wait_for(refusal, "the refusal")["input"] == running.input
    running.wait_for_log(f"on {running.input}: dtype 'object'")


def test_a_window_that_cannot_fit_is_refused_at_once(running, stream, open_socket):
    open_socket(zmq.PUSH, running.input).send_multipart(frames(stream, np.zeros(1_900_000, "u1")))
    advice = failing(running, stream)
    assert "limits.memory_bytes" in advice and re.search(r"window = \d+ would fit", advice)
    assert running.metric("messages_rejected_total", stream=stream, reason="too_wide") == 1
    assert running.metric("worker_restarts_total", stream=stream) == 0


def test_a_message_of_many_frames_is_counted(running, stream, open_socket):
    running.feed(steps(0)[:1], stream)
    open_socket(zmq.PUSH, running.input).send_multipart([stream.encode(), *[bytes(1 << 20)] * 45])
    running.wait_for_metric("messages_rejected_total", 1, stream=stream, reason="too_large")
    running.wait_for_log(f"[{stream}] refused a message (too_large)")


@pytest.mark.long
def test_rates_that_disagree_are_never_silent(daemon):
    daemon.start(f"{QUICK_TOML}rate_hz = 5\n[streams.own]\nrate_hz = 20\n[streams.default]")
    for stream, seconds in ("default", 30), ("own", 15):
        with Producer(daemon.input, stream, rate_hz=10) as producer:
            producer.send(steps(1), time=0)
        daemon.wait_for_records(600, stream)
        assert daemon.alarms(stream)[0]["sample_time"] == pytest.approx(seconds)
        assert "the sender gives a rate of 10 Hz" in daemon.stream(stream)["advice"][0]
        daemon.wait_for_log(f"[{stream}] the sender gives a rate of 10 Hz")


@pytest.mark.long
def test_time_in_zeromqs_queue_is_lag_and_a_stall_is_not_blamed_on_the_settings(daemon):
    """The sender's clock is far off, and the rig rests once; neither is lag."""
    daemon.start(f"{QUICK_TOML}max_lag_seconds = 1")
    blocks, offset = iter(np.split(steps(0, every=20_000), 1000)), -1e6
    with Producer(daemon.input) as producer:

        def send_for(seconds):
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                producer.send(next(blocks), time=time.time() + offset)
                time.sleep(0.1)  # the rig's pace

        send_for(1.5)
        offset -= 100
        send_for(0.5)
        assert daemon.metric("tests_skipped_total") == 0
        os.kill(daemon.process.pid, signal.SIGSTOP)
        send_for(2.5)
        os.kill(daemon.process.pid, signal.SIGCONT)
        send_for(0.3)
    daemon.wait_for_metric("tests_skipped_total", 5)
    daemon.wait_for_log("held up: lag")
    assert "raise hop" not in daemon.log


@pytest.mark.long
def test_streams_are_reset_and_dropped_and_unused_ones_give_way(daemon):
    def command(*words):
        return run_cli(*words, "--state-dir", daemon.state_dir)

    daemon.start(f"{QUICK_TOML}[limits]\nstreams = 3")
    for name in "default", "a", "b/c":
        daemon.feed(steps(0), name)
    assert "is reset" in command("reset", "a").stdout
    assert daemon.stream("a")["window_records"] == 0
    daemon.feed(steps(0) + 9, "a")
    assert (daemon.alarms(), daemon.stream("a")["position"]) == ([], 600)
    assert "is dropped" in command("drop", "b/c").stdout
    assert "the config lists it" in command("drop", "default").stdout
    assert (daemon.stream("b/c"), command("drop", "b/c").returncode) == (None, 2)

    daemon.feed(steps(0), "d")
    daemon.stop()
    daemon.start().feed(steps(0), "a")
    daemon.feed(steps(0), "new")
    assert [stream["name"] for stream in daemon.json("/status")["streams"]][1:] == ["a", "new"]

    daemon.config_file.write_text("x = " + "[" * 100_000)
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for_log("nested too deeply")
    assert daemon.stop() == 0
    assert "snapshot removed" in command("drop", "d").stdout
    left = sorted(file.name for file in (daemon.state_dir / "snapshots").iterdir())
    assert left == ["a.npz", "new.npz"]
