import csv
import io
import json
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import streamcpd
from streamcpd.export import bids_sidecar, to_annotations, to_dataframe, to_regimes, to_text
from tests.support.desk import an_alarm
from tests.support.in_process import run_command
from tests.support.switching import ORDER, switching


@pytest.fixture(scope="module")
def changes():
    return streamcpd.segment(switching())


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", x=switching(), rate_hz=10)
    np.savez("still.npz", x=switching([0]), rate_hz=10)
    return partial(run_command, capsys)


def table(text, delimiter=","):
    return list(csv.DictReader(io.StringIO(text), delimiter=delimiter))


def test_regimes_are_spans_in_every_format(changes):
    regimes = to_regimes(changes, 10, n_records=1800, names={1: "=asleep"})
    labels = ["state/0", "state/=asleep", "state/0", "state/2", "state/=asleep", "state/0"]
    frame = to_dataframe(regimes)
    assert list(frame.state) == ORDER and list(frame.records) == [300] * 6
    assert table(to_text(regimes))[1]["state_name"] == "'=asleep"
    events = table(text := to_text(regimes, "bids"), "\t")
    spans = [(float(e["onset"]), float(e["duration"]), e["trial_type"]) for e in events]
    assert spans == [(30 * i, 30, label) for i, label in enumerate(labels)]
    assert set(json.loads(bids_sidecar(text))) >= {"state", "state_name", "records", "fold"}
    annotations = to_annotations(regimes)
    assert list(annotations.description) == labels and list(annotations.duration) == [30] * 6


def test_what_is_not_known_of_a_regime_is_left_empty(changes):
    last = to_regimes(changes)[-1]
    assert (last["seconds"], last["duration"], last["records"]) == (None, None, None)
    assert [each["records"] for each in to_regimes([], n_records=9)] == [9]
    with pytest.raises(ValueError, match="n_records is 900"):
        to_regimes(changes, n_records=900)


def test_the_daemons_spans_end_with_their_run(changes):
    live = an_alarm("rig").to_dict()
    messages = [
        live | c.to_dict() | {"id": i, "run": 1 + i // 3, "seconds": c.index / 10}
        for i, c in enumerate(changes)
    ]
    assert [each["duration"] for each in to_regimes(messages)] == [30, 30, None, 30, None]
    assert list(to_dataframe(messages).state) == ORDER[1:]
    messages[0] |= {"state_name": "asleep", "state_is_expected": True}
    first = table(to_text(messages))[0]
    assert (first["state_name"], first["size"]) == ("asleep", changes[0].size.text)
    assert table(to_text(to_regimes(messages), "bids"), "\t")[0]["trial_type"] == "state/asleep"


def test_detect_lists_states_and_draws_them(run):
    lines = run("detect", "a.npz", "--all", "--plot=a.svg").out.splitlines()
    at = lines[1].index("state")
    assert [line[at : at + 5].strip() for line in lines[2:]] == ["1 new", "0", "2 new", "1", "0"]
    assert ">state</text>" in Path("a.svg").read_text("utf-8")
    rows = table(run("detect", "still.npz", "a.npz", "--all", "--format=csv", "--jobs=1").out)
    assert [int(row["state"]) for row in rows] == ORDER[1:] and float(rows[0]["fold"]) > 4


def test_detect_lists_regimes_that_cover_each_file(run):
    out = run("detect", "still.npz", "a.npz", "--regimes", "--json", "--jobs=1").out
    spans = [(r["file"], r["state"], r["duration"]) for r in map(json.loads, out.splitlines())]
    assert spans == [("still.npz", 0, 30), *(("a.npz", state, 30) for state in ORDER)]
    assert run("detect", "still.npz", "--regimes").out.split()[-3:] == ["30.000", "0", "new"]
    assert "--top" in run("detect", "a.npz", "--regimes", "--top=2").err


def test_the_report_has_the_time_in_each_state(run):
    run("check", "a.npz", "--report=r.html")
    row = "<td>0</td><td>3</td><td>90.0 s</td><td>50%</td>"
    assert row in Path("r.html").read_text("utf-8")


@pytest.mark.slow
def test_calibrate_stores_a_baselines_states_only_when_asked(run, tmp_path):
    before = set(tmp_path.iterdir())
    assert "expected_states" not in run("calibrate", "still.npz").out
    assert set(tmp_path.iterdir()) == before
    config = tomllib.loads(run("calibrate", "a.npz", "--states=a.states").out)["defaults"]
    stored = Path(config["expected_states"])
    assert stored.is_absolute() and config["min_effect"] == 0
    monitor = streamcpd.Monitor(engine="exact")
    monitor.states = streamcpd.StateMemory.from_bytes(data := stored.read_bytes())
    alarms = monitor.push(switching([2, 1, 3], seed=5))
    assert [(alarm.state, alarm.state_is_new) for alarm in alarms] == [(1, False), (3, True)]
    assert "exists" in run("calibrate", "still.npz", "--states=a.states").err
    assert "no folder" in run("calibrate", "still.npz", "--states=no/a.states").err
    assert stored.read_bytes() == data
