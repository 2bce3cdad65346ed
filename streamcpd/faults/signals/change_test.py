"""Whether a measure has really changed: Liu and Chen's test, on its latest values."""

import numpy as np

from streamcpd.detection.offline.detect import detect

# The chance of finding a change where there is none. It is fixed, since the test cannot get much
# below 1e-12 on a hundred frames, however large the step is.
_LEVEL = 1e-6
_SHORTEST_SIDE = 6  # frames; one more than the test's five neighbours
_FEWEST_BEFORE = 12
_MOST_DEPENDENCE = 0.8  # beyond this a step would be filtered away; the floors allow for wandering


def has_changed(series: np.ndarray, n_after: int) -> bool:
    """Whether `series` (frames, d), whose last `n_after` frames are suspect, has a change.

    Each column x is prewhitened to (x[t] - r x[t-1]) / s, where r is its lag-1 autocorrelation
    and s the standard deviation of the result, both over the frames before. A step in x stays a
    step, and the test's premise of independent records then about holds. Frames with an unknown
    value are left out.
    """
    is_known = np.isfinite(series).all(axis=1)
    n_before, x = int(is_known[: max(len(series) - n_after, 0)].sum()), series[is_known]
    if n_before < _FEWEST_BEFORE or len(x) - n_before < _SHORTEST_SIDE:
        return False
    x = x - x[:n_before].mean(axis=0)
    before = x[:n_before]
    lag_1 = np.nan_to_num((before[1:] * before[:-1]).sum(axis=0) / (before**2).sum(axis=0))
    white = x[1:] - np.clip(lag_1, 0, _MOST_DEPENDENCE) * x[:-1]
    spread = white[: n_before - 1].std(axis=0)
    white /= np.where(spread > 0, spread, 1)
    best = detect(white, alpha=_LEVEL, dependence="none", engine="exact", min_size=_SHORTEST_SIDE)
    return best.significant
