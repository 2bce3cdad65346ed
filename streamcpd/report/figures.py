"""The plots of a whole recording. Each takes the `width` in pixels at which it will be seen."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamcpd.faults.fault import is_fault
from streamcpd.faults.overview import Displacement, Overview
from streamcpd.faults.spans import Span, joined
from streamcpd.faults.usability import spans_of, usability
from streamcpd.plots.canvas import (
    CHARACTER_WIDTH,
    FAULTY,
    HUES,
    LAPTOP_WIDTH,
    MARK,
    QUIET,
    SOUND,
    Key,
    drawing,
    explain,
    new_figure,
    plain,
)
from streamcpd.plots.changes import Stay, draw_states
from streamcpd.states.regimes import state_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Row = Mapping[str, Any]  # a fault, a mark or a regime, in its JSON form

_ROW_HEIGHT, _AXIS_HEIGHT, _THINNEST_BAR = 18, 48, 1.5  # pixels
_MOST_ROWS = 48  # more channels share the height of this many
_LEAST_DISPLACEMENT = 0.5  # at the top of its plot, so that a still head looks still
_CORRECTABLE = HUES[4]
_MEANINGS = {FAULTY: "fault", _CORRECTABLE: "fault that can be corrected", MARK: "mark"}
_MEANINGS |= {SOUND: "change", QUIET: "not judged"}


class _Bar(NamedTuple):
    name: str
    spans: list[Span]
    colour: str


@drawing
def timeline(
    overview: Overview,
    faults: Sequence[Row],
    changes: Sequence[float] | None,
    *,
    width: int = LAPTOP_WIDTH,
) -> "Figure":
    """Draw rows for the whole rig, marks, changes and unjudged time, and then faulty channels.

    `changes` are their times, in the overview's unit, or None if none were sought.
    """
    shared, own = _bars(overview, faults, changes)
    labels = dict(zip(overview.numbers, overview.labels, strict=True))
    share = min(1, _MOST_ROWS / max(len(own), 1))
    rows = [(name, 1.0, bars) for name, bars in shared.items()]
    for place, channel in enumerate(sorted(own)):
        is_labelled = place % math.ceil(1 / share) == 0
        label = labels.get(channel, str(channel)) if is_labelled else ""
        rows.append((label, share, own[channel]))

    height = sum(size for _, size, _ in rows)
    figure, panel = _over_time(overview, width, _ROW_HEIGHT * height)
    ticks, top = {}, 0.0
    for label, size, bars in rows:
        if label:
            ticks[top + size / 2] = plain(label, _label_characters(width))
        for bar in bars:
            _draw_bar(panel, bar, top, size, _pixels_per_unit(overview, width))
        top += size
    panel.set_ylim(height, 0)
    panel.set_yticks(list(ticks), ticks.values())
    colours = {bar.colour for _, _, bars in rows for bar in bars if bar.spans} or {FAULTY}
    explain(figure, [Key(word, c, "box") for c, word in _MEANINGS.items() if c in colours])
    return figure


def _bars(
    overview: Overview, faults: Sequence[Row], changes: Sequence[float] | None
) -> tuple[dict[str, list[_Bar]], dict[int, list[_Bar]]]:
    """Those of the rows that all channels share, by name, and those of channels, by number."""
    shared: dict[str, list[_Bar]] = {"whole rig": [], "marks": []}
    if changes is not None:
        shared["changes"] = [_Bar("", [(at, at) for at in changes], SOUND)]
    for name, spans in ("not checked", overview.unjudged), ("paused or in set-up", overview.pauses):
        if spans:
            shared[name] = [_Bar("", spans, QUIET)]
    own: dict[int, list[_Bar]] = defaultdict(list)
    marks: dict[str, list[Span]] = defaultdict(list)
    to_correct = usability(faults, overview).to_correct
    for fault in faults:
        is_wide = fault["whole_rig"] or len(fault["channels"]) > len(overview.numbers) // 2
        colour = _CORRECTABLE if is_wide and fault["cause"] in to_correct else FAULTY
        if not is_fault(fault):
            marks[fault["cause"]] += spans_of(fault, overview)
        elif fault["whole_rig"] and not fault.get("recovered"):
            shared["whole rig"].append(_Bar(fault["cause"], spans_of(fault, overview), colour))
        else:
            for channel in fault["channels"]:
                spans = spans_of(fault, overview, channel)
                own[channel].append(_Bar(fault["cause"], spans, colour))
    shared["marks"] = [_Bar(cause, spans, MARK) for cause, spans in marks.items()]
    return shared, own


def _draw_bar(panel: "Axes", bar: _Bar, top: float, size: float, pixels_per_unit: float) -> None:
    """Spans that would overlap are drawn as one, since there may be thousands."""
    thinnest = _THINNEST_BAR / pixels_per_unit
    boxes = joined((start, max(stop, start + thinnest)) for start, stop in bar.spans)
    if not boxes:
        return
    lengths = [(start, stop - start) for start, stop in boxes]
    panel.broken_barh(lengths, (top + size / 16, size * 7 / 8), color=bar.colour, linewidth=0)
    start, length = max(lengths, key=lambda box: box[1])
    if size == 1 and length * pixels_per_unit > CHARACTER_WIDTH * (len(bar.name) + 1):
        panel.text(start, top + 0.55, f" {bar.name}", color="white", va="center", clip_on=True)


@drawing
def states(overview: Overview, regimes: Sequence[Row], *, width: int = LAPTOP_WIDTH) -> "Figure":
    """Draw one strip of states. A regime's `seconds` and `duration` are in the overview's unit."""
    figure, panel = _over_time(overview, width, _ROW_HEIGHT + 6)
    stays = [
        Stay(regime["seconds"], regime["duration"], regime.get("state"), state_label(regime))
        for regime in regimes
    ]
    draw_states(panel, stays, _pixels_per_unit(overview, width))
    return figure


@drawing
def displacement(overview: Overview, moved: Displacement, *, width: int = LAPTOP_WIDTH) -> "Figure":
    """Draw each volume's framewise displacement. The line breaks where a volume has none."""
    figure, panel = _over_time(overview, width, 210)
    sizes = np.array(moved.sizes, float)
    panel.plot(moved.times, sizes, color=SOUND, marker="." if len(sizes) < width / 4 else "")
    panel.set_ylim(0, 1.05 * max(float(np.nanmax(sizes)), _LEAST_DISPLACEMENT))
    panel.set_ylabel(f"Framewise displacement ({moved.unit})")
    return figure


def has_spectrum(overview: Overview, number: int) -> bool:
    """Return whether the overview has a whole spectrum of the channel with this `number`."""
    decibels = np.array(overview.decibels.get(number, []), float)
    return len(decibels) > 1 and bool(np.isfinite(decibels).all())


@drawing
def spectra(
    overview: Overview,
    numbers: Sequence[int],
    faulty: Sequence[int],
    unit: str,
    *,
    width: int = LAPTOP_WIDTH,
) -> "Figure":
    """Draw the mean spectra of the channels with these `numbers`, and name the `faulty` ones.

    `unit` is that of their samples.
    """
    figure = new_figure(width, 270)
    panel = figure.subplots()
    named = [number for number in faulty if number in numbers][: len(HUES)]
    others = np.array([overview.decibels[n] for n in numbers if n not in named], float)
    keys = []
    if len(others):
        panel.plot(overview.hz, others.T, color=SOUND, alpha=0.35)
        keys.append(Key("other channels" if named else "each channel", SOUND))
    for number, colour in zip(named, HUES, strict=False):
        panel.plot(overview.hz, np.array(overview.decibels[number]), color=colour, linewidth=1.6)
        keys.append(Key(f"{overview.labels[overview.numbers.index(number)]}, faulty", colour))
    per = "Hz" if overview.rate_hz else "cycle a sample"
    panel.set(xscale="log", xlim=(overview.hz[0], overview.hz[-1]))
    steps = (1, 2, 5) if width > 480 else (1, 3)
    round_hz = [step * 10.0**power for power in range(-4, 6) for step in steps]
    ticks = [hz for hz in round_hz if overview.hz[0] <= hz <= overview.hz[-1]]
    panel.set_xticks(ticks, [f"{hz:g}" for hz in ticks])
    panel.set_xticks([], minor=True)
    panel.set_xlabel(f"Frequency ({'Hz' if overview.rate_hz else 'cycles a sample'})")
    panel.set_ylabel(plain(f"Power (dB re 1 {unit or 'unit'}²/{per})", 44))
    panel.grid()
    explain(figure, keys)
    return figure


def _over_time(overview: Overview, width: int, height: float) -> tuple["Figure", "Axes"]:
    figure = new_figure(width, height + _AXIS_HEIGHT)
    panel = figure.subplots()
    panel.set_xlim(overview.first, overview.first + _length(overview))
    panel.set_xlabel(f"Time ({'s' if overview.rate_hz else 'samples'})")
    panel.locator_params(axis="x", nbins=max(width // 90, 3))
    panel.grid(axis="x")
    panel.set_axisbelow(True)
    return figure, panel


def _length(overview: Overview) -> float:
    return (overview.last - overview.first) or 1


def _label_characters(width: int) -> int:
    return max(width // 45, 11)


def _pixels_per_unit(overview: Overview, width: int) -> float:
    """At least, since the labels may take less room."""
    return (width - CHARACTER_WIDTH * _label_characters(width) - 20) / _length(overview)
