"""A floor governs every check of its cause, in the unit of the fault's size."""

from functools import cache

import numpy as np
import pytest

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import PLANTS, planted
from streamcpd import check

OF_SIGNALS = [cause for cause, plant in PLANTS.items() if plant.preset == "eeg"]


@cache
def scalp():
    return simulated.scalp(seconds=42)


def faults_of(x, **options):
    return check(x, rate_hz=200, preset="eeg", **options)


@pytest.mark.parametrize("cause", OF_SIGNALS)
def test_a_fault_is_told_from_half_its_size_and_not_under_any_name_from_thrice(cause):
    x, _ = planted(scalp(), cause, PLANTS[cause].sizes[0], (20, 99))
    (fault,) = (each for each in faults_of(x) if each.cause == cause)
    size = abs(fault.size)
    assert cause in [
        each.cause for each in faults_of(x, floors={cause: max(size / 2, 1.01 * (size > 1))})
    ]
    silenced = faults_of(x, floors={cause: 3 * size})
    assert [each.cause for each in silenced if each.is_fault or cause == "bursts"] == []
    if cause != "bursts":
        assert f"not reported, under the floor that was set: {cause} (1)" in silenced.notes


@pytest.mark.parametrize(("cause", "size"), [("noisy", 5), ("hum", 3), ("reference", 30)])
def test_so_is_one_that_is_there_from_the_start(cause, size):
    x, _ = planted(scalp(), cause, size, (0, 99))
    assert [each.cause for each in faults_of(x) if each.is_fault] == [cause]
    assert [each for each in faults_of(x, floors={cause: 1e6}) if each.is_fault] == []


def test_a_lowered_floor_finds_what_the_default_lets_pass():
    x, _ = planted(scalp(), "gain", 1.5, (20, 99))
    assert [each.cause for each in faults_of(x, floors={"gain": 1.3})] == ["gain"]
    assert faults_of(x) == []


def test_a_floor_in_microvolts_holds_for_data_in_volts():
    x, _ = planted(scalp(), "hum", 1, (20, 99))
    (fault,) = faults_of(x * 1e-6, units=["V"] * 12, floors={"hum": 5})
    assert (fault.unit, fault.frequency_hz) == ("µV", 50)
    assert fault.size == pytest.approx(x[:4000, 4].std(), rel=0.15)


def test_a_generous_arl_turns_no_fault_off():
    x = scalp().x * np.where(np.arange(8400) < 4000, 1, 100)[:, None]
    faults = faults_of(x, arl=1e200)
    assert [each.cause for each in faults] == ["gain"]
    assert any("arl has no bearing" in note for note in faults.notes)
