"""The plots of a study. Each takes the `width` in pixels at which it will be seen."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamcpd.plots.canvas import (
    CHARACTER_WIDTH,
    FAULTY,
    INK,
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
from streamcpd.study.summary import LEVELS, Level, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROW_HEIGHT, _WIDEST_CELL, _LABEL_PITCH, _STRIP_HEIGHT = 16, 34, 12, 100  # pixels
_NAMED_OUTLIERS = 3  # on each side of a strip
# These differ in lightness too, for print in grey.
_COLOURS = {
    "usable": "#d5eadf",
    "bad": FAULTY,
    "marked": INK,
    "briefly faulty": MARK,
    "faulty with most": "#b9a2e3",
    "not judged": QUIET,
    "absent": "#ffffff",
}
_MEANINGS = {
    "usable": "no fault",
    "marked": "marked as bad before",
    "faulty with most": "fault of the whole rig",
}


def columns_of(summaries: Sequence[Summary]) -> list[str] | None:
    """Return the channels of all these recordings, or None if they have few in common."""
    names = list(dict.fromkeys(name for each in summaries for name in each.channels))
    return names if len(names) <= 2 * max(len(each.channels) for each in summaries) else None


@drawing
def channel_map(
    summaries: Sequence[Summary],
    names: Mapping[Path, str],
    columns: Sequence[str] | None,
    *,
    width: int = LAPTOP_WIDTH,
) -> "Figure":
    """Draw a row for each recording, called by its `names`, and a column for each channel.

    Without `columns`, the channels go by their place in each file.
    """
    from matplotlib.colors import ListedColormap

    cells = _cells(summaries, columns)
    n_rows, n_columns = cells.shape
    labels = [_label(names[each.path], width) for each in summaries]
    heads = [plain(each, 12) for each in columns or map(str, range(n_columns))]
    margin = CHARACTER_WIDTH * max(map(len, labels)) + 20
    cell_width = min((width - margin) / n_columns, _WIDEST_CELL)
    height = _ROW_HEIGHT * n_rows + CHARACTER_WIDTH * max(map(len, heads)) + 48
    figure = new_figure(width, height)
    figure.get_layout_engine().set(  # type: ignore[union-attr]
        rect=(0, 0, (margin + cell_width * n_columns) / width, 1)  # type: ignore[call-arg]
    )
    panel = figure.subplots()
    colours = ListedColormap(list(_COLOURS.values()))
    panel.imshow(
        cells, colours, vmin=-0.5, vmax=len(_COLOURS) - 0.5, aspect="auto", interpolation="none"
    )
    panel.hlines(np.arange(n_rows + 1) - 0.5, -0.5, n_columns - 0.5, "white")
    if cell_width >= 6:
        panel.vlines(np.arange(n_columns + 1) - 0.5, -0.5, n_rows - 0.5, "white")
    else:  # one channel of hundreds would be a hairline
        rows, places = np.nonzero(cells == list(_COLOURS).index("bad"))
        panel.plot(places, rows, "|", color=FAULTY, markersize=10, markeredgewidth=2)
    ticks = _labelled_columns(cells, cell_width)
    panel.set_xticks(ticks, [heads[place] for place in ticks], rotation=90)
    panel.set_yticks(range(n_rows), labels)
    if not columns:
        panel.set_xlabel("Channel, by its place in the file")
    panel.xaxis.tick_top()
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
    shown = [state for code, state in enumerate(_COLOURS) if state != "absent" and code in cells]
    explain(figure, [Key(_MEANINGS.get(each, each), _COLOURS[each], "box") for each in shown])
    return figure


def _label(name: str, width: int) -> str:
    """The end of a name tells more than its start."""
    most = max(width // 22, 14)
    return plain(name if len(name) <= most else f"…{name[1 - most :]}")


def _cells(summaries: Sequence[Summary], columns: Sequence[str] | None) -> np.ndarray:
    codes = {state: code for code, state in enumerate(_COLOURS)}
    n_columns = len(columns) if columns else max(len(each.channels) for each in summaries)
    places = {name: place for place, name in enumerate(columns or ())}
    cells = np.full((len(summaries), n_columns), codes["absent"])
    for row, summary in zip(cells, summaries, strict=True):
        for place, name in enumerate(summary.channels):
            row[places.get(name, place)] = codes[summary.states.get(name, "usable")]
    return cells


def _labelled_columns(cells: np.ndarray, cell_width: float) -> list[int]:
    """If not all labels fit, those of the channels that are most often bad come first."""
    step = math.ceil(_LABEL_PITCH / cell_width)
    is_bad = np.isin(cells, [list(_COLOURS).index(state) for state in ("bad", "marked")])
    n_bad = Counter(np.nonzero(is_bad)[1].tolist())
    chosen: list[int] = []
    for place in [*(place for place, _ in n_bad.most_common()), *range(cells.shape[1])]:
        if all(abs(place - other) >= step for other in chosen):
            chosen.append(place)
    return sorted(chosen)


def levels_with_values(summaries: Sequence[Summary]) -> list[Level]:
    """Return the levels that any of these recordings has."""
    return [
        level
        for level in LEVELS
        if any(getattr(each.levels, level.key) is not None for each in summaries)
    ]


@drawing
def spreads(
    summaries: Sequence[Summary], names: Mapping[Path, str], *, width: int = LAPTOP_WIDTH
) -> "Figure":
    """Draw a strip for each level of recordings of one kind, with a dot for each recording."""
    levels = levels_with_values(summaries)
    figure = new_figure(width, _STRIP_HEIGHT * len(levels))
    for panel, level in zip(figure.subplots(len(levels), squeeze=False)[:, 0], levels, strict=True):
        known = [each for each in summaries if getattr(each.levels, level.key) is not None]
        _strip(panel, level, known, names, width)
    keys = [Key("a recording", SOUND, "dot"), Key("an outlier", FAULTY, "cross")]
    explain(figure, [*keys, Key("the middle half", "#dfe3ea", "box"), Key("the median", INK)])
    return figure


def _strip(
    panel: "Axes", level: Level, summaries: Sequence[Summary], names: Mapping[Path, str], width: int
) -> None:
    values = np.array([getattr(each.levels, level.key) for each in summaries])
    is_outlier = np.array([level.key in each.outliers for each in summaries])
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    heights = 0.2 + 0.6 * (np.arange(len(values)) * 0.618 % 1)  # so that equal values stay apart
    panel.axvspan(low, high, color="#dfe3ea", linewidth=0)
    panel.axvline(median, color=INK)
    usual = values[~is_outlier], heights[~is_outlier]
    panel.plot(*usual, "o", color=SOUND, alpha=0.6, markersize=5, clip_on=False, in_layout=False)
    _set_scale(panel, values, median)
    for is_above in False, True:
        side = np.flatnonzero(is_outlier & ((values > median) == is_above))
        side = side[np.argsort(-np.abs(values[side] - median))]
        heights[side[:_NAMED_OUTLIERS]] = [0.5, 0.83, 0.17][: len(side)]
        for place in side[:_NAMED_OUTLIERS]:
            panel.annotate(
                _label(names[summaries[place].path], width),
                (values[place], heights[place]),
                xytext=(-7 if is_above else 7, 0),
                textcoords="offset points",
                ha="right" if is_above else "left",
                va="center",
                color=FAULTY,
                annotation_clip=False,
            ).set_in_layout(False)
    outlying = values[is_outlier], heights[is_outlier]
    panel.plot(*outlying, "x", color=FAULTY, markeredgewidth=1.6, clip_on=False, in_layout=False)
    unit = summaries[0].unit_of(level)
    panel.set_title(plain(f"{level.title} ({unit})" if unit else level.title))
    panel.set(ylim=(0, 1), yticks=[])
    panel.spines["left"].set_visible(False)


def _set_scale(panel: "Axes", values: np.ndarray, median: float) -> None:
    """It is logarithmic if an outlier would otherwise squeeze the rest into one spot."""
    least, most = values.min(), values.max()
    if most > 30 * least > 0:
        panel.set(xscale="log", xlim=(least / 1.5, most * 1.5))
    elif most > 30 * median > 0:
        panel.set_xscale("symlog", linthresh=10 ** math.ceil(math.log10(median)))
        panel.set_xlim(0, most * 1.5)
    else:
        panel.set_xlim(0, 1.05 * most or 1)
        return
    panel.xaxis.set_major_formatter("{x:,g}")
    panel.set_xticks([], minor=True)
