"""What a feeder and its worker say to each other. Each request is answered by one Report."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.store.past_runs import Equipment, Levels, Measure
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.store.snapshots import States
from streamcpd.detection.results import MonitorStatus
from streamcpd.events import Event, FaultStarted
from streamcpd.faults.present import ChannelPlan, Present
from streamcpd.faults.profile import Profile
from streamcpd.wire.protocol import Block, Phase

HEAT_COLUMNS = 200
FEWEST_SITTINGS = 8  # in which a change of a level can be told from chance


class Start(NamedTuple):
    config: StreamConfig
    snapshot: Path
    restore: bool
    position: int  # records known to have been counted, so that numbering never goes back
    last_alarm_at: int  # a snapshot from before this record could raise that alarm again
    record: RunRecord | None = None  # of the latest run, as far as earlier workers came


class Work(NamedTuple):
    blocks: list[Block]
    skip_tests: bool
    threads: int
    pinned: list[str]  # the ids of the states that have a label
    marked: list[str]  # the labels of the channels that are marked as bad or unused


class Save(NamedTuple):
    pass


class Look(NamedTuple):
    """Asks for a Report with the run's record up to date, and the latest samples of a `channel`."""

    channel: int | None = None


class EndRun(NamedTuple):
    """No more samples of the run will come."""


class FindSteps(NamedTuple):
    """Asks whether the rig's levels have changed, from sitting to sitting."""

    series: dict[Measure, list[float]]


Request = Start | Work | Save | Look | EndRun | FindSteps


class Step(NamedTuple):
    """From this `place` on, a series is at the level `after`."""

    place: int
    before: float
    after: float

    @property
    def fold(self) -> float:
        """How many times higher or lower that is."""
        return max(self.after / self.before, self.before / self.after)


class Told(NamedTuple):
    """An event, which is sent at once, ahead of the Report. A state follows its alarm.

    The worker does not know the ids of faults, so a `SetupEnded` has their numbers in their place.
    picture: the samples around a fault's start or end, or the records around an alarm.
    window: an alarm's whole window, if that is to be kept.
    present: how the channels stood when an alarm was raised.
    """

    event: Event
    picture: dict[str, Any] | None = None
    window: dict[str, np.ndarray] | None = None
    present: Present | None = None


class Recall(NamedTuple):
    """Asks for the profiles that a new monitor of this `run` is to check it against.

    last: the record of the run before, which may be among them, and has not been reported yet.
    """

    run: int
    began: float
    equipment: Equipment
    is_restored: bool
    last: RunRecord | None


class Measured(NamedTuple):
    """What a monitor has found to be usual in its `run`, after judging `n_frames`."""

    run: int
    levels: Levels | None
    profile: Profile | None
    n_frames: int


# How a worker reaches the history, in the midst of a request. Only a `Recall` gets any profiles.
Consult = Callable[[Recall | Measured], list[Profile]]


class Crashed(NamedTuple):
    """Sent in place of the Report, by a worker that is about to exit."""

    traceback: str


class Notice(NamedTuple):
    """A health event. `event` comes from a fixed set."""

    event: str
    message: str
    level: str = "warning"


class TestPoint(NamedTuple):
    record: int
    statistic: float
    threshold: float
    seconds: float


class HeatColumn(NamedTuple):
    record: int
    means: np.ndarray


class HeatFrame(NamedTuple):
    """Sent with the first columns of a new heat map."""

    labels: list[str]
    step: int  # records in a column
    record_seconds: float | None


class Place(NamedTuple):
    """In a stream's samples, by the sender's numbers."""

    run: int
    sample: int


class RigNow(NamedTuple):
    """How the channels stand in this `run`. It `is_settled` if all have been sound a while."""

    run: int
    phase: Phase
    present: Present
    is_settled: bool


@dataclass
class Report:
    """What happened since the last report, and how things stand now."""

    counts: Counter[str] = field(default_factory=Counter)
    tests: list[TestPoint] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    scan: dict[str, list[float]] | None = None  # only if there is a new one
    status: MonitorStatus = field(default_factory=MonitorStatus)
    position: int = 0
    reached: Place | None = None  # the next sample
    width: int | None = None
    failure: str | None = None  # why its samples cannot be tested
    heat_frame: HeatFrame | None = None
    heat: list[HeatColumn] = field(default_factory=list)
    now: RigNow | None = None  # unless no run is being checked
    plan: ChannelPlan | None = None  # only if it is new
    trace: tuple[dict[str, Any], float | None] | None = None  # if asked for, with its sample rate
    suggested_preset: str | None = None
    open_faults: list[FaultStarted] = field(default_factory=list)
    run_records: list[RunRecord] = field(default_factory=list)
    states: States | None = None  # only if they have changed
    states_problem: str | None = None
    is_record_stale: bool = False
    steps: dict[Measure, Step] = field(default_factory=dict)  # if asked for
