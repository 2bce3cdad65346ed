"""The daemon's parts, and the loop that turns them."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from time import monotonic, time

import zmq
from msgspec.structs import replace

from streamcpd import __version__
from streamcpd.daemon.admin import Admin
from streamcpd.daemon.fork_server import ForkServer
from streamcpd.daemon.inputs import Input, open_input
from streamcpd.daemon.logs import log
from streamcpd.daemon.network.publisher import Publisher
from streamcpd.daemon.network.security import Guard, exposure_warnings, load_keyring
from streamcpd.daemon.notify.notifier import Notifiers
from streamcpd.daemon.notify.senders import make_senders
from streamcpd.daemon.recorder import Recorder
from streamcpd.daemon.retention import Pruner
from streamcpd.daemon.settings.checking import check_expected_states, config_warnings
from streamcpd.daemon.settings.schema import ArrayInputConfig, Config
from streamcpd.daemon.status import DaemonStatus, InputStatus, JournalStatus
from streamcpd.daemon.store.event_log import EventLogs
from streamcpd.daemon.store.migrations import move_troubles
from streamcpd.daemon.store.run_book import RunBook
from streamcpd.daemon.store.state_dir import StateDir, choose_state_dir
from streamcpd.daemon.streams.memory import OverrunWatch
from streamcpd.daemon.streams.readings import DiskReadings, InputReadings
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.systemd import SystemdLink
from streamcpd.daemon.trouble import Board
from streamcpd.daemon.web.app import create_app
from streamcpd.daemon.web.server import WebServer
from streamcpd.errors import RunError
from streamcpd.runtime.heap import release_freed_memory

_TICK_SECONDS = 0.1
_PAUSED_POLL_SECONDS = 0.005
_HEARTBEAT_SECONDS = 1.0
_PRUNE_SECONDS = 60.0
_STALL_SECONDS = 10.0
_FEEDER_GRACE_SECONDS = 60.0
_LAST_READ_SECONDS = 0.25
_STOP_SECONDS = 3.0
_STOP_WHILE_SAVING_SECONDS = 60.0
_NEED_RESTART = ("inputs", "publish", "http", "state_dir")
_ROWS = {
    "alarm": "alarms",
    "fault": "starts or ends of faults",
    "state": "messages of states",
    "warning": "warnings",
}


class Daemon:
    """Binds everything on construction; `run` serves until `stop`. It uses no global state.

    `load` gives the config, now and at each reload. `stop` and `reload` only set a flag, so they
    may be called from a signal handler or another thread.
    """

    def __init__(self, load: Callable[[], Config]) -> None:
        self.start_time = time()
        self.config_is_current = True
        self._load = load
        self._systemd, self._overruns = SystemdLink(), OverrunWatch()
        self._stop_asked = self._reload_asked = self._started = False
        self._last_turn = monotonic()
        self._next_heartbeat = self._next_prune = 0.0
        self.config = config = load()
        check_expected_states(config)
        keyring = load_keyring(config.security)
        senders = make_senders(config)
        with ExitStack() as stack:
            state_dir = stack.enter_context(closing(StateDir(choose_state_dir(config))))
            self._logs = logs = EventLogs.opened(state_dir, stack)
            with suppress(OSError):  # the disk's trouble is told once the daemon runs
                move_troubles(state_dir.notified, logs.warnings.append)
            RunBook(logs, state_dir).adopt_earlier_runs()
            context: zmq.Context = zmq.Context()
            stack.callback(context.destroy)
            self.guard = stack.enter_context(closing(Guard(context, keyring)))
            publisher = Publisher(context, config.publish, self.guard, logs)
            stack.callback(publisher.close)
            self._web = stack.enter_context(closing(WebServer(config.http, create_app(self))))
            fork_server = stack.enter_context(closing(ForkServer(config.log)))
            recorder = Recorder(logs, state_dir.mutes, publisher.publish, lambda: self.config)
            self._services = Services(config, state_dir, recorder, publisher, fork_server)
            self.router = Router(self._services)
            stack.callback(self._stop_streams)
            self._pruner = Pruner(self._services, self.router)
            self.inputs: list[Input] = []
            for source in config.inputs:
                opened = open_input(source, context, self.guard, self._services, self.router)
                self.inputs.append(stack.enter_context(closing(opened)))
                if isinstance(source, ArrayInputConfig) and config.publish.startswith("tcp:"):
                    publisher.open_side_door(source.endpoint)
            self._board, self._disk = Board(recorder), DiskReadings(self._services)
            self._input_readings = [
                InputReadings(opened.name, source.outage_seconds, monotonic())
                for opened, source in zip(self.inputs, config.inputs, strict=True)
            ]
            self._notifiers = stack.enter_context(closing(Notifiers(recorder, state_dir.notified)))
            self._notifiers.follow(config, senders)
            self._take_readings(monotonic())
            self.admin = Admin(self._services, self.router, self._notifiers)
            publisher.describe = self.admin.inquiry
            self._resources = stack.pop_all()

    def _take_readings(self, now: float) -> None:
        streams, refusals = self.router.all, self.router.refusals.values()
        readings = self._disk.take([stream.feeder.disk_failure for stream in streams], now)
        for source, its in zip(self.inputs, self._input_readings, strict=True):
            readings |= its.take(source.obstacle, refusals, now)
        for stream in streams:
            readings |= stream.readings.take(now)
        self._board.follow(readings)

    def stop(self) -> None:
        self._stop_asked = True

    def reload(self) -> None:
        self._reload_asked = True

    def why_unhealthy(self) -> str | None:
        """Something that only a restart would mend."""
        now = monotonic()
        if now - self._last_turn > _STALL_SECONDS:
            return "the main loop has stalled"
        patience = self.config.limits.worker_seconds + _FEEDER_GRACE_SECONDS
        for stream in self.router.all:
            if now - stream.feeder.last_progress > patience:
                return f"stream {stream.name} has stalled"
        return None

    def why_not_ready(self) -> str | None:
        if self._stop_asked:
            return "stopping"
        if not self._started:
            return "starting the workers"
        failing = (journal.noun for journal in self._logs.journals if journal.failing)
        return next((f"the {noun} journal cannot be written" for noun in failing), None)

    def status(self) -> DaemonStatus:
        """Return how the daemon and all its streams stand. Any thread may call it."""
        standings, logs = self._board.standings.values(), self._logs
        troubles = [each for each in standings if each.message is not None]
        inputs = [
            InputStatus(each.name, each.messages, each.disconnects, each.state, each.problem)
            for each in self.inputs
        ]
        receivers = self._notifiers.status()
        problems = [
            *self._own_problems(),
            *(each.problem for each in inputs),
            *(each.message for each in troubles if not each.stream),
            *(each.problem for each in receivers),
        ]
        return DaemonStatus(
            time=time(),
            start_time=self.start_time,
            problems=[problem for problem in dict.fromkeys(problems) if problem],
            troubles=troubles,
            untroubled=[each for each in standings if each.message is None],
            config_is_current=self.config_is_current,
            inputs=inputs,
            publish=self.config.publish,
            journal=logs.alarms.journal.identity,
            last_id=logs.alarms.journal.last_id,
            last_serial=logs.faults.journal.last_id,
            journals={
                each.noun: JournalStatus(each.failing, each.errors, each.repairs, each.lost)
                for each in logs.journals
            },
            memory_overruns=self._overruns.count,
            clients_refused=self.guard.refused,
            rejected=dict(self.router.rejected),
            refusals=list(self.router.refusals.values()),
            notify=receivers,
            streams=[stream.status() for stream in self.router.shown],
        )

    def _own_problems(self) -> Iterator[str | None]:
        yield self.why_unhealthy()
        yield self.why_not_ready()
        if not self.config_is_current:
            yield "the config file is not the one in force; the log says why"
        for journal in self._logs.journals:
            if journal.lost:
                yield f"{journal.lost} {_ROWS[journal.noun]} are lost from the journal; see the log"

    def run(self) -> None:
        with self._resources:
            self._web.start()
            log.info("streamcpd %s, state in %s", __version__, self._services.state_dir.path)
            for warning in (*exposure_warnings(self.config), *config_warnings(self.config)):
                log.warning("%s", warning)
            next_tick = 0.0
            while not self._stop_asked:
                self._turn(max(0.0, next_tick - monotonic()))
                self._last_turn = now = monotonic()
                if now >= next_tick:
                    next_tick = now + _TICK_SECONDS
                    self._tick(now)
            self._systemd.stopping()
            log.info("stopping")
            last_read = monotonic() + _LAST_READ_SECONDS
            while monotonic() < last_read and self._turn(0):
                pass
        log.info("stopped")

    def _turn(self, timeout: float) -> bool:
        """Wait for something to do, and do it. Says whether an input had messages."""
        now, publisher = monotonic(), self._services.publisher
        inputs = [source for source in self.inputs if not source.is_paused(now)]
        if len(inputs) < len(self.inputs):
            timeout = min(timeout, _PAUSED_POLL_SECONDS)
        watched = [*publisher.pollables, *(item for source in inputs for item in source.pollables)]
        events = zmq.zmq_poll([(item, zmq.POLLIN) for item in watched], math.ceil(timeout * 1000))
        ready = [item for item, _ in events]
        if any(item in ready for item in publisher.pollables):
            publisher.serve()
        readable = [source for source in inputs if any(item in ready for item in source.pollables)]
        for source in readable:
            source.read()
        return bool(readable)

    def _tick(self, now: float) -> None:
        self._services.fork_server.revive()
        self.router.tick(now)
        queued = sum(stream.backlog.n_bytes for stream in self.router.all)
        self._overruns.look(queued, self.config.limits.message_bytes)
        for source in self.inputs:
            source.tick(now)
        self._take_readings(now)
        self._services.recorder.tick()
        feeders = [stream.feeder for stream in self.router.all]
        if not all(feeder.is_alive() for feeder in feeders):
            raise RunError("a stream's thread has died, with the traceback above")
        if not self._started and all(feeder.started_once for feeder in feeders):
            self._started = True
            self._announce_ready()
        if self._reload_asked and self._started:
            self._reload_asked = False
            self._systemd.reloading()
            self._reload()
            self._announce_ready()
        if now >= self._next_heartbeat:
            self._next_heartbeat = now + _HEARTBEAT_SECONDS
            for journal in self._logs.journals:
                journal.maintain()
            for stream in self.router.all:
                stream.heartbeat()
        if now >= self._next_prune:
            self._next_prune = now + _PRUNE_SECONDS
            self._pruner.prune()
            release_freed_memory()  # of large answers and exports
        if self.why_unhealthy() is None:
            self._systemd.feed_watchdog()

    def _announce_ready(self) -> None:
        status = (
            f"records in on {', '.join(source.name for source in self.inputs)}, "
            f"alarms out on {self.config.publish}, status at http://{self.config.http}/"
        )
        log.info("ready: %s", status)
        warning = "" if self.config_is_current else "config not applied, see the log; "
        self._systemd.ready(warning + status)

    def _reload(self) -> None:
        old = self.config
        try:
            new = self._load()
            check_expected_states(new)
            keyring = load_keyring(new.security)
            kept = {key: getattr(old, key) for key in _NEED_RESTART}
            if (new.security and new.security.key) != (old.security and old.security.key):
                kept["security"], keyring = old.security, None
            config = replace(new, **kept)
            senders = make_senders(config)
        except Exception as error:  # whatever is in the file, the streams must go on
            self.config_is_current = False
            log.error("the config is not reloaded, and the old one stays in force: %s", error)
            return
        waiting = [key for key, value in kept.items() if getattr(new, key) != value]
        if waiting:
            log.warning("a change to %s needs a restart", ", ".join(waiting))
        for warning in config_warnings(config):
            log.warning("%s", warning)
        if keyring is not None:
            self.guard.allow(keyring.clients)
        self.config = self._services.config = config
        self.config_is_current = not waiting
        self.router.follow_config()
        self._notifiers.follow(config, senders)
        self._next_prune = 0.0
        log.info("reloaded the config")

    def _stop_streams(self) -> None:
        streams, started = self.router.all, monotonic()
        before = [stream.stats.counts.copy() for stream in streams]
        for stream in streams:
            stream.feeder.stop()
        for stream in streams:
            feeder = stream.feeder
            while feeder.is_alive() and (feeder.started_once or stream.backlog.n_samples):
                patience = _STOP_WHILE_SAVING_SECONDS if feeder.saving else _STOP_SECONDS
                if monotonic() - started > patience:
                    break
                feeder.join(0.01)
                self._services.publisher.serve()
        self._services.fork_server.close()
        for stream, counts in zip(streams, before, strict=True):
            stream.feeder.join(1)
            since = stream.stats.counts.copy() - counts
            n_dropped = since["samples_in_failed_worker"] + stream.backlog.n_samples
            if stream.feeder.runs.saved is not None:  # they are read from their file again
                n_dropped = 0
            if since["tests_skipped"] or n_dropped:
                log.warning(
                    "to stop promptly, %d tests were skipped and %d queued samples dropped",
                    since["tests_skipped"],
                    n_dropped,
                    extra={"stream": stream.name},
                )
            self._services.publisher.status(stream.name, "stopped", message="the daemon stopped")
