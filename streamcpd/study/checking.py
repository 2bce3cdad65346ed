"""The check of a study, step by step.

1. Each recording's first minutes are surveyed, and the recordings are sorted by their rig.
2. Each is checked against others of its rig.
3. Their summaries are set side by side.

Every result goes to the cache as it comes, and only its summary stays in memory.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from streamcpd.batch.jobs import Failure, Job, Preparation
from streamcpd.batch.workers import Workers
from streamcpd.errors import InputError
from streamcpd.faults.profile import Profile
from streamcpd.formats.files.dicom.folder import NO_TIME_SERIES
from streamcpd.report.page import Checked
from streamcpd.study.cache import Cache, key_of, states_of
from streamcpd.study.finding import Dependencies, Found, find_recordings
from streamcpd.study.jobs import CheckJob, DrawJob, Outcome, SurveyJob
from streamcpd.study.peers import FEWEST_PEERS, MOST_PEERS, Rigs, Survey, fitted_to, standing_out
from streamcpd.study.summary import Summary, set_side_by_side, summary_of
from streamcpd.text.words import counted

T = TypeVar("T")


def recordings_of(named: Sequence[Path], how: Preparation) -> Found:
    """Return the recordings that these files and folders stand for, each once, in that order."""
    paths: dict[str, Path] = {}
    notes: list[str] = []
    for each in named:
        found = Found([each], [])
        if each.is_dir():
            try:
                found = find_recordings(each, how.reading.get("dataset"))
            except InputError as error:
                if len(named) == 1:
                    raise
                notes.append(str(error))  # and it is told among the failures too
        notes += [f"{each}: {note}" for note in found.notes]
        for path in found.paths:
            paths.setdefault(os.path.abspath(path), path)
    return Found(list(paths.values()), notes)


def cache_for(named: Sequence[Path], folder: Path | None) -> Cache:
    """Return a cache in `folder`, unless that lies within the study, where nothing is written."""
    if folder and any(folder.resolve().is_relative_to(each.resolve()) for each in named):
        cache = Cache(None)
        cache.trouble = f"no results are kept, since {folder} lies within the study"
        return cache
    return Cache(folder)


class CheckedStudy:
    """Checks the recordings that were `found`, with the settings `how`.

    Attributes
    ----------
    summaries
        One for each recording, in the order in which they were found.
    failures
        Why a recording could not be checked, by its path.
    notes
        On the study as a whole.
    n_reused
        How many recordings did not have to be checked again.
    """

    def __init__(
        self,
        found: Found,
        how: Preparation,
        cache: Cache,
        workers: Workers,
        *,
        wants_levels: bool = True,
    ) -> None:
        self._how, self._cache, self._wants_levels = how, cache, wants_levels
        self.failures: dict[Path, Failure] = {}
        self.notes = list(found.notes)
        self._keys: dict[Path, str] = {}  # of the outcomes
        self.n_reused = self._check(found.paths, workers)
        self.summaries = list(map(self._summary, self._without_other_scans(found.paths)))
        set_side_by_side(self.summaries)
        if len(self.summaries) == FEWEST_PEERS:
            self.notes.append("it takes three recordings for them to be compared with each other")
        cache.prune()
        if cache.trouble:
            self.notes.append(cache.trouble)

    def outcome(self, path: Path) -> Outcome:
        """Return all that was found of a recording that could be checked."""
        return self._cache.kept(self._keys[path], Outcome)

    def checked(self, path: Path) -> Checked:
        """Return the same as the exports and the report take it."""
        outcome = self.outcome(path)
        faults = [{"file": str(path)} | row for row in outcome.faults]
        return Checked(str(path), outcome.overview, faults, None)

    def drawn(self, workers: Workers) -> Callable[[Path], str | Failure]:
        """Draw what is not drawn yet. Return a function that gives a recording's HTML."""
        keys = {p: key_of("drawing", k) for p, k in self._keys.items() if p not in self.failures}

        def job(path: Path) -> DrawJob:
            outcome = self.outcome(path)
            return DrawJob(name=str(path), path=path, preparation=self._how, outcome=outcome)

        _, failures = self._run(keys, str, job, workers, "Drawing")
        return lambda path: failures.get(path) or self._cache.kept(keys[path], str)

    def _check(self, paths: Sequence[Path], workers: Workers) -> int:
        """Return how many outcomes were in the cache."""
        origins = self._origins(paths)
        peers_of = self._survey(origins, workers)
        for path, origin in origins.items():
            if path not in self.failures:
                present, peers = peers_of(path)
                signs = standing_out(present, peers) if present else []
                # From three peers on, the oddest of them no longer counts.
                n_peers = min(len(peers), FEWEST_PEERS + 1)
                self._keys[path] = key_of("check", origin, n_peers, signs, self._wants_levels)

        def job(path: Path) -> CheckJob:
            return CheckJob(
                name=str(path),
                path=path,
                preparation=self._how,
                peers=peers_of(path)[1],
                wants_levels=self._wants_levels,
            )

        n_done, failures = self._run(self._keys, Outcome, job, workers, "Checking")
        self.failures |= failures
        return len(self._keys) - n_done

    def _origins(self, paths: Sequence[Path]) -> dict[Path, str]:
        """For each recording, a hash of its files' states and of the settings."""
        given = [getattr(self._how, each.name) for each in fields(self._how)]
        settings = key_of(given, self._how.features.changed_keys())
        positions = self._how.reading.get("positions")
        dependencies, origins = Dependencies(), {}
        for path in paths:
            try:
                files = [*dependencies.of(path), *([Path(positions)] if positions else [])]
                origins[path] = key_of(settings, path.absolute(), states_of(files))
            except OSError:  # the reader will say what is wrong
                origins[path] = key_of(os.urandom(16))
        return origins

    def _survey(
        self, origins: Mapping[Path, str], workers: Workers
    ) -> Callable[[Path], tuple[Profile | None, tuple[Profile, ...]]]:
        """Return a function that gives a recording's profile, and its peers' fitted to that."""
        keys = {path: key_of("survey", origin) for path, origin in origins.items()}
        if len(keys) <= FEWEST_PEERS:
            keys = {}

        def job(path: Path) -> SurveyJob:
            return SurveyJob(name=str(path), path=path, preparation=self._how)

        self.failures |= self._run(keys, Survey, job, workers, "Surveying")[1]
        rigs = Rigs()
        for path in keys:
            if path not in self.failures:
                rigs.add(path, self._cache.kept(keys[path], Survey))
        panels = rigs.panels()

        @lru_cache(maxsize=4 * MOST_PEERS)
        def profile(path: Path) -> Profile:
            found = self._cache.kept(keys[path], Survey).profile
            assert found is not None
            return found

        def peers_of(path: Path) -> tuple[Profile | None, tuple[Profile, ...]]:
            others = [each for each in panels.get(path, ()) if each != path][:MOST_PEERS]
            if len(others) < FEWEST_PEERS:
                return None, ()
            present = profile(path)
            return present, tuple(fitted_to(present, profile(each)) for each in others)

        return peers_of

    def _run(
        self,
        keys: Mapping[Path, str],
        kind: type[T],
        job: Callable[[Path], Job[T]],
        workers: Workers,
        what: str,
    ) -> tuple[int, dict[Path, Failure]]:
        """Do the jobs whose results are not in the cache. Return their number, and the failures."""
        wanted = [path for path, key in keys.items() if self._cache.get(key, kind) is None]
        failures = {}
        for path, result in zip(
            wanted, workers.run(map(job, wanted), len(wanted), what), strict=True
        ):
            if isinstance(result, Failure):
                failures[path] = result
            else:
                self._cache.put(keys[path], result)
        return len(wanted), failures

    def _without_other_scans(self, paths: Sequence[Path]) -> Iterator[Path]:
        """Only its headers tell that a folder of DICOM files holds, say, an anatomical scan."""
        others = [path for path, each in self.failures.items() if NO_TIME_SERIES in each.message]
        if not others or len(others) == len(paths):
            return iter(paths)
        for path in others:
            del self.failures[path]
        found = counted(len(others), "folder")
        self.notes.append(f"passed over {found} of DICOM without a time series, as {others[0]}")
        return (path for path in paths if path not in others)

    def _summary(self, path: Path) -> Summary:
        if path not in self.failures:
            return summary_of(path, self.outcome(path))
        cause = self.failures[path].message
        for name in path, path.absolute():
            cause = cause.removeprefix(f"{name}: ")
        return Summary(path=path, grade="unreadable", verdict=f"Not checked: {cause}")
