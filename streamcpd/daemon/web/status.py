"""The documents from which the pages are drawn."""

import base64
import time
from typing import Any

import numpy as np

from streamcpd import __version__
from streamcpd.daemon import accounts
from streamcpd.daemon.web.view import HeatView, StreamView, Viewable
from streamcpd.plots.heat_map import shades
from streamcpd.text.sentences import summary_of
from streamcpd.wire.protocol import SCHEMA


def daemon_status(daemon: Viewable) -> dict[str, Any]:
    view, problems = daemon.view(), [daemon.why_unhealthy(), daemon.why_not_ready()]
    if not view.config_is_current:
        problems.append("the config file is not the one in force; the log says why")
    if view.alarms_lost:
        problems.append(f"{view.alarms_lost} alarms are lost from the journal; the log says which")
    if view.faults_lost:
        problems.append(f"{view.faults_lost} starts or ends of faults are lost; the log says which")
    if view.states_lost:
        problems.append(f"{view.states_lost} messages of states are lost; the log says which")
    problems += [source.problem for source in view.inputs]
    troubles = [each for each in view.troubles if each.message is not None]
    problems += [each.message for each in troubles if not each.subject.stream]
    problems += [receiver.problem for receiver in view.receivers]
    return {
        "schema": SCHEMA,
        "version": __version__,
        "time": time.time(),
        "start_time": view.start_time,
        "problems": [problem for problem in dict.fromkeys(problems) if problem],
        "troubles": [
            each.subject._asdict() | {"message": each.message, "since": each.since}
            for each in troubles
        ],
        "inputs": [source._asdict() for source in view.inputs],
        "publish": view.publish,
        "last_id": view.last_id,
        "last_serial": view.last_serial,
        "journal": view.journal,
        "rejected": view.rejected,
        "refusals": [refusal._asdict() for refusal in view.refusals],
        "notify": [receiver._asdict() for receiver in view.receivers],
        "streams": [_stream_status(stream) for stream in view.streams],
    }


def _stream_status(stream: StreamView) -> dict[str, Any]:
    config, counts, monitor = stream.config, stream.counts, stream.monitor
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
        "worker_pid": stream.worker_pid,
        "width": stream.width,
        "position": stream.position,
        "window_records": monitor.window_records,
        "statistic": monitor.statistic,
        "threshold": monitor.threshold,
        "recall": monitor.recall,
        "dependence_gap": monitor.dependence.gap if monitor.dependence else None,
        "last_record_time": stream.last_record_time or None,
        "memory_bytes": stream.memory_bytes,
        "lag_seconds": stream.lag_seconds,
        "queue_bytes": stream.queue_bytes,
        "input_samples_per_second": stream.input_rate,
        "capacity_samples_per_second": stream.capacity,
        "counts": {name: counts.get(name, 0) for name in accounts.TOTALS},
        "dropped": accounts.select(counts, accounts.DROP_REASONS),
        "irregularities": accounts.select(counts, accounts.IRREGULARITIES),
        "suppressed": accounts.select(counts, accounts.SUPPRESSIONS),
        "rejected": stream.rejected,
        "history": stream.history,
        "scan": stream.scan,
        "alarms": list(map(with_summary, stream.alarms)),
        "unacknowledged": stream.unacknowledged,
        "unacknowledged_faults": stream.unacknowledged_faults,
        "run": stream.run,
        "channel_faults": stream.channel_faults,
        "faults": list(map(_without_spans, stream.faults)),
        "states": stream.states,
        "states_problem": stream.states_problem,
        "muted_until": stream.muted_until,
        "suggestion": stream.suggestion,
    }


def _without_spans(fault: dict[str, Any]) -> dict[str, Any]:
    """There may be a thousand, and the page asks again and again. /faults has them."""
    return {key: value for key, value in fault.items() if key != "spans"}


def with_summary(alarm: dict[str, Any]) -> dict[str, Any]:
    return alarm | {"summary": summary_of(alarm)}


def heat_map(heat: HeatView) -> dict[str, Any]:
    """`shades` has a signed byte for each row and column, row by row. -128 is standing still."""
    pixels = np.nan_to_num(127 * shades(np.array(heat.means)), nan=-128).astype(np.int8)
    n_begun = sum(regime["start"] <= heat.records[0] for regime in heat.regimes)
    return {
        "labels": heat.labels,
        "record": heat.records,
        "step": heat.step,
        "record_seconds": heat.record_seconds,
        "regimes": heat.regimes[max(n_begun - 1, 0) :],
        "shades": base64.b64encode(pixels.tobytes()).decode(),
    }
