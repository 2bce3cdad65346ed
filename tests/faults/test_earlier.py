"""Faults that are there from the first sample, judged alone and by earlier recordings."""

import json
import pickle
from functools import cache

import numpy as np
import pytest

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import target_in
from benchmarks.rig_faults.standing import ON_A_SCALP
from streamcpd import Profile, check
from tests.support.in_process import run_command

NAMES = [f"E{number}" for number in range(12)]
NEEDS_EARLIER = {"swapped", "all ten times larger", "all low-passed"}


@cache
def person(seed):
    """People differ in size, and all their channels share the reference's signal."""
    sound = simulated.scalp(seed, seconds=30)
    reference = simulated.scalp(100 + seed, seconds=30).x[:, :1]
    return sound._replace(x=(sound.x + reference / 2) * (0.7 + seed / 8))


def checked(x, earlier=(), names=NAMES, **options):
    return check(x, rate_hz=200, preset="eeg", channel_names=names, earlier=earlier, **options)


@cache
def earlier():
    return [checked(person(seed).x) for seed in range(1, 6)]


def spoilt(kind, seed=0):
    x, target = target_in(person(seed), (0, 99), 4, seed)
    blamed = ON_A_SCALP[kind].spoil(target)
    return x, sorted(blamed or range(12))


def named(faults):
    return [(each.cause, list(each.channels), int(each.start)) for each in faults if each.is_fault]


@pytest.mark.parametrize("kind", ON_A_SCALP)
def test_each_is_named_from_the_first_sample(kind):
    x, blamed = spoilt(kind)
    expected = [(ON_A_SCALP[kind].causes[0], blamed, 0)]
    assert named(checked(x, earlier())) == expected
    assert named(checked(x)) == ([] if kind in NEEDS_EARLIER else expected)


def test_a_gain_that_is_put_right_ends_its_fault_and_begins_no_other():
    x = np.vstack([10 * person(0).x, person(0).x[::-1]])
    (fault,) = (each for each in checked(x, earlier()) if each.is_fault)
    assert (fault.cause, fault.start, fault.stop) == ("gain", 0, pytest.approx(30, abs=1))


def test_the_verdict_names_what_only_earlier_recordings_can_show():
    assert "Not looked for: filter from the start, swapped from" in checked(person(0).x).verdict
    compared = checked(person(0).x, earlier())
    assert compared.verdict == "No fault. Usable: 12 of 12 channels, for 100% of the time."
    assert "compared with 5 earlier recordings" in compared.notes


@pytest.mark.parametrize("n_good", [1, 2, 4])
@pytest.mark.parametrize("kind", sorted(NEEDS_EARLIER | {"inverted", "unplugged"}))
def test_one_bad_recording_among_the_earlier_blames_no_sound_one(kind, n_good):
    history = [checked(spoilt(kind, 6)[0]), *earlier()[:n_good]]
    assert named(checked(person(0).x, history)) == []
    if n_good > 1:
        assert named(checked(spoilt(kind)[0], history))[0][0] == ON_A_SCALP[kind].causes[0]


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"names": [*NAMES[1:], "X"]}, "other channels"), ({"units": ["uV"] * 12}, "other units")],
)
def test_one_of_another_rig_is_left_out_with_a_note(options, reason):
    other = checked(person(1).x * 10, **options)
    faults = checked(person(0).x, [other, other])
    assert faults == [] and f"left out 2 earlier recordings with {reason}" in faults.notes
    assert "from the start" in faults.verdict


def test_channels_are_matched_by_their_names():
    order = np.random.default_rng(0).permutation(12)
    assert checked(person(0).x[:, order], earlier(), [NAMES[each] for each in order]) == []
    assert named(checked(person(0).x[:, order], earlier())) == [("swapped", list(range(12)), 0)]


def test_a_profile_is_small_and_can_be_stored(tmp_path):
    profile = earlier()[0].profile
    profile.save(tmp_path / "a.json")
    assert Profile.load(tmp_path / "a.json") == profile == pickle.loads(pickle.dumps(profile))
    assert len(profile.to_json()) < 2000 and json.loads(profile.to_json())["version"] == 1
    stored = [Profile.from_json(each.profile.to_json()) for each in earlier()]
    x, _ = spoilt("swapped")
    assert checked(x, stored) == checked(x, earlier()) != []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2, of a later release"),
        ({"labels": ["a"]}, "not all of one length"),
        ({"correlations": [""]}, "do not fit its channels"),
        ({"version": "one"}, "no profile"),
    ],
)
def test_a_damaged_profile_is_refused_with_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        Profile.from_json(json.dumps(json.loads(earlier()[0].profile.to_json()) | change))


def test_earlier_takes_only_results_and_profiles():
    with pytest.raises(ValueError, match=r"earlier\[0\] must be .* not a ndarray"):
        checked(person(0).x, [person(1).x])
    with pytest.raises(ValueError, match="even if there is only one"):
        checked(person(0).x, earlier()[0])


def test_images_are_compared_by_their_noise():
    first = check(simulated.head(1).x, rate_hz=0.5, preset="fmri")
    noisier = simulated.head().x + np.random.default_rng(9).normal(0, 17.3, (60, 24, 24, 12))
    notes = check(noisier, rate_hz=0.5, preset="fmri", earlier=[first]).notes
    assert "the noise is 2 times that of the earlier recordings" in notes


def test_the_command_saves_profiles_and_compares_with_a_folder_of_them(capsys, tmp_path):
    def run(x, *flags):
        np.savez(tmp_path / "x.npz", x=x, rate_hz=200, columns=NAMES)
        return run_command(capsys, "check", tmp_path / "x.npz", "--preset=eeg", *flags)

    (rig := tmp_path / "rig").mkdir()
    for seed in 1, 2:
        assert run(person(seed).x, "--profile", rig / f"{seed}.json").status == 0
    for _ in range(2):  # the second time, its own profile is in the folder
        today = run(10 * person(0).x, "--earlier", rig, "--profile", rig / "today.json")
        assert today.status == 3 and "larger than in the earlier recordings" in today.out
        assert "compared with 2 earlier recordings" in today.err
    (sidecar := tmp_path / "sidecar.json").write_text("{}")
    for flag in "--earlier", "--profile":
        refused = run(person(0).x, flag, sidecar)
        assert refused.status == 2 and "no profile" in refused.err
    assert sidecar.read_text() == "{}"
