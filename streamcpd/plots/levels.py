"""The plot of a rig's noise and hum, run by run over the months."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple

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
    plain,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_MARGIN_SECONDS = 600  # or a single run would get an axis of years


class Level(NamedTuple):
    """One run's level. `began` is in Unix seconds, moved to the reader's time zone."""

    began: float
    value: float
    is_marked_bad: bool
    is_change: bool


@drawing
def over_runs(
    measures: Mapping[str, Sequence[Level]], unit: str, *, width: int = LAPTOP_WIDTH
) -> "Figure":
    """Draw a panel for each of the `measures`, such as "noise", with a point for each run.

    `unit` is that of their values.
    """
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    figure = new_figure(width, 140 * len(measures) + 50)
    panels = figure.subplots(len(measures), sharex=True, squeeze=False)[:, 0]
    for panel, (name, levels) in zip(panels, measures.items(), strict=True):
        _draw_levels(panel, levels)
        panel.set_ylabel(plain(f"{name.capitalize()} ({unit} RMS)", 22))
    dates = AutoDateLocator(UTC, minticks=2, maxticks=max(width // 80, 6))
    panels[-1].xaxis.set_major_locator(dates)
    panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(dates, UTC))
    panels[-1].set_xlabel("Start of the run")
    every = [level for levels in measures.values() for level in levels]
    first, last = min(level.began for level in every), max(level.began for level in every)
    margin = max((last - first) / 30, _LEAST_MARGIN_SECONDS)
    panels[-1].set_xlim(
        *(datetime.fromtimestamp(at, UTC) for at in (first - margin, last + margin))
    )
    keys = [Key("a run", SOUND, "dot")]
    if any(level.is_marked_bad for level in every):
        keys.append(Key("marked as bad", FAULTY, "cross"))
    if any(level.is_change for level in every):
        keys.append(Key("the rig changed", INK, "dashes"))
    explain(figure, keys)
    return figure


def _draw_levels(panel: "Axes", levels: Sequence[Level]) -> None:
    dates = np.array([datetime.fromtimestamp(level.began, UTC) for level in levels])
    values = np.array([level.value for level in levels], float)
    is_bad = np.array([level.is_marked_bad for level in levels], bool)
    is_change = np.array([level.is_change for level in levels], bool)
    # A bad run's level must not flatten all the others, so it is drawn at the top at most.
    counted = values if is_bad.all() else values[~is_bad]
    top = 1.2 * counted.max(initial=0) or 1
    panel.plot(dates[~is_bad], values[~is_bad], color=QUIET, linewidth=0.5)
    panel.plot(dates[~is_bad], values[~is_bad], "o", color=SOUND, markersize=4)
    if is_bad.any():
        panel.plot(dates[is_bad], values[is_bad].clip(max=top), "x", color=FAULTY, clip_on=False)
    for date in dates[is_change]:
        panel.axvline(date, color=INK, linestyle="--")
    panel.set_ylim(0, top)
    panel.grid(axis="y")
