"""A stream's runs, decided as its samples arrive and stored apart from its window.

So their numbers and clocks outlast a reset, a new config, a failed worker and a drop.
"""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from time import monotonic, time
from typing import NamedTuple

import msgspec

from streamcpd.daemon.status import RunStatus
from streamcpd.daemon.store.documents import read_document, write_document
from streamcpd.daemon.store.journal_file import LastRow
from streamcpd.daemon.store.last_ids import LastId, note_last_id, read_last_ids
from streamcpd.daemon.store.migrations import run_in_snapshot
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.worker.messages import Notice, Place
from streamcpd.wire.protocol import Block, Phase, RunEvent, RunStart

_STORE_SECONDS = 5.0  # well under the default stale_seconds, so that a kill looks like no silence
_RACE_SECONDS = 1.0  # that samples gain on the clock, beyond which it is no jitter
_JITTER_SECONDS = 0.5  # clock times are told to the second
_RESTART_SECONDS = 10.0  # within which a person who starts a run may start the rig too
_AFTER_END_SECONDS = 1800.0  # as long as a set-up can last
_ENDS_KEPT = 64
_STRETCHES_KEPT = 200  # an alarm is never about more pauses than its window holds


class _Stretch(NamedTuple):
    """Samples that came with no pause, until `stop` seconds into the run. Its 0 s is `origin`."""

    run: int
    stop: float
    origin: float


class FromFile(NamedTuple):
    """What the reader of a file knows of a block.

    recording: its name for the recording, which it gets back after a restart.
    recorded_at: the Unix time of the block's last sample.
    burst_seconds: how much the rig writes at a time.
    """

    recording: str
    recorded_at: float
    burst_seconds: float


class OpenRun(NamedTuple):
    """For an input that can go on from `next_sample`. `recording` is as in `FromFile`."""

    label: str | None
    first_sample: int
    next_sample: int
    recording: str | None = None


class _Stored(msgspec.Struct):
    run: RunStart | None = None
    highest: int = 0
    has_samples: bool = False
    is_numbered: bool = False
    ended: float | None = None
    tail_until: float = 0.0  # a run whose samples stop by then only trails the one that has ended
    last_sample: int = 0  # the first of the latest block
    next_sample: int = 0
    last_arrival: float = 0.0
    rate_hz: float | None = None
    stretches: list[_Stretch] = []
    lowest_origin: float = 0.0  # of the run's blocks, to within _RACE_SECONDS
    raced_until: float = 0.0  # seconds into the run, up to which it came faster than its rate
    is_by_hand: bool = False  # a person has started the run or, if it has ended, has ended it
    has_origin: bool = False  # its input has given the run's first sample
    is_awaited: bool = True  # false if nothing but a person's word shows that the stream exists
    recording: str | None = None  # the rest is for a run that is read from a file
    burst_seconds: float = 0.0
    saved_sample: int = 0  # the next after the latest snapshot


def _landmarks(stored: _Stored) -> tuple[object, ...]:
    return stored.run, stored.ended, stored.has_samples, stored.recording


def _read(state_dir: StateDir, stream: str) -> _Stored | None:
    with suppress(msgspec.ValidationError):
        return msgspec.convert(read_document(state_dir.current_run(stream)), _Stored)
    return None


def _latest(state_dir: StateDir, stream: str) -> _Stored:
    return _read(state_dir, stream) or msgspec.convert(
        run_in_snapshot(state_dir.snapshot(stream)) or {}, _Stored
    )


def streams_with_open_runs(state_dir: StateDir) -> list[str]:
    """Return the streams whose samples were awaited when the last daemon stopped."""
    stored = {name: _read(state_dir, name) for name in state_dir.streams_with_runs()}
    awaited = {name: its for name, its in stored.items() if its and its.is_awaited}
    return [name for name, its in awaited.items() if its.run and its.ended is None]


class RunTracker:
    """The main loop tells it what arrives, and the feeder's thread stores it."""

    def __init__(self, stream: str, services: Services, notify: Callable[[Notice], None]) -> None:
        self._stream, self._services, self._notify = stream, services, notify
        self._lock, state_dir = threading.Lock(), services.state_dir
        self._now = now = _latest(state_dir, stream)
        notes = read_last_ids(state_dir.last_ids("run"))
        noted = max((each.last for each in notes if each.stream == stream), default=LastRow())
        # Of a run that was never stored, or not with its first samples, only the number is known.
        has_lost_start = noted.id == now.highest and noted.detected_at > 0 and not now.has_samples
        self._is_outdated = noted.id > now.highest or has_lost_start
        journals = services.recorder.logs.journals
        now.highest = max(now.highest, noted.id, *(j.index.highest_run(stream) for j in journals))
        now.highest = max(now.highest, state_dir.history.highest_run(stream))
        self._away_seconds = max(time() - now.last_arrival, 0.0)
        self._stored: _Stored | None = None
        self._stored_at = -math.inf
        self._ends: dict[int, _Stored] = {}  # how the last runs stood when the next began

    @property
    def is_open(self) -> bool:
        return self._now.run is not None and self._now.ended is None

    @property
    def has_ended(self) -> bool:
        return self._now.ended is not None

    @property
    def number(self) -> int | None:
        return self._now.run.number if self._now.run else None

    @property
    def is_awaited(self) -> bool:
        """Whether samples should be coming."""
        return self.is_open and self._now.is_awaited and not self.is_tail

    @property
    def has_ever_had_samples(self) -> bool:
        return self._now.last_arrival > 0

    @property
    def is_from_file(self) -> bool:
        return self._now.recording is not None

    @property
    def burst_seconds(self) -> float:
        return self._now.burst_seconds

    @property
    def saved(self) -> Place | None:
        """From where the open run's file would have to be read again."""
        reached = self.reached() if self.is_from_file else None
        return reached and Place(self.number or 0, reached.next_sample)

    @property
    def is_saved(self) -> bool:
        return self._now.saved_sample >= self._now.next_sample

    @property
    def has_samples(self) -> bool:
        return self._now.has_samples

    @property
    def next_sample(self) -> int | None:
        """Of the open run, if its sender numbers them."""
        is_known = self.is_open and self._now.is_numbered and not self._is_outdated
        return self._now.next_sample if is_known else None

    @property
    def is_tail(self) -> bool:
        return self.is_open and self._now.last_arrival < self._now.tail_until

    def status(self) -> RunStatus | None:
        """Its `phase` is the one that it began in or was put in. The worker knows the present."""
        if (run := self._now.run) is None:
            return None
        return RunStatus(
            number=run.number,
            label=run.label,
            began=run.began or None,
            ended=self._now.ended,
            phase=run.phase,
            is_after_end=run.is_after_end,
        )

    def reached(self) -> OpenRun | None:
        """A file's place is that of the last snapshot, since what came after is on the disk."""
        now, run = self._now, self._now.run
        if not (run and self.is_open and now.has_samples) or self._is_outdated:
            return None
        next_sample = now.saved_sample if self.is_from_file else now.next_sample
        return OpenRun(run.label, run.first_sample, next_sample, now.recording)

    def note_saved(self, reached: Place | None) -> None:
        with self._lock:
            if reached and reached.run == self.number:
                self._now.saved_sample = max(self._now.saved_sample, reached.sample)

    def end_of(self, run: int, rate_hz: float | None) -> float | None:
        """Where its samples ended: in seconds at this rate, or with none in samples."""
        with self._lock:
            its = self._now if run == self.number else self._ends.get(run)
            if not (its and its.run and its.has_samples and its.rate_hz == rate_hz):
                return None
            return (
                (its.next_sample - its.run.first_sample) / rate_hz if rate_hz else its.next_sample
            )

    def ended_at(self, run: int) -> float | None:
        """Return when one of the last runs was ended, or else when its last samples came."""
        with self._lock:
            its = self._now if run == self.number else self._ends.get(run)
            return (its.ended or its.last_arrival) if its else None

    def start(self, event: RunEvent, *, is_awaited: bool = True, by_hand: bool = False) -> None:
        """A recording that is resumed is the same run, unless another came between."""
        with self._lock:
            now = self._now
            is_same = now.run and now.run.label == event.label and not self._is_outdated
            if event.event == "resume" and is_same:
                now.ended = None
                return
            self._begin(event.label or None, event.phase)
            now.is_awaited, now.is_by_hand = is_awaited, by_hand
            if event.first_sample is not None and now.run:
                now.run, now.has_origin = now.run._replace(first_sample=event.first_sample), True

    def enter(self, phase: Phase) -> None:
        """Somebody says that the open run is in this phase. With none open, one starts in it."""
        with self._lock:
            if (run := self._now.run) and self.is_open:
                self._now.run = run._replace(phase=phase, n_told=run.n_told + 1, is_after_end=False)
                self._now.tail_until = 0.0
            else:
                self._begin(None, phase)

    def confirm(self, number: int | None) -> None:
        """This run's set-up is over, so it is a recording in its own right."""
        with self._lock:
            if (run := self._now.run) and run.number == number and run.is_after_end:
                self._now.run, self._now.tail_until = run._replace(is_after_end=False), 0.0

    def end(self, *, by_hand: bool = False) -> None:
        with self._lock:
            if (run := self._now.run) and self.is_open:
                self._now.ended, self._now.is_by_hand = time(), by_hand
                self._notify(Notice("run_ended", f"run {run.number} has ended", "info"))

    def _begin(self, label: str | None, phase: Phase = "setup", tail_until: float = 0.0) -> None:
        now, self._is_outdated = self._now, False
        if now.run:
            self._ends[now.run.number] = msgspec.structs.replace(now, stretches=[])
            self._ends.pop(now.run.number - _ENDS_KEPT, None)
        now.highest += 1
        now.has_origin = now.is_by_hand = False
        now.run, now.ended = RunStart(now.highest, now.next_sample, label, time(), phase), None
        now.has_samples, now.is_numbered, now.tail_until = False, False, tail_until
        if now.highest > 1 or label:
            is_fresh = self._services.config.stream(self._stream).fresh_runs or now.highest == 1
            how = "with an empty window" if is_fresh else "and is compared with the last"
            name = f"run {now.highest} ({label})" if label else f"run {now.highest}"
            self._notify(Notice("new_run", f"{name} begins, {how}", "info"))

    def follow(self, block: Block, silence: float, delay: float, file: FromFile | None) -> Block:
        """The block with its run and its number. It waited for `delay` before it was read."""
        with self._lock:
            now, first = self._now, block.first_sample
            long = self._services.config.stream(self._stream).stale_seconds
            if first is None:
                breaks = not now.is_numbered and silence + self._away_seconds > long
                first = now.next_sample
            elif file:  # its reader says where a recording begins
                breaks = False
            else:  # its numbers start again; or they jump, from a sender that loses nothing
                is_back = first == 0 or first < now.last_sample
                breaks = first != now.next_sample and (is_back or block.patient)
            self._begin_if_due(breaks, long)
            assert now.run is not None
            if not now.has_samples and not now.has_origin:
                now.run = now.run._replace(first_sample=first)
            if not (now.has_samples and self.is_from_file):
                now.saved_sample = first
            is_first, now.has_samples, now.is_awaited = not now.has_samples, True, True
            now.recording = file.recording if file else None
            now.burst_seconds = file.burst_seconds if file else 0.0
            now.is_numbered |= block.first_sample is not None
            now.last_sample, now.next_sample = first, first + len(block.samples)
            now.last_arrival, self._away_seconds = time(), 0.0
            now.rate_hz = block.rate_hz or now.rate_hz
            if now.rate_hz and not block.patient:
                stop = (now.next_sample - now.run.first_sample) / now.rate_hz
                origin = (file.recorded_at if file else now.last_arrival - delay) - stop
                self._extend(_Stretch(now.run.number, stop, origin))
                if is_first or origin < now.lowest_origin - _RACE_SECONDS:
                    now.lowest_origin, now.raced_until = origin, 0.0 if is_first else stop
                if is_first and now.has_origin:
                    now.run = now.run._replace(began=max(min(now.run.began, origin), 0.0))
            is_counted = block.first_sample is None
            return block._replace(first_sample=first, run=now.run, is_counted=is_counted)

    def _begin_if_due(self, breaks: bool, stale_seconds: float) -> None:
        """For a block that goes on from the last, or that `breaks` with it."""
        now, run = self._now, self._now.run
        if now.ended is not None and not breaks and now.is_by_hand:
            self._begin(None, tail_until=now.ended + _AFTER_END_SECONDS)
            assert now.run is not None
            now.run = now.run._replace(is_after_end=True)
        elif now.ended is not None and not breaks:
            self._begin(None, tail_until=now.ended + stale_seconds)
        elif run is None or now.ended is not None or self._is_outdated:
            self._begin(None)
        elif breaks and now.has_samples:
            if now.is_by_hand and time() - run.began < _RESTART_SECONDS:
                self._begin(run.label, run.phase)
            else:
                self._begin(None)

    def _extend(self, new: _Stretch) -> None:
        """No sample arrives before it is recorded, so the earliest origin is the best."""
        stretches = self._now.stretches
        while stretches and stretches[-1].run == new.run:
            if stretches[-1].origin < new.origin - _JITTER_SECONDS:
                break
            new = new._replace(origin=min(new.origin, stretches.pop().origin))
        stretches.append(new)
        del stretches[:-_STRETCHES_KEPT]

    def clock_time(self, run: int | None, seconds: float) -> float | None:
        """Known only for samples that come as they are recorded."""
        with self._lock:
            if run == self.number and seconds < self._now.raced_until:
                return None
            found = (s for s in self._now.stretches if s.run == run and s.stop > seconds)
            return next((max(stretch.origin + seconds, 0.0) for stretch in found), None)

    def store(self, *, at_once: bool = False) -> None:
        """A start or an end is stored at once, and the rest now and then. Raises OSError."""
        state_dir, old = self._services.state_dir, self._stored
        with self._lock:
            now = msgspec.structs.replace(self._now, stretches=list(self._now.stretches))
        if now.run is None or self._is_outdated:
            return
        is_news = old is None or _landmarks(now) != _landmarks(old)
        is_due = is_news or at_once or monotonic() > self._stored_at + _STORE_SECONDS
        path = state_dir.current_run(self._stream)
        if not (is_due and now != old) and path.exists():
            return
        state_dir.restore()
        if is_news or not path.exists():
            identity = self._services.recorder.logs.alarms.journal.identity
            reached = LastRow(now.highest, detected_at=now.next_sample if now.has_samples else 0)
            highest = LastId(identity, self._stream, reached)
            note_last_id(state_dir.last_ids("run"), highest, sync=False)
        self._stored_at = monotonic()
        write_document(path, msgspec.to_builtins(now))
        self._stored = now
