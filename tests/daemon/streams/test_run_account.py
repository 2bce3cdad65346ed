"""A run's report vouches only for what was checked, whatever befalls the daemon."""

import json
import os
import signal
import time

import numpy as np
import pytest

from streamcpd.client import Producer
from streamcpd.daemon.store.requests import ask
from tests.support.daemons import QUICK_TOML, steps
from tests.support.in_process import run_command

CONFIG = f"limits = {{ queue_bytes = 30_000 }}\n{QUICK_TOML}"


def play(daemon, stream, start, stop, *, is_tested=True):
    """From and to these seconds of a rig whose channel 2 is dead from 3 s to 30 s."""
    x = steps(0, every=100 * stop)
    x[300:3000, 2] = 0
    before = daemon.metric("samples_total", stream=stream) or 0
    with Producer(daemon.input, stream, rate_hz=100, patient=is_tested) as producer:
        for at, block in enumerate(np.split(x[100 * start :], stop - start), start):
            producer.send(block, seq=100 * at)
    daemon.wait_for_metric("samples_total", before + 100 * (stop - start), stream=stream)
    if is_tested:
        daemon.wait_for(lambda: not daemon.stream(stream)["lag_seconds"], "the tests")


def flat(daemon, stream):
    faults = daemon.json(f"/faults?stream={stream}")
    return next(fault for fault in faults if fault["cause"] == "flat")


@pytest.mark.long
def test_the_account_outlasts_a_reset_a_reload_a_loss_and_retention(daemon, capsys):
    def reload(config):
        n_reloads = daemon.log.count("reloaded the config")
        daemon.config_file.write_text(config)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for(lambda: daemon.log.count("reloaded the config") > n_reloads, "the reload")

    daemon.start(CONFIG)
    for stream in "reset", "reloaded":
        play(daemon, stream, 0, 30)
    ask(daemon.state_dir, "reset", "reset")
    reload(f"{CONFIG}[streams.reloaded]\nfeatures = {{ exclude = [2] }}")
    for stream in "reset", "reloaded":
        daemon.wait_for(lambda s=stream: flat(daemon, s)["ended"], "the fault's end")
        assert [flat(daemon, stream)[key] for key in ("start", "stop", "stop_sample")] == [
            3,
            30,
            3000,
        ]
        play(daemon, stream, 30, 40)
        report = f"/report?stream={stream}"
        daemon.wait_for(lambda r=report: "40.0 s at 100 Hz" in daemon.get(r)[1], "the report")
        assert "Usable: 7 of 8 channels, for 100% of the time" in daemon.get(report)[1]

    # The end of this run never reaches the worker.
    os.kill(worker := daemon.stream("reset")["worker_pid"], signal.SIGSTOP)
    play(daemon, "other", 0, 1, is_tested=False)  # so that the socket is not paused
    play(daemon, "reset", 40, 80, is_tested=False)
    daemon.post("/runs/end", {"stream": "reset"})
    os.kill(worker, signal.SIGCONT)
    daemon.wait_for(lambda: "80.0 s at 100 Hz" in daemon.get("/report?stream=reset")[1], "its end")
    lost = daemon.stream("reset")["dropped"]["queue_full"] / 100
    words = "alarms", "--fault", "--stream=reset", "--run=1", "--format=bids"
    table = run_command(capsys, *words, f"--http={daemon.http}").out
    rows = [row.split("\t")[:3] for row in table.splitlines()]
    assert ["3", "27", "fault/flat"] in rows and lost > 0
    assert sum(float(duration) for _, duration, kind in rows if kind == "unchecked") == lost

    reload(f"retention = {{ alarms = 1 }}\n{CONFIG}")
    daemon.wait_for(lambda: daemon.get("/report?stream=reset&run=1")[0] == 404, "the pruning")
    assert "no longer all kept" in daemon.get("/faults?stream=reset&run=1&format=bids")[1]

    daemon.stop()
    for file in daemon.state_dir.glob("s*/reset.*"):
        os.utime(file, (0, time.time() - 400 * 86_400))
    daemon.start().wait_for(lambda: not list(daemon.state_dir.glob("s*/reset.*")), "its removal")
    assert not [*daemon.state_dir.glob("runs/reset.*"), *daemon.state_dir.glob("last-runs/*.reset")]
    play(daemon, "reloaded", 50, 51, is_tested=False)
    assert daemon.stream("reloaded")["dropped"]["gap"] == 1000
    daemon.wait_for_metric("trouble", 1, event="dropping", stream="reloaded")


def test_a_slip_in_a_streams_name_is_told_at_once(running, stream, capsys):
    running.feed(steps(0)[:1], stream)
    where = f"--http={running.http}"
    refused = run_command(capsys, "start-run", stream.upper(), where)
    assert refused.status == 2 and f"there is {stream!r}" in refused.err
    assert "no samples have ever come" in run_command(capsys, "start-run", f"{stream}x", where).err
    assert run_command(capsys, "start-run", stream, where).err == ""
    stored = running.state_dir / "streams" / f"{stream}x.json"
    running.wait_for(stored.exists, "its run")
    assert json.loads(stored.read_text())["is_awaited"] is False
