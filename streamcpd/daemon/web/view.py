"""All that the web side may know of the daemon: copies, taken when a request comes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamcpd.daemon.selection import Found, Selection
from streamcpd.daemon.settings.schema import Config, StreamConfig
from streamcpd.daemon.trouble import Subject
from streamcpd.detection.results import MonitorStatus
from streamcpd.report.page import Checked
from streamcpd.wire.protocol import RunEvent


@dataclass(frozen=True, kw_only=True)
class StreamView:
    name: str
    config: StreamConfig
    counts: dict[str, int]
    rejected: dict[str, int]
    health: str
    advice: list[str]
    is_stale: bool
    is_behind: bool
    memory_bytes: int
    worker_pid: int | None
    width: int | None
    position: int
    monitor: MonitorStatus
    last_record_time: float
    last_alarm_time: float
    last_unmuted_alarm_time: float
    run: dict[str, Any] | None
    lag_seconds: float
    queue_bytes: int
    queue_limit: int
    input_rate: float
    capacity: float
    history: dict[str, list[float]]
    scan: dict[str, list[float]] | None
    alarms: list[dict[str, Any]]
    durations: dict[float, int]  # tests, by the upper bound of their seconds
    duration_sum: float
    channel_faults: list[dict[str, Any]]
    faults: list[dict[str, Any]]  # those that are open, and the latest that have ended
    states: list[dict[str, Any]]  # those that are remembered
    states_problem: str | None
    muted_until: float | None
    suggestion: dict[str, Any] | None
    unacknowledged: int  # new alarms in the whole journal
    unacknowledged_faults: int


class HeatView(NamedTuple):
    labels: list[str]
    step: int
    record_seconds: float | None
    records: Sequence[int]  # the first of each column
    means: Sequence[np.ndarray]
    regimes: list[dict[str, Any]]  # the latest, each with its `start`, `state` and `state_id`


class ReceiverView(NamedTuple):
    name: str
    outcomes: dict[str, int]
    waiting: int
    problem: str | None


class Refusal(NamedTuple):
    """The latest of the `messages` that were refused for a stream which does not exist."""

    stream: str | None
    input: str
    reason: str
    detail: str
    messages: int
    time: float


class TroubleView(NamedTuple):
    """It has a `message` only while there is that trouble."""

    subject: Subject
    message: str | None = None
    since: float | None = None


class InputView(NamedTuple):
    name: str
    messages: int
    disconnects: int
    state: str | None = None
    problem: str | None = None


@dataclass(frozen=True, kw_only=True)
class DaemonView:
    start_time: float
    publish: str
    config_is_current: bool
    last_id: int
    last_serial: int
    journal_is_failing: bool
    journal: str
    journal_errors: int
    journal_repairs: int
    alarms_lost: int
    faults_lost: int
    states_lost: int
    memory_overruns: int
    clients_refused: int
    rejected: dict[str, int]  # messages that belong to no known stream
    refusals: list[Refusal]
    troubles: list[TroubleView]
    inputs: list[InputView]
    receivers: list[ReceiverView]
    streams: list[StreamView]


class AdminView(Protocol):
    """Each gives None for what is not known, and may raise sqlite3.Error or OSError."""

    def heat(self, stream: str) -> HeatView | None: ...

    def alarm(self, alarm_id: int) -> dict[str, Any] | None: ...

    def select(self, noun: str, wanted: Selection) -> Found:
        """`noun` is "alarm" or "fault"."""

    def read(self, noun: str, ids: Sequence[int]) -> Iterator[dict[str, Any]]: ...

    def streams_in_journals(self) -> list[str]: ...

    def review(
        self, noun: str, ids: Sequence[int], verdict: str, note: str | None, replaces: str | None
    ) -> int:
        """The number marked. Raises NoteConflictError."""

    def fault(self, fault_id: int) -> dict[str, Any] | None: ...

    def trace(self, fault: dict[str, Any], edge: str) -> dict[str, Any] | None: ...

    def hear(self, event: RunEvent) -> dict[str, Any] | None:
        """The run. Raises MessageError if the stream is not allowed, or TimeoutError."""

    def test_receivers(self, name: str | None) -> list[dict[str, Any]] | None: ...

    def report(self, stream: str, run: int | None) -> Checked | None:
        """Of the latest run, if none is named. Raises NotKeptError."""

    def unchecked(self, stream: str, run: int) -> list[dict[str, Any]]:
        """An event for each span of the run that was not checked. Raises NotKeptError."""

    def label_state(
        self, stream: str, state: int | str, name: str | None, is_expected: bool | None
    ) -> dict[str, Any] | None: ...

    def mute(self, stream: str, seconds: float) -> dict[str, Any] | None: ...


class Viewable(Protocol):
    """Any thread may call these."""

    @property
    def config(self) -> Config: ...

    @property
    def admin(self) -> AdminView: ...

    def view(self) -> DaemonView: ...

    def why_unhealthy(self) -> str | None: ...

    def why_not_ready(self) -> str | None: ...

    def journal_identity(self, *, of_faults: bool) -> str: ...
