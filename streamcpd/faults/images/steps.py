"""Compares each volume with the last sound one: for dummy scans, stripes, movement and jumps."""

import math

import msgspec
import numpy as np

from streamcpd.faults.images import findings
from streamcpd.faults.images.anatomy import Geometry, head_of
from streamcpd.faults.images.findings import Finding

SMALLEST_SLICE = 16  # voxels along each side, for a peak to have a background
_LOWEST = 0.1  # cycles a voxel; anatomy and its responses rule below this
_AROUND = 3  # bins on each side of a peak, for its background


def has_slices(shape: tuple[int, ...]) -> bool:
    """Return whether an image's slices are large enough to show stripes."""
    return len(shape) >= 2 and min(shape[:2]) >= SMALLEST_SLICE


def new_stripes(before: np.ndarray, after: np.ndarray) -> tuple[float, int]:
    """Return the prominence of the strongest wave that `after` (x, y, ...) has gained, and its
    slice.

    The prominence is |FFT(after - before)| at that wave, over the median of the 7 by 7 around it.
    """
    nx, ny = before.shape[:2]
    before, after = before.reshape(nx, ny, -1), after.reshape(nx, ny, -1)
    old, new = (np.fft.rfft2(each, axes=(0, 1)) for each in (before, after))
    cycles = np.hypot(np.fft.fftfreq(nx)[:, None], np.fft.rfftfreq(ny))[..., None]
    is_candidate = (cycles >= _LOWEST) & (np.abs(new) > np.abs(old))
    # The changes of anatomy fall with the frequency, and a spike's does not.
    weighted = np.where(is_candidate, np.abs(new - old) * cycles, 0)
    i, j, place = np.unravel_index(weighted.argmax(), weighted.shape)
    if not weighted[i, j, place]:
        return 0.0, 0
    change = np.abs(np.fft.fft2(after[..., place] - before[..., place]))
    near = np.arange(-_AROUND, _AROUND + 1)
    background = np.median(change[np.ix_((i + near) % nx, (j + near) % ny)])
    rounding = change[i, j] * np.finfo(np.float32).eps  # all that an image without noise has
    return float(change[i, j] / max(background, rounding)), int(place)


STARTING_VOLUMES = 20  # the steady state takes some 5 s, which is fewer even at the fastest rates
_FIRST_FALL, _LATER_FALL = 0.03, 0.01  # in brightness; a steady head's varies by under 1%
_NEARLY_ALL = 0.9  # of the head; one element of a coil serves more than the rest
_AFTERMATH = 3  # volumes for which a movement leaves dark bands, until the steady state is back
_EXPLAINED = 0.1  # of the change, by a movement; a simulated still head's physiology reaches 0.08
_PLAIN = 1.5  # times the usual DVARS; fMRIPrep's limit for standardised DVARS
_GROSS = 5.0  # times the usual DVARS, which is about what half a voxel of movement gives
_FEWEST_CHANGES, _MOST_CHANGES = 3, 1000  # for the usual DVARS; the most outlasts a usual run


def _has_stepped_as_a_whole(before: np.ndarray, after: np.ndarray) -> bool:
    """A movement, or the loss of a coil's element, leaves a part of the head as it was."""
    head = head_of(before)
    if not head.any():
        return False
    low, middle, high = np.quantile(after[head] / before[head], [1 - _NEARLY_ALL, 0.5, _NEARLY_ALL])
    return bool(abs(middle - 1) > _FIRST_FALL and (high < 1 - _LATER_FALL or low > 1 + _LATER_FALL))


class Start(msgspec.Struct):
    """The first volumes, while their brightness settles.

    `excess` is the first one's brightness over the latest's, and `change` the latest's DVARS.
    """

    n_volumes: int = 1
    excess: float = 1.0
    change: float | None = None


class Past(msgspec.Struct):
    """`changes` has the latest DVARS of volumes in which the head was not seen to move.
    `n_aside` counts the volumes since the last sound one. `start` is None once that is over.
    Then it is kept as `levelled`, for as long as it may prove only to have paused."""

    changes: list[float] = []
    start: Start | None = msgspec.field(default_factory=Start)
    n_aside: int = 0
    since_moved: int = _AFTERMATH
    levelled: Start | None = None


class Steps:
    """A volume moved or is striped from `least_movement` and `least_stripes` on.

    `displacement` and `change` (DVARS) are those of the latest volume, or NaN.
    """

    def __init__(self, geometry: Geometry, least_movement: float, least_stripes: float) -> None:
        self._geometry = geometry
        self._least_movement, self._least_stripes = least_movement, least_stripes
        self.past, self.displacement, self.change = Past(), math.nan, math.nan
        self.sound: np.ndarray | None = None

    @property
    def has_just_moved(self) -> bool:
        return self.past.since_moved < _AFTERMATH

    def begin_anew(self) -> None:
        self.sound, self.past.start, self.past.levelled = None, Start(), None

    def resumes_start(self, image: np.ndarray, most_dummies: int) -> bool:
        """Take up the start again if the whole head's brightness steps after the first volumes.

        Dummy scans may be equally bright, so a level brightness is only sure after `most_dummies`.
        """
        past = self.past
        if past.levelled is None or self.sound is None:
            return False
        if past.levelled.n_volumes + past.n_aside > most_dummies:
            past.levelled = None
            return False
        if not _has_stepped_as_a_whole(self.sound, image):
            return False
        past.start, past.levelled = past.levelled, None
        past.start.change = None  # the settling begins with this step
        return True

    def set_aside(self, n_volumes: int) -> None:
        """These hold nothing to compare."""
        self.displacement = self.change = math.nan
        self.past.n_aside += n_volumes
        self.past.since_moved += n_volumes

    def compare(self, image: np.ndarray, *, is_centred: bool) -> Finding | None:
        """If the voxels' means were removed, there is no anatomy to fit, and no brightness."""
        past, sound, n_aside = self.past, self.sound, self.past.n_aside
        self.sound, past.n_aside = image, 0
        self.displacement = self.change = math.nan
        if sound is None:
            return None
        self.change = float((image - sound).std())
        displacement, has_moved, may_have_moved = math.nan, False, False
        if (registration := self._geometry.registration) and not is_centred:
            _, displacement, explained = registration.movement(sound, image)
            is_beyond_chance = explained >= registration.chance
            may_have_moved = displacement >= self._least_movement and is_beyond_chance
            has_moved = may_have_moved and explained >= _EXPLAINED

        start, past.start = past.start, None
        if start and not is_centred and self._is_settling(start, sound, image):
            past.start = start
            # The contrast settles too, which the fit cannot tell from a movement. Both spoil it.
            return findings.unsettled(start.excess, start.n_volumes - 1, stop=int(has_moved))
        if start and not is_centred:
            past.levelled = start
        elif past.levelled:
            past.levelled.n_volumes += 1 + n_aside
        self.displacement = displacement
        if has_slices(image.shape):
            times, place = new_stripes(sound, image)
            if times >= self._least_stripes:
                if not has_moved:
                    self.sound, past.n_aside = sound, n_aside + 1
                return findings.striped(times, place)
        # Over a longer gap, even a still head has changed more than usual.
        times = self._times_usual() if n_aside <= 1 else math.nan
        if math.isnan(times) and displacement >= self._geometry.large:
            has_moved = may_have_moved  # no DVARS would spoil the volume in the fit's stead
        return self._unrest(times, has_moved, is_centred)

    def _is_settling(self, start: Start, sound: np.ndarray, image: np.ndarray) -> bool:
        """Before the steady state each volume is darker than the last, by less and less."""
        head = head_of(image)
        ratio = float(np.median(sound[head] / image[head])) if head.any() else 1.0
        if start.change is None:
            is_settling = abs(ratio - 1) > _FIRST_FALL
        else:
            is_settling = ratio - 1 > _LATER_FALL and self.change < start.change
        start.n_volumes, start.change = start.n_volumes + 1, self.change
        start.excess *= ratio
        return is_settling and start.n_volumes <= STARTING_VOLUMES and math.isfinite(start.excess)

    def _times_usual(self) -> float:
        """DVARS (Smyser et al. 2010) is the standard deviation, over the voxels, of their change.

        The usual one is the median of those within twice their 5th percentile, so that it is a
        still head's even if most of the run moves.
        """
        changes = np.sort(self.past.changes)
        if len(changes) < _FEWEST_CHANGES:
            return math.nan
        usual = float(np.median(changes[changes <= 2 * changes[len(changes) // 20]]))
        return self.change / usual if usual > 0 else math.nan

    def _unrest(self, times: float, has_moved: bool, is_centred: bool) -> Finding | None:
        past, geometry, displacement = self.past, self._geometry, self.displacement
        # A head that moves while a volume is taken is not rigid in it, so the fit explains little.
        # It is believed all the same, unless the volume is known to be as steady as ever.
        goes_on = self.has_just_moved and displacement >= self._least_movement
        if has_moved or (goes_on and not times < _PLAIN):
            past.since_moved = 0
            is_large = displacement >= geometry.large
            return findings.moved(displacement, geometry.unit, is_fault=is_large)
        past.since_moved += 1
        past.changes = [*past.changes[1 - _MOST_CHANGES :], self.change]
        if not times >= _PLAIN:
            return None
        if geometry.registration is None and not is_centred:
            past.since_moved = 0
            return findings.seems_moved(times, is_fault=times >= _GROSS)
        if past.since_moved == 1 and not is_centred:
            return findings.moved(displacement, geometry.unit, is_fault=False, is_sequel=True)
        return findings.jumped(times, is_fault=times >= _GROSS)
