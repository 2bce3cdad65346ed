"""Plots of a few channels over time: around a fault, around a change, and now.

A *trace* is what `faults.pictures.Traces` gives: `sample`, the sample `at` which something
happened, and `channels`, each with its `name`, its `quantity`, and its `low` and `high` values.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcpd.plots.canvas import (
    FAULTY,
    INK,
    LAPTOP_WIDTH,
    QUIET,
    SOUND,
    Key,
    drawing,
    explain,
    new_figure,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Trace = Mapping[str, Any]

_ROW_HEIGHT, _AXIS_HEIGHT, _MARGIN = 84, 40, 70  # pixels
_CLOSE_UP_POINTS = 100  # about 0.8 s, in which single waves can be compared
_SEEN_BY_COMPARISON = ("inverted", "swapped", "detached", "bridged")


@drawing
def around_fault(
    trace: Trace,
    rate_hz: float | None,
    cause: str,
    *,
    is_end: bool = False,
    width: int = LAPTOP_WIDTH,
) -> "Figure":
    """Draw the raw samples around a fault's start, or its end, with the faulty side in red.

    A cause that shows only beside another channel also gets a close-up of the two together.
    """
    channels, times = trace["channels"], _times(trace, rate_hz)
    is_faulty = times < 0 if is_end else times >= 0
    has_close_up = cause in _SEEN_BY_COMPARISON and len(channels) > 1 and any(is_faulty)
    figure, rows = _rows(len(channels), width, close_up=has_close_up)
    keys = []
    if not is_faulty.all():
        keys.append(Key("after" if is_end else "before", SOUND))
    keys.append(Key("faulty", FAULTY))
    for panel, channel in zip(rows, channels, strict=False):
        _title(panel, channel, width)
        if channel.get("is_neighbour"):
            _envelope(panel, times, channel, np.ones(len(times), bool), QUIET)
            keys.append(Key("neighbour", QUIET))
        else:
            _envelope(panel, times, channel, ~is_faulty, SOUND)
            _envelope(panel, times, channel, is_faulty, FAULTY)
    along = f"Time from its {'end' if is_end else 'start'} ({'s' if rate_hz else 'samples'})"
    rows[-1].set_xlabel(along)
    if has_close_up:
        other = channels[1] if cause == "bridged" else channels[-1]
        faulty = np.flatnonzero(is_faulty)
        # Furthest from the edge, whose time is not known exactly.
        shown = faulty[:_CLOSE_UP_POINTS] if is_end else faulty[-_CLOSE_UP_POINTS:]
        _close_up(figure.axes[-1], times, shown, channels[0], other, width)
        figure.axes[-1].set_xlabel(along)
    explain(figure, keys)
    return figure


@drawing
def latest(trace: Trace, rate_hz: float | None, *, width: int = LAPTOP_WIDTH) -> "Figure":
    """Draw the latest raw samples of a channel, above those of its neighbour if it has one."""
    times = _times(trace, rate_hz)
    figure, rows = _rows(len(trace["channels"]), width)
    keys = [Key("this channel", SOUND)]
    for panel, channel in zip(rows, trace["channels"], strict=False):
        _title(panel, channel, width)
        colour = QUIET if channel.get("is_neighbour") else SOUND
        _envelope(panel, times - times[-1], channel, np.ones(len(times), bool), colour)
        if channel.get("is_neighbour"):
            keys.append(Key("neighbour", QUIET))
    rows[-1].set_xlabel(f"Time before the latest sample ({'s' if rate_hz else 'samples'})")
    explain(figure, keys)
    return figure


@drawing
def around_change(
    extract: Mapping[str, Any],
    index: int,
    record_seconds: float | None,
    *,
    width: int = LAPTOP_WIDTH,
) -> "Figure":
    """Draw the records of an alarm's `extract` on both sides of the change at record `index`.

    The extract has `record`, and `channels` with a `name`, a `quantity` and `values` for each.
    """
    times = (np.array(extract["record"], float) - index) * (record_seconds or 1)
    split = int(np.count_nonzero(times < 0))
    joint = max(split - 1, 0)
    figure, rows = _rows(len(extract["channels"]), width)
    for panel, channel in zip(rows, extract["channels"], strict=False):
        values = np.array(channel["values"], float)
        _title(panel, channel, width)
        panel.plot(times[:split], values[:split], color=SOUND)
        panel.plot(times[joint:], values[joint:], color=FAULTY)
        panel.axvline(0, color=INK, linewidth=0.8)
    rows[-1].set_xlabel(f"Time from the change ({'s' if record_seconds else 'records'})")
    explain(figure, [Key("before the change", SOUND), Key("after it", FAULTY)])
    return figure


def _times(trace: Trace, rate_hz: float | None) -> np.ndarray:
    return np.asarray((np.array(trace["sample"], float) - trace["at"]) / (rate_hz or 1))


def _rows(n_rows: int, width: int, *, close_up: bool = False) -> tuple["Figure", list["Axes"]]:
    """Panels that share their time. With `close_up`, the figure has one more below them."""
    n_rows = max(n_rows, 1)
    n_close_ups = 1 if close_up else 0
    height = _ROW_HEIGHT * (n_rows + n_close_ups) + _AXIS_HEIGHT * (1 + 2 * n_close_ups)
    figure = new_figure(width, height)
    grid = figure.subplots(
        n_rows + n_close_ups, squeeze=False, height_ratios=[1] * n_rows + [1.5] * n_close_ups
    )
    panels = list(grid[:, 0])
    for panel in panels:
        panel.margins(x=0, y=0.1)
        panel.locator_params(axis="y", nbins=3)
        panel.grid(axis="x")
    for panel in panels[: n_rows - 1]:
        panel.sharex(panels[n_rows - 1])
        panel.tick_params(labelbottom=False)
    return figure, panels[:n_rows]


def _title(panel: "Axes", channel: Mapping[str, Any], width: int) -> None:
    quantity = channel.get("quantity", "value (unit not recorded)")
    panel.set_title(wrapped(f"{channel['name']}: {quantity}", width - _MARGIN))


def _envelope(
    panel: "Axes", times: np.ndarray, channel: Mapping[str, Any], shown: np.ndarray, colour: str
) -> None:
    """A line through the least and greatest value of each stretch, as all samples would look."""
    values = np.array([channel["low"], channel["high"]], float)[:, shown]
    panel.plot(np.repeat(times[shown], 2), values.T.ravel(), color=colour, linewidth=0.7)
    levels = {*channel["low"], *channel["high"]} - {None}
    if len(levels) == 1:  # or the axis would show the last digits of a flat line
        (level,) = levels
        reach = max(abs(level) / 10, 1)
        panel.set_ylim(level - reach, level + reach)


def _close_up(
    panel: "Axes",
    times: np.ndarray,
    shown: Sequence[int] | np.ndarray,
    faulty: Mapping[str, Any],
    other: Mapping[str, Any],
    width: int,
) -> None:
    for channel, colour, dashes in (faulty, FAULTY, "-"), (other, INK, "--"):
        middle = np.array([channel["low"], channel["high"]], float).mean(axis=0)[shown]
        known = middle[np.isfinite(middle)]
        level = known.mean() if len(known) else 0
        panel.plot(times[shown], middle - level, color=colour, linestyle=dashes)
    title = f"Close up, about their means: {faulty['name']}, and {other['name']} dashed"
    panel.set_title(wrapped(title, width - _MARGIN))
