"""A scanner's files, finished and still arriving."""

import gzip
import json
import random
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest

from streamcpd.errors import InputError
from streamcpd.formats.files import open_recording
from streamcpd.formats.files.dicom.images import read_image
from streamcpd.formats.files.dicom.series import VolumeReader
from streamcpd.formats.growing.dicom import GrowingSeries
from tests.support import scanner
from tests.support.damage import damaged
from tests.support.in_process import run_command

VOLUMES = np.random.default_rng(0).integers(900, 1100, (8, 6, 4, 3))
FORMS = [
    ("mosaic", {}),
    ("enhanced", {}),
    ("split", {}),
    ("grid", {}),
    *[("slices", {"numbered": f"by {n}"}) for n in ("volume", "slice", "position", "acquisition")],
]


def exported(folder, form, numbers=range(8), volumes=VOLUMES, **tags):
    """The files of each volume. Their names tell nothing."""
    folder.mkdir(exist_ok=True)
    files = {}
    for number in numbers:
        for content in scanner.FORMS[form](volumes[number], number, 2, **tags):
            (path := folder / f"MR.{random.Random(content).getrandbits(60)}").write_bytes(content)
            files.setdefault(number, []).append(path)
    return files


def values(recording):
    return np.vstack(list(recording.blocks(3))).reshape(-1, *recording.montage.shape)


@pytest.mark.parametrize(("form", "tags"), FORMS)
def test_each_form_gives_the_volumes_and_shows_a_lost_one(tmp_path, form, tags):
    files = exported(tmp_path, form, **tags)
    files[5][0].write_bytes(files[5][0].read_bytes()[:-9])
    shutil.copy(files[2][0], tmp_path / "a copy.dcm")
    recording = open_recording(tmp_path)
    assert np.array_equal(values(recording), np.delete(VOLUMES, 5, axis=0))
    assert (recording.rate_hz, recording.montage.voxel_mm, recording.preset) == (
        0.5,
        (3, 3, 4),
        "fmri",
    )
    assert (recording.sample_number(5), recording.seconds(5)) == (6, 12)
    assert "1 file(s) that cannot be read" in recording.notes[0]


def test_one_file_may_hold_all_volumes(tmp_path):
    (content,) = scanner.enhanced(np.moveaxis(VOLUMES, 0, -1), 0, 2)
    (tmp_path / "IM_0001").write_bytes(content)
    assert np.array_equal(values(open_recording(tmp_path / "IM_0001")), VOLUMES)


def test_real_siemens_mosaics_are_read_as_nibabel_reads_them(tmp_path):
    files = sorted(Path(nibabel.__file__).parent.glob("nicom/tests/data/siemens_dwi_*.dcm.gz"))
    if not files:
        pytest.skip("nibabel is installed without its test files")
    for file in files:
        (tmp_path / file.stem).write_bytes(gzip.decompress(file.read_bytes()))
    recording = open_recording(tmp_path)
    from nibabel.nicom.dicomwrappers import wrapper_from_file

    assert np.array_equal(values(recording), [wrapper_from_file(f).get_data() for f in files])
    assert recording.montage.shape[2] == 48 and recording.rate_hz == pytest.approx(1 / 6.6)


def test_a_sessions_time_series_is_found_or_asked_for(tmp_path):
    exported(tmp_path / "t1", "slices", [0], series=2)
    with pytest.raises(InputError, match="no time series"):
        open_recording(tmp_path)
    exported(tmp_path / "bold", "mosaic", series=3)
    exported(tmp_path / "bold", "mosaic", series=4, ImageType=["ORIGINAL", "PRIMARY", "MOCO"])
    assert open_recording(tmp_path).dataset == "3 bold"
    exported(tmp_path / "rest", "enhanced", range(4), series=7, name="rest")
    with pytest.raises(InputError, match=r"'3 bold' \(8 volumes\).*corrected for motion.*'7 rest'"):
        open_recording(tmp_path)
    assert open_recording(tmp_path, dataset="7").n_samples == 4


def test_check_finds_in_real_volumes_what_it_finds_in_their_nifti_file(
    recordings, tmp_path, capsys
):
    image = nibabel.load(recordings / "native" / "haxby_run001_bold_1slice.nii.gz")
    volumes = np.moveaxis(np.asarray(image.dataobj), -1, 0).copy()
    volumes[80] = 0
    exported(tmp_path / "dicom", "slices", range(len(volumes)), volumes)
    nibabel.Nifti1Image(np.moveaxis(volumes, 0, -1), image.affine).to_filename(tmp_path / "a.nii")
    found = [
        [
            (fault["cause"], fault["start_sample"])
            for fault in map(json.loads, outcome.out.splitlines())
        ]
        for outcome in (
            run_command(capsys, "check", tmp_path / name, "--format", "json", "--rate", "0.4")
            for name in ("dicom", "a.nii")
        )
    ]
    assert found[0] == found[1] and ("dropouts", 80) in found[0]


@pytest.mark.parametrize(("form", "tags"), FORMS)
def test_volumes_that_arrive_out_of_order_or_never_are_put_in_order(tmp_path, form, tags):
    files = exported(tmp_path, form, **tags)
    series, oddities = GrowingSeries(read_image(files[1][0])[0], VolumeReader()), {}

    def rows_after(now, *numbers, share=slice(None)):
        for path in (path for number in numbers for path in files[number][share]):
            series.add(read_image(path)[0], now)
        rows, is_closed, news = series.extent(now)
        oddities.update(news)
        return [series.number(row) for row in range(rows)], is_closed

    assert rows_after(0, 1) == ([], False)
    assert rows_after(2, 0) == ([0, 1], False)
    assert rows_after(4, 3) == ([0, 1], False)
    assert rows_after(6, 2, 5) == ([0, 1, 2, 3], False) and oddities == {"volumes_reordered": 1}
    assert rows_after(11, 6) == ([0, 1, 2, 3, 5, 6], False)
    assert rows_after(12, 4, 6) == ([0, 1, 2, 3, 5, 6], False) and oddities["volumes_late"] == 1
    rows_after(13, 7, share=slice(1, None))
    assert rows_after(44)[1] and oddities.get("blocks_partial", 0) == (form in ("slices", "split"))
    (block,) = series.read(4, 5)
    assert block.first_sample == 5 and np.array_equal(block.samples[0], VOLUMES[5])


@pytest.mark.parametrize("form", scanner.FORMS)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, form):
    files, causes = exported(tmp_path, form, range(3)), set()
    path, images = files[2][0], [read_image(path)[0] for n in (0, 1) for path in files[n]]
    sound = path.read_bytes()
    for seed in range(200):
        path.write_bytes(damaged(sound, seed))
        series = GrowingSeries(images[0], VolumeReader())
        try:
            for image in (*images, read_image(path, 1 << 20)[0]):
                if image.series == images[0].series:
                    series.add(image, 0)
        except InputError as error:
            causes.add(str(error)[:50])
        rows = max(series.extent(now).rows for now in (10, 20))
        assert all(series.read(row, row + 1)[0].samples.ndim == 4 for row in range(rows))
    assert len(causes) >= 4 and "" not in causes
