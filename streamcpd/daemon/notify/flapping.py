"""Folds a fault that keeps coming back into its first start and one end."""

from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

import msgspec


class Episode(msgspec.Struct):
    """From the start of fault `id` until its channels have been sound for a while.

    `open` are the faults in it that go on, and `end` is the row of the latest end among them.
    Nothing has been told of one that `is_muted`.
    """

    stream: str
    cause: str
    id: int
    channels: list[int]
    open: list[int]
    end: int | None = None
    repeats: int = 0
    has_alarm: bool = False
    is_over: bool = False
    is_muted: bool = False


class Episodes:
    def __init__(self, stored: list[Any], all_clear_seconds: float) -> None:
        try:
            self.all = msgspec.convert(stored, list[Episode])
        except msgspec.ValidationError:
            self.all = []
        self._hold = all_clear_seconds
        self._clear_at = {each.id: monotonic() + self._hold for each in self.all}

    def _lasting(self, stream: str, cause: str | None) -> list[Episode]:
        alike = [each for each in self.all if (each.stream, each.cause) == (stream, cause)]
        return [each for each in alike if not (each.is_over or each.is_muted)]

    def start(self, row: Mapping[str, Any]) -> Episode | None:
        """The episode that it repeats; or None, and then it begins one."""
        channels = set(row["channels"])
        for episode in self._lasting(row["stream"], row["cause"]):
            if channels <= set(episode.channels) and bool(channels) == bool(episode.channels):
                episode.open.append(row["id"])
                episode.repeats += 1
                return episode
        new = Episode(row["stream"], row["cause"], row["id"], sorted(channels), [row["id"]])
        new.is_muted = row["muted"]
        self.all.append(new)
        return None

    def of(self, fault_id: int) -> Episode | None:
        """None if that fault is not open, or its start was not for this receiver."""
        return next((each for each in self.all if fault_id in each.open), None)

    def end(self, episode: Episode, row: Mapping[str, Any]) -> None:
        episode.open.remove(row["fault"])
        episode.end = row["id"]
        self._clear_at[episode.id] = monotonic() + self._hold * (row["ended"] == "recovered")

    def ended_by(self, row_id: int) -> Episode | None:
        return next((each for each in self.all if each.end == row_id), None)

    def repeats(self, alarm: Mapping[str, Any]) -> bool:
        """Whether it is a further alarm that an episode explains."""
        for episode in self._lasting(alarm["stream"], alarm.get("cause")):
            if alarm["fault_id"] in (episode.id, *episode.open):
                had_alarm, episode.has_alarm = episode.has_alarm, True
                return had_alarm
        return False

    def forget_lost(self, is_open: Callable[[str, int], bool]) -> None:
        """An end that a journal has lost must not hold its episode open for ever."""
        for episode in self.all:
            episode.open = [number for number in episode.open if is_open(episode.stream, number)]

    def settled(self) -> list[Episode]:
        """Those whose all-clear is due from now on. Each stays until it is removed."""
        now = monotonic()
        over = [
            each
            for each in self.all
            if not (each.open or each.is_over) and now >= self._clear_at.get(each.id, 0)
        ]
        for episode in over:
            episode.is_over = True
        return over

    def remove(self, fault_id: int) -> None:
        self.all = [each for each in self.all if each.id != fault_id]
        self._clear_at.pop(fault_id, None)
