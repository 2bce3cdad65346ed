"""Recordings that are being written: each read as the finished file is, and each damaged."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from streamcpd.errors import InputError
from streamcpd.formats.files import open_recording
from streamcpd.formats.growing.rigs import is_growing, open_growing
from tests.support import recorders, writers
from tests.support.damage import damaged

COUNTS = np.random.default_rng(0).integers(-3000, 3000, (14_080, 5)).astype(np.int16)
COUNTS[:, -1] &= 64
# The writer, the path that it is given, its further arguments, and the file that has the header.
RIGS = {
    "spikeglx": (recorders.SpikeGlx, "a_g0_t0.imec1.ap.bin", {}, "*.meta"),
    "open ephys": (recorders.OpenEphys, "a/experiment1/recording1", {}, "*.oebin"),
    "rhd": (recorders.Intan, "a.rhd", {}, "*.rhd"),
    "rhs": (recorders.Intan, "a.rhs", {}, "*.rhs"),
    "by signal": (recorders.IntanFolder, "a", {}, "*.rhd"),
    "by signal, wide": (recorders.IntanFolder, "a", {"with_auxiliary": True}, "*.rhd"),
    "by channel": (recorders.IntanFolder, "a", {"per_channel": True}, "*.rhd"),
}


def begun(folder, rig, first=700):
    kind, name, more, _ = RIGS[rig]
    np.save(folder / "x.npy", COUNTS)
    return kind(
        path=folder / "rig" / name, samples=folder / "x.npy", rate=20_000, first=first, **more
    )


def growing_file(folder):
    (path,) = (file for file in folder.rglob("*") if is_growing(file.name))
    return path


def joined(blocks):
    numbers = [block.first_sample + np.arange(len(block.samples)) for block in blocks]
    return np.vstack([block.calibrated().samples for block in blocks]), np.concatenate(numbers)


@pytest.mark.parametrize("rig", RIGS)
def test_it_is_read_piece_by_piece_as_the_finished_file_is(tmp_path, rig):
    writer, blocks, row = begun(tmp_path, rig), [], 0
    writer.write(8320)
    recording = open_growing(growing_file(tmp_path))
    identity = recording.identity()
    for n in 0, 128, 4096, 1536, None:
        writer.close() if n is None else writer.write(n)
        rows, is_closed, _ = recording.extent(0)
        assert not is_closed and recording.identity() == identity
        for stop in sorted({min(row + 77, rows), rows} - {row}):
            blocks, row = blocks + recording.read(row, stop), stop
    assert recording.extent(0).is_closed == (rig in ("spikeglx", "open ephys"))
    samples, numbers = joined(blocks)
    assert numbers.tolist() == list(range(700, 700 + len(COUNTS))) and recording.kind == "ap"
    assert recording.number(row - 1) == numbers[-1]
    if rig.startswith("by "):
        assert samples == pytest.approx(0.195 * COUNTS)
    if rig == "by channel":
        return
    whole = open_recording(recording.path, dataset=None if rig[:2] != "rh" else "0")
    assert recording.layout.channel_names == whole.channel_names
    np.testing.assert_allclose(samples, np.vstack(list(whole.blocks())), atol=0.01)


def test_intans_oldest_files_are_read_too(tmp_path):
    expected = writers.intan(path := tmp_path / "a.rhd", COUNTS[:600] / 100)
    assert joined(open_growing(path).read(0, 600))[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("rig", ["open ephys", "rhd", "by signal"])
def test_lost_samples_are_a_jump_and_a_counter_that_wraps_is_none(tmp_path, rig):
    writer = begun(tmp_path, rig, first := 2**31 - 1000)
    writer.write(2048), writer.lose(50), writer.write(2048), writer.close()
    blocks = open_growing(growing_file(tmp_path)).read(5, 4096)
    assert [(b.first_sample - first, len(b.samples)) for b in blocks] == [(5, 2043), (2098, 2048)]


def test_samples_wait_for_their_numbers_unless_those_lag_far_behind(tmp_path):
    writer = begun(tmp_path, "open ephys")
    writer.write(4 * 4096), writer.close()
    index = writer.folder / "sample_numbers.npy"
    content, recording = index.read_bytes(), open_growing(growing_file(tmp_path))
    writer.write(4 * 4096), writer.close()
    whole = index.read_bytes()
    for lacking, rows in (5000, 8 * 4096 - 5000), (4 * 4096, 8 * 4096), (100, 8 * 4096):
        index.write_bytes(whole[: max(len(whole) - 8 * lacking, len(content))])
        assert recording.extent(0).rows == rows
        assert joined(recording.read(rows - 9, rows))[1][-1] == 700 + rows - 1


@pytest.mark.parametrize("has_settings", [True, False])
@pytest.mark.parametrize("rig", ["by signal", "by signal, wide"])
def test_intans_amplifier_file_is_read_without_an_auxiliary_one(tmp_path, rig, has_settings):
    """The accelerometers are in its rows, or their own file was not copied."""
    writer = begun(tmp_path, rig)
    writer.write(2048), writer.lose(50), writer.write(2048)
    (writer.path / "auxiliary.dat").unlink(missing_ok=True)
    if not has_settings:
        (writer.path / "settings.xml").unlink()
    expected = pytest.approx(0.195 * COUNTS[:4096])
    assert joined(open_growing(writer.path / "time.dat").read(0, 4096))[0] == expected
    for name in "", "info.rhd", "amplifier.dat":
        whole = open_recording(writer.path / name)
        assert np.vstack(list(whole.blocks())) == expected
        assert whole.channel_names[4] == "A-004" and whole.clock.gaps.rows.tolist() == [2048]
        assert ("3 auxiliary" in whole.notes[0]) == (rig == "by signal, wide")


def test_intans_settings_give_the_width_while_the_numbers_are_ahead_of_the_samples(tmp_path):
    writer = begun(tmp_path, "by signal, wide")
    writer.write(8000)
    (data := writer.path / "amplifier.dat").write_bytes(data.read_bytes()[: 5000 * 16])
    recording = open_growing(writer.path / "time.dat")
    assert joined(recording.read(0, 5000))[0] == pytest.approx(0.195 * COUNTS[:5000])


def test_open_ephys_may_end_on_a_whole_block(tmp_path):
    writer = begun(tmp_path, "open ephys")
    writer.write(3 * 4096)
    recording = open_growing(growing_file(tmp_path))
    assert not any(recording.extent(now).is_closed for now in (100, 101, 200))
    writer.close()
    ends = [recording.extent(now)[:2] for now in (201, 202, 204, 208)]
    assert ends == [(3 * 4096, False)] * 3 + [(3 * 4096, True)]


@pytest.mark.parametrize(
    ("name", "types", "kind"),
    [
        ("memory_usage", None, "aux"),
        ("Memory Usage", None, "aux"),
        ("IMU_port_A", None, "aux"),
        ("Breakout-AnalogIO", [2] * 5, "aux"),
        ("acquisition_board", [0, 0, 1, 2, 2], "ap"),
        ("Rhythm Data", None, "ap"),
    ],
)
def test_an_open_ephys_stream_without_electrodes_is_auxiliary(tmp_path, name, types, kind):
    def stream(name, types):
        channels = [{"channel_name": f"C{i}", "bit_volts": 1.0} for i in range(5)]
        for channel, each in zip(channels, types or [], strict=False):
            channel["type"] = each
        about = {"folder_name": f"Acquisition_Board-100.{name}/", "stream_name": name}
        return about | {"sample_rate": 20_000, "num_channels": 5, "channels": channels}

    np.save(tmp_path / "x.npy", COUNTS)
    streams, folder = [stream(name, types), stream("Headstage", [0] * 5)], tmp_path / "recording1"
    for order in streams, streams[::-1]:
        (structure := tmp_path / "structure").write_text(json.dumps({"continuous": order}))
        writer = recorders.OpenEphys(structure, path=folder, samples=tmp_path / "x.npy")
        writer.write(100), writer.close()
    assert open_growing(next(folder.glob(f"*/*.{name}/continuous.dat"))).kind == kind
    if kind == "aux":
        whole = open_recording(folder)
        assert whole.dataset.endswith("Headstage") and name in whole.notes[0]
    else:
        with pytest.raises(InputError, match="choose one of the streams"):
            open_recording(folder)


@pytest.mark.parametrize("rig", [rig for rig in RIGS if rig != "by channel"])
def test_a_damaged_header_or_file_is_refused_with_its_cause(tmp_path, rig):
    writer = begun(tmp_path, rig)
    writer.write(4224), writer.close()
    path, (header,) = growing_file(tmp_path), (tmp_path / "rig").rglob(RIGS[rig][3])
    others = [file for file in path.parent.iterdir() if file != header]
    sound, causes = {file: file.read_bytes() for file in [header, *others]}, set()
    tracemalloc.start()
    for seed in range(300):
        file = header if seed % 4 or not others else others[seed // 4 % len(others)]
        file.write_bytes(damaged(sound[file], seed, within=1500))
        try:
            recording = open_growing(path)
            recording.identity()
            samples, _ = joined(recording.read(0, recording.extent(0).rows))
            assert samples.shape[1] == len(recording.layout.channel_names)
            assert not np.isinf(samples).any()
        except InputError as error:
            causes.add(str(error)[:30])
        file.write_bytes(sound[file])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(causes) >= 4 and "" not in causes and peak < 40 << 20


@pytest.mark.parametrize(
    ("name", "fits"),
    [
        ("a_g0_t0.imec12.lf.bin", True),
        ("a.nidq.bin", True),
        ("a_g0_tcat.imec0.ap.bin", False),
        ("temp_wh.bin", False),
        ("info.rhd", False),
    ],
)
def test_only_a_rigs_own_files_are_followed(name, fits):
    assert is_growing(Path(name).name) == fits
