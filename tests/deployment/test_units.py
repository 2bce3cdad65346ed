"""The files in systemd/."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryFile

import psutil
import pytest

from streamcpd.daemon.store import state_dir
from streamcpd.wire.sockets import create_key_files
from tests.support.daemons import steps
from tests.support.in_process import run_command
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
    differences = [(ours, theirs) for ours, theirs in pairs if ours != theirs]
    assert differences[0][0][0] == "Description" and len(differences) == 3
    for ours, theirs in differences[1:]:
        assert theirs == (ours[0], ours[1].replace("/streamcpd.toml", "/%i.toml"))


def as_the_unit_runs(line, config):
    """With stderr as journald's, and a config of the test's own."""
    *command, _ = shlex.split(line)
    with TemporaryFile("w+") as journal:
        file = os.fstat(journal.fileno())
        env = {"PATH": str(Path(sys.executable).parent)}
        env["JOURNAL_STREAM"] = f"{file.st_dev}:{file.st_ino}"
        done = subprocess.run([*command, config], stderr=journal, env=os.environ | env, timeout=170)
        journal.seek(0)
        return done.returncode, journal.read()


def test_a_bad_config_fails_a_start_and_a_reload_with_its_cause_as_an_error(tmp_path):
    (tmp_path / "bad.toml").write_text("[defaults]\nwindw = 3")
    for line in values("ExecStart")[0], values("ExecReload")[1]:
        status, logged = as_the_unit_runs(line, tmp_path / "bad.toml")
        assert str(status) in values("RestartPreventExitStatus")
        assert logged.startswith("<3>") and "did you mean window?" in logged
    assert (
        as_the_unit_runs(values("ExecReload")[1], FOLDER.parent / "config/streamcpd.toml")[0] == 0
    )


@pytest.mark.parametrize(
    ("unit", "config"),
    [("streamcpd", None), ("streamcpd", "streamcpd.toml"), ("streamcpd@rig", "rig.toml")],
)
def test_reset_finds_the_units_state(running, stream, tmp_path, monkeypatch, capsys, unit, config):
    assert f"--config {state_dir.UNIT_CONFIGS}/" in values("ExecStart")[0]
    monkeypatch.setattr(state_dir, "UNIT_CONFIGS", tmp_path)
    monkeypatch.setattr(state_dir, "UNIT_STATES", tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    (tmp_path / unit).symlink_to(running.state_dir)
    (tmp_path / (config or "unused")).touch()
    running.feed(steps(0), stream)
    flags = [f"--config={tmp_path / config}"] if config else []
    assert "is reset" in run_command(capsys, "reset", stream, *flags).out


def test_the_recipe_keeps_the_config_from_other_users():
    manual = (FOLDER.parent / "docs" / "operations.md").read_text()
    (line,) = re.findall(r"^install .* /etc/streamcpd/streamcpd.toml$", manual, re.M)
    assert {"-Dm640", f"--group={values('User')[0]}"} <= set(line.split())
    assert manual.index("\nsystemd-sysusers\n") < manual.index(line)  # which makes the group


@pytest.mark.long
def test_the_sandbox_allows_all_that_the_units_command_does(daemon, tmp_path):
    """Traces a whole life: start, encrypted sockets, an alarm, a plot, a reload and a stop."""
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
        daemon.wait_for(lambda: daemon.get("/plots/tests.svg")[0] == 200, "a plot")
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
