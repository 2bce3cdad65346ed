"""Which array of a file is the signal, and which of its axes is time."""

import numpy as np
import pytest

from streamcpd.errors import InputError
from streamcpd.formats.files import open_recording
from tests.support import writers
from tests.support.in_process import run_command
from tests.support.recordings import all_samples

RANDOM = np.random.default_rng(0)
PAGES = RANDOM.normal(size=(120, 2, 5)).astype(np.float32)
X = RANDOM.normal(size=(300, 4))
NAMES = np.array(["Fz", "Cz", "Pz", "Oz"], object)
FAST = {"hFastZ.enable": "true", "hStackManager.numSlices": 3, "hStackManager.framesPerSlice": 1}
FLYBACK = {"hFastZ.discardFlybackFrames": "true", "hFastZ.numDiscardFlybackFrames": 1}
SLOW = {"hStackManager.numSlices": 6, "hStackManager.framesPerSlice": 20}


def tiff(path, frames, **how):
    import tifffile

    tifffile.imwrite(path, frames, photometric="minisblack", **how)
    return path


@pytest.mark.parametrize(
    ("settings", "dataset", "expected", "rate_hz"),
    [
        (
            {"hChannels.channelSave": "[1;2]", "hStackManager.framesPerSlice": 999},
            None,
            PAGES.reshape(60, -1),
            30,
        ),
        (FAST, None, PAGES.reshape(40, -1), 10),
        (FAST | FLYBACK, None, PAGES.reshape(30, 4, -1)[:, :3].reshape(30, -1), 7.5),
        (SLOW, "2", PAGES[40:60].reshape(20, -1), 30),
    ],
    ids=["channels, stopped early", "planes", "flyback", "one slice"],
)
def test_scanimage_pages_are_dealt_into_samples(tmp_path, settings, dataset, expected, rate_hz):
    writers.scanimage(tmp_path / "a.tif", PAGES, settings | {"hRoiManager.scanFrameRate": 30})
    recording = open_recording(tmp_path / "a.tif", dataset=dataset)
    np.testing.assert_array_equal(all_samples(recording), expected)
    assert recording.rate_hz == rate_hz


@pytest.mark.parametrize(
    "header",
    [
        "state.acq.numberOfChannelsSave=2\rstate.acq.frameRate=8\r",
        "Frame Tag = 1\nscanimage.SI4.channelsSave = [1;2]\nscanimage.SI4.scanFrameRate = 8\n",
        "scanimage.SI.hChannels.channelSave = [1;2]\nscanimage.SI.hRoiManager.scanFrameRate = 8\n",
    ],
)
def test_older_scanimage_headers(tmp_path, header):
    import tifffile

    with tifffile.TiffWriter(tmp_path / "a.tif") as out:
        for page in PAGES:
            out.write(page, description=header, metadata=None)
    recording = open_recording(tmp_path / "a.tif")
    np.testing.assert_array_equal(all_samples(recording), PAGES.reshape(60, -1))
    assert recording.rate_hz == 8


def test_stacks_in_depth_are_no_time_series(tmp_path):
    writers.scanimage(tmp_path / "a.tif", PAGES, SLOW)
    with pytest.raises(InputError, match=r"slices \(of 20 frames each\)"):
        open_recording(tmp_path / "a.tif")
    with pytest.raises(InputError, match="no time series"):
        open_recording(tiff(tmp_path / "a.ome.tif", PAGES, metadata={"axes": "ZYX"}))


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_time_need_not_be_the_first_axis(tmp_path, compression):
    frames, about = PAGES.reshape(2, 60, 2, 5), {"axes": "CTYX"}
    path = tiff(tmp_path / "a.ome.tif", frames, metadata=about, compression=compression)
    expected = frames.swapaxes(0, 1).reshape(60, -1)
    np.testing.assert_array_equal(all_samples(open_recording(path)), expected)


@pytest.mark.parametrize(
    ("kind", "about", "rate_hz", "note"),
    [
        ("ome", {"TimeIncrement": 0.0}, None, ""),
        ("ome", {"TimeIncrement": 1000, "TimeIncrementUnit": "\N{MICRO SIGN}s"}, 1000, ""),
        ("imagej", {"finterval": 40, "tunit": "msec"}, 25, ""),
        ("imagej", {"finterval": 40, "tunit": "ticks"}, None, "unknown unit"),
        ("imagej", {"fps": 7}, None, "speed of playback"),
    ],
)
def test_a_stacks_rate_needs_a_known_unit(tmp_path, kind, about, rate_hz, note):
    path = tiff(tmp_path / "a.tif", PAGES, metadata={"axes": "TYX"} | about, **{kind: True})
    recording = open_recording(path)
    assert recording.rate_hz == pytest.approx(rate_hz) and note in "".join(recording.notes)


@pytest.mark.parametrize(
    ("variables", "dataset"),
    [
        ({"EEG": {"data": X.T, "srate": 9, "nbchan": 4, "icasphere": np.eye(80)}}, "EEG/data"),
        ({"EEG": {"data": X.reshape(5, 60, 4).T, "srate": 9, "nbchan": 4}}, "EEG/data"),
        ({"meg": {"trial": X.T, "label": NAMES, "grad": {"tra": np.eye(200)}}}, "meg/trial"),
        ({"ts": X, "onsets": np.ones((20, 2))}, "ts"),
    ],
)
def test_tables_beside_the_signal_are_not_the_signal(tmp_path, variables, dataset):
    from scipy.io import savemat

    savemat(tmp_path / "a.mat", variables)
    recording = open_recording(tmp_path / "a.mat")
    np.testing.assert_array_equal(all_samples(recording), X)
    assert recording.dataset == dataset


@pytest.mark.parametrize(
    "arrays",
    [
        {"data": X.T, "labels": NAMES.astype(str)},
        {"data": X.T, "t": np.arange(300) / 10},
        {"data": X, "labels": ["rest", "task"] * 150},
        {"data": np.array([(i / 10, x) for i, x in enumerate(X)], [("t", "f8"), ("v", "f8", 4)])},
    ],
)
def test_names_and_times_show_how_an_array_lies(tmp_path, arrays):
    np.savez(tmp_path / "a.npz", **arrays)
    np.testing.assert_array_equal(all_samples(open_recording(tmp_path / "a.npz")), X)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.csv", "a.edf", "a.vhdr", "a.npz"])
def test_other_sensors_among_eeg_are_no_faults(tmp_path, capsys, name):
    import mne

    random, t = np.random.default_rng(1), np.arange(5000) / writers.RATE
    eeg = 10 * (random.normal(size=(5000, 8)) + random.normal(size=(5000, 1)))
    others = {
        "ECG": 900 * np.sin(np.pi * 1.2 * t) ** 40 + 60 * random.normal(size=5000),
        "Temp": 36.6 + random.normal(0, 0.01, 5000),
        "Accel X": random.normal(0, 0.02, 5000),
        "AUX1": np.zeros(5000),
    }
    x, names = np.column_stack([eeg, *others.values()]), [*writers.names(eeg), *others]
    if name == "a.csv":
        head = ",".join(["time_s", *names])
        np.savetxt(tmp_path / name, np.c_[t, x], "%.4f", ",", header=head, comments="")
    elif name == "a.npz":
        np.savez(tmp_path / name, x=x, names=names, rate_hz=writers.RATE)
    else:
        raw = writers.raw_of(x).rename_channels(dict(zip(writers.names(x), names, strict=True)))
        mne.export.export_raw(tmp_path / name, raw, verbose="error")
    outcome = run_command(capsys, "check", tmp_path / name)
    assert (
        "No fault" in outcome.out
        and "of 11 channels" in outcome.out
        and "left out 'AUX1'" in outcome.err
    )
