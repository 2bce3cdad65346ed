"""What the release stored opens whole, and the paper's test is as it was."""

import json
import shutil
import sqlite3
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import streamcpd
from streamcpd.client import Subscriber
from streamcpd.formats.files import open_recording
from tests.release import rig, surface

pytestmark = pytest.mark.slow

STORED = Path(__file__).with_name("stored")


def test_the_papers_test_is_the_same_to_the_digit():
    released = json.loads((STORED / "results.json").read_text())
    for name, results in surface.paper_cases():
        np.testing.assert_allclose(results, released.pop(name), rtol=1e-9, err_msg=name)
    assert not released


def test_a_calibration_is_a_valid_config():
    settings = json.loads(surface.command("check-config", STORED / "calibrated.toml"))["defaults"]
    assert (settings["arl"], settings["features"]["scale"]) == (50_000, "robust")


def test_kept_windows_open():
    for number, sample in (1, 800), (2, 1600):
        recording = open_recording(STORED / "state" / "windows" / f"{number}.npz")
        assert recording.channel_names == rig.NAMES[1:]
        result = streamcpd.detect(np.concatenate(list(recording.blocks())))
        assert recording.sample_number(result.index) == sample // 2 - 100


def test_a_state_directory_opens_whole_and_resumes(tmp_path):
    state = shutil.copytree(STORED / "state", tmp_path / "state")
    (tmp_path / "config.toml").write_text(rig.CONFIG)
    with closing(sqlite3.connect(state / "alarms.sqlite")) as journal:
        old = [json.loads(text) for (text,) in journal.execute("SELECT json FROM alarms")]
    with rig.daemon_on(state, tmp_path / "config.toml") as daemon:
        surface.assert_kept(old, json.loads(daemon.get("/alarms")))
        assert (daemon.probe()["position"], daemon.probe()["window_records"]) == (1000, 200)

        # The change comes too soon for a stream that had to fit its scale or fill its window anew.
        daemon.play(rig.STORED, 2600)
        with Subscriber(daemon.publish, timeout=60) as subscriber:
            *history, new = islice(subscriber, 3)
        surface.assert_kept(old, history)
        assert (new.id, new.journal, new.sample) == (3, old[0]["journal"], 2240)
        assert new.sample_time == pytest.approx(1.7e9 + 22.4)
        assert (new.channel_names[0], daemon.probe()["counts"]["records_baseline"]) == ("Cz", 0)
    assert sorted(file.name for file in (state / "windows").iterdir()) == [
        "1.npz",
        "2.npz",
        "3.npz",
    ]
