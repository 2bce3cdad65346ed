"""What a study knows is read, and the exports and --mark-bads only add to it."""

import json
import os
import shutil
import sys
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest

import streamcpd
from streamcpd import export
from tests.support import studies
from tests.support.studies import NAMES, eeg, rows_of, table_of
from tests.support.tools import run_tool


def dying(seed=0, channel=3):
    x = eeg(seed)
    x[2400:, channel] = 0
    return x


def raw_of(x, types="eeg"):
    pulses = (np.arange(len(x)) % 400 == 0)[:, None]
    info = mne.create_info(["STI", *NAMES], studies.RATE_HZ, ["stim"] + [types] * len(NAMES))
    raw = mne.io.RawArray(np.hstack([pulses, x * 1e-6]).T, info, verbose=False)
    raw.info["bads"], raw.info["line_freq"] = ["E2"], 50
    return raw


def test_types_units_marks_positions_and_mains_come_from_the_sidecars(check):
    x = eeg(0) + 80 * np.sin(2 * np.pi * 60 * np.arange(4800) / studies.RATE_HZ)[:, None]
    x[:, :2] = 0
    path = studies.add("study", 1, x, unit="")
    rows = ["E1\tTRIG\tn/a\tgood", "E2\tEEG\tuV\tBad", "E3\tVEOG\tuV\tn/a"]
    rows += [f"{name}\tSEEG\tuV\tgood" for name in NAMES[3:]]
    table_of(path).write_text("\n".join(["name\ttype\tunits\tstatus", *rows]))
    places = "".join(f"{name}\t{i}\t0\t1\n" for i, name in enumerate(NAMES[3:]))
    path.with_name("sub-01_space-MNI_electrodes.tsv").write_text(f"name\tx\ty\tz\n{places}")
    found = streamcpd.check(path)
    assert (found.overview.labels[0], found.overview.types[:2]) == ("E3", ["eog", "seeg"])
    assert {(each.cause, each.unit) for each in found} == {("hum", "\N{MICRO SIGN}V")}
    assert "took the places of 9 channels from its electrodes.tsv" in found.notes
    assert any("the mains are said to have 50 Hz" in note for note in found.notes)
    path.with_suffix(".json").write_text('{"PowerLineFrequency": 60}')
    assert rows_of(check(path, "--format=summary").out)[0]["mains_hz"] == "60"
    assert "left out 'E1', 'E2'" in " ".join(streamcpd.detect(path).notes)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("channels.tsv", "name,type\nE1,EEG\n", "with tabs between them"),
        ("channels.tsv", "", "must be called name"),
        ("channels.tsv", "name\tstatus\nE1\tbroken\n", "line 2: the status 'broken' is not"),
        ("channels.tsv", "name\tstatus\nE1\tEEG\tbad\n", "line 2 has more cells"),
        ("channels.tsv", "name\tstatus\n\tbad\n", "line 2 has no name"),
    ],
)
def test_a_malformed_table_of_channels_is_refused(check, name, content, cause):
    path = studies.add("study", 1, eeg(0, seconds=1))
    path.with_name(f"sub-01_task-rest_{name}").write_text(content)
    outcome = check(path)
    assert outcome.status == 2 and f"sub-01_task-rest_{name}: " in outcome.err
    assert cause in outcome.err


def test_other_flaws_of_sidecars_are_told_and_stop_nothing(tmp_path):
    path = studies.add(tmp_path, 1, dying())
    path.with_suffix(".json").write_text("{")
    path.with_name("sub-01_electrodes.tsv").write_text("name\tx\ty\tz\nE1\tn/a\tn/a\tn/a\n")
    table_of(path).write_text("name\ttype\nE4\tEGG\n")
    found = streamcpd.check(path)
    assert [fault.channel_names for fault in found] == [["E4"]] and found.overview.types[3] == "eeg"
    for cause in "eeg.json: cannot be read", "are not used", "no type 'EGG'", "no row for 'E1'":
        assert cause in " ".join(found.notes)
    table_of(path).write_text("name,type")
    assert "a sidecar is not used: sub-01_task-rest_chan" in " ".join(streamcpd.detect(path).notes)


def test_the_exports_of_a_file_keep_its_marks_its_triggers_and_its_units(check):
    raw = raw_of(dying())
    raw.save("a_raw.fif", verbose=False)
    check("a_raw.fif", "--format=bads", "--output=bads.txt")
    raw.load_bad_channels("bads.txt", verbose=False)
    assert raw.info["bads"] == ["E2", "E4"]
    rows = rows_of(check("a_raw.fif", "--format=channels").out, "\t")
    assert [(row["name"], row["type"], row["status"]) for row in rows[:3]] == [
        ("STI", "TRIG", "n/a"),
        ("E1", "EEG", "good"),
        ("E2", "EEG", "bad"),
    ]
    assert "1 more channel" in check("a_raw.fif", "--exclude=E2").out
    mne.export.export_raw("a.vhdr", raw.pick("eeg"), verbose="error")
    rows = rows_of(check("a.vhdr", "--format=channels", "--exclude=E1").out, "\t")
    assert [(row["units"], row["status"]) for row in rows[:2]] == [
        ("\N{MICRO SIGN}V", "n/a"),
        ("\N{MICRO SIGN}V", "good"),
    ]


def test_implanted_electrodes_get_the_columns_that_bids_demands():
    head = export.to_text(streamcpd.check(raw_of(eeg(0), "seeg")), "channels").splitlines()[0]
    assert head.split("\t")[:5] == ["name", "type", "units", "low_cutoff", "high_cutoff"]


def test_the_channels_of_a_study_come_back_whole_with_only_their_status_changed(check):
    path = studies.add("study", 1, dying())
    rows = [f"{name}\tEEG\tuV\t-1\tgood\tn/a\n" for name in NAMES]
    rows[0] = "E1\tEEG\tuV\t-1\tbad\tloose\n"
    own = "name\ttype\tunits\tgain\tstatus\tstatus_description\n" + "".join(rows)
    table_of(path).write_text(own)
    marked = "E4\tEEG\tuV\t-1\tbad\tflat, for 50% of the time\n"
    assert check(path, "--format=channels").out == own.replace(rows[3], marked)
    assert check(path, "--format=bads").out == "E1\nE4\n"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (
            b"\xef\xbb\xbfname\tstatus\tstatus_description\tx\r\nE1\tbad\t\t1.50\r\n\r\n"
            b'E4\tgood\t"wet, 5 \xc2\xb5V"\t\r\nE5\tn/a\tn/a\t"a"',
            b"\xef\xbb\xbfname\tstatus\tstatus_description\tx\r\nE1\tbad\t\t1.50\r\n\r\n"
            b'E4\tbad\t"wet, 5 \xc2\xb5V; flat, for 50% of the time"\t\r\nE5\tn/a\tn/a\t"a"',
        ),
        (
            b"name\tunits\nE4\t\xb5V\nE5\t\xb5V\n",
            b"name\tunits\tstatus\tstatus_description\n"
            b"E4\t\xb5V\tbad\tflat, for 50% of the time\nE5\t\xb5V\tn/a\tn/a\n",
        ),
    ],
)
def test_marking_changes_two_cells_and_says_so_once(check, before, after):
    table = table_of(studies.add("study", 1, dying()))
    table.write_bytes(before)
    table.chmod(0o664)
    others = studies.contents("study")
    outcome = check("study", "--mark-bads")
    assert f"{table}: marked E4 as bad (flat, for 50% of the time)" in outcome.err
    assert studies.contents("study") == others | {table: after}
    assert outcome.status == 3 and table.stat().st_mode & 0o777 == 0o664
    again = check("study", "--mark-bads")
    assert (again.status, table.read_bytes()) == (0, after) and "marked 0 channels" in again.err


def test_a_table_that_cannot_be_marked_is_left_whole_and_the_others_are_marked(check, monkeypatch):
    paths = [studies.add("study", subject, dying(subject)) for subject in range(6)]
    absent, shared, locked, wide, full, sound = map(table_of, paths)
    absent.unlink()
    shared = shared.rename(shared.with_name("sub-01_channels.tsv"))
    studies.write_edf(paths[1].with_name("sub-01_task-other_eeg.edf"), eeg(9))
    locked.chmod(0o444)
    wide.write_text(wide.read_text(), "utf-16")
    before, replace = studies.contents("study"), os.replace

    def failing(source, target):
        if Path(target) == full:
            raise OSError(28, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    outcome = check("study", "--mark-bads")
    for cause in "has no channels.tsv", "may share", "read-only", "not in UTF-8", "No space":
        assert cause in outcome.err
    assert outcome.status == 1 and b"E4\tEEG\tuV\tbad" in sound.read_bytes()
    assert studies.contents("study") == before | {sound: sound.read_bytes()}


def test_output_is_utf8_and_replaces_neither_a_recording_nor_a_studys_own_file(check):
    path = studies.add("study", 1, dying())
    events = path.with_name("sub-01_task-rest_events.tsv")
    events.write_text("onset\tduration\n1\t2\n")
    before = studies.contents("study")
    for flags in [path], [events, "--format=bids"], [table_of(path)], ["absent/a.txt"]:
        outcome = check(path, "--output", *flags)
        assert outcome.status == 2 and "--output" in outcome.err
    assert studies.contents("study") == before
    outcome = check(path, "--format=summary", "--output=s.csv")
    assert outcome.out == "" and "\N{MICRO SIGN}V" in Path("s.csv").read_bytes().decode("utf-8")
    Path("e.json").write_text('{"summary": {"Description": "Mine"}}')
    assert check(path, "--format=bids", "--output=e.tsv").status == 3
    described = json.loads(Path("e.json").read_text())
    assert (
        described["summary"] == {"Description": "Mine"} and described["channel"]["Delimiter"] == ";"
    )


def written_by_mne_bids(root):
    paths = []
    for subject, kind, form in (1, "eeg", "BrainVision"), (2, "eeg", "EDF"), (3, "seeg", "auto"):
        where = mne_bids.BIDSPath(f"{subject}", task="rest", root=root)
        how = {"allow_preload": True, "format": form.replace("auto", "BrainVision")}
        raw = raw_of(dying(subject), kind)
        paths.append(mne_bids.write_raw_bids(raw, where, **how, verbose="error"))
    return paths


def test_mne_bids_reads_the_marks_back(check):
    paths = written_by_mne_bids("study")
    assert check("study", "--mark-bads").status == 3
    for path in paths:
        raw = mne_bids.read_raw_bids(path, verbose="error")
        assert raw.info["bads"] == ["E2", "E4"] and raw.get_channel_types()[0] == "stim"


@pytest.mark.long
def test_the_validator_accepts_a_marked_study_and_our_tables(check, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    paths = written_by_mne_bids("study")
    shutil.copytree("study", "marked")
    check("marked", "--mark-bads")
    for path in paths:
        events = path.copy().update(suffix="events", extension=".tsv").fpath
        check(path.fpath, "--format=bids", "--output", events)
        table = path.copy().update(suffix="channels", extension=".tsv").fpath
        table.unlink()  # so that ours is made from the header alone
        check(path.fpath, "--format=channels", "--output", table)
        read = mne_bids.read_raw_bids(path, verbose="error")
        assert read.info["bads"] == ["E4"] and "fault/flat" in read.annotations.description
        assert read.annotations.extras[0]["channel"] == "E4"
    for root in "marked", "study":
        issues = json.loads(run_tool("bids-validator-deno", root, "--json"))["issues"]["issues"]
        assert [each for each in issues if each["severity"] == "error"] == []
        assert "TSV_ADDITIONAL_COLUMNS_UNDEFINED" not in {each["code"] for each in issues}
