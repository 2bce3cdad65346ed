"""Verdicts, mutes, extracts and exports, against a real daemon."""

import csv
import io
import json
import re
import shutil
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from werkzeug.exceptions import HTTPException

from streamcpd.daemon.settings.schema import Config
from streamcpd.daemon.store.index import Index, suggestion
from streamcpd.daemon.web.access import check_write
from streamcpd.daemon.web.app import create_app
from tests.support.daemons import QUICK_TOML, steps
from tests.support.in_process import run_command

RELEASED = Path(__file__).parents[2] / "release" / "stored" / "state"
TOKEN = "a-token-of-some-length"
WRITES = [
    re.sub("<id:.*?>", "1", re.sub("<any.*?>", "alarm", rule.rule))
    for rule in create_app(SimpleNamespace(status=None)).url_map.iter_rules()
    if rule.methods - {"GET", "HEAD"}
]


def refusal_of(config, request):
    try:
        return check_write(config, request)
    except HTTPException as refusal:
        return refusal


@pytest.mark.long
def test_verdicts_mutes_and_extracts_outlast_a_kill(daemon, capsys, monkeypatch):
    shutil.copytree(RELEASED, daemon.state_dir)
    daemon.start(f'http_token = "{TOKEN}"\n{QUICK_TOML}')
    command = partial(run_command, capsys)
    where = f"--http={daemon.http}"
    old, x = daemon.alarms(), steps(0, every=900)
    x[300:, 0] += 1.5
    x[600:, 1] += 9
    daemon.feed(x, rate_hz=10)
    weak, strong = daemon.alarms("default")

    assert "STREAMCPD_TOKEN" in command("ack", 1, where).err
    monkeypatch.setenv("STREAMCPD_TOKEN", TOKEN)
    assert command("ack", 1, weak["id"], "--false", "--note==1+1", where).status == 0
    assert command("ack", strong["id"], "--real", where).status == 0
    assert "marked real" in command("ack", strong["id"], where).out
    assert command("ack", 999, where).status == command("mute", "nobody", where).status == 2
    assert "at most 30 days" in command("mute", "default", "45d", where).err
    assert "muted until" in command("mute", "default", "1h", where).out
    extract = daemon.json(f"/alarms/{strong['id']}.json")["extract"]
    np.testing.assert_allclose(extract["channels"][0]["values"], x[extract["record"], 1], 1e-6)
    assert extract["record"][0] < 500 and extract["record"][-1] == strong["detected_at"] - 1

    daemon.kill()
    daemon.start()
    first = daemon.alarms()[0]
    assert first.pop("review")["verdict"] == "false" and first == old[0]
    assert daemon.json(f"/alarms/{strong['id']}.json")["extract"] == extract
    assert daemon.json("/alarms/1.json")["extract"] is None and daemon.get("/alarms/99")[0] == 404
    suggested = daemon.stream()["suggestion"]["min_effect"]
    assert weak["effect"] < suggested <= strong["effect"]
    listed = command("alarms", "--stream=default", "--format=csv", where)
    assert f"min_effect = {suggested}" in listed.err
    assert listed.out == daemon.get("/alarms?stream=default&format=csv")[1]
    rows = list(csv.DictReader(io.StringIO(listed.out)))
    assert [(r["verdict"], r["note"]) for r in rows] == [("false", "'=1+1"), ("real", "")]
    assert float(rows[1]["seconds"]) == 60

    daemon.feed(steps(0), rate_hz=10)
    assert daemon.alarms()[-1]["muted"] and daemon.stream()["unacknowledged"] == 0
    assert "not muted" in command("mute", "default", "off", where).out
    assert daemon.metric("stream_muted", stream="default") == 0

    (daemon.state_dir / "alarms.sqlite").unlink()
    daemon.wait_for_metric("journal_repairs_total", 1)
    daemon.stop()
    daemon.start(f"retention = {{ extracts = 1 }}\n{QUICK_TOML}")
    assert daemon.alarms()[0]["review"]["note"] == "=1+1"
    kept = [f"{daemon.alarms()[-1]['id']}.json"]
    daemon.wait_for(
        lambda: [f.name for f in daemon.state_dir.glob("extracts/*")] == kept, "pruning"
    )


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        ({}, {"Origin": "http://other.example"}, 403),
        ({}, {"Origin": "null"}, 403),
        ({}, {"Sec-Fetch-Site": "cross-site"}, 403),
        ({}, {"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({}, {"Content-Type": "text/plain"}, 415),
        ({"seconds": -1}, {}, 400),
        ({"colour": 1}, {}, 400),
        ({}, {"Origin": "http://127.0.0.1:1"}, 403),
        ({}, {"X-Forwarded-For": "192.0.2.7"}, 403),
        ({}, {"Forwarded": "for=192.0.2.7"}, 403),
        ({}, {"Host": "192.0.2.7"}, 403),
        ({}, {"Host": "localhost:8080", "Origin": "http://localhost:8080"}, 200),
    ],
)
def test_who_may_write(running, body, headers, status):
    answer = running.post("/mute", {"stream": "indexed", "seconds": 600} | body, **headers)
    assert answer[0] == status
    assert bool(running.stream("indexed")["muted_until"]) == (status == 200)
    assert json.loads(running.post("/mute", {"stream": "indexed", "seconds": 0})[1])


@pytest.mark.parametrize("path", WRITES)
def test_every_write_has_the_same_guards(running, stream, path):
    body = {"stream": stream}
    assert running.post(path, body, Origin="http://other.example")[0] == 403
    assert running.post(path, body, Via="1.1 proxy")[0] == 403
    assert running.post(path, body, **{"Content-Type": "text/plain"})[0] == 415
    assert running.post(path, body | {"colour": 1})[0] == 400
    assert running.get(path)[0] == 405 and running.stream(stream) is None


def test_an_open_address_takes_no_write_without_a_token():
    """Without a socket, since tests bind loopback only."""
    request = {"CONTENT_TYPE": "application/json", "HTTP_AUTHORIZATION": f"Bearer {TOKEN}"}
    assert refusal_of(Config(http="0.0.0.0:1"), request).code == 403
    assert refusal_of(Config(http="0.0.0.0:1", http_token=TOKEN[::-1]), request).code == 401
    assert refusal_of(Config(http="0.0.0.0:1", http_token=TOKEN), request) is None


@pytest.mark.parametrize(
    "proxy", [{"http_hosts": ("lab.example",)}, {"http_url": "https://lab.example/rigs"}]
)
@pytest.mark.parametrize(
    "headers",
    [
        {"HTTP_HOST": "127.0.0.1:9570"},
        {"HTTP_HOST": "127.0.0.1:9570", "HTTP_ORIGIN": "https://lab.example"},
        {"HTTP_HOST": "lab.example", "HTTP_ORIGIN": "https://lab.example:8443"},
    ],
)
def test_behind_a_proxy_every_write_needs_the_token(proxy, headers):
    request = {"CONTENT_TYPE": "application/json"} | headers
    assert "need http_token" in refusal_of(Config(**proxy), request).description
    assert refusal_of(Config(**proxy, http_token=TOKEN), request).code == 401
    request["HTTP_AUTHORIZATION"] = f"Bearer {TOKEN}"
    assert refusal_of(Config(**proxy, http_token=TOKEN), request) is None


def test_a_proxy_that_adds_no_header_is_known_by_its_protocol():
    request = {"CONTENT_TYPE": "application/json", "SERVER_PROTOCOL": "HTTP/1.0"}
    assert refusal_of(Config(), request).code == 403


def test_no_min_effect_is_suggested_that_silences_a_real_alarm():
    index = Index()
    for number, (verdict, effect) in enumerate([("false", 0.2), ("real", 0.23), ("false", 0.6)], 1):
        index.note({"id": number, "stream": "s", "effect": effect, "review": {"verdict": verdict}})
    assert suggestion(index, "s", 0) == {"min_effect": 0.23, "silenced": 1, "false": 2, "real": 1}
    assert suggestion(index, "s", 0.23) is None
    index.forget(0, 1)
    assert suggestion(index, "s", 0) is None


def test_a_faulty_channel_shows_until_it_is_mended(running, stream):
    x = steps(0, every=3200)
    x[:1600, 3] *= 9
    running.feed(x[:1600], stream, channel_names=list("abcdefgh"))
    (fault,) = running.stream(stream)["faults"]
    assert (fault["cause"], fault["channel_names"]) == ("noisy", ["d"])
    assert running.metric("faults_open", stream=stream, cause="noisy") == 1
    running.feed(steps(0, every=4000, seed=1), stream)
    assert running.metric("faults_open", stream=stream) == 0
