"""The three pieces of work on a study's recording: to survey it, to check it, and to draw it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import msgspec

from streamcpd.batch.checking import Levels, inspect, levels_of, open_whole
from streamcpd.batch.jobs import Failure, Preparation, ShowProgress, attempt
from streamcpd.faults.fault import cause_of
from streamcpd.faults.overview import Overview
from streamcpd.faults.profile import Profile
from streamcpd.faults.rig import KIND_WORDS
from streamcpd.report.page import Checked, details
from streamcpd.runtime.heap import reuse_freed_memory
from streamcpd.study.peers import Survey

_SURVEYED_FRAMES = 400  # a profile is of the first three sound minutes, which have 360


class Outcome(msgspec.Struct, frozen=True, kw_only=True):
    """What the check of one recording gave. `faults` are in their JSON form, with their traces."""

    overview: Overview
    faults: list[dict[str, Any]]
    skipped: dict[str, str]
    profile: Profile
    levels: Levels
    n_peers: int


@dataclass(frozen=True, kw_only=True)
class _OnFile:
    name: str
    path: Path
    preparation: Preparation

    def from_anywhere(self) -> Self:
        how = self.preparation.from_anywhere()
        return replace(self, path=self.path.absolute(), preparation=how)


@dataclass(frozen=True, kw_only=True)
class SurveyJob(_OnFile):
    """Takes the profile of a recording's first minutes, with which the others are compared."""

    def run(self, show: ShowProgress) -> Survey:
        reuse_freed_memory()
        recording = open_whole(self.path, self.preparation, show)
        if "fmri" in (recording.preset, self.preparation.features.preset):
            return Survey(None, [])
        _, monitor, faults = inspect(recording, self.preparation, show, _SURVEYED_FRAMES)
        marked = recording.listing.bad_names() if recording.listing else []
        return Survey(None if monitor.kind == "fmri" else faults.profile, marked)


@dataclass(frozen=True, kw_only=True)
class CheckJob(_OnFile):
    """Finds a recording's faults, with the profiles of its `peers` as those of earlier ones."""

    peers: tuple[Profile, ...] = ()
    wants_levels: bool = True

    def run(self, show: ShowProgress) -> Outcome:
        reuse_freed_memory()
        how = replace(self.preparation, earlier=self.preparation.earlier + self.peers)
        inspection = inspect(open_whole(self.path, how, show), how, show)
        faults = inspection.faults
        if self.peers:  # which need not be earlier
            faults.notes[:] = map(_of_others, faults.notes)
            faults.rows = [row | {"summary": _of_others(row["summary"])} for row in faults.rows]
        return Outcome(
            overview=faults.overview,
            faults=faults.rows,
            skipped=faults.skipped,
            profile=faults.profile,
            levels=levels_of(inspection, show) if self.wants_levels else Levels(),
            n_peers=len(self.peers),
        )


def _of_others(text: str) -> str:
    return text.replace("earlier recording", "other recording")


@dataclass(frozen=True, kw_only=True)
class DrawJob(_OnFile):
    """Seeks a recording's changes, and gives its part of the report as HTML, without the head."""

    outcome: Outcome

    def run(self, show: ShowProgress) -> str:
        from streamcpd.batch.changes import DetectJob

        overview, faults = self.outcome.overview, self.outcome.faults
        how = replace(self.preparation, chooses_preset=True)
        if overview.kind == KIND_WORDS["fmri"] and not how.features.changed_keys():
            how = replace(how, features=msgspec.structs.replace(how.features, preset="fmri"))
        search = DetectJob(name=self.name, path=self.path, preparation=how, find_all=True)
        found, changes = attempt(search, show), None
        if isinstance(found, Failure):
            cause = found.message.removeprefix(f"{self.name}: ").removeprefix(f"{self.path}: ")
            notes = [*overview.notes, f"no changes were sought: {cause}"]
            overview = msgspec.structs.replace(overview, notes=notes)
        else:
            changes = [change | cause_of(change, faults) for change in found.changes]
        show("Drawing", None)
        return str(details(Checked(self.name, overview, faults, changes)))
