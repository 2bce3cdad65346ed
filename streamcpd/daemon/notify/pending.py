"""All that one receiver has yet to be told: alarms, faults and trouble, after its filters."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, takewhile
from time import time
from typing import Any, NamedTuple

import msgspec

from streamcpd.daemon.logs import log
from streamcpd.daemon.notify.flapping import Episode, Episodes
from streamcpd.daemon.notify.outbox import Document, Outbox
from streamcpd.daemon.notify.senders import Message, Sender
from streamcpd.daemon.notify.troubles import Trouble, Troubles
from streamcpd.daemon.selection import calls_for_a_person, may_be_expected
from streamcpd.daemon.settings.schema import Config, NotifyConfig
from streamcpd.daemon.store.documents import read_document
from streamcpd.daemon.store.fault_log import FaultLog, message_of
from streamcpd.daemon.store.journal import Journal
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.daemon.trouble import Board, Subject
from streamcpd.sizes import is_too_small


class Sources(NamedTuple):
    journal: Journal
    faults: FaultLog
    state_dir: StateDir
    board: Board
    config: Callable[[], Config]


class Item(NamedTuple):
    """`kind` is alarm or fault, and `key` its row; or it is trouble, and `key` its subject."""

    kind: str
    stream: str
    key: Any


class _Stored(msgspec.Struct):
    troubles: list[Trouble] = []
    failure: str | None = None


class Pending:
    """For the notifier's thread. `failure` is why the last sending failed, until one succeeds."""

    def __init__(self, name: str, target: NotifyConfig, sender: Sender, sources: Sources) -> None:
        self.counts = Counter[str]()
        self._name, self._target, self._sources = name, target, sources
        self._is_for_people = sender.batch > 1
        folder, addresses = sources.state_dir.notified, [target.url + sender.part, target.url]
        keys = [hashlib.sha256(address.encode()).hexdigest()[:16] for address in addresses]
        self._alarms, self._faults = (
            Outbox(name, journal, [folder / f"{key}{suffix}" for key in keys], self.counts)
            for journal, suffix in (
                (sources.journal, ".json"),
                (sources.faults.journal, ".faults.json"),
            )
        )
        self._boxes = {"alarm": self._alarms, "fault": self._faults}
        # Alarms that are due, but wait for their state; by id, with their streams.
        self._held = {n: stream for stream, ids in self._alarms.due.items() for n in ids}
        self._episodes = Episodes(self._faults.notes, target.all_clear_seconds)
        self._document, stored = Document(name, folder / f"{keys[0]}.troubles.json"), _Stored()
        with suppress(msgspec.ValidationError):
            stored = msgspec.convert(read_document(self._document.path), _Stored)
        self._troubles = Troubles(sources.board, stored.troubles, target.all_clear_seconds)
        self.failure = stored.failure

    @property
    def waiting(self) -> int:
        return (
            max(self._alarms.waiting - len(self._held), 0)
            + self._faults.waiting
            + len(self._troubles.due())
        )

    def _is_muted(self, stream: str) -> bool:
        return self._sources.state_dir.mutes.until(stream) is not None

    def _follows(self, stream: str, event: str) -> bool:
        """What is of no stream, as an input's trouble is, may concern any."""
        streams = self._target.streams
        return event in self._target.events and (streams is None or stream in ("", *streams))

    def gather(self) -> None:
        """Raises sqlite3.Error."""
        for row in self._faults.unread():
            self._sort_fault(row)
        for episode in self._episodes.all:
            if episode.is_muted:
                self._unmute(episode)
        self._episodes.forget_lost(partial(self._sources.faults.ends_after, self._faults.position))
        for episode in self._episodes.settled():
            if episode.end is None:
                self._episodes.remove(episode.id)
            else:
                self._faults.add(episode.stream, episode.end)
        for row in self._alarms.unread():
            self._sort_alarm(row)
        self._release()
        self._troubles.follow(self._wants)

    def _wants(self, subject: Subject) -> bool:
        """People are not told twice. A webhook may be a program that waits for either message."""
        event, stream, _ = subject
        if event == "channel_fault" and self._is_for_people and self._follows(stream, "fault"):
            return False
        return self._follows(stream, event) and not self._is_muted(stream)

    def _sort_fault(self, row: Message) -> None:
        if "fault" in row:
            self._sort_end(row)
        elif not self._follows(row["stream"], "fault"):
            self.counts["filtered"] += 1
        elif episode := self._episodes.start(row):
            self.counts["folded"] += 1
            log.info("notify %s folds fault %d into fault %d", self._name, row["id"], episode.id)
        elif not row["muted"]:
            self._faults.add(row["stream"], row["id"])

    def _sort_end(self, row: Message) -> None:
        episode = self._episodes.of(row["fault"])
        if episode and episode.is_muted and not self._unmute(episode):
            self._episodes.remove(episode.id)
            self.counts["filtered"] += 2  # its start too
        elif episode:
            self.counts["folded"] += episode.end is not None  # this end replaces that one
            self._episodes.end(episode, row)
        else:
            self.counts["filtered"] += 1

    def _unmute(self, episode: Episode) -> bool:
        """Its start is due if it has outlasted the mute in which it began."""
        faults = self._sources.faults.of(episode.stream)
        fault = next((each for each in faults if each["id"] == episode.id), None)
        fault = fault or next(self._sources.faults.read([episode.id]), None)
        if fault and not fault["muted"]:
            episode.is_muted = False
            self._faults.add(episode.stream, episode.id)
        return not episode.is_muted

    def _sort_alarm(self, alarm: Message) -> None:
        target = self._target
        is_kind = target.seen is None or alarm.get("seen") in target.seen
        is_wanted = is_kind and alarm["effect"] >= target.min_effect
        is_small = is_too_small((alarm.get("size") or {}).get("fold"), target.min_fold)
        is_wanted = is_wanted and not is_small and self._may_be_told(alarm)
        if not (is_wanted and self._follows(alarm["stream"], "alarm")):
            self.counts["filtered"] += 1
        elif self._is_for_people and self._episodes.repeats(alarm):
            self.counts["folded"] += 1
        else:
            self._alarms.add(alarm["stream"], alarm["id"])
            if self._hangs_on_its_state(alarm):
                self._held[alarm["id"]] = alarm["stream"]

    def _may_be_told(self, alarm: Message) -> bool:
        is_return = alarm.get("state_is_new") is False
        return calls_for_a_person(alarm) and not (is_return and self._target.new_states_only)

    def _hangs_on_its_state(self, alarm: Message) -> bool:
        is_unclear = alarm.get("state", 0) is None
        return is_unclear and (self._target.new_states_only or may_be_expected(alarm))

    def _release(self) -> None:
        """Those whose state is clear, whose regime is over, or whose time is up."""
        journal, config = self._sources.journal, self._sources.config()
        # First, since a regime's state is entered before the next alarm is.
        latest = {journal.last_alarm(stream).id for stream in self._held.values()}
        held = {}
        for alarm in journal.read(list(self._held)):
            wait = config.stream(alarm["stream"]).state_wait(alarm.get("record_seconds"))
            has_time = alarm["id"] in latest and abs(time() - alarm["time"]) < wait
            if not self._may_be_told(alarm):
                self.counts["filtered"] += 1
                self._alarms.remove(self._held.pop(alarm["id"]), alarm["id"])
            elif has_time and self._hangs_on_its_state(alarm):
                held[alarm["id"]] = alarm["stream"]
        self._held = held

    def queues(self, longest: int) -> list[list[Item]]:
        """One for each stream and kind. A mute holds back all but the alarms from before it."""
        due = (
            (Item(kind, stream, number) for number in islice(ids, longest))
            for kind, box in self._boxes.items()
            for stream, ids in box.due.items()
        )
        found = [queue for each in due if (queue := list(takewhile(self._is_ready, each)))]
        found += [[Item("trouble", subject.stream, subject)] for subject in self._troubles.due()]
        return [q for q in found if q[0].kind == "alarm" or not self._is_muted(q[0].stream)]

    def _is_ready(self, item: Item) -> bool:
        return item.kind != "alarm" or item.key not in self._held

    def messages(self, items: Sequence[Item]) -> dict[Item, Message]:
        """Those that have left their journal are given up. Raises sqlite3.Error."""
        found = {Item("trouble", s.stream, s): its for s, its in self._troubles.due().items()}
        for kind, box in self._boxes.items():
            for row in box.journal.read([item.key for item in items if item.kind == kind]):
                message = row if kind == "alarm" else message_of(row)
                if row.get("event") == "fault":
                    message["muted"] = False  # even if the disk could not take that
                if "fault" in row and (episode := self._episodes.ended_by(row["id"])):
                    message |= {"id": episode.id, "repeats": episode.repeats}
                found[Item(kind, row["stream"], row["id"])] = message
        for item in items:
            if item not in found:
                self._boxes[item.kind].report_gone([item.key])
                self.settle([item])
        return {item: found[item] for item in items if item in found}

    def settle(self, items: Iterable[Item]) -> None:
        for item in items:
            if item.kind == "trouble":
                self._troubles.settle(item.key)
                continue
            self._boxes[item.kind].remove(item.stream, item.key)
            if item.kind == "fault" and (episode := self._episodes.ended_by(item.key)):
                self._episodes.remove(episode.id)

    def store(self) -> None:
        self._faults.notes = self._episodes.all
        for box in self._boxes.values():
            box.store()
        self._document.store(_Stored(list(self._troubles.all.values()), self.failure))
