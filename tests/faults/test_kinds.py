"""Signals that are not scalp EEG with a common reference, and disturbances of all channels."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import planted, target_in
from benchmarks.rig_faults.unforeseen import UNFORESEEN
from streamcpd import check, export
from streamcpd.faults.scalp import position_of

RATE = 200
CAP = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "FC5",
    "FC1",
    "FC2",
    "FC6",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "CP5",
    "CP1",
    "CP2",
    "CP6",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]


@cache
def row(seconds=70):
    return simulated.scalp(seconds=seconds)


@cache
def _head():
    """Sources all over a sphere, each seen by the electrodes near it."""
    random = np.random.default_rng(0)
    places, sources = np.array([position_of(name) for name in CAP]), random.normal(size=(60, 3))
    sources /= np.linalg.norm(sources, axis=1, keepdims=True)
    mixing = np.exp(3 * (sources @ places.T - 1))
    activity = signal.lfilter([1], [1, -0.85], random.normal(size=(90 * RATE, 60)), axis=0)
    return 7 * activity @ mixing + random.normal(0, 0.5, (90 * RATE, len(CAP)))


def head():
    return _head()[: 50 * RATE].copy()


def checked(x, rate_hz=RATE, **options):
    return check(x, rate_hz=rate_hz, preset="eeg", **options)


def named(faults):
    return [(each.cause, list(each.channels)) for each in faults if each.is_fault]


@cache
def found_of(kind):
    """The faults on the channels of an unforeseen one that begins at 25 s."""
    wired = _head()[:, np.random.default_rng(0).permutation(len(CAP))]  # no order is symmetric
    x, target = target_in(simulated.Sound(wired, RATE, "eeg"), (25, 999), 12, 0)
    blamed = UNFORESEEN[kind].spoil(target) or range(len(CAP))
    return [each for each in checked(x) if each.is_fault and set(each.channels) & set(blamed)]


@pytest.mark.parametrize("kind", UNFORESEEN)
def test_a_slow_or_unforeseen_fault_is_found(kind):
    first = found_of(kind)[0]
    assert first.start >= 22 and (first.measure is None) == (first.cause != "other")


def test_few_of_those_get_a_name_that_does_not_fit():
    misnamed = [
        kind
        for kind, (_, causes) in UNFORESEEN.items()
        if found_of(kind)[0].cause not in (*causes, "other")
    ]
    assert len(misnamed) <= 2, misnamed


def test_a_subject_who_falls_asleep_is_no_fault():
    x = row(150).x.copy()
    slow = signal.sosfilt(signal.butter(2, 5, fs=RATE, output="sos"), x[::-1], axis=0)
    x += np.linspace(-1, 6, len(x)).clip(0)[:, None] * slow * np.linspace(1.5, 0.7, 12)
    assert named(checked(x)) == []


@pytest.mark.parametrize(
    ("hz", "cause"), [(20, "interference"), (10, "interference"), (2, "other")]
)
def test_a_test_signal_at_the_start_spoils_only_its_time(hz, cause):
    x = row().x.copy()
    tone = np.sin(2 * np.pi * hz * np.arange(15 * RATE) / RATE)
    x[: 15 * RATE] += np.outer(tone, np.random.default_rng(0).uniform(300, 600, 12))
    faults = checked(x)
    (fault,) = (each for each in faults if each.is_fault)
    assert (fault.cause, fault.start, fault.whole_rig) == (cause, 0, True)
    assert fault.stop == pytest.approx(15, abs=1) and export.to_bads(faults) == []


def test_noise_on_all_channels_is_no_gain_and_spoils_its_time():
    x = row().x.copy()
    x[20 * RATE : 50 * RATE] += np.random.default_rng(0).normal(0, 300, (30 * RATE, 12))
    faults = checked(x)
    assert named(faults) == [("noisy", list(range(12)))]
    assert "12 of 12 channels, for 5" in faults.verdict


def test_a_brain_that_falls_silent_between_bursts_is_no_change_of_gain():
    x, seconds = row().x.copy(), np.arange(70 * RATE) / RATE
    x[(seconds >= 30) & (seconds % 10 < 8)] /= 8
    assert named(checked(x)) == []


def test_sizes_of_opposite_sign_do_not_cancel():
    x = row().x.copy()
    x[30 * RATE :, [2, 7]] += [500, -500]
    (fault,) = (each for each in checked(x) if each.is_fault)
    assert (fault.cause, fault.channels) == ("offset", [2, 7])
    assert fault.size == pytest.approx(500, rel=0.05) and "rose or fell by" in fault.summary


def test_the_same_pops_on_two_channels_are_no_bridge():
    x, pop = row().x.copy(), 500 * np.exp(-np.arange(RATE // 2) / 20)
    for start in range(30 * RATE, 66 * RATE, 4 * RATE):  # each on the edge between two frames
        x[start : start + len(pop), [2, 9]] += pop[:, None]
    assert named(checked(x)) == [("pops", [2, 9])]


def test_a_large_hum_gets_no_second_name():
    x, _ = planted(row(), "hum", 15, (30, 99))
    assert named(checked(x)) == [("hum", [4])]


def test_a_rig_with_no_signal_is_still_checked_for_the_rest():
    x = np.random.default_rng(0).normal(size=(70 * RATE, 12))
    x[40 * RATE :] *= 100
    assert [cause for cause, _ in named(checked(x))] == ["no_signal", "gain"]


def test_two_swapped_pairs_are_both_named():
    x = head()
    x[25 * RATE :, [0, 25, 6, 20]] = x[25 * RATE :, [25, 0, 20, 6]]
    assert named(checked(x)) == [("swapped", [0, 6, 20, 25])]


def test_standard_names_show_a_swap_with_no_history():
    x = head()
    assert checked(x, channel_names=CAP) == []
    x[:, [3, 23]] = x[:, [23, 3]]
    assert named(checked(x, channel_names=CAP)) == [("swapped", [3, 23])]


@pytest.mark.parametrize(("factor", "way"), [(1e3, "larger"), (1e-6, "smaller")])
def test_a_level_that_no_brain_has_is_told_where_the_unit_is_known(factor, way):
    (fault,) = checked(row().x * factor, units=["uV"] * 12)
    assert (fault.cause, fault.whole_rig, fault.start) == ("gain", True, 0)
    assert f"{way} than a brain's" in fault.summary and "not plausible" in fault.summary
    assert checked(row().x * factor) == checked(row().x * 1e-6, units=["V"] * 12) == []


def averaged(x):
    return checked(x - x.mean(axis=1, keepdims=True), channel_names=CAP)


def test_under_an_average_reference_one_channels_noise_stays_its_own():
    x = head()
    assert averaged(x) == [] and "average reference" in " ".join(averaged(x).notes)
    x[25 * RATE :, 12] += np.random.default_rng(0).normal(0, 500, 25 * RATE)
    assert named(averaged(x)) == [("noisy", [12])]


@pytest.mark.parametrize("onset", [0, 25])
def test_under_an_average_reference_a_dead_channel_is_not_called_inverted(onset):
    x = head()
    x[onset * RATE :, 13] = 0
    assert named(averaged(x)) == [("detached", [13])]


def test_a_repeated_derivation_is_no_bridge_and_the_advice_names_both_electrodes():
    pairs = [(0, 2), (2, 11), (11, 20), (20, 25), (1, 6), (6, 15), (15, 24), (24, 26), (11, 20)]
    x = np.column_stack([head()[:, a] - head()[:, b] for a, b in pairs])
    x[25 * RATE :, 1] += np.random.default_rng(0).normal(0, 100, 25 * RATE)
    (fault,) = (
        each
        for each in checked(x, channel_names=[f"{CAP[a]}-{CAP[b]}" for a, b in pairs])
        if each.is_fault
    )
    assert (fault.cause, fault.channels) == ("noisy", [1]) and "both its" in fault.summary


def test_the_advice_for_meg_fits_its_sensors():
    x, _ = planted(row(), "noisy", 4, (30, 99))
    x, _ = planted(row()._replace(x=x), "bridged", 100, (30, 99), 9)
    faults = checked(x * 1e-14, channel_types=["mag"] * 12, units=["T"] * 12)
    assert sorted(named(faults)) == [("bridged", [8, 9]), ("noisy", [4])]
    assert not any(word in each.summary for each in faults for word in ("gel", "electrode"))


def coarse_ecg(seconds=120):
    """Two leads at 45 beats a minute, on so few levels that they stand still between beats."""
    phase = np.arange(seconds * RATE) / RATE % (4 / 3)
    beat = np.exp(-(((phase - 0.2) / 0.015) ** 2)) + 0.2 * np.exp(-(((phase - 0.5) / 0.05) ** 2))
    noise = np.random.default_rng(0).normal(0, 0.2, (len(beat), 2))
    return np.round(np.outer(beat, [90, -60]) + noise)


def test_a_coarse_ecg_is_sound_until_its_lead_is_pulled_or_comes_off():
    x, options = coarse_ecg(), {"channel_types": ["ecg"] * 2}
    assert named(checked(x, **options)) == []
    for second in 60, 63, 66, 69, 72:
        x[second * RATE : (second + 1) * RATE, 0] += np.round(150 * np.hanning(RATE))
    x[100 * RATE :, 1] = 0
    assert named(checked(x, **options)) == [("noisy", [0]), ("flat", [1])]


def test_contractions_and_held_samples_are_no_fault_of_a_muscles_electrodes():
    random, seconds = np.random.default_rng(0), np.arange(60 * RATE) / RATE
    effort = 1 + 60 * (seconds[:, None] % 30 // 12 == [0, 1, 2, 9])
    x = np.repeat(np.round(10 * effort * random.normal(size=effort.shape)), 5, axis=0)
    x = x[np.maximum.accumulate(np.arange(len(x)) * (random.random(len(x)) < 0.1))]
    faults = checked(x, 1000, channel_types=["emg"] * 4)
    assert faults == [] and "noisy" in faults.verdict.partition("Not looked for")[2]


def test_a_belt_that_keeps_clipping_is_one_fault_that_spoils_only_those_times():
    seconds = np.arange(20 * 60 * 50) / 50
    x = (1 + 2 * (seconds % 60 < 10)) * np.sin(1.5 * seconds) * 1000
    x = np.round(x + np.random.default_rng(0).normal(0, 5, len(x))).clip(-2000, 2000)
    (fault,) = checked(x, 50, channel_types=["resp"])
    assert fault.cause == "railed" and fault.start < 2 and fault.spans[-1][1] > 19 * 60
    assert 0.08 < sum(stop - start for start, stop in fault.spans) / seconds[-1] < 0.17


def test_a_fault_that_comes_back_and_spreads_keeps_all_its_channels():
    x = row(150).x.copy()
    for second in 20, 60, 100:
        x[second * RATE : (second + 5) * RATE, 2] = 0
    x[60 * RATE : 65 * RATE, 7] = 0
    (fault,) = (each for each in checked(x) if each.is_fault)
    assert (fault.cause, fault.channels, fault.recovered) == ("flat", [2, 7], {7: 65})
    assert fault.spans == [(20, 25), (60, 65), (100, 105)]


def test_a_counter_is_not_called_flat():
    x = row().x.copy()
    x[:, 0] = np.arange(len(x)) % 256
    (fault,) = (each for each in checked(x) if each.is_fault)
    assert (fault.cause, fault.channels) == ("other", [0]) and "counter" in fault.summary


def test_a_channel_that_ramps_away_from_the_start_is_blamed():
    x = row().x + np.outer(np.arange(70 * RATE) / RATE, np.r_[np.linspace(-20, 20, 11), 3000])
    assert named(checked(x)) == [("offset", [11])]
