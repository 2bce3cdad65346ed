"""Sends each receiver what is due, in fair turns, within its rate, and again if that fails."""

import sqlite3
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import count, zip_longest
from pathlib import Path
from typing import Any

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.notify.pipeline import Item, Pipeline
from streamcpd.daemon.notify.senders import Sender, SendError
from streamcpd.daemon.recorder import Recorder
from streamcpd.daemon.settings.schema import Config, NotifyConfig
from streamcpd.daemon.status import ReceiverStatus
from streamcpd.events import Event, ReceiverTest

_OUTCOMES = ("sent", "failed", "filtered", "folded", "given_up")
_LOOK_SECONDS = 0.2
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 120.0
_FAILURES_BEFORE_ONE = 3
_PARTING_SECONDS = 0.5
_TEST_SECONDS = 45.0  # the HTTP server allows 60 s for an answer


def _pause(failures: int) -> float:
    return min(_FIRST_PAUSE * 2 ** min(failures - 1, 10), _LONGEST_PAUSE)


class Notifier(threading.Thread):
    """Within a stream, alarms go in order, and so do the starts of faults."""

    def __init__(
        self, name: str, target: NotifyConfig, sender: Sender, recorder: Recorder, folder: Path
    ) -> None:
        super().__init__(name=name + sender.label, daemon=True)
        self.pipeline = Pipeline(self.name, target, sender, recorder, folder)
        self._target, self._sender, self._config = target, sender, recorder.config
        self._clock = recorder.clock
        self._stopping, self._throttle = threading.Event(), Throttle()
        self._allowance, self._allowed_at = max(target.max_per_minute, 1), self._clock.monotonic()
        self._turns = count(1)
        self._class_turn = Counter[bool]()  # when alarms, or the rest, last had one
        self._stream_turn = Counter[tuple[bool, str]]()  # the same for each stream
        self._failures, self._paused_until = 0, 0.0  # of the whole receiver
        self._tries = Counter[Item]()  # those that may have arrived, or were refused
        self._retry_at: dict[Item, float] = {}

    @property
    def problem(self) -> str | None:
        if failure := self.pipeline.failure:
            return f"notify {self.name} fails: {failure}"
        if self.ident and not self.is_alive():
            return f"notify {self.name} has stopped; the log says why"
        in_a_minute = max(self._target.max_per_minute, 1) * self._sender.batch
        if (waiting := self.pipeline.waiting) > in_a_minute:
            return f"notify {self.name} is behind: {waiting} messages wait; raise max_per_minute"
        return None

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        is_busy = True
        while not self._stopping.wait(0.0 if is_busy else _LOOK_SECONDS):
            is_busy = self.turn()

    def turn(self) -> bool:
        """Gather what is new, and send once if it may. Says whether it had anything to do."""
        try:
            self.pipeline.gather()
            is_busy = self._may_send() and self._deliver()
        except sqlite3.Error as error:
            is_busy, self.pipeline.failure = False, f"the journal cannot be read: {error}"
        self.pipeline.store()
        return is_busy

    def test(self) -> str | None:
        """Sends a message at once. Gives the cause if it fails. For any thread."""
        try:
            self._sender.send([ReceiverTest(time=self._clock.time())], self._config().page_url)
        except SendError as error:
            return str(error)
        self.pipeline.failure, self._paused_until = None, 0.0
        return None

    def _may_send(self) -> bool:
        now, rate = self._clock.monotonic(), self._target.max_per_minute
        earned, self._allowed_at = (now - self._allowed_at) * rate / 60, now
        self._allowance = min(self._allowance + earned, max(rate, 1))
        return self._allowance >= 1 and now >= self._paused_until

    def _choose(self) -> list[Item]:
        """Alarms take turns with the rest, and among each the streams take turns."""
        now = self._clock.monotonic()
        # A service may refuse a digest, and yet take its messages one by one.
        batch = 1 if self._failures >= _FAILURES_BEFORE_ONE else self._sender.batch
        queues = [q for q in self.pipeline.queues(batch) if now >= self._retry_at.get(q[0], 0)]
        has_room = batch == 1 and self.pipeline.waiting <= self._allowance

        def place(queue: list[Item]) -> tuple[int, int]:
            item = queue[0]
            is_alarm = item.noun == "alarm"
            if is_alarm and has_room:  # nobody will wait, so keep the order of their ids
                return self._class_turn[is_alarm], item.row
            return self._class_turn[is_alarm], self._stream_turn[is_alarm, item.stream]

        rounds = zip_longest(*sorted(queues, key=place))
        return [item for each in rounds for item in each if item is not None][:batch]

    def _deliver(self) -> bool:
        """Says whether there was anything to do."""
        if not (items := self._choose()):
            return False
        if events := self.pipeline.events(items):
            is_alarm, turn = items[0].noun == "alarm", next(self._turns)
            self._class_turn[is_alarm] = self._stream_turn[is_alarm, items[0].stream] = turn
            self._send(events)
        return True

    def _send(self, events: dict[Item, Event]) -> None:
        try:
            self._sender.send(list(events.values()), self._config().page_url)
        except SendError as error:
            self._note_failure(list(events), error)
            return
        if self.pipeline.failure:
            log.info("notify %s works again", self.name)
        self._allowance -= 1
        self._failures, self.pipeline.failure = 0, None
        self._settle(list(events), "sent")

    def _note_failure(self, items: list[Item], error: SendError) -> None:
        self.pipeline.counts["failed"] += 1
        self.pipeline.failure = str(error)
        self._throttle.warn("send", f"notify {self.name} fails: {error}")
        if error.is_of_receiver:
            self._failures += 1
            self._paused_until = self._clock.monotonic() + max(
                _pause(self._failures), error.retry_after
            )
            return
        self._tries.update(items)
        if error.tries is not None:  # it may have reached somebody
            self._allowance -= 1
        self._retry_at |= {
            item: self._clock.monotonic() + _pause(self._tries[item]) for item in items
        }
        spent = [item for item in items if error.tries and self._tries[item] >= error.tries]
        for item in spent:
            log.error("notify %s gives up on %s %s: %s", self.name, item.noun, item.row, error)
        self._settle(spent, "given_up")

    def _settle(self, items: list[Item], outcome: str) -> None:
        self.pipeline.settle(items)
        self.pipeline.counts[outcome] += len(items)
        for item in items:
            self._tries.pop(item, None)
            self._retry_at.pop(item, None)


class Notifiers:
    """A notifier for each recipient of each `[[notify]]` table, with its files in `folder`."""

    def __init__(self, recorder: Recorder, folder: Path) -> None:
        self._recorder, self._folder = recorder, folder
        self._running: dict[tuple[str, NotifyConfig], list[Notifier]] = {}

    def follow(self, config: Config, senders: list[list[Sender]]) -> None:
        """Take up a config, with its `senders`. Those whose tables are the same go on."""
        wanted = list(zip(config.notify_names, config.notify, strict=True))
        _dismiss([each for key, its in self._running.items() if key not in wanted for each in its])
        running = {}
        for table, its_senders in zip(wanted, senders, strict=True):
            running[table] = self._running.get(table) or [
                Notifier(*table, sender, self._recorder, self._folder) for sender in its_senders
            ]
        self._running = running
        for notifier in self._named(None):
            if notifier.ident is None:
                notifier.start()

    def _named(self, name: str | None) -> list[Notifier]:
        """All of them, if the name is None."""
        tables = self._running.items()
        return [each for (its_name, _), its in tables if name in (None, its_name) for each in its]

    def status(self) -> list[ReceiverStatus]:
        statuses = []
        for (name, _), notifiers in self._running.items():
            pipelines = [each.pipeline for each in notifiers]
            outcomes = {key: sum(each.counts[key] for each in pipelines) for key in _OUTCOMES}
            waiting = sum(each.waiting for each in pipelines)
            problems = "; ".join(filter(None, (each.problem for each in notifiers)))
            statuses.append(ReceiverStatus(name, outcomes, waiting, problems or None))
        return statuses

    def test(self, name: str | None) -> list[dict[str, Any]] | None:
        """Send a test to the receiver with this `name`, or to all. Returns None if none has it."""
        if not (chosen := self._named(name)):
            return None
        pool = ThreadPoolExecutor(len(chosen))
        tests = [pool.submit(notifier.test) for notifier in chosen]
        wait(tests, _TEST_SECONDS)
        pool.shutdown(wait=False)
        return [
            {"name": each.name, "problem": test.result() if test.done() else "no answer so far"}
            for each, test in zip(chosen, tests, strict=True)
        ]

    def close(self) -> None:
        _dismiss(self._named(None))


def _dismiss(notifiers: list[Notifier]) -> None:
    for notifier in notifiers:
        notifier.stop()
    for notifier in notifiers:
        notifier.join(_PARTING_SECONDS)
