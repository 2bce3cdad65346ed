"""What is particular to probes: their sites' neighbours, the brain's surface, and movement."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import target_in
from benchmarks.rig_faults.standing import ON_A_PROBE
from streamcpd import check, export

RATE, WIDTH = 10_000, 24
POSITIONS = np.c_[np.zeros(WIDTH), 20.0 * np.arange(WIDTH)]


@cache
def _probe():
    return simulated.probe(seconds=36, width=WIDTH)


def probe(seconds=36):
    return _probe().x[: seconds * RATE].copy()


def checked(x, **options):
    return check(x, rate_hz=RATE, preset="wideband", **options)


def named(faults):
    return [(each.cause, list(each.channels)) for each in faults if each.is_fault]


def noise(shape, sd):
    return np.random.default_rng(1).standard_normal(shape, np.float32) * sd


@pytest.mark.parametrize("kind", ON_A_PROBE)
def test_a_fault_from_the_start_is_found_by_the_sites_neighbours(kind):
    x, target = target_in(_probe()._replace(x=probe(14)), (0, 99), 9, 0)
    blamed = ON_A_PROBE[kind].spoil(target)
    ((cause, channels),) = named(checked(x))
    assert cause in ON_A_PROBE[kind].causes and channels == (blamed or list(range(WIDTH)))


def test_a_noisy_site_on_the_quieter_of_two_probes_is_found():
    x = probe(12)
    x[:, 12:] /= 4
    x[:, 18] += noise(len(x), 12)
    assert named(checked(x)) == [("noisy", [18])]


@pytest.mark.parametrize(("n_outside", "sd"), [(4, 3), (10, 0.5), (10, 40)])
def test_sites_outside_the_brain_are_told_and_are_no_fault(n_outside, sd):
    x, order = probe(16), np.random.default_rng(0).permutation(WIDTH)
    x[:, -n_outside:] = noise((len(x), n_outside), sd)
    faults = checked(x[:, order], positions=POSITIONS[order])
    outside = np.flatnonzero(order >= WIDTH - n_outside).tolist()
    assert faults == [] and export.to_bads(faults) == []
    assert faults.overview.unjudged_channels == dict.fromkeys(outside, "outside the brain")
    assert f"{WIDTH - n_outside} of {WIDTH} channels" in faults.verdict


def test_top_sites_that_die_later_are_not_excused():
    x = probe()
    x[20 * RATE :, -4:] = noise((16 * RATE, 4), 3)
    faults = checked(x, positions=POSITIONS)
    assert {c for _, channels in named(faults) for c in channels} == set(range(WIDTH - 4, WIDTH))
    assert faults.overview.unjudged_channels == {}


@pytest.mark.parametrize("microvolts", [25, 200])
def test_hum_in_saline_is_hum_and_no_movement(microvolts):
    x = noise((36 * RATE, WIDTH), 6)
    x[20 * RATE :] += microvolts * np.sin(2 * np.pi * 50 * np.arange(16 * RATE) / RATE)[:, None]
    assert [cause for cause, _ in named(checked(x))] == ["no_signal", "hum"]


def test_noise_is_measured_all_through_a_frame_and_one_site_moves_no_probe():
    x = probe()
    is_late = np.arange(16 * RATE) % (RATE // 2) >= 1024
    x[20 * RATE :, 9] += is_late * noise(16 * RATE, 100)
    assert named(checked(x)) == [("noisy", [9])]


def test_a_lick_sensors_bursts_are_no_movement():
    x = probe()
    for start in range(20 * RATE, 32 * RATE, RATE // 7):
        x[start : start + 400] += 200 * np.sin(0.6 * np.arange(400))[:, None]
    assert named(checked(x)) == [("reference", list(range(WIDTH)))]


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_channels_are_swapped_and_not_usable(seed):
    x = probe()
    x[20 * RATE :] = x[20 * RATE :, np.random.default_rng(seed).permutation(WIDTH)]
    faults = checked(x)
    assert named(faults) == [("swapped", list(range(WIDTH)))] and "for 5" in faults.verdict


def test_brief_blanks_spoil_only_themselves():
    x = signal.sosfilt(signal.butter(3, 300, "high", fs=RATE, output="sos"), probe(), axis=0)
    starts = np.arange(10, 34, 1.7)
    for start in (starts * RATE).round().astype(int):
        x[start : start + 150] = 0
    faults = checked(x)
    assert named(faults) == [("dropouts", list(range(WIDTH)))] and "for 99%" in faults.verdict
    np.testing.assert_allclose(faults[0].spans, np.c_[starts, starts + 0.015])


def test_an_assumed_order_of_sites_is_told():
    assert any("order of their numbers" in note for note in checked(probe(2)).notes)
    assert not any("order" in note for note in checked(probe(2), positions=POSITIONS).notes)


def test_a_site_that_is_at_its_limit_for_most_of_a_frame_is_railed():
    x = probe()
    for second in 20, 24, 28, 32:
        x[second * RATE : int((second + 0.45) * RATE), 9] = 2 * np.abs(x[:RATE]).max()
    assert named(checked(x)) == [("railed", [9])]
