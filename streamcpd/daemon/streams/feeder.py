"""The thread that feeds one stream's worker, records its events, and restarts it if it fails."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from time import monotonic
from typing import Any

from msgspec.structs import replace

from streamcpd.daemon.logs import log
from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.streams.alarms import AlarmFollower
from streamcpd.daemon.streams.backlog import Backlog
from streamcpd.daemon.streams.faults import FaultFollower
from streamcpd.daemon.streams.recovery import HangWatch, Rereading
from streamcpd.daemon.streams.run_account import RunAccount
from streamcpd.daemon.streams.runs import RunTracker
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.daemon.worker.link import WorkerLink
from streamcpd.daemon.worker.messages import (
    Crashed,
    EndRun,
    Look,
    Measured,
    Notice,
    Recall,
    Report,
    Request,
    Save,
    Start,
    Told,
    Work,
)
from streamcpd.events import AlarmRaised, Event, FaultEvent, SetupEnded, StateRecognized

_SLICE_SECONDS = 0.1  # long enough to hide the round trip, short enough to stay responsive
_IDLE_SECONDS = 0.25
_SAVE_TIME_SHARE = 0.03  # snapshots take at most this share of a worker's time
_LAST_TESTS_SECONDS = 1.0
_CRASHES_BEFORE_EMPTY_WINDOW = 3
_STABLE_SECONDS = 60.0
_TRACE_SECONDS, _MOST_TRACES = 3.0, 8  # for which a page waits for one, and how many may wait


class WorkerError(Exception):
    pass


class Feeder(threading.Thread):
    def __init__(
        self,
        stream: str,
        services: Services,
        backlog: Backlog,
        stats: StreamStats,
        notify: Callable[[Notice], None],
    ) -> None:
        super().__init__(name=f"feeder {stream}", daemon=True)
        self.started_once = False
        self.saving = False
        self.pid: int | None = None
        self.last_progress = monotonic()
        self.last_overload: float | None = None
        self._stream = stream
        self._services = services
        self._backlog = backlog
        self._stats = stats
        self._announce = notify
        self.disk_failure: str | None = None  # of a write, until a snapshot succeeds
        self.hang_watch = HangWatch()
        self.runs = RunTracker(stream, services, notify)
        self.account = RunAccount(stream, services, stats, self.runs, self._notify)
        self.rereading = Rereading(self.runs)
        self.faults = FaultFollower(stream, services, self.account, self.rereading)
        self.alarms = AlarmFollower(stream, services, stats, self.runs)
        self._n_in_hand = 0  # samples that the worker has not answered for
        self._is_settled, self._is_asked_to_settle = True, False
        self._is_record_stale = False
        self._stopping = threading.Event()
        self._tests_end = 0.0
        self._slice_samples = 64
        self._unsaved = False
        self._alarm_unsaved = False
        self._saved_at = monotonic()
        self._save_seconds = 0.0
        self._saved_file: tuple[int, int] | None = None
        self._wanted_traces: deque[tuple[int, Future[Any]]] = deque(maxlen=_MOST_TRACES)
        self.reset_asked = False

    def stop(self) -> None:
        """Test a moment longer, take the rest without tests unless a file has it, save, and end."""
        self._tests_end = monotonic() + _LAST_TESTS_SECONDS
        self._stopping.set()
        self._backlog.wake()

    def reset(self) -> None:
        """Forget the window and the fitted features. `reset_asked` holds until that is done."""
        self.reset_asked = True
        self._backlog.wake()

    def settle(self) -> bool:
        """Asks for a snapshot. Says whether one was tried after all that has been queued."""
        if not self._backlog.n_samples and self._is_settled:
            return True
        self._is_asked_to_settle = True
        self._backlog.wake()
        return False

    def latest_trace(self, channel: int) -> tuple[dict[str, Any], float | None] | None:
        """Return a channel's latest samples and their rate, if the worker soon gives them."""
        answer: Future[tuple[dict[str, Any], float | None] | None] = Future()
        self._wanted_traces.append((channel, answer))
        self._backlog.wake()
        with suppress(TimeoutError):
            return answer.result(_TRACE_SECONDS)
        return None

    def close_for_good(self) -> None:
        """End the run and the faults of a stream that is dropped, once this thread has ended."""
        self._services.state_dir.remove_snapshot(self._stream)
        self.runs.end()
        self._store_run()
        self.faults.close_all("the stream was dropped")
        self.account.keep(is_over=True)

    def watch(self, now: float) -> None:
        """For the main loop."""
        most_seconds = self._services.config.limits.worker_seconds
        self.hang_watch.look(now, self.pid, most_seconds, is_saving=self.saving)

    def _notify(self, notice: Notice) -> None:
        if notice.event == "snapshot_failed":
            self.disk_failure, self._unsaved = notice.message, True
        self._announce(notice)

    def run(self) -> None:
        crashes = 0
        while True:
            started = monotonic()
            try:
                with self._services.fork_server.connect() as worker:
                    self.hang_watch.link = worker
                    self.hang_watch.wait()
                    self.pid = worker.receive()
                    self._serve(worker, restore=crashes < _CRASHES_BEFORE_EMPTY_WINDOW)
                crashes, pause = 0, 0.0
            except (EOFError, OSError, WorkerError) as error:
                self.pid = self._stats.now = None
                if not self.rereading.ask():
                    self._stats.counts["samples_in_failed_worker"] += self._n_in_hand
                self._n_in_hand = 0
                if self._stopping.is_set():
                    if self.started_once:
                        message = "the worker ended before it had saved its window"
                        self._notify(Notice("snapshot_failed", message))
                    return
                crashes = 1 if monotonic() - started > _STABLE_SECONDS else crashes + 1
                pause = min(0.1 * 2 ** min(crashes, 10), 30)
                self._report_crash(error)
            self.pid = None
            self.hang_watch.rest()
            self.last_progress = monotonic()
            if self._stopping.wait(pause):
                return

    def _report_crash(self, error: Exception) -> None:
        cause = str(error) if isinstance(error, WorkerError) else self.hang_watch.cause
        self.hang_watch.cause = None
        self._stats.failure = (
            f"the worker failed: {cause or 'it was killed, or ran out of memory'}; if that recurs, "
            "see the log, and try a shorter window or `streamcpd reset`"
        )
        self._stats.counts["worker_restarts"] += 1
        self._notify(Notice("worker_failed", self._stats.failure, "error"))

    def _serve(self, worker: WorkerLink, *, restore: bool) -> None:
        """Returns when the stream stops, or when its settings change."""
        services = self._services
        config = services.config.stream(self._stream)
        if is_reset := self.reset_asked:
            restore = self._unsaved = self._alarm_unsaved = False
            services.state_dir.remove_snapshot(self._stream)
        start = Start(
            config,
            services.state_dir.snapshot(self._stream),
            restore,
            self._stats.position,
            services.recorder.logs.alarms.journal.last_row(self._stream).detected_at,
            self.account.latest,
        )
        self.rereading.begin_worker(self.alarms.last)
        self._ask(worker, start)
        self.started_once, self._saved_file = True, self._snapshot_file()
        if is_reset:
            self.reset_asked, self._stats.scan = False, None
        knows_of_end = False
        while True:
            self.last_progress = monotonic()
            if self._stopping.is_set():
                is_left = self.runs.saved is not None and monotonic() > self._tests_end
                if is_left or not self._backlog.n_samples:
                    break
            elif self.reset_asked or config != services.config.stream(self._stream):
                break
            self._backlog.wait(_IDLE_SECONDS)
            if worker.has_unread:  # an idle worker says nothing, so this is its end
                raise EOFError
            if self._backlog.n_samples:
                self._work(worker, config)
                knows_of_end = False
            elif self.runs.has_ended and not knows_of_end and not self._backlog.n_samples:
                self._ask(worker, EndRun())
                self.account.keep(is_over=True)
                knows_of_end = self._unsaved = True
            elif self._is_record_stale:
                self._ask(worker, Look())
            self.account.history.look_for_changes(lambda asked: self._ask(worker, asked).steps)
            while self._wanted_traces:
                channel, answer = self._wanted_traces.popleft()
                answer.set_result(self._ask(worker, Look(channel)).trace)
            self._store_run()
            if self._save_is_due():
                self._save(worker)
        self._store_run(at_once=True)
        if self._unsaved:
            self._save(worker)

    def _store_run(self, *, at_once: bool = False) -> None:
        try:
            self.runs.store(at_once=at_once)
            self.account.note_run()
        except OSError as error:
            self._stats.counts["snapshot_errors"] += 1
            self._notify(Notice("snapshot_failed", f"cannot store the run: {error}", "error"))

    def _work(self, worker: WorkerLink, config: StreamConfig) -> None:
        out_of_time = self._stopping.is_set() and monotonic() > self._tests_end
        self._is_settled = False
        blocks, n_samples, overloaded = self._backlog.take(
            self._slice_samples, 0.0 if out_of_time else config.max_lag_seconds
        )
        self._store_run()  # before any alarm can bear its number
        started, self._unsaved = monotonic(), True
        try:
            if not (blocks := self.rereading.sift(blocks)):
                return
            self._n_in_hand, threads = n_samples, self._services.threads_per_stream
            marked = list(self._services.state_dir.channel_marks.of(self._stream))
            work = Work(blocks, overloaded, threads, self.alarms.pinned, marked)
            report = self._ask(worker, work)
            self._n_in_hand = 0
        finally:
            self._backlog.done()
        seconds = monotonic() - started
        if overloaded:
            if report.counts["tests_skipped"] or self._backlog.wants_pause(patient=False):
                self.last_overload = monotonic()
            return
        self._stats.capacity.update(n_samples, seconds)
        fitting = int(n_samples * _SLICE_SECONDS / seconds)
        if n_samples == self._slice_samples or seconds > _SLICE_SECONDS:
            self._slice_samples = max(1, min(fitting, 2 * self._slice_samples))

    def _snapshot_file(self) -> tuple[int, int] | None:
        with suppress(OSError):
            status = self._services.state_dir.snapshot(self._stream).stat()
            return status.st_size, status.st_mtime_ns
        return None

    def _save_is_due(self) -> bool:
        if self._saved_file and self._saved_file != self._snapshot_file():  # removed or damaged
            self._saved_file, self._unsaved, self._alarm_unsaved = None, True, True
        if self._is_asked_to_settle and not (self._is_settled or self._backlog.n_samples):
            return True
        # Until a snapshot follows an alarm, a crash would cost the window, or a new state.
        wanted = 0.0 if self._alarm_unsaved else self._services.config.snapshot_seconds
        affordable = self._save_seconds / _SAVE_TIME_SHARE
        if self._alarm_unsaved and self._backlog.n_samples == 0:
            affordable = 0.0
        return self._unsaved and monotonic() - self._saved_at >= max(wanted, affordable)

    def _save(self, worker: WorkerLink) -> None:
        started, self.saving = monotonic(), True
        n_errors = self._stats.counts["snapshot_errors"]
        self._store_run(at_once=True)
        with suppress(OSError):
            self._services.state_dir.restore()
        try:
            report = self._ask(worker, Save())
        finally:
            self.saving = False
        self.account.keep()
        if not report.counts["snapshot_errors"]:
            self.runs.note_saved(report.reached)
            self._store_run(at_once=True)
        self._is_settled, self._is_asked_to_settle = True, False
        self._unsaved, self._alarm_unsaved = self._stats.counts["snapshot_errors"] > n_errors, False
        if not self._unsaved:
            self.disk_failure = None
        self._saved_at, self._saved_file = monotonic(), self._snapshot_file()
        self._save_seconds = self._saved_at - started

    def _ask(self, worker: WorkerLink, request: Request) -> Report:
        self.hang_watch.wait()
        worker.send(request)
        while isinstance(answer := worker.receive(), Told | Recall | Measured):
            self.hang_watch.rest()  # a slow disk here is not the worker's doing
            if isinstance(answer, Told):
                self._hear(answer)
                self._alarm_unsaved = True
            else:
                worker.send(self.account.consult(answer))
            self.hang_watch.wait()
        self.hang_watch.rest()
        if isinstance(answer, Crashed):
            log.error("%s", answer.traceback.strip(), extra={"stream": self._stream})
            raise WorkerError(answer.traceback.strip().splitlines()[-1])
        report: Report = answer
        self.rereading.reached = report.reached
        self.faults.follow(report)
        for record in report.run_records:
            self.account.follow(record)
        self._is_record_stale = report.is_record_stale
        self._stats.absorb(report)
        for notice in report.notices:
            self._notify(notice)
        return report

    def _hear(self, told: Told) -> None:
        """Records a worker's event, and keeps its samples."""
        state_dir, retention = self._services.state_dir, self._services.config.retention
        recorded: Event | None = None
        match replace(told.event, stream=self._stream):
            case AlarmRaised() as alarm if not self.rereading.has_raised(alarm):
                recorded = self.alarms.raise_alarm(alarm, told.present)
                self._stats.position = alarm.detected_at
            case StateRecognized() as regime:
                recorded = self.alarms.recognize(regime)
            case SetupEnded() as ended:
                recorded = self.faults.end_setup(ended)
                self.runs.confirm(ended.run)
            case FaultEvent() as fault:
                recorded = self.faults.hear(fault)
        if recorded is None:
            return
        pictures = state_dir.extracts if recorded.noun == "alarm" else state_dir.traces
        try:
            if told.picture is not None and retention.extracts:
                pictures.keep(recorded.row, recorded.time, told.picture)
            if told.window is not None:
                state_dir.keep_window(recorded.id, told.window, at_most=retention.windows)
        except OSError as error:
            self._stats.counts["snapshot_errors"] += 1
            message = f"cannot keep the samples of {recorded.noun} {recorded.id}: {error}"
            self._notify(Notice("snapshot_failed", message, "error"))
