"""What a receiver is told of trouble: each once, however it flaps, and then how it ended."""

from collections.abc import Callable
from time import monotonic, time
from typing import Any

import msgspec

from streamcpd.daemon.trouble import Board, Reading, Subject, TroubleEvent
from streamcpd.wire.protocol import SCHEMA

_GONE = Reading("cut_short", "it is no longer monitored")


class Trouble(msgspec.Struct):
    """`message` waits to be sent, unless it is None. `channels` are those that were named."""

    stream: str
    event: TroubleEvent
    message: str | None = None
    time: float = 0.0
    is_over: bool = False
    channels: list[int] = []
    input: str | None = None
    has_recovered: bool = False

    def as_message(self) -> dict[str, Any]:
        event, ended = str(self.event), None
        if self.is_over:
            event, ended = f"{event}_ended", "recovered" if self.has_recovered else self.message
        return {
            "schema": SCHEMA,
            "time": self.time,
            "stream": self.stream,
            "input": self.input,
            "event": event,
            "message": self.message,
            "ended": ended,
        }


class Troubles:
    def __init__(self, board: Board, stored: list[Trouble], all_clear_seconds: float) -> None:
        self.all = {Subject(each.event, each.stream, each.input): each for each in stored}
        self._board, self._hold = board, all_clear_seconds
        self._seen_at = dict.fromkeys(self.all, monotonic())
        self._named_at: dict[Subject, float] = {}  # so a restart tells of each again
        spells = (standing.spell for standing in board.standings.values())
        self._last_spell = max((spell.number for spell in spells if spell), default=0)

    def follow(self, is_wanted: Callable[[Subject], bool]) -> None:
        """Trouble that came and went since the last call counts too."""
        now, standings, last_spell = monotonic(), self._board.standings, self._last_spell
        for subject, standing in standings.items():
            if (spell := standing.spell) and (standing.is_trouble or spell.number > last_spell):
                self._last_spell = max(self._last_spell, spell.number)
                self._seen_at[subject] = now
                if is_wanted(subject):
                    self._note(subject, spell.reading, now)
        for subject, trouble in self.all.items():
            reading = standings[subject].now if subject in standings else _GONE
            if reading.state == "trouble" and trouble.is_over:  # it is back, in a mute
                trouble.message, trouble.is_over = None, False
            if reading.state in ("trouble", "unknown"):
                self._seen_at[subject] = now
            elif now - self._seen_at[subject] > self._hold and trouble.message is None:
                trouble.message, trouble.time = reading.message, time()
                trouble.is_over, trouble.has_recovered = True, reading.state == "recovered"
        self._seen_at = {subject: self._seen_at[subject] for subject in self.all}

    def _note(self, subject: Subject, reading: Reading, now: float) -> None:
        new = Trouble(subject.stream, subject.event, input=subject.input)
        trouble, named_at = self.all.setdefault(subject, new), self._named_at.get(subject)
        if trouble.is_over:  # it is back before its end has been told
            trouble.message, trouble.is_over = None, False
        has_spread = not reading.channels <= set(trouble.channels)
        if named_at is None or (has_spread and now - named_at > self._hold):
            trouble.message, trouble.time, self._named_at[subject] = reading.message, time(), now
            trouble.channels = sorted({*trouble.channels, *reading.channels})

    def due(self) -> dict[Subject, dict[str, Any]]:
        return {
            subject: trouble.as_message()
            for subject, trouble in list(self.all.items())
            if trouble.message is not None
        }

    def settle(self, subject: Subject) -> None:
        self.all[subject].message = None
        if self.all[subject].is_over:
            del self.all[subject]
            self._named_at.pop(subject, None)
