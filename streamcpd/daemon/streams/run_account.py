"""Keeps each run's record of which samples were checked, apart from any worker or snapshot.

So it outlasts a reset, a new config and a failed worker, and each worker goes on from it.
"""

from collections.abc import Callable

from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.streams.runs import RunTracker
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.daemon.worker.messages import Notice
from streamcpd.faults.overview import extended


class RunAccount:
    """For the feeder's thread. Any thread may take `latest`."""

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
        self.latest: RunRecord | None = None
        self.latest = self.of(runs.number)

    def of(self, run: int | None) -> RunRecord | None:
        if (latest := self.latest) and latest.run == run:
            return latest
        return None if run is None else self._services.state_dir.runs.of(self._stream, run)

    def follow(self, record: RunRecord) -> None:
        last = self.latest
        if last and last.run > record.run:  # from an old snapshot
            return
        if last and last.run < record.run:
            self.keep(is_over=True)
        elif last:
            record.n_faults, record.n_alarms = last.n_faults, last.n_alarms
        self.latest = record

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
