"""One picture of a test: the scan, the states, all channels, those that moved, the distances."""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.spatial.distance import pdist, squareform

from streamcpd.batch.sketch import Sketch
from streamcpd.detection.records import unit_length
from streamcpd.detection.results import ChannelChange, Dependence, Result, Scan
from streamcpd.plots import heat_map
from streamcpd.plots.canvas import HUES, INK, QUIET, SOUND, drawing, new_figure, plain
from streamcpd.plots.changes import EVIDENCE, Stay, draw_heat_map, draw_states
from streamcpd.states.regimes import state_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL_WIDTH, _DISTANCES_WIDTH = 780, 460  # pixels
_MOST_WORDED, _MAP_LABELS, _LABEL_CHARACTERS = 8, 14, 30
_HEAT_RECORDS, _HEAT_VALUES = 400, 20_000_000


class Distances(NamedTuple):
    """The `matrix` between some evenly spaced records, in a `metric`."""

    matrix: np.ndarray
    metric: str


class Kept(NamedTuple):
    """`result` counts from the window's start, which is record `first` of the stream."""

    result: Result
    first: int


def kept_alarm(path: Path) -> Kept | None:
    """Return the alarm that a daemon stored with these records, or None for any other file."""
    if path.suffix != ".npz":
        return None
    try:
        with np.load(path) as arrays:
            alarm, first = json.loads(str(arrays["alarm"])), int(arrays["first_sample"])
        t, curve = np.array(alarm["scan"]["record"]) - first, np.array(alarm["scan"]["statistic"])
        same = ("statistic", "threshold", "p_value", "kind", "effect", "channels", "seen")
        result = Result(
            **{key: alarm[key] for key in same},
            **{key: alarm.get(key) for key in ("test", "graph_statistic", "graph_p_value")},
            index=alarm["index"] - first,
            index_range=[place - first for place in alarm["index_range"]],
            channel_changes=[ChannelChange(**each) for each in alarm["channel_changes"]],
            dependence=Dependence(**alarm["dependence"]),
            significant=True,
            scan=Scan(t, 0 * curve, 0 * curve, curve),
        )
    except (KeyError, TypeError, ValueError):
        return None
    return Kept(result, first)


@drawing
def draw(
    title: str,
    tests: Sequence[Result],
    results: Sequence[Result],
    n_records: int,
    sketch: Sketch | None,
    *,
    distances: Distances | None = None,
    first: int = 0,
    regimes: list[dict[str, Any]] | None = None,
) -> "Figure":
    """Return the picture. `tests` give the scans, and the significant `results` the marks.

    There is no `sketch` if only a graph or distances were given. The axes number the records from
    `first`.
    """
    changes = [result for result in results if result.significant]
    changes.sort(key=lambda change: change.index)
    shares = {"scan": 1.0} if tests else {}
    if regimes and changes:
        shares["states"] = 0.12
    if sketch:
        shares |= {"map": 1.3, "channels": 1.3}
    panels, heights = [[name] for name in shares], list(shares.values())
    if distances:
        panels = [[*row, "distances"] for row in panels]
    width = _PANEL_WIDTH + _DISTANCES_WIDTH if distances else _PANEL_WIDTH
    figure = new_figure(width, 770 if sketch and tests else 570)
    axes = figure.subplot_mosaic(
        panels,  # type: ignore[arg-type]
        width_ratios=[1.7, 1] if distances else None,
        height_ratios=heights,
    )
    if title:
        figure.suptitle(plain(title))
    if tests:
        _scan(axes["scan"], tests, changes)
    if sketch:
        _map(axes["map"], sketch)
        _channels(axes["channels"], sketch)
        _seconds_on_top(axes["scan" if tests else "map"], sketch)
    if regimes and changes:
        _states(axes["states"], regimes, n_records)
    if distances:
        _distances(axes["distances"], distances, n_records)
    for name, panel in axes.items():
        panel.set_xlim(0, n_records)
        if first:
            _number_from(panel, first, n_records, both=name == "distances")
        if name in ("channels", "distances") or sketch is None:
            panel.set_xlabel("Record")
        for change, colour in zip(changes, itertools.cycle(HUES[:4])):
            if name == "distances":  # marks at the edge, since lines would paint the blocks in
                panel.plot(change.index, 0, marker=7, color=colour, clip_on=False)
            elif name != "states":
                panel.axvline(change.index, color=INK if name == "map" else colour, linewidth=1)
    return figure


def _scan(panel: Axes, tests: Sequence[Result], changes: list[Result]) -> None:
    colours = dict(zip((change.index for change in changes), itertools.cycle(HUES[:4])))
    for test in tests:
        t, colour = test.scan.t, colours.get(test.index, SOUND)
        (curve,) = panel.plot(t, test.scan.statistic, color=colour, linewidth=1)
        (limit,) = panel.plot(t[[0, -1]], [test.threshold] * 2, "--", color=QUIET, linewidth=1)
    legend = {"evidence, in the colour of its change": curve, "threshold": limit}
    for number, change in enumerate(changes, 1):
        colour, label = colours[change.index], f" {number}"
        if len(changes) <= _MOST_WORDED:
            label += f" {change.seen}"
        panel.axvspan(*change.index_range, color=colour, alpha=0.15, linewidth=0)
        place = change.index, change.statistic
        panel.annotate(label, place, color=colour, va="bottom")
    panel.margins(y=0.05)
    low, high = panel.get_ylim()
    panel.set_ylim(low, high + 0.35 * (high - low))  # room for a label, and the legend
    panel.legend(
        legend.values(), legend.keys(), loc="upper right", ncols=2, frameon=True, framealpha=1
    )
    panel.set_ylabel(EVIDENCE)


def _states(panel: Axes, regimes: list[dict[str, Any]], n_records: int) -> None:
    stays = [
        Stay(regime["index"], regime["records"], regime["state"], state_label(regime))
        for regime in regimes
    ]
    draw_states(panel, stays, 0.8 * _PANEL_WIDTH / n_records)
    panel.set_xticks([])


def _seconds_on_top(panel: Axes, sketch: Sketch) -> None:
    if sketch.seconds is None:
        return
    records, seconds = sketch.seconds
    top = panel.secondary_xaxis("top")
    ticks = top.xaxis.get_major_locator().tick_values(seconds[0], seconds[-1])
    ticks = [tick for tick in ticks if seconds[0] <= tick <= seconds[-1]]
    top.set_xticks(np.interp(ticks, seconds, records), [f"{tick:g}" for tick in ticks])
    top.set_xlabel("Time (s)")


def _number_from(panel: Axes, first: int, n_records: int, *, both: bool) -> None:
    ticks = MaxNLocator(6, integer=True).tick_values(first, first + n_records)
    shown = [int(tick) for tick in ticks if first <= tick <= first + n_records]
    for axis in [panel.xaxis, panel.yaxis] if both else [panel.xaxis]:
        axis.set_ticks([tick - first for tick in shown], list(map(str, shown)))


def _map(panel: Axes, sketch: Sketch) -> None:
    means, labels, span = sketch.means, sketch.row_labels, (0, sketch.step * len(sketch.means))
    draw_heat_map(
        panel, means, labels, span, most_labels=_MAP_LABELS, label_characters=_LABEL_CHARACTERS
    )
    panel.set_ylabel("Channel")
    panel.set_title(
        "Red is above a channel's median and blue below, darkest at "
        f"{heat_map.FULL_SHADE:g} times its noise. Grey is standing still."
    )


def _channels(panel: Axes, sketch: Sketch) -> None:
    for row, trace in enumerate(sketch.traces):
        known = trace[:, np.isfinite(trace).all(axis=0)]
        if not known.size:
            continue
        low, high = np.quantile(known[0], 0.002), np.quantile(known[2], 0.998)
        scaled = (np.clip(trace, low, high) - (low + high) / 2) / (high - low or 1)
        lows, means, highs = 0.9 * scaled - row
        panel.fill_between(sketch.starts, lows, highs, color=SOUND, alpha=0.25, linewidth=0)
        panel.plot(sketch.starts, means, color=SOUND, linewidth=0.7)
    labels = [plain(label, _LABEL_CHARACTERS) for label in sketch.trace_labels]
    panel.set_yticks(-np.arange(len(labels)), labels)
    which = "The channels that changed most" if sketch.has_moved else "The first channels"
    panel.set_title(f"{which}: {sketch.quantity}, each scaled to its own range")


def distances_of(
    records: np.ndarray | None, given: np.ndarray | None, metric: str
) -> Distances | None:
    """Return some of the distances that were `given`, or else those of the `records`, if any."""
    if given is not None:
        chosen = np.linspace(0, len(given) - 1, min(len(given), _HEAT_RECORDS)).astype(int)
        return Distances(given[np.ix_(chosen, chosen)].astype(float), "given")
    if records is None:
        return None
    count = min(len(records), _HEAT_RECORDS, max(50, _HEAT_VALUES // records.shape[1]))
    some = records[np.linspace(0, len(records) - 1, count).astype(int)]
    if metric == "cosine":
        return Distances(squareform(pdist(unit_length(some), "sqeuclidean") / 2), metric)
    return Distances(squareform(pdist(some)), metric)


def _distances(panel: Axes, distances: Distances, n_records: int) -> None:
    matrix, metric, count = *distances, len(distances.matrix)
    low, high = np.quantile(matrix[~np.eye(count, dtype=bool)], [0.01, 0.99])
    image = panel.imshow(
        matrix, vmin=low, vmax=high, extent=(0, n_records, n_records, 0), interpolation="nearest"
    )
    panel.figure.colorbar(image, ax=panel, shrink=0.7, label=f"Distance ({metric})")
    sampled = f"{count} evenly spaced " if count < n_records else ""
    panel.set_title(f"Distances between {sampled}records", pad=10)
    panel.set_ylabel("Record")
