"""The test for a change in a rig's level from sitting to sitting. It needs numba, so it is here."""

import warnings
from collections.abc import Sequence

import numpy as np

from streamcpd.daemon.store.level_series import LATEST_SITTINGS
from streamcpd.daemon.worker.messages import FEWEST_SITTINGS, Step
from streamcpd.detection.offline.detect import detect

_LEAST_FOLD = 1.5  # less is not worth a visit to the rig
# A graph sees only the order of a few values, so that of 8 cannot reach much under 0.015.
_GRAPH_LEVEL = 0.02
# Since the series is tested again after each sitting. docs/history.md has the rates that it gives.
_SIZE_LEVEL = 1e-4
_TRIMMED = 0.2  # at each end, as Wilcox advises, so that an odd sitting hides no change
_STRETCHES = (12, 24, 48, 96, 192)  # of latest sittings, so that an old step hides no new one


def find_step(levels: Sequence[float]) -> Step | None:
    """Return the lasting change in these positive `levels` (sittings,), if they have one.

    The graph test splits their logs. The split counts if the two sides differ by a factor of 1.5,
    by far more than sittings do among themselves (Yuen's test, 1974), and in the latest three.
    """
    logs = np.log(levels)
    for length in sorted({min(length, len(logs)) for length in _STRETCHES}):
        if length >= FEWEST_SITTINGS and (step := _step_in(logs[-length:])):
            return step._replace(place=len(logs) - length + step.place)
    return None


def _step_in(logs: np.ndarray) -> Step | None:
    if np.ptp(logs) < np.log(_LEAST_FOLD):
        return None
    best = detect(
        logs[:, None],
        k=LATEST_SITTINGS - 1,  # so that the latest sittings can be each other's only neighbours
        alpha=_GRAPH_LEVEL,
        min_size=LATEST_SITTINGS,
        dependence="none",
        engine="exact",
    )
    if not best.significant:
        return None
    place = _placed(logs, best.index)
    earlier, later = logs[:place], logs[place:]
    before, after = np.median(earlier), np.median(later)
    if abs(after - before) < np.log(_LEAST_FOLD):
        return None
    latest = later[-LATEST_SITTINGS:]
    if (abs(latest - after) >= abs(latest - before)).any():
        return None
    from scipy.stats import ttest_ind  # it takes half a second to import, and is seldom needed

    with warnings.catch_warnings(action="ignore"):  # hum may lie on its floor throughout one side
        if not ttest_ind(earlier, later, trim=_TRIMMED).pvalue < _SIZE_LEVEL:
            return None
    return Step(place, float(np.exp(before)), float(np.exp(after)))


def _placed(logs: np.ndarray, roughly: int) -> int:
    """The split that leaves each value nearest to its side's median, which a graph may miss."""
    before, after = np.median(logs[:roughly]), np.median(logs[roughly:])
    misfits = np.cumsum(abs(logs - before) - abs(logs - after))
    return LATEST_SITTINGS + int(np.argmin(misfits[LATEST_SITTINGS - 1 : -LATEST_SITTINGS]))
