"""Streams with many changes, ramps and periodic movement."""

import tracemalloc

import numpy as np
import pytest

from benchmarks.ablation import RULES, replaced
from benchmarks.labelled import by_streamcpd
from benchmarks.recordings import FOLDER
from benchmarks.streams import autoregressive, gaussian, three_states, transients
from streamcpd import segment
from streamcpd.features import Features, extract
from streamcpd.scans.record_scores import broken_cycles

MODES = pytest.mark.parametrize("mode", ["segment", "Monitor"])


def share_found(found, changes, tolerance=8):
    return np.mean([(abs(np.array(found) - at) <= tolerance).any() for at in changes])


@MODES
@pytest.mark.parametrize(("stays", "least"), [((80, 160), 0.8), ((35, 90), 0.5)])
@pytest.mark.long
def test_a_stream_that_switches_is_followed(mode, stays, least):
    random = np.random.default_rng(0)
    cases = [three_states(random, *stays) for _ in range(4)]
    found = [by_streamcpd(x, mode) for x, _ in cases]
    pairs = [(each, changes) for each, (_, changes) in zip(found, cases, strict=True)]
    assert np.mean([share_found(*pair) for pair in pairs]) >= least
    assert np.mean([share_found(changes, each) for each, changes in pairs if each]) >= 0.85


def test_brief_pauses_with_gradual_edges_are_found_amid_bursts():
    moving = np.arange(1000) % 100 >= 30
    moving[:100] = moving[500:600] = False  # longer rests, whose changes raise the level
    level = 12 * np.convolve(moving, np.ones(9) / 9, "same")
    found = by_streamcpd(transients(np.random.default_rng(5), 1000, 24) + level[:, None], "segment")
    changes = np.flatnonzero(np.diff(moving)) + 1
    assert min(share_found(found, changes), share_found(changes, found)) >= 0.85


@pytest.mark.long
def test_what_is_found_hardly_depends_on_the_hop():
    x, _ = three_states(np.random.default_rng(0), 80, 160)
    often, usual, seldom = (by_streamcpd(x, "Monitor", hop=hop) for hop in (10, 50, 100))
    assert min(share_found(other, usual) for other in (often, seldom)) >= 0.8
    assert abs(len(often) - len(seldom)) <= 2


@MODES
def test_a_ramp_is_one_change_and_a_staircase_is_three(mode):
    t, noise = np.arange(900)[:, None], autoregressive(np.random.default_rng(0), 900, 12, 0.9)
    (at,) = by_streamcpd(noise + 8 * np.clip((t - 600) / 80, 0, 1), mode)
    assert 590 <= at <= 690
    stairs = noise + 5 * np.clip((t - 540) // 60, 0, 3)
    assert by_streamcpd(stairs, mode) == pytest.approx([600, 660, 720], abs=2)


def test_the_end_of_a_periodic_movement_is_found_by_recurrence():
    """The channels keep their sizes and their speed; two of them only swap their phases."""
    random, t = np.random.default_rng(0), np.arange(700)[:, None]
    phases = np.where(t < 500, [0, 1, 2, 4], [0, 1, 4, 2])
    x = np.sin(2 * np.pi * t / 33 + phases) + 0.03 * gaussian(random, 700, 4)
    x[500:] += (x[499] - x[500]) * np.exp(-np.arange(200) / 6)[:, None]  # without a jump
    assert by_streamcpd(x, "Monitor") == pytest.approx([500], abs=12)
    assert [each.at for each in broken_cycles(x, None, 10, 15)] == pytest.approx([500], abs=12)
    assert not list(broken_cycles(x[:500], None, 10, 5))


def test_a_block_of_jaw_clenches_gives_changes():
    if not (paths := sorted(FOLDER.with_name("raw").glob("mcgill__*.npz"))):
        pytest.skip("the McGill recordings are not beside the project")
    for path in paths:
        records = extract(np.load(path)["x"], Features(preset="eeg"), rate_hz=250)
        assert len(segment(records)) >= 2, path.name


@pytest.mark.long
def test_changes_that_hide_each_other_are_found_by_looking_back():
    """Contractions and rests with soft edges, so that no jump gives them away."""

    def found():
        shares = []
        for seed in range(3):
            random = np.random.default_rng(seed)
            stays = random.integers(35, 70, 18)
            level = np.convolve(np.repeat(np.arange(18) % 2, stays), np.ones(7) / 7, "same")
            x = autoregressive(random, len(level), 8, 0.5) + 2.5 * level[:, None]
            alarms, changes = by_streamcpd(x, "Monitor"), np.cumsum(stays)[:-1]
            assert alarms == sorted(set(alarms))
            assert not alarms or share_found(changes, alarms) >= 0.85
            shares.append(share_found(alarms, changes))
        return np.mean(shares)

    assert found() >= 0.7
    with replaced(RULES["looking back"]):
        assert found() <= 0.3


def test_a_dead_stretch_does_not_multiply_the_memory_of_recurrence():
    x = gaussian(np.random.default_rng(0), 40_000, 4)
    x[20_000:20_600] = -30
    tracemalloc.start()
    list(broken_cycles(x, None, 10, 15))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # all the records by all the lags would take 38 MB for each array


def test_recurrence_finds_a_change_at_the_seam_of_its_pieces():
    t = np.arange(5000)[:, None]
    for at in 2270, 2400, 2500:
        x = np.sin(2 * np.pi * t / 33 + np.where(t < at, [0, 1, 2, 4], [0, 1, 4, 2]))
        x += 0.03 * gaussian(np.random.default_rng(0), 5000, 4)
        found = [each.at for each in broken_cycles(x, None, 10, 15)]
        assert found == pytest.approx([at], abs=12)


def test_a_quiet_stretch_between_two_bursts_is_no_periodic_movement():
    x, t = gaussian(np.random.default_rng(0), 400, 4), np.arange(400)[:, None]
    for start, size, decay in (130, 40, 4), (250, -30, 15):
        x += np.where(t >= start, size * np.exp(-abs(t - start) / decay), 0)
    assert not list(broken_cycles(x, None, 10, 5))


def test_a_cluster_of_bursts_would_alarm_if_a_step_need_not_be_sustained():
    """This stretch had the longest run of false alarms in 300,000 records without the rule."""
    random = np.random.default_rng([4001, 1, 24, 1000, 100_000, 21])
    x = transients(random, 100_000, 24)[74_900:76_200]
    assert not by_streamcpd(x, "Monitor", arl=100_000)
    with replaced(RULES["sustained"]):
        assert by_streamcpd(x, "Monitor", arl=100_000)
