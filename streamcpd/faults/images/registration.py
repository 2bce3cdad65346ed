"""The rigid movement between two images, by least squares on their gradients."""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

SHORTEST_AXIS = 6  # voxels, for a movement along it to be measured
_MOST_POINTS = 20_000  # at which the images are compared; more only cost time
_LINEAR_VOXELS = 0.4  # up to this displacement, one step is as good as many, in simulation
_MOST_STEPS = 12  # for each blur; rigid movements of 8 voxels need fewer
_CONVERGED = 0.01  # voxels, for each voxel of blur; about what noise leaves uncertain
_TAIL = 4.0  # times its mean, which a chi-square with six degrees of freedom passes once in 2,000
_MOST_CHANCE = 0.8  # so that a plain movement still counts in the smallest images


class Pose(NamedTuple):
    """What lay at p, from the image's centre, now lies at `turn @ p + shift`."""

    turn: np.ndarray
    shift: np.ndarray


class Movement(NamedTuple):
    """`explained` is the share of the squared change between the images that `pose` removes."""

    pose: Pose
    displacement: float
    explained: float


def long_axes(shape: tuple[int, ...]) -> list[int]:
    """Return up to three axes that are long enough for a movement to be measured along them."""
    return [axis for axis, n in enumerate(shape) if n >= SHORTEST_AXIS][:3]


class Registration:
    """For images of one `shape`, with two or three `long_axes`.

    `sizes` has a voxel's along each axis. It, `radius` and all results are in one unit of length.
    `chance` is the share of a change that a fit may explain if that is only white noise.
    """

    def __init__(self, shape: tuple[int, ...], sizes: tuple[float, ...], radius: float) -> None:
        self._axes, self._radius = long_axes(shape), radius
        self._planes = list(combinations(range(len(self._axes)), 2))
        self._sizes = np.array([[sizes[axis]] for axis in self._axes], float)
        self._last = np.array([[shape[axis] - 1] for axis in self._axes])
        self._strides = np.array([math.prod(shape[axis + 1 :]) for axis in self._axes])
        is_inner = np.ones(shape, bool)
        for axis in self._axes:
            np.moveaxis(is_inner, axis, 0)[[0, -1]] = False
        self.points = np.flatnonzero(is_inner)
        if len(self.points) > _MOST_POINTS:  # at random, since a stride may keep to a few planes
            chosen = np.random.default_rng(0).choice(self.points, _MOST_POINTS, replace=False)
            self.points = np.sort(chosen)
        indices = np.array(np.unravel_index(self.points, shape))[self._axes]
        self._origins = self.points - self._strides @ indices
        self._places = (indices - self._last / 2) * self._sizes
        # Each parameter fits one independent value of noise, and blurring leaves fewer of those.
        n_independent = len(self.points) * (3 / 8) ** len(self._axes)
        mean_share = (len(self._axes) + len(self._planes)) / n_independent
        self.chance = min(_TAIL * mean_share, _MOST_CHANCE)
        self._still = Pose(np.eye(len(self._axes)), np.zeros((len(self._axes), 1)))

    def movement(self, before: np.ndarray, after: np.ndarray) -> Movement:
        """Fits after(R p + t) = c before(p), with a rotation R, a shift t and a brightness c.

        One linear step (Friston et al. 1995) serves for a small movement. A larger one is fitted
        by Gauss-Newton steps, on blurred images first. The displacement is the sum of |t| and of
        the angles of R as arcs at `radius` (Power et al. 2012).
        """
        before, after = self._blurred(before, 1), self._blurred(after, 1)
        old_rms, new_rms = (np.linalg.norm(each.take(self.points)) for each in (before, after))
        if old_rms > 0:
            before *= new_rms / old_rms
        design = self._design((before + after) / 2)
        change = after.take(self.points) - before.take(self.points)
        step = _solved(design, change)
        pose = self._advanced(self._still, step)
        unmoved = _unexplained(before.take(self.points), after.take(self.points))
        if not unmoved > 0:
            return Movement(self._still, 0.0, 0.0)
        explained = 1 - np.mean((change - step @ design) ** 2) / unmoved
        # Interpolation smooths noise, so further steps would find a movement in noise alone.
        is_far = self._displacement(pose) > _LINEAR_VOXELS * self._sizes.min()
        if is_far and explained >= self.chance:
            # Blurring can mislead where the head fills the image, so the linear fit competes.
            starts = pose, self._coarse_pose(before, after)
            start = min(starts, key=lambda each: self._misfit(before, after, each))
            pose = self._refined(before, after, start, 1)
            explained = 1 - self._misfit(before, after, pose) / unmoved
        return Movement(pose, self._displacement(pose), float(explained))

    def followed(self, image: np.ndarray, pose: Pose) -> tuple[np.ndarray, np.ndarray]:
        """Return the image where each of `points` has moved to, and whether that is still
        in view.
        """
        at = (pose.turn @ self._places + pose.shift) / self._sizes + self._last / 2
        is_in_view = ((at >= 0.5) & (at <= self._last - 0.5)).all(axis=0)
        at = np.clip(at, 0, self._last)
        below = np.minimum(at.astype(int), self._last - 1)
        first = self._origins + self._strides @ below
        corners = product((0, 1), repeat=len(self._axes))
        values = np.array([image.take(first + self._strides @ corner) for corner in corners])
        for fraction in at - below:
            low, high = np.split(values, 2)
            values = low + fraction * (high - low)
        return values[0], is_in_view

    def _coarse_pose(self, before: np.ndarray, after: np.ndarray) -> Pose:
        coarse = [self._blurred(each, 2) for each in (before, after)]
        coarser = [self._blurred(each, 4) for each in coarse]
        pose = self._refined(coarser[0], coarser[1], self._still, 4)
        return self._refined(coarse[0], coarse[1], pose, 2)

    def _refined(self, before: np.ndarray, after: np.ndarray, pose: Pose, blur: int) -> Pose:
        design = self._design(before)
        for _ in range(_MOST_STEPS):
            values, is_in_view = self.followed(after, pose)
            change = values - before.take(self.points)
            step = _solved(design[:, is_in_view], change[is_in_view])
            pose = self._advanced(pose, step)
            if np.abs(step[:-1]).sum() < _CONVERGED * blur * self._sizes.min():
                break
        return pose

    def _misfit(self, before: np.ndarray, after: np.ndarray, pose: Pose) -> float:
        """Infinite if most of the image has left the view, since a scrap fits anywhere."""
        values, is_in_view = self.followed(after, pose)
        if is_in_view.mean() < 1 / 4:
            return math.inf
        return _unexplained(before.take(self.points[is_in_view]), values[is_in_view])

    def _design(self, image: np.ndarray) -> np.ndarray:
        """(parameters, points): the change for a unit of each shift, each arc, and brightness."""
        rises = [image.take(self.points + s) - image.take(self.points - s) for s in self._strides]
        slopes, arms = -np.array(rises) / (2 * self._sizes), self._places / self._radius
        arcs = [slopes[j] * arms[i] - slopes[i] * arms[j] for i, j in self._planes]
        return np.array([*slopes, *arcs, image.take(self.points)])

    def _advanced(self, pose: Pose, step: np.ndarray) -> Pose:
        n = len(self._axes)
        half = np.zeros((n, n))
        for (i, j), arc in zip(self._planes, step[n:-1], strict=True):
            half[j, i] = arc / self._radius / 2
            half[i, j] = -half[j, i]
        turn = np.linalg.solve(np.eye(n) - half, np.eye(n) + half)  # Cayley's: a true rotation
        return Pose(pose.turn @ turn, pose.shift + pose.turn @ step[:n, None])

    def _displacement(self, pose: Pose) -> float:
        turn = pose.turn
        angles = [
            math.atan2(turn[j, i] - turn[i, j], turn[i, i] + turn[j, j]) for i, j in self._planes
        ]
        return float(np.abs(pose.shift).sum() + self._radius * np.abs(angles).sum())

    def _blurred(self, image: np.ndarray, gap: int) -> np.ndarray:
        """By (1, 2, 1) / 4 along each axis, with the taps `gap` voxels apart."""
        for axis in self._axes:
            along, reach = np.moveaxis(image, axis, 0), min(gap, image.shape[axis] // SHORTEST_AXIS)
            total = along + along
            total[reach:] += along[:-reach]
            total[:reach] += along[0]
            total[:-reach] += along[reach:]
            total[-reach:] += along[-1]
            image = np.moveaxis(total, 0, axis)
        return image / 4 ** len(self._axes)


def _solved(design: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Least squares. What the images do not determine stays 0, as does a step beyond any image."""
    step = np.linalg.lstsq(design @ design.T, design @ change, rcond=1e-12)[0]
    return step if np.abs(step).max() < 1e6 else np.zeros(len(design))


def _unexplained(before: np.ndarray, after: np.ndarray) -> float:
    """The mean square of the change that is no change of brightness."""
    power = before @ before
    brightness = before @ after / power if power > 0 else 1.0
    return float(np.mean((after - brightness * before) ** 2))
