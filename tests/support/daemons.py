"""A real daemon process for tests, and the means to talk to it."""

import json
import subprocess
import sys
import time
from contextlib import closing, suppress
from http.client import HTTPConnection

import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from streamcpd.client import Producer, Subscriber
from streamcpd.daemon.local import LocalDaemon

# Settings under which a test takes about a millisecond.
QUICK = {"window": 200, "hop": 20, "engine": "exact", "dependence": "none"}
QUICK_TOML = "[defaults]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in QUICK.items())


def steps(n_changes, *, every=300, width=8, seed=0):
    """Noise whose mean jumps, unmistakably, after each `every` records."""
    level = np.repeat(np.arange(n_changes + 1) % 2 * 4.0, every)[:, None]
    return (level + np.random.default_rng(seed).normal(size=(len(level), width))).astype("f4")


def visits(letters, *, every=300, seed=0):
    """Noise that is in one state for each letter. "a" is at 0, and each other raises a channel."""
    levels = np.eye(8)[[ord(letter) - ord("a") for letter in letters]] * 8 * (np.arange(8) > 0)
    levels = np.repeat(levels, every, axis=0)
    return (levels + np.random.default_rng(seed).normal(size=levels.shape)).astype("f4")


def frames(stream, array, **header):
    """A message built by hand, as a program without the client library would."""
    header = {"dtype": str(array.dtype), "shape": array.shape} | header
    return [stream.encode(), json.dumps(header).encode(), array.tobytes()]


def same_alarms(published, expected):
    """Whether published messages carry exactly the fields of these `Alarm`s, but for the state,
    which an `Alarm` may have been given since."""
    wanted = but_for_states(alarm.to_dict() for alarm in expected)
    keys = wanted[0] if wanted else []
    return [{key: alarm[key] for key in keys} for alarm in published] == wanted


def but_for_states(alarms):
    """The journal's copy of an alarm gains its state after the alarm is published."""
    return [{k: v for k, v in alarm.items() if not k.startswith("state")} for alarm in alarms]


def wait_until(condition, what, timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def run_cli(*arguments, **options):
    command = [sys.executable, "-m", "streamcpd", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=170, **options)


class DaemonUnderTest(LocalDaemon):
    def __init__(self, directory):
        super().__init__(directory)
        self.config_file = directory / "streamcpd.toml"

    def flags(self):
        flags = super().flags()
        if not self.config_file.exists():
            return flags
        if "[[inputs]]" in self.config_file.read_text():
            flags.remove(f"--input={self.input}")
        return [*flags, f"--config={self.config_file}"]

    def start(self, config=None, *flags, env=None):
        """Start with this TOML, or else the last, and wait until ready."""
        if config is not None:
            self.config_file.write_text(config)
        self.launch(*flags, env=env)
        self.wait_until_ready(170)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def limit_file_size(self, size):
        """Fails the writes of all its processes as a full disk does. None lifts the limit."""
        main = psutil.Process(self.process.pid)
        limits = (psutil.RLIM_INFINITY if size is None else size, psutil.RLIM_INFINITY)
        for process in (main, *main.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                process.rlimit(psutil.RLIMIT_FSIZE, limits)

    def metric(self, name, /, **labels):
        """The sum of the series of streamcpd_`name` that have these labels; None if none has."""
        lines = self.get("/metrics")[1].split("\n")  # parsing them all would slow every wait
        text = "".join(f"{line}\n" for line in lines if line.startswith(f"streamcpd_{name}"))
        values = [
            sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.name == f"streamcpd_{name}" and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def wait_for_metric(self, name, value, timeout=60, **labels):
        what = f"{name} {labels} to reach {value}"
        self.wait_for(lambda: (self.metric(name, **labels) or 0) >= value, what, timeout)
        return self.metric(name, **labels)

    def wait_for_records(self, n, stream="default", timeout=60):
        """Once they are counted, their tests have run and their alarms are in the journal."""
        assert self.wait_for_metric("records_total", n, timeout, stream=stream) == n

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.log, f"{text!r} in the log")

    def stream(self, name="default"):
        """The stream's entry in /status, or None."""
        return next((s for s in self.json("/status")["streams"] if s["name"] == name), None)

    def alarms(self, stream=None):
        return [alarm for alarm in self.json("/alarms") if stream in (None, alarm["stream"])]

    def feed(self, records, stream="default", **options):
        """Send records, and wait until they have been tested."""
        before = self.metric("records_total", stream=stream) or 0
        with Producer(self.input, stream, **options) as producer:
            producer.send(records)
        self.wait_for_records(before + len(records), stream)

    def post(self, path, body, **headers):
        """The HTTP status and body."""
        headers = {"Content-Type": "application/json"} | headers
        with closing(HTTPConnection(self.http, timeout=60)) as connection:
            connection.request("POST", path, json.dumps(body), headers)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def subscriber(self, stream=None, **options):
        return Subscriber(self.publish, stream, timeout=60, **options)
