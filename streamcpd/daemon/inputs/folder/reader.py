"""Reads one stream's recordings, one after another, each as a run.

It leaves a recording only once all of it is tested and in a snapshot. Until then the stream knows
from where it would have to be read again.
"""

import math
import threading
from bisect import bisect_left
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Literal, Protocol

from streamcpd.daemon.inputs.folder.followed import Followed, Found
from streamcpd.daemon.inputs.folder.progress import Progress, Reached
from streamcpd.daemon.inputs.threaded import ThreadedInput
from streamcpd.daemon.logs import log
from streamcpd.daemon.streams.feeder import Feeder
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.runs import FromFile, OpenRun
from streamcpd.errors import InputError
from streamcpd.formats.growing.rigs import WRAP
from streamcpd.formats.growing.source import NoSamplesError
from streamcpd.wire.protocol import MessageError, Oddity, RunEvent, as_run_label

_POLL_SECONDS = 0.1  # SpikeGLX writes this often
_SLOW_POLL_SECONDS, _SLOW_AFTER_SECONDS = 1.0, 60.0
_READ_VALUES = 1 << 21  # 0.18 s of a probe
_UNSTORED_SECONDS = 10.0  # after which a stream's run has surely stored what it was given
_RIVAL_SECONDS = 30.0
_BURSTS = 1.5  # of silence, after which a rig has stopped writing


class Readers(Protocol):
    """The readers of a folder's streams, as those who find recordings see them."""

    def offer(self, found: Found) -> bool:
        """Hand a recording to its reader. Return False if there is no room for its stream."""

    def has(self, path: Path) -> bool:
        """Whether that file is being read, or waits to be."""

    def earliest_unfinished(self) -> float:
        """A `File.changed`, from which on files have to be looked at again after a restart."""


class Reader:
    """`offer`, `has`, `earliest_unfinished` and the public properties are for another thread."""

    def __init__(
        self, stream: str, source: ThreadedInput, router: Router, progress: Progress
    ) -> None:
        self._stream, self._source, self._router, self._progress = stream, source, router, progress
        self._lock = threading.Lock()
        self._all: dict[tuple[Path, str], Followed] = {}
        self._current: Followed | None = None
        self._last_read = -math.inf, math.inf  # when, and the `File.changed` of what
        self._take_up_run()

    @property
    def _feeder(self) -> Feeder | None:
        return intake.feeder if (intake := self._router.get(self._stream)) else None

    def _take_up_run(self) -> None:
        """Where the stream has it, which is behind what was handed over if a kill came between."""
        feeder = self._feeder
        self._n_asked = feeder.rereading.n_asked if feeder else 0
        self._run: OpenRun | None = feeder.runs.reached() if feeder else None
        self._is_taking_up = True
        if self._current:
            self._current.row, self._current.has_been_read = None, False

    def _is_asked_again(self) -> bool:
        return (feeder := self._feeder) is not None and feeder.rereading.n_asked != self._n_asked

    def _may_leave(self) -> bool:
        return (feeder := self._feeder) is None or (feeder.settle() and not self._is_asked_again())

    def offer(self, found: Found) -> None:
        with self._lock:
            each = self._all.setdefault((found.file.path, found.identity), Followed(found))
            each.offered_at, each.written = monotonic(), max(each.written, found.written)

    def has(self, path: Path) -> bool:
        return any(each.found.file.path == path for each in self._followed())

    def earliest_unfinished(self) -> float:
        unread = (
            each for each in self._followed() if each.has_unread or each.recording.is_of_many_files
        )
        lately = self._last_read[1] if self._is_unstored() else math.inf
        return min([lately, *(each.found.file.changed for each in unread)])

    def _is_unstored(self) -> bool:
        if (feeder := self._feeder) is None:
            return False
        is_unsaved = feeder.runs.saved is not None and not feeder.runs.is_saved
        return is_unsaved or monotonic() - self._last_read[0] < _UNSTORED_SECONDS

    @property
    def takes_a_place(self) -> bool:
        """Among `limits.streams`: its stream exists, or is about to."""
        followed = self._followed()
        return bool(followed and self._feeder) or any(each.has_unread for each in followed)

    @property
    def is_idle(self) -> bool:
        """It follows nothing, or only what nobody monitors and is read to its end."""
        followed = self._followed()
        if self._feeder is None:
            return not any(each.has_unread or each.recording.is_of_many_files for each in followed)
        return not followed and not self._is_unstored()

    def _followed(self) -> list[Followed]:
        with self._lock:
            return list(self._all.values())

    def turn(self) -> None:
        if self._is_asked_again():
            self._take_up_run()
        now, current = monotonic(), self._current
        is_sound = current is not None and self._attempt(current, now, may_read=True)
        if current is not None and is_sound and current.has_unread:
            return
        has_rival = False
        for other in (each for each in self._followed() if each is not current):
            if not self._attempt(other, now, may_read=False):
                continue
            if not other.has_unread and not (current is None and self._is_of_open_run(other)):
                if other.is_closed or not other.recording.is_of_many_files:
                    self._drop(other, now)
            elif not self._is_its_turn(other, is_sound, now):
                has_rival |= self._tell_of_rival(other, now)
            elif self._may_leave():
                self._take_over(other, is_sound, now)
                return
            else:
                break  # so that they keep their order
        if not has_rival:
            self._source.mended(f"rival {self._stream}")
        is_slow = current and (not is_sound or now - current.grew_at > _SLOW_AFTER_SECONDS)
        is_waiting = current and is_sound and (current.is_closed or len(self._all) > 1)
        self._source.rest(_SLOW_POLL_SECONDS if is_slow and not is_waiting else _POLL_SECONDS)

    def _is_of_open_run(self, each: Followed) -> bool:
        if self._run is None:
            return False
        if self._run.recording is None:  # an older version stored it
            return each.label is not None and each.label == self._run.label
        return each.key == self._run.recording

    def _is_its_turn(self, other: Followed, is_sound: bool, now: float) -> bool:
        if (current := self._current) is None:
            return True
        if current.is_closed and is_sound:  # its end comes first
            return False
        with suppress(OSError, InputError):  # the next poll will tell of that
            if other.recording.is_part and self._gap_before(other) == 0:
                return True
        patience = current.recording.patience + _BURSTS * current.burst_seconds
        if other.is_closed:  # such as a copy, which is in no hurry
            patience = max(patience, _RIVAL_SECONDS)
        return now - current.grew_at > patience

    def _tell_of_rival(self, other: Followed, now: float) -> bool:
        """One that is finished only waits its turn. One that grows meanwhile is another rig's."""
        current = self._current
        if current is None or min(current.grew_at, other.grew_at) - other.found_at < _RIVAL_SECONDS:
            return False
        names = f"{other.recording.label} waits for {current.label} to end"
        advice = "both are of the same stream, so give each rig a folder and an input"
        self._source.complain(f"rival {self._stream}", f"has two recordings: {names}; {advice}")
        return True

    def _take_over(self, other: Followed, is_sound: bool, now: float) -> None:
        current, self._current = self._current, other
        if current is not None and is_sound and not current.recording.is_of_many_files:
            self._drop(current, now)
        self._progress.store(at_once=True)
        if not other.has_been_read:
            other.row = None  # it may be a copy of what has been read meanwhile

    def _drop(self, each: Followed, now: float) -> None:
        """It is offered again if it changes."""
        with self._lock:
            if each.offered_at <= now:
                self._all.pop((each.found.file.path, each.found.identity), None)
        if each is self._current:
            self._current = None

    def _attempt(self, each: Followed, now: float, *, may_read: bool) -> bool:
        """False if it cannot be read just now, or not any more."""
        name, kind = each.recording.label, f"read {self._stream}"
        try:
            self._poll(each, now)
            if may_read and each.has_unread:
                self._read(each)
            elif may_read and each.is_closed and self._may_leave():
                self._end(each, now)
        except (FileNotFoundError, NoSamplesError):
            self._source.disconnects += 1
            log.warning("%s has gone, or is overwritten", name, extra={"stream": self._stream})
            self._source.mended(kind)
        except OSError as error:
            self._source.complain(kind, f"cannot read {name}: {error.strerror}")
            return False
        except InputError as error:
            self._source.hand_over(MessageError("file", f"{name}: {error}", self._stream))
        except Exception:
            self._drop(each, math.inf)
            raise
        else:
            self._source.mended(kind)
            return True
        self._drop(each, math.inf)
        return False

    def _poll(self, each: Followed, now: float) -> None:
        rows, each.is_closed, oddities = each.recording.extent(now)
        if oddities and rows:
            self._source.hand_over(*(Oddity(self._stream, *item) for item in oddities.items()))
        if rows < each.rows or each.recording.identity() != each.found.identity:
            raise NoSamplesError
        has_grown = rows > each.rows
        each.note_rows(rows, now)
        if each.row is None or (has_grown and not each.has_been_read):
            each.row = self._find_row(each)

    def _find_row(self, each: Followed) -> int:
        """The first that has not been read, from this file or from any copy of it."""
        recording, found = each.recording, each.found
        if not (known := self._progress.find(found.identity, each.fingerprint, found.file.path)):
            each.key, each.label, each.shift = each.new_key(), None, 0
            if not found.is_joined_late:
                return 0
            self._note(each, recording.number(each.rows - 1) + 1)
            return each.rows
        each.key, reached = known
        each.label, resume_at = reached.label, reached.next_sample
        if self._run and self._is_of_open_run(each):
            resume_at = self._run.next_sample
        if recording.is_part:
            each.shift = _wraps_between(recording.number(0), resume_at)
        return bisect_left(range(each.rows), resume_at - each.shift, key=recording.number)

    def _read(self, each: Followed) -> None:
        recording, start = each.recording, each.row or 0
        width = recording.layout.samples.shape[1]
        stop = min(each.rows, start + (max(_READ_VALUES // width, 1) if width else 1))
        try:
            blocks = recording.read(start, stop)
        except NoSamplesError:
            raise
        except InputError as error:
            detail = f"{recording.label}: {stop - start:,} sample(s) are left out: {error}"
            self._source.hand_over(MessageError("file", detail, self._stream))
            each.row, each.has_been_read = stop, True
            return
        run, row = self._run_of(each, blocks[0].first_sample or 0), start
        for block in blocks:
            first, row = (block.first_sample or 0) + each.shift, row + len(block.samples)
            is_live = row == each.rows and not each.is_closed and each.grew_at > each.found_at
            block = block._replace(
                stream=self._stream,
                first_sample=first,
                complete_at=each.grew_at if is_live else None,
                follows_own_loss=self._is_taking_up,
            )
            self._source.wait_for_room(self._stream, block.samples.nbytes)
            behind = recording.seconds_of(each.rows - row)
            age = behind + monotonic() - max(each.grew_at, each.found_at)
            file = FromFile(each.key, each.recorded_at - behind, each.burst_seconds)
            self._source.hand_over(block, age=age, file=file)
            self._run = run._replace(next_sample=first + len(block.samples), recording=each.key)
            each.row, each.has_been_read, self._is_taking_up = row, True, False
            self._last_read = monotonic(), each.found.file.changed
            self._note(each, self._run.next_sample)

    def _gap_before(self, each: Followed) -> int | None:
        """The samples between the open run's last and this part's first."""
        if self._run is None or each.label is not None:
            return None
        first = each.recording.number(0)
        return first + _wraps_between(first, self._run.next_sample) - self._run.next_sample

    def _run_of(self, each: Followed, first: int) -> OpenRun:
        """It begins one, unless the recording belongs to the one that is open."""
        recording, run = each.recording, self._run
        if run and self._is_of_open_run(each):
            return run
        gap = self._gap_before(each) if recording.is_part and not each.row else None
        if run and gap is not None and 0 <= gap <= (recording.layout.rate_hz or 0):
            each.label, each.shift = run.label, _wraps_between(first, run.next_sample)
        else:
            event: Literal["start", "resume"] = "start" if each.label is None else "resume"
            each.label = each.label or as_run_label(recording.label)
            origin = 0 if recording.is_of_many_files else recording.number(0) + each.shift
            log.info("follows %s", each.found.file.path, extra={"stream": self._stream})
            self._source.hand_over(RunEvent(self._stream, event, each.label, origin))
            run = OpenRun(each.label, origin, first + each.shift)
        self._note(each, first + each.shift)  # stored at once, in case of a kill before the run is
        return run

    def _note(self, each: Followed, next_sample: int) -> None:
        reached = Reached(str(each.found.file.path), each.label, next_sample, each.fingerprint)
        self._progress.note(each.key, reached)

    def _end(self, each: Followed, now: float) -> None:
        self._progress.store(at_once=True)
        if self._is_of_open_run(each):
            self._source.hand_over(RunEvent(self._stream, "end"))
            self._run = None
        self._drop(each, now)


def _wraps_between(stored: int, counted: int) -> int:
    return round((counted - stored) / WRAP) * WRAP
