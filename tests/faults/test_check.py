import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import planted
from streamcpd import check, export
from streamcpd.faults import state
from streamcpd.faults.causes import Floors
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.offline import events_of
from streamcpd.faults.rig import Rig

SCALP = simulated.scalp(seconds=36, width=8)
SPOILT = planted(
    SCALP._replace(x=planted(SCALP, "hum", 1.5, (15, 99))[0]), "flat", 1e3, (8, 14), 6
)[0]


def new_monitor():
    return FaultMonitor(Rig(n_channels=8, rate_hz=200, preset="eeg"), Floors())


def causes(x, **options):
    return [(f.cause, list(f.channels)) for f in check(x, **options) if f.is_fault]


WHOLE = events_of(new_monitor(), [SPOILT])


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, len(SPOILT)), min_size=1, max_size=40))
def test_chunks_make_no_difference(cuts):
    assert {event.fault.cause for event in WHOLE} == {"flat", "hum"}
    assert events_of(new_monitor(), np.split(SPOILT, sorted(cuts))) == WHOLE


@pytest.mark.parametrize("at", [2400, 3400, 5000])
def test_nor_does_a_restart(at):
    first, second = new_monitor(), new_monitor()
    events = first.push(SPOILT[:at])
    state.restore(second, state.snapshot(first))
    assert events + events_of(second, [SPOILT[at:]]) == WHOLE


def test_a_state_of_other_floors_is_refused():
    other = FaultMonitor(Rig(n_channels=8, rate_hz=200, preset="eeg"), Floors(hum=2))
    with pytest.raises(ValueError, match="other checks"):
        state.restore(other, state.snapshot(new_monitor()))


def test_only_channels_of_one_kind_are_compared():
    x = SCALP.x * np.r_[np.ones(6), 300, 300]
    assert causes(x, rate_hz=200, preset="eeg") == [("noisy", [6, 7])]
    assert causes(x, rate_hz=200, preset="eeg", channel_types=["eeg"] * 6 + ["emg"] * 2) == []
    assert causes(x, rate_hz=200, preset="eeg", units=["uV"] * 6 + ["nV"] * 2) == []


def test_a_preset_overrules_the_guess_and_a_guess_says_what_it_skips():
    x = np.random.default_rng(0).normal(2000, 30, (400, 128)).round()
    x[:, :32] = 0
    guessed = check(x, rate_hz=10)
    assert guessed == [] and "flat" in guessed.skipped and "images" in guessed.notes[0]
    assert causes(x, rate_hz=10, preset="eeg") == [("flat", list(range(32)))]


@pytest.mark.parametrize("rates", [(0.01, 1), (8, 40)])
def test_silent_units_are_no_fault(rates):
    random = np.random.default_rng(0)
    counts = random.poisson(random.uniform(*rates, 40), (3000, 40))
    counts[:, :3] = 0
    assert causes(counts, rate_hz=10) == []


def test_sizes_are_in_the_rigs_own_terms_where_its_geometry_is_known():
    probe, head = simulated.probe(), simulated.head()
    positions = np.c_[np.zeros(16), 20.0 * np.arange(16)[::-1]]
    x, _ = planted(probe, "moved", 2, (20, 99))
    (fault,) = check(x, rate_hz=probe.rate_hz, preset="wideband", positions=positions)
    assert (fault.size, fault.unit, fault.direction) == (pytest.approx(40, abs=8), "µm", "down")
    x, _ = planted(head, "motion", 0.4, (38, 999))
    (fault,) = check(x, rate_hz=0.5, preset="fmri", voxel_mm=(3, 3, 3))
    assert (fault.size, fault.unit) == (pytest.approx(1.2, abs=0.25), "mm")
    assert fault.still_share == 19 / 20


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "rate_hz is needed"),
        ({"rate_hz": 200, "preset": "meg"}, "preset must be"),
        ({"rate_hz": 200, "floors": {"humm": 1}}, "'humm', which is no cause"),
        ({"rate_hz": 200, "floors": {"gain": 0.5}}, "gain must be a number above 1"),
        ({"rate_hz": 200, "units": ["V"]}, "units has 1 entries for 8"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        check(SCALP.x, **options)


def test_mne_gets_bad_channels_and_keeps_the_epochs_that_they_would_spoil():
    x, _ = planted(SCALP._replace(x=SPOILT), "bursts", 6, (30, 99), 2)
    raw = mne.io.RawArray(1e-6 * x.T, mne.create_info(list("abcdefgh"), 200, "eeg"), verbose=False)
    faults = check(raw, preset="eeg")
    raw.set_annotations(export.to_annotations(faults)).info["bads"] = export.to_bads(faults)
    assert raw.info["bads"] == ["e", "g"]
    assert list(raw.annotations.description) == ["fault/flat", "fault/hum", "BAD_bursts"]
    assert list(export.to_dataframe(faults)["channels"][:2]) == [["g"], ["e"]]
