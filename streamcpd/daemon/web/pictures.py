"""The routes that give a plot or a report. They gather the data, and the `Painter` draws it."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
from flask import Blueprint, Response, current_app
from msgspec import Meta, Struct

from streamcpd.daemon.status import Heat, StateStatus, StreamStatus
from streamcpd.daemon.web.exchange import found, query, the_daemon
from streamcpd.events import AlarmRaised
from streamcpd.plots import changes, levels, traces
from streamcpd.plots.canvas import LAPTOP_WIDTH, svg_of
from streamcpd.report import page
from streamcpd.wire.protocol import DEFAULT_STREAM, MAX_NAME_BYTES

routes = Blueprint("pictures", __name__)

_NOT_KEPT = "picture, since its samples are not kept; see retention.extracts"


class _Sized(Struct, kw_only=True, forbid_unknown_fields=True):
    """`width` is in pixels. `at` is ignored: a page changes it, so that the browser asks again."""

    width: Annotated[int, Meta(ge=240, le=2400)] = LAPTOP_WIDTH
    at: str = ""


class _OfStream(_Sized, kw_only=True):
    stream: str = DEFAULT_STREAM


class _OfChannel(_OfStream, kw_only=True):
    channel: int


class _InZone(_OfStream, kw_only=True):
    """`utc_offset` is the number of seconds by which the reader's clock is ahead of UTC."""

    utc_offset: Annotated[int, Meta(ge=-86_400, le=86_400)] = 0


class _OfRun(Struct, forbid_unknown_fields=True):
    stream: str = DEFAULT_STREAM
    run: Annotated[int, Meta(ge=0, lt=10**15)] | None = None


def _painted(job: Callable[[], bytes], mimetype: str) -> Response:
    made = current_app.extensions["painter"].run(job)
    return Response(made, mimetype=mimetype, headers={"Content-Security-Policy": page.POLICY})


def _plot(draw: Callable[..., Any], *arguments: Any, **options: Any) -> Response:
    return _painted(partial(svg_of, draw, *arguments, **options), "image/svg+xml")


@routes.get("/report")
def _report() -> Response:
    asked = query(_OfRun)
    run = the_daemon().admin.report(asked.stream[:MAX_NAME_BYTES], asked.run)
    checked = found(run, "such stream or run that has been checked")
    return _painted(partial(_encoded_report, checked), "text/html")


def _encoded_report(checked: page.Checked) -> bytes:
    return page.page([checked]).encode()


@routes.get("/faults/<id:number>/<any(start, end):edge>.svg")
def _fault_trace(number: int, edge: str) -> Response:
    admin, width = the_daemon().admin, query(_Sized).width
    fault = found(admin.fault(number), f"fault {number} in the journal")
    trace = found(admin.trace(fault, edge), _NOT_KEPT)
    rate_hz, cause = fault.rate_hz, fault.cause
    return _plot(traces.around_fault, trace, rate_hz, cause, is_end=edge == "end", width=width)


def _alarm_and_extract(number: int) -> tuple[AlarmRaised, dict[str, Any]]:
    alarm = found(the_daemon().admin.alarm(number), f"alarm {number} in the journal")
    return alarm, found(the_daemon().admin.extract(alarm), _NOT_KEPT)


@routes.get("/alarms/<id:number>/channels.svg")
def _alarm_channels(number: int) -> Response:
    alarm, extract = _alarm_and_extract(number)
    seconds, width = alarm.record_seconds, query(_Sized).width
    return _plot(traces.around_change, extract, alarm.index, seconds, width=width)


@routes.get("/alarms/<id:number>/scan.svg")
def _alarm_scan(number: int) -> Response:
    alarm, extract = _alarm_and_extract(number)
    scan, seconds = extract["scan"], alarm.record_seconds
    times = (np.array(scan["record"]) - alarm.index) * (seconds or 1)
    along = f"Time from the change ({'s' if seconds else 'records'})"
    threshold, width = [alarm.threshold] * len(times), query(_Sized).width
    return _plot(changes.evidence, times, scan["statistic"], threshold, along, width=width)


@routes.get("/plots/channel.svg")
def _latest_trace() -> Response:
    asked = query(_OfChannel)
    latest = the_daemon().admin.latest_trace(asked.stream, asked.channel)
    trace, rate_hz = found(latest, "such channel with samples")
    found(trace["sample"] or None, "sample of this channel yet")
    return _plot(traces.latest, trace, rate_hz, width=asked.width)


@routes.get("/plots/levels.svg")
def _levels() -> Response:
    """Of the runs that have the latest one's unit."""
    asked = query(_InZone)
    history = found(the_daemon().admin.runs(asked.stream), f"stream {asked.stream!r}")
    measured = found([run for run in history.runs if run.noise is not None] or None, "level yet")
    unit, changed = measured[-1].unit, {(each.measure, each.run) for each in history.changes}
    measures: dict[str, list[levels.Level]] = {}
    for run in measured:
        for name, value in ("noise", run.noise), ("hum", run.hum):
            if run.unit == unit and value is not None:
                began, is_change = run.began + asked.utc_offset, (name, run.number) in changed
                level = levels.Level(began, value, run.is_marked_bad, is_change)
                measures.setdefault(name, []).append(level)
    return _plot(levels.over_runs, measures, unit or "units", width=asked.width)


def _stream(name: str) -> StreamStatus:
    return found(the_daemon().admin.stream(name), f"stream {name!r}")


@routes.get("/plots/tests.svg")
def _tests() -> Response:
    asked = query(_OfStream)
    stream = _stream(asked.stream)
    records = found(stream.history["record"] or None, "test yet")
    alarms = [each.detected_at for each in stream.alarms if each.detected_at >= records[0]]
    curves = stream.history["statistic"], stream.history["threshold"]
    along = "Record at which the test ran"
    return _plot(changes.evidence, records, *curves, along, alarms=alarms, width=asked.width)


@routes.get("/plots/scan.svg")
def _latest_scan() -> Response:
    asked = query(_OfStream)
    stream = _stream(asked.stream)
    scan = found(stream.scan if stream.history["threshold"] else None, "test yet")
    threshold = stream.history["threshold"][-1:] * len(scan["record"])
    along = "Record at which a change may lie"
    curves = scan["statistic"], threshold
    return _plot(changes.evidence, scan["record"], *curves, along, width=asked.width)


@routes.get("/plots/heat.svg")
def _heat_map() -> Response:
    asked = query(_OfStream)
    stream = _stream(asked.stream)
    heat = found(the_daemon().admin.heat(asked.stream), "record yet")
    first, last, seconds = heat.records[0], heat.records[-1] + heat.step, heat.record_seconds or 1
    alarms = {
        each.id: (each.index - last) * seconds
        for each in stream.alarms
        if first <= each.index <= last
    }
    return _plot(
        changes.recent_channels,
        np.array(heat.means),
        heat.labels,
        ((first - last) * seconds, 0),
        _stays(heat, stream.states),
        alarms,
        unit="s" if heat.record_seconds else "records",
        width=asked.width,
    )


def _stays(heat: Heat, states: list[StateStatus]) -> list[changes.Stay]:
    """The regimes under the heat map, in time before its end."""
    first, last, seconds = heat.records[0], heat.records[-1] + heat.step, heat.record_seconds or 1
    names = {each.state_id: each.state_name or f"state {each.state}" for each in states}
    stops = [regime.start for regime in heat.regimes[1:]] + [last]
    stays = []
    for regime, stop in zip(heat.regimes, stops, strict=False):
        start, stop = max(regime.start, first), min(stop, last)
        if regime.state_id in names:
            state, name = regime.state, names[regime.state_id]
        else:
            state, name = None, "not clear" if regime.state is None else "forgotten"
        if start < stop:
            stays.append(
                changes.Stay((start - last) * seconds, (stop - start) * seconds, state, name)
            )
    return stays
