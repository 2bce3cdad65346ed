"""Electrodes' places and pairs, from their names."""

import numpy as np
import pytest

from streamcpd.faults.scalp import derivation_of, position_of


def degrees_from(montage):
    """For each electrode that both know, seen from the centre of the sphere that fits MNE's."""
    mne = pytest.importorskip("mne")
    known = mne.channels.get_builtin_montages()
    name = next((name for name in montage.split() if name in known), None)
    if name is None:
        pytest.skip(f"this MNE has no montage {montage}")
    theirs = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    names = [name for name in theirs if position_of(name)]
    points = np.array([theirs[name] for name in names])
    terms = np.column_stack([2 * points, np.ones(len(points))])
    points -= np.linalg.lstsq(terms, (points**2).sum(axis=1), rcond=None)[0][:3]
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    cosines = (points * [position_of(name) for name in names]).sum(axis=1)
    return np.degrees(np.arccos(cosines.clip(max=1)))


# Neighbours are up to 22.5 degrees apart. A real head is no sphere, so it fits less well.
@pytest.mark.parametrize(
    ("montage", "count", "usual", "most"),
    [
        ("biosemi64", 64, 2, 4),
        ("easycap-M1", 74, 3, 6),
        ("colin27_1020 standard_1020", 90, 8, 16),
    ],
)
def test_places_agree_with_mne(montage, count, usual, most):
    degrees = degrees_from(montage)
    assert len(degrees) == count
    assert np.median(degrees) < usual
    assert degrees.max() < most


def test_the_axes_and_the_radius():
    for name, place in ("T8", (1, 0, 0)), ("Fpz", (0, 1, 0)), ("Cz", (0, 0, 1)):
        assert position_of(name) == pytest.approx(place)
    for name in "AF3", "FC6", "P1", "PO9", "Iz":
        assert np.linalg.norm(position_of(name)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "site"),
    [
        ("EEG Fp1", "Fp1"),
        ("FP1-REF", "Fp1"),
        ("EEG FP1-Ref1", "Fp1"),
        ("Fc5.", "FC5"),
        ("Cz..", "Cz"),
        ("EEG C3-LE", "C3"),
        ("C3-A2", "C3"),
        ("C3:M2", "C3"),
        ("C3_M2", "C3"),
        ("C3M2", "C3"),
        ("F10 - A1+A2", "F10"),
        ("Cz-Avg", "Cz"),
        ("EEG-O2", "O2"),
        ("T8-1", "T8"),
        ("T3", "T7"),
        ("T4", "T8"),
        ("EEG T5-REF", "P7"),
        ("t6", "P8"),
    ],
)
def test_names_as_files_write_them(name, site):
    assert position_of(site) is not None
    assert position_of(name) == position_of(site)
    assert derivation_of(name) is None


@pytest.mark.parametrize(
    "name",
    [
        *["", "EEG", "A1", "M2", "EEG A2-REF", "A1-A2", "T1", "C7", "C17", "F11", "Fp3", "E12"],
        *["AP3", "ECG", "EMG C3", "VREF", "A-001", "LA1", "LA1-REF", "LA1-0", "imec0-AP1"],
        *["EOG E1-M2", "Resp oro-nasal", "C3-alpha"],
    ],
)
def test_other_names_tell_nothing(name):
    assert position_of(name) is None
    assert derivation_of(name) is None


@pytest.mark.parametrize(
    ("name", "pair"),
    [
        ("FP1-F7", ("Fp1", "F7")),
        ("EEG Fpz-Cz", ("Fpz", "Cz")),
        ("T8-P8-0", ("T8", "P8")),
        ("T8-P8-1", ("T8", "P8")),
        ("T4 - T6", ("T8", "P8")),
        ("FT9-FT10", ("FT9", "FT10")),
        ("A1-T3", ("A1", "T7")),
        ("LA1-LA2", ("LA1", "LA2")),
        ("SEEG La09-La10", ("LA9", "LA10")),
        ("LA1-2", ("LA1", "LA2")),
        ("B'3-B'4", ("B'3", "B'4")),
    ],
)
def test_bipolar_derivations(name, pair):
    assert derivation_of(name) == pair
    assert position_of(name) is None
