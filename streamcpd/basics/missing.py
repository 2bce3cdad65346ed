"""Stand-ins for values that are NaN or infinite."""

import numpy as np


def hold_last_good(block: np.ndarray, finite: np.ndarray, last_good: np.ndarray) -> np.ndarray:
    """Copy `block` (n, d), giving each value that is not `finite` the last good one of its column.

    `last_good` (d,) stands for the row before the block.
    """
    source = np.where(finite, np.arange(1, len(block) + 1)[:, None], 0)
    np.maximum.accumulate(source, axis=0, out=source)
    return np.take_along_axis(np.vstack([last_good, block]), source, axis=0)
