"""One picture of a test: the scan, the states, all channels, those that moved, the distances."""

import itertools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.spatial.distance import pdist, squareform

from streamcpd.batch.loading import Loaded
from streamcpd.detection.records import unit_length
from streamcpd.detection.results import ChannelChange, Dependence, Result, Scan
from streamcpd.features.extraction import terms_of
from streamcpd.plots import heat_map
from streamcpd.plots.canvas import HUES, INK, QUIET, SOUND, drawing, encoded, new_figure, plain
from streamcpd.plots.changes import EVIDENCE, Stay, draw_heat_map, draw_states
from streamcpd.states.regimes import state_label

if TYPE_CHECKING:
    from streamcpd.batch.changes import DetectJob

_PANEL_WIDTH, _DISTANCES_WIDTH = 780, 460  # pixels
_MOST_WORDED, _MAP_COLUMNS, _MAP_LABELS, _LABEL_CHARACTERS = 8, 400, 14, 30
_TRACES, _TRACE_POINTS, _HEAT_RECORDS, _HEAT_VALUES = 6, 600, 400, 20_000_000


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
    job: "DetectJob",
    tests: list[Result],
    results: list[Result],
    loaded: Loaded | None,
    distances: np.ndarray | None,
    n_records: int,
    first: int = 0,
    regimes: list[dict[str, Any]] | None = None,
) -> bytes:
    """The picture's file. `tests` give the scans, and the significant `results` the marks.

    The axes number the records from `first`.
    """
    changes = [result for result in results if result.significant]
    panels = [["scan"]] if loaded is None else [["scan"], ["map"], ["channels"]]
    heights = [1.0, 1.3, 1.3] if loaded else [1.0]
    if regimes := regimes if changes else None:
        panels.insert(1, ["states"])
        heights.insert(1, 0.12)
    has_distances = loaded is not None or distances is not None
    if has_distances:
        panels = [[*row, "distances"] for row in panels]
    width = _PANEL_WIDTH + _DISTANCES_WIDTH if has_distances else _PANEL_WIDTH
    figure = new_figure(width, 770 if loaded else 570)
    axes = figure.subplot_mosaic(
        panels,  # type: ignore[arg-type]
        width_ratios=[1.7, 1] if has_distances else None,
        height_ratios=heights,
    )
    figure.suptitle(plain(job.name))
    _scan(axes["scan"], tests, changes)
    if loaded is not None:
        _map(axes["map"], loaded)
        _channels(axes["channels"], loaded, tests)
        _seconds_on_top(axes["scan"], loaded, n_records)
    if regimes:
        _states(axes["states"], regimes, n_records)
    if has_distances:
        _distances(
            axes["distances"], loaded, distances, n_records, job.test.get("metric", "euclidean")
        )
    for name, panel in axes.items():
        panel.set_xlim(0, n_records)
        if first:
            _number_from(panel, first, n_records, both=name == "distances")
        if name in ("channels", "distances") or loaded is None:
            panel.set_xlabel("Record")
        for change, colour in zip(changes, itertools.cycle(HUES[:4])):
            if name == "distances":  # marks at the edge, since lines would paint the blocks in
                panel.plot(change.index, 0, marker=7, color=colour, clip_on=False)
            elif name != "states":
                panel.axvline(change.index, color=INK if name == "map" else colour, linewidth=1)
    return encoded(figure, job.plot_format or "png")


def _scan(panel: Axes, tests: list[Result], changes: list[Result]) -> None:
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


def _seconds_on_top(panel: Axes, loaded: Loaded, n_records: int) -> None:
    if loaded.seconds(0) is None:
        return
    records = np.unique(np.linspace(0, n_records - 1, 500).astype(int))
    seconds = np.array([loaded.seconds(int(record)) for record in records])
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


def _map(panel: Axes, loaded: Loaded) -> None:
    records = loaded.extraction.records
    step = -(-len(records) // _MAP_COLUMNS)
    bins = (heat_map.as_rows(records[at : at + step]) for at in range(0, len(records), step))
    means = np.array([rows.mean(axis=0, dtype=float) for rows in bins])
    labels = heat_map.row_labels(list(map(loaded.column_label, range(records.shape[1]))))
    span = 0, step * len(means)
    draw_heat_map(
        panel, means, labels, span, most_labels=_MAP_LABELS, label_characters=_LABEL_CHARACTERS
    )
    panel.set_ylabel("Channel")
    panel.set_title(
        "Red is above a channel's median and blue below, darkest at "
        f"{heat_map.FULL_SHADE:g} times its noise. Grey is standing still."
    )


def _channels(panel: Axes, loaded: Loaded, tests: list[Result]) -> None:
    records = loaded.extraction.records
    ranked = itertools.chain(*itertools.zip_longest(*(test.channels for test in tests)))
    columns = list(dict.fromkeys(column for column in ranked if column is not None))
    moved = bool(columns) and any(test.significant for test in tests)
    columns = (columns if moved else list(range(records.shape[1])))[:_TRACES]
    starts = np.unique(np.linspace(0, len(records), _TRACE_POINTS, endpoint=False).astype(int))
    sizes = np.diff(starts, append=len(records))
    for row, column in enumerate(columns):
        values = records[:, column].astype(float)
        low, high = np.quantile(values, [0.002, 0.998])
        values = 0.9 * (np.clip(values, low, high) - (low + high) / 2) / (high - low or 1) - row
        lows, highs = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        panel.fill_between(starts, lows, highs, color=SOUND, alpha=0.25, linewidth=0)
        panel.plot(starts, np.add.reduceat(values, starts) / sizes, color=SOUND, linewidth=0.7)
    labels = [plain(loaded.column_label(column), _LABEL_CHARACTERS) for column in columns]
    panel.set_yticks(-np.arange(len(columns)), labels)
    which = "The channels that changed most" if moved else "The first channels"
    panel.set_title(f"{which}: {_quantity(loaded)}, each scaled to its own range")


def _quantity(loaded: Loaded) -> str:
    recording, channels = loaded.recording, loaded.extraction.column_channels
    of_spikes = recording.preset == "spikes"
    terms = terms_of(loaded.features, recording.rate_hz, channels, None, of_spikes=of_spikes)
    return {"log_power": "log power", "rms": "RMS"}.get(terms.kind, terms.kind)


def _distances(
    panel: Axes, loaded: Loaded | None, distances: np.ndarray | None, n_records: int, metric: str
) -> None:
    width = 1 if loaded is None else loaded.extraction.records.shape[1]
    count = min(n_records, _HEAT_RECORDS, max(50, _HEAT_VALUES // width))
    chosen = np.linspace(0, n_records - 1, count).astype(int)
    if distances is not None:
        matrix, metric = distances[np.ix_(chosen, chosen)].astype(float), "given"
    elif loaded is not None:
        records = loaded.extraction.records[chosen]
        if metric == "cosine":
            matrix = squareform(pdist(unit_length(records), "sqeuclidean") / 2)
        else:
            matrix = squareform(pdist(records))
    low, high = np.quantile(matrix[~np.eye(count, dtype=bool)], [0.01, 0.99])
    image = panel.imshow(
        matrix, vmin=low, vmax=high, extent=(0, n_records, n_records, 0), interpolation="nearest"
    )
    panel.figure.colorbar(image, ax=panel, shrink=0.7, label=f"Distance ({metric})")
    sampled = f"{count} evenly spaced " if count < n_records else ""
    panel.set_title(f"Distances between {sampled}records", pad=10)
    panel.set_ylabel("Record")
