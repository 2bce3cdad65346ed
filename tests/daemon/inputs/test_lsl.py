"""Lab Streaming Layer, with liblsl kept to this machine and to ports of the test's own."""

import os
import secrets
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from streamcpd.daemon.local import free_ports
from tests.support.daemons import QUICK_TOML
from tests.support.operated import Operated

NAME = 'Bob\'s "EEG"'  # would break an XPath query
CONFIG = f"{QUICK_TOML}[[inputs]]\nformat = 'lsl'\nname = '''{NAME}'''\ntype = 'EEG'\n"
OUTLET = """
import sys, numpy as np, pylsl
name, kind, first = sys.argv[1], sys.argv[2], int(sys.argv[3])
info = pylsl.StreamInfo(name, "EEG", 4, float(sys.argv[4]), kind, "amplifier")
info.set_channel_labels(["Fz", "Cz", "Pz", "Oz"])
outlet = pylsl.StreamOutlet(info)
x = np.random.default_rng(0).normal(scale=10, size=(600, 4))
x[400:, 2] += 300
if kind != "string" and outlet.wait_for_consumers(60):
    for i in range(first, first + 300):
        outlet.push_sample(x[i].astype(kind).tolist(), 5000 + i / 100)
sys.stdin.read()
"""
# Three samples are lost after 20 s, and from 30 s on each takes 4% longer.
FAULTY_OUTLET = """
import sys, numpy as np, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "eeg", 4, 100, "float32", "amplifier"))
outlet.wait_for_consumers(60)
for i, sample in enumerate(np.random.default_rng(0).normal(size=(9000, 4)).tolist()):
    outlet.push_sample(sample, 5000 + (i + 3 * (i >= 2000) + 0.04 * max(i - 3000, 0)) / 100)
sys.stdin.read()
"""


@pytest.fixture
def lsl_env(tmp_path):
    try:
        import pylsl  # noqa: F401
    except (ImportError, RuntimeError):
        pytest.skip("liblsl is not installed")
    discovery, data, *_ = free_ports(9)  # outlets take up to 8 ports from `data` on
    (tmp_path / "lsl_api.cfg").write_text(
        f"[ports]\nIPv6 = disable\nMulticastPort = {discovery}\nBasePort = {data}\nPortRange = 8\n"
        "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
        f"ListenAddress = 127.0.0.1\n[lab]\nSessionID = {secrets.token_hex(8)}\n"
    )
    return os.environ | {"LSLAPICFG": str(tmp_path / "lsl_api.cfg")}


@contextmanager
def outlet(env, kind, first=0, rate=100, program=OUTLET):
    command = [sys.executable, "-c", program, NAME, kind, str(first), str(rate)]
    with subprocess.Popen(command, env=env, stdin=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.long
def test_a_stream_is_awaited_followed_lost_and_found_again(daemon, lsl_env):
    daemon.start(f"{CONFIG}outage_seconds = 0.5\n", env=lsl_env)
    daemon.wait_for_log("is not found")
    daemon.wait_for_metric("trouble", 1, event="input_failing")
    with outlet(lsl_env, "string"):
        daemon.wait_for_log("carries text")
    with outlet(lsl_env, "float32"):
        daemon.wait_for_records(300)
        daemon.wait_for_log("is read again")
    daemon.wait_for_metric("input_disconnects_total", 1)
    with outlet(lsl_env, "int16", first=300):
        daemon.wait_for_records(600)
        (alarm,) = daemon.alarms()
        assert daemon.stop() == 0
    assert (alarm["sample"], alarm["channel_names"][0]) == (400, "Pz")
    assert alarm["sample_time"] == pytest.approx(5004) and alarm["run"] == 2


@pytest.mark.long
def test_mne_lsls_player_is_found_by_the_example_and_heard_when_it_starts_again(daemon, lsl_env):
    pytest.importorskip("mne_lsl")
    example = (Path(__file__).parents[3] / "config" / "lsl.toml").read_text()
    by_source = "[[inputs]]\nformat = 'lsl'\nsource_id = 'rig 1'\nstream = 'all'\n"
    whole = "[streams.all]\nfeatures = { preset = 'eeg', exclude = ['Fz'] }\n"
    daemon.start(by_source + example + whole, env=lsl_env)

    def has(stream, run, width):
        its = daemon.stream(stream)
        return (its["run"] and its["run"]["number"], its["width"]) == (run, width)

    with Operated("tests.support.player", env=lsl_env) as player:
        player(play=0)
        daemon.wait_for(lambda: has("eeg", 1, 4) and has("all", 1, 4), "the player")
        player(stop=True, play=1, with_trigger=True)
        # Before reconnect_seconds, and before the silence itself would begin a run.
        daemon.wait_for(lambda: has("eeg", 2, 4) and has("all", 2, 5), "the next outlet", 25)
        daemon.wait_for_metric("records_total", daemon.stream("eeg")["position"] + 10, stream="eeg")
    assert (
        "leaves out 1 trigger" in daemon.log
        and "only as sensors" not in daemon.log.split("leaves out")[0]
    )
    assert daemon.json("/faults") == []


@pytest.mark.long
def test_lost_samples_and_a_wrong_rate_are_faults(daemon, lsl_env):
    daemon.start(CONFIG, env=lsl_env)
    with outlet(lsl_env, "float32", program=FAULTY_OUTLET):
        daemon.wait_for_records(9000)
        loss, clock = daemon.json("/faults")
    assert (loss["cause"], loss["size"], clock["cause"]) == ("dropouts", 0.03, "clock")
    assert loss["start"] == pytest.approx(20, abs=0.5) and "96.154 Hz" in clock["summary"]
    assert daemon.stream()["dropped"]["time_gap"] == 3


@pytest.mark.long
def test_an_irregular_stream_is_sought_again_when_its_host_stops_answering(daemon, lsl_env):
    daemon.start(f"{CONFIG}reconnect_seconds = 0.5", env=lsl_env)
    with outlet(lsl_env, "float32", rate=0) as host:
        daemon.wait_for_records(300)
        assert daemon.metric("input_disconnects_total") == 0
        host.send_signal(signal.SIGSTOP)  # its connection stays open, as a dead host's does
        daemon.wait_for_log("is lost, and sought again")
    with outlet(lsl_env, "float32", first=300, rate=0):
        daemon.wait_for_records(600)


@pytest.mark.parametrize(
    ("error", "advice"), [("RuntimeError", "PYLSL_LIB"), ("ImportError", "streamcpd[lsl]")]
)
def test_a_failed_import_says_what_to_install(daemon, tmp_path, error, advice):
    (tmp_path / "pylsl.py").write_text(f"raise {error}('not found')")
    daemon.config_file.write_text(CONFIG)
    daemon.launch(env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert daemon.process.wait(120) == 2
    assert advice in daemon.log
    assert "Traceback" not in daemon.log
