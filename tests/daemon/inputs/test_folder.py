"""A folder that is followed by the real daemon, while writers in their own processes fill it."""

import os
import re
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

from tests.support.daemons import steps
from tests.support.recorders import recorder

CONFIGS = Path(__file__).parents[3] / "config"
RATE, PROBE = 10_000, "imec0.ap"


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "recordings").mkdir()
    return path


@pytest.fixture
def rig():
    with recorder() as rig:
        yield rig


@pytest.fixture
def noise(tmp_path):
    """30 s of eight channels and a sync word. One channel grows louder after 12 s."""
    counts = np.random.default_rng(0).normal(0, 30, (30 * RATE, 9))
    counts[12 * RATE :, 3] *= 4
    counts[:, -1] = 0
    np.save(tmp_path / "noise.npy", counts.astype(np.int16))
    np.save(tmp_path / "no-sync.npy", counts[:, :-1].astype(np.int16))
    return {"samples": tmp_path / "noise.npy", "rate": RATE}


def start(daemon, folder, example="folder.toml", more=""):
    """With the example as it is shipped, but for its folder."""
    daemon.start(more + re.sub('"/mnt/.*"', f'"{folder}"', (CONFIGS / example).read_text()))
    daemon.wait_for(
        lambda: daemon.json("/status")["inputs"][0]["state"] != "listing its files", "it"
    )
    return daemon


def has_samples(daemon, n, stream=PROBE):
    assert daemon.wait_for_metric("samples_total", n, stream=stream) == n
    daemon.wait_for(lambda: not daemon.stream(stream)["lag_seconds"], "them to be tested")


def has_run(daemon, number, label, *, ended=False, stream=PROBE):
    def run():
        its = (daemon.stream(stream) or {}).get("run") or {"number": 0, "label": "", "ended": 0}
        return its["number"], its["label"], bool(its["ended"])

    daemon.wait_for(lambda: run()[0] >= number and run()[2] >= ended, f"run {number}")
    assert run() == (number, label, ended)


def status(daemon, key):
    return str(daemon.json("/status")[key])


@pytest.mark.long
def test_real_recordings_are_followed_in_their_own_terms(daemon, folder, rig, recordings, tmp_path):
    native = recordings / "native"
    (data,), (other,) = native.glob("spikeglx/*.bin"), native.glob("openephys/*/*/continuous.dat")
    counts = np.fromfile(data, "<i2").reshape(-1, 385).copy()
    counts[7000, -1] |= 1 << 3
    np.save(tmp_path / "a.npy", counts)
    np.save(tmp_path / "b.npy", np.fromfile(other, "<i2").reshape(-1, 385))
    start(daemon, folder)
    meta, structure = data.with_suffix(".meta"), native / "openephys" / "structure.oebin"
    path = folder / "run-001_g0" / "run-001_g0_imec0" / data.name
    rig(start="SpikeGlx", path=path, samples=tmp_path / "a.npy", meta=meta, first=732_562)
    rig(write=9000)
    has_samples(daemon, 8999)
    rig(write=9000, close=None)
    has_run(daemon, 1, "run-001_g0_t0", ended=True)
    (fault,) = daemon.wait_for(lambda: daemon.json("/faults"), "the fault")
    assert (fault["cause"], fault["start_sample"], len(fault["channel_names"])) == (
        "hardware",
        732_562,
        383,  # without the reference site
    )

    path = folder / "mouse" / "Record Node 101" / "experiment1" / "recording2"
    rig(start="OpenEphys", path=path, samples=tmp_path / "b.npy", structure=structure)
    rig(write=9000)
    has_samples(daemon, 4096, "101.ProbeA.ap")
    rig(write=1000, close=None)
    has_run(daemon, 1, "mouse/experiment1/recording2", ended=True, stream="101.ProbeA.ap")
    daemon.wait_for_records(3, "101.ProbeA.ap"), daemon.wait_for_records(6, PROBE)
    assert [stream["width"] for stream in daemon.json("/status")["streams"]] == [384, 384]


@pytest.mark.long
def test_it_goes_on_where_it_was_and_replays_nothing(daemon, folder, rig, noise):
    def record(name, n, **more):
        rig(start="SpikeGlx", path=folder / name / f"{name}_t0.imec0.ap.bin", **noise | more)
        rig(write=n)

    record("old", RATE), rig(close=None)
    record("going", RATE)
    start(daemon, folder, more="limits = { queue_bytes = 100_000 }\n")
    written = [RATE]

    def is_joined():
        written.append(100), rig(write=100)
        return daemon.metric("samples_total", stream=PROBE)

    daemon.wait_for(is_joined, "the recording that was going"), rig(close=None)
    has_run(daemon, 1, "going_t0", ended=True)
    assert daemon.metric("samples_total") <= sum(written) - RATE
    daemon.stop()

    record("a", 5 * RATE, first=1000)  # it begins while the daemon is away
    has_samples(start(daemon, folder), 5 * RATE - 1)
    daemon.stop()
    rig(write=3 * RATE)
    has_samples(start(daemon, folder), 3 * RATE)
    daemon.kill()
    rig(write=12 * RATE, close=None)
    has_run(start(daemon, folder), 2, "a_t0", ended=True)
    (alarm,) = daemon.wait_for(daemon.alarms, "the alarm")
    assert alarm["sample"] == pytest.approx(1000 + 12 * RATE, abs=1000)
    assert (alarm["run"], alarm["channel_names"][0]) == (2, "AP3")
    assert "dropouts" not in str(daemon.json("/faults"))
    daemon.stop()

    (folder / "a").rename(folder / "renamed")
    record("stale", RATE, first=5), rig(close=None)
    os.utime(next(folder.glob("stale/*.bin")), (0, time.time() - 7200))
    start(daemon, folder)
    shutil.copytree(folder / "renamed", folder / "backup")
    record("a", 2 * RATE, first=77), rig(close=None)
    has_run(daemon, 3, "a_t0", ended=True)
    assert daemon.metric("samples_total") == 2 * RATE
    assert daemon.json("/status")["rejected"] == {"too_old": 1}
    assert not any(daemon.stream(PROBE)["dropped"][key] for key in ("gap", "queue_full"))


@pytest.mark.long
def test_recordings_of_one_stream_are_read_in_turn_and_an_overwritten_one_anew(
    daemon, folder, rig, noise
):
    start(daemon, folder).stop()
    for trigger in 9, 10:  # made while it was away, in a folder that was empty
        path = folder / f"a_t{trigger}.imec0.ap.bin"
        rig(start="SpikeGlx", path=path, first=trigger * RATE, **noise), rig(write=RATE, close=None)
    has_run(start(daemon, folder), 2, "a_t10", ended=True)
    for run in 3, 4:
        np.save(noise["samples"], np.load(noise["samples"])[2 * RATE :])
        rig(start="SpikeGlx", path=path, **noise), rig(write=RATE + 1)
        has_samples(daemon, run * RATE), has_run(daemon, run, "a_t10")
    assert daemon.json("/status")["rejected"] == daemon.stream(PROBE)["rejected"] == {}


def test_open_ephys_and_intan_show_their_losses_and_their_silence(daemon, folder, rig, noise):
    noise["samples"] = noise["samples"].with_name("no-sync.npy")
    start(daemon, folder, more="[defaults]\nstale_seconds = 2\n")
    rig(start="OpenEphys", path=folder / "day" / "experiment1" / "recording1", first=500, **noise)
    rig(write=8 * 4096, lose=300), rig(write=6 * 4096)
    has_samples(daemon, 12 * 4096, "Rhythm.ap")

    rig(
        start="Intan",
        path=folder / "rat" / "rat.rhd",
        file_blocks=100,
        first=2**31 - 20_000,
        **noise,
    )
    for _ in range(3):
        rig(write=128 * 90)
    rig(close=None)
    has_samples(daemon, 128 * 270, "intan.ap")
    has_run(daemon, 1, "rat_260101_100000", stream="intan.ap")
    rig(start="IntanFolder", path=folder / "rat_2", **noise), rig(write=RATE)
    has_run(daemon, 2, "rat_2", stream="intan.ap")

    daemon.wait_for(lambda: daemon.stream("Rhythm.ap")["health"] == "stale", "the silence")
    (fault,) = daemon.json("/faults")
    assert (fault["stream"], fault["cause"], fault["size"]) == ("Rhythm.ap", "dropouts", 0.03)
    assert daemon.stream("Rhythm.ap")["dropped"]["gap"] == 300
    assert daemon.stream("intan.ap")["dropped"]["gap"] == 0


@pytest.mark.long
def test_a_share_that_hangs_vanishes_or_holds_rubbish_stalls_nothing(daemon, folder, rig, noise):
    start(daemon, folder, more=f'[[inputs]]\nendpoint = "{daemon.input}"\n')
    daemon.wait_for(lambda: "no new recording" in status(daemon, "inputs"), "the first look")
    (
        (folder / "x.imec3.ap.bin").write_bytes(bytes(100)),
        (folder / os.fsdecode(b"m\xe4rz.rhd")).write_text("rubbish" * 9),
    )
    (
        rig(start="SpikeGlx", path=(path := folder / os.fsdecode(b"\xe4.imec0.ap.bin")), **noise),
        rig(write=RATE),
    )
    has_samples(daemon, RATE - 1)

    away = folder.rename(folder.with_name("away"))
    daemon.wait_for(lambda: "No such file" in status(daemon, "problems"), "the problem")
    away.rename(folder), rig(write=RATE)
    has_samples(daemon, 2 * RATE - 1)

    os.link(path, kept := folder / ".kept")
    os.mkfifo(pipe := folder / ".pipe")  # opening it blocks, as on a share whose server is down
    os.link(pipe, folder / ".swap"), os.replace(folder / ".swap", path)
    daemon.wait_for(lambda: "hangs" in status(daemon, "problems"), "the hang to be told")
    daemon.feed(steps(0), "other")
    with recorder() as second:
        second(start="SpikeGlx", path=folder / "a.imec1.ap.bin", **noise), second(write=RATE)
    has_samples(daemon, RATE - 1, "imec1.ap")
    assert daemon.get("/healthz")[0] == 200
    daemon.wait_for(lambda: daemon.json("/status")["rejected"] == {"file": 2}, "the refusals")
    assert "no x.imec3.ap.meta" in daemon.log or "as Intan's files do" in daemon.log
    assert daemon.stop() == 0 and "Traceback" not in daemon.log

    kept.replace(path), rig(write=RATE)
    has_samples(start(daemon, folder), RATE)
    has_run(daemon, 1, "?")


@pytest.mark.long
def test_a_scanners_series_are_runs_whatever_order_their_files_come_in(daemon, tmp_path, rig):
    (folder := tmp_path / "dicom").mkdir()
    volumes = np.random.default_rng(0).normal(1000, 10, (100, 8, 8, 3))
    volumes[70:, :4] += 100
    np.save(tmp_path / "a.npy", volumes), np.save(tmp_path / "b.npy", volumes[:, :6])
    scan, stream = (
        {"path": folder / "today", "rate": 2, "samples": tmp_path / "a.npy"},
        "dicom.fmri",
    )
    rig(start="Scanner", form="mosaic", tags={"series": 1}, **scan), rig(export=[0, 1, 2])
    start(daemon, folder, "dicom.toml")
    rig(start="Scanner", form="slices", tags={"series": 2, "name": "T1"}, **scan), rig(export=[0])
    rig(start="Scanner", form="mosaic", tags={"NumberOfTemporalPositions": 100}, **scan)
    rig(export=[1, 0, *range(2, 30)])
    has_samples(daemon, 30, stream)
    daemon.stop()
    rig(export=[30, 31, 32])
    has_samples(start(daemon, folder, "dicom.toml"), 3, stream)
    rig(export={"numbers": [40], "share": 0.9}), rig(export=[*range(33, 40), *range(41, 100)])
    has_run(daemon, 1, "5 bold", ended=True, stream=stream)
    daemon.wait_for(lambda: "001_000005_000041" in status(daemon, "refusals"), "the cut file")
    alarm = daemon.wait_for(daemon.alarms, "the alarm")[0]
    assert (alarm["sample"], alarm["seconds"]) == (70, 35)
    assert ("dropouts", 40) in [(f["cause"], f["start_sample"]) for f in daemon.json("/faults")]
    rig(export=[40])
    daemon.wait_for(lambda: daemon.stream(stream)["irregularities"]["late_volume"], "the late one")

    scan["samples"] = tmp_path / "b.npy"
    for run, form in enumerate(["slices", "enhanced"], 2):
        rig(start="Scanner", form=form, tags={"series": 4 + run}, **scan), rig(export=[0, 1, 2])
        has_run(daemon, run, f"{4 + run} bold", stream=stream)
    has_samples(daemon, 69 + 6, stream)
    daemon.wait_for(lambda: daemon.stream(stream)["width"] == 6 * 8 * 3, "the new shape")
    assert daemon.stream(stream)["rejected"] == {}
