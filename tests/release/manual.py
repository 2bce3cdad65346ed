"""Lists the names that the manual can show, one fact to a string, with no values or wording."""

import json
import re

import numpy as np
import zmq
from prometheus_client.parser import text_string_to_metric_families

import streamcpd
from streamcpd import export
from streamcpd.client import Subscriber
from tests.release import lab, surface

FINDING_INPUTS = """
inputs = [{ format = "spikeglx" }, { format = "folder", path = ".", stream = "disk" }]
"""
CHECK_FORMATS = ("text", "json", "csv", "bids", "channels", "annotations", "bads")


def fields(path, value):
    """The path of every key in a JSON document, at any depth and in any item of a list."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from fields(f"{path}.{key}", inner)
    elif isinstance(value, list):
        for item in value:
            yield from fields(f"{path}[]", item)


def columns(name, table):
    yield name
    yield from (f"{name}: {column}" for column in re.split("[,\t]", table.splitlines()[0]))


def with_a_flat_channel():
    x = np.random.default_rng(0).normal(size=(15_000, 8))
    x[10_000:, 3] = 0
    return x


def python_names(folder):
    yield from surface.python_names(folder)
    faults = streamcpd.check(with_a_flat_channel(), rate_hz=250, preset="eeg")
    yield from surface.members("check()", faults)
    yield from surface.members("Fault", faults[0])

    monitor = streamcpd.Monitor(window=200)
    (alarm,) = monitor.push(lab.cage()[:800])
    yield from surface.members("Size", alarm.size)
    yield from surface.members("Recognition", monitor.take_recognitions()[0])
    yield from surface.members("StateMemory", monitor.states)
    regimes = export.to_regimes(streamcpd.segment(lab.cage()[:800]))
    yield from fields("to_regimes()", regimes)
    for form in "csv", "bids", "channels":
        yield from columns(f"to_text(faults, {form})", export.to_text(faults, form))


def config_keys(folder):
    """A key with a fixed default comes twice: alone, and with that default."""
    (folder / "finding.toml").write_text(FINDING_INPUTS)
    settings = json.loads(surface.command("check-config", folder / "finding.toml"))
    facts = list(surface.config_keys(folder))
    for source in settings["inputs"]:
        yield from fields(f"inputs.{source['format']}", source)
    yield from (f"kinds.{kind}" for kind in settings["kinds"])
    yield from facts
    yield from (fact.partition(" = ")[0] for fact in facts)


def file_output(folder):
    path = folder / "flat.npz"
    np.savez(path, x=with_a_flat_channel(), rate_hz=250, columns=lab.EEG_NAMES)
    for form in CHECK_FORMATS:
        # 3 is the exit status for a recording with a fault.
        text = surface.command("check", path, "--preset", "eeg", "--format", form, status=3)
        if form == "json":
            yield from fields("check json", json.loads(text.splitlines()[0]))
        elif form in ("csv", "bids", "channels"):
            yield from columns(f"check {form}", text)
        elif text.strip():
            yield f"check {form}"
    found = surface.command("detect", path, "--preset", "eeg", "--json")
    yield from fields("detect json", json.loads(found))


def _first_message(daemon, topic, event=None):
    with zmq.Context() as context, context.socket(zmq.SUB) as listener:
        listener.linger, listener.rcvtimeo = 0, 60_000
        listener.connect(daemon.publish)
        listener.subscribe(topic)
        while True:
            message = json.loads(listener.recv_multipart()[1])
            if event in (None, message.get("event")):
                return message


def journalled(daemon):
    """Every alarm, and every message of a fault or a state, as a subscriber gets them."""
    beat = _first_message(daemon, "status.eeg", "heartbeat")
    count = beat["last_id"] + beat["last_serial"] + beat["last_state_message"]
    with Subscriber(daemon.publish, faults=True, states=True, timeout=60) as subscriber:
        return [next(subscriber) for _ in range(count)]


def messages(daemon, new_messages):
    for message in new_messages:
        yield from fields(message.get("event", "alarm"), message)
    yield from fields("heartbeat", _first_message(daemon, "status.eeg", "heartbeat"))
    yield from fields("inquiry", _first_message(daemon, "inquiry.token.eeg"))
    for topic in "catchup", "catchup-faults", "catchup-states":
        yield from fields(topic, _first_message(daemon, f"{topic}.token..0."))


def routes(daemon):
    """A route that is gone, or refuses one of these parameters, raises an HTTPError."""
    yield from fields("/status", lab.fetch(daemon, "/status"))
    filters = "after=0&through=99&stream=cage&run=1&day=2026-03-14&status=new&state=running"
    paths = ["/", "/healthz", "/readyz", "/list", f"/list.json?{filters}&kind=alarm&skip=0"]
    paths += ["/report?stream=eeg&run=1", "/faults/1/start.svg", "/faults/1/end.svg"]
    writes = {
        "/states/label": {"stream": "cage", "state": 1, "name": "awake", "expected": False},
        "/mute": {"stream": "cage", "seconds": 0},
        "/runs/end": {"stream": "cage"},
        "/runs/start": {"stream": "cage", "label": "night"},
        "/notify/test": {"name": "hook"},
    }
    for route in "/alarms", "/faults":
        paths += [f"{route}?{filters}&limit=9&journal=other", f"{route}/1", f"{route}/1.json"]
        writes[f"{route}/3/review"] = {"verdict": "false", "note": "seen", "replaces": ""}
        writes[f"{route}/review"] = {"verdict": "acknowledged", "note": "all", "stream": "eeg"}
        for form in "csv", "bids":
            yield from columns(f"{route} {form}", daemon.get(f"{route}?format={form}"))
    yield from (f"GET {path}" for path in paths if daemon.get(path))
    yield from (f"POST {path}" for path, body in writes.items() if daemon.get(path, body))


def metrics(daemon):
    for family in text_string_to_metric_families(daemon.get("/metrics")):
        for sample in family.samples:
            name = f"{family.type} {sample.name}"
            yield name
            for label, value in sample.labels.items():
                yield f"{name} {label}"
                yield f"{name} {label}={value}"
