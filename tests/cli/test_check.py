import csv
import json

import mne
import nibabel
import numpy as np
import pytest
from selenium.webdriver.common.by import By

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import planted
from streamcpd import check, export
from streamcpd.faults.fault import Event, Fault
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.formats.files import open_recording
from tests.support.browser import open_browser
from tests.support.in_process import run_command
from tests.support.plots import labels_in
from tests.support.recordings import real_recording

HOSTILE = "=<img src=x>"
NAMES = [*"abcd", HOSTILE, *"fgh"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scalp = simulated.scalp(seconds=30, width=8)
    np.savez("sound.npz", x=scalp.x, rate_hz=200, columns=NAMES)
    scalp.x[3000:, 4] = 0
    np.savez("dead.npz", x=scalp.x, rate_hz=200, columns=NAMES, first_sample=1000)
    return lambda *arguments: run_command(capsys, *arguments, "--jobs=1")


def test_the_exit_status_tells_scripts_what_was_found(run):
    sound = run("check", "sound.npz")
    assert sound.status == 0 and "No fault. Usable: 8 of 8 channels, for 100%" in sound.out
    assert "taken to be EEG" in sound.err and "not checked: moved" in sound.err
    dead = run("check", "dead.npz", "sound.npz", "--json", "--exclude=a", "--start=5s")
    fault = json.loads(dead.out)
    assert (dead.status, fault["file"], fault["channels"]) == (3, "dead.npz", [4])
    assert (fault["start"], fault["start_sample"], fault["stop"]) == (15, 4000, None)
    assert run("check", "dead.npz", "--floor=flat=off", "--floor=railed=off").status == 0
    absent = run("check", "absent.npz", "dead.npz")
    assert absent.status == 2 and "absent.npz" in absent.err and "Flat signal" in absent.out


def test_the_tables_open_in_their_own_programs(run, tmp_path):
    def rows(form, delimiter="\t"):
        lines = run("check", "dead.npz", "--format", form).out.splitlines()
        return list(csv.DictReader(lines, delimiter=delimiter))

    assert [(row["cause"], row["channels"]) for row in rows("csv", ",")] == [
        ("flat", f"'{HOSTILE}")
    ]
    assert [[*row.values()][:3] for row in rows("bids")] == [["15", "15", "fault/flat"]]
    assert [row["status"] for row in rows("channels")] == ["good"] * 4 + ["bad"] + ["good"] * 3
    raw = mne.io.RawArray(np.zeros((8, 6000)), mne.create_info(NAMES, 200), verbose=False)
    for form in "bads", "annotations":
        (tmp_path / f"{form}.txt").write_text(run("check", "dead.npz", "--format", form).out)
    raw.load_bad_channels("bads.txt", verbose=False)
    (marked,) = mne.read_annotations("annotations.txt")
    assert (raw.info["bads"], marked["onset"], marked["duration"]) == ([HOSTILE], 15, 15)


def test_the_removed_command_names_the_one_to_use(run):
    outcome = run("channels", "dead.npz", "--json")
    assert outcome.status == 2 and "`streamcpd check FILE`" in outcome.err


@pytest.mark.long
def test_the_report_needs_nothing_else_and_keeps_names_as_text(run, tmp_path):
    assert run("check", "dead.npz", "sound.npz", "--report=r.html").status == 3
    with open_browser() as browser:
        browser.get((tmp_path / "r.html").as_uri())
        dead, sound = browser.find_elements(By.TAG_NAME, "section")
        assert "1 fault. Usable: 7 of 8 channels" in dead.text and "No fault" in sound.text
        assert f"15.0 s flat {HOSTILE} went flat" in dead.text
        assert [len(each.find_elements(By.TAG_NAME, "img")) for each in (dead, sound)] == [4, 2]
        assert browser.find_elements(By.CSS_SELECTOR, "img:not([alt]), section script") == []
        assert browser.execute_script("return [...document.images].every(i => i.naturalWidth)")
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []
        assert browser.get_log("browser") == []


def test_time_that_a_file_marks_as_no_data_is_not_usable(run):
    x = 1e-6 * simulated.scalp(seconds=40, width=8).x
    raw = mne.io.RawArray(x.T, mne.create_info(NAMES, 200, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations(10, 10, "BAD_ACQ_SKIP")).save("a_raw.fif", verbose=False)
    outcome = run("check", "a_raw.fif")
    assert outcome.status == 0 and "for 75% of the time. 25% was not checked." in outcome.out


def test_a_pause_is_no_time_and_a_span_ends_before_it(run, monkeypatch):
    seconds = np.arange(6000) / 200 + 100 * (np.arange(6000) >= 2000)
    table = np.c_[seconds, simulated.scalp(seconds=30, width=8).x]
    np.savetxt("paused.csv", table, delimiter=",", header="time_s,a,b,c,d,e,f,g,h", comments="")
    assert "No fault. Usable: 8 of 8 channels, for 100%" in run("check", "paused.csv").out
    fault = Fault(
        cause="dropouts",
        channels=list(range(8)),
        channel_names=None,
        whole_rig=True,
        start_sample=1400,
        stop_sample=3600,
        detected_sample=2000,
        size=1,
        unit="s",
        summary="",
        spans=[(1400, 2000), (3000, 3600)],
    )
    monkeypatch.setattr(FaultMonitor, "finish", lambda _: [Event(1, fault, None)])
    assert json.loads(run("check", "paused.csv", "--json").out)["spans"] == [[7, 10], [115, 118]]
    assert "for 80% of the time" in run("check", "paused.csv").out


def test_an_images_header_gives_millimetres(run):
    x, _ = planted(simulated.head(), "motion", 0.4, (40, 999))
    image = nibabel.Nifti1Image(np.moveaxis(x, 0, -1), np.diag([2, 2, 2, 1]))
    image.header.set_xyzt_units("mm", "sec")
    nibabel.save(image, "head.nii")
    fault = json.loads(run("check", "head.nii", "--json", "--report=r.html").out)
    assert (fault["cause"], fault["unit"], fault["start"]) == ("motion", "mm", 20)
    assert fault["size"] == pytest.approx(0.8, abs=0.2)


def test_each_volume_has_its_displacement_in_every_output(run, tmp_path):
    x, _ = planted(simulated.head(), "motion", 0.4, (40, 999))
    image = nibabel.Nifti1Image(np.moveaxis(x, 0, -1), np.diag([2, 2, 2, 1]))
    image.header.set_xyzt_units("mm", "sec")
    nibabel.save(image, "head.nii")
    head, first, *rest = run("check", "head.nii", "--format=motion").out.splitlines()
    assert (head, first, len(rest)) == ("framewise_displacement", "n/a", len(x) - 1)
    found = check(x, rate_hz=1, preset="fmri", voxel_mm=(2, 2, 2))
    assert found.displacement_unit == "mm" and np.nanargmax(found.displacement) == 20
    assert list(map(float, rest)) == pytest.approx(found.displacement[1:], abs=1e-3)
    summary = f"maximum {found.displacement[20]:.2f} mm."
    assert summary in run("check", "head.nii", "--report=r.html").out
    report = (tmp_path / "r.html").read_text("utf-8")
    assert summary in report and "Framewise displacement (mm)" in labels_in(report)


def test_a_displacement_that_is_not_in_millimetres_is_kept_out_of_the_table():
    x = simulated.head().x
    found = check(x, rate_hz=1, preset="fmri")
    assert (found.displacement_unit, len(found.displacement)) == ("voxels", len(x))
    with pytest.raises(ValueError, match="not in mm"):
        export.to_text(found, "motion")
    with pytest.raises(ValueError, match="could be measured"):
        export.to_text(check(x.reshape(len(x), -1), rate_hz=1, preset="fmri"), "motion")
    assert check(np.ones((200, 2)), rate_hz=100).displacement is None


def test_spikeglx_gives_the_places_of_its_sites():
    recording = open_recording(real_recording("native/spikeglx"), columns=["1-2"])
    assert recording.montage.places.tolist() == [[559, 720], [527, 735]]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--floor=hum", "hum=0.5"),
        ("--floor=humm=off", "off must list"),
        ("--report=dead.npz", ".html"),
        ("sound.npz --format=bids", "one FILE"),
        ("--format=motion", "not images"),
        ("--stop=10", "too few"),
    ],
)
def test_wrong_usage(run, flags, cause):
    outcome = run("check", "dead.npz", *flags.split())
    assert outcome.status == 2 and cause in outcome.err
