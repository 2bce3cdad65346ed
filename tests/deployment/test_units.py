"""The files in systemd/."""

import os
import re
import shlex
import signal
import sys
from pathlib import Path

import psutil
import pytest

from streamcpd.wire.keys import create_key_files
from tests.support.daemons import steps
from tests.support.tools import run_tool, tool

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[2] / "systemd"
SERVICE, TEMPLATE = FOLDER / "streamcpd.service", FOLDER / "streamcpd@.service"
each_unit = pytest.mark.parametrize("unit", [SERVICE, TEMPLATE], ids=lambda unit: unit.name)


def settings(unit):
    return re.findall(r"^(\w+)=(.*)", unit.read_text(), re.M)


def values(key):
    return [value for name, value in settings(SERVICE) if name == key]


def system_calls(entry):
    if not entry.startswith("@"):
        return {entry}
    members = re.findall(
        r"^ +([@\w-]+)$", run_tool("systemd-analyze", "syscall-filter", entry), re.M
    )
    return set().union(*map(system_calls, members))


@each_unit
def test_systemd_has_no_complaint(unit):
    # A misspelt key is only a warning, and other units on the machine may draw their own.
    assert "streamcpd" not in run_tool("systemd-analyze", "verify", unit)


@each_unit
def test_exposure_is_under_2_5(unit):
    report = run_tool("systemd-analyze", "security", "--offline=true", unit)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) < 2.5


def test_the_template_differs_only_in_its_name_and_config():
    pairs = zip(settings(SERVICE), settings(TEMPLATE), strict=True)
    assert [ours[0] for ours, theirs in pairs if ours != theirs] == ["Description", "ExecStart"]


def test_the_sandbox_allows_all_that_the_units_command_does(daemon, tmp_path):
    """Traces a whole life: start, encrypted sockets, an alarm, a scrape, a reload and a stop."""
    allowed, denied = (system_calls(group.lstrip("~")) for group in values("SystemCallFilter"))
    daemon.config_file.write_text(
        f'publish = "{daemon.publish}"\nhttp = "{daemon.http}"\n'
        f'[[inputs]]\nendpoint = "{daemon.input}"\ncurve = false\n'
        "[defaults]\nwindow = 200\nkeep_windows = true\n"
        '[security]\nkey = "d.key_secret"\nclients = ["d.key"]'
    )
    create_key_files(tmp_path / "d")
    *command, _ = shlex.split(*values("ExecStart"))
    trace = tmp_path / "trace"
    tracer = [tool("strace"), "--follow-forks", f"--output={trace}"]
    env = os.environ | {
        "PATH": str(Path(sys.executable).parent),
        "STATE_DIRECTORY": str(daemon.state_dir),
    }
    daemon.spawn([*tracer, *command, daemon.config_file], env)
    try:
        daemon.wait_until_ready(170)
        daemon.feed(steps(1))
        (main,) = psutil.Process(daemon.process.pid).children()
        main.send_signal(signal.SIGHUP)
        daemon.wait_for_log("reloaded the config")
    finally:
        if daemon.process.poll() is None:
            for traced in psutil.Process(daemon.process.pid).children():
                traced.terminate()
    assert daemon.process.wait(60) == 0
    assert (daemon.state_dir / "windows" / "1.npz").exists()

    text = trace.read_text(errors="replace")
    calls = set(re.findall(r"^\d+ +(\w+)\(", text, re.M))
    if os.geteuid() == 0:
        calls.discard("fchown")  # SQLite calls it only as root, which the service is not
    assert {"bind", "fsync", "prctl"} <= calls <= allowed - denied
    families = set(re.findall(r"^\d+ +socket\((\w+)", text, re.M))
    assert "AF_INET" in families
    assert families <= set(values("RestrictAddressFamilies")[0].split())
