"""Keeps each run's record of which samples were checked, apart from any worker or snapshot.

So it outlasts a reset, a new config and a failed worker, and each worker goes on from it.
"""

import sqlite3
from collections.abc import Callable
from time import monotonic, time

from streamcpd.daemon.selection import NotKeptError
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.store.run_reports import RunReports
from streamcpd.daemon.streams.history import HistoryFollower
from streamcpd.daemon.streams.runs import RunTracker
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.daemon.worker.messages import Measured, Notice, Recall
from streamcpd.faults.overview import extended
from streamcpd.faults.profile import Profile

_FRESH_SECONDS = 2.0  # for which the usable time is not worked out again


class RunAccount:
    """For the feeder's thread. Any thread may take `latest`, `reports` and `seconds`."""

    def __init__(
        self,
        stream: str,
        services: Services,
        stats: StreamStats,
        runs: RunTracker,
        notify: Callable[[Notice], None],
    ) -> None:
        self._stream, self._services, self._stats = stream, services, stats
        self._runs, self._notify = runs, notify
        self.reports = RunReports(stream, services.recorder.logs, services.state_dir)
        self.history = HistoryFollower(stream, services.recorder, services.state_dir, notify)
        self._noted: tuple[int, float | None] | None = None
        self._seconds: tuple[RunRecord, float, tuple[float, float] | None] | None = None
        self.latest: RunRecord | None = None
        self.latest = self.of(runs.number)

    def of(self, run: int | None) -> RunRecord | None:
        if (latest := self.latest) and latest.run == run:
            return latest
        return None if run is None else self._services.state_dir.runs.of(self._stream, run)

    def seconds(self, run: int) -> tuple[float, float] | None:
        """Return the latest run's recorded and usable seconds, if it is this one and has a rate."""
        record = self.latest
        if not (record and record.run == run and record.overview and record.overview.rate_hz):
            return None
        known, now = self._seconds, monotonic()
        if known is None or known[0] is not record or now > known[1] + _FRESH_SECONDS:
            try:
                seconds = self.reports.seconds(record)
            except (NotKeptError, sqlite3.Error):
                seconds = None
            known = self._seconds = record, now, seconds
        return known[2]

    def follow(self, record: RunRecord) -> None:
        last = self.latest
        if last and last.run > record.run:  # from an old snapshot
            return
        if last and last.run < record.run:
            self.keep(is_over=True)
        elif last:
            record.n_faults, record.n_alarms = last.n_faults, last.n_alarms
        self.latest = record

    def note_run(self) -> None:
        """Let the history know of the latest run's first samples, and of its end."""
        has_samples, run = self._runs.has_samples, self._runs.status()
        if run and has_samples and self._noted != (run.number, run.ended):
            self._noted = run.number, run.ended
            self.history.note(run)

    def consult(self, message: Recall | Measured) -> list[Profile]:
        """Answer what a worker asks of the history, or tells it."""
        if isinstance(message, Measured):
            self.history.keep(message)
            return []
        if message.last:
            self.follow(message.last)
        if self.latest and self.latest.run < message.run:
            self.keep(is_over=True)
        return self.history.recall(message)

    def keep(self, *, is_over: bool = False) -> None:
        """Once its run `is_over`, all that came and never reached the checks is entered too."""
        if (record := self.latest) is None:
            return
        services, stream = self._services, self._stream
        if record.overview and is_over:
            until = self._runs.end_of(record.run, record.overview.rate_hz)
            record.overview = extended(record.overview, until or 0)
        faults = record.ids_in(services.recorder.logs.faults.journal.index, stream)
        alarms = record.ids_in(services.recorder.logs.alarms.journal.index, stream)
        record.n_faults = max(record.n_faults or 0, len(faults))
        record.n_alarms = max(record.n_alarms or 0, len(alarms))
        try:
            services.state_dir.runs.keep(stream, record)
        except OSError as error:
            self._stats.counts["snapshot_errors"] += 1
            message = f"cannot keep the record of run {record.run}: {error}"
            self._notify(Notice("snapshot_failed", message, "error"))
        ended = self._runs.ended_at(record.run) or time()
        self.history.enter(record, ended if is_over else None)
