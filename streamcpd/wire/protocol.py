"""What the daemon and its clients agree on. docs/protocol.md describes it for other languages."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from streamcpd.samples.montage import LONGEST_SERIAL, Montage
from streamcpd.samples.stored import MISSED

DEFAULT_STREAM = "default"
MAX_NAME_BYTES = 64
MAX_LABEL_CHARACTERS = 200
SCHEMA = 1
ALARM_TOPIC = b"alarm."
FAULT_TOPIC = b"fault."
STATE_TOPIC = b"state."
STATUS_TOPIC = b"status."
CATCH_UP_TOPIC = b"catchup."
INQUIRY_TOPIC = b"inquiry."
NUMERIC_KINDS = "biuf"
MAX_SAMPLE = 2**62

Phase = Literal["setup", "recording"]


class Journalled(NamedTuple):
    """A kind of message that has a journal. The rest are keys: of its `number` in the journal,
    and of that journal's identity and last number in a status message."""

    name: str
    topic: bytes
    catch_up: bytes
    number: str
    journal_key: str
    last_key: str


ALARMS = Journalled("alarms", ALARM_TOPIC, CATCH_UP_TOPIC, "id", "journal", "last_id")
FAULTS = Journalled(
    "faults", FAULT_TOPIC, b"catchup-faults.", "serial", "fault_journal", "last_serial"
)
STATES = Journalled(
    "states", STATE_TOPIC, b"catchup-states.", "id", "state_journal", "last_state_message"
)


class RunStart(NamedTuple):
    """`first_sample` is in the sender's numbers, and `began` by the daemon's clock.

    `phase` is the one that it began in, or that somebody has last put it in, and `n_told` counts
    the times that somebody has. It `is_after_end` if a person ended the run before, and the rig
    sent on.
    """

    number: int = 1
    first_sample: int = 0
    label: str | None = None
    began: float = 0.0
    phase: Phase = "recording"
    n_told: int = 0
    is_after_end: bool = False


class Block(NamedTuple):
    """Consecutive samples of one stream, whatever format they arrived in.

    `samples` is one sample (d,), or has an axis in front that counts them; it may be read-only.
    `first_sample` and `time` are the sender's number and clock for the first. A `patient` sender
    would rather be made to wait than have tests skipped. So that alarms speak the rig's language,
    `channel_numbers` gives its number for each column, and `sample_step` the number of its samples
    in a row that was binned on the way in; `first_sample` then counts in those steps. It
    `follows_own_loss` if the daemon itself dropped the samples before it. The daemon sets `run`,
    and `is_counted` if it has numbered the samples itself.

    Counts stay small until the worker multiplies them by their `gains`. `errors` has each sample's
    `error_bits`, if any has one. `complete_at` is when the last sample came to exist, by a clock
    of the daemon's, if that says anything of the rig's pace. A later `sender` has a higher number.
    """

    stream: str
    samples: np.ndarray
    first_sample: int | None = None
    time: float | None = None
    rate_hz: float | None = None
    channel_names: Sequence[str] | None = None
    patient: bool = False
    channel_numbers: Sequence[int] | None = None
    sample_step: int = 1
    montage: Montage | None = None
    follows_own_loss: bool = False
    run: RunStart = RunStart()
    is_counted: bool = False
    gains: np.ndarray | None = None
    errors: np.ndarray | None = None
    complete_at: float | None = None
    sender: int | None = None

    def split(self, at: int) -> tuple["Block", "Block"]:
        """Return its first `at` samples, and the rest."""
        first_errors = other_errors = None
        if self.errors is not None:
            first_errors, other_errors = self.errors[:at], self.errors[at:]
        rest = self._replace(
            samples=self.samples[at:],
            errors=other_errors,
            follows_own_loss=False,
            first_sample=None if self.first_sample is None else self.first_sample + at,
            time=None if self.rate_hz else self.time,  # with a rate, the features count on
        )
        return self._replace(samples=self.samples[:at], errors=first_errors, complete_at=None), rest

    def calibrated(self) -> "Block":
        """In its units, and with NaN in place of the zeros that stand for missed samples."""
        if self.gains is None:
            return self
        samples = np.multiply(self.samples, self.gains, dtype=np.float32)
        if self.errors is not None:
            samples[self.errors & MISSED > 0] = np.nan
        return self._replace(samples=samples, gains=None)


class Oddity(NamedTuple):
    """Something that a decoder got over, to be added to one of the stream's counts."""

    stream: str
    kind: str
    times: int = 1


class RunEvent(NamedTuple):
    """Somebody says that a run starts now in this `phase`, has entered that phase, or has ended.

    An input that reads the rig's own account gives the recording's `first_sample`, however late
    it joins, and says "resume" of a recording that it has read from before.
    """

    stream: str
    event: Literal["start", "resume", "phase", "end"]
    label: str | None = None
    first_sample: int | None = None
    phase: Phase = "recording"
    sender: int | None = None


Decoded = Block | Oddity | RunEvent


class MessageError(ValueError):
    """A message is refused. `reason` becomes a metric label, so it is never text from the wire."""

    def __init__(self, reason: str, detail: str, stream: str | None = None) -> None:
        super().__init__(detail)
        self.reason = reason
        self.stream = stream


class Decoder(Protocol):
    """Turns the messages of one input into blocks. It may keep state between messages."""

    def decode(self, frames: Sequence[bytes]) -> Iterable[Decoded]:
        """The blocks that this message completes, if any. Raises MessageError."""
        ...


def payload_of(frames: Sequence[bytes], topic: bytes) -> bytes:
    """A message without its topic. MATLAB cuts one into frames of 255 bytes, so they are joined."""
    if topic and len(frames) > 1:
        return b"".join(frames[1:])
    return b"".join(frames).removeprefix(topic)


def check_stream_name(name: str) -> None:
    """Raise ValueError unless a stream may have this name."""
    if not (name.isprintable() and 0 < len(name.encode()) <= MAX_NAME_BYTES):
        raise ValueError(
            f"a stream name is 1 to {MAX_NAME_BYTES} bytes of printable text, "
            f"not {name[:MAX_NAME_BYTES]!r}"
        )


def check_run_label(label: str | None) -> None:
    """Raise ValueError unless a run may have this label."""
    if label is not None and not (label.isprintable() and len(label) <= MAX_LABEL_CHARACTERS):
        raise ValueError(f"a run's label is up to {MAX_LABEL_CHARACTERS} printable characters")


def check_serial_number(serial: str | None) -> None:
    if serial is not None and not (serial.isprintable() and len(serial) <= LONGEST_SERIAL):
        raise ValueError(f"a serial number is up to {LONGEST_SERIAL} printable characters")


def as_run_label(name: str) -> str | None:
    """From a rig's name for a recording, whatever that holds. Its end tells the most."""
    printable = "".join(each if each.isprintable() else "?" for each in name)
    return printable[-MAX_LABEL_CHARACTERS:] or None


class CatchUp(NamedTuple):
    """A request for what follows a number in a journal. It travels as a subscription."""

    token: str  # tells one subscriber's requests from another's
    journal: str  # the journal that `after` counts in; empty if not known yet
    after: int
    prefix: bytes = CATCH_UP_TOPIC

    @property
    def raised_at(self) -> float | None:
        """When the alarm `after` was raised. It is part of the token, which any daemon echoes."""
        microseconds = self.token.partition("@")[2]
        return int(microseconds[:20]) / 1e6 if microseconds.isdecimal() else None

    @property
    def topic(self) -> bytes:
        return self.prefix + f"{self.token}.{self.journal}.{self.after}.".encode()

    @classmethod
    def from_topic(cls, topic: bytes) -> "CatchUp":
        """Raises ValueError if the topic is not such a request."""
        prefix, token, journal, after, _ = topic.decode("ascii").split(".")
        request = cls(token, journal, int(after), f"{prefix}.".encode())
        if request.topic != topic or request.after < 0:
            raise ValueError("not a catch-up topic")
        return request


def side_door(input_endpoint: str) -> str:
    """Where a program on the daemon's host finds the alarm socket that goes with an input."""
    transport, _, address = input_endpoint.partition("://")
    if transport == "ipc":
        address = os.path.abspath(address)
    for alias, host in ("localhost:", "127.0.0.1:"), ("0.0.0.0:", "*:"), ("[::]:", "*:"):
        address = address.replace(alias, host, 1) if address.startswith(alias) else address
    return f"ipc://@streamcpd-{hashlib.sha256(os.fsencode(address)).hexdigest()[:32]}"
