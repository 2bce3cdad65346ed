"""The history's files: their bounds, damage, retention, and the runs of release 12b8ce5."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from streamcpd.daemon.selection import NotKeptError
from streamcpd.daemon.store import history
from streamcpd.daemon.store.history import History
from streamcpd.daemon.store.past_runs import MOST_BASELINES, Equipment, Findings
from streamcpd.daemon.store.run_book import RunBook
from streamcpd.faults.profile import Profile
from tests.support.desk import Desk
from tests.support.lab import LabRig, admin_of, eeg

RELEASE = Path(__file__).parents[2] / "release" / "stored-12b8ce5" / "state"
PROFILE = Profile(rate_hz=1, labels=["a"], modalities=["scalp"], units=[""], levels={"rms": [1]})


def add(kept, stream, number, *, is_sound=True):
    findings = Findings(verdict="", grade="good", is_spoilt=not is_sound)
    fields = {"ended": number + 0.5, "findings": findings, "equipment": Equipment(None, "a", 1)}
    kept.keep_profile(kept.enter((stream, number), float(number), **fields), PROFILE, 100)


def numbers(kept, stream):
    return [run.number for run in kept.of_stream(stream)]


def test_it_is_bounded_and_a_busy_stream_does_not_push_out_a_quiet_one(tmp_path, monkeypatch):
    for name, bound in {"MOST_OF_A_STREAM": 6, "MOST_IN_ALL": 10, "MOST_PROFILES": 4}.items():
        monkeypatch.setattr(history, name, bound)
    kept = History(tmp_path)
    add(kept, "quiet", 1)
    for number in range(1, 10):
        add(kept, "busy", number)
    assert numbers(kept, "busy") == [4, 5, 6, 7, 8, 9]
    for number in range(10, 15):
        add(kept, "new", number)
    kept = History(tmp_path)
    assert [len(numbers(kept, name)) for name in ("quiet", "busy", "new")] == [1, 4, 5]
    assert [len(list(tmp_path.glob(kind))) for kind in ("*.json", "*.profile")] == [10, 4]


def test_the_baselines_outlast_any_number_of_faulty_runs(tmp_path):
    kept = History(tmp_path)
    for number in range(1, 60):
        add(kept, "a", number, is_sound=number < 3)
    with_profile = [run.number for run in kept.of_stream("a") if kept.profile(run)]
    assert with_profile == [1, 2, *range(60 - MOST_BASELINES, 60)]


@pytest.mark.parametrize("name", ["..", "../../x", "a.1", "/", "%2F", "\N{EURO SIGN}" * 21])
def test_a_streams_name_stays_text(tmp_path, name):
    add(History(tmp_path / "history"), name, 2)
    assert {file.parent for file in tmp_path.rglob("*.json")} == {tmp_path / "history"}
    kept = History(tmp_path / "history")
    assert (kept.streams(), kept.profile(kept.get((name, 2)))) == ([name], PROFILE)


@pytest.mark.parametrize("text", ["", '{"version":1,"stream":', '{"version":1}', '{"version":2}'])
def test_a_damaged_file_costs_only_its_own_run(desk, caplog, text):
    rig, folder = LabRig(desk, "eeg"), desk.state_dir.path / "history"
    for seed in range(3):
        rig.record(eeg(seed, seconds=12))
    (folder / "eeg.1.profile").write_text(text)
    (folder / "eeg.2.json").write_text(text)
    desk.restart()
    RunBook(desk.logs, desk.state_dir).adopt_earlier_runs()
    assert LabRig(desk, "eeg").record(8 * eeg(3))[0].cause == "gain"
    runs = admin_of(desk).runs("eeg").runs
    assert [(run.number, run.is_baseline) for run in runs] == [(1, False), (3, True), (4, False)]
    assert "eeg.1.profile is damaged" in caplog.text and "eeg.2.json is damaged" in caplog.text
    assert (folder / "eeg.2.json").read_text() == text


def test_a_disk_that_fails_is_told_of_and_stops_nothing(desk):
    (desk.state_dir.path / "history").touch()
    rig = LabRig(desk, "eeg")
    assert rig.record(eeg(0), "sub-01") == []
    assert any("cannot keep the history" in notice.message for notice in rig.notices)
    with pytest.raises(OSError):
        admin_of(desk).mark_run("eeg", 1, True, None)
    (run,) = admin_of(desk).runs("eeg").runs
    assert (run.label, run.grade, run.is_marked_bad) == ("sub-01", "good", False)


def test_it_outlasts_the_journals_and_the_streams_own_files(desk):
    rig = LabRig(desk, "eeg")
    rig.record(eeg(0))
    rig.record(8 * eeg(1))
    before = admin_of(desk).runs("eeg").runs
    desk.logs.faults.journal.prune(most_rows=1, oldest_time=desk.now + 1)
    desk.state_dir.remove_stream("eeg")
    desk.restart()
    assert LabRig(desk, "eeg").record(8 * eeg(2))[0].cause == "gain"
    first, second, third = admin_of(desk).runs("eeg").runs
    assert (first, third.number) == (before[0], 3) and admin_of(desk).report("eeg", 1)
    assert (second.verdict, second.report) == (before[1].verdict, None)
    with pytest.raises(NotKeptError):
        admin_of(desk).report("eeg", 2)


def test_the_runs_of_the_release_are_listed(tmp_path):
    shutil.copytree(RELEASE, tmp_path / "state")
    with closing(Desk(tmp_path / "state")) as desk:
        for _ in range(2):
            RunBook(desk.logs, desk.state_dir).adopt_earlier_runs()
            desk.restart()
        admin = admin_of(desk)
        first, second = admin.runs("eeg").runs
        assert (first.label, first.faulty, first.grade) == ("sub-01 rest", {"C3": "flat"}, "bad")
        assert (second.label, second.ended, second.noise) == ("sub-02 rest", None, None)
        assert first.began <= first.ended <= second.began and first.report
        assert admin.report("scanner", None).title == "scanner, run 1"
        (unchecked,) = admin.runs("imec0.lf").runs
        assert (unchecked.label, unchecked.grade, unchecked.report) == (
            "mouse_g0_t0",
            "unsure",
            None,
        )
    assert json.loads((tmp_path / "state/history/eeg.1.json").read_text())["version"] == 1
