"""What the history holds of each run, and which earlier runs a rig is held to."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Literal

from msgspec import Struct

from streamcpd.faults.profile import SAME_RATE

Measure = Literal["noise", "hum"]
Key = tuple[str, int]  # a stream, and the number of one of its runs

MOST_BASELINES = 15  # their quartiles hardly move with more


class Equipment(Struct, frozen=True):
    """What a run was recorded with. `channels` is a digest of their labels and units."""

    serial: str | None
    channels: str
    rate_hz: float | None


class Levels(Struct, frozen=True):
    """The RMS noise and mains hum of the median channel, over `n_frames` of the checks."""

    noise: float
    hum: float | None
    unit: str
    n_frames: int

    def pooled_with(self, other: "Levels | None") -> "Levels":
        """Return the levels over its own frames and those of the `other`."""
        if other is None or other.unit != self.unit:
            return self
        n_frames = self.n_frames + other.n_frames

        def pooled(own: float, others: float) -> float:
            return math.sqrt((self.n_frames * own**2 + other.n_frames * others**2) / n_frames)

        hum = None if self.hum is None or other.hum is None else pooled(self.hum, other.hum)
        return Levels(pooled(self.noise, other.noise), hum, self.unit, n_frames)


class Findings(Struct, frozen=True, kw_only=True):
    """What a run's report says, as far as the history needs it. Channels go by their labels.

    faulty: the first cause that counts against each channel.
    bad: the channels that were faulty for long enough to be left out.
    altered: those with another gain, filter or place, which its profile may have learnt.
    is_spoilt: most of its time is lost.
    differences: the causes by which the whole rig may differ from its earlier runs.
    dismissed: the same, of faults that are marked as false.
    first_fault: the id of its first fault. Once that has left the journal, it has no report.
    """

    verdict: str
    grade: Literal["good", "unsure", "bad"]
    recorded_seconds: float | None = None
    usable_seconds: float | None = None
    channels: tuple[str, ...] = ()
    faulty: dict[str, str] = {}
    bad: list[str] = []
    altered: list[str] = []
    is_spoilt: bool = False
    differences: list[str] = []
    dismissed: list[str] = []
    first_fault: int | None = None
    has_report: bool = False


class Change(Struct, frozen=True):
    """From a run on, a measure has been `fold` times higher or lower than its level `before`."""

    measure: Measure
    fold: float
    is_worse: bool
    before: float
    message: str


class PastRun(Struct, frozen=True, kw_only=True):
    """One run in the history. Its times are Unix times.

    is_after_end: it began since the rig sent on after a person had ended the run before.
    marked: the channels that were marked as bad or unused in it.
    profile_frames: how many frames its profile rests on, or 0 if none is kept.
    compared_with: the runs that it was checked against.
    is_new_normal: a person has said that the runs before it no longer count.
    changes: those that began with it.
    """

    stream: str
    number: int
    began: float
    ended: float | None = None
    label: str | None = None
    is_after_end: bool = False
    findings: Findings | None = None
    marked: list[str] = []
    equipment: Equipment | None = None
    levels: Levels | None = None
    profile_frames: int = 0
    compared_with: list[Key] = []
    is_marked_bad: bool = False
    is_new_normal: bool = False
    changes: list[Change] = []

    @property
    def key(self) -> Key:
        return self.stream, self.number

    def is_of_the_rig_of(self, other: "PastRun") -> bool:
        """Say whether both had the same channels: of one serial number, or else of one stream."""
        own, others = self.equipment, other.equipment
        if own is None or others is None:
            return False
        return (
            (own.serial, own.channels) == (others.serial, others.channels)
            and (own.serial is not None or self.stream == other.stream)
            and math.isclose(own.rate_hz or 0, others.rate_hz or 0, rel_tol=SAME_RATE)
        )

    def unsound_channels(self) -> Collection[str]:
        """Return the channels of which it cannot say what is usual."""
        if self.findings is None:
            return self.marked
        altered = [] if self.is_new_normal else self.findings.altered
        return {*self.marked, *self.findings.bad, *altered}

    @property
    def is_sound(self) -> bool:
        """Whether it is over, and most of its time and of its unmarked channels were sound."""
        found = self.findings
        if self.ended is None or self.is_marked_bad or found is None or found.is_spoilt:
            return False
        n_watched = len(set(found.channels).difference(self.marked))
        n_unsound = len(set(self.unsound_channels()).difference(self.marked))
        return not found.channels or n_unsound < n_watched / 2


def since_new_normal(runs: Sequence[PastRun]) -> Sequence[PastRun]:
    """Return those of a rig's `runs`, oldest first, that tell how it is meant to be now.

    A new normal begins where a person says so, or where they have called the same difference from
    the earlier runs false twice in a row. Once may be an unusual subject.
    """
    runs = [run for run in runs if not run.is_marked_bad]
    starts = [place for place, run in enumerate(runs) if run.is_new_normal]
    for place, (one, following) in enumerate(pairwise(runs)):
        if _dismissed(one) & _dismissed(following):
            starts.append(place)
    return runs[max(starts, default=0) :]


def _dismissed(run: PastRun) -> set[str]:
    return set(run.findings.dismissed) if run.findings and run.compared_with else set()


def baselines_among(runs: Sequence[PastRun]) -> list[PastRun]:
    """Return those of a rig's `runs` that its next run is checked against, oldest first."""
    sound = [run for run in since_new_normal(runs) if run.profile_frames and run.is_sound]
    return sound[-MOST_BASELINES:]
