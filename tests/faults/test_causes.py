"""The contract of a cause. A new one is covered once benchmarks/rig_faults can plant it."""

from functools import cache

import numpy as np
import pytest

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import PLANTS, planted
from streamcpd import check
from streamcpd.faults.causes import CAUSE_NAMES
from streamcpd.faults.rig import Rig
from streamcpd.faults.signals.channels import Channels
from streamcpd.faults.signals.check import Case
from streamcpd.faults.signals.checks.wiring import describe_bridge
from streamcpd.samples.montage import Montage

ONSET = 20
PATIENCE = {"other": 20}  # seconds; it waits for every named cause


@cache
def sound(preset):
    return {"eeg": simulated.scalp, "wideband": simulated.probe, "fmri": simulated.head}[preset]()


def checked(x, recording, **options):
    return check(x, rate_hz=recording.rate_hz, preset=recording.preset, **options)


@pytest.mark.parametrize("preset", ["eeg", "wideband", "fmri"])
def test_a_sound_recording_has_none(preset):
    assert checked(sound(preset).x, sound(preset)) == []


def test_only_those_that_need_more_than_samples_have_a_test_of_their_own():
    assert set(CAUSE_NAMES) - set(PLANTS) == {"hardware", "clock"}


@pytest.mark.parametrize("cause", PLANTS)
def test_it_is_named_once_where_it_lies_in_any_unit_and_can_be_switched_off(cause):
    plant = PLANTS[cause]
    recording = sound(plant.preset)
    x, blamed = planted(recording, cause, plant.sizes[0], (ONSET, 1e6))
    (fault,) = (f for f in checked(x, recording) if f.is_fault or cause in ("bursts", "motion"))
    assert (fault.cause, fault.whole_rig) == (cause, blamed is None)
    assert list(fault.channels) == sorted(blamed or range(x[0].size))
    assert abs(fault.start - ONSET) <= 3 and ONSET < fault.detected <= ONSET + PATIENCE.get(
        cause, 12
    )
    assert np.isfinite(fault.size) and fault.unit and fault.summary.endswith(".")

    so_far = x[: round(fault.detected * recording.rate_hz)]
    scaled = [f for f in checked(so_far * np.float32(2**-20), recording) if f.cause == cause]
    assert [(f.start, f.detected, f.channels) for f in scaled] == [
        (fault.start, fault.detected, fault.channels)
    ]
    without = checked(so_far, recording, floors={"off": [cause]})
    assert cause not in [f.cause for f in without] and cause in without.skipped


@pytest.mark.parametrize("cause", ["missing", "flat", "bridged", "noisy", "hum", "gain", "offset"])
def test_a_mended_fault_ends_and_its_end_is_no_other(cause):
    recording = simulated.scalp(seconds=65)
    x, _ = planted(recording, cause, PLANTS[cause].sizes[0], (ONSET, 40))
    (fault,) = (f for f in checked(x, recording) if f.is_fault)
    assert fault.cause == cause and fault.stop == pytest.approx(40, abs=1.5)


@pytest.mark.parametrize("cause", ["missing", "flat", "bridged", "noisy", "hum", "railed"])
@pytest.mark.parametrize("spans", [[(0, 50)], [(t, t + 2) for t in range(20, 50, 5)]])
def test_a_fault_from_the_start_or_one_that_comes_and_goes_is_one_fault(cause, spans):
    recording = sound("eeg")
    for seed, span in enumerate(spans):
        x, _ = planted(recording, cause, PLANTS[cause].sizes[0], span, seed=seed)
        recording = recording._replace(x=x)
    (fault,) = (f for f in checked(x, recording) if f.is_fault)
    assert (fault.cause, fault.stop) == (cause, None) and abs(fault.start - spans[0][0]) <= 1


def test_a_bridge_names_the_partner_of_a_channel_that_counts_alone():
    rig = Rig(n_channels=3, rate_hz=250, montage=Montage(names=["F3", "Fz", "F4"]))
    case = Case(Channels(rig, "eeg"), np.array([2]), 25.0, np.array([1.0]))
    assert "on Fz and F4: they are 25 times closer" in describe_bridge(case).sentence
