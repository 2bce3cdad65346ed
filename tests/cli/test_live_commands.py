"""The commands that run or talk to a daemon, as a user types them."""

import json
import subprocess
import sys
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from streamcpd import Monitor
from tests.support.daemons import QUICK_TOML, run_cli, same_alarms, steps, wait_until
from tests.support.in_process import run_command

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "streamcpd", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"river", "scipy", "hnswlib", "numba", "numpy"}


def test_the_daemons_main_process_loads_no_compiler():
    program = "import sys, streamcpd.daemon.server; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"False\n"


@pytest.mark.long
def test_demo_goes_through_set_up_ready_a_fault_and_the_verdict():
    result = run_cli("demo", "--rate", 100_000)
    assert result.returncode == 0, result.stderr
    lines = [line.split(maxsplit=1) for line in result.stdout.splitlines() if line.startswith("  ")]
    verdicts = [words.partition(".")[0] for who, words in lines if who == "rig"]
    assert verdicts == ["Setting up", "Setting up", "Ready", "Ready", "Faulty"]
    chat = [words for who, words in lines if who == "chat"]
    assert chat[:3] == ["(nothing)"] * 3 and "Flat signal on T8" in chat[-1]
    assert "1 fault. Usable: 18 of 19 channels" in result.stdout
    assert "Found 2 of 2 planted changes, with 0 false alarms" in result.stdout


def test_check_config(tmp_path):
    file = tmp_path / "c.toml"
    file.write_text("[streams.a]\nwindow = 300")
    result = run_cli("check-config", file)
    assert json.loads(result.stdout)["streams"]["a"]["window"] == 300
    assert "the defaults apply" not in result.stderr
    file.write_text("")
    assert "the defaults apply" in run_cli("check-config", file).stderr
    file.write_text("[streams.a]\nwindow = 3")
    result = run_cli("check-config", file)
    assert result.returncode == 2
    assert result.stderr.startswith(f"streamcpd: {file}: streams.a: window must be")
    assert result.stderr.count("\n") == 1


def test_a_bad_flag_is_wrong_usage(daemon):
    result = run_cli("run", *daemon.flags(), "--engine", "fast")
    assert result.returncode == 2
    assert "engine must be one of hnsw, exact" in result.stderr


@pytest.mark.long
def test_a_paced_replay_carries_names_to_watch(running, stream, tmp_path):
    x = np.random.default_rng(0).normal(size=(600, 2))
    x[300:, 1] += 9
    np.savez(tmp_path / "x.npz", x=x, columns=["Fz", "Cz"], rate_hz=100.0)
    sent = run_cli(
        "replay", tmp_path / "x.npz", "--to", running.input, "--stream", stream, "--speed", 20
    )
    assert sent.returncode == 0, sent.stderr
    assert "600 records accepted, 29 tests, 1 alarms" in sent.stderr
    watch = "watch", running.publish, "--stream", stream, "--count", 1
    assert f"on {stream}: shift at record 300" in (line := run_cli(*watch).stdout)
    assert "channels Cz" in line
    assert [json.loads(run_cli(*watch, "--json").stdout)] == running.alarms(stream)


@pytest.mark.parametrize(
    ("flags", "status", "message"), [([], 1, "no daemon at"), (["--speed", 1], 2, "add --rate")]
)
def test_replay_says_why_it_cannot(daemon, tmp_path, flags, status, message):
    np.save(tmp_path / "x.npy", steps(0))
    result = run_cli("replay", tmp_path / "x.npy", "--to", daemon.input, *flags)
    assert result.returncode == status
    assert message in result.stderr


@pytest.mark.parametrize(
    ("x", "name", "cause"),
    [
        (steps(0)[:15], None, "15 records accepted, 0 tests, 0 alarms; these records are too few"),
        (np.full((300, 2), np.nan), None, "are all NaN or infinite"),
        (np.zeros((300, 2)), None, "no channel has moved"),
        (np.zeros((2, 2_000_001), "u1"), None, "(too_wide)"),
        (steps(0), "binned", "bin_seconds needs the sample rate"),
    ],
    ids=["short", "NaN", "zeros", "refused", "features"],
)
def test_replay_fails_if_nothing_was_tested(running, stream, tmp_path, capsys, x, name, cause):
    np.save(tmp_path / "x.npy", x)
    flags = "--to", running.input, "--stream", name or stream
    outcome = run_command(capsys, "replay", tmp_path / "x.npy", *flags)
    assert outcome.status == 1 and cause in outcome.err


def test_replay_admits_that_it_cannot_tell(open_socket, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("streamcpd.cli.sending._CONNECT_SECONDS", 0.2)
    np.save(tmp_path / "x.npy", steps(0))
    listener = open_socket(zmq.PULL)
    listener.bind("tcp://127.0.0.1:*")
    outcome = run_command(
        capsys, "replay", tmp_path / "x.npy", "--to", listener.last_endpoint.decode()
    )
    assert outcome.status == 0 and "give --publish" in outcome.err


@pytest.mark.long
def test_watch_tells_of_trouble_and_of_the_daemons_end(daemon, tmp_path):
    daemon.start(f"{QUICK_TOML}stale_seconds = 0.5")
    command, errors = [sys.executable, "-m", "streamcpd", "watch", daemon.publish], tmp_path / "err"

    def wait_to_hear(text):
        wait_until(lambda: text in errors.read_text(), text)

    with errors.open("w") as file, subprocess.Popen(command, stderr=file) as watch:
        try:
            daemon.feed(np.zeros((100, 2)), "dead")
            daemon.feed(steps(0))
            wait_to_hear("dead is failing: no channel has moved")
            wait_to_hear("default is stale")
            daemon.kill()
            wait_to_hear("has gone, so nothing is monitored")
        finally:
            watch.kill()


def test_the_daemon_says_that_it_is_not_for_windows(capsys, monkeypatch):
    monkeypatch.setattr(
        "streamcpd.cli.daemon_commands.running.sys", SimpleNamespace(platform="win32")
    )
    outcome = run_command(capsys, "run", "--engine", "none such")
    assert outcome.status == 1 and "needs Linux" in outcome.err and outcome.err.count("\n") == 1


def test_the_examples(running):
    subprocess.run([sys.executable, EXAMPLES / "producer.py", running.input], check=True)
    running.wait_for_records(2000, "example")
    (alarm,) = running.alarms("example")
    command = [sys.executable, EXAMPLES / "subscriber.py", running.publish]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as subscriber:
        line = next(line for line in subscriber.stdout if "example" in line)
        subscriber.terminate()
    assert f"example changed at sample {alarm['sample']} in ['c'" in line


@pytest.mark.long
def test_a_real_recording_gives_the_monitors_alarms(recordings, daemon, tmp_path):
    file, monitor = tmp_path / "start.npy", Monitor()
    x = np.load(recordings / "tetrode_wmaze.npz")["x"][:6000]
    np.save(file, x)
    daemon.start()
    with daemon.subscriber() as subscriber:
        assert run_cli("replay", file, "--to", daemon.input).returncode == 0
        expected = monitor.push(x)
        daemon.wait_for_records(len(x), timeout=170)
        assert expected
        assert same_alarms(list(islice(subscriber, len(expected))), expected)
    assert daemon.metric("alarms_total") == len(expected)
    assert daemon.metric("tests_total") == monitor.status.tests
    assert daemon.metric("index_recall") == monitor.status.recall
    assert daemon.metric("tests_skipped_total") == daemon.metric("records_dropped_total") == 0
