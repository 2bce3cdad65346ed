"""Channels that a file declares as special."""

from collections import Counter

import numpy as np
import pytest

from streamcpd.formats.files import open_recording
from streamcpd.formats.files.channels import unused_inputs
from streamcpd.formats.growing.rigs import open_growing
from streamcpd.samples.frames import labelled
from tests.support import writers
from tests.support.in_process import run_command
from tests.support.recordings import real_recording


def noise(n, width):
    return np.random.default_rng(0).normal(0, 20, (n, width))


def edf(path, x, labels, transducers=None):
    import edfio

    pairs = zip(labels, transducers or [""] * len(labels), strict=True)
    how = {"physical_dimension": "uV", "physical_range": (-3200, 3200)}
    signals = [
        edfio.EdfSignal(column, writers.RATE, label=label, transducer_type=transducer, **how)
        for column, (label, transducer) in zip(x.T, pairs, strict=True)
    ]
    edfio.Edf(signals).write(path)
    return path


@pytest.mark.parametrize(
    ("key", "head", "place"),
    [("snsShankMap", "(4,2,640)", "0:0"), ("snsGeomMap", "(NP2010,4,250,70)", "0:27")],
)
def test_an_unused_site_is_left_out_and_a_dead_one_is_not(tmp_path, capsys, key, head, place):
    x = noise(4 * 30_000, 6)
    x[:, [1, 4]] = 0
    table = head + "".join(f"({place}:{i}:{int(i != 1)})" for i in range(6))
    path = writers.spikeglx(tmp_path / "a_g0_t0.imec0.ap.bin", x, **{key: table})
    assert open_growing(path).layout.montage.types == ["AP", "unused", "AP", "AP", "AP", "AP"]
    result = run_command(capsys, "check", path)
    assert "Flat signal on AP4:" in result.out and "left out 'AP1'" in result.err


NET = [f"E{i}" for i in range(1, 33)]


@pytest.mark.parametrize(
    ("labels", "value", "is_left_out"),
    [
        (["C3", "C4", "VREF"], 0, True),
        (["C3", "C4", "EEG Ref"], 0, True),
        (["C3-Cz", "C4-Cz", "Cz-Cz"], 0, True),
        ([*NET, "Vertex Reference"], 0, True),
        ([*NET, "E33"], 0, True),
        ([*NET, "Cz"], 0, True),
        (["C3", "C4", "VREF"], None, False),
        (["C3", "C4", "REF"], 3200, False),
        (["C3", "C4", "Cz"], 0, False),
        (["C3-REF", "C4-REF", "Cz-REF"], 0, False),
        (NET, 0, False),
        ([*NET, "E33", "E34"], 0, False),
    ],
)
def test_only_a_silent_reference_is_left_out(tmp_path, labels, value, is_left_out):
    import mne

    x = noise(2 * writers.RATE, len(labels))
    if value is not None:
        x[:, -1] = value
    path = edf(tmp_path / "a.edf", x, labels)
    assert unused_inputs(open_recording(path)) == ([len(labels) - 1] if is_left_out else [])
    raw = mne.io.read_raw_edf(path, verbose="error")
    assert labelled(raw, "samples").montage.types[-1] == ("reference" if is_left_out else "eeg")


def test_labels_and_transducers_tell_types(tmp_path):
    channels = [
        ("EMG chin", "", "emg"),
        ("Chin1-Chin2", "", "emg"),
        ("POL EKG1", "", "ecg"),
        ("ECGII", "", "ecg"),
        ("EOG left", "", "eog"),
        ("EEG ROC-REF", "", "eog"),
        ("LOC-A2", "", "eog"),
        ("Resp", "Thermistor", "resp"),
        ("THOR RES", "", "resp"),
        ("SEEG LA1", "", "seeg"),
        ("Tib L", "EMG electrode", "emg"),
        ("Fp1", "ECG electrode", "eeg"),
        ("A7", "Active Electrode", "eeg"),
    ]
    labels, transducers, types = map(list, zip(*channels, strict=True))
    path = edf(tmp_path / "a.edf", noise(writers.RATE, len(labels)), labels, transducers)
    assert open_recording(path).montage.types == types


@pytest.mark.parametrize(
    "sensors",
    [
        [
            ("mag", 5001 | 3 << 16, "mag"),
            ("ref_meg", 5002, "ref_mag"),
            ("ref_meg", 5004, "ref_grad"),
            ("ref_meg", 5004, "ref_grad"),
            ("ref_meg", 5003, "ref_grad_5003"),
        ],
        [("mag", 3022, "mag"), ("mag", 3024, "mag"), ("grad", 3012, "grad")],
        [("mag", 4002, "mag_4002"), ("mag", 4001, "mag"), ("mag", 4001, "mag")],
    ],
    ids=["CTF", "Vectorview", "Magnes"],
)
def test_meg_sensors_are_told_apart_by_their_coils(tmp_path, sensors):
    import mne

    kinds, coils, types = map(list, zip(*sensors, strict=True))
    info = mne.create_info([f"M{i}" for i in range(len(kinds))], writers.RATE, kinds)
    for channel, coil in zip(info["chs"], coils, strict=True):
        channel["coil_type"] = coil
    raw = mne.io.RawArray(1e-14 * noise(200, len(kinds)).T, info, verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    for each in open_recording(tmp_path / "a_raw.fif"), labelled(raw, "samples"):
        assert each.montage.types == types
        assert each.montage.units == ["T/m" if kind == "grad" else "T" for kind in kinds]


def test_a_real_ctf_file():
    recording = open_recording(real_recording("../faulty-files/public/ctf/somMDYO-18av.ds_raw.fif"))
    references = Counter(kind for kind in recording.montage.types if kind != "mag")
    assert references == {"ref_mag": 9, "ref_grad": 12, "ref_grad_5003": 8}
