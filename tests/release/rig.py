"""The rig behind the stored state directory, and a daemon that is run as a user would."""

import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np

from streamcpd.client import Producer

STORED, RATE_HZ, NAMES = 2200, 100.0, ["sync", "Fz", "Cz", "Pz"]
CONFIG = """
retention = { days = 100_000 }
[streams.probe]
window = 200
engine = "exact"
keep_windows = true
features = { exclude = ["sync"], bin = 2, scale = "robust", baseline = 100 }
"""
EEG_STORED, EEG_HZ = 15_000, 250.0
EEG_AND_RECEIVER = """
[streams.eeg]
window = 400
features = {{ preset = "eeg" }}
[[notify]]
url = "{url}"
events = ["alarm"]
max_per_minute = 600
"""


def samples():
    """Cz steps at samples 800, 1,600 and 2,240, in units far from the others'."""
    x = np.random.default_rng(11).normal(size=(2600, 4))
    for at in 800, 1600, 2240:
        x[at:, 2] += 9
    return (x * [1, 1000, 0.001, 1]).astype("f4")


def eeg_samples():
    """Nearly all power is mains hum. Channel 4 is dead, and channel 1 swells at sample 35,000."""
    x = np.random.default_rng(12).normal(size=(40_000, 6))
    x[35_000:, 1] *= 30
    x += 10 * np.sin(2 * np.pi * 50 * np.arange(len(x)) / EEG_HZ)[:, None]
    x[:, 4] = 0
    return x.astype("f4")


@contextmanager
def receiver():
    """A webhook, with its `url` and the messages that it `got`."""

    class Post(BaseHTTPRequestHandler):
        def do_POST(self):
            hook.got.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response_only(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Post) as server:
        hook = SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}/", got=[])
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield hook
        finally:
            server.shutdown()


@contextmanager
def daemon_on(state, config, *more_flags, **process_options):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        inlet, outlet, http = (f"127.0.0.1:{each.getsockname()[1]}" for each in held)

    def get(path, body=None):
        """With a `body`, it is a POST."""
        data, kind = body and json.dumps(body).encode(), {"Content-Type": "application/json"}
        request = Request(f"http://{http}{path}", data, kind)
        with build_opener(ProxyHandler({})).open(request, timeout=30) as response:
            return response.read().decode()

    def wait_for(condition):
        deadline = time.monotonic() + 170
        while True:
            with suppress(OSError):
                if condition():
                    return
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)

    def probe(name="probe"):
        return next(s for s in json.loads(get("/status"))["streams"] if s["name"] == name)

    def play(start, stop):
        with Producer(f"tcp://{inlet}", "probe", rate_hz=RATE_HZ, channel_names=NAMES) as rig:
            rig.send(samples()[start:stop], seq=start, time=1.7e9 + start / RATE_HZ)
        wait_for(lambda: probe()["position"] == stop // 2 - 100)

    def play_eeg(start, stop):
        with Producer(f"tcp://{inlet}", "eeg", rate_hz=EEG_HZ, patient=True) as rig:
            rig.send(eeg_samples()[start:stop], seq=start)
        wait_for(lambda: probe("eeg")["position"] == stop // 50)

    flags = ["--config", config, "--state-dir", state, "--http", http]
    flags += ["--input", f"tcp://{inlet}", "--publish", f"tcp://{outlet}"]
    line = [sys.executable, "-m", "streamcpd", "run", *flags, *more_flags]
    with subprocess.Popen(line, **process_options) as process:
        try:
            wait_for(lambda: get("/readyz"))
            calls = {each.__name__: each for each in (get, probe, play, play_eeg, wait_for)}
            yield SimpleNamespace(**calls, input=f"tcp://{inlet}", publish=f"tcp://{outlet}")
        finally:
            process.terminate()
    assert process.returncode == 0
