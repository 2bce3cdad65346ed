"""The variance of each bin, in one pass over the samples as they are stored.

It stands apart from the other stages, so that importing those does not load numba.
"""

from functools import partial

import numpy as np

from streamcpd.runtime.array_types import Doubles2, Floats, Samples
from streamcpd.runtime.jit import kernel, part
from streamcpd.runtime.threads import allowed_threads, side_by_side
from streamcpd.samples.stored import Stored

_WORTH_A_THREAD = 1 << 21  # values, which take a few times as long as a thread takes to wake


def variances(bins: Stored, size: int) -> np.ndarray:
    """Return the variances (bins, d) of whole bins of `size` samples.

    With y = x - x[0], it is mean(y^2) - mean(y)^2, summed in float64. The shift keeps an
    offset from costing digits (Chan, Golub and LeVeque 1983), and makes a flat channel exactly 0.
    """
    flat, pitch, gains = bins.for_kernel()
    n_bins = len(bins) // size
    result = np.empty((n_bins, len(gains)))
    n_jobs = min(n_bins, bins.values.size // _WORTH_A_THREAD)
    n_jobs = min(n_jobs, allowed_threads()) if n_jobs > 1 else 1
    jobs = []
    for job in range(n_jobs):
        first, stop = n_bins * job // n_jobs, n_bins * (job + 1) // n_jobs
        own = flat[first * size * pitch :], pitch, gains, size, result[first:stop]
        jobs.append(partial(_fill_variances, *own, np.empty((3, len(gains)))))
    side_by_side(jobs)
    return result


@kernel()
def _fill_variances(
    flat: Samples, pitch: int, gains: Floats, size: int, result: Doubles2, room: Doubles2
) -> None:
    """It goes through a bin's quarters side by side, since memory serves several streams faster."""
    origins, sums, squares = room[0], room[1], room[2]
    quarter = (size + 3) // 4
    for bin_ in range(len(result)):
        rows = flat[bin_ * size * pitch :]
        for c in range(len(gains)):
            origins[c], sums[c], squares[c] = rows[c] * gains[c], 0, 0
        for i in range(quarter):
            x0 = rows[_start(i, size, pitch) :]
            x1 = rows[_start(i + quarter, size, pitch) :]
            x2 = rows[_start(i + 2 * quarter, size, pitch) :]
            x3 = rows[_start(i + 3 * quarter, size, pitch) :]
            for c in range(len(gains)):
                gain, origin = gains[c], origins[c]
                y0, y1 = x0[c] * gain - origin, x1[c] * gain - origin
                y2, y3 = x2[c] * gain - origin, x3[c] * gain - origin
                sums[c] += (y0 + y1) + (y2 + y3)
                squares[c] += (y0 * y0 + y1 * y1) + (y2 * y2 + y3 * y3)
        for c in range(len(gains)):
            result[bin_, c] = squares[c] / size - (sums[c] / size) ** 2


@part()
def _start(row: int, size: int, pitch: int) -> int:
    """For a row beyond the bin it is that of the first, which adds nothing."""
    return row * pitch if row < size else 0
