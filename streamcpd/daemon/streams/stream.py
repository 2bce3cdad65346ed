"""One stream: it checks the blocks from the inputs, queues them, and says how it stands."""

import math
import time
from typing import NamedTuple, get_args

from msgspec import UNSET
from msgspec.structs import replace

from streamcpd.daemon import counts
from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.status import (
    ChannelMap,
    ChannelStatus,
    Heat,
    Readiness,
    RigVerdict,
    RunStatus,
    StreamStatus,
)
from streamcpd.daemon.store.index import suggestion
from streamcpd.daemon.streams.arrivals import Numbering, SenderClock, WidthGate, as_rows
from streamcpd.daemon.streams.backlog import Backlog
from streamcpd.daemon.streams.feeder import Feeder
from streamcpd.daemon.streams.health import Announcer, StreamHealth
from streamcpd.daemon.streams.memory import MemoryBudget
from streamcpd.daemon.streams.readiness import Situation, channel_states, count_states, verdict_on
from streamcpd.daemon.streams.readings import StreamReadings
from streamcpd.daemon.streams.runs import FromFile
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import DURATION_BUCKETS, StreamStats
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
    """Only the main loop calls it, but for the methods that say how it stands."""

    def __init__(self, name: str, services: Services, budget: MemoryBudget) -> None:
        self.name = name
        self._services, self._budget = services, budget
        self._gate = WidthGate()
        self._clock = SenderClock()
        self._announcer = Announcer(name, services)
        self._rate_hz: float | None = None
        self._verdict_since: tuple[str, float] = "", time.time()
        self._senders_rate: float | None = None
        self._latest = Arrival("", 0.0)
        # The last kind of block that was checked, and its need.
        self._fitting: tuple[object, int] = (None, 0)
        self.stats = StreamStats(services.recorder.logs.alarms.journal.last_row(name).detected_at)
        self.backlog = Backlog(services.config.limits.queue_bytes)
        self.feeder = Feeder(name, services, self.backlog, self.stats, self._announcer.tell)
        self.state = StreamHealth(
            name, services, self.stats, self.backlog, self._announcer, self.feeder
        )
        self.readings = StreamReadings(name, self.stats, self.state)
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
        rate_hz = self._rate_hz = block.rate_hz or self._rate_hz
        state.note_arrival(now, rate_hz and n_samples / rate_hz, patient=block.patient)
        if not self.backlog.put(block, now - delay):
            stats.counts["samples_over_limit"] += n_samples

    def hear(
        self, event: RunEvent, now: float, *, is_awaited: bool = True, by_hand: bool = False
    ) -> None:
        """A run starts, ends or enters a phase, by the word of a rig or of a person."""
        if event.event == "end":
            self.feeder.runs.end(by_hand=by_hand)
        elif event.event == "phase":
            self.feeder.runs.enter(event.phase)
        else:
            self.feeder.runs.start(event, is_awaited=is_awaited, by_hand=by_hand)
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
        self.state.note_tick(now)
        self.state.announce()

    def _situation(self) -> Situation:
        run, now, plan = self.feeder.runs.status(), self.stats.now, self.stats.plan
        if run is None or now is None or now.run != run.number:
            now = None
        elif run.ended is None:
            run = replace(run, phase=now.phase)
        if run and (run.ended or not self.config.channel_health):
            run = replace(run, phase="recording")
        return Situation(
            run=run,
            failure=self.state.failure,
            silence=self.state.overdue,
            lag=self.backlog.lag,
            is_checked=self.config.channel_health,
            now=now,
            plan=plan,
            faults=self._services.recorder.logs.faults.open(self.name),
            marks=self._services.state_dir.channel_marks.of(self.name),
        )

    def channels(self) -> ChannelMap:
        rig = self._situation()
        return ChannelMap(rig.plan.layout if rig.plan else "grid", channel_states(rig))

    def readiness(self) -> Readiness:
        rig = self._situation()
        return self._readiness(rig, channel_states(rig))

    def _readiness(self, rig: Situation, channels: list[ChannelStatus]) -> Readiness:
        verdict, reason = verdict_on(rig, channels)
        if verdict != self._verdict_since[0]:
            self._verdict_since = verdict, time.time()
        return Readiness(
            is_ready=verdict == "ready",
            verdict=verdict,
            rank=get_args(RigVerdict).index(verdict),
            reason=reason,
            since=self._verdict_since[1],
        )

    def _with_seconds(self, run: RunStatus | None) -> RunStatus | None:
        if run is None or (seconds := self.feeder.account.seconds(run.number)) is None:
            return run
        recorded, usable = seconds
        if run.phase == "setup":
            recorded = usable = 0.0
        return replace(run, recorded_seconds=recorded, usable_seconds=usable)

    def status(self) -> StreamStatus:
        stats, state, config, name = self.stats, self.state, self.config, self.name
        recorder = self._services.recorder
        # First, so that the rest is at least as new.
        counted = dict(stats.counts) | dict(recorder.counts.get(name, {}))
        alarms, faults, monitor = recorder.logs.alarms, recorder.logs.faults, stats.monitor
        is_silent = state.is_stale or self.feeder.runs.has_ended
        rig = self._situation()
        channels = channel_states(rig)
        return StreamStatus(
            name=name,
            readiness=self._readiness(rig, channels),
            channel_counts=count_states(channels),
            health=state.health,
            advice=state.advice,
            is_stale=state.is_stale,
            is_behind=state.is_behind,
            muted_until=self._services.state_dir.mutes.until(name),
            run=self._with_seconds(rig.run),
            levels=self.feeder.account.history.levels(),
            settings={
                "window": config.window,
                "hop": config.step,
                "arl": config.arl,
                "engine": config.engine,
                "scans": config.scans,
            },
            preset=config.features.preset,
            suggested_preset=stats.suggested_preset,
            width=stats.width,
            counts={key: counted.get(key, 0) for key in counts.TOTALS},
            dropped=counts.select(counted, counts.DROP_REASONS),
            irregularities=counts.select(counted, counts.IRREGULARITIES),
            suppressed=counts.select(counted, counts.SUPPRESSIONS),
            by_kind={key: counts.select(counted, names) for key, names in counts.KINDS.items()},
            rejected=dict(stats.rejected),
            alarms=alarms.latest(name),
            # A fault may have a thousand spans, and the page asks again and again.
            faults=[replace(fault, spans=UNSET) for fault in faults.latest(name)],
            unacknowledged=alarms.journal.index.n_new(name),
            unacknowledged_faults=faults.journal.index.n_new(name),
            last_alarm_time=alarms.journal.last_row(name).time,
            last_unmuted_alarm_time=recorder.last_call(name),
            suggestion=suggestion(alarms.journal.index, name, config.min_effect),
            states=self.feeder.alarms.states(),
            states_problem=stats.states_problem,
            position=stats.position,
            window_records=monitor.window_records,
            statistic=monitor.statistic,
            threshold=monitor.threshold,
            recall=monitor.recall,
            dependence_gap=monitor.dependence.gap if monitor.dependence else None,
            is_window_too_short=bool(stats.advice),
            history=stats.history_columns(),
            scan=stats.scan,
            test_seconds=dict(zip(map(str, DURATION_BUCKETS), list(stats.durations), strict=True)),
            test_seconds_sum=stats.duration_sum,
            last_record_time=stats.last_record_time or None,
            worker_pid=self.feeder.pid,
            memory_bytes=self._budget.granted.get(name, 0),
            lag_seconds=self.backlog.lag,
            queue_bytes=self.backlog.n_bytes,
            queue_limit_bytes=self.backlog.limit,
            input_samples_per_second=0 if is_silent else stats.input_rate.per_second,
            capacity_samples_per_second=stats.capacity.per_second,
        )

    def heat(self) -> Heat | None:
        if (heat := self.stats.heat) is None or not heat[1]:
            return None
        records, means = zip(*heat[1], strict=True)
        return Heat(*heat[0], records, means, self.stats.states.spans)

    def heartbeat(self) -> None:
        self._services.publisher.status(
            self.name,
            "heartbeat",
            health=self.state.health,
            advice=self.state.advice,
            is_ready=self.readiness().is_ready,
            open_faults=len(self._services.recorder.logs.faults.open(self.name)),
            records=self.stats.position,
            statistic=self.stats.monitor.statistic,
            threshold=self.stats.monitor.threshold,
        )
