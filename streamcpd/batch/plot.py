"""One picture of a test: the scan, the channels that moved, and the pairwise distances."""

import io
import itertools
import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist, squareform

from streamcpd.basics.escaping import printable
from streamcpd.batch.jobs import Job
from streamcpd.batch.loading import Loaded
from streamcpd.detection.records import unit_length
from streamcpd.detection.results import Result

_CURVE, _CHANGE, _QUIET = "#0072b2", "#d55e00", "#555555"  # safe for colour-blind readers
_TRACES, _TRACE_POINTS, _HEAT_RECORDS, _HEAT_VALUES = 6, 600, 400, 20_000_000


def draw(
    job: Job,
    tests: list[Result],
    results: list[Result],
    loaded: Loaded | None,
    distances: np.ndarray | None,
    n_records: int,
) -> bytes:
    """The picture's file. `tests` give the scans, and the significant `results` the marks."""
    changes = [result for result in results if result.significant]
    panels = [["scan"]] if loaded is None else [["scan"], ["channels"]]
    has_heat = loaded is not None or distances is not None
    if has_heat:
        panels = [[*row, "heat"] for row in panels]
    # A Figure without pyplot needs no display, and can be drawn in a Dask worker's thread.
    figure = Figure(figsize=(13 if has_heat else 8, 6), layout="constrained")
    axes = figure.subplot_mosaic(
        panels,  # type: ignore[arg-type]
        width_ratios=[1.25, 1] if has_heat else None,
        height_ratios=[1, 1.5] if loaded else None,
    )
    figure.suptitle(printable(job.name), parse_math=False)
    _scan(axes["scan"], tests, changes)
    if loaded is not None:
        _channels(axes["channels"], loaded, tests)
        _seconds_on_top(axes["scan"], loaded, n_records)
    if has_heat:
        _heat(axes["heat"], loaded, distances, n_records, job.test.get("metric", "euclidean"))
    for name, panel in axes.items():
        panel.set_xlim(0, n_records)
        if name != "scan" or loaded is None:
            panel.set_xlabel("record")
        for change in changes:
            if name == "heat":  # marks at the edge, since lines would paint the blocks in
                panel.plot(change.index, 0, marker=7, color=_CHANGE, clip_on=False)
            else:
                panel.axvline(change.index, color=_CHANGE, linewidth=1)
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # names in scripts that the font lacks
        figure.savefig(file, format=job.plot_format, dpi=110)
    return file.getvalue()


def _scan(panel: Axes, tests: list[Result], changes: list[Result]) -> None:
    for test in tests:
        t = test.scan.t
        (curve,) = panel.plot(t, test.scan.statistic, color=_CURVE, linewidth=1)
        (limit,) = panel.plot(t[[0, -1]], [test.threshold] * 2, "--", color=_QUIET, linewidth=1)
    legend = {"scan": curve, "threshold": limit}
    for change in changes:
        panel.axvspan(*change.index_range, color=_CHANGE, alpha=0.15, linewidth=0)
    if changes:
        legend["change"] = panel.plot([], [], color=_CHANGE, linewidth=1)[0]
    panel.margins(y=0.05)
    low, high = panel.get_ylim()
    panel.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    panel.legend(
        legend.values(), legend.keys(), loc="upper right", ncols=3, fontsize="small", framealpha=1
    )
    panel.set_ylabel("statistic")


def _seconds_on_top(panel: Axes, loaded: Loaded, n_records: int) -> None:
    if loaded.seconds(0) is None:
        return
    records = np.unique(np.linspace(0, n_records - 1, 500).astype(int))
    seconds = np.array([loaded.seconds(int(record)) for record in records])
    top = panel.secondary_xaxis("top")
    ticks = top.xaxis.get_major_locator().tick_values(seconds[0], seconds[-1])
    ticks = [tick for tick in ticks if seconds[0] <= tick <= seconds[-1]]
    top.set_xticks(np.interp(ticks, seconds, records), [f"{tick:g}" for tick in ticks])
    top.set_xlabel("seconds")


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
        panel.fill_between(starts, lows, highs, color=_CURVE, alpha=0.25, linewidth=0)
        panel.plot(starts, np.add.reduceat(values, starts) / sizes, color=_CURVE, linewidth=0.7)
    labels = [printable(loaded.column_label(column))[:30] for column in columns]
    panel.set_yticks(-np.arange(len(columns)), labels, parse_math=False)
    panel.set_ylabel("channels that changed most" if moved else "first channels")


def _heat(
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
    panel.figure.colorbar(image, ax=panel, shrink=0.7, label=f"{metric} distance")
    sampled = f"{count} evenly spaced " if count < n_records else ""
    panel.set_title(f"Distances between {sampled}records", fontsize="medium", pad=10)
    panel.set_ylabel("record")
