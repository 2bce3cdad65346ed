"""One receiver's way from the journals to its sender.

Each event goes through these stages, whatever its kind:

1. Filter: it is dropped unless the receiver's table wants it (`is_wanted`).
2. Fold: a return joins the episode that has been told, and an end waits for calm (`Episodes`).
3. Excuse: it is dropped if it calls nobody. What lasts is kept, in case its excuse runs out.
4. Hold: it waits in the `Outbox` for its state, or for a mute to end (`Pipeline.queues`).
5. Send: in fair turns, within the rate, and again if that fails (`Notifier`).
"""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from streamcpd.daemon.logs import log
from streamcpd.daemon.notify.outbox import Document, Outbox
from streamcpd.daemon.notify.senders import Sender
from streamcpd.daemon.notify.stages import Episode, Episodes, is_wanted
from streamcpd.daemon.recorder import Recorder
from streamcpd.daemon.settings.schema import NotifyConfig
from streamcpd.daemon.store.documents import read_document
from streamcpd.events import (
    AlarmRaised,
    Ended,
    Event,
    FaultEnded,
    FaultEvent,
    Started,
    TroubleEnded,
)

# Of each outbox's file, by its noun. Faults are heard first, since they explain alarms.
_SUFFIXES = {"fault": ".faults.json", "warning": ".warnings.json", "alarm": ".json"}


class Item(NamedTuple):
    """An event that is due, by its journal and its row there."""

    noun: str
    stream: str
    row: int


class Pipeline:
    """For the notifier's thread. Its files are in `folder`. Reading may raise sqlite3.Error.

    counts: the outcomes of events, for the metrics.
    failure: why the last sending failed, until one succeeds.
    """

    def __init__(
        self, name: str, target: NotifyConfig, sender: Sender, recorder: Recorder, folder: Path
    ) -> None:
        self.counts = Counter[str]()
        self._name, self._target, self._recorder = name, target, recorder
        self._is_for_people = sender.batch > 1
        addresses = target.url + sender.part, target.url
        keys = [hashlib.sha256(address.encode()).hexdigest()[:16] for address in addresses]
        self._boxes = {
            noun: Outbox(
                name,
                recorder.logs.of(noun),
                [folder / f"{key}{suffix}" for key in keys],
                Episodes(target.all_clear_seconds, recorder.clock.monotonic),
                self.counts,
            )
            for noun, suffix in _SUFFIXES.items()
        }
        self._document = Document(name, folder / f"{keys[0]}.failure.json")
        self.failure: str | None = (read_document(self._document.path) or {}).get("failure")

    @property
    def waiting(self) -> int:
        """How many events it has yet to deal with, besides alarms that wait for their states."""
        due = list(self._boxes["alarm"].due.items())
        n_held = sum(self._held(stream) in list(rows) for stream, rows in due)
        return sum(box.waiting for box in self._boxes.values()) - n_held

    def gather(self) -> None:
        """Take what is new in the journals through the first three stages."""
        for box in self._boxes.values():
            open_ids, through = box.events.open_ids()
            for event in box.unread():
                if outcome := self._sort(box, event):
                    self.counts[outcome] += 1
            for episode in box.episodes.all:
                self._tell_if_unexcused(box, episode)
            box.episodes.forget_lost(open_ids, through)
            for episode in box.episodes.settled():
                if episode.end is None:
                    box.episodes.remove(episode)
                else:
                    box.add(episode.stream, episode.end)

    def _sort(self, box: Outbox, event: Event) -> str | None:
        """Gives the outcome to count, if it is known already."""
        if isinstance(event, Ended):
            return self._sort_end(box, event)
        if isinstance(event, Started) and is_wanted(self._target, event):
            return self._sort_start(box, event)
        if outcome := self._why_not_told(event):
            return outcome
        box.add(event.stream, event.row)
        return None

    def _why_not_told(self, event: Event) -> str | None:
        if event.excuse or not is_wanted(self._target, event):
            return "filtered"
        # A program may be waiting for alarms, but people need not hear of one thing twice.
        if self._is_for_people and isinstance(event, AlarmRaised):
            return "folded" if self._boxes["fault"].episodes.explain(event) else None
        return None

    def _sort_start(self, box: Outbox, start: Started) -> str | None:
        episode = box.episodes.start(start)
        if episode.id != start.id:
            text = "notify %s folds %s %d into %s %d"
            log.info(text, self._name, start.noun, start.id, start.noun, episode.id)
            return "folded"
        return None if episode.is_untold else _tell(box, start)

    def _sort_end(self, box: Outbox, end: Ended) -> str | None:
        if (episode := box.episodes.with_open(end.start_id)) is None:
            return "filtered"
        self._tell_if_unexcused(box, episode)
        if episode.is_untold:
            box.episodes.remove(episode)
            self.counts["filtered"] += 1  # its start
            return "filtered"
        replaces_an_end = episode.end is not None
        box.episodes.end(episode, end)
        return "folded" if replaces_an_end else None

    def _tell_if_unexcused(self, box: Outbox, episode: Episode) -> None:
        """Its start is due if it has outlasted its excuse, such as the mute in which it began."""
        if not episode.is_untold:
            return
        latest = (each for each in box.events.latest(episode.stream) if each.id == episode.id)
        start = next(latest, None) or box.events.get(episode.id)
        if start and start.excuse is None:
            episode.is_untold = False
            if outcome := _tell(box, start):
                self.counts[outcome] += 1

    def _held(self, stream: str) -> int | None:
        """The id of the stream's alarm that waits for its state, if one does."""
        alarm = self._recorder.awaited(stream)
        if alarm and (self._target.new_states_only or alarm.state_is_expected is None):
            return alarm.id
        return None

    def queues(self, longest: int) -> list[list[Item]]:
        """Return what may be sent now, for each stream and journal, up to `longest` of each.

        A mute holds back all but the alarms from before it.
        """
        queues = []
        for noun, box in self._boxes.items():
            for stream, due in box.due.items():
                if noun != "alarm" and self._recorder.is_muted(stream):
                    continue
                held = self._held(stream) if noun == "alarm" else None
                queue = [Item(noun, stream, row) for row in islice(due, longest) if row != held]
                if queue:
                    queues.append(queue)
        return queues

    def events(self, items: Sequence[Item]) -> dict[Item, Event]:
        """Return the events to send for these items. Any that need not be sent are settled."""
        found: dict[Item, Event] = {}
        for noun, box in self._boxes.items():
            rows = [item.row for item in items if item.noun == noun]
            # An alarm may have gained its state or its cause while it waited.
            for event in box.events.read(rows) if noun == "alarm" else box.events.published(rows):
                found[Item(noun, event.stream, event.row)] = _as_told(event, box.episodes)
        ready = {}
        for item in items:
            if item not in found:
                self._boxes[item.noun].report_gone([item.row])
                self.settle([item])
            elif item.noun == "alarm" and (outcome := self._why_not_told(found[item])):
                self.counts[outcome] += 1
                self.settle([item])
            else:
                ready[item] = found[item]
        return ready

    def settle(self, items: Iterable[Item]) -> None:
        """These have been sent, or never will be."""
        for item in items:
            self._boxes[item.noun].remove(item.stream, item.row)

    def store(self) -> None:
        for box in self._boxes.values():
            box.store()
        self._document.store({"failure": self.failure})


def _tell(box: Outbox, start: Event) -> str | None:
    """Makes a start due, unless the message at the end of set-up has told of it."""
    if isinstance(start, FaultEvent) and start.is_listed:
        return "folded"
    box.add(start.stream, start.id)
    return None


def _as_told(event: Event, episodes: Episodes) -> Event:
    """An end is that of its whole episode."""
    if isinstance(event, Started):  # even if the disk could not take the end of its excuse
        return replace(event, muted=False, excuse=None)
    if (episode := episodes.ended_by(event.row)) is None:
        return event
    if isinstance(event, FaultEnded):
        return replace(event, id=episode.id, repeats=episode.repeats)
    assert isinstance(event, TroubleEnded)
    return replace(event, start_id=episode.id, repeats=episode.repeats)
