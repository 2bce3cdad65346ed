"""What the release stored opens whole."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

from streamcpd.formats.files import open_recording
from tests.release import rig, surface

pytestmark = pytest.mark.slow

STORED = Path(__file__).with_name("stored-67d0dc6")
ALARMS = json.loads((STORED / "alarms.json").read_text())


def test_kept_windows_open():
    window = STORED / "state" / "windows" / "1.npz"
    assert open_recording(window).channel_names == rig.NAMES[1:]
    assert json.loads(surface.command("detect", window, "--json"))["significant"]


def test_a_state_directory_opens_whole_and_resumes(tmp_path):
    state = shutil.copytree(STORED / "state", tmp_path / "state")
    with rig.receiver() as hook:
        # The release named a receiver's position after its URL, which has another port now.
        (position,) = (state / "notified").iterdir()
        position.rename(position.with_stem(hashlib.sha256(hook.url.encode()).hexdigest()[:16]))
        config = tmp_path / "config.toml"
        config.write_text(rig.CONFIG + rig.EEG_AND_RECEIVER.format(url=hook.url))
        with rig.daemon_on(state, config) as daemon:
            served = [json.loads(daemon.get(f"/alarms/{n}.json")) for n in (1, 2)]
            surface.assert_kept(ALARMS, served)
            assert ALARMS[0]["review"]["verdict"] == "false" and ALARMS[0]["extract"]
            assert daemon.probe("eeg")["muted_until"] and not daemon.probe()["muted_until"]

            daemon.play(rig.STORED, 2600)
            daemon.wait_for(lambda: len(hook.got) == 2)
            assert [(each["id"], each["sample"]) for each in hook.got] == [(2, 1600), (3, 2240)]

            assert daemon.probe("eeg")["position"] == rig.EEG_STORED // 50
            daemon.play_eeg(rig.EEG_STORED, 40_000)
            (swell,) = json.loads(daemon.get("/alarms?stream=eeg"))
            assert (swell["sample"], swell["channels"][0], swell["muted"]) == (35_000, 1, True)
