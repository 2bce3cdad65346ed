"""Turns what the checks show into faults: one for each cause and onset, whichever checks see it."""

from collections.abc import Callable, Mapping
from typing import Any

import msgspec
import numpy as np

from streamcpd.faults.causes import CAUSES, Floors
from streamcpd.faults.fault import Event, Fault
from streamcpd.faults.signals.channels import Channels
from streamcpd.faults.signals.check import Case, Check, Finding
from streamcpd.faults.signals.tracker import (
    CALM_FRAMES,
    MEMORY_FRAMES,
    News,
    Release,
    Showing,
    Span,
)
from streamcpd.faults.spans import bounded

_SAME_ONSET_FRAMES = 8  # channels that fail this close together share one fault
_MOST_SPANS = 1000  # of one fault; beyond that, its shortest pauses count as spoilt

Trace = Callable[[int, list[int]], dict[str, Any] | None]


class Episode(msgspec.Struct):
    """An open fault. Its channels are places in the samples.

    number: 0 until it is told, which it is not while it is under its floor.
    check: the name of the check that found it first, and that puts it into words.
    holders: for each channel, the names of the checks that still see the fault there.
    readings: for each channel that `check` found, its size and its detail.
    follows: the number of the fault of which it is a return.
    """

    cause: str
    check: str
    start: int
    finding: Finding
    holders: dict[int, list[str]]
    readings: dict[int, tuple[float, float]] = {}
    spans: list[Span] = []
    recovered: dict[int, int] = {}
    number: int = 0
    detected: int = 0
    follows: int | None = None

    @property
    def failing(self) -> list[int]:
        return [channel for channel, checks in self.holders.items() if checks]


def _median_size(episode: Episode) -> float:
    """The upper median, which is a size that a channel has, to four digits."""
    sizes = sorted(size for size, _ in episode.readings.values())
    return float(f"{sizes[len(sizes) // 2]:.4g}")


class Book(msgspec.Struct):
    """All that a ledger holds.

    ended: by cause, the number, the channels and the stop of each recent fault.
    silenced: by cause, how many faults ended under their floor.
    """

    episodes: list[Episode] = []
    ended: dict[str, list[tuple[int, list[int], int]]] = {}
    silenced: dict[str, int] = {}


class Ledger:
    """Keeps the open faults, and gives an event when one begins or ends."""

    def __init__(
        self, channels: Channels, floors: Floors, next_number: Callable[[], int], trace: Trace
    ) -> None:
        """`trace` gives the samples of some channels around a sample."""
        self._channels, self._floors = channels, floors
        self._next_number, self._trace = next_number, trace
        self._size = channels.rig.frame_samples
        self.book = Book()

    def hear(self, news: News, now: int) -> list[Event]:
        """Return the events that a check's news brings. Its frame ends at the sample `now`."""
        if isinstance(news, Release):
            return self._release(news, now)
        if news.is_onset:
            self._admit(news)
        events = []
        for episode in self._held_by(news.check):
            is_own = np.array(
                [news.check.name in episode.holders.get(c, ()) for c in news.channels]
            )
            if is_own.any():
                self._extend(episode, news)
                if not episode.number:
                    events += self._tell_if_large(episode, news, is_own, now)
        return events

    def _held_by(self, check: Check) -> list[Episode]:
        return [episode for episode in self.book.episodes if episode.cause == check.cause]

    def _admit(self, onset: Showing) -> None:
        """On a channel that has a fault of this cause already, only a later step is news."""
        check, start = onset.check, onset.spans[0][0]
        is_new = np.ones(len(onset.channels), bool)
        for episode in self._held_by(check):
            if not (onset.is_step and start > max(episode.detected, episode.start)):
                is_known = is_new & np.isin(onset.channels, episode.failing)
                for channel in onset.channels[is_known].tolist():
                    episode.holders[channel].append(check.name)
                if is_known.any() and start >= episode.start - _SAME_ONSET_FRAMES * self._size:
                    episode.start = min(start, episode.start)
                is_new &= ~is_known
        if not is_new.any():
            return
        joined = next((each for each in self._held_by(check) if self._takes(each, onset)), None)
        if joined is None:
            joined = Episode(check.cause, check.name, start, Finding(0, "", ""), {})
            self.book.episodes.append(joined)
        for channel in onset.channels[is_new].tolist():
            joined.holders.setdefault(channel, []).append(check.name)
            joined.recovered.pop(channel, None)
        self._describe(joined, onset, is_new)

    def _takes(self, episode: Episode, onset: Showing) -> bool:
        """Whether further channels belong to it: they failed with it, or it is the whole rig's."""
        is_wide = len(episode.failing) > max(self._channels.n_peers[onset.channels[0]] / 2, 2)
        is_close = abs(episode.start - onset.spans[0][0]) <= _SAME_ONSET_FRAMES * self._size
        is_back = set(onset.channels.tolist()) <= episode.recovered.keys()
        return is_close or is_back or (is_wide and not onset.is_step)

    def _describe(self, episode: Episode, showing: Showing, is_own: np.ndarray) -> None:
        if showing.check.name != episode.check:
            episode.check, episode.readings = showing.check.name, {}
        values = np.nan_to_num(np.column_stack([showing.sizes, showing.details])[is_own])
        for channel, (size, detail) in zip(showing.channels[is_own], values.tolist(), strict=True):
            episode.readings[int(channel)] = size, detail
        self._put_into_words(episode, showing.check)

    def _put_into_words(self, episode: Episode, check: Check) -> None:
        details = np.array([detail for _, detail in episode.readings.values()])
        case = Case(
            self._channels, np.array(sorted(episode.holders)), _median_size(episode), details
        )
        episode.finding = check.describe(case)

    def _extend(self, episode: Episode, showing: Showing) -> None:
        """A fault that shows in single frames spoils only those, and any other its pauses too."""
        check = showing.check
        is_exact = (
            check.effect == "voids" or check.cause == "dropouts" or check.timing.lasts is None
        )
        spans, bridged = episode.spans, 0 if is_exact else CALM_FRAMES * self._size
        for start, stop in showing.spans:
            start = max(start, episode.start)
            while spans and start <= spans[-1][1] + bridged:
                start, stop = min(start, spans[-1][0]), max(stop, spans.pop()[1])
            spans.append((start, max(stop, start + 1)))
        if len(spans) > _MOST_SPANS:
            spans[:] = [(int(a), int(b)) for a, b in bounded(spans, _MOST_SPANS * 9 // 10)]

    def _tell_if_large(
        self, episode: Episode, showing: Showing, is_own: np.ndarray, now: int
    ) -> list[Event]:
        if episode.cause in self._floors.off:
            return []
        floor = self._floors.of(episode.cause)
        if floor > CAUSES[episode.cause].floor:
            self._describe(episode, showing, is_own)
            if _median_size(episode) < floor:
                return []
        episode.number, episode.detected = self._next_number(), now
        for number, channels, stop in self.book.ended.get(episode.cause, []):
            is_soon = episode.start - stop <= MEMORY_FRAMES * self._size
            if is_soon and not episode.holders.keys().isdisjoint(channels):
                episode.follows = number
        return [self._event(episode, None, episode.start)]

    def _release(self, release: Release, now: int) -> list[Event]:
        events, name = [], release.check.name
        for episode in self._held_by(release.check):
            for channel, stop in zip(
                release.channels.tolist(), release.stops.tolist(), strict=True
            ):
                if name in episode.holders.get(channel, ()):
                    episode.holders[channel].remove(name)
                    episode.recovered[channel] = max(stop, episode.recovered.get(channel, 0))
            if not episode.failing:
                events += self._end(episode, now)
        return events

    def _end(self, episode: Episode, now: int) -> list[Event]:
        book, stop = self.book, max(*episode.recovered.values(), episode.start + 1)
        book.episodes.remove(episode)
        if not episode.number:
            book.silenced[episode.cause] = book.silenced.get(episode.cause, 0) + 1
            return []
        oldest = now - MEMORY_FRAMES * self._size
        recent = [each for each in book.ended.get(episode.cause, []) if each[2] >= oldest]
        book.ended[episode.cause] = [*recent, (episode.number, list(episode.holders), stop)]
        return [self._event(episode, stop, stop)]

    def _event(self, episode: Episode, stop: int | None, at: int) -> Event:
        trace = self._trace(at, sorted(episode.holders))
        return Event(episode.number, self._fault(episode, stop), trace, episode.follows)

    def begin_afresh(self, checks: Mapping[str, Check]) -> None:
        """Forget the faults that have ended, and the channels of open ones that have recovered."""
        self.book.ended.clear()
        for episode in self.book.episodes:
            episode.holders = {channel: episode.holders[channel] for channel in episode.failing}
            episode.recovered = {}
            left = {c: reading for c, reading in episode.readings.items() if c in episode.holders}
            episode.readings = left or episode.readings
            self._put_into_words(episode, checks[episode.check])

    def open_faults(self) -> list[Event]:
        told = [episode for episode in self.book.episodes if episode.number]
        return [Event(each.number, self._fault(each, None), None, each.follows) for each in told]

    def n_silenced(self) -> dict[str, int]:
        """By cause, the faults that were found but not told, since a floor was set above them."""
        counts = dict(self.book.silenced)
        for episode in self.book.episodes:
            if not episode.number:
                counts[episode.cause] = counts.get(episode.cause, 0) + 1
        return {cause: n for cause, n in counts.items() if cause not in self._floors.off}

    def _fault(self, episode: Episode, stop: int | None) -> Fault:
        """It has no times until it is `placed`."""
        rig, finding, places = self._channels.rig, episode.finding, sorted(episode.holders)
        last = (stop or np.inf) - 2 * self._size
        early = {
            c: at for c, at in episode.recovered.items() if at < last and not episode.holders[c]
        }
        return Fault(
            cause=episode.cause,
            channels=[rig.montage.number(place) for place in places],
            channel_names=[rig.montage.names[place] for place in places]
            if rig.montage.names
            else None,
            whole_rig=len(places) == rig.n_channels,
            start_sample=episode.start,
            stop_sample=stop,
            detected_sample=episode.detected,
            size=finding.size,
            unit=finding.unit,
            summary=finding.sentence,
            direction=finding.direction,
            frequency_hz=finding.frequency_hz,
            measure=finding.measure,
            recovered={rig.montage.number(place): at for place, at in early.items()},
            spans=list(episode.spans) if len(episode.spans) > 1 else [],
        )
