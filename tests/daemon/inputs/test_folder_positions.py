"""Each recording in a followed folder is tested once, whole, and in its own time."""

import os
import shutil
import signal
import time

import numpy as np
import pytest

from streamcpd.daemon.inputs.folder.followed import agree, fingerprint
from streamcpd.daemon.store.requests import ask
from streamcpd.formats.growing.rigs import open_growing
from streamcpd.formats.growing.source import NoSamplesError
from tests.support.daemons import DaemonUnderTest
from tests.support.recorders import IntanFolder, OpenEphys, Scanner, SpikeGlx

RATE = 500


def samples(path, seconds, *, dead_from=None, seed=0):
    """Eight channels that share a signal, and a sync word. They begin with a row of zeros."""
    random = np.random.default_rng(seed)
    counts = random.normal(0, 30, (seconds * RATE, 9)) + random.normal(0, 30, (seconds * RATE, 1))
    counts[0] = counts[:, -1] = 0
    if dead_from is not None:
        counts[dead_from * RATE :, 3] = 0
    np.save(path, counts.astype(np.int16))
    return {"samples": path, "rate": RATE}


class Lab(DaemonUnderTest):
    def __init__(self, directory):
        super().__init__(directory)
        self.folder, self._scratch = directory / "rig", directory
        self.folder.mkdir()
        self.source = f'[[inputs]]\nformat = "folder"\npath = "{self.folder}"\n'

    def begin(self, name, stream, seconds, **more):
        path = self.folder / name / f"{name}_t0.{stream}.bin"
        return SpikeGlx(path=path, **samples(self._scratch / f"{name}.npy", seconds, **more))

    def watch(self, config=""):
        self.start(config + self.source)
        self.wait_for(lambda: "listing" not in str(self.json("/status")["inputs"]), "a look")
        return self

    def has_ended(self, stream, run):
        def state():
            its = self.stream(stream) or {"run": None}
            return its["run"] and its["run"]["number"] >= run and its["health"] == "ended"

        self.wait_for(state, f"the end of run {run}")
        self.wait_for(lambda: not self.json(f"/faults?stream={stream}&status=open"), "its faults")
        return self.stream(stream)["run"]["number"] == run

    def dead(self, stream):
        faults = self.json(f"/faults?stream={stream}")
        return [(f["run"], f["start"], f["stop"]) for f in faults if f["cause"] == "flat"]

    def unchecked(self, stream, run):
        table = self.get(f"/faults?stream={stream}&run={run}&format=bids")[1]
        return [row.split("\t")[:2] for row in table.splitlines() if "\tunchecked\t" in row]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """One recording is under way before the daemon's first start."""
    with Lab(tmp_path_factory.mktemp("lab")) as lab:
        lab.early = lab.begin("early", "imec0.lf", 50, dead_from=35)
        lab.early.write(20 * RATE + 1)
        yield lab.watch("[defaults]\nstale_seconds = 1\n")


@pytest.mark.long
def test_onsets_of_a_recording_that_is_joined_late_count_from_its_first_sample(lab):
    def is_joined():
        lab.early.write(1)
        return lab.metric("samples_total", stream="imec0.lf")

    lab.wait_for(is_joined, "the recording")
    lab.early.write(50 * RATE - lab.early.row), lab.early.close()
    assert lab.has_ended("imec0.lf", 1)
    assert lab.dead("imec0.lf") == [(1, pytest.approx(35, abs=0.5), 50)]
    ((onset, duration),) = lab.unchecked("imec0.lf", 1)
    assert onset == "0" and 20 <= float(duration) < 25


def test_a_recording_is_known_by_its_samples_and_dated_by_its_file(lab, tmp_path):
    def finished(name, seconds, **more):
        place = samples(tmp_path / f"{name}.npy", seconds, **more)
        rig = SpikeGlx(path=tmp_path / name / "a_t0.imec1.lf.bin", **place)
        rig.write(seconds * RATE), rig.close()
        os.utime(rig.path, (ended, ended))
        return (tmp_path / name).rename(lab.folder / name)

    ended = time.time() - 3000
    first = finished("monday", 45, dead_from=30)
    assert lab.has_ended("imec1.lf", 1)
    assert lab.alarms("imec1.lf")[0]["changed_at"] == pytest.approx(ended - 15, abs=1)
    assert lab.stream("imec1.lf")["run"]["began"] == pytest.approx(ended - 45, abs=1)
    for file in list(first.iterdir()):
        file.rename(file.with_name(file.name.replace("a_t0", "b_t0")))
    ended += 1
    finished("tuesday", 20, seed=1)  # of the same name and first row, and shorter
    assert lab.has_ended("imec1.lf", 2)
    assert lab.metric("samples_total", stream="imec1.lf") == 65 * RATE


@pytest.mark.long
def test_a_copy_waits_for_a_rig_that_writes_in_bursts_and_a_deep_folder_is_refused(lab, tmp_path):
    place, stream = samples(tmp_path / "a.npy", 50), "Rhythm.lf"
    live = OpenEphys(path=lab.folder / "live" / "experiment1" / "recording1", **place)
    live.write(3 * 4096)
    lab.wait_for_metric("samples_total", 4096, stream=stream)
    other = samples(tmp_path / "b.npy", 2, seed=1)
    old = OpenEphys(path=tmp_path / "old" / "experiment1" / "recording1", **other)
    old.write(1000), old.close()
    shutil.copytree(tmp_path / "old", lab.folder / "old")
    lab.folder.joinpath(*"abcdefghijk").mkdir(parents=True)
    lab.wait_for(lambda: lab.json("/status")["rejected"] == {"too_deep": 1}, "the refusal")
    lab.wait_for(lambda: time.time() - lab.stream(stream)["last_record_time"] > 2.5, "a silence")
    assert lab.metric("stream_stale", stream=stream) == 0  # its next block takes 8 s
    live.write(5000), live.close()
    assert lab.has_ended(stream, 2)
    assert lab.stream(stream)["run"]["label"].startswith("old/") and lab.unchecked(stream, 1) == []


@pytest.mark.long
def test_a_series_that_goes_on_after_its_end_stays_one_run(lab, tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(1000, 10, (9, 8, 8, 3)))
    place = {"path": lab.folder / "scan", "samples": tmp_path / "a.npy", "rate": 2}
    scanner = Scanner("mosaic", {"NumberOfTemporalPositions": 4}, **place)
    scanner.export(range(4))
    assert lab.has_ended("dicom.fmri", 1)
    scanner.export(range(4, 9))
    lab.wait_for(lambda: "4.5 s at 2 Hz" in lab.get("/report?stream=dicom.fmri")[1], "the rest")
    assert lab.stream("dicom.fmri")["run"]["number"] == 1 and lab.unchecked("dicom.fmri", 1) == []


@pytest.mark.parametrize(("victim", "stream"), [("worker", "imec2.lf"), ("daemon", "imec3.lf")])
@pytest.mark.long
def test_a_kill_loses_nothing_that_is_on_the_disk_and_repeats_nothing(lab, victim, stream):
    rig = lab.begin(victim, stream, 90, dead_from=30)
    rig.write(10 * RATE + 1)
    lab.wait_for(lambda: (lab.stream(stream) or {}).get("position"), "its first records")
    blocked = lab.state_dir / "snapshots" / f"{stream}.partial"
    blocked.mkdir()  # no snapshot follows the fault and its alarm
    rig.write(35 * RATE)
    lab.wait_for(lambda: lab.alarms(stream) and lab.dead(stream), "the fault and its alarm")
    os.kill(worker := lab.stream(stream)["worker_pid"], signal.SIGSTOP)
    rig.write(90 * RATE - rig.row), rig.close()
    lab.wait_for_metric("samples_total", 90 * RATE, stream=stream)
    blocked.rmdir()
    if victim == "worker":
        os.kill(worker, signal.SIGKILL)
    else:
        lab.kill(), lab.start()
    assert lab.has_ended(stream, 1)
    assert (lab.dead(stream), lab.unchecked(stream, 1)) == ([(1, 30, 90)], [])
    assert [alarm["seconds"] for alarm in lab.alarms(stream)] == [30]
    assert not any(lab.stream(stream)["dropped"].values())


@pytest.mark.long
def test_the_names_of_dropped_streams_are_free_again(lab):
    lab.config_file.write_text(f"limits = {{ streams = 1 }}\n{lab.source}")
    lab.process.send_signal(signal.SIGHUP)
    lab.wait_for_log("reloaded the config")
    for each in lab.json("/status")["streams"]:
        assert ask(lab.state_dir, "drop", each["name"]) == "dropped"
    lab.begin("going", "imec7.lf", 2).write(2 * RATE)
    lab.wait_for_metric("samples_total", RATE, stream="imec7.lf")
    rig = lab.begin("next", "imec8.lf", 2)
    rig.write(2 * RATE), rig.close()
    lab.wait_for_metric("messages_rejected_total", 1, reason="too_many_streams")
    lab.wait_for_metric("trouble", 1, event="dropping", stream="")
    assert ask(lab.state_dir, "drop", "imec7.lf") == "dropped"
    assert lab.has_ended("imec8.lf", 1)
    assert lab.metric("samples_total", stream="imec8.lf") == 2 * RATE


def test_a_dead_rigs_recordings_are_not_taken_for_copies_of_each_other(tmp_path):
    rig = SpikeGlx(path=tmp_path / "a.imec0.lf.bin", **samples(tmp_path / "a.npy", 2))
    rig.write(2 * RATE)
    whole, start = (fingerprint(open_growing(rig.path), rows) for rows in (900, 1))
    assert agree(whole, fingerprint(open_growing(rig.path), 20, start), is_same_file=False)
    assert agree(whole, start, is_same_file=True) and not agree(whole, start, is_same_file=False)


def test_intans_samples_do_not_wait_for_their_numbers_but_for_the_first(tmp_path):
    rig = IntanFolder(path=tmp_path / "rat", first=-100, **samples(tmp_path / "a.npy", 2))
    rig.write(1000)
    numbers = (path := rig.path / "time.dat").read_bytes()
    path.write_bytes(b"")
    with pytest.raises(NoSamplesError) as failure:
        open_growing(path)
    assert failure.value.due_seconds == 65_536 / RATE
    path.write_bytes(numbers[:40])
    recording = open_growing(path)
    assert (recording.extent(0).rows, recording.number(999)) == (1000, 899)
