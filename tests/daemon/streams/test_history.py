"""Which earlier runs a run is held to, and what the list says of each. All in one process."""

import numpy as np
import pytest
from scipy import ndimage, signal

from streamcpd.events import LevelChanged
from tests.support.lab import NAMES, RATE_HZ, LabRig, admin_of, eeg
from tests.support.setting_up import being_set_up


@pytest.fixture
def rig(desk):
    """One that has had three sound runs."""
    rig = LabRig(desk, "eeg")
    assert [rig.record(eeg(seed), f"sub-{seed}") for seed in range(3)] == [[]] * 3
    return rig


def causes(faults):
    return [fault.cause for fault in faults]


def listed(desk, stream="eeg"):
    return admin_of(desk).runs(stream)


def baselines(desk, stream="eeg"):
    return [run.number for run in listed(desk, stream).runs if run.is_baseline]


def review(desk, faults, verdict):
    admin_of(desk).review("fault", [fault.id for fault in faults], verdict, None, None)


def with_flat(x, *channels):
    x[:, list(channels)] = 0
    return x


def swapped(x):
    return x[:, [0, 6, 2, 3, 4, 5, 1, 7]]


def low_passed(x):
    return signal.sosfilt(signal.butter(4, 15, fs=RATE_HZ, output="sos"), x, axis=0)


@pytest.mark.parametrize(
    ("cause", "spoil"), [("gain", lambda x: 8 * x), ("filter", low_passed), ("swapped", swapped)]
)
def test_a_fault_from_the_first_sample_shows_only_against_the_same_stream(desk, rig, cause, spoil):
    assert causes(rig.record(spoil(eeg(3)))) == [cause]
    assert LabRig(desk, "other").record(spoil(eeg(3))) == []


def test_other_channels_have_a_history_of_their_own(desk, rig):
    rig.names = [name.lower() for name in NAMES]
    assert rig.record(8 * eeg(3)) == []
    rig.names = NAMES[::-1]
    assert causes(rig.record(8 * eeg(4)[:, ::-1])) == ["gain"]
    assert [run.n_compared for run in listed(desk).runs] == [0, 1, 2, 0, 3]


def test_a_probe_takes_its_history_along_and_another_is_not_held_to_it(desk):
    first, second = LabRig(desk, "imec0"), LabRig(desk, "imec1")
    first.record(eeg(0), serial="A")
    assert first.record(8 * eeg(1), serial="B") == []
    assert causes(second.record(8 * eeg(2), serial="A")) == ["gain"]
    assert second.record(8 * eeg(3), serial="B") == []
    assert [(run.serial, run.n_compared) for run in listed(desk, "imec1").runs] == [
        ("A", 1),
        ("B", 1),
    ]


def test_one_or_two_subjects_say_nothing_of_single_channels(desk):
    rig = LabRig(desk, "eeg")
    rig.record(eeg(0))
    assert rig.record(swapped(eeg(1))) == []
    assert "Not looked for: swapped from the start" in listed(desk).runs[-1].verdict


def implanted(seed, width=16):
    """Each subject has other sources near each contact."""
    random, n = np.random.default_rng(seed), 20 * RATE_HZ
    sources, own = signal.lfilter([1], [1, -0.9], random.normal(size=(2, n, width)), axis=1)
    mixing = ndimage.gaussian_filter1d(random.normal(size=(8, width)), 1.0, axis=1)
    sizes = np.exp(ndimage.gaussian_filter1d(random.normal(size=width), 1.5))
    return 10 * (sources[:, :8] @ mixing + 0.3 * own) * sizes


def test_implanted_channels_are_held_to_earlier_subjects_only_all_together(desk):
    rig = LabRig(desk, "depth", names=[f"D{number}" for number in range(16)], preset="lfp")
    assert [rig.record(implanted(seed)) for seed in range(8)] == [[]] * 8
    assert causes(rig.record(10 * implanted(8))) == ["gain"]


def test_a_run_that_is_marked_as_bad_is_no_baseline(desk):
    rig = LabRig(desk, "eeg")
    rig.record(8 * eeg(0))
    assert admin_of(desk).mark_run("eeg", 1, True, None).is_marked_bad
    desk.restart()
    assert LabRig(desk, "eeg").record(eeg(1)) == []
    assert baselines(desk) == [2]
    admin_of(desk).mark_run("eeg", 1, False, None)
    assert baselines(desk) == [1, 2]
    assert admin_of(desk).mark_run("eeg", 3, True, None) is None


def test_the_verdict_and_the_baselines_follow_reviews_even_without_the_runs_record(desk, rig):
    faults = rig.record(8 * eeg(3))
    assert (listed(desk).runs[-1].grade, baselines(desk)) == ("bad", [1, 2, 3])
    desk.state_dir.runs.remove_all("eeg")
    review(desk, faults, "false")
    assert (listed(desk).runs[-1].grade, baselines(desk)) == ("good", [1, 2, 3, 4])
    review(desk, faults, "new")
    assert (listed(desk).runs[-1].grade, baselines(desk)) == ("bad", [1, 2, 3])
    assert admin_of(desk).report("eeg", None).title == "eeg, run 4"


def test_a_run_is_a_baseline_for_its_sound_channels_unless_most_are_faulty(desk):
    rig = LabRig(desk, "eeg")
    rig.record(with_flat(eeg(0), 2))
    rig.record(with_flat(eeg(1), 0, 1, 2, 3))
    assert baselines(desk) == [1]
    desk.state_dir.channel_marks.set("eeg", NAMES[:4], "unused")
    rig.record(with_flat(eeg(2), 0, 1, 2, 3))
    assert listed(desk).runs[-1].is_baseline
    assert listed(desk).runs[0].faulty == {"E2": "flat"}


def test_what_a_marked_channel_held_is_not_expected_of_it_later(desk):
    rig, weak = LabRig(desk, "eeg"), np.where(np.arange(8) == 3, 0.27, 1)
    desk.state_dir.channel_marks.set("eeg", ["E3"], "bad")
    for seed in range(3):
        rig.record(weak * eeg(seed))
    desk.state_dir.channel_marks.set("eeg", ["E3"], None)
    assert rig.record(eeg(3) * np.where(np.arange(8) == 3, 1.2, 1)) == []
    assert listed(desk).runs[-1].n_compared == 3


def test_a_lasting_change_stays_a_fault_until_it_is_called_the_new_normal(desk, rig):
    assert [causes(rig.record(8 * eeg(seed))) for seed in (3, 4)] == [["gain"]] * 2
    assert "mark run 4 as the new normal" in listed(desk).advice
    admin_of(desk).mark_run("eeg", 4, None, True)
    assert (baselines(desk), listed(desk).advice) == ([4], None)
    assert (rig.record(8 * eeg(5)), causes(rig.record(eeg(6)))) == ([], ["gain"])
    admin_of(desk).mark_run("eeg", 4, None, False)
    assert rig.record(eeg(7)) == []


def test_the_same_fault_called_false_twice_in_a_row_makes_a_new_normal(desk, rig):
    review(desk, rig.record(8 * eeg(3)), "false")
    assert baselines(desk) == [1, 2, 3, 4]
    review(desk, rig.record(40 * eeg(4)), "false")
    assert baselines(desk) == [4, 5]


def test_a_restored_monitor_has_the_same_baselines(desk, rig):
    x = 8 * eeg(3, seconds=60)
    rig.start()
    rig.send(x[: 20 * RATE_HZ])
    rig.save()
    for number in 1, 2, 3:
        admin_of(desk).mark_run("eeg", number, True, None)
    desk.restart()
    rig = LabRig(desk, "eeg")
    rig.send(x[20 * RATE_HZ :])
    assert [(fault.cause, fault.ended) for fault in rig.faults()] == [("gain", None)]


@pytest.mark.parametrize("restore", [True, False])
def test_the_levels_are_of_the_whole_run_across_a_restart_or_a_reset(desk, restore):
    x = eeg(0, seconds=40)
    x[: 30 * RATE_HZ] *= 1.3
    LabRig(desk, "whole").record(x)
    rig = LabRig(desk, "eeg")
    rig.start()
    rig.send(x[: 30 * RATE_HZ])
    rig.save()
    rig = LabRig(desk, "eeg", restore=restore)
    rig.send(x[30 * RATE_HZ :])
    rig.end()
    (whole,), (run,) = listed(desk, "whole").runs, listed(desk).runs
    assert run.noise == pytest.approx(whole.noise, rel=0.01) and run.is_baseline


def test_a_run_that_was_killed_counts_as_far_as_its_snapshot(desk):
    rig = LabRig(desk, "eeg")
    rig.start("killed")
    rig.send(eeg(0))
    rig.save()
    desk.restart()
    assert causes(LabRig(desk, "eeg", restore=False).record(8 * eeg(1))) == ["gain"]
    run = listed(desk).runs[0]
    assert (run.label, run.recorded_seconds, run.is_baseline) == ("killed", 20, True)
    assert run.began <= run.ended


def test_nothing_of_set_up_is_kept(desk):
    rig = LabRig(desk, "eeg")
    loose = dict.fromkeys(["Fp1", "Fp2", "C3", "C4", "P3", "P4"], 20)
    rig.record(being_set_up(60))
    rig.record(being_set_up(60, loose), phase="setup")
    rig.record(being_set_up(15, dict.fromkeys(loose, 15)), phase="setup")
    clean, after_setup, all_setup = listed(desk).runs
    assert after_setup.noise == pytest.approx(clean.noise, rel=0.05)
    assert after_setup.hum < clean.noise / 4 and after_setup.is_baseline
    assert (all_setup.noise, all_setup.is_baseline) == (None, False)


def test_a_cap_that_is_taken_off_after_the_run_counts_against_no_channel(desk):
    rig = LabRig(desk, "eeg")
    rig.start()
    rig.send(eeg(0))
    rig.runs.end(by_hand=True)
    rig.send(with_flat(eeg(1), 2, 3))
    rig.end()
    assert causes(rig.faults()) == ["flat"]
    run, rest = listed(desk).runs
    assert run.is_baseline and (rest.faulty, rest.is_baseline) == ({}, False)


def test_noise_and_hum_that_have_grown_are_each_told_once(desk):
    def told():
        return [each for each in desk.published if isinstance(each, LevelChanged)]

    def play(size, hum=0):
        x = eeg(seed := next(seeds), seconds=10) * np.random.default_rng(seed).uniform(0.95, 1.05)
        mains = 2**0.5 * np.sin(2 * np.pi * 50 * np.arange(len(x)) / RATE_HZ)
        rig.record(size * x + hum * mains[:, None], serial="18005")

    rig, inbox, seeds = LabRig(desk, "a"), desk.receiver(events=["fault"]), iter(range(99))
    for _ in range(8):
        play(1)
    rig = LabRig(desk, "b")
    for _ in range(3):
        assert not told()
        play(2, hum=6)
    desk.restart()
    rig = LabRig(desk, "b")
    for _ in range(6):
        play(2, hum=6)
    desk.wait()
    noise, hum = told()
    assert (noise.stream, noise.since_run, noise.fold) == ("b", 1, pytest.approx(2, rel=0.1))
    assert (hum.measure, hum.after) == ("hum", pytest.approx(6, rel=0.1))
    assert "The noise of the probe 18005 has been 2" in noise.message
    assert "where it was under " in hum.message
    assert [name for name, _ in inbox.heard].count("level_changed") == 2
    assert [change.measure for change in listed(desk, "b").changes] == ["noise", "hum"]
    assert rig.account.history.levels().worse == ["noise", "hum"]

    for _ in range(3):
        play(1, hum=6)
    assert rig.account.history.levels().worse == ["hum"]
    assert [(each.is_worse, each.excuse) for each in told()[2:]] == [(False, "expected")]
