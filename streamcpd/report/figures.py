"""The report's pictures, as SVG without scripts or style sheets."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcpd.faults.fault import is_fault
from streamcpd.faults.overview import Displacement, Overview
from streamcpd.faults.spans import Span, joined
from streamcpd.faults.usability import spans_of
from streamcpd.report.markup import Markup, tag
from streamcpd.states.regimes import state_label

WIDTH, _LEFT, _RIGHT = 900, 110, 12
_INK, _GRID, _SOUND, _FAULTY, _MARK = "#7a8496", "#8884", "#3b76d6", "#d6454b", "#d9a441"
_ROW, _TRACE_ROW, _MOST_ROWS, _LABEL_CHARACTERS = 16, 54, 48, 16
_LEAST_DISPLACEMENT = 0.5  # at the top of its plot, so that a still head looks still
_NAME_CHARACTERS = 15  # in a line of a trace's name, which is bold
_HUES = ("#d6454b", "#e08a1e", "#8d55c4", "#1f9d72", "#c450a0", "#7b6a2f")
# As on the status page. They take dark text, and none is the heat map's red or blue.
_STATES = ("#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#f0e442", "#a58bdc", "#b5835a")

Scale = Callable[[float], float]


class _Bar(NamedTuple):
    name: str
    spans: list[Span]
    colour: str


def state_colour(state: int | None) -> str:
    return "#dddddd" if state is None else _STATES[state % len(_STATES)]


def _svg(height: float, name: str, parts: Sequence[Markup]) -> Markup:
    look = {"font_family": "sans-serif", "font_size": 11, "fill": _INK, "role": "img"}
    box = {"xmlns": "http://www.w3.org/2000/svg", "viewBox": f"0 0 {WIDTH} {height:.0f}"}
    return tag("svg", *parts, aria_label=name, **box, **look)


def _scale(low: float, high: float, start: float = _LEFT, stop: float = WIDTH - _RIGHT) -> Scale:
    return lambda value: start + (stop - start) * (value - low) / ((high - low) or 1)


def _ticks(low: float, high: float, most: int) -> list[float]:
    if not 0 < high - low < math.inf:
        return [low]
    power = 10 ** math.floor(math.log10((high - low) / most))
    step = next(f * power for f in (1, 2, 5, 10) if f * power >= (high - low) / most)
    return [i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _axis(marks: Mapping[float, str], bottom: float) -> list[Markup]:
    lines = [tag("line", x1=x, x2=x, y1=0, y2=bottom, stroke=_GRID) for x in marks]
    at = {"y": bottom + 13, "text_anchor": "middle"}
    return lines + [tag("text", text, x=min(x, WIDTH - 22), **at) for x, text in marks.items()]


def _label(text: str, y: float, **more: Any) -> Markup:
    return tag("text", text[:_LABEL_CHARACTERS], x=_LEFT - 6, y=y + 4, text_anchor="end", **more)


def _line(points: Sequence[tuple[float, float]], colour: str, **more: Any) -> Markup:
    if len(points) == 1:  # which would not show as a line
        return tag("circle", cx=points[0][0], cy=points[0][1], r=2.5, fill=colour)
    text = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return tag("polyline", points=text, stroke=colour, fill="none", stroke_linejoin="round", **more)


def _time_axis(overview: Overview, bottom: float) -> list[Markup]:
    x, ticks = _scale(overview.first, overview.last), _ticks(overview.first, overview.last, 10)
    return _axis({x(t): _at(t, overview) for t in ticks}, bottom)


def _at(time: float, overview: Overview) -> str:
    return f"{time:.10g} s" if overview.rate_hz else f"{time:.10g}"


def trace(extract: Mapping[str, Any], rate_hz: float | None, *, is_end: bool = False) -> Markup:
    """The raw samples around a fault's start or end, with the faulty side in red."""
    channels, bottom = extract["channels"], _TRACE_ROW * len(extract["channels"])
    times = (np.array(extract["sample"] or [0.0]) - extract["at"]) / (rate_hz or 1)
    x, unit = _scale(times[0], times[-1]), " s" * bool(rate_hz)
    parts = _axis({x(t): f"{t:g}{unit}" for t in _ticks(times[0], times[-1], 10)}, bottom)
    for row, channel in enumerate(channels):
        top, values = row * _TRACE_ROW, np.array([channel["low"], channel["high"]], float)
        lines = textwrap.wrap(channel["name"], _NAME_CHARACTERS, max_lines=2, placeholder="…")
        for i, line in enumerate(lines):
            middle = top + _TRACE_ROW / 2 + 11 * (i - (len(lines) - 1) / 2)
            parts.append(_label(line, middle, font_weight="bold"))
        if not (known := np.isfinite(values).all(axis=0)).any():
            continue
        low, high = values[:, known].min(), values[:, known].max()
        y = _scale(low, high, top + _TRACE_ROW - 5, top + 5)
        parts += [_label(f"{value:.4g}", y(value) + d) for value, d in {low: -3, high: 3}.items()]
        breaks = np.flatnonzero(np.diff(known) | np.diff(times >= 0)) + 1
        for piece in np.split(np.arange(len(times)), breaks):
            points = [(x(times[i]), y(v)) for i in piece[known[piece]] for v in values[:, i]]
            is_faulty = (times[piece[0]] >= 0) != is_end
            parts.append(_line(list(dict.fromkeys(points)), _FAULTY if is_faulty else _SOUND))
    return _svg(bottom + 18, "The raw signal before and after", parts)


def timeline(
    overview: Overview, faults: Sequence[Mapping[str, Any]], changes: Sequence[float]
) -> Markup:
    """Rows for the whole rig, marks, changes and time that was not judged, and then channels."""
    shared: dict[str, list[_Bar]] = {"whole rig": [], "marks": []}
    shared["changes"] = [_Bar("change", [(at, at)], _SOUND) for at in changes]
    for name, spans in ("not checked", overview.unjudged), ("paused", overview.pauses):
        if spans:
            shared[name] = [_Bar(name, spans, _INK)]
    own = defaultdict(list)
    for fault in faults:
        if not is_fault(fault):
            shared["marks"].append(_Bar(fault["cause"], spans_of(fault, overview), _MARK))
        elif fault["whole_rig"] and not fault.get("recovered"):
            shared["whole rig"].append(_Bar(fault["cause"], spans_of(fault, overview), _FAULTY))
        else:
            for c in fault["channels"]:
                own[c].append(_Bar(fault["cause"], spans_of(fault, overview, c), _FAULTY))
    labels = dict(zip(overview.numbers, overview.labels, strict=True))
    height = _ROW * min(1, _MOST_ROWS / max(len(own), 1))
    rows: list[tuple[str, float, list[_Bar]]] = [(name, _ROW, shared[name]) for name in shared]
    for i, channel in enumerate(sorted(own)):
        is_labelled = i % math.ceil(_ROW / height) == 0
        rows.append(
            (labels.get(channel, str(channel)) if is_labelled else "", height, own[channel])
        )
    parts, top = [], 0.0
    for label, size, bars in rows:
        if label:
            parts.append(_label(label, top + _ROW / 2))
        parts += [part for bar in bars if bar.spans for part in _bar(bar, overview, top, size)]
        top += size
    return _svg(top + 18, "Faults by channel and time", _time_axis(overview, top) + parts)


def _bar(bar: _Bar, overview: Overview, top: float, size: float) -> list[Markup]:
    """One path, in which spans that would overlap are one, since there may be thousands."""
    x = _scale(overview.first, overview.last)
    boxes = joined((x(start), max(x(stop), x(start) + 1.5)) for start, stop in bar.spans)
    path = "".join(f"M{left:.1f} {top + size / 2:.1f}H{right:.1f}" for left, right in boxes)
    title = tag("title", f"{bar.name}, from {_at(bar.spans[0][0], overview)}")
    parts = [tag("path", title, d=path, stroke=bar.colour, stroke_width=size * 7 / 8)]
    left, right = max(boxes, key=lambda box: box[1] - box[0])
    if size == _ROW and right - left > 7 * len(bar.name):
        parts.append(tag("text", bar.name, x=left + 4, y=top + 12, fill="#fff"))
    return parts


def states(overview: Overview, regimes: Sequence[Mapping[str, Any]]) -> Markup:
    """One strip, on the timeline's scale. A regime's `seconds` are in the overview's unit."""
    x = _scale(overview.first, overview.last)
    parts = [*_time_axis(overview, _ROW + 4), _label("state", _ROW / 2)]
    for regime in regimes:
        start, label = regime["seconds"], state_label(regime)
        width = max(x(start + regime["duration"]) - x(start) - 0.5, 0.5)
        box = {"x": x(start), "y": 0, "width": width, "height": _ROW}
        title = tag("title", f"{label}, from {_at(start, overview)}")
        parts.append(tag("rect", title, **box, fill=state_colour(regime.get("state"))))
        if width > 7 * len(label) + 4:
            parts.append(tag("text", label, x=x(start) + 3, y=12, fill="#1b2230"))
    return _svg(_ROW + 22, "The state by time", parts)


def displacement(overview: Overview, moved: Displacement) -> Markup:
    """On the timeline's scale. The line breaks where a volume has none."""
    sizes, bottom = np.array(moved.sizes, float), 210
    known, high = np.isfinite(sizes), max(float(np.nanmax(sizes)), _LEAST_DISPLACEMENT)
    x, y = _scale(overview.first, overview.last), _scale(0, high, bottom - 2, 8)
    name = f"Framewise displacement ({moved.unit})"
    upright = {"transform": f"translate(44 {bottom / 2}) rotate(-90)", "text_anchor": "middle"}
    parts = [*_time_axis(overview, bottom), tag("text", name, **upright)]
    parts += [_label(f"{level:g}", y(level)) for level in _ticks(0, high, 6)]
    for piece in np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(known)) + 1):
        if points := [(x(moved.times[i]), y(sizes[i])) for i in piece[known[piece]]]:
            parts.append(_line(points, _SOUND))
    return _svg(bottom + 18, f"{name} by time", parts)


def spectra(overview: Overview, numbers: Sequence[int], faulty: Sequence[int]) -> Markup | None:
    """Of these channels, in decibels against log frequency. The faulty ones are named."""
    lines = {n: np.array(overview.decibels[n], float) for n in numbers}
    lines = {n: values for n, values in lines.items() if np.isfinite(values).all()}
    if not lines or len(overview.hz) < 2:
        return None
    logs, bottom = np.log10(overview.hz), 220
    low, high = (float(way(list(lines.values()))) for way in (np.min, np.max))
    x, y = _scale(logs[0], logs[-1]), _scale(low, high, bottom - 4, 8)
    round_hz = (f * 10.0**p for p in range(-4, 6) for f in (1, 2, 5))
    unit = " Hz" * bool(overview.rate_hz)
    inside = [hz for hz in round_hz if overview.hz[0] <= hz <= overview.hz[-1]]
    parts = _axis({x(math.log10(hz)): f"{hz:g}{unit}" for hz in inside}, bottom)
    parts += [_label(f"{level:g} dB", y(level)) for level in _ticks(low, high, 6)]
    named = [n for n in faulty if n in lines][: len(_HUES)]
    for number in sorted(lines, key=named.__contains__):
        points = [(x(a), y(b)) for a, b in zip(logs, lines[number], strict=True)]
        if number not in named:
            parts.append(_line(points, _SOUND, opacity="0.35"))
            continue
        colour = _HUES[place := named.index(number)]
        name = overview.labels[overview.numbers.index(number)]
        parts.append(_line(points, colour, stroke_width=1.6))
        at = {"x": WIDTH - _RIGHT - 4, "y": 14 + 13 * place, "text_anchor": "end"}
        parts.append(tag("text", name, **at, fill=colour, font_weight="bold"))
    return _svg(bottom + 18, "The mean spectrum of each channel", parts)
