"""Where the channels lie, as each kind of file tells it."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from streamcpd.formats.files import open_recording
from streamcpd.formats.files.rigs.neuropixels import sites_in
from streamcpd.formats.files.rigs.spikeglx import Meta
from streamcpd.formats.growing.rigs import open_growing
from streamcpd.samples.frames import labelled
from tests.support import writers
from tests.support.recordings import real_recording

X = np.random.default_rng(0).normal(0, 20, (200, 3))


def both_ways(path):
    """The finished recording, after seeing that a followed one has the same positions."""
    recording, montage = open_recording(path), open_growing(path).layout.montage
    if recording.montage.places is None:
        assert montage.positions is None
    else:
        assert_array_equal(np.array(montage.positions, float), recording.montage.places)
    return recording


OLD_MAP = "(1,2,480)(0:0:0:1)(0:1:1:1)(0:0:192:1)"


@pytest.mark.parametrize(
    ("keys", "places"),
    [
        (
            {"snsShankMap": "(4,2,640)(0:0:5:1)(3:1:0:1)(1:0:1:1)"},
            [[27, 75], [809, 0], [277, 15]],
        ),
        ({"snsShankMap": OLD_MAP, "imDatPrb_type": 0}, [[27, 0], [43, 20], [27, 3840]]),
        ({"snsShankMap": OLD_MAP, "imDatPrb_type": None}, [[27, 0], [43, 20], [27, 3840]]),
        ({"snsShankMap": OLD_MAP, "imDatPrb_type": 1100}, [[14, 0], [20, 6], [14, 1152]]),
        (
            {"snsShankMap": OLD_MAP, "imDatPrb_type": 0, "imDatPrb_pn": "NP1015"},
            [[27, 0], [59, 20], [27, 3840]],
        ),
        (
            {
                "snsShankMap": OLD_MAP,
                "snsGeomMap": "(NP2013,4,250,70)(1:27:0:1)(0:59:15:1)(0:27:0:0)",
            },
            [[277, 0], [59, 15], [27, 0]],
        ),
    ],
    ids=["four shanks", "staggered", "phase 3A", "ultra", "by part", "the new map wins"],
)
def test_spikeglx_maps(tmp_path, keys, places):
    path = writers.spikeglx(tmp_path / "a_g0_t0.imec0.ap.bin", X, **keys)
    assert both_ways(path).montage.places.tolist() == places


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({"snsShankMap": OLD_MAP, "imDatPrb_type": 9999}, "pitches of its probe are not known"),
        ({"snsShankMap": "(1,2,480)(0:0:0:1)"}, "no map of 3 channels"),
        ({"snsGeomMap": "(NP1000,1,inf,70)(0:1:1:1)(0:1:2:1)(0:1:3:1)"}, "no map of 3 channels"),
        ({"snsGeomMap": "(NP1000,1,0,70)(0:1:1:1)(0:x:2:1)(0:1)"}, "no map of 3 channels"),
    ],
)
def test_a_spikeglx_map_that_cannot_be_used_is_noted(tmp_path, keys, note):
    recording = both_ways(writers.spikeglx(tmp_path / "a_g0_t0.imec0.ap.bin", X, **keys))
    assert recording.montage.places is None and note in " ".join(recording.notes)


def test_an_lf_band_with_an_empty_map_takes_the_ap_bands(tmp_path):
    probe = {"imDatPrb_type": 0, "acqApLfSy": "384,384,1"}
    lf = {"snsApLfSy": "0,2,1", "snsSaveChanSubset": "385,575,768", "snsShankMap": "(1,2,480)"}
    path = writers.spikeglx(tmp_path / "a_g0_t0.imec0.lf.bin", X[:, :2], **probe, **lf)
    assert both_ways(path).montage.places is None
    ap = {
        "snsSaveChanSubset": "0:1,191,768",
        "snsShankMap": "(1,2,480)(0:0:0:1)(0:1:0:1)(0:1:95:0)",
    }
    writers.spikeglx(tmp_path / "a_g0_t0.imec0.ap.bin", X, **probe, **ap)
    recording = both_ways(path)
    assert recording.montage.places.tolist() == [[59, 0], [43, 1900]]
    assert (recording.montage.types, recording.preset) == (["LF", "unused"], "lfp")


def test_a_real_probes_two_maps_agree():
    meta = Meta.of(next(real_recording("native/spikeglx").glob("*.meta")).read_text())
    new = sites_in(meta, 384, [])
    del meta["snsGeomMap"]
    assert_array_equal(sites_in(meta, 384, []).positions, new.positions)


@pytest.mark.parametrize(
    ("name", "n_columns", "n_unused"),
    [("NP2_4_shanks", 8, 1), ("doppio-checkerboard_t0", 4, 1)],
)
def test_real_old_maps(name, n_columns, n_unused):
    file = real_recording(f"../faulty-files/public/spikeglx_meta/{name}.imec0.ap.meta")
    sites = sites_in(Meta.of(file.read_text()), 384, [])
    assert len(np.unique(sites.positions, axis=0)) == 384
    assert (len(set(sites.positions[:, 0])), (~sites.is_used).sum()) == (n_columns, n_unused)


LISTED = [(8, 0), (40, 0), (258, 90)]


def probe_recording(node, channels, stream="ProbeA", experiment=1):
    folder = node / f"experiment{experiment}" / "recording1"
    return writers.open_ephys_probe(folder, X[:, : len(channels)], stream, channels)


def test_open_ephys_goes_by_each_channels_electrode_on_its_own_probe(tmp_path):
    path = probe_recording(tmp_path, {"CH7": 4032, "CH2": 3, "ADC1": None}, "ProbeC", experiment=2)
    probes = [
        ('probe_part_number="PRB_1_4_0480_1"', LISTED),
        ('probe_part_number="NP1100" isEnabled="0"', LISTED),
        ('probe_part_number="NP2013" isEnabled="1"', LISTED),
    ]
    streams = ["ProbeA-AP", "ProbeA-LFP", "ProbeC", "OneBox-ADC"]
    writers.open_ephys_settings(tmp_path / "settings_2.xml", streams, probes)
    recording = both_ways(path)
    assert_array_equal(recording.montage.places, [[777, 1440], [59, 15], [nan, nan]])
    assert recording.notes == []


@pytest.mark.parametrize(
    ("channels", "places"),
    [
        ({"AP2": None, "AP1": None}, [[40, 0], [8, 0]]),
        ({"CH0": 5, "CH2": 5}, [[8, 0], [258, 90]]),
        ({"CH1": 5, "CH3": 5}, [[8, 0], [258, 90]]),
        ({"CH1": 5, "CH2": 5}, None),
    ],
    ids=["no electrodes", "counted from 0", "counted from 1", "either"],
)
def test_open_ephys_lists_places_by_channel_too(tmp_path, channels, places):
    path = probe_recording(tmp_path, channels)
    probes = [('probe_part_number="NP1110"', LISTED)]
    writers.open_ephys_settings(tmp_path / "settings.xml", ["ProbeA"], probes)
    recording = both_ways(path)
    if places is None:
        assert recording.montage.places is None and "does not tell" in recording.notes[0]
    else:
        assert recording.montage.places.tolist() == places


@pytest.mark.parametrize("is_damaged", [False, True])
@pytest.mark.parametrize(("stream", "pitch"), [("ProbeA-AP", 20), ("ProbeA", 15)])
def test_open_ephys_without_settings_says_what_it_assumes(tmp_path, stream, pitch, is_damaged):
    path = probe_recording(tmp_path, {"CH1": 4, "CH2": 0, "CH3": 2}, stream)
    if is_damaged:
        (tmp_path / "settings.xml").write_text("<SETTINGS><SIGNAL")
    recording = both_ways(path)
    assert recording.montage.places[:, 1].tolist() == [2 * pitch, 0, pitch]
    assert "assumed" in recording.notes[-1] and len(recording.notes) == 1 + is_damaged


def test_open_ephys_gives_none_for_other_headstages(tmp_path):
    recording = both_ways(probe_recording(tmp_path, {"CH1": None, "CH2": None}))
    assert (recording.montage.places, recording.notes) == (None, [])


@pytest.mark.parametrize(
    ("rate", "columns", "places"),
    [
        (3e4, {"rel_x": [0, 0, 9], "rel_y": [0, 20, 0]}, [[0, 0], [0, 20], [9, 0]]),
        (3e4, {"rel_x": [0, 0, 0], "rel_y": [0, 20, 0]}, [[0, 0], [0, 20], [1000, 0]]),
        (3e4, {"rel_x": [0, 0, 0], "rel_y": [0, 20, nan]}, [[0, 0], [0, 20], [nan, nan]]),
        (500.0, {"x": [1, 2, 3], "y": [0, 0, 0], "z": [5, 5, 5]}, [[x, 0, 5] for x in (1, 2, 3)]),
        (500.0, {"x": [0, 0, 0], "y": [0, 0, 0], "z": [0, 0, 0]}, None),
    ],
    ids=["one frame", "a frame for each shank", "one unknown", "on a head", "filled in"],
)
def test_nwb_electrodes(tmp_path, rate, columns, places):
    from pynwb.ecephys import ElectricalSeries

    file = writers.nwb_file()
    device = file.create_device("probe")
    first, second = (file.create_electrode_group(name, name, "here", device) for name in "ab")
    for i, group in enumerate([first, first, second]):
        own = {key: float(values[i]) for key, values in columns.items()}
        file.add_electrode(group=group, location="here", **own)
    region = file.create_electrode_table_region([0, 1, 2], "all")
    file.add_acquisition(ElectricalSeries(name="raw", data=X, electrodes=region, rate=rate))
    writers.save_nwb(tmp_path / "a.nwb", file)
    assert_array_equal(open_recording(tmp_path / "a.nwb").montage.places, places)


def test_a_montage_reaches_files_and_raws(tmp_path):
    import mne

    info = mne.create_info(["Cz", "Oz", "EOG"], 250, ["eeg", "eeg", "eog"])
    raw = mne.io.RawArray(1e-6 * X.T, info, verbose="error")
    assert labelled(raw, "samples").montage.places is None
    raw.set_montage("biosemi64").save(tmp_path / "a_raw.fif", verbose="error")
    places = [*raw.get_montage().get_positions()["ch_pos"].values(), [nan] * 3]
    assert_allclose(labelled(raw, "samples").montage.places, places)
    assert_allclose(open_recording(tmp_path / "a_raw.fif").montage.places, places, atol=1e-7)


def test_xdf_locations(tmp_path):
    writers.xdf(tmp_path / "a.xdf", X, locations={0: (1, 2, 3), 2: (4, 5, 6.5)})
    assert_array_equal(
        open_recording(tmp_path / "a.xdf").montage.places, [[1, 2, 3], [nan] * 3, [4, 5, 6.5]]
    )


@pytest.mark.parametrize("n_axes", [2, 3])
def test_npz_positions(tmp_path, n_axes):
    places = np.arange(3 * n_axes).reshape(3, n_axes)
    np.savez(tmp_path / "a.npz", x=X, positions=places)
    assert_array_equal(open_recording(tmp_path / "a.npz").montage.places, places)


def serials(path):
    return {open_recording(path).montage.serial, open_growing(path).layout.montage.serial}


@pytest.mark.parametrize(
    ("keys", "serial"),
    [
        ({"imDatPrb_sn": 18005116811}, "18005116811"),
        ({"imProbeSN": 641251510}, "641251510"),
        ({"imDatPrb_sn": 0}, None),
        ({}, None),
    ],
)
def test_spikeglx_gives_the_probes_serial_number(tmp_path, keys, serial):
    assert serials(writers.spikeglx(tmp_path / "a_g0_t0.imec0.ap.bin", X, **keys)) == {serial}


@pytest.mark.parametrize(("numbers", "serial"), [((21120, 21121), "21121"), ((7, 7), None)])
def test_open_ephys_gives_the_serial_number_of_the_streams_own_probe(tmp_path, numbers, serial):
    path = probe_recording(tmp_path, {"CH0": 0, "CH1": 1, "CH2": 2}, "ProbeB")
    probes = [
        (f'probe_serial_number="{number}" headstage_serial_number="0"', []) for number in numbers
    ]
    writers.open_ephys_settings(tmp_path / "settings.xml", ["ProbeA", "ProbeB"], probes)
    assert serials(path) == {serial}
