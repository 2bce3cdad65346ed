"""Sends one receiver what is pending, in fair turns, within its rate, and again if that fails."""

import sqlite3
import threading
from collections import Counter
from itertools import count, zip_longest
from time import monotonic, time

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.notify.pending import Item, Pending, Sources
from streamcpd.daemon.notify.senders import Message, Sender, SendError
from streamcpd.daemon.settings.schema import NotifyConfig
from streamcpd.wire.protocol import SCHEMA

OUTCOMES = ("sent", "failed", "filtered", "folded", "given_up")
_LOOK_SECONDS = 0.2
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 120.0
_FAILURES_BEFORE_ONE = 3


def _pause(failures: int) -> float:
    return min(_FIRST_PAUSE * 2 ** min(failures - 1, 10), _LONGEST_PAUSE)


class Notifier(threading.Thread):
    """Within a stream, alarms go in order, and so do the starts of faults."""

    def __init__(self, name: str, target: NotifyConfig, sender: Sender, sources: Sources) -> None:
        super().__init__(name=name + sender.label, daemon=True)
        self.pending = Pending(self.name, target, sender, sources)
        self._target, self._sender, self._config = target, sender, sources.config
        self._stopping, self._throttle = threading.Event(), Throttle()
        self._allowance, self._allowed_at = max(target.max_per_minute, 1), monotonic()
        self._turns = count(1)
        self._class_turn = Counter[bool]()  # when alarms, or the rest, last had one
        self._stream_turn = Counter[tuple[bool, str]]()  # the same for each stream
        self._failures, self._paused_until = 0, 0.0  # of the whole receiver
        self._tries = Counter[Item]()  # those that may have arrived, or were refused
        self._retry_at: dict[Item, float] = {}

    @property
    def problem(self) -> str | None:
        if failure := self.pending.failure:
            return f"notify {self.name} fails: {failure}"
        if self.ident and not self.is_alive():
            return f"notify {self.name} has stopped; the log says why"
        in_a_minute = max(self._target.max_per_minute, 1) * self._sender.batch
        if (waiting := self.pending.waiting) > in_a_minute:
            return f"notify {self.name} is behind: {waiting} messages wait; raise max_per_minute"
        return None

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        is_busy = True
        while not self._stopping.wait(0.0 if is_busy else _LOOK_SECONDS):
            try:
                self.pending.gather()
                is_busy = self._may_send() and self._deliver()
            except sqlite3.Error as error:
                is_busy, self.pending.failure = False, f"the journal cannot be read: {error}"
            self.pending.store()

    def test(self) -> str | None:
        """Sends a message at once. Gives the cause if it fails. For any thread."""
        text = "This is a test. Alarms, faults and trouble will arrive here."
        message = {"schema": SCHEMA, "time": time(), "stream": "", "event": "test", "message": text}
        try:
            self._sender.send([message], self._config().page_url)
        except SendError as error:
            return str(error)
        self.pending.failure, self._paused_until = None, 0.0
        return None

    def _may_send(self) -> bool:
        now, rate = monotonic(), self._target.max_per_minute
        earned, self._allowed_at = (now - self._allowed_at) * rate / 60, now
        self._allowance = min(self._allowance + earned, max(rate, 1))
        return self._allowance >= 1 and now >= self._paused_until

    def _choose(self) -> list[Item]:
        """Alarms take turns with the rest, and among each the streams take turns."""
        now = monotonic()
        # A service may refuse a digest, and yet take its messages one by one.
        batch = 1 if self._failures >= _FAILURES_BEFORE_ONE else self._sender.batch
        queues = [q for q in self.pending.queues(batch) if now >= self._retry_at.get(q[0], 0)]
        has_room = batch == 1 and self.pending.waiting <= self._allowance

        def place(queue: list[Item]) -> tuple[int, int]:
            item = queue[0]
            is_alarm = item.kind == "alarm"
            if is_alarm and has_room:  # nobody will wait, so keep the order of their ids
                return self._class_turn[is_alarm], item.key
            return self._class_turn[is_alarm], self._stream_turn[is_alarm, item.stream]

        rounds = zip_longest(*sorted(queues, key=place))
        return [item for each in rounds for item in each if item is not None][:batch]

    def _deliver(self) -> bool:
        """Says whether there was anything to do."""
        if not (items := self._choose()):
            return False
        if messages := self.pending.messages(items):
            is_alarm, turn = items[0].kind == "alarm", next(self._turns)
            self._class_turn[is_alarm] = self._stream_turn[is_alarm, items[0].stream] = turn
            self._send(messages)
        return True

    def _send(self, messages: dict[Item, Message]) -> None:
        try:
            self._sender.send(list(messages.values()), self._config().page_url)
        except SendError as error:
            self._note_failure(list(messages), error)
            return
        if self.pending.failure:
            log.info("notify %s works again", self.name)
        self._allowance -= 1
        self._failures, self.pending.failure = 0, None
        self._settle(list(messages), "sent")

    def _note_failure(self, items: list[Item], error: SendError) -> None:
        self.pending.counts["failed"] += 1
        self.pending.failure = str(error)
        self._throttle.warn("send", f"notify {self.name} fails: {error}")
        if error.is_of_receiver:
            self._failures += 1
            self._paused_until = monotonic() + max(_pause(self._failures), error.retry_after)
            return
        self._tries.update(items)
        self._allowance -= error.tries is not None  # it may have reached somebody
        self._retry_at |= {item: monotonic() + _pause(self._tries[item]) for item in items}
        spent = [item for item in items if error.tries and self._tries[item] >= error.tries]
        for item in spent:
            log.error("notify %s gives up on %s %s: %s", self.name, item.kind, item.key, error)
        self._settle(spent, "given_up")

    def _settle(self, items: list[Item], outcome: str) -> None:
        self.pending.settle(items)
        self.pending.counts[outcome] += len(items)
        for item in items:
            self._tries.pop(item, None)
            self._retry_at.pop(item, None)
