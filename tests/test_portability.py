"""The library, the file commands and the clients, with all that Windows lacks taken away.

This runs on Linux. mypy's platform switch, in `make lint`, covers the lines that it does not reach.
"""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

import streamcpd
from tests.support import scanner
from tests.support.daemons import run_cli, steps

ROOT = Path(__file__).parents[1]
HIDING = """
import ctypes, mmap, os, signal, socket, sys

for name in "fcntl resource termios pwd grp syslog hnswlib".split():
    sys.modules[name] = None
for module, names in {
    os: "fork register_at_fork sched_getaffinity sysconf pread killpg getuid geteuid setsid mkfifo",
    signal: "SIGHUP SIGKILL SIGCHLD SIGPIPE SIGUSR1 SIGALRM alarm",
    socket: "AF_UNIX MSG_DONTWAIT send_fds recv_fds",
}.items():
    for name in names.split():
        delattr(module, name)

def load(self, name, *rest, _load=ctypes.CDLL.__init__, **options):
    if name is None and sys._getframe(1).f_globals["__name__"].startswith("streamcpd"):
        raise TypeError("argument of type 'NoneType' is not iterable")
    _load(self, name, *rest, **options)

ctypes.CDLL.__init__ = load
"""
LIBRARY = """
import json, pkgutil, importlib, re, sys, numpy as np, streamcpd
for module in pkgutil.walk_packages(streamcpd.__path__, "streamcpd."):
    if not module.name.startswith("streamcpd.daemon."):
        importlib.import_module(module.name)
x = np.load(sys.argv[1])
found = [[alarm.index for alarm in streamcpd.Monitor(window=400).push(x)] for _ in range(2)]
found.append([streamcpd.detect(x[:1000], engine="hnsw").index])
print(json.dumps(found))
"""


@pytest.fixture
def elsewhere(tmp_path):
    """The environment of a Python that lacks those things, as do the workers that it starts."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(HIDING)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), str(ROOT)])}


@pytest.mark.slow
@pytest.mark.long
def test_the_library_gives_the_results_of_exact_search_with_one_note(elsewhere, tmp_path):
    np.save(tmp_path / "x.npy", x := steps(2, every=600))
    command = [sys.executable, "-c", LIBRARY, tmp_path / "x.npy"]
    outcome = subprocess.run(command, env=elsewhere, capture_output=True, text=True, timeout=170)
    exact = [alarm.index for alarm in streamcpd.Monitor(window=400, engine="exact").push(x)]
    assert outcome.returncode == 0, outcome.stderr
    assert json.loads(outcome.stdout) == [exact, exact, [600]] and exact == [600, 1200]
    assert outcome.stderr.count("hnswlib is not installed") == 1


@pytest.mark.long
def test_the_file_commands_and_the_clients_work(elsewhere, tmp_path, running, stream):
    def printed(*arguments, status=0):
        outcome = run_cli(*arguments, env=elsewhere, cwd=tmp_path)
        assert outcome.returncode == status, outcome.stderr
        return outcome.stdout

    np.savetxt(tmp_path / "x.csv", x := steps(1), delimiter=",")
    (tmp_path / "scan").mkdir()
    for number, volume in enumerate(1000 + 100 * x[250:350].reshape(-1, 2, 2, 2)):
        (tmp_path / "scan" / f"{number}.dcm").write_bytes(*scanner.mosaic(volume, number))
    lines = printed("detect", "x.csv", "scan", "--json", "--jobs", "2").splitlines()
    assert [json.loads(line)["index"] for line in lines] == [300, 50]
    x[300:, 2] = 0
    np.save(tmp_path / "flat.npy", x)
    assert "flat" in printed("check", "flat.npy", "--rate", "20", "--report", "a.html", status=3)
    printed("check-config", ROOT / "config" / "folder.toml")
    printed("replay", "x.csv", "--to", running.input, "--stream", stream)
    running.wait_for_records(600, stream)
    assert "300" in printed("alarms", "--http", running.http, "--stream", stream)


@pytest.mark.parametrize(
    ("system", "needed"), [("linux", True), ("win32", False), ("darwin", False)]
)
def test_only_linux_requires_the_package_that_needs_a_compiler(system, needed):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (hnswlib,) = (each for each in map(Requirement, listed) if each.name == "hnswlib")
    assert hnswlib.marker.evaluate({"sys_platform": system}) == needed
