"""A spike in the scanner's raw data is a plane wave in one slice, and so a peak in its FFT."""

import numpy as np

SMALLEST_SLICE = 16  # voxels along each side, for a peak to have a background
_LOWEST = 0.1  # cycles a voxel; anatomy and its responses rule below this
_AROUND = 3  # bins on each side of a peak, for its background


def has_slices(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 2 and min(shape[:2]) >= SMALLEST_SLICE


def new_stripes(before: np.ndarray, after: np.ndarray) -> tuple[float, int]:
    """The prominence of the strongest wave that `after` (x, y, ...) has gained, and its slice.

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
