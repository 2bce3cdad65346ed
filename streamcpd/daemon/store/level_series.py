"""A rig's noise and hum from sitting to sitting, and whether they are worse than they were."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple, get_args

from streamcpd.daemon.store.past_runs import Change, Levels, Measure, PastRun, since_new_normal

LATEST_SITTINGS = 3  # which must all show a change
_PAUSE_SECONDS = 1800.0  # less is too short to set up another subject
_LONGEST_SITTING_SECONDS = 4 * 3600.0  # so that a rig which never pauses has a series too
_SLIGHT_HUM = 0.25  # of the usual noise, to whose power it adds 6%


class Point(NamedTuple):
    """The median level of a sitting's runs, of which `run` is the first.

    It `is_slight` if the level is only a floor, which the runs were under.
    """

    run: PastRun
    level: float
    is_slight: bool = False


def series_of(runs: Sequence[PastRun], measure: Measure) -> list[Point]:
    """Return a measure in the sittings of a rig's `runs`, since its last change or new normal.

    Slight hum is raised to a floor, since it cannot be told from the signal beside the mains.
    """
    known = [(run, run.levels) for run in since_new_normal(runs) if run.levels and run.ended]
    if not known:
        return []
    floor = _SLIGHT_HUM * median(levels.noise for _, levels in known) if measure == "hum" else 0.0
    first = _latest_change(runs, measure)
    sittings: list[list[Point]] = []
    for run, levels in known:
        if (level := _level(levels, measure)) is None or (first and run.began < first[0].began):
            continue
        if not (sittings and _goes_on(sittings[-1], run)):
            sittings.append([])
        sittings[-1].append(Point(run, level))
    medians = [(each[0].run, median(point.level for point in each)) for each in sittings]
    return [Point(run, max(level, floor), level < floor) for run, level in medians]


def _level(levels: Levels, measure: Measure) -> float | None:
    return levels.noise if measure == "noise" else levels.hum


def _goes_on(sitting: list[Point], run: PastRun) -> bool:
    """Runs in quick succession are of one subject, and so count once.

    The clock says nothing of that if the samples came faster than they were recorded.
    """
    first, last = sitting[0].run, sitting[-1].run
    assert last.ended is not None
    recorded = (last.findings and last.findings.recorded_seconds) or 0.0
    return (
        last.ended - last.began >= recorded / 2
        and run.began - last.ended < _PAUSE_SECONDS
        and run.began - first.began < _LONGEST_SITTING_SECONDS
    )


def _latest_change(runs: Sequence[PastRun], measure: Measure) -> tuple[PastRun, Change] | None:
    changes = [(run, each) for run in runs for each in run.changes if each.measure == measure]
    return changes[-1] if changes else None


def worse_measures(runs: Sequence[PastRun]) -> list[Measure]:
    """Return the measures that have got worse, and have neither come back nor been accepted."""
    return [measure for measure in get_args(Measure) if _is_worse(runs, measure)]


def _is_worse(runs: Sequence[PastRun], measure: Measure) -> bool:
    if (latest := _latest_change(runs, measure)) is None:
        return False
    (first, change), counted = latest, since_new_normal(runs)
    had_its_start = any(run.began < first.began for run in counted)
    levels = [point.level for point in series_of(runs, measure)[-LATEST_SITTINGS:]]
    if not (change.is_worse and had_its_start and levels):
        return False
    return median(levels) > change.before * math.sqrt(change.fold)
