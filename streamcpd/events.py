"""All that the daemon tells of: alarms, faults, states and trouble, each as a typed event.

An event is encoded as it is, so its fields are those of the message in docs/protocol.md.
`excuse_for` is the one place that decides whether an event calls for a person.
"""

import re
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple, get_args

import msgspec
from msgspec import UNSET, Struct, UnsetType

from streamcpd.detection.results import ChannelChange, Dependence
from streamcpd.sizes import Size
from streamcpd.text.sentences import listed, showing
from streamcpd.text.words import describe_duration
from streamcpd.wire.protocol import SCHEMA, Phase

RECOVERED = "recovered"  # as `ended`. Any other text says why it is no longer followed.
RUN_ENDED = "the run ended"
RECORDING_BEGAN = "its set-up gave way to a new run"

Noun = Literal["alarm", "fault", "state", "warning"]  # each has a journal
Verdict = Literal["acknowledged", "real", "false"]
Excuse = Literal["muted", "expected", "setup"]
# Why set-up ended: all was sound, the same faults stood, its time was up, somebody said so, or
# its run ended.
SetupEnd = Literal["sound", "standing", "time", "told", "run_ended"]
TroubleKind = Literal["failing", "stale", "behind", "dropping", "input_failing", "disk_failing"]

_CHANNELS_LOGGED = 5


class Review(Struct, frozen=True):
    """What a person has said of an event, and the Unix time at which they did."""

    verdict: Verdict
    note: str
    time: float


class Event(Struct, frozen=True, kw_only=True):
    """What every event has. The recorder fills in all but its stream and the facts of its run.

    id: its number in the `journal` with that identity.
    journalled: False if the disk had failed.
    excuse: why it calls nobody, or None if it calls for a person.
    """

    noun: ClassVar[Noun]

    schema: int = SCHEMA
    id: int = 0
    stream: str = ""
    time: float = 0.0
    run: int | None = None
    run_label: str | None = None
    phase: Phase = "recording"
    muted: bool = False
    excuse: Excuse | None = None
    review: Review | UnsetType = UNSET
    journal: str = ""
    journalled: bool | UnsetType = UNSET

    @property
    def row(self) -> int:
        """Its place in its journal."""
        return self.id

    @property
    def topic(self) -> str:
        """The word by which a receiver's `events` ask for it."""
        return self.noun

    @property
    def status(self) -> str:
        """A person's verdict, or else its excuse, or else "new"."""
        if self.review is not UNSET:
            return self.review.verdict
        return self.excuse or "new"

    def sentence(self) -> str:
        """Say what happened, for people."""
        raise NotImplementedError

    def line(self) -> str:
        """Say what happened and where, for logs and terminals."""
        return self.sentence()

    def to_dict(self) -> dict[str, Any]:
        """Return its message, as plain values for JSON."""
        return msgspec.to_builtins(self, str_keys=True)


def state_words(state: int | None, name: str | None, *, is_new: bool | None = False) -> str:
    """Return such words as "new state 3" or "state 1, asleep", or none if it is not clear."""
    if state is None:
        return ""
    words = f"new state {state}" if is_new else f"state {state}"
    return f"{words}, {name}" if name else words


class RegimeEvent(Event, frozen=True, kw_only=True):
    """An event about the regime that starts at record `index`.

    `state` is None until it is clear. So is `state_is_expected`, if the stream expects any state.
    """

    index: int
    state: int | None = None
    state_id: str | None = None
    state_is_new: bool | None = None
    state_name: str | None = None
    state_is_expected: bool | None = False

    @property
    def state_words(self) -> str:
        return state_words(self.state, self.state_name, is_new=self.state_is_new)


class AlarmRaised(RegimeEvent, frozen=True, kw_only=True):
    """A stream's records have changed. It has the fields of an `Alarm`, in the rig's terms.

    It is `on_marked_channels` if all that it names are marked as bad or unused.
    """

    noun = "alarm"

    index_range: list[int]
    detected_at: int
    statistic: float
    threshold: float
    p_value: float
    kind: str
    seen: str
    effect: float
    channels: list[int]
    channel_changes: list[ChannelChange]
    dependence: Dependence
    test: str | None = None
    graph_statistic: float | None = None
    graph_p_value: float | None = None
    size: Size | None = None
    sample: int
    sample_time: float | None = None
    channel_numbers: list[int]
    channel_names: list[str] | None = None
    at_seam: bool = False
    seconds: float | None = None
    record_seconds: float | None = None
    changed_at: float | None = None
    summary: str = ""
    cause: str | None = None
    fault_id: int | None = None
    is_end_of_fault: bool = False
    on_marked_channels: bool = False

    def sentence(self) -> str:
        return self.summary

    def line(self) -> str:
        place = f"record {self.index}"
        if self.sample != self.index:
            place += f" (sample {self.sample})"
        delay = self.detected_at - self.index
        line = (
            f"alarm {self.id} on {self.stream}: {self.kind} at {place}, "
            f"seen {delay} records later, statistic {self.statistic:.1f} > {self.threshold:.1f}, "
            f"effect {self.effect:.2f} ({self.seen})"
        )
        if channels := self.channel_names or self.channel_numbers:
            line += ", channels " + ", ".join(map(str, channels[:_CHANNELS_LOGGED]))
        line += f". {self.summary}"
        if self.changed_at:
            line += f", {describe_duration(max(self.time - self.changed_at, 0))} before the alarm"
        elif self.record_seconds:
            line += f", {delay * self.record_seconds:.3g} s before the alarm"
        if self.cause:
            line += f" (cause: {self.cause})"
        if self.state_words:
            line += f" ({self.state_words})"
        return f"{line} (in set-up)" if self.phase == "setup" else line


class StateRecognized(RegimeEvent, frozen=True, kw_only=True):
    """A regime's state has become clear. `alarm_id` is the alarm that began the regime."""

    noun = "state"

    event: Literal["state"] = "state"
    recognized_at: int
    alarm_id: int | None = None
    message: str = ""

    def sentence(self) -> str:
        as_expected = ", as expected" if self.state_is_expected else ""
        return f"In {self.state_words}{as_expected}, since record {self.index}."

    def line(self) -> str:
        alarm = "" if self.alarm_id is None else f" (alarm {self.alarm_id})"
        return f"state on {self.stream}: {self.sentence()}{alarm}"


class FaultEvent(Event, frozen=True, kw_only=True):
    """It has the fields of a `Fault`, in the rig's terms.

    A fault's start and end share its `id`, and each has a `serial` of its own. `number` is its
    place among the faults and marks of its run. It `is_listed` if it outlasted set-up, and the
    message on that named it. `on_marked_channels` is as for an alarm.
    """

    noun = "fault"

    serial: int = 0
    number: int
    cause: str
    channels: list[int]
    channel_names: list[str] | None
    whole_rig: bool
    rate_hz: float | None
    start: float | None
    stop: float | None
    detected: float | None
    start_sample: int
    stop_sample: int | None
    detected_sample: int
    size: float
    unit: str
    summary: str
    direction: str | None = None
    still_share: float | None = None
    frequency_hz: float | None = None
    measure: str | None = None
    recovered: dict[str, int | float] = {}
    is_fault: bool = True
    spans: list[list[int | float]] | UnsetType = []
    ended: str | None = None
    message: str = ""
    is_listed: bool = False
    on_marked_channels: bool = False

    @property
    def row(self) -> int:
        return self.serial

    @property
    def labels(self) -> list[str]:
        """The names of its channels, or else such labels as "channel 7"."""
        return self.channel_names or [f"channel {number}" for number in self.channels]

    @property
    def finding(self) -> str:
        """The first sentence of its summary, which leaves out the advice."""
        return re.split(r"(?<=\.) (?=[A-Z])", self.summary)[0]

    def _line(self, edge: str, seconds: float | None, sample: int | None) -> str:
        at = f"sample {sample}" if seconds is None else f"{seconds:.1f} s"
        if self.phase == "setup":
            at += ", in set-up"
        return f"fault {self.id} on {self.stream}: {self.cause} {edge} {at}. {self.sentence()}"


class FaultStarted(FaultEvent, frozen=True, kw_only=True):
    event: Literal["fault"] = "fault"

    def sentence(self) -> str:
        return self.summary

    def line(self) -> str:
        return self._line("from", self.start, self.start_sample)

    def ending(self, why: str, stop: float | None, stop_sample: int | None) -> "FaultEnded":
        """Return its end, at `stop` seconds into its run and the rig's `stop_sample`."""
        fields = msgspec.structs.asdict(self)
        for of_the_start in "event", "review", "journalled":
            del fields[of_the_start]
        fields.update(ended=why, stop=stop, stop_sample=stop_sample)
        return FaultEnded(**fields)


class FaultEnded(FaultEvent, frozen=True, kw_only=True):
    """ended_time: where it stands for the whole fault, since `time` is then that of the start.
    repeats: in a notification, how often the fault came back.
    """

    event: Literal["fault_ended"] = "fault_ended"
    ended_time: float | UnsetType = UNSET
    repeats: int | UnsetType = UNSET

    @property
    def start_id(self) -> int:
        return self.id

    def sentence(self) -> str:
        fault = f"The fault ({self.cause}) on "
        fault += "the whole rig" if self.whole_rig else listed(self.labels)
        if self.ended != RECOVERED:
            return f"{fault} is no longer followed: {self.ended}."
        if self.start is None or self.stop is None:
            over = f"{fault} is over."
        else:
            over = f"{fault} is over, after {self.stop - self.start:.1f} s."
        if self.spans is not UNSET and len(self.spans) > 1:
            return f"{over} {showing(self.spans, in_seconds=self.start is not None)}"
        return over

    def line(self) -> str:
        return self._line("until", self.stop, self.stop_sample)


class WarningEvent(Event, frozen=True, kw_only=True):
    """An event that is all in its `message`. `stream` is empty if it is of none."""

    noun = "warning"

    event: str
    message: str

    def sentence(self) -> str:
        return self.message


class Subject(NamedTuple):
    """A kind of trouble, and where: on a stream, on an input, or with neither in the daemon."""

    event: str
    stream: str = ""
    input: str | None = None


class TroubleEvent(WarningEvent, frozen=True, kw_only=True):
    """Something keeps the samples of a `stream`, an `input` or all from being monitored."""

    input: str | None = None
    ended: str | None = None

    @property
    def topic(self) -> str:
        return self.event.removesuffix("_ended")

    @property
    def subject(self) -> Subject:
        return Subject(self.topic, self.stream, self.input)


class TroubleStarted(TroubleEvent, frozen=True, kw_only=True):
    """It `is_reminder` if the trouble has outlasted a restart of the daemon."""

    is_reminder: bool = False


class TroubleEnded(TroubleEvent, frozen=True, kw_only=True):
    """`repeats` is as for a fault."""

    start_id: int
    repeats: int | UnsetType = UNSET

    def line(self) -> str:
        if self.ended == RECOVERED:
            return self.message
        return f"{self.topic} is no longer followed: {self.message}"


class SetupEnded(WarningEvent, frozen=True, kw_only=True):
    """A run's set-up is over. `fault_ids` are the faults that still stand, as `message` says."""

    event: str = "setup_ended"
    why: SetupEnd
    fault_ids: list[int] = []

    @property
    def topic(self) -> str:
        return "fault"


class LevelChanged(WarningEvent, frozen=True, kw_only=True):
    """A rig's noise or hum has been `fold` times higher or lower, from the run `since_run` on.

    `before` and `after` are RMS values in the `unit`. `since_run` is one of `since_stream`, which
    is another stream if the probe with this `serial_number` was there.
    """

    event: str = "level_changed"
    measure: Literal["noise", "hum"]
    fold: float
    is_worse: bool
    before: float
    after: float
    unit: str
    since_stream: str
    since_run: int
    serial_number: str | None = None

    @property
    def topic(self) -> str:
        return "fault"


class ReceiverTest(WarningEvent, frozen=True, kw_only=True):
    """It is sent to receivers on request, and is not recorded."""

    event: str = "test"
    message: str = "This is a test. Alarms, faults and trouble will arrive here."


Started = FaultStarted | TroubleStarted
Ended = FaultEnded | TroubleEnded

# By the `event` of their messages. An alarm's has none.
_TYPES: dict[str | None, type[Event]] = {
    None: AlarmRaised,
    "state": StateRecognized,
    "fault": FaultStarted,
    "fault_ended": FaultEnded,
    "setup_ended": SetupEnded,
    "level_changed": LevelChanged,
    "test": ReceiverTest,
    **dict.fromkeys(get_args(TroubleKind), TroubleStarted),
    **{f"{kind}_ended": TroubleEnded for kind in get_args(TroubleKind)},
}


def event_from(message: Mapping[str, Any]) -> Event:
    """Return the event that a message of the daemon holds. Raises ValueError if it holds none."""
    tag = message.get("event")
    if tag not in _TYPES:
        raise ValueError(f"a message whose event is {tag!r} is no alarm, fault, state or trouble")
    try:
        return msgspec.convert(dict(message), _TYPES[tag])
    except msgspec.ValidationError as error:
        raise ValueError(f"this is no message of the daemon: {error}") from None


def excuse_for(event: Event) -> Excuse | None:
    """Return why an event calls nobody, or None if it calls for a person.

    Statuses, alerts and notifications all follow from this.
    """
    if event.phase == "setup":
        return "setup"
    if event.muted:
        return "muted"
    match event:
        case StateRecognized() | SetupEnded(fault_ids=[]) | LevelChanged(is_worse=False):
            return "expected"
        case AlarmRaised(state_is_expected=True) | AlarmRaised(is_end_of_fault=True):
            return "expected"
        case AlarmRaised(at_seam=True):  # a new subject differs from the last
            return "expected"
        case AlarmRaised(on_marked_channels=True) | FaultEvent(on_marked_channels=True):
            return "expected"
    return None
