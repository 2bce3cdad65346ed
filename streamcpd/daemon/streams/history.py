"""Keeps one stream's runs in the history, and tells its worker of the rig's earlier runs."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from time import time
from typing import Any, get_args

from streamcpd.daemon.recorder import Recorder
from streamcpd.daemon.status import RigLevels, RunStatus
from streamcpd.daemon.store.level_series import Point, series_of, worse_measures
from streamcpd.daemon.store.past_runs import Change, Levels, Measure, PastRun, baselines_among
from streamcpd.daemon.store.run_book import RunBook
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.daemon.worker.messages import (
    FEWEST_SITTINGS,
    FindSteps,
    Measured,
    Notice,
    Recall,
    Step,
)
from streamcpd.events import LevelChanged
from streamcpd.faults.profile import IMPLANTED, Profile
from streamcpd.text.words import brief

# For single channels to be compared. With fewer, a subject's own pattern passes for the rig's.
_FEWEST_BASELINES = 3
_ADVICE = {
    "noise": "Check the ground, the reference and the connectors, and what was changed then.",
    "hum": "Check the ground and the shielding, and look for a device that is new near the rig.",
}


class HistoryFollower:
    """For the feeder's thread, but for `levels`. A disk that fails is told of by `notify`."""

    def __init__(
        self, stream: str, recorder: Recorder, state_dir: StateDir, notify: Callable[[Notice], None]
    ) -> None:
        self._stream, self._recorder, self._notify = stream, recorder, notify
        self._history, self._marks = state_dir.history, state_dir.channel_marks
        self._book = RunBook(recorder.logs, state_dir)
        self._earlier_levels: Levels | None = None  # of this run, from before the present monitor
        self._untested: int | None = None  # a run whose end has added to the rig's series
        self._levels: tuple[int, RigLevels | None] = -1, None  # of that edition of the history

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._notify(Notice("snapshot_failed", f"cannot keep the history: {error}", "error"))

    def note(self, run: RunStatus) -> None:
        """Enter a run as soon as it has samples, whether or not they are checked."""
        fields: dict[str, Any] = {"label": run.label, "ended": run.ended}
        if run.is_after_end:
            fields["is_after_end"] = True
        with self._writing():
            self._history.enter((self._stream, run.number), run.began or time(), **fields)

    def enter(self, record: RunRecord, ended: float | None) -> None:
        """Enter what a run's record says so far, and the Unix time at which it has `ended`."""
        with self._writing():
            self._book.enter(self._stream, record, ended)
        if ended is not None:
            self._untested = record.run

    def recall(self, asked: Recall) -> list[Profile]:
        """Return the profiles that a new monitor is to check its run against."""
        key = self._stream, asked.run
        known = self._history.get(key)
        is_same_rig = known is not None and known.equipment == asked.equipment
        self._earlier_levels = known.levels if known and is_same_rig else None
        with self._writing():
            anew = {} if is_same_rig else {"levels": None, "profile_frames": 0}
            self._history.enter(key, asked.began, equipment=asked.equipment, **anew)
        if (run := self._history.get(key)) is None:
            return []
        if asked.is_restored and is_same_rig:
            baselines = list(filter(None, map(self._history.get, run.compared_with)))
        else:
            baselines = baselines_among([r for r in self._history.of_rig(run) if r.key != key])
        profiles = {each.key: profile for each in baselines if (profile := self._usual_in(each))}
        with self._writing():
            self._history.enter(key, run.began, compared_with=list(profiles))
        return [_for_any_subject(profile, len(profiles)) for profile in profiles.values()]

    def _usual_in(self, run: PastRun) -> Profile | None:
        if (profile := self._history.profile(run)) is None:
            return None
        unsound = {*run.unsound_channels(), *self._marks.of(run.stream)}
        return profile.without(unsound)

    def keep(self, measured: Measured) -> None:
        """Keep a run's levels, and its profile unless an earlier monitor of it had seen more."""
        if (run := self._history.get((self._stream, measured.run))) is None:
            return
        with self._writing():
            if measured.levels:
                levels = measured.levels.pooled_with(self._earlier_levels)
                self._history.enter(run.key, run.began, levels=levels)
            if measured.profile and measured.n_frames >= run.profile_frames:
                self._history.keep_profile(run, measured.profile, measured.n_frames)

    def look_for_changes(self, find: Callable[[FindSteps], dict[Measure, Step]]) -> None:
        """If a run has ended since the last call, have its rig's levels tested by `find`."""
        number, self._untested = self._untested, None
        if number is None or (latest := self._history.get((self._stream, number))) is None:
            return
        runs = [run for run in self._history.of_rig(latest) if run.began <= latest.began]
        series = {measure: series_of(runs, measure) for measure in get_args(Measure)}
        levels = {
            measure: [point.level for point in points]
            for measure, points in series.items()
            if len(points) >= FEWEST_SITTINGS
        }
        if levels:
            for measure, step in find(FindSteps(levels)).items():
                self._tell_of(measure, step, series[measure], latest)

    def _tell_of(self, measure: Measure, step: Step, points: list[Point], latest: PastRun) -> None:
        """The change is kept with its first run, where the series then begins."""
        first = points[step.place].run
        first = self._history.get(first.key) or first  # the other measure may have changed too
        assert first.levels and first.equipment
        is_worse, fold = step.after > step.before, round(step.fold, 2)
        message = _on_change(measure, step, points, self._stream)
        changed = LevelChanged(
            stream=self._stream,
            run=latest.number,
            run_label=latest.label,
            measure=measure,
            fold=fold,
            is_worse=is_worse,
            before=step.before,
            after=step.after,
            unit=first.levels.unit,
            since_stream=first.stream,
            since_run=first.number,
            serial_number=first.equipment.serial,
            message=f"{message} {_ADVICE[measure]}" if is_worse else message,
        )
        self._recorder.record(changed)
        changes = [*first.changes, Change(measure, fold, is_worse, step.before, message)]
        with self._writing():
            self._history.enter(first.key, first.began, changes=changes)

    def levels(self) -> RigLevels | None:
        """Return the levels of the latest run that has any and is not marked as bad."""
        edition, levels = self._levels
        if edition == self._history.edition:
            return levels
        edition, levels = self._history.edition, None
        for run in reversed(self._history.of_stream(self._stream)):
            if (its := run.levels) and not run.is_marked_bad:
                worse = worse_measures(self._history.of_rig(run))
                levels = RigLevels(run.number, its.noise, its.hum, its.unit, worse)
                break
        self._levels = edition, levels
        return levels


def _for_any_subject(profile: Profile, n_baselines: int) -> Profile:
    """The daemon cannot know whether this run's subject is that of any before."""
    return profile.coarsened(IMPLANTED if n_baselines >= _FEWEST_BASELINES else profile.modalities)


def _on_change(measure: Measure, step: Step, points: list[Point], stream: str) -> str:
    first = points[step.place].run
    assert first.levels and first.equipment
    unit, serial = first.levels.unit, first.equipment.serial
    floors = [point.level for point in points if point.is_slight]
    is_bound = bool(floors) and math.isclose(min(step.before, step.after), floors[0])

    def amount(level: float) -> str:
        under = "under " if is_bound and math.isclose(level, floors[0]) else ""
        return f"{under}{brief(level)} {unit}"

    whose = f"the probe {serial}" if serial else "the rig"
    times = f"over {brief(step.fold)}" if is_bound else brief(step.fold)
    way = "higher" if step.after > step.before else "lower"
    run = (
        f"run {first.number}" if first.stream == stream else f"run {first.number} of {first.stream}"
    )
    return (
        f"The {measure} of {whose} has been {times} times {way} since {run}, on "
        f"{datetime.fromtimestamp(first.began):%Y-%m-%d}: {amount(step.after)}, "
        f"where it was {amount(step.before)}."
    )
