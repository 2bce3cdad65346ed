"""How the daemon and its streams stand: copies, taken when somebody asks.

`/status` is a `DaemonStatus` as it is, and the metrics are read from the same.
Times are Unix times.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from msgspec import Struct

from streamcpd import __version__
from streamcpd.daemon.store.snapshots import Span
from streamcpd.events import AlarmRaised, FaultEvent, state_words
from streamcpd.faults.present import Layout
from streamcpd.wire.protocol import SCHEMA, Phase

Health = Literal["failing", "behind", "ended", "stale", "waiting", "warming_up", "ok"]


# The worst first.
RigVerdict = Literal[
    "failing", "silent", "faulty", "behind", "setting_up", "checking", "unchecked", "ready", "idle"
]
ChannelState = Literal["sound", "faulty", "doubtful", "unknown", "bad", "unused"]


class Readiness(Struct, frozen=True, kw_only=True):
    """Whether a rig is ready to record. `rank` is 0 for the worst verdict."""

    is_ready: bool
    verdict: RigVerdict
    rank: int
    reason: str
    since: float


class ChannelStatus(Struct, frozen=True, kw_only=True):
    """`detail` says what is wrong or not known. `position` is as in a `ChannelPlan`."""

    number: int
    name: str
    state: ChannelState
    cause: str | None
    fault_id: int | None
    detail: str | None
    position: tuple[float, float] | None


class ChannelMap(Struct, frozen=True):
    layout: Layout
    channels: list[ChannelStatus]


class RunStatus(Struct, frozen=True, kw_only=True):
    """The seconds leave out its set-up, and are None if they are not known."""

    number: int
    label: str | None
    began: float | None
    ended: float | None
    phase: Phase
    is_after_end: bool
    recorded_seconds: float | None = None
    usable_seconds: float | None = None


class RigLevels(Struct, frozen=True):
    """The RMS noise and hum in this `run`, and which of them are `worse` than they used to be."""

    run: int
    noise: float
    hum: float | None
    unit: str
    worse: Sequence[str]


class StateStatus(Struct, frozen=True, kw_only=True):
    """A remembered state, with the `records` and the `seconds` that have been spent in it."""

    state: int
    state_id: str
    state_name: str | None
    state_is_expected: bool
    is_present: bool
    visits: int
    records: int
    seconds: float | None

    @property
    def words(self) -> str:
        return state_words(self.state, self.state_name)


class StreamStatus(Struct, frozen=True, kw_only=True):
    """counts, dropped, irregularities, suppressed, by_kind: as in `counts.py`.
    alarms, faults: the latest, and the faults that are open.
    unacknowledged, unacknowledged_faults: how many are new in the whole journal.
    test_seconds: how many tests took up to each number of seconds, and `test_seconds_sum` in all.
    """

    name: str
    readiness: Readiness
    channel_counts: dict[str, int]
    health: Health
    advice: list[str]
    is_stale: bool
    is_behind: bool
    muted_until: float | None
    run: RunStatus | None
    levels: RigLevels | None
    settings: dict[str, Any]
    preset: str | None
    suggested_preset: str | None
    width: int | None

    counts: dict[str, int]
    dropped: dict[str, int]
    irregularities: dict[str, int]
    suppressed: dict[str, int]
    by_kind: dict[str, dict[str, int]]
    rejected: dict[str, int]

    alarms: list[AlarmRaised]
    faults: list[FaultEvent]
    unacknowledged: int
    unacknowledged_faults: int
    last_alarm_time: float
    last_unmuted_alarm_time: float
    suggestion: dict[str, Any] | None
    states: list[StateStatus]
    states_problem: str | None

    position: int
    window_records: int
    statistic: float | None
    threshold: float | None
    recall: float | None
    dependence_gap: int | None
    is_window_too_short: bool
    history: dict[str, list[float]]
    scan: dict[str, list[float]] | None
    test_seconds: dict[str, int]
    test_seconds_sum: float

    last_record_time: float | None
    worker_pid: int | None
    memory_bytes: int
    lag_seconds: float
    queue_bytes: int
    queue_limit_bytes: int
    input_samples_per_second: float
    capacity_samples_per_second: float


class TroubleStatus(Struct, frozen=True):
    """It has a `message` only while there is that trouble."""

    event: str
    stream: str
    input: str | None
    message: str | None = None
    since: float | None = None


class InputStatus(Struct, frozen=True):
    name: str
    messages: int
    disconnects: int
    state: str | None
    problem: str | None


class ReceiverStatus(Struct, frozen=True):
    name: str
    outcomes: dict[str, int]
    waiting: int
    problem: str | None


class JournalStatus(Struct, frozen=True):
    is_failing: bool
    errors: int
    repairs: int
    lost: int


class Refusal(Struct, frozen=True):
    """The latest of the `messages` that were refused for a stream which does not exist."""

    stream: str | None
    input: str
    reason: str
    detail: str
    messages: int
    time: float


class DaemonStatus(Struct, frozen=True, kw_only=True):
    """problems: what is wrong with the daemon as a whole, in sentences.
    troubles: those that there are now, and `untroubled` those that there could be.
    rejected: messages that belong to no known stream, by the reason.
    """

    schema: int = SCHEMA
    version: str = __version__
    time: float
    start_time: float
    problems: list[str]
    troubles: list[TroubleStatus]
    untroubled: list[TroubleStatus]
    config_is_current: bool
    inputs: list[InputStatus]
    publish: str
    journal: str
    last_id: int
    last_serial: int
    journals: dict[str, JournalStatus]
    memory_overruns: int
    clients_refused: int
    rejected: dict[str, int]
    refusals: list[Refusal]
    notify: list[ReceiverStatus]
    streams: list[StreamStatus]


class Heat(NamedTuple):
    """A stream's latest records, as the `means` of columns of `step` records."""

    labels: list[str]
    step: int
    record_seconds: float | None
    records: Sequence[int]  # the first of each column
    means: Sequence[np.ndarray]
    regimes: list[Span]  # the latest
