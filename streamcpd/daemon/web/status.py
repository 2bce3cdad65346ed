"""The document served at /status, from which the status page is drawn."""

import time
from typing import TYPE_CHECKING, Any

from streamcpd import __version__
from streamcpd.daemon import accounts
from streamcpd.daemon.main_loop.intake import Intake
from streamcpd.daemon.stream_thread.tally import HistoryPoint
from streamcpd.wire.protocol import SCHEMA

if TYPE_CHECKING:
    from streamcpd.daemon.main_loop.server import Daemon


def daemon_status(daemon: "Daemon") -> dict[str, Any]:
    problems = [daemon.why_unhealthy(), daemon.why_not_ready()]
    if not daemon.config_is_current:
        problems.append("the config file is not the one in force; the log says why")
    return {
        "schema": SCHEMA,
        "version": __version__,
        "time": time.time(),
        "start_time": daemon.start_time,
        "problems": [problem for problem in problems if problem],
        "inputs": [{"name": source.name, "messages": source.messages} for source in daemon.inputs],
        "publish": daemon.config.publish,
        "last_id": daemon.journal.last_id,
        "rejected": dict(daemon.router.rejected),
        "streams": [_stream_status(stream) for stream in daemon.router.all],
    }


def _stream_status(stream: Intake) -> dict[str, Any]:
    tally, config = stream.tally, stream.config
    counts, history, monitor = dict(tally.counts), list(tally.history), tally.monitor
    return {
        "name": stream.name,
        "health": stream.health,
        "advice": stream.advice,
        "settings": {
            "window": config.window,
            "hop": config.step,
            "arl": config.arl,
            "engine": config.engine,
            "scans": config.scans,
        },
        "worker_pid": stream.feeder.pid,
        "width": tally.width,
        "position": tally.position,
        "window_records": monitor.window_records,
        "statistic": monitor.statistic,
        "threshold": monitor.threshold,
        "recall": monitor.recall,
        "dependence_gap": monitor.dependence.gap if monitor.dependence else None,
        "last_record_time": tally.last_record_time or None,
        "lag_seconds": stream.backlog.lag,
        "queue_bytes": stream.backlog.n_bytes,
        "input_samples_per_second": 0 if stream.stale else tally.input_rate.per_second,
        "capacity_samples_per_second": tally.capacity.per_second,
        "counts": {name: counts.get(name, 0) for name in accounts.TOTALS},
        "dropped": accounts.select(counts, accounts.DROP_REASONS),
        "irregularities": accounts.select(counts, accounts.IRREGULARITIES),
        "rejected": dict(tally.rejected),
        "history": {
            name: [point[column] for point in history]
            for column, name in enumerate(HistoryPoint._fields)
        },
        "scan": tally.scan,
        "alarms": list(tally.alarms),
    }
