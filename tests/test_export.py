import csv
import io

import numpy as np
import pytest

import streamcpd
from streamcpd.events import StateRecognized
from streamcpd.export import to_annotations, to_dataframe, to_text
from tests.support.desk import a_fault, an_alarm
from tests.support.in_process import run_command
from tests.support.recordings import shifted
from tests.support.writers import frame_of, raw_of


def two_changes():
    x = shifted(at=250, n=900)
    x[625:, 4] = 0.5
    return x


@pytest.mark.slow
def test_mne_bids_reads_the_events_back(tmp_path, capsys):
    import mne_bids

    place = mne_bids.BIDSPath(subject="1", task="rest", datatype="eeg", root=tmp_path)
    how = {"format": "BrainVision", "allow_preload": True, "verbose": "error"}
    place = mne_bids.write_raw_bids(raw_of(two_changes()), place, **how)
    capsys.readouterr()
    outcome = run_command(capsys, "detect", place.fpath, "--all", "--format=bids")
    assert outcome.out.startswith("onset\tduration\t")
    place.copy().update(suffix="events", extension=".tsv").fpath.write_text(outcome.out)
    read = mne_bids.read_raw_bids(place, verbose="error").annotations
    assert (list(read.onset), list(read.description)) == ([1, 2.5], ["change/level", "change/flat"])

    raw = raw_of(two_changes())
    raw.set_annotations(to_annotations(streamcpd.segment(raw)))
    assert list(raw.annotations.onset) == [1, 2.5]


@pytest.mark.slow
@pytest.mark.parametrize("date", [None, 1e9])
def test_annotations_keep_the_recordings_own_events(date):
    import mne

    raw = raw_of(np.vstack([np.zeros((500, 5)), two_changes()])).crop(tmin=2)
    raw.set_meas_date(date)
    raw.set_annotations(mne.Annotations([0.5], [0], ["stimulus"]))
    raw.set_annotations(to_annotations(streamcpd.segment(raw), raw=raw))
    assert list(raw.annotations.description) == ["stimulus", "change/level", "change/flat"]
    assert list(raw.annotations.onset - raw.first_time) == [0.5, 1, 2.5]


def test_a_frame_has_a_row_for_each_change():
    frame = to_dataframe(streamcpd.segment(frame_of(two_changes())), rate_hz=250)
    assert list(frame.summary) == ["E2 rose by 12 at 1.000 s", "E4 went flat at 2.500 s"]
    assert list(frame["index"]) == [250, 625] and to_dataframe([]).empty


def test_files_share_one_header_and_names_stay_text(tmp_path, capsys):
    names = ["a", "b", '=HYPERLINK("x"),\n', "d", "e"]
    for name in "ab":
        np.savez(tmp_path / f"{name}.npz", x=shifted(), columns=names)
    files = tmp_path / "a.npz", tmp_path / "b.npz"
    outcome = run_command(capsys, "detect", *files, "--format=csv", "--jobs=1")
    rows = list(csv.DictReader(io.StringIO(outcome.out)))
    assert [row["index"] for row in rows] == ["120", "120"]
    assert rows[0]["channels"] == '\'=HYPERLINK("x"),\\n' and rows[0]["summary"][0] == "'"
    assert "--rate" in run_command(capsys, "detect", files[0], "--format=bids").err


def test_a_subscribers_messages_of_every_kind_share_one_table(desk):
    desk.record(an_alarm(seconds=3.0))
    desk.record(a_fault())
    desk.record(StateRecognized(stream="a", index=300, recognized_at=400, state=1))
    messages = [event.to_dict() for event in desk.published]
    frame = to_dataframe(messages)
    assert list(frame.summary) == [event.sentence() for event in desk.published]
    kinds = [line.split("\t")[2] for line in to_text(messages, "bids").splitlines()[1:]]
    assert sorted(kinds) == ["change/level", "fault/flat"]
    with pytest.raises(ValueError, match="'heartbeat' is no alarm"):
        to_text([{"schema": 1, "event": "heartbeat"}])


def test_the_columns_do_not_depend_on_the_rows():
    plain, full = an_alarm(), an_alarm(run_label="sub-01", state=1, state_name="asleep")
    assert to_text([plain]).splitlines()[0] == to_text([full]).splitlines()[0]


def test_what_is_not_significant_is_no_event():
    quiet = streamcpd.detect(shifted()[:120])
    assert len(to_text(quiet, "bids", 1).splitlines()) == 1
    assert len(to_text(quiet, "csv").splitlines()) == 2
