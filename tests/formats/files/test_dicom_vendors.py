"""What each vendor's files tell of their times, their echoes and their purpose."""

import io
import random

import numpy as np
import pydicom
import pytest

from streamcpd.errors import InputError
from streamcpd.formats.files import open_recording
from streamcpd.formats.files.dicom.images import read_image
from streamcpd.formats.files.dicom.series import VolumeReader
from streamcpd.formats.growing.dicom import GrowingSeries
from tests.support import scanner
from tests.support.recordings import all_samples, real_recording
from tests.support.scanner import time_of_day

VOLUMES = np.random.default_rng(0).integers(900, 1100, (8, 6, 4, 5))
NUMBERS = np.arange(8)


def saved(folder, volumes):
    """The files of each volume, from their contents."""
    files = []
    for contents in volumes:
        files.append([])
        for content in contents:
            (path := folder / f"{random.Random(content).getrandbits(60)}.dcm").write_bytes(content)
            files[-1].append(path)
    return files


def followed(files, step=2):
    """The blocks of each series that the daemon would follow, if a volume came every `step`."""
    found, reader = {}, VolumeReader()
    for number, paths in enumerate(files):
        for image in (read_image(path)[0] for path in paths):
            if not image.oddity:
                found.setdefault(image.series, GrowingSeries(image, reader))
                found[image.series].add(image, step * number)
        for series in found.values():
            series.extent(step * number + 1.5)
    return [
        [series.read(row, row + 1)[0] for row in range(series.extent(1000).rows)]
        for series in found.values()
    ]


def values(recording):
    return all_samples(recording).reshape(-1, *recording.montage.shape)


def ge(group, offset, kind, value):
    creator = {0x19: "GEMS_ACQU_01", 0x21: "GEMS_RELA_01", 0x43: "GEMS_PARM_01"}[group]
    return group, creator, offset, kind, value


# A volume whose repetition time is 2 s, with the seconds at which it was taken.
TIMED = {
    "mosaic": lambda n, t: scanner.mosaic(VOLUMES[n], n, 2, AcquisitionTime=time_of_day(t)),
    "split": lambda n, t: scanner.split(VOLUMES[n], n, 2, AcquisitionTime=time_of_day(t)),
    "enhanced": lambda n, t: scanner.enhanced(VOLUMES[n], n, 2, times=[time_of_day(t)]),
    "grid": lambda n, t: scanner.grid(VOLUMES[n], n, 2, time=time_of_day(t)),
    "GE's trigger": lambda n, t: scanner.slices(
        VOLUMES[n], n, 2, AcquisitionTime="100000", TriggerTime=round(1000 * t)
    ),
    "GE's timer": lambda n, t: scanner.slices(
        VOLUMES[n], n, 2, AcquisitionTime="100000", private=[ge(0x21, 0x5E, "DS", t)]
    ),
}


@pytest.mark.parametrize("form", TIMED)
def test_the_times_of_a_sparse_design_win_even_across_midnight(tmp_path, form):
    files = saved(tmp_path, [TIMED[form](n, 86_380.25 + 6 * n) for n in (0, 1, 2, 3, 4, 6, 7)])
    recording = open_recording(tmp_path)
    assert recording.rate_hz == pytest.approx(1 / 6) and recording.seconds(5) == pytest.approx(36)
    assert "states a rate of 0.5 Hz" in recording.notes[0]
    assert recording.clock.gaps.rows.tolist() == [5] and recording.clock.gaps.is_loss.all()
    assert open_recording(tmp_path, rate_hz=1).seconds(4) == 4
    (blocks,) = followed(files, 6)
    assert [block.rate_hz for block in blocks] == pytest.approx([1 / 6] * 7, rel=1e-5)


@pytest.mark.parametrize(
    ("seconds", "times"),
    [
        (2, 100.5 + 2 * NUMBERS - 11.5 * (NUMBERS == 0)),  # the first has its reference scan's
        (1.5, np.floor(100.3 + 1.5 * NUMBERS)),
        (0.72, 100 + 0.72 * NUMBERS + 0.0025 * (NUMBERS % 2)),
        (2, 0 * NUMBERS),  # anonymised
    ],
)
def test_stamps_that_are_only_rough_leave_the_repetition_time(tmp_path, seconds, times):
    contents = [
        scanner.mosaic(VOLUMES[n], n, seconds, AcquisitionTime=time_of_day(time))
        for n, time in enumerate(times)
    ]
    (blocks,) = followed(saved(tmp_path, contents))
    recording = open_recording(tmp_path)
    assert recording.rate_hz == blocks[0].rate_hz == pytest.approx(1 / seconds)
    assert len(blocks) == 8 and not recording.notes and not len(recording.clock.gaps)


def test_a_long_step_between_volumes_in_a_row_is_a_pause(tmp_path):
    saved(tmp_path, [TIMED["mosaic"](n, 100.5 + 2 * n + 7 * (n > 3)) for n in range(8)])
    recording = open_recording(tmp_path)
    assert (recording.rate_hz, recording.seconds(4)) == (0.5, 15)
    assert recording.clock.gaps.rows.tolist() == [4] and not recording.clock.gaps.is_loss.any()


def test_a_3d_sequence_in_one_file_has_the_rate_of_its_volumes(tmp_path):
    times = [time_of_day(100 + 2.5 * n) for n in range(8)]
    saved(tmp_path, [scanner.enhanced(np.moveaxis(VOLUMES, 0, -1), 0, 0.05, times=times)])
    assert open_recording(tmp_path).rate_hz == 0.4


def test_ges_delay_is_added_to_the_repetition_time(tmp_path):
    private = [ge(0x43, 0x7C, "FL", 0.033)]
    files = saved(tmp_path, [scanner.slices(VOLUMES[n], n, 2, private=private) for n in range(3)])
    assert open_recording(tmp_path).rate_hz == followed(files)[0][0].rate_hz == 1 / 2.033


def xa_echo(n, echo, **tags):
    volume, uid = VOLUMES[n] // echo, f"2.25.{echo}.{n}"
    return scanner.enhanced(volume, n, 2, echo_ms=12.0 * echo, SOPInstanceUID=uid, **tags)


def ge_echo(n, echo):
    for z, content in enumerate(scanner.slices(VOLUMES[n] // echo, n, 2, EchoNumbers=1)):
        data = pydicom.dcmread(io.BytesIO(content))
        data.SOPInstanceUID = f"{data.SOPInstanceUID}.{echo}"
        block = data.private_block(0x19, "GEMS_ACQU_01", create=True)
        block.add_new(0xA2, "SL", 53_248 + 5 * echo + z), block.add_new(0xA9, "DS", "3.000000")
        data.save_as(out := io.BytesIO())
        yield out.getvalue()


ECHOES = {
    "by echo time": xa_echo,
    "in series of their own": lambda n, e: xa_echo(n, e, series=4 + e, loops=f"X_{e}_1_1"),
    "split": lambda n, e: scanner.split(VOLUMES[n] // e, n, 2, EchoTime=12 * e),
    "by raw number": ge_echo,
}


@pytest.mark.parametrize("form", ECHOES)
def test_of_several_echoes_the_first_is_read(tmp_path, form):
    files = saved(tmp_path, [[c for e in (3, 1, 2) for c in ECHOES[form](n, e)] for n in range(8)])
    recording = open_recording(tmp_path)
    assert np.array_equal(values(recording), VOLUMES) and "left out" in recording.notes[0]
    (blocks,) = followed(files)
    assert np.array_equal([block.samples[0] for block in blocks], VOLUMES)
    third = "7" if form == "in series of their own" else "5 bold #3"
    assert np.array_equal(values(open_recording(tmp_path, dataset=third)), VOLUMES // 3)


def test_ges_echoes_are_not_mixed_if_a_slice_of_the_first_volume_is_lost(tmp_path):
    files = saved(tmp_path, [[c for e in (1, 2, 3) for c in ge_echo(n, e)] for n in range(8)])
    (blocks,) = followed([files[0][1:], files[1][1:2], *files[1:]])
    assert np.array_equal([block.samples[0] for block in blocks], VOLUMES[1:])


@pytest.mark.parametrize(
    ("tags", "why"),
    [
        ({"private": [ge(0x43, 0x2F, "SS", 1)]}, "of phases"),
        ({"private": [ge(0x43, 0x2F, "SS", 3)]}, "imaginary"),
        ({"ComplexImageComponent": "PHASE"}, "of phases"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "ASL", "NONE"]}, "of perfusion"),
        ({"SequenceName": "epi_dti"}, "diffusion"),
    ],
)
def test_other_kinds_of_image_are_kept_out_of_the_series(tmp_path, tags, why):
    others = saved(tmp_path, [scanner.slices(-VOLUMES[n], n, 2, **tags) for n in range(8)])
    assert why in open_recording(tmp_path).notes[0] and not followed(others)
    saved(tmp_path, [scanner.slices(VOLUMES[n], n, 2) for n in range(8)])
    assert np.array_equal(values(open_recording(tmp_path)), VOLUMES)


def rewritten(content, change):
    change(data := pydicom.dcmread(io.BytesIO(content)))
    data.save_as(out := io.BytesIO())
    return out.getvalue()


def test_a_field_map_in_one_file_is_no_time_series(tmp_path):
    def at_one_time(data):
        data.DimensionIndexSequence[2].DimensionIndexPointer = 0x00089208  # the component
        for frame in data.PerFrameFunctionalGroupsSequence:
            frame.FrameContentSequence[0].TemporalPositionIndex = 1

    (content,) = scanner.enhanced(np.moveaxis(VOLUMES[:2], 0, -1), 0)
    files = saved(tmp_path, [[rewritten(content, at_one_time)]])
    assert not followed(files) and "at one time" in open_recording(tmp_path).notes[0]


@pytest.mark.parametrize(
    ("tags", "n_slices"),
    [
        ({"private": [(0x19, "SIEMENS MR HEADER", 0x0A, "US", 5)]}, 5),
        ({"AcquisitionMatrix": [0, 6, 4, 0]}, 9),
        ({"AcquisitionMatrix": [0, 5, 4, 0]}, None),
    ],
)
def test_a_mosaic_without_its_private_header_is_cut_or_refused(tmp_path, tags, n_slices):
    def anonymised(data):
        del data[0x00290000:0x002A0000]

    kinds = ["ORIGINAL", "PRIMARY", "M", "MOSAIC"]
    contents = [scanner.mosaic(VOLUMES[n], n, 2, ImageType=kinds, **tags) for n in range(8)]
    saved(tmp_path, [[rewritten(content, anonymised)] for (content,) in contents])
    if n_slices is None:
        with pytest.raises(InputError, match="mosaic of slices, whose number has been removed"):
            open_recording(tmp_path)
    else:
        volumes = values(open_recording(tmp_path))
        assert volumes.shape[3] == n_slices and np.array_equal(volumes[..., :5], VOLUMES)


def test_a_split_export_keeps_its_runs_apart_and_goes_beyond_999_volumes(tmp_path):
    related = pydicom.Dataset()
    related.SeriesInstanceUID = "2.25.77"
    long = [scanner.split(VOLUMES[n], 997 + n, RelatedSeriesSequence=[related]) for n in range(4)]
    files = saved(tmp_path, long + [scanner.split(VOLUMES[n], n, series=8) for n in range(3)])
    assert [len(blocks) for blocks in followed(files)] == [4, 3]
    assert np.array_equal(values(open_recording(tmp_path, dataset="8")), VOLUMES[:3])


def test_compressed_pixels_are_read_or_their_extra_is_named(tmp_path, monkeypatch):
    import imagecodecs

    def compressed(data):
        pixels = data.pixel_array.astype(np.uint16)
        frame = imagecodecs.jpeg8_encode(pixels, lossless=True, bitspersample=16, predictor=1)
        data.PixelData = pydicom.encaps.encapsulate([frame])
        data["PixelData"].VR, data["PixelData"].is_undefined_length = "OB", True
        data.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLosslessSV1

    contents = [scanner.mosaic(VOLUMES[n], n) for n in range(8)]
    saved(tmp_path, [[rewritten(content, compressed)] for (content,) in contents])
    assert np.array_equal(values(open_recording(tmp_path)), VOLUMES)
    monkeypatch.setattr(pydicom.pixels.decoders.base.Decoder, "is_available", False)
    with pytest.raises(InputError, match=r"JPEG Lossless: pip install .*\[jpeg\]"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("name", "shape", "seconds"),
    [
        ("ge_group_delay", (3, 64, 64, 32), 5),
        ("uih_grid", (3, 64, 64, 20), 11.703),
        ("xa30_split", (3, 64, 64, 2), 1),
        ("jpeg_lossless", (2, 86, 86, 36), 3),
    ],
)
def test_real_exports(name, shape, seconds):
    recording = open_recording(real_recording(f"../faulty-files/public/{name}"))
    assert values(recording).shape == shape
    assert recording.seconds(1) == pytest.approx(seconds)
