"""Trouble: whatever keeps samples from being monitored, from its start to its end.

Each stream, each input and the disk give a `Reading` for each of their kinds of trouble, at every
tick. The `Board` holds those for the page and the metrics, and records their starts and ends.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from streamcpd.daemon.recorder import Recorder
from streamcpd.daemon.status import TroubleStatus
from streamcpd.events import RECOVERED, Subject, TroubleEnded, TroubleStarted

_FLAP_SECONDS = 60.0  # between ends of one subject's trouble, which bounds the rows that it takes


class Reading(NamedTuple):
    """How things stand now, and a sentence on that.

    state: "trouble"; "recovered" if all is seen to be well; "cut_short" if nothing more can be
        seen, as when the run has ended; or "unknown" for the time being.
    """

    state: Literal["trouble", "recovered", "cut_short", "unknown"]
    message: str = ""


UNKNOWN = Reading("unknown")
_GONE = Reading("cut_short", "it is no longer monitored")


class Board:
    """For the main loop. Any thread may take `standings`, which is replaced and never changed."""

    def __init__(self, recorder: Recorder) -> None:
        self.standings: dict[Subject, TroubleStatus] = {}
        self._recorder = recorder
        opened = (
            each for each in recorder.logs.warnings.open() if isinstance(each, TroubleStarted)
        )
        self._open = {start.subject: start for start in opened}
        self._from_before = set(self._open)  # the daemon's start
        self._ending: dict[Subject, Reading] = {}  # how it ended, if that is yet to be recorded
        self._ended_at: dict[Subject, float] = {}

    def follow(self, readings: Mapping[Subject, Reading]) -> None:
        """Take in the present readings. A subject that has none is gone."""
        self.standings = {
            subject: self._standing(subject, reading) for subject, reading in readings.items()
        }
        for subject in [*readings, *(self._open.keys() - readings.keys())]:
            reading = readings.get(subject, _GONE)
            if reading.state == "trouble":
                self._start(subject, reading)
            elif reading.state != "unknown" and subject in self._open:
                self._end(subject, self._ending.setdefault(subject, reading))
        for subject in self._ended_at.keys() - readings.keys():
            del self._ended_at[subject]

    def _standing(self, subject: Subject, reading: Reading) -> TroubleStatus:
        if reading.state != "trouble":
            return TroubleStatus(*subject)
        old = self.standings.get(subject)
        since = old.since if old and old.since else self._recorder.clock.time()
        return TroubleStatus(*subject, message=reading.message, since=since)

    def _start(self, subject: Subject, reading: Reading) -> None:
        self._ending.pop(subject, None)
        if subject in self._open and subject not in self._from_before:
            return
        start = TroubleStarted(
            event=subject.event,
            stream=subject.stream,
            input=subject.input,
            message=reading.message,
            is_reminder=subject in self._open,
        )
        self._open[subject] = self._recorder.record(start)
        self._from_before.discard(subject)

    def _end(self, subject: Subject, reading: Reading) -> None:
        now = self._recorder.clock.monotonic()
        if now - self._ended_at.get(subject, -math.inf) < _FLAP_SECONDS:
            return
        end = TroubleEnded(
            event=f"{subject.event}_ended",
            stream=subject.stream,
            input=subject.input,
            message=reading.message,
            ended=RECOVERED if reading.state == "recovered" else reading.message,
            start_id=self._open.pop(subject).id,
        )
        self._recorder.record(end)
        self._ended_at[subject] = now
        self._from_before.discard(subject)
        del self._ending[subject]
