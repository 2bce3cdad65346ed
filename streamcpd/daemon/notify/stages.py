"""The stages that decide what a receiver is told: its filter, and the folding of repeats."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from streamcpd.daemon.settings.schema import NotifyConfig
from streamcpd.events import (
    RECORDING_BEGAN,
    RECOVERED,
    AlarmRaised,
    Ended,
    Event,
    FaultStarted,
    Started,
    TroubleEnded,
    TroubleStarted,
)
from streamcpd.sizes import is_too_small


def is_wanted(target: NotifyConfig, event: Event) -> bool:
    """Say whether an event passes a receiver's table. One of no stream may concern any stream."""
    if event.topic not in target.events:
        return False
    if event.stream and target.streams is not None and event.stream not in target.streams:
        return False
    if not isinstance(event, AlarmRaised):
        return True
    if target.seen is not None and event.seen not in target.seen:
        return False
    if target.new_states_only and event.state_is_new is False:
        return False
    fold = event.size.fold if event.size else None
    return event.effect >= target.min_effect and not is_too_small(fold, target.min_fold)


class Episode(msgspec.Struct):
    """A fault or trouble with its returns, from the start `id` until all has been well a while.

    open: the starts in it that have not ended.
    end: the row of the latest end among them.
    is_over: that end is due to be told.
    is_untold: its start had an excuse, so nothing has been told of it.
    """

    stream: str
    cause: str
    id: int
    channels: list[int]
    open: list[int]
    input: str | None = None
    end: int | None = None
    repeats: int = 0
    is_over: bool = False
    is_untold: bool = msgspec.field(default=False, name="is_muted")

    @classmethod
    def of(cls, start: Started) -> "Episode":
        if isinstance(start, FaultStarted):
            return cls(start.stream, start.cause, start.id, sorted(start.channels), [start.id])
        return cls(start.stream, start.topic, start.id, [], [start.id], start.input)

    def covers(self, other: "Episode") -> bool:
        """Say whether the other is this one come back, on its channels or on some of them."""
        if (self.stream, self.cause, self.input) != (other.stream, other.cause, other.input):
            return False
        if not other.channels:
            return not self.channels
        return set(other.channels) <= set(self.channels)


class Episodes:
    """Folds whatever keeps coming back into its first start and one end.

    The end is due once nothing has come back for `all_clear_seconds`, by the clock `now`.
    """

    def __init__(self, all_clear_seconds: float, now: Callable[[], float]) -> None:
        self.all: list[Episode] = []
        self._hold, self._now = all_clear_seconds, now
        self._clear_at: dict[int, float] = {}

    def restore(self, stored: list[Any]) -> None:
        """Go on with those of an earlier daemon. Their waits for calm begin anew."""
        with suppress(msgspec.ValidationError):
            self.all = msgspec.convert(stored, list[Episode])
        self._clear_at = {each.id: self._now() + self._hold for each in self.all}

    def _told(self) -> list[Episode]:
        return [each for each in self.all if not (each.is_over or each.is_untold)]

    def start(self, start: Started) -> Episode:
        """Return the episode that it repeats, or else the new one that has its id."""
        new = Episode.of(start)
        new.is_untold = start.excuse is not None
        if isinstance(start, TroubleStarted) and start.is_reminder:
            self.all = [each for each in self.all if each.is_over or not each.covers(new)]
        for episode in self._told():
            if episode.covers(new):
                episode.open.append(start.id)
                episode.repeats += 1
                return episode
        self.all.append(new)
        return new

    def with_open(self, start_id: int) -> Episode | None:
        """Return None if that start has ended, or was not for this receiver."""
        return next((each for each in self.all if start_id in each.open), None)

    def end(self, episode: Episode, end: Ended) -> None:
        episode.open.remove(end.start_id)
        episode.end = end.row
        may_come_back = end.ended in (RECOVERED, RECORDING_BEGAN) or isinstance(end, TroubleEnded)
        self._clear_at[episode.id] = self._now() + (self._hold if may_come_back else 0)

    def ended_by(self, row: int) -> Episode | None:
        return next((each for each in self.all if each.end == row), None)

    def explain(self, alarm: AlarmRaised) -> bool:
        """Say whether the alarm comes of a fault that has been told."""
        return any(alarm.fault_id in (each.id, *each.open) for each in self._told())

    def forget_lost(self, open_ids: set[int], through: int) -> None:
        """An end that the journal has lost must not hold its episode open for ever.

        `open_ids` were open when its last row was `through`, and all those rows have been heard.
        """
        for episode in self.all:
            episode.open = [each for each in episode.open if each in open_ids or each > through]

    def settled(self) -> list[Episode]:
        """Return those whose end is due from now on. Each stays until it is removed."""
        calm = [each for each in self.all if not (each.open or each.is_over)]
        over = [each for each in calm if self._now() >= self._clear_at.get(each.id, 0)]
        for episode in over:
            episode.is_over = True
        return over

    def remove(self, episode: Episode) -> None:
        self.all = [each for each in self.all if each is not episode]
        self._clear_at.pop(episode.id, None)
