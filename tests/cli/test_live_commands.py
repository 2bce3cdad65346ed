"""The commands that run or talk to a daemon, as a user types them."""

import json
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from streamcpd import Monitor
from tests.support.daemons import run_cli, same_alarms, steps

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "streamcpd", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"river", "scipy", "hnswlib", "numba", "numpy"}


def test_demo_finds_its_planted_changes():
    result = run_cli("demo", "--rate", 100_000)
    assert result.returncode == 0, result.stderr
    assert "Found 3 of 3 planted changes, with 0 false alarms" in result.stdout


def test_check_config(tmp_path):
    file = tmp_path / "c.toml"
    file.write_text("[streams.a]\nwindow = 300")
    assert json.loads(run_cli("check-config", file).stdout)["streams"]["a"]["window"] == 300
    file.write_text("[streams.a]\nwindow = 3")
    result = run_cli("check-config", file)
    assert result.returncode == 2
    assert result.stderr.startswith(f"streamcpd: {file}: streams.a: window must be")
    assert result.stderr.count("\n") == 1


def test_a_bad_flag_is_wrong_usage(daemon):
    result = run_cli("run", *daemon.flags(), "--engine", "fast")
    assert result.returncode == 2
    assert "engine must be one of hnsw, exact" in result.stderr


def test_a_paced_replay_carries_names_to_watch(running, stream, tmp_path):
    x = np.random.default_rng(0).normal(size=(600, 2))
    x[300:, 1] += 9
    np.savez(tmp_path / "x.npz", x=x, columns=["Fz", "Cz"], rate_hz=100.0)
    sent = run_cli(
        "replay", tmp_path / "x.npz", "--to", running.input, "--stream", stream, "--speed", 20
    )
    assert sent.returncode == 0, sent.stderr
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


def test_the_examples(running):
    subprocess.run([sys.executable, EXAMPLES / "producer.py", running.input], check=True)
    running.wait_for_records(2000, "example")
    (alarm,) = running.alarms("example")
    command = [sys.executable, EXAMPLES / "subscriber.py", running.publish]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as subscriber:
        line = next(line for line in subscriber.stdout if "example" in line)
        subscriber.terminate()
    assert f"example changed at sample {alarm['sample']} in ['c'" in line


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
