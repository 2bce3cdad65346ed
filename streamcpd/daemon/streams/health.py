"""How a stream is doing, what would help, and telling of it."""

import logging
import math
import threading
from time import monotonic

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.status import Health
from streamcpd.daemon.streams.backlog import Backlog
from streamcpd.daemon.streams.feeder import Feeder
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.daemon.worker.messages import Notice
from streamcpd.wire.protocol import MessageError

_BEHIND_SECONDS = 10.0
_RECOVERY_SECONDS = 5.0
_REFUSED_SECONDS = 5.0  # with nothing accepted for this long, refusals are no strays
_OVERDUE_SECONDS, _BLOCKS_MISSED = 3.0, 3  # after which what was last seen of a rig is out of date
_SPARE_CAPACITY = 1.25
_LONGEST_TICK_SECONDS = 0.5  # five ticks; a longer gap is the daemon's own absence
# Counts that are worth a line in the log when they rise.
_REPORTED = {
    "samples_missing": "samples never arrived, going by their numbers",
    "samples_lost_by_clock": "samples never arrived, going by their timestamps",
    "samples_over_limit": "samples were dropped, because the queue is at limits.queue_bytes",
    "samples_empty": "samples without one finite value were dropped",
    "samples_incomplete": "samples with a missing value were dropped",
    "values_filled": "NaN or infinite values were replaced by their channel's last good one",
    "messages_lost": "message(s) never arrived, going by the rig's counter",
    "blocks_partial": "block(s) were left out, because their channels or slices could not be told",
    "spikes_late": "spike(s) came after their bin had closed, and were left out",
    "volumes_late": "volume(s) came after later ones had been tested, and were left out",
    "sender_restarts": "restart(s) of the sample numbers; samples are taken as they come",
    "sender_overlaps": "block(s) began inside the one before; samples are taken as they come",
    "time_reversals": "timestamp(s) stepped back; samples are taken as they come",
}


class Announcer:
    """Logs and publishes a stream's events, at a bounded rate for each kind. For any thread."""

    def __init__(self, stream: str, services: Services) -> None:
        self._stream, self._publisher = stream, services.publisher
        self._throttle = Throttle()
        self._lock = threading.Lock()

    def is_open(self, kind: str) -> bool:
        return self._throttle.is_open(kind)

    def tell(self, notice: Notice, kind: str | None = None) -> None:
        with self._lock:
            message = self._throttle.admit(kind or notice.event, notice.message)
        if message is not None:
            level = logging.getLevelNamesMapping()[notice.level.upper()]
            log.log(level, "%s", message, extra={"stream": self._stream})
            self._publisher.status(self._stream, notice.event, message=message)


class StreamHealth:
    """The main loop keeps it up to date. Its properties may be read from any thread."""

    def __init__(
        self,
        name: str,
        services: Services,
        stats: StreamStats,
        backlog: Backlog,
        announcer: Announcer,
        feeder: Feeder,
    ) -> None:
        self.patient = False
        self.last_arrival = self._listened_until = monotonic()
        self.silence = 0.0  # seconds in which the daemon listened in vain
        self.rate_conflict: str | None = None
        self.last_refusal: str | None = None
        self._block_seconds: float | None = None
        self._refused_at = -math.inf  # unless nothing was accepted since
        self._name, self._services, self._announcer = name, services, announcer
        self._stats, self._backlog, self._feeder = stats, backlog, feeder
        self._announced: Health = "waiting"
        self._announced_advice = False
        self._logged = dict.fromkeys(_REPORTED, 0)

    def note_arrival(self, now: float, seconds: float | None, *, patient: bool) -> None:
        """A block has come that holds so many `seconds` of samples, if that is known."""
        self._block_seconds = seconds
        self.last_arrival, self.patient, self._refused_at = now, patient, -math.inf
        self.expect_samples(now)

    def expect_samples(self, now: float) -> None:
        self.silence, self._listened_until = 0.0, now

    def note_tick(self, now: float) -> None:
        if not (self._feeder.runs.is_from_file and self._backlog.lag):  # or its reader waits for us
            self.silence += min(max(now - self._listened_until, 0), _LONGEST_TICK_SECONDS)
        self._listened_until = now
        if self.silence > self.stale_seconds and self._feeder.runs.is_tail:
            self._feeder.runs.end()

    def note_refusal(self, error: MessageError, source: str) -> None:
        self.last_refusal, self._refused_at = f"({error.reason}): {error}"[:600], monotonic()
        message = f"refused a message ({error.reason}) on {source}: {error}"
        self._announcer.tell(Notice("message_rejected", message), error.reason)

    @property
    def stale_seconds(self) -> float:
        configured = self._services.config.stream(self._name).stale_seconds
        return configured + round(self._feeder.runs.burst_seconds)

    @property
    def is_behind(self) -> bool:
        overload = self._feeder.last_overload
        if overload is not None and monotonic() - overload < _RECOVERY_SECONDS:
            return True
        is_live = self._feeder.started_once and not self.patient
        return is_live and self._backlog.lag > _BEHIND_SECONDS

    @property
    def is_stale(self) -> bool:
        return self._feeder.runs.is_awaited and self.silence > self.stale_seconds

    @property
    def overdue(self) -> float | None:
        """For how long no samples have come, if the next should have by now."""
        runs, silence = self._feeder.runs, monotonic() - self.last_arrival
        if not (self._stats.last_record_time and runs.has_samples):
            return self.silence
        patience = self.stale_seconds
        if self._block_seconds is not None:
            usual = _BLOCKS_MISSED * self._block_seconds + runs.burst_seconds
            patience = min(max(usual, _OVERDUE_SECONDS), patience)
        return silence if silence > patience else None

    @property
    def is_fed(self) -> bool:
        """Whether the present run has had samples lately."""
        has_samples = self._stats.last_record_time and self._feeder.runs.has_samples
        return bool(has_samples) and not self.is_stale

    @property
    def failure(self) -> str | None:
        """Why it has data, and yet cannot be tested."""
        now, refusal = monotonic(), self.last_refusal
        is_starved = not self._stats.last_record_time or now - self.last_arrival > _REFUSED_SECONDS
        if refusal and is_starved and now - self._refused_at < self.stale_seconds:
            return f"its messages are refused {refusal}; mend the sender or the config"
        return self._feeder.hang_watch.problem or self._stats.failure

    @property
    def health(self) -> Health:
        if self.failure:
            return "failing"
        if self.is_behind:
            return "behind"
        if self._feeder.runs.has_ended and not self._backlog.n_samples:
            return "ended"
        if self.is_stale and not self._backlog.n_samples:
            return "stale"
        if not self._stats.last_record_time:
            return "waiting"
        return "warming_up" if self._stats.monitor.statistic is None else "ok"

    @property
    def advice(self) -> list[str]:
        """What is wrong, and the setting that would help."""
        is_slow = self.is_behind and not self._feeder.hang_watch.is_idle
        pace = self.advice_on_pace() if is_slow else None
        texts = self.failure, pace, self._stats.advice, self.rate_conflict, self._advice_on_bursts()
        return [text for text in texts if text]

    def _advice_on_bursts(self) -> str | None:
        runs = self._feeder.runs
        if not runs.is_open or runs.burst_seconds < _BEHIND_SECONDS:
            return None
        return (
            f"the rig writes {runs.burst_seconds:.0f} s of samples at a time, so what happens is "
            "seen at least that late"
        )

    def advice_on_pace(self) -> str:
        config, stats = self._services.config.stream(self._name), self._stats
        arriving, capacity = stats.input_rate.per_second, stats.capacity.per_second
        state = f"lag {self._backlog.lag:.0f} s, {stats.counts['tests_skipped']} tests skipped"
        if capacity > _SPARE_CAPACITY * arriving:
            return (
                f"held up: {state}. Its settings are fast enough, so it will catch up; if this "
                "recurs, see what else uses the machine's cores, memory or disk"
            )
        factor = min(max(2, math.ceil(_SPARE_CAPACITY * arriving / max(capacity, 1))), 10)
        hop = min(config.step * factor, config.window // 2)
        remedies = [f"raise hop from {config.step} to {hop}"] if hop > config.step else []
        remedies += ["put more samples in a record with features.bin", "shorten window"]
        return (
            f"falling behind: {arriving:,.0f} samples/s arrive and {capacity:,.0f} can be tested; "
            f"{state}; " + ", or ".join(remedies)
        )

    def announce(self) -> None:
        """What is not, or not yet, trouble."""
        tell, stats = self._announcer.tell, self._stats
        health, before = self.health, self._announced
        self._announced = health
        is_slow = health == "behind" and not self._feeder.hang_watch.is_idle
        if is_slow and self._announcer.is_open(health):
            tell(Notice(health, self.advice_on_pace()))
        elif health != before and health == "ok":
            tell(Notice(health, f"monitoring {stats.width} channels", "info"))
        advice = stats.advice
        if advice and not self._announced_advice:
            tell(Notice("window_too_short", advice))
        self._announced_advice = bool(advice)
        for key, words in _REPORTED.items():
            total = stats.counts[key]
            if total > self._logged[key] and self._announcer.is_open(key):
                tell(Notice("input_fault", f"{total - self._logged[key]} {words}"), key)
                self._logged[key] = total
