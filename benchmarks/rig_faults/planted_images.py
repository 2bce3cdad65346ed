"""The kinds of trouble that only images have, planted in a simulated head."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import streamcpd
from benchmarks.report import print_table
from benchmarks.rig_faults import simulated
from streamcpd.faults.fault import Fault
from streamcpd.faults.images.registration import Registration

ONSET, VOLUMES, VOXEL_MM, NOISE = 20, 60, 3.0, 10
_HEADS = 5


def anatomy(seed: int, shape: tuple[int, ...] = (32, 32, 16)) -> np.ndarray:
    """The simulated head, on a background of 0 and with little of its noise."""
    return simulated.head(seed, 40, shape).x.mean(axis=0) - 50


def scanned(x: np.ndarray, seed: int) -> np.ndarray:
    """The magnitude, after the scanner's noise is added."""
    real, imaginary = np.random.default_rng([seed, 1]).normal(0, NOISE, (2, *x.shape))
    return np.hypot(x + real, imaginary)


def displaced(image: np.ndarray, movement: np.ndarray) -> np.ndarray:
    """`movement` has three shifts, and three rotations as arcs at 50 mm; all in voxels."""
    back = Rotation.from_rotvec(movement[3:] * VOXEL_MM / 50).as_matrix().T
    centre = (np.array(image.shape) - 1) / 2
    offset = centre - back @ (centre + movement[:3])
    return ndimage.affine_transform(image, back, offset, mode="nearest")


def shifted(image: np.ndarray, voxels: float) -> np.ndarray:
    return displaced(image, np.array([0, voxels, 0, 0, 0, 0]))


def small_movement(x: np.ndarray) -> None:
    x[ONSET:] = shifted(x[0], 0.3)


def large_movement(x: np.ndarray) -> None:
    x[ONSET:] = shifted(x[0], 4)


def slid_out_of_view(x: np.ndarray) -> None:
    x[ONSET:] = displaced(x[0], np.array([0, 0, 5, 0, 0, 0]))


def restless(x: np.ndarray) -> None:
    x[ONSET::4] = shifted(x[0], 0.3)


def blank(x: np.ndarray) -> None:
    x[ONSET : ONSET + 2] = 0


def repeated(x: np.ndarray) -> None:
    x[ONSET] = x[ONSET - 1]


def dark_slice(x: np.ndarray) -> None:
    x[ONSET, :, :, 7] *= 0.4


def no_excitation(x: np.ndarray) -> None:
    x[-3:] = 0


def only_noise(x: np.ndarray) -> None:
    x[:] = 0


def masked_out(x: np.ndarray) -> None:
    x[:, x[0] > x[0].max() / 3] = 1


def dummy_scans(x: np.ndarray) -> None:
    x[:3] *= np.array([1.4, 1.12, 1.04])[:, None, None, None]


def dead_element(x: np.ndarray) -> None:
    """Of the coil: the side of the head that is nearest to it fades."""
    x[ONSET:] *= np.interp(np.arange(x.shape[1]), [8, 16], [0.4, 1])[:, None, None]


def raised_gain(x: np.ndarray) -> None:
    x[ONSET:] *= 2


def more_noise(x: np.ndarray) -> None:
    x[ONSET:] += np.random.default_rng(0).normal(0, 3 * NOISE, x[ONSET:].shape)


class ImagePlant(NamedTuple):
    """`spoil` changes the volumes in place: before the scanner's noise is added, or `is_later`."""

    spoil: Callable[[np.ndarray], None]
    cause: str
    is_fault: bool
    spoilt: list[int]
    is_later: bool = False


_REST = list(range(ONSET, VOLUMES))
IMAGE_PLANTS = {
    "A shift of 0.3 voxels": ImagePlant(small_movement, "motion", False, [ONSET]),
    "A shift of 4 voxels": ImagePlant(large_movement, "motion", True, [ONSET]),
    "A slide out of the slices": ImagePlant(slid_out_of_view, "motion", True, [ONSET]),
    "A nod in every fourth volume": ImagePlant(
        restless, "motion", True, [at for at in _REST if at % 4 < 2]
    ),
    "Two blank volumes": ImagePlant(blank, "dropouts", True, [ONSET, ONSET + 1], is_later=True),
    "A repeated volume": ImagePlant(repeated, "dropouts", True, [ONSET], is_later=True),
    "A slice loses 60% once": ImagePlant(dark_slice, "dropouts", True, [ONSET]),
    "No excitation at the end": ImagePlant(no_excitation, "no_signal", True, _REST[-3:]),
    "Only noise": ImagePlant(only_noise, "no_signal", True, list(range(VOLUMES))),
    "The brain is masked out": ImagePlant(
        masked_out, "no_signal", True, list(range(VOLUMES)), is_later=True
    ),
    "Three dummy scans": ImagePlant(dummy_scans, "other", False, [0, 1, 2]),
    "One side fades for good": ImagePlant(dead_element, "other", True, _REST),
    "The gain doubles": ImagePlant(raised_gain, "other", True, _REST),
    "The noise triples": ImagePlant(more_noise, "other", True, _REST),
}


def planted_images(name: str, seed: int) -> np.ndarray:
    plant, x = IMAGE_PLANTS[name], np.repeat(anatomy(seed)[None], VOLUMES, axis=0)
    if plant.is_later:
        plant.spoil(x := scanned(x, seed))
        return x
    plant.spoil(x)
    return scanned(x, seed)


def spoilt_volumes(faults: list[Fault]) -> list[int]:
    """Of the results of `check` at the simulated head's rate."""
    volumes = set()
    for fault in faults:
        spans = [(round(start / 2), round(stop / 2)) for start, stop in fault.spans]
        for start, stop in spans or [(fault.start_sample, fault.stop_sample)]:
            volumes.update(range(start, stop))
    return sorted(volumes)


def measured_over_true(voxels: float, seed: int) -> float:
    """The displacement, for a movement whose size is shared at random by its six parts."""
    random, before = np.random.default_rng(seed), anatomy(seed)
    after = displaced(before, voxels * random.dirichlet(np.ones(6)) * random.choice([-1, 1], 6))
    registration = Registration(before.shape, (VOXEL_MM,) * 3, 50)
    movement = registration.movement(*scanned(np.array([before, after]), seed))
    return movement.displacement / (voxels * VOXEL_MM)


def image_tables(seed: int) -> None:
    rows, seeds = [], range(seed, seed + _HEADS)
    for name, plant in IMAGE_PLANTS.items():
        named = exact = 0
        for each in seeds:
            x = planted_images(name, each)
            faults = streamcpd.check(x, rate_hz=0.5, preset="fmri", voxel_mm=[VOXEL_MM] * 3)
            is_fault = any(fault.is_fault for fault in faults)
            named += {f.cause for f in faults} == {plant.cause} and is_fault == plant.is_fault
            exact += spoilt_volumes(faults) == plant.spoilt
        rows.append([name, plant.cause, "fault" if plant.is_fault else "mark", named, exact])
    heads = ["Planted", "Cause", "Told as a", "Named", "Just its volumes are spoilt"]
    print_table(f"Trouble with images, of {_HEADS}", heads, rows)

    rows = []
    for voxels in 0.05, 0.1, 0.3, 1, 2, 4, 8:
        ratios = [measured_over_true(voxels, each) for each in range(seed, seed + 4 * _HEADS)]
        rows.append([voxels, *(f"{ratio:.2f}" for ratio in np.quantile(ratios, [0, 0.5, 1]))])
    heads = ["Movement, voxels", "Least", "Median", "Most"]
    print_table(f"Measured over true displacement, of {4 * _HEADS}", heads, rows)
