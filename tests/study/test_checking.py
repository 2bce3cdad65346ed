"""A study from the command line: its summary, the comparison with the others, and the cache."""

import gc
import json
import os
import re
import weakref
import zlib
from pathlib import Path

import msgspec
import nibabel
import numpy as np
import pytest

import streamcpd
from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import planted
from streamcpd.batch.checking import inspect, open_whole
from streamcpd.batch.jobs import Preparation, show_nothing
from streamcpd.study import cache, jobs
from tests.support import studies
from tests.support.in_process import run_command
from tests.support.studies import eeg, rows_of


def summary(check, *arguments):
    return rows_of(check(*arguments, "--format=summary").out)


def test_the_summary_has_a_row_for_each_recording_and_the_study_is_not_touched(check):
    paths = studies.with_faults("study")
    before = studies.contents("study")
    outcome = check("study", "--format=summary")
    rows = rows_of(outcome.out)
    assert [row["file"] for row in rows] == list(map(str, paths.values()))
    assert [(row["grade"], row["causes"], row["bad_channels"]) for row in rows] == [
        ("sound", "", ""),
        ("partly usable", "flat", "E4"),
        ("sound", "", ""),
        ("to correct", "gain", ""),
        ("short", "short", ""),
        ("sound", "", ""),
        ("partly usable", "swapped", "E3; E8"),
        ("partly usable", "flat", "E4; E10"),
        ("unreadable", "", ""),
        ("sound", "", ""),
    ]
    assert (rows[7]["marked_before"], rows[7]["n_usable_channels"]) == ("E10", "10")
    assert (rows[0]["usable_minutes"], rows[4]["minutes"]) == ("0.4", "0.167")
    assert "10 s, where 24 s is usual" in rows[4]["verdict"]
    assert outcome.status == 2 and "1 of 10 files failed" in outcome.err
    assert studies.contents("study") == before


def test_named_files_are_a_study_too_and_a_short_one_does_not_pass(check):
    files = [studies.write_edf(Path(f"{name}.edf"), eeg(n)) for n, name in enumerate("dcb")]
    assert check(*files).status == 0
    files.append(studies.write_edf(Path("a.edf"), eeg(9, seconds=10)))
    outcome = check(*files)
    assert outcome.status == 3 and outcome.out.endswith("4 recordings: 1 short, 3 sound.\n")
    assert [line[:5] for line in outcome.out.splitlines()[:2]] == ["d.edf", "c.edf"]
    assert [row["file"][0] for row in summary(check, *files)] == list("abcd")
    assert "a.edf: note: It is far shorter" in check(*files, "--json").err


def test_each_is_judged_as_with_the_others_as_earlier(check):
    x = [eeg(0), eeg(1), eeg(2), 8 * eeg(3)]
    paths = [studies.add("study", n, each) for n, each in enumerate(x)]
    (found,) = map(json.loads, check("study", "--json").out.splitlines())
    (alone,) = streamcpd.check(paths[3], earlier=[streamcpd.check(path) for path in paths[:3]])
    assert (found["file"], found["cause"], found["size"]) == (str(paths[3]), "gain", alone.size)


def test_other_units_and_marks_do_not_keep_recordings_apart_and_another_rig_does(check):
    studies.add("study", 1, eeg(1) / 1000, unit="mV")
    studies.add("study", 2, eeg(2), bad=["E1", "E7"])
    studies.add("study", 3, eeg(3))
    studies.add("study", 4, eeg(4) / 100, unit="mV", bad=["E3"])
    studies.write_edf(Path("study/sub-05/eeg/sub-05_task-rest_eeg.edf"), eeg(5)[:, :6], "abcdef")
    rows = summary(check, "study")
    assert [(row["causes"], row["n_compared"]) for row in rows] == [
        *[("", "3")] * 3,
        ("gain", "3"),
        ("", "0"),
    ]
    assert "Too few others have its channels" in rows[4]["verdict"]


def test_a_short_task_is_not_blamed_for_a_long_one(check):
    for subject in 1, 2, 3, 4:
        studies.add("study", subject, eeg(subject, seconds=30), task="long")
    studies.add("study", 1, eeg(5, seconds=10), task="brief")
    assert "short" not in {row["grade"] for row in summary(check, "study")}


def test_the_levels_are_those_that_were_put_in_and_an_outlier_is_told(check):
    time = np.arange(24 * studies.RATE_HZ)[:, None] / studies.RATE_HZ
    for subject in range(1, 6):
        studies.add("study", subject, eeg(subject))
    studies.add("study", 6, eeg(6) + 5 * np.sqrt(2) * np.sin(2 * np.pi * 50 * time))
    studies.add("study", 7, eeg(7) + 20 * np.sqrt(2) * np.sin(2 * np.pi * 30 * time))
    rows = summary(check, "study", "--floor=hum=off", "--floor=interference=off")
    assert {(row["unit"], row["mains_hz"]) for row in rows} == {("\N{MICRO SIGN}V", "50")}
    assert float(rows[5]["hum"]) == pytest.approx(5, rel=0.1) and float(rows[0]["hum"]) < 1
    assert float(rows[6]["noise"]) == pytest.approx(np.hypot(20, float(rows[0]["noise"])), rel=0.05)
    assert [row["outliers"] for row in rows] == [""] * 6 + ["noise"]
    assert rows[6]["grade"] == "unusual" and "Its noise is" in rows[6]["verdict"]


def test_fmri_has_its_displacement_and_temporal_snr_and_the_sidecars_time(check):
    Path("study/sub-1/func").mkdir(parents=True)
    Path("study/dataset_description.json").write_text("{}")
    Path("study/task-a_bold.json").write_text('{"RepetitionTime": 3}')
    still, (moving, _) = simulated.head().x, planted(simulated.head(), "motion", 0.4, (40, 999))
    for run, x in enumerate([still, moving]):
        image = nibabel.Nifti1Image(np.moveaxis(x, 0, -1), np.diag([2, 2, 2, 1]))
        image.header.set_xyzt_units("mm", "sec")
        nibabel.save(image, f"study/sub-1/func/sub-1_task-a_run-{run}_bold.nii")
    first, second = summary(check, "study")
    assert float(first["tsnr"]) > float(second["tsnr"])
    assert float(first["minutes"]) == 3 * len(still) / 60 and first["noise"] == ""
    alone = streamcpd.check(moving, rate_hz=1 / 3, preset="fmri", voxel_mm=(2, 2, 2))
    assert float(second["mean_fd_mm"]) == pytest.approx(np.nanmean(alone.displacement), rel=0.01)


def test_temporal_snr_is_of_the_brain_and_without_dummy_scans(check):
    x = np.random.default_rng(0).normal(scale=20, size=(120, 24, 24, 8))
    x[:, 6:18, 6:18, 1:7] += 1000
    x[:3] *= np.array([1.42, 1.14, 1.05])[:, None, None, None]
    nibabel.save(nibabel.Nifti1Image(np.moveaxis(np.abs(x), 0, -1), np.eye(4)), "a.nii")
    assert float(summary(check, "a.nii")[0]["tsnr"]) == pytest.approx(1000 / 20, rel=0.03)


@pytest.fixture
def opened(monkeypatch):
    """The subjects whose recordings have been opened since the list was last cleared."""
    subjects, real = set(), jobs.open_whole

    def spy(path, *rest):
        subjects.add(int(re.search(r"sub-(\d+)", path.name)[1]))
        return real(path, *rest)

    monkeypatch.setattr(jobs, "open_whole", spy)
    return subjects


def test_a_second_run_checks_only_what_is_new_or_changed(check, opened, monkeypatch):
    paths = {n: studies.add("study", n, eeg(n) * (10 if n == 2 else 1)) for n in range(1, 6)}

    def checked_again(*flags):
        opened.clear()
        check("study", *flags)
        return sorted(opened)

    first = check("study", "--json").out
    assert checked_again() == [] and check("study", "--json").out == first
    studies.add("study", 6, eeg(6))
    assert checked_again() == [6]
    before = paths[3].stat()
    studies.write_edf(paths[3], eeg(33))
    os.utime(paths[3], ns=(before.st_atime_ns, before.st_mtime_ns))
    table = studies.table_of(paths[4])
    table.write_text(table.read_text().replace("good", "bad", 1))
    assert checked_again() == [3, 4]
    everyone = list(range(1, 7))
    assert checked_again("--floor=hum=9") == checked_again("--no-cache") == everyone
    monkeypatch.chdir("study")
    opened.clear()
    assert check(".").out.startswith("sub-01/") and not opened
    monkeypatch.chdir("..")
    monkeypatch.setattr(cache, "_program", lambda: "a later one")
    assert checked_again() == everyone


def test_an_old_recording_is_judged_anew_when_it_comes_to_stand_out(check):
    for subject in 1, 2, 3, 4:
        studies.add("study", subject, 10 * eeg(subject))
    assert check("study").status == 0
    for subject in range(5, 20):
        studies.add("study", subject, eeg(subject, seconds=14))
    assert [row["causes"] for row in summary(check, "study")] == ["gain"] * 4 + [""] * 15


def test_entries_that_are_damaged_of_another_version_or_long_unused_are_not_used(check, opened):
    for subject in 1, 2:
        studies.add("study", subject, eeg(subject))
    expected = check("study").out
    damaged, later = cache.usual_folder().iterdir()
    damaged.write_bytes(damaged.read_bytes()[:-9])
    entry = msgspec.msgpack.decode(zlib.decompress(later.read_bytes()))
    assert entry["version"] == 1
    later.write_bytes(zlib.compress(msgspec.msgpack.encode(entry | {"version": 2})))
    (unused := later.with_stem("old")).touch()
    os.utime(unused, (0, 0))
    opened.clear()
    assert check("study").out == expected and opened == {1, 2} and not unused.exists()


@pytest.mark.parametrize("place", ["a-file/cache", "study/cache"])
def test_a_cache_that_cannot_or_must_not_be_written_stops_nothing(check, monkeypatch, place):
    for subject in 1, 2:
        studies.add("study", subject, eeg(subject))
    Path("a-file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.abspath(place))
    outcome = check("study")
    assert outcome.status == 0 and "no results are kept" in outcome.err
    assert not Path(place).exists()


@pytest.mark.parametrize("flags", ["--format=bads", "--profile=p.json"])
def test_what_describes_one_recording_is_refused_for_a_study(check, flags):
    for subject in 1, 2:
        studies.add("study", subject, eeg(subject, seconds=1))
    outcome = check("study", flags)
    assert outcome.status == 2 and "one FILE" in outcome.err


@pytest.mark.long
def test_local_workers_and_a_cluster_give_what_one_process_gives(check, capsys):
    import distributed

    studies.with_faults("study")
    flags = ["study", "--format=summary", "--no-cache"]
    expected = check(*flags).out
    assert run_command(capsys, "check", *flags, "--jobs=2").out == expected
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        flags += ["--scheduler", cluster.scheduler_address, "--report=r.html"]
        assert run_command(capsys, "check", *flags).out == expected
    assert "could not be drawn" not in Path("r.html").read_text("utf-8")


def test_a_checked_recording_leaves_no_arrays_for_the_collector(tmp_path):
    path = studies.add(tmp_path, 1, eeg(1))
    how = Preparation()
    gc.disable()
    try:
        inspection = inspect(open_whole(path, how, show_nothing), how, show_nothing)
        judge, found = weakref.ref(inspection.monitor.judge), inspection.faults
        del inspection
        assert judge() is None and found.verdict.startswith("No fault")
    finally:
        gc.enable()
