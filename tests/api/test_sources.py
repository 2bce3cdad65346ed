"""`check`, `detect` and `segment` on paths, opened recordings, a `Raw` and SpikeInterface's."""

import json
import pickle
import tracemalloc
import weakref

import mne
import numpy as np
import pytest
import spikeinterface.core as si

import streamcpd
from benchmarks.rig_faults import simulated
from streamcpd import export
from streamcpd.features import Features
from streamcpd.formats.files import open_recording
from tests.support import studies
from tests.support.in_process import run_command
from tests.support.recordings import shifted
from tests.support.studies import NAMES, RATE_HZ


@pytest.fixture
def x():
    x = studies.eeg(0, seconds=40)
    x[4000:, 5] = 0
    return x


@pytest.fixture
def path(x, tmp_path):
    np.savez(tmp_path / "a.npz", x=x, rate_hz=RATE_HZ, names=NAMES)
    return tmp_path / "a.npz"


@pytest.fixture
def raw(x):
    raw = mne.io.RawArray(x.T * 1e-6, mne.create_info(NAMES, RATE_HZ, "eeg"), verbose=False)
    raw.info["bads"] = ["E1", "E3"]
    return raw


def test_a_path_and_an_opened_recording_give_what_the_command_gives(path, x, capsys):
    printed = run_command(capsys, "detect", path, "--preset=eeg", "--all", "--json").out
    expected = [
        (c["index"], c["seconds"], c["size"]) for c in map(json.loads, printed.splitlines())
    ]
    recording = open_recording(path)
    for source in path, str(path), recording:
        assert streamcpd.check(source) == streamcpd.check(x, rate_hz=RATE_HZ, channel_names=NAMES)
        changes = streamcpd.segment(source)
        assert [(c.index, c.time, c.to_dict()["size"]) for c in changes] == expected
        assert streamcpd.detect(source).channel_names[0] == "E6"
    assert expected[0][1] == 20 and any("preset eeg" in note for note in changes.notes)
    assert recording.notes == []


def test_features_overrule_the_preset_and_serve_samples_in_memory_too(tmp_path, raw):
    np.savez(tmp_path / "b.npz", x=shifted(), rate_hz=500)
    told = []
    found = streamcpd.detect(tmp_path / "b.npz", features=Features(), on_progress=told.append)
    assert (found.index, found.time) == (120, 0.24) and told == sorted(told) and told[-1] == 1
    found = streamcpd.detect(raw, preset="eeg")
    assert (found.time, found.channel_names[0]) == (20, "E6")


def test_an_opened_recording_is_checked_with_the_end_at_which_its_rig_died(tmp_path, x):
    x[6000:] = 0
    np.savez(tmp_path / "a.npz", x=x, rate_hz=RATE_HZ)
    recording = open_recording(tmp_path / "a.npz")
    assert recording.n_samples == 6000
    assert "for 75% of the time" in streamcpd.check(recording).verdict


def test_the_keywords_of_check_describe_a_file_too(tmp_path, x):
    np.save(tmp_path / "a.npy", x)
    given = {"rate_hz": RATE_HZ, "channel_names": NAMES, "units": ["uV"] * 12, "preset": "eeg"}
    assert streamcpd.check(tmp_path / "a.npy", **given) == streamcpd.check(x, **given)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda path: streamcpd.check("absent.edf"), "absent.edf: No such file"),
        (lambda path: streamcpd.check(path, units=["uV"]), "units has 1 entries for 12"),
        (lambda path: streamcpd.check(path.parent), "check_study"),
        (lambda path: streamcpd.segment(path, preset="egg"), "preset"),
        (lambda path: streamcpd.detect(path, preset="eeg", features=Features()), "not both"),
        (lambda path: streamcpd.check(path).save_report(path), r"\.html"),
        (lambda path: streamcpd.check_study(path.parent / "absent"), "no such folder"),
    ],
)
def test_wrong_input_names_its_cause(path, call, cause):
    path.with_name("b.npz").write_bytes(path.read_bytes())
    with pytest.raises(ValueError, match=cause):
        call(path)


def test_numbers_names_and_marks_fit_the_raw_that_was_given(raw, path, tmp_path, capsys):
    (fault,) = found = streamcpd.check(raw)
    assert [raw.ch_names[channel] for channel in fault.channels] == fault.channel_names == ["E6"]
    assert export.to_bads(found) == ["E1", "E3", "E6"]
    raw.set_annotations(export.to_annotations(found))
    assert list(raw.annotations.ch_names) == [("E6",)]
    run_command(capsys, "check", path, "--format=annotations", "--output", tmp_path / "a.txt")
    assert mne.read_annotations(tmp_path / "a.txt") == export.to_annotations(found)
    bands = Features(bin=100, reduce="band_power", bands=[(4, 8), (8, 13)])
    assert export.to_annotations(streamcpd.detect(path, features=bands)).ch_names[0] == ("E6",)
    fewer = raw.copy().set_annotations(None).drop_channels(["E6"])
    assert fewer.set_annotations(export.to_annotations(found, raw=fewer)).annotations.onset == [20]


def test_a_list_of_faults_can_be_filtered_and_sliced(raw):
    found = streamcpd.check(raw)
    for part in found[:1], [each for each in found if each.is_fault], iter(found):
        assert export.to_bads(part) == ["E1", "E3", "E6"]
    assert export.to_bads(found[:0]) == ["E1", "E3"]
    assert export.to_text(list(found), "bids") == export.to_text(found, "bids")
    with pytest.raises(ValueError, match="all of one recording"):
        export.to_bads(found + streamcpd.check(raw))


def test_a_result_keeps_no_records_and_can_be_pickled():
    x = shifted()
    changes, alive = streamcpd.segment(x), weakref.ref(x)
    del x
    copied = pickle.loads(pickle.dumps(changes))
    assert alive() is None and copied == changes and isinstance(copied[0], streamcpd.Result)
    assert copied._repr_html_() == changes._repr_html_()


def test_a_spikeinterface_recording_gives_its_gains_names_places_and_segments():
    sound = simulated.probe(seconds=12)
    counts = np.round(sound.x / 0.5).astype(np.int16)
    counts[:, 4] = 0
    names = [f"AP{i}" for i in range(16)]
    recording = si.NumpyRecording(np.split(counts, 2), sound.rate_hz, channel_ids=names)
    recording.set_channel_gains(0.5)
    recording.set_channel_offsets(0)
    recording.set_dummy_probe_from_locations(np.array([[0, 20.0 * i] for i in range(16)]))
    found = streamcpd.check(recording)
    assert [(each.cause, each.channels, each.channel_names) for each in found] == [
        ("flat", [4], ["AP4"])
    ]
    notes = " ".join(found.notes)
    assert "2 segments" in notes and "order of their numbers" not in notes
    alike = streamcpd.check(counts * 0.5, rate_hz=sound.rate_hz, units=["uV"] * 16)
    assert found.profile.levels["rms"][0] == pytest.approx(alike.profile.levels["rms"][0], rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("function", [streamcpd.check, streamcpd.segment])
def test_a_spikeinterface_recording_is_never_held_whole(function):
    recording = si.generate_recording(32, 30_000.0, [200.0], seed=0)
    function(recording.frame_slice(0, 300_000))  # which imports and compiles
    tracemalloc.start()
    function(recording)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < recording.get_total_memory_size() / 10


def test_mne_reads_the_annotations_of_a_sound_recording(tmp_path):
    found = streamcpd.check(studies.eeg(0), rate_hz=RATE_HZ)
    (tmp_path / "a.txt").write_text(export.to_text(found, "annotations"))
    assert len(mne.read_annotations(tmp_path / "a.txt")) == len(export.to_annotations(found)) == 0
