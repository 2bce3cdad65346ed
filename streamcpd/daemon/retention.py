"""Prunes the journals and old streams, by a time that a wrong clock cannot push far ahead."""

from contextlib import suppress
from time import monotonic, time

from streamcpd.daemon.logs import log
from streamcpd.daemon.selection import Selection
from streamcpd.daemon.store.documents import read_document, write_document
from streamcpd.daemon.store.event_log import MOST_WARNINGS
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.services import Services
from streamcpd.text.words import describe_duration

_CREDIBLE_SECONDS = 7 * 86_400  # a machine may well be off for a week
_CATCH_UP = 2.0  # after a longer jump, ages grow this much faster than time passes
_STORE_SECONDS = 3600.0


class Pruner:
    def __init__(self, services: Services, router: Router) -> None:
        self._router = router
        self._services, self._file = services, services.state_dir.path / "clock.json"
        stored = (read_document(self._file) or {}).get("time")
        raised = services.recorder.logs.alarms.journal.index.select(Selection()).times
        self._trusted = stored if isinstance(stored, float) else float(max(raised, default=time()))
        self._looked_at, self._stored, self._is_doubted = monotonic(), 0.0, False

    def _now(self) -> float:
        now, passed, self._looked_at = time(), monotonic() - self._looked_at, monotonic()
        jump, was_doubted = now - self._trusted, self._is_doubted
        self._is_doubted = jump > _CREDIBLE_SECONDS
        self._trusted += _CATCH_UP * passed if self._is_doubted else max(jump, 0)
        if self._is_doubted and not was_doubted:
            text = "the clock is %s ahead of when it was last seen; no alarm is pruned for that"
            log.warning(text, describe_duration(jump))
        if self._trusted > self._stored + _STORE_SECONDS or not self._file.exists():
            with suppress(OSError):  # the journal complains of the disk
                write_document(self._file, {"time": self._trusted})
                self._stored = self._trusted
        return min(now, self._trusted)

    def prune(self) -> None:
        services, retention = self._services, self._services.config.retention
        oldest_time = self._now() - retention.days * 86_400
        logs = services.recorder.logs
        logs.states.journal.prune(most_rows=retention.alarms, oldest_time=oldest_time)
        logs.warnings.journal.prune(most_rows=MOST_WARNINGS, oldest_time=oldest_time)
        for journal, kept in (
            (logs.alarms.journal, services.state_dir.extracts),
            (logs.faults.journal, services.state_dir.traces),
        ):
            journal.prune(most_rows=retention.alarms, oldest_time=oldest_time)
            kept.prune(max(journal.first_id, journal.last_id - retention.extracts + 1))
        for stream in services.state_dir.streams_last_stored_before(oldest_time):
            if self._router.get(stream) is None:
                log.info("its files are removed, by [retention]", extra={"stream": stream})
                services.state_dir.remove_stream(stream)
