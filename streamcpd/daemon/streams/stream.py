"""One stream's way in: it checks the blocks from the inputs, and queues them."""

import math
import sqlite3
import time
from typing import NamedTuple

import msgspec

from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.store.index import suggestion
from streamcpd.daemon.streams.arrivals import Numbering, SenderClock, WidthGate, as_rows
from streamcpd.daemon.streams.backlog import Backlog
from streamcpd.daemon.streams.feeder import Feeder
from streamcpd.daemon.streams.health import Announcer, StreamHealth
from streamcpd.daemon.streams.memory import MemoryBudget
from streamcpd.daemon.streams.readings import StreamReadings
from streamcpd.daemon.streams.runs import FromFile
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import DURATION_BUCKETS, RECENT_ALARMS, StreamStats
from streamcpd.daemon.web.view import HeatView, StreamView
from streamcpd.daemon.worker.messages import Notice
from streamcpd.wire.protocol import Block, MessageError, RunEvent

_SAME_RATE = 1e-3  # a probe's calibrated rate differs from its nominal one by less


class Arrival(NamedTuple):
    """The input that a message came on, when it was read, and how long it can have waited.

    An input that reads the rig's own account knows the `age` of the last sample, in seconds, and
    sends no strays.
    """

    source: str
    now: float
    longest_wait: float = 0.0
    age: float | None = None
    file: FromFile | None = None


class Stream:
    """Only the main loop calls it, but for `view` and `heat`."""

    def __init__(self, name: str, services: Services, budget: MemoryBudget) -> None:
        self.name = name
        self._services, self._budget = services, budget
        self._gate = WidthGate()
        self._clock = SenderClock()
        self._announcer = Announcer(name, services)
        self._senders_rate: float | None = None
        self._latest = Arrival("", 0.0)
        # The last kind of block that was checked, and its need.
        self._fitting: tuple[object, int] = (None, 0)
        try:
            recent = services.journal.recent(name, RECENT_ALARMS)
        except sqlite3.Error:
            recent = []
        self.stats = StreamStats(recent, services.journal.last_alarm(name).detected_at)
        self.backlog = Backlog(services.config.limits.queue_bytes)
        self.feeder = Feeder(name, services, self.backlog, self.stats, self._announcer.tell)
        self.state = StreamHealth(
            name, services, self.stats, self.backlog, self._announcer, self.feeder
        )
        self.readings = StreamReadings(name, services, self.stats, self.state)
        self._numbering = Numbering(self.stats.counts, self.feeder.runs.next_sample)
        self.feeder.start()

    @property
    def config(self) -> StreamConfig:
        return self._services.config.stream(self.name)

    @property
    def wants_pause(self) -> bool:
        return self.backlog.wants_pause(patient=self.state.patient)

    def offer(self, block: Block, arrival: Arrival) -> None:
        """Raises MessageError."""
        block = as_rows(block, self.config, self._services.config.limits.width)
        if not len(block.samples):
            return
        block = self._with_rate(block)
        self._check_memory(block)
        if self._gate.width is None:
            self._gate.width = self.stats.width  # of the restored window
        self._latest = arrival
        is_sure = block.patient or arrival.age is not None
        self._settle(*self._gate.sort(block, arrival.now, is_sure=is_sure), arrival.now)

    def _with_rate(self, block: Block) -> Block:
        """A stream's own table overrides the sender. [defaults] only fills in for it."""
        configured = self.config.rate_hz
        if configured is None:
            self.state.rate_conflict = None
            return block
        sent = self._senders_rate = block.rate_hz or self._senders_rate
        if sent is None or math.isclose(sent, configured, rel_tol=_SAME_RATE):
            self.state.rate_conflict = None
            return block._replace(rate_hz=configured)
        is_own = configured != self._services.config.defaults.rate_hz
        conflict = (
            f"the sender gives a rate of {sent:g} Hz, and rate_hz in the config is {configured:g}; "
            f"times and bins go by {configured if is_own else sent:g}. Remove rate_hz if the "
            "sender is right, or else set it in this stream's own table"
        )
        if conflict != self.state.rate_conflict:
            self.state.rate_conflict = conflict
            self._announcer.tell(Notice("input_fault", conflict), "rate")
        return block._replace(rate_hz=configured if is_own else sent)

    def _check_memory(self, block: Block) -> None:
        config = self._services.config
        kind = block.samples.shape[1], block.samples.dtype, block.rate_hz, id(config)
        if kind != self._fitting[0]:
            self._fitting = kind, self._budget.check(self.config, block, config.limits.memory_bytes)

    def _settle(self, accepted: list[Block], strays: list[Block], now: float) -> None:
        for block in strays:
            detail = f"{block.samples.shape[1]} values a record, where {self._gate.width} are usual"
            self.reject(MessageError("width", detail), self._latest.source)
        for block in accepted:
            self._enqueue(block, now)

    def _enqueue(self, block: Block, now: float) -> None:
        stats, state, n_samples = self.stats, self.state, len(block.samples)
        self._budget.granted[self.name] = self._fitting[1]
        self._numbering.follow(block)
        if stats.last_record_time and now - state.last_arrival < self.config.stale_seconds:
            stats.input_rate.update(n_samples, now - state.last_arrival)
        stats.counts["samples"] += n_samples
        stats.last_record_time = time.time()
        delay = self._latest.age or self._clock.delay(block, self._latest.longest_wait)
        block = self.feeder.runs.follow(block, state.silence, delay, self._latest.file)
        state.note_arrival(now, patient=block.patient)
        if not self.backlog.put(block, now - delay):
            stats.counts["samples_over_limit"] += n_samples

    def hear(self, event: RunEvent, now: float, *, is_awaited: bool = True) -> None:
        if event.event == "end":
            self.feeder.runs.end()
        else:
            self.feeder.runs.start(event, is_awaited=is_awaited)
            self.state.expect_samples(now)
            self._numbering.begin_run(is_other_recording=event.first_sample is not None)
        self.backlog.wake()

    def reject(self, error: MessageError, source: str) -> None:
        self.stats.rejected[error.reason] += 1
        self.state.note_refusal(error, source)

    def tick(self, now: float) -> None:
        self.backlog.limit = self._services.config.limits.queue_bytes
        self._settle(*self._gate.expire(now), now)
        self.feeder.watch(now)
        self.feeder.states.alerts.look()
        self.state.note_tick(now)
        self.state.announce()

    def view(self) -> StreamView:
        stats, state, journal = self.stats, self.state, self._services.journal
        is_silent = state.is_stale or self.feeder.runs.has_ended
        return StreamView(
            name=self.name,
            config=self.config,
            counts=dict(stats.counts),  # first, so that the rest is at least as new
            rejected=dict(stats.rejected),
            health=state.health,
            advice=state.advice,
            is_stale=state.is_stale,
            is_behind=state.is_behind,
            memory_bytes=self._budget.granted.get(self.name, 0),
            worker_pid=self.feeder.pid,
            width=stats.width,
            position=stats.position,
            monitor=stats.monitor,
            last_record_time=stats.last_record_time,
            last_alarm_time=journal.last_alarm(self.name).time,
            last_unmuted_alarm_time=self.feeder.states.alerts.last_time,
            run=self.feeder.runs.view(),
            lag_seconds=self.backlog.lag,
            queue_bytes=self.backlog.n_bytes,
            queue_limit=self.backlog.limit,
            input_rate=0 if is_silent else stats.input_rate.per_second,
            capacity=stats.capacity.per_second,
            history=stats.history_columns(),
            scan=stats.scan,
            alarms=[alarm for alarm in list(stats.alarms) if alarm["id"] >= journal.first_id],
            unacknowledged=journal.index.n_new(self.name),
            unacknowledged_faults=self._services.faults.journal.index.n_new(self.name),
            durations=dict(zip(DURATION_BUCKETS, list(stats.durations), strict=True)),
            duration_sum=stats.duration_sum,
            channel_faults=[each._asdict() for each in stats.channel_faults],
            faults=self._services.faults.of(self.name),
            states=self.feeder.states.view(),
            states_problem=stats.states_problem,
            muted_until=self._services.state_dir.mutes.until(self.name),
            suggestion=suggestion(journal.index, self.name, self.config.min_effect),
        )

    def heat(self) -> HeatView | None:
        if (heat := self.stats.heat) is None or not heat[1]:
            return None
        records, means = zip(*heat[1], strict=True)
        spans = [msgspec.structs.asdict(span) for span in self.stats.states.spans]
        return HeatView(*heat[0], records, means, spans)

    def heartbeat(self) -> None:
        self._services.publisher.status(
            self.name,
            "heartbeat",
            health=self.state.health,
            advice=self.state.advice,
            faulty_channels=len(self.stats.channel_faults),
            open_faults=len(self._services.faults.open(self.name)),
            records=self.stats.position,
            statistic=self.stats.monitor.statistic,
            threshold=self.stats.monitor.threshold,
        )
