"""What an image allows to be measured, whether it shows a head, and how much of that is lost."""

import math
from typing import NamedTuple

import numpy as np

from streamcpd.faults.causes import CAUSES
from streamcpd.faults.images.registration import Registration, long_axes
from streamcpd.faults.rig import Rig

_HEAD_RADIUS_MM = 50  # at which a rotation is taken as a shift (Power et al. 2012)
_USUAL_VOXEL_MM = 3.0
_FINEST_HUMAN_MM = 0.5  # finer voxels are those of a small animal or a microscope
# In voxels. Beyond it most of a voxel's tissue is new, and a slice has missed its steady state.
_LARGE = 0.5


class Geometry:
    """Lengths are in `unit`. `registration` is None if the voxels' neighbours are not known.

    The default floor and the head's radius are meant for a person. Where the voxel size is not
    known, or too fine for that, they are as many voxels as they would be with voxels of 3 mm.
    """

    def __init__(self, rig: Rig) -> None:
        self.shape: tuple[int, ...] = (rig.n_channels,)
        if rig.montage.shape and math.prod(rig.montage.shape) == rig.n_channels:
            self.shape = tuple(rig.montage.shape)
        sizes, self.unit = (1.0,) * len(self.shape), "voxels"
        mm = rig.montage.voxel_mm or ()
        if len(mm) == len(self.shape) and all(1e-9 < size < 1e9 for size in mm):
            sizes, self.unit = tuple(mm), "mm"
        axes = long_axes(self.shape)
        voxel = min((sizes[axis] for axis in axes), default=1.0)
        is_human = self.unit == "mm" and voxel >= _FINEST_HUMAN_MM
        one_mm = 1.0 if is_human else voxel / _USUAL_VOXEL_MM
        self.default_floor = CAUSES["motion"].floor * one_mm
        # Among fine voxels, what is barely marked would otherwise be a fault already.
        self.large = max(_LARGE * voxel, 2 * self.default_floor)
        self.registration: Registration | None = None
        if len(axes) >= 2:
            radius = _HEAD_RADIUS_MM * one_mm
            if not is_human:  # it is a guess, and a head is no larger than its image
                radius = min(radius, max(self.shape[axis] * sizes[axis] for axis in axes) / 2)
            self.registration = Registration(self.shape, sizes, radius)


# Whether an image shows a head, and how much of that head has lost its signal.

# A voxel has lost signal below this share of what it had: three times the 5% that responses, the
# scanner's drift and the noise reach.
_DIMMED = 0.85
CHANCE = 4.0  # standard errors, which noise reaches once in 30,000 volumes
_NEGATIVE_POWER = 0.02  # interpolation leaves under 0.1% of the power below 0; centring, half


def head_of(image: np.ndarray) -> np.ndarray:
    """Return the voxels with over half the mean of the brighter ones."""
    return np.asarray(image > image[image >= min(image.mean(), image.max())].mean() / 2)


def is_centred(image: np.ndarray) -> bool:
    """Return whether an image has had its mean removed.

    A scanner's images are magnitudes, so they are negative only once a mean is subtracted.
    """
    return bool(np.sum(np.minimum(image, 0) ** 2) > _NEGATIVE_POWER * np.sum(image**2))


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Return Pearson's r over the voxels of two arrays of one shape, or 0 if one is constant."""
    a, b = (a - a.mean()).ravel(), (b - b.mean()).ravel()
    norms = np.linalg.norm(a) * np.linalg.norm(b)
    return float(a @ b / norms) if norms > 0 else 0.0


def smoothness(image: np.ndarray) -> float:
    """Return the greatest correlation of neighbours along any axis. A list of voxels has none."""
    if image.ndim == 1:
        return 0.0
    turned = (np.moveaxis(image, axis, 0) for axis in long_axes(image.shape))
    return max((correlation(each[1:], each[:-1]) for each in turned), default=0.0)


def middle_of(is_live: np.ndarray) -> tuple[slice, ...]:
    """Return the central third, along each axis, of the box that holds the live voxels."""
    middle = []
    for axis, n in enumerate(is_live.shape):
        places = np.flatnonzero(np.moveaxis(is_live, axis, 0).reshape(n, -1).any(axis=1))
        first, stop = (places[0], places[-1] + 1) if len(places) else (0, n)
        third = (stop - first) // 3
        middle.append(slice(first + third, stop - third))
    return tuple(middle)


def _is_fall(change: np.ndarray) -> bool:
    return bool(-change.sum() > CHANCE * np.linalg.norm(change))


class Difference(NamedTuple):
    """`lost` and `gained` count voxels, as a share of the head's. `left` is the image's signal over
    what it was. `slices` are those that lost half of their head, along the axis that has most."""

    lost: float
    gained: float
    left: float
    slices: list[int]


class Reference:
    """An image of the head while all was well."""

    def __init__(self, image: np.ndarray) -> None:
        self.image, self.head = image, head_of(image)
        self.n_head = max(int(np.count_nonzero(self.head)), 1)
        self._least = np.where(self.head, _DIMMED * image, -np.inf)
        self._most = np.maximum(image, image[self.head].sum() / self.n_head / 2) / _DIMMED
        self._total = image.sum()

    def difference(self, image: np.ndarray) -> Difference:
        is_lost = image < self._least
        lost = np.count_nonzero(is_lost) / self.n_head
        gained = np.count_nonzero(image > self._most) / self.n_head
        left = image.sum() / self._total if self._total > 0 else 1.0
        return Difference(float(lost), float(gained), float(left), self._slices(image, is_lost))

    def has_fallen(self, image: np.ndarray) -> bool:
        """Return whether the sum of all voxels fell by more than their noise would make it."""
        return _is_fall(image - self.image)

    def has_only_moved(self, image: np.ndarray, registration: Registration) -> bool:
        """Return whether most of the lost voxels are found again where the head has gone."""
        pose = registration.movement(self.image, image).pose
        values, is_in_view = registration.followed(image, pose)
        least = self._least.take(registration.points)
        n_lost = np.count_nonzero(image.take(registration.points) < least)
        return bool(np.count_nonzero((values < least) & is_in_view) < n_lost / 2)

    def _slices(self, image: np.ndarray, is_lost: np.ndarray) -> list[int]:
        """Any axis may be that of the slices. Those that only graze the head do not count."""
        if is_lost.ndim != 3 or 1 in is_lost.shape or not is_lost.any():
            return []
        best, most = [], np.count_nonzero(is_lost) / 2
        for axis in range(3):
            others = tuple(other for other in range(3) if other != axis)
            lost, head = is_lost.sum(axis=others), self.head.sum(axis=others)
            slices = np.flatnonzero((lost > head / 2) & (head >= head.max() / 4))
            if lost[slices].sum() > most and _is_fall((image - self.image).take(slices, axis)):
                best, most = slices.tolist(), lost[slices].sum()
        return best
