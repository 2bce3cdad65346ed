"""Decides whether a volume holds the head's signal. If so, `Steps` compares it with the last."""

import math
from collections.abc import Mapping

import msgspec
import numpy as np

from streamcpd.faults.images import anatomy, findings
from streamcpd.faults.images.anatomy import CHANCE, Geometry, Reference
from streamcpd.faults.images.findings import Finding
from streamcpd.faults.images.steps import STARTING_VOLUMES, Steps
from streamcpd.faults.rig import Rig

NO_MEANS = "the voxels' means were removed, and with them the anatomy"
_ANATOMY = 0.5  # the correlation at which anatomy and noise have equal variance
_FEWEST_VOXELS = round((CHANCE / _ANATOMY) ** 2)
_HELD_VOLUMES = 5  # noise of one step of the converter keeps 0.2% of the voxels equal so long
_LARGE_PART = 0.1  # of the head; one element of a coil serves about so much
_DUMMY_SECONDS, _FEWEST_DUMMIES = 10, 3  # twice what the steady state takes; and in volumes
_GONE = 0.2  # of the image's signal; without excitation, the noise leaves less


class Memory(msgspec.Struct):
    """What the inspector knows besides images. The counts are of volumes.

    scale: what the values are divided by, so that their squares neither overflow nor vanish.
    is_settled: whether the reference is of the steady state.
    n_dropped, n_dark: the present run of dropped volumes, and of those with dark slices.
    """

    scale: float = 0.0
    is_centred: bool = False
    is_settled: bool = False
    n_seen: int = 0
    n_dropped: int = 0
    n_dark: int = 0


class Inspector:
    """The first sign that fits explains a volume."""

    def __init__(self, rig: Rig, geometry: Geometry, steps: Steps) -> None:
        self._rate_hz, self._geometry, self._steps = rig.rate_hz, geometry, steps
        # A wide table that is only guessed to hold images need not show any anatomy.
        self._is_surely_images = rig.preset is not None or geometry.registration is not None
        n_dummies = max(_DUMMY_SECONDS * (rig.rate_hz or 0), _FEWEST_DUMMIES)
        self._most_dummies = round(min(n_dummies, STARTING_VOLUMES))
        self.memory = Memory()
        self._previous: np.ndarray | None = None  # the last volume that was not dropped
        self._reference: Reference | None = None
        self._held = np.zeros(geometry.shape, np.uint8)  # for how long each voxel has been equal

    def images(self) -> dict[str, np.ndarray]:
        reference = self._reference.image if self._reference else None
        images = {"previous": self._previous, "sound": self._steps.sound, "reference": reference}
        known = {name: image for name, image in images.items() if image is not None}
        return known | {"held": self._held}

    def restore(self, memory: Memory, images: Mapping[str, np.ndarray]) -> None:
        if any(image.shape != self._geometry.shape for image in images.values()):
            raise ValueError("it is of other channels")
        self.memory, self._held = memory, images["held"]
        self._previous, self._steps.sound = images.get("previous"), images.get("sound")
        self._reference = Reference(images["reference"]) if "reference" in images else None

    def pause(self) -> None:
        """A scanner that starts again has a new steady state to reach."""
        self._previous = None
        self.memory.n_dropped = self.memory.n_dark = 0
        self._steps.begin_anew()

    def dropped(self, n_volumes: int) -> Finding:
        self.memory.n_dropped += n_volumes
        self.memory.n_dark = 0
        self._steps.set_aside(n_volumes)
        return findings.dropped(self.memory.n_dropped, self._rate_hz)

    def inspect(self, values: np.ndarray) -> Finding | None:
        """Return what is wrong with a volume.

        `values` has the voxels of one volume as a list, and all are finite.
        """
        memory, previous = self.memory, self._previous
        if not values.any() or (len(values) > 1 and values.min() == values.max()):
            return self.dropped(1)
        memory.scale = memory.scale or float(np.abs(values).max())
        image = np.clip(values / memory.scale, -1e30, 1e30).reshape(self._geometry.shape)
        if previous is not None and np.array_equal(image, previous):
            return self.dropped(1)
        self._previous, memory.n_dropped = image, 0
        memory.n_seen += 1
        if memory.n_seen <= STARTING_VOLUMES and anatomy.is_centred(image):
            memory.is_centred = True

        n_dark, memory.n_dark = memory.n_dark, 0
        noise = constant = None
        if previous is not None:
            noise, constant = self._noise(image, previous), self._constant(image, previous)
        # After a pause, the reference is still that of the earlier steady state.
        is_first_start = memory.n_seen <= self._most_dummies + 1
        if not noise and self._steps.resumes_start(image, self._most_dummies) and is_first_start:
            memory.is_settled = False
        if finding := noise or self._loss(image, n_dark) or constant:
            self._steps.set_aside(1)
            return finding
        finding = self._steps.compare(image, is_centred=memory.is_centred)
        if not memory.is_settled:
            self._reference = Reference(image)
            memory.is_settled = self._steps.past.start is None
        return finding

    def _constant(self, image: np.ndarray, previous: np.ndarray) -> Finding | None:
        self._held = np.minimum(self._held + 1, _HELD_VOLUMES)
        self._held[image != previous] = 0
        is_held = self._held == _HELD_VOLUMES
        if not is_held.any():
            return None
        if self._reference and not self.memory.is_centred:
            share = np.count_nonzero(is_held & self._reference.head) / self._reference.n_head
            if share >= _LARGE_PART:
                return findings.constant(float(share), "the head", _HELD_VOLUMES + 1)
        # A mask that keeps only the cortex is hollow too, but it blanks most of the image.
        if self._geometry.registration and is_held.mean() < 2 / 3:
            share = is_held[anatomy.middle_of(~is_held)].mean()
            if share >= 1 - _LARGE_PART:
                return findings.constant(float(share), "the middle of the image", _HELD_VOLUMES + 1)
        return None

    def why_noise_is_unchecked(self) -> str | None:
        if self._held.size < _FEWEST_VOXELS:
            return f"it needs {_FEWEST_VOXELS} voxels"
        if not self._is_surely_images:
            return "it needs the preset, or the shape of the images"
        if self.memory.is_centred and self._geometry.registration is None:
            return NO_MEANS
        return None

    def _noise(self, image: np.ndarray, previous: np.ndarray) -> Finding | None:
        """Anatomy is alike from one volume to the next, and from one voxel to the next."""
        if self.why_noise_is_unchecked():
            return None
        # Of a head whose means were removed little is left, so one sight of it is enough.
        if self.memory.is_centred and self.memory.is_settled:
            return None
        least = CHANCE / math.sqrt(image.size) if self.memory.is_centred else _ANATOMY
        likeness = anatomy.correlation(np.abs(image), np.abs(previous))
        if likeness >= least or anatomy.smoothness(image) >= least:
            return None
        if self.memory.n_seen == 2 and anatomy.smoothness(previous) < least:
            # The first volume was taken on trust, since it takes two to tell.
            self._reference = None
            self._steps.begin_anew()
            return findings.only_noise(likeness, first=-1)
        return findings.only_noise(likeness, first=0)

    def _loss(self, image: np.ndarray, n_dark: int) -> Finding | None:
        """A movement takes signal from one side and gives it to the other. A fault only takes."""
        reference, registration, steps = self._reference, self._geometry.registration, self._steps
        if reference is None or self.memory.is_centred:
            return None
        lost, gained, left, slices = reference.difference(image)
        if left < _GONE:
            return findings.signal_gone(left)
        if not self.memory.is_settled or steps.has_just_moved:
            return None
        if gained > 1 / 2 and left > 1 and lost < gained / 2 and steps.past.start is None:
            return findings.brightened(left)
        if lost < 2 * gained:
            if gained < 2 * lost and lost > _LARGE_PART / 4:  # the head lies elsewhere now
                self._reference = Reference(image)
            return None
        # Where the noise is strong, many voxels fall by chance, but the whole image does not.
        if not slices and (lost < _LARGE_PART or not reference.has_fallen(image)):
            return None
        is_new = not steps.past.n_aside
        if is_new and registration and reference.has_only_moved(image, registration):
            self._reference = Reference(image)
            return None
        are_apart = 1 not in np.diff(slices)
        if slices and (are_apart or lost < _LARGE_PART):
            self.memory.n_dark = n_dark + 1
            return findings.dark_slices(slices, n_dark + 1, self._rate_hz)
        return findings.dimmed(lost)
