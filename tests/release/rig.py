"""The rig behind the stored state directory, and a daemon that is run as a user would."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import numpy as np

from streamcpd.client import Producer

STORED, RATE_HZ, NAMES = 2200, 100.0, ["sync", "Fz", "Cz", "Pz"]
CONFIG = """
[streams.probe]
window = 200
engine = "exact"
keep_windows = true
features = { exclude = ["sync"], bin = 2, scale = "robust", baseline = 100 }
"""


def samples():
    """Cz steps at samples 800, 1,600 and 2,240, in units far from the others'."""
    x = np.random.default_rng(11).normal(size=(2600, 4))
    for at in 800, 1600, 2240:
        x[at:, 2] += 9
    return (x * [1, 1000, 0.001, 1]).astype("f4")


@contextmanager
def daemon_on(state, config):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        inlet, outlet, http = (f"127.0.0.1:{each.getsockname()[1]}" for each in held)

    def get(path):
        with build_opener(ProxyHandler({})).open(f"http://{http}{path}", timeout=30) as response:
            return response.read().decode()

    def wait_for(condition):
        deadline = time.monotonic() + 170
        while True:
            with suppress(OSError):
                if condition():
                    return
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)

    def probe():
        return next(s for s in json.loads(get("/status"))["streams"] if s["name"] == "probe")

    def play(start, stop):
        with Producer(f"tcp://{inlet}", "probe", rate_hz=RATE_HZ, channel_names=NAMES) as rig:
            rig.send(samples()[start:stop], seq=start, time=1.7e9 + start / RATE_HZ)
        wait_for(lambda: probe()["position"] == stop // 2 - 100)

    flags = ["--config", config, "--state-dir", state, "--http", http]
    flags += ["--input", f"tcp://{inlet}", "--publish", f"tcp://{outlet}"]
    with subprocess.Popen([sys.executable, "-m", "streamcpd", "run", *flags]) as process:
        try:
            wait_for(lambda: get("/readyz"))
            yield SimpleNamespace(get=get, probe=probe, play=play, publish=f"tcp://{outlet}")
        finally:
            process.terminate()
    assert process.returncode == 0
