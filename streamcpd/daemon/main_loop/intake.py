"""One stream: takes blocks from the inputs, and knows how it is doing."""

import logging
import math
import sqlite3
import threading
import time
from typing import Literal

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.main_loop.numbering import Numbering
from streamcpd.daemon.main_loop.shapes import WidthGate, as_rows
from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.stream_thread.backlog import Backlog
from streamcpd.daemon.stream_thread.feeder import Feeder, Services
from streamcpd.daemon.stream_thread.tally import DURATION_BUCKETS, RECENT_ALARMS, Tally
from streamcpd.daemon.web.view import StreamView
from streamcpd.daemon.worker_process.messages import Notice
from streamcpd.wire.protocol import Block, MessageError

Health = Literal["failing", "behind", "waiting", "stale", "warming_up", "ok"]

_BEHIND_SECONDS = 10.0
_RECOVERY_SECONDS = 5.0
# Counts that are worth a line in the log when they rise.
_REPORTED = {
    "samples_missing": "samples never arrived, going by their numbers",
    "samples_over_limit": "samples were dropped, because the queue is at limits.queue_bytes",
    "samples_empty": "samples without one finite value were dropped",
    "samples_incomplete": "samples with a missing value were dropped",
    "values_filled": "NaN or infinite values were replaced by their channel's last good one",
    "messages_lost": "message(s) never arrived, going by the rig's counter",
    "blocks_partial": "block(s) were left out, because their channels could not be told",
    "spikes_late": "spike(s) came after their bin had closed, and were left out",
    "sender_restarts": "restart(s) of the sample numbers; arrival order rules",
    "sender_overlaps": "block(s) began inside the one before; arrival order rules",
    "time_reversals": "timestamp(s) stepped back; arrival order rules",
}


class Intake:
    """The main loop calls `offer`, `reject` and `tick`. Properties may be read from any thread."""

    def __init__(self, name: str, services: Services) -> None:
        self.name = name
        self.patient = False
        self.last_arrival = time.monotonic()
        self._services = services
        self._gate = WidthGate()
        self._throttle = Throttle()
        self._notify_lock = threading.Lock()
        self._announced: Health = "waiting"
        self._announced_advice = False
        self._logged = dict.fromkeys(_REPORTED, 0)
        try:
            recent = services.journal.recent(name, RECENT_ALARMS)
        except sqlite3.Error:
            recent = []
        self.tally = Tally(recent, services.journal.last_alarm(name).detected_at)
        self._numbering = Numbering(self.tally.counts)
        self.backlog = Backlog(services.config.limits.queue_bytes)
        self.feeder = Feeder(name, services, self.backlog, self.tally, self._notify)
        self.feeder.start()

    @property
    def config(self) -> StreamConfig:
        return self._services.config.stream(self.name)

    def offer(self, block: Block, now: float) -> None:
        """Raises MessageError."""
        block = as_rows(block, self.config, self._services.config.limits.width)
        if not len(block.samples):
            return
        if self._gate.width is None:
            self._gate.width = self.tally.width  # of the restored window
        self._settle(*self._gate.sort(block, now), now)

    def _settle(self, accepted: list[Block], strays: list[Block], now: float) -> None:
        for block in strays:
            detail = f"{block.samples.shape[1]} values a record, where {self._gate.width} are usual"
            self.reject(MessageError("width", detail))
        for block in accepted:
            self._enqueue(block, now)

    def _enqueue(self, block: Block, now: float) -> None:
        tally, n_samples = self.tally, len(block.samples)
        self._numbering.follow(block.first_sample, n_samples)
        if tally.last_record_time and now - self.last_arrival < self.config.stale_seconds:
            tally.input_rate.update(n_samples, now - self.last_arrival)
        tally.counts["samples"] += n_samples
        tally.last_record_time = time.time()
        self.last_arrival, self.patient = now, block.patient
        if not self.backlog.put(block, now):
            tally.counts["samples_over_limit"] += n_samples

    def reject(self, error: MessageError) -> None:
        self.tally.rejected[error.reason] += 1
        notice = Notice("message_rejected", f"refused a message ({error.reason}): {error}")
        self._notify(notice, kind=error.reason)

    @property
    def wants_pause(self) -> bool:
        return self.backlog.wants_pause(patient=self.patient)

    @property
    def behind(self) -> bool:
        overload = self.feeder.last_overload
        if overload is not None and time.monotonic() - overload < _RECOVERY_SECONDS:
            return True
        return self.feeder.started_once and not self.patient and self.backlog.lag > _BEHIND_SECONDS

    @property
    def stale(self) -> bool:
        silence = time.monotonic() - self.last_arrival
        return bool(self.tally.last_record_time) and silence > self.config.stale_seconds

    @property
    def health(self) -> Health:
        if self.tally.fault:
            return "failing"
        if self.behind:
            return "behind"
        if not self.tally.last_record_time:
            return "waiting"
        if self.stale and not self.backlog.n_samples:
            return "stale"
        return "warming_up" if self.tally.monitor.statistic is None else "ok"

    @property
    def advice(self) -> list[str]:
        """What is wrong, and the setting that would help."""
        pace = self._advice_on_pace() if self.behind else None
        return [text for text in (self.tally.fault, pace, self.tally.advice) if text]

    def _advice_on_pace(self) -> str:
        config, tally = self.config, self.tally
        arriving, capacity = tally.input_rate.per_second, tally.capacity.per_second
        factor = min(max(2, math.ceil(1.25 * arriving / max(capacity, 1))), 10)
        hop = min(config.step * factor, config.window // 2)
        remedies = [f"raise hop from {config.step} to {hop}"] if hop > config.step else []
        remedies += ["put more samples in a record with features.bin", "shorten window"]
        return (
            f"falling behind: {arriving:,.0f} samples/s arrive and {capacity:,.0f} can be tested; "
            f"lag {self.backlog.lag:.0f} s, {tally.counts['tests_skipped']} tests skipped; "
            + ", or ".join(remedies)
        )

    def tick(self, now: float) -> None:
        self.backlog.limit = self._services.config.limits.queue_bytes
        self._settle(*self._gate.expire(now), now)
        self.feeder.kill_if_stuck(now)
        self._announce_health()
        for key, words in _REPORTED.items():
            total = self.tally.counts[key]
            if total > self._logged[key] and self._throttle.is_open(key):
                self._notify(Notice("input_fault", f"{total - self._logged[key]} {words}"), key)
                self._logged[key] = total

    def _announce_health(self) -> None:
        health, before = self.health, self._announced
        self._announced = health
        if health == "behind" and self._throttle.is_open(health):
            self._notify(Notice(health, self._advice_on_pace()))
        elif health != before and health == "failing":
            self._notify(Notice(health, self.tally.fault or "", "error"))
        elif health != before and health == "stale":
            self._notify(Notice(health, f"no records for {self.config.stale_seconds:g} s"))
        elif health != before and health == "ok":
            self._notify(Notice(health, f"monitoring {self.tally.width} channels", "info"))
        advice = self.tally.advice
        if advice and not self._announced_advice:
            self._notify(Notice("window_too_short", advice))
        self._announced_advice = bool(advice)

    def _notify(self, notice: Notice, kind: str | None = None) -> None:
        """Log and publish a health event, at a bounded rate for each kind."""
        with self._notify_lock:
            message = self._throttle.admit(kind or notice.event, notice.message)
        if message is not None:
            level = logging.getLevelNamesMapping()[notice.level.upper()]
            log.log(level, "%s", message, extra={"stream": self.name})
            self._services.publisher.status(self.name, notice.event, message=message)

    def view(self) -> StreamView:
        tally = self.tally
        return StreamView(
            name=self.name,
            config=self.config,
            counts=dict(tally.counts),  # first, so that the rest is at least as new
            rejected=dict(tally.rejected),
            health=self.health,
            advice=self.advice,
            is_stale=self.stale,
            is_behind=self.behind,
            worker_pid=self.feeder.pid,
            width=tally.width,
            position=tally.position,
            monitor=tally.monitor,
            last_record_time=tally.last_record_time,
            last_alarm_time=self._services.journal.last_alarm(self.name).time,
            lag_seconds=self.backlog.lag,
            queue_bytes=self.backlog.n_bytes,
            queue_limit=self.backlog.limit,
            input_rate=0 if self.stale else tally.input_rate.per_second,
            capacity=tally.capacity.per_second,
            history=tally.history_columns(),
            scan=tally.scan,
            alarms=list(tally.alarms),
            durations=dict(zip(DURATION_BUCKETS, list(tally.durations), strict=True)),
            duration_sum=tally.duration_sum,
        )

    def heartbeat(self) -> None:
        self._services.publisher.status(
            self.name,
            "heartbeat",
            health=self.health,
            records=self.tally.position,
            statistic=self.tally.monitor.statistic,
            threshold=self.tally.monitor.threshold,
        )
