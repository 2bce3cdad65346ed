"""Plots of changes: the evidence for one, and all channels and the state over time."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamcpd.plots.canvas import (
    CHARACTER_WIDTH,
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
    state_colour,
)
from streamcpd.plots.heat_map import FULL_SHADE, shades

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

EVIDENCE = "Evidence (z-score)"
SHADE = "Level, from the channel's median (times its noise)"

_LABEL_HEIGHT, _LOWEST_MAP, _TALLEST_MAP, _STRIP_HEIGHT = 15, 60, 384, 20  # pixels
_MOST_STILL_NAMED = 6


class Stay(NamedTuple):
    """A span of time in one state, which is None if it is not clear."""

    start: float
    length: float
    state: int | None
    name: str


def draw_states(panel: "Axes", stays: Sequence[Stay], pixels_per_unit: float) -> None:
    """Fill `panel` with a strip of states. Each has its name, or else its number, where it fits."""
    panel.broken_barh(
        [(stay.start, stay.length) for stay in stays],
        (0, 1),
        facecolors=[state_colour(stay.state) for stay in stays],
        edgecolor="white",
        linewidth=0.5,
    )
    for stay in stays:
        room = stay.length * pixels_per_unit / CHARACTER_WIDTH - 1
        names = [stay.name] if stay.state is None else [stay.name, str(stay.state)]
        fitting = [name for name in names if len(name) <= room]
        if fitting:
            middle = stay.start + stay.length / 2
            panel.text(middle, 0.45, plain(fitting[0]), ha="center", va="center", color=INK)
    panel.set_ylim(0, 1)
    panel.set_yticks([0.5], ["state"])
    panel.tick_params(left=False)
    panel.spines["left"].set_visible(False)


def draw_heat_map(
    panel: "Axes",
    means: np.ndarray,
    labels: Sequence[str],
    span: tuple[float, float],
    *,
    most_labels: int,
    label_characters: int,
) -> "AxesImage":
    """Fill `panel` with `means` (time, rows), which cover `span`, and return the image.

    Rows that stand still at the end get a marker, since one among hundreds is too thin to see.
    """
    from matplotlib import colormaps

    scores = FULL_SHADE * shades(means)
    image = panel.imshow(
        scores,
        colormaps["RdBu_r"].with_extremes(bad=QUIET),
        aspect="auto",
        interpolation="none",
        vmin=-FULL_SHADE,
        vmax=FULL_SHADE,
        extent=(*span, len(scores) - 0.5, -0.5),
    )
    step = -(-len(labels) // most_labels)
    still = np.flatnonzero(np.isnan(scores[:, -1])).tolist()
    if still:
        panel.plot([span[1]] * len(still), still, "<", color=INK, markersize=6, clip_on=False)
    rows = _labelled_rows(len(labels), step, still)
    panel.set_yticks(rows, [plain(labels[row], label_characters) for row in rows])
    return image


def _labelled_rows(n_rows: int, step: int, still: list[int]) -> list[int]:
    """Rows at least `step` apart, with those that stand still if they are few."""
    wanted = still if len(still) <= _MOST_STILL_NAMED else []
    rows: list[int] = []
    for row in [*wanted, *range(0, n_rows, step)]:
        if all(abs(row - other) >= step for other in rows):
            rows.append(row)
    return sorted(rows)


@drawing
def recent_channels(
    means: np.ndarray,
    labels: Sequence[str],
    span: tuple[float, float],
    stays: Sequence[Stay],
    alarms: Mapping[int, float],
    *,
    unit: str,
    width: int = LAPTOP_WIDTH,
) -> "Figure":
    """Draw a live stream's heat map above its states.

    `means` is (time, rows). `span`, `stays`, and the places of `alarms` by their ids are times
    before the latest record, in `unit`.
    """
    height = min(max(_LABEL_HEIGHT * len(labels), _LOWEST_MAP), _TALLEST_MAP)
    figure = new_figure(width, height + _STRIP_HEIGHT + 130)
    panel, strip = figure.subplots(2, sharex=True, height_ratios=[height, _STRIP_HEIGHT])
    image = draw_heat_map(
        panel,
        means,
        [re.sub(r"\bchannel (?=\d)", "", label) for label in labels],
        span,
        most_labels=height // _LABEL_HEIGHT,
        label_characters=max(width // 50, 8),
    )
    panel.set_ylabel("Channel")
    draw_states(strip, stays, (width - 100) / (span[1] - span[0]))
    strip.set(xlim=span, xlabel=f"Time before the latest record ({unit})")
    room = 4 * CHARACTER_WIDTH * (span[1] - span[0]) / width
    last_numbered = np.inf
    for number, at in sorted(alarms.items(), reverse=True):
        panel.axvline(at, color=INK)
        if last_numbered - at >= room:
            panel.text(at, -0.5, str(number), ha="center", va="bottom")
            last_numbered = at
    bar = figure.colorbar(image, ax=[panel, strip], location="bottom", aspect=width / 12, pad=0.02)
    bar.set_label(SHADE if width > 480 else SHADE.replace(" (", "\n("))
    explain(figure, [Key("standing still", QUIET, "box"), Key("alarm, by number", INK)])
    return figure


@drawing
def evidence(
    places: Sequence[float] | np.ndarray,
    statistic: Sequence[float],
    threshold: Sequence[float],
    along: str,
    *,
    alarms: Sequence[float] = (),
    width: int = LAPTOP_WIDTH,
) -> "Figure":
    """Draw a `statistic` against its `threshold` at these `places`, whose quantity is `along`.

    With `alarms`, which are among the places, peaks that would flatten all the rest are cut off.
    """
    figure = new_figure(width, 180)
    panel = figure.subplots()
    values, limit = np.array(statistic, float), max(threshold)
    top = max(1.25 * limit, *statistic)
    if len(alarms):
        top = min(top, 2.5 * limit)
    values = values.clip(0, top)
    panel.plot(places, threshold, "--", color=FAULTY)
    panel.plot(places, values, color=SOUND, marker="." if len(values) == 1 else "")
    keys = [Key("evidence", SOUND), Key("threshold", FAULTY, "dashes")]
    if len(alarms):
        panel.plot(alarms, np.interp(alarms, places, values), "o", color=FAULTY, clip_on=False)
        keys.append(Key("alarm", FAULTY, "dot"))
    panel.set(xlabel=along, ylabel=EVIDENCE, ylim=(0, 1.05 * top))
    panel.locator_params(axis="x", nbins=max(width // 100, 3))
    panel.margins(x=0.01)
    panel.grid(axis="y")
    explain(figure, keys)
    return figure
