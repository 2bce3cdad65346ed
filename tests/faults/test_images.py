import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.recordings import FOLDER
from benchmarks.rig_faults import planted_images as plants
from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted_images import IMAGE_PLANTS, ONSET, spoilt_volumes
from streamcpd import check
from streamcpd.faults import state
from streamcpd.faults.causes import Floors
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.offline import events_of, latest_of
from streamcpd.faults.rig import Rig
from streamcpd.samples.montage import Montage

MM = (3.0, 3.0, 3.0)


@cache
def planted(name):
    return plants.planted_images(name, seed=7)


def still(volumes=40, shape=(24, 24, 12)):
    """Without the scanner's noise."""
    return np.repeat(plants.anatomy(0, shape)[None], volumes, axis=0)


def checked(x, voxel_mm=MM, **options):
    voxel_mm = voxel_mm if x.ndim == 4 else None
    return check(x, rate_hz=0.5, preset="fmri", voxel_mm=voxel_mm, **options)


def told(faults):
    return [(f.cause, f.is_fault, f.start_sample, f.stop_sample) for f in faults]


def monitor_for(x, voxel_mm=MM, rate_hz=0.5, floors=None, traces=False):
    rig = Rig(
        n_channels=x[0].size,
        rate_hz=rate_hz,
        preset="fmri",
        montage=Montage(shape=x.shape[1:], voxel_mm=voxel_mm),
    )
    return FaultMonitor(rig, floors or Floors(), traces=traces)


def rows(x):
    return x.reshape(len(x), -1)


def real(name):
    if not (path := FOLDER.with_name("real") / f"{name}.npz").exists():
        pytest.skip(f"the real recording {name} is not here")
    return np.load(path)


@cache
def eventful():
    x = still(64)
    x[0] *= 1.3
    x[10:] = plants.shifted(x[1], 0.3)
    x[18, :, :, 5] *= 0.3
    x[24:] = plants.shifted(x[1], 2)
    x[34, :, :, 5] += 80 * np.sin(np.arange(24)[:, None] + 2 * np.arange(24))
    x[44:50, :12] *= 0.5
    x[61:] = 0
    return plants.scanned(x, 0)


@pytest.mark.parametrize("name", IMAGE_PLANTS)
def test_each_plant_is_named_and_spoils_just_its_volumes(name):
    plant, faults = IMAGE_PLANTS[name], checked(planted(name))
    assert {fault.cause for fault in faults} == {plant.cause}
    assert sum(fault.is_fault for fault in faults) == plant.is_fault
    assert spoilt_volumes(faults) == plant.spoilt


@pytest.mark.parametrize("voxel_mm", [MM, None])
@pytest.mark.parametrize("name", IMAGE_PLANTS)
@pytest.mark.long
def test_floors_govern_and_hand_nothing_to_another_cause(name, voxel_mm):
    x, cause = planted(name)[ONSET - 6 :], IMAGE_PLANTS[name].cause
    if "dummy" in name:
        x = planted(name)[:8]
    size = max(fault.size for fault in checked(x, voxel_mm))
    assert {f.cause for f in checked(x, voxel_mm, floors={cause: size / 2 + 0.01})} == {cause}
    assert checked(x, voxel_mm, floors={cause: 2 * size}) == []
    without = checked(x, voxel_mm, floors={"off": [cause]})
    assert without == [] and without.skipped[cause] == "it is switched off"


@pytest.mark.parametrize(
    ("voxels", "error"), [(0.05, 0.8), (0.1, 0.4), (0.3, 0.2), (1, 0.06), (3, 0.03), (8, 0.03)]
)
def test_the_displacement_is_right_at_any_size(voxels, error):
    ratios = [plants.measured_over_true(voxels, seed) for seed in range(4)]
    assert ratios == pytest.approx([1] * 4, abs=error)


def test_dummy_scans_are_told_in_a_note_too():
    note = checked(planted("Three dummy scans")[:8]).notes[-1]
    assert note.startswith("the first 3 volumes are up to 40% brighter") and "dummy scans" in note


@pytest.mark.parametrize(
    "gains", [(1.4, 1.4), (1.4, 1.38), (1.3, 1.3, 1.3, 1.3), (1.6, 1.3, 1.3, 1.05), (0.6, 0.6)]
)
def test_dummy_scans_may_be_equally_bright(gains):
    x = still(16)
    x[: len(gains)] *= np.array(gains)[:, None, None, None]
    found = told(checked(plants.scanned(x, 0)))
    assert {each[:3] for each in found} == {("other", False, 0)} and found[-1][3] == len(gains)


@pytest.mark.parametrize(("onset", "part"), [(3, slice(0, 12)), (8, slice(None))])
def test_an_early_loss_is_no_steady_state_if_it_is_on_one_side_or_too_late(onset, part):
    x = still(16)
    x[onset:, part] *= 0.7
    assert told(checked(plants.scanned(x, 0))) == [("other", True, onset, None)]


def test_each_axis_has_its_own_voxel_size():
    x = still(6, (32, 32, 16))
    x[3:] = plants.displaced(x[0], np.array([1, 0, 1, 0, 0, 0]))
    (fault,) = checked(plants.scanned(x, 0), (2, 2, 5))
    assert (fault.size, fault.unit) == (pytest.approx(2 + 5, rel=0.05), "mm")


def test_the_default_floor_suits_the_voxels_of_a_mouse():
    x = planted("A shift of 0.3 voxels")
    assert told(checked(x, (0.2, 0.2, 0.2))) == [("motion", False, ONSET, ONSET + 1)]


@pytest.mark.parametrize("shape", [(24, 24, 12), (16, 16, 8), (12, 12, 6), (32, 32)])
@pytest.mark.parametrize("noise", [0, 100])
def test_noise_is_no_movement(shape, noise):
    x = simulated.head(1, 80, shape).x
    x += np.random.default_rng(0).normal(0, noise, x.shape)
    assert [f for f in checked(np.abs(x), None) if f.is_fault or f.cause == "motion"] == []


def test_a_slow_drift_of_the_head_is_no_loss_of_signal():
    head = plants.anatomy(0)
    x = np.array([plants.displaced(head, np.array([0, 0, at / 15, 0, 0, 0])) for at in range(50)])
    assert checked(plants.scanned(x, 0)) == []


def test_a_mark_is_told_once_at_its_end_and_a_fault_at_its_start_and_end():
    x = still(75)
    x[5:] = plants.shifted(x[0], 0.3)
    x[10:] = plants.shifted(x[0], 1.3)
    x[30:] = plants.shifted(x[0], 4.3)
    monitor = monitor_for(x, traces=True)
    events = [
        (at, e)
        for at, row in enumerate(rows(plants.scanned(x, 0)))
        for e in monitor.push(row[None])
    ]
    assert [(at, e.number, e.fault.is_fault, e.trace is not None) for at, e in events] == [
        (6, 1, False, False),
        (10, 2, True, True),
        (60, 2, True, True),
    ]
    fault = events[-1][1].fault
    assert (fault.spans, fault.stop_sample) == ([(10, 11), (30, 31)], 31)
    assert fault.size == max(monitor.judge.displacement[1:]) == pytest.approx(9, rel=0.03)
    assert fault.still_share == pytest.approx(28 / 31)


def test_a_volume_that_differs_is_spoilt_even_if_most_of_the_run_does():
    x = still(60)
    is_restless = np.arange(60) % 12 > 3
    x[is_restless] += np.random.default_rng(0).normal(0, 40, x[is_restless].shape)
    faults = checked(rows(plants.scanned(x, 0)))
    assert {fault.cause for fault in faults} == {"motion"}
    assert set(np.flatnonzero(is_restless)) <= set(spoilt_volumes(faults))


def test_voxels_in_a_list_move_by_their_dvars():
    small, large = (checked(rows(planted(f"A shift of {n} voxels"))) for n in (0.3, 4))
    assert told(small + large) == [("motion", each, ONSET, ONSET + 1) for each in (False, True)]
    assert small[0].unit == "times" and "stripes" in small.skipped


def test_without_the_voxels_means_motion_is_unchecked_but_a_jump_is_marked():
    x = planted("A shift of 0.3 voxels")
    monitor = monitor_for(x)
    (event,) = events_of(monitor, [rows(x - x.mean(axis=0))])
    assert told([event.fault]) == [("other", False, ONSET, ONSET + 1)]
    assert list(monitor.judge.unchecked()) == ["motion"] and "motion" in monitor.judge.skipped


@pytest.mark.parametrize("mean", [0, 1000])
def test_pure_noise_is_no_signal(mean):
    x = np.random.default_rng(0).normal(mean, 10, (30, 16, 16, 8))
    assert told(checked(x)) == [("no_signal", True, 0, None)]


def test_a_mask_around_the_brain_or_its_cortex_is_no_fault():
    x = plants.scanned(still(12), 0)
    radius = np.linalg.norm(np.meshgrid(*(np.linspace(-1, 1, n) for n in x.shape[1:])), axis=0)
    assert checked(x * (radius < 0.8)) == checked(x * (radius > 0.6) * (radius < 0.8)) == []


def test_lost_volumes_have_no_displacement_and_a_pause_is_no_movement():
    x = still(12)
    x[9:] = plants.shifted(x[0], 2)
    x, monitor = rows(plants.scanned(x, 0)), monitor_for(x)
    events = monitor.push(x[:5])
    monitor.lose(2)
    events += monitor.push(x[5:9])
    monitor.skip(1)
    (fault,) = (event.fault for event in latest_of(events + events_of(monitor, [x[9:]])))
    assert (fault.cause, fault.spans, fault.size) == ("dropouts", [(5, 7)], 4)
    assert np.flatnonzero(np.isnan(monitor.judge.displacement)).tolist() == [0, 5, 6, 11, 12]


def test_the_displacements_are_bounded():
    x = plants.scanned(still(4), 0)
    monitor = monitor_for(x)
    monitor.push(rows(x[:2]))
    monitor.lose(10**12)
    monitor.push(rows(x[2:]))
    judge = monitor.judge
    assert judge.displacement_from + len(judge.displacement) == monitor.position
    assert len(judge.displacement) < 10**5 and judge.displacement[-1] < 0.5


def test_each_trouble_of_an_eventful_run_is_told_once():
    assert told(checked(eventful())) == [
        ("other", False, 0, 1),
        ("motion", False, 10, 11),
        ("dropouts", True, 18, 19),
        ("motion", True, 24, 25),
        ("stripes", True, 34, 35),
        ("other", True, 44, 50),
        ("no_signal", True, 61, None),
    ]


@pytest.mark.parametrize("scale", [1e-300, 3.7, 1e300])
def test_the_scale_makes_no_difference(scale):
    plain, scaled = checked(eventful()), checked(eventful() * scale)
    assert told(scaled) == told(plain)
    assert [f.size for f in scaled] == pytest.approx([f.size for f in plain])


def test_nor_do_chunks_or_a_restart_after_any_volume():
    x = eventful()
    whole, monitor, events = monitor_for(x), monitor_for(x), []
    for row in rows(x):
        events += monitor.push(row[None])
        arrays, monitor = state.snapshot(monitor), monitor_for(x)
        state.restore(monitor, arrays)
    assert events + monitor.finish() == events_of(whole, [rows(x)])
    np.testing.assert_array_equal(monitor.judge.displacement, whole.judge.displacement)


def test_a_state_of_other_floors_or_another_shape_is_refused():
    x = eventful()
    arrays = state.snapshot(monitor_for(x))
    with pytest.raises(ValueError, match="other checks"):
        state.restore(monitor_for(x, floors=Floors(motion=1)), arrays)
    with pytest.raises(ValueError, match="other channels"):
        state.restore(monitor_for(x[:, 1:]), arrays)


def test_a_fault_that_was_open_in_version_2_goes_on_and_ends_under_its_number():
    x = still(45)
    x[12:] = plants.shifted(x[0], 1)
    x = plants.scanned(x, 0)
    sentence = "The head moved by 0.9 mm. 90% of the volumes so far are still. Check the subject."
    episode = {"number": 4, "tracker": 2, "channels": [0], "start": 9, "detected": 10}
    header = {
        "version": 2,
        "kind": "images",
        "is_guessing": False,
        "checks": [["dropouts", 1], ["stripes", 10.0], ["motion", 0.1]],
        "position": 10,
        "n_faults": 4,
        "episodes": [episode | {"finding": [0.9, "mm", sentence, None, 0.9]}],
    }
    arrays = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "0.values": np.r_[np.nan, np.full(9, 14.0), np.full(90, np.nan)].reshape(100, 1, 1),
        "0.n_frames": np.array(10),
        "1._last": x[9].ravel(),
        "4.until": np.array([10]),
        "4.times_counted": np.array(1),
    }
    state.restore(monitor := monitor_for(x), arrays)
    assert [(e.number, e.fault.size) for e in monitor.judge.open_faults()] == [(4, 0.9)]
    (end,) = monitor.push(rows(x[10:]))
    assert (end.number, end.fault.spans, end.fault.stop_sample) == (4, [(9, 10), (12, 13)], 13)
    assert (monitor.judge.displacement_from, len(monitor.judge.displacement)) == (10, 35)


ODD_VALUES = [0, 1, -1, np.nan, np.inf, -np.inf, 5e-324, 1e-200, 1e200, 1.7e308, -1.7e308]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    shape=st.lists(st.sampled_from([1, 2, 6, 7, 16]), min_size=1, max_size=3),
    volumes=st.lists(
        st.tuples(
            st.sampled_from(["scale", "fill", "speck", "half", "roll", "noise", "repeat"]),
            st.one_of(st.just(1), st.sampled_from(ODD_VALUES)),
        ),
        min_size=1,
        max_size=12,
    ),
    rate_hz=st.sampled_from([None, 1e-9, 0.5, 1e9]),
    voxel=st.sampled_from([None, 1e-300, 1e-6, 3, 1e6]),
)
def test_no_input_crashes_it_or_gives_what_json_cannot_hold(shape, volumes, rate_hz, voxel):
    random = np.random.default_rng(0)
    x = simulated.head(0, len(volumes), tuple(shape)).x
    with np.errstate(all="ignore"):
        for at, (how, value) in enumerate(volumes):
            match how:
                case "scale":
                    x[at] *= value
                case "fill":
                    x[at] = value
                case "speck":
                    x[at].flat[random.integers(x[at].size)] = value
                case "half":
                    x[at, : shape[0] // 2] = value
                case "roll":
                    x[at] = np.roll(x[at], 3, axis=0)
                case "noise":
                    x[at] = value * random.normal(size=shape)
                case "repeat":
                    x[at] = x[at - 1]
    voxel_mm = voxel and (voxel,) * len(shape)
    first, second = (monitor_for(x, voxel_mm, rate_hz, traces=True) for _ in range(2))
    events = first.push(rows(x))
    state.restore(second, state.snapshot(first))
    assert second.judge.open_faults() == first.judge.open_faults()
    assert (
        len(second.judge.displacement) == len(x) and not np.isinf(second.judge.displacement).any()
    )
    for _, fault, trace, _ in events + first.finish():
        assert json.dumps([fault.to_dict(), trace], allow_nan=False)
        assert 0 <= fault.start_sample < (fault.stop_sample or len(x)) <= len(x)


@pytest.mark.parametrize("run", ["01", "03", "08"])
def test_a_real_still_head_has_no_fault_and_its_displacement_follows_mcflirts(run):
    file = real(f"haxby__run{run}")
    monitor = monitor_for(file["x"], tuple(file["voxel_mm"]), float(file["rate_hz"]))
    assert not any(event.fault.is_fault for event in events_of(monitor, [rows(file["x"])]))
    ours, theirs = monitor.judge.displacement[1:], file["motion"][1:]
    # Ours is of one slice, and theirs of the whole volume.
    assert np.corrcoef(ours, theirs)[0, 1] > 0.5
    assert np.median(ours) == pytest.approx(np.median(theirs), abs=0.05)


@pytest.mark.long
def test_a_real_run_that_mostly_moves_is_one_fault_over_all_that_plainly_moved():
    moving, resting = (real(f"pucrs__{how}_movement") for how in ("with", "without"))
    steps, usual = (
        np.diff(rows(each["x"]).astype(float), axis=0).std(axis=1) for each in (moving, resting)
    )
    faults = checked(moving["x"], tuple(moving["voxel_mm"]))
    (fault,) = (each for each in faults if each.is_fault)
    assert fault.cause == "motion" and 15 < fault.size < 30
    assert set(np.flatnonzero(steps > 3 * np.median(usual)) + 1) <= set(spoilt_volumes(faults))
