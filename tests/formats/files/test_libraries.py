"""The formats that are read through their own libraries."""

import json
import sys

import numpy as np
import pytest

from streamcpd.errors import InputError
from streamcpd.formats.files import open_recording
from tests.support import writers
from tests.support.in_process import run_command
from tests.support.recordings import all_samples
from tests.support.writers import RATE, WRITERS

X = np.random.default_rng(0).normal(size=(300, 6))
NAMELESS = ("scope.dat", "a.tif", "packed.ome.tif", "a.wav")


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_reads_as_its_own_library_reads_it_and_damage_is_an_input_error(tmp_path, name):
    path = tmp_path / name
    expected = WRITERS[name](path, X)
    recording = open_recording(path)
    np.testing.assert_allclose(
        all_samples(recording, 70), expected, rtol=1e-5, atol=1e-5 * expected.std()
    )
    assert recording.rate_hz == pytest.approx(RATE, rel=1e-4)
    assert name in NAMELESS or recording.channel_names == writers.names(X)
    part = open_recording(path, start="0.2s", stop=130)
    np.testing.assert_array_equal(all_samples(part), all_samples(recording, 300)[50:130])
    assert part.seconds(0) == pytest.approx(0.2, abs=1e-4)

    whole, random, refused = path.read_bytes(), np.random.default_rng(1), 0
    del recording, part
    for number, content in enumerate([whole[:9], whole[: len(whole) // 2], random.bytes(900)]):
        (damaged := path.with_name(f"{number}{name}")).write_bytes(content)
        try:
            all_samples(open_recording(damaged), 100)
        except InputError as error:
            refused += damaged.name in str(error)
    assert refused


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.nwb", "pynwb", "nwb"),
        ("a.h5", "h5py", "hdf5"),
        ("a.xdf", "pyxdf", "xdf"),
        ("a.vhdr", "mne", "mne"),
        ("a.rhd", "neo.rawio", "neo"),
        ("a.tif", "tifffile", "tiff"),
        ("a.parquet", "pyarrow", "parquet"),
        ("a.xlsx", "openpyxl", "xlsx"),
    ],
)
def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch, name, module, extra):
    (tmp_path / name).write_bytes(bytes(20))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install .*\[{extra}\]"):
        open_recording(tmp_path / name)


@pytest.mark.slow
def test_nwb_lists_its_series_and_reads_units_and_traces(tmp_path):
    from pynwb import TimeSeries
    from pynwb.ophys import ImageSegmentation, OpticalChannel, RoiResponseSeries

    file, path = writers.nwb_file(), tmp_path / "a.nwb"
    file.add_acquisition(TimeSeries(name="speed", data=X[:, 0], unit="m/s", rate=10.0))
    for step in 0.02, 0.05:
        file.add_unit(spike_times=np.arange(0.001, 10.04, step))
    plane = file.create_imaging_plane(
        name="plane",
        optical_channel=OpticalChannel(name="green", description="green", emission_lambda=510.0),
        description="a plane",
        device=file.create_device("scope"),
        excitation_lambda=920.0,
        indicator="GCaMP",
        location="here",
    )
    module = file.create_processing_module("ophys", "traces")
    cells = module.add(ImageSegmentation()).create_plane_segmentation(
        name="cells", description="cells", imaging_plane=plane
    )
    for _ in X.T:
        cells.add_roi(image_mask=np.ones((2, 2)))
    rois = cells.create_roi_table_region(description="all", region=list(range(6)))
    times = np.arange(300) / 30
    module.add(RoiResponseSeries(name="dff", data=X, rois=rois, unit="a.u.", timestamps=times))
    writers.save_nwb(path, file)

    with pytest.raises(InputError, match=r"speed.*dff.*units.*--dataset"):
        open_recording(path)
    traces = open_recording(path, dataset="dff")
    assert (traces.rate_hz, traces.channel_names[5]) == (30, "roi 5")
    np.testing.assert_array_equal(all_samples(traces), X)
    counts = all_samples(open_recording(path, dataset="units"))
    np.testing.assert_array_equal(counts, np.tile([5, 2], (100, 1)))


@pytest.mark.slow
def test_a_fif_file_of_averages_is_read(tmp_path):
    import mne

    info = mne.create_info(writers.names(X), RATE, "eeg")
    mne.EvokedArray(X.T, info, comment="tone").save(tmp_path / "a.fif", verbose="error")
    recording = open_recording(tmp_path / "a.fif")
    np.testing.assert_allclose(all_samples(recording), X, rtol=1e-6)
    assert recording.notes == ["it holds averages: 'tone'"]


@pytest.mark.slow
def test_what_a_library_prints_is_kept_out_of_the_results(tmp_path, capsys):
    x = np.random.default_rng(0).normal(0, 20, (20 * RATE, 33))
    x += 5 * x.mean(axis=1, keepdims=True)  # noise alone would be no signal
    x[10 * RATE :, 4] = 0
    writers.egi(tmp_path / "a.mff", x)
    capsys.readouterr()
    outcome = run_command(capsys, "check", tmp_path / "a.mff", "--json")
    assert [json.loads(line)["channel_names"] for line in outcome.out.splitlines()] == [["E5"]]


@pytest.mark.slow
def test_formats_that_need_their_own_reader_of_mne(tmp_path):
    counts = (100 * X).astype(int)
    writers.nicolet(tmp_path / "a.data", counts)
    writers.neuroscan(tmp_path / "a.cnt", counts, len(counts))
    writers.eyelink(tmp_path / "a.asc", counts[:, :3])
    expected = {"a.data": 0.179e-6 * counts, "a.head": 0.179e-6 * counts}
    expected |= {"a.cnt": 1e-6 * counts, "a.asc": counts[:, :3]}
    for name, values in expected.items():
        recording = open_recording(tmp_path / name)
        assert recording.rate_hz == RATE
        np.testing.assert_allclose(all_samples(recording, 100), values, rtol=1e-5)
    writers.neuroscan(tmp_path / "a.cnt", counts, 77)
    with pytest.raises(InputError, match="whether its samples have 16 or 32 bits"):
        open_recording(tmp_path / "a.cnt")


def test_several_arrays_are_listed(tmp_path):
    from scipy.io import savemat

    savemat(tmp_path / "a.mat", {"run": {"eeg": X, "emg": 2 * X}})
    with pytest.raises(InputError, match=r"'run/eeg' \(300 x 6\), 'run/emg' .* with --dataset"):
        open_recording(tmp_path / "a.mat")
    np.testing.assert_array_equal(
        all_samples(open_recording(tmp_path / "a.mat", dataset="emg")), 2 * X
    )


def test_a_workbook_under_another_name_is_read(tmp_path):
    writers.xlsx(tmp_path / "a.xlsx", X[:30])
    recording = open_recording((tmp_path / "a.xlsx").rename(tmp_path / "a.csv"))
    assert recording.n_samples == 30 and "workbook" in recording.notes[0]
