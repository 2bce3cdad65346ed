from pathlib import Path

import pytest

from streamcpd.errors import InputError
from streamcpd.study.finding import Dependencies, find_recordings
from tests.support import studies


def tree(root, names):
    for name in names.split():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("x")
    return root


def found_in(root):
    paths, notes = find_recordings(root)
    return [path.relative_to(root).as_posix() for path in paths], notes


def test_of_a_bids_study_only_the_time_series_count(tmp_path):
    wanted = """
        sub-1/eeg/sub-1_task-a_eeg.vhdr sub-1/func/sub-1_task-a_bold.nii.gz
        sub-2/ses-1/meg/sub-2_ses-1_task-a_split-01_meg.fif sub-3/eeg/sub-3_task-a_eeg.eeg
    """
    others = """
        dataset_description.json participants.tsv README sub-1/sub-1_scans.tsv
        sub-1/eeg/sub-1_task-a_eeg.eeg sub-1/eeg/sub-1_task-a_eeg.vmrk
        sub-1/eeg/._sub-1_task-a_eeg.vhdr sub-1/anat/sub-1_T1w.nii.gz
        sub-1/func/sub-1_task-a_part-phase_bold.nii.gz sub-1/func/sub-1_task-a_physio.tsv.gz
        sub-2/ses-1/meg/sub-2_ses-1_task-a_split-02_meg.fif
        sub-2/ses-1/meg/sub-2_ses-1_acq-crosstalk_meg.fif sub-4/meg/sub-4_task-a_meg.ds/a.meg4
        derivatives/clean/sub-1/eeg/sub-1_task-a_eeg.edf sourcedata/raw.edf
    """
    paths, notes = found_in(tree(tmp_path, wanted + others))
    assert paths == [*wanted.split(), "sub-4/meg/sub-4_task-a_meg.ds"]
    assert "passed over 3 other files" in notes and "passed over 1 derivatives folder" in notes
    assert found_in(tmp_path / "sub-1")[0] == [name[6:] for name in wanted.split()[:2]]


@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        ("a/x.edf b/y.npz b/y_raw.fif b/y_raw-1.fif log.csv", "a/x.edf b/y.npz b/y_raw.fif"),
        ("a.csv b/c.csv README.txt", "a.csv b/c.csv"),
        ("m1/r.ap.meta m1/r.ap.bin m1/r.nidq.meta m2/r.ap.meta", "m1/r.ap.meta m2/r.ap.meta"),
        ("m1/CSC1.ncs m1/CSC2.ncs m2/CSC1.ncs m2/ks/spike_times.npy", "m1 m2"),
        ("m1/spike_times.npy m1/amplitudes.npy m2/spike_times.npy", "m1 m2"),
        ("s1/f/1.dcm s1/f/2.dcm s2/f/1.dcm", "s1/f s2/f"),
        ("r.ap.meta r.ap.bin trials.mat ks/spike_times.npy ks/amplitudes.npy", "."),
        ("node/recording1/structure.oebin node/recording1/continuous/a/timestamps.npy", "."),
    ],
)
def test_any_tree(tmp_path, names, wanted):
    assert found_in(tree(tmp_path, names))[0] == wanted.split()


def test_files_of_other_kinds_are_counted_unless_they_belong_to_a_recording(tmp_path):
    tree(tmp_path, "a.vhdr a.vmrk a.eeg b.edf c.data d.pdf e.pdf README.md")
    assert found_in(tmp_path)[1] == ["passed over 3 other files (.pdf, .data)"]


def test_numbered_files_are_subjects_unless_their_times_make_them_parts(tmp_path):
    for number in 1, 2:
        studies.write_edf(tmp_path / f"rest{number}.edf", studies.eeg(number, seconds=2))
    assert found_in(tmp_path)[0] == ["rest1.edf", "rest2.edf"]
    second = bytearray((tmp_path / "rest2.edf").read_bytes())
    second[88:256] = second[88:256].replace(b"00.00.00", b"00.00.02")
    for number, content in (1, (tmp_path / "rest1.edf").read_bytes()), (2, bytes(second)):
        dated = content.replace(b"Startdate X X X X          ", b"Startdate 01-JAN-1985 X X X")
        (tmp_path / f"rest{number}.edf").write_bytes(dated)
    assert found_in(tmp_path)[0] == ["."]


def test_a_link_that_leads_back_is_followed_once(tmp_path):
    tree(tmp_path, "a/x.edf b/y.edf")
    (tmp_path / "a" / "up").symlink_to(tmp_path)
    (tmp_path / "b" / "absent.edf").symlink_to(tmp_path / "nowhere")
    assert found_in(tmp_path)[0] == ["a/x.edf", "b/absent.edf", "b/y.edf"]


def test_a_study_without_recordings_says_what_it_passed_over(tmp_path):
    tree(tmp_path, "dataset_description.json sub-1/anat/sub-1_T1w.nii")
    with pytest.raises(InputError, match="holds no recording; passed over 1 other file"):
        find_recordings(tmp_path)


def test_a_recording_depends_on_its_own_files_and_not_on_its_neighbours(tmp_path):
    own = "1.5_a.vhdr 1.5_a.vmrk renamed.eeg"
    tree(tmp_path, f"{own} 1.5_b.vhdr 1.5_b.eeg notes.txt c_raw.fif c_raw-1.fif")
    names = {file.name for file in Dependencies().of(tmp_path / "1.5_a.vhdr")}
    assert names == set(own.split())
    assert Path(tmp_path / "c_raw-1.fif") in Dependencies().of(tmp_path / "c_raw.fif")
