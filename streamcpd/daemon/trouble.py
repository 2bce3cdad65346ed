"""Trouble: whatever keeps samples from being monitored, from its start to its end.

Each stream, each input and the disk give a `Reading` for each of their kinds of trouble, at every
tick. The `Board` makes starts and ends of those. The page, the metrics, the log and the receivers
know of trouble only from it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count
from time import time
from typing import Literal, NamedTuple

from streamcpd.daemon.logs import Throttle

TroubleEvent = Literal[
    "failing", "stale", "behind", "dropping", "channel_fault", "input_failing", "disk_failing"
]


class Subject(NamedTuple):
    """A kind of trouble, and where: on a stream, on an input, or with neither in the daemon."""

    event: TroubleEvent
    stream: str = ""
    input: str | None = None

    def __str__(self) -> str:
        return f"{self.event} of {self.stream or self.input or 'the daemon'}"


class Reading(NamedTuple):
    """How things stand now, and a sentence on that.

    state: "trouble"; "recovered" if all is seen to be well; "cut_short" if nothing more can be
        seen, as when the run has ended; or "unknown" for the time being.
    channels: those that are concerned, if it is of some only.
    """

    state: Literal["trouble", "recovered", "cut_short", "unknown"]
    message: str = ""
    channels: frozenset[int] = frozenset()


UNKNOWN = Reading("unknown")


class Spell(NamedTuple):
    """One stretch of trouble, with its latest reading. Each new one has a higher `number`."""

    number: int
    since: float
    reading: Reading


class Standing(NamedTuple):
    """`now` keeps how the last `spell` ended, and the spell stays for those who look seldom."""

    now: Reading = UNKNOWN
    spell: Spell | None = None

    @property
    def is_trouble(self) -> bool:
        return self.now.state == "trouble"


@dataclass
class _Told:
    reading: Reading | None = None  # of trouble whose end has yet to be told
    throttle: Throttle = field(default_factory=Throttle)


class Board:
    """For the main loop. Any thread may take `standings`, which is replaced and never changed.

    `tell` is given each start and end, at most one of each a minute for a subject.
    """

    def __init__(self, tell: Callable[[Subject, Reading], None]) -> None:
        self.standings: dict[Subject, Standing] = {}
        self._tell, self._numbers = tell, count(1)
        self._told: dict[Subject, _Told] = {}

    def follow(self, readings: Mapping[Subject, Reading]) -> None:
        """A subject that has no reading is gone."""
        self.standings = {
            subject: self._next(self.standings.get(subject, Standing()), reading)
            for subject, reading in readings.items()
        }
        self._told = {subject: self._told.get(subject) or _Told() for subject in readings}
        for subject, standing in self.standings.items():
            self._announce(subject, standing.now, self._told[subject])

    def _next(self, old: Standing, reading: Reading) -> Standing:
        if reading.state == "trouble":
            if old.is_trouble and old.spell:
                return Standing(reading, old.spell._replace(reading=reading))
            return Standing(reading, Spell(next(self._numbers), time(), reading))
        if reading.state == "unknown" or old.now.state in ("trouble", "unknown"):
            return Standing(reading, old.spell)
        return old

    def _announce(self, subject: Subject, now: Reading, told: _Told) -> None:
        is_trouble = now.state == "trouble"
        if is_trouble:
            is_news = told.reading is None or told.reading.channels != now.channels
        else:
            is_news = told.reading is not None and now.state != "unknown"
        if is_news and told.throttle.admit("start" if is_trouble else "end", "") is not None:
            told.reading = now if is_trouble else None
            self._tell(subject, now)
