"""Features of a whole recording, where scales can be fitted on all the records.

This also says what their values mean, so that a change can be told in the signal's terms.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamcpd.features.pipeline import FeaturePipeline, as_samples
from streamcpd.features.settings import Features
from streamcpd.features.stages import fit_scaling
from streamcpd.features.state import COUNTS
from streamcpd.samples.imputation import GAP_SLACK, mirror_into
from streamcpd.samples.stored import Stored
from streamcpd.sizes import Terms


@dataclass(frozen=True, eq=False)
class Extraction:
    """Records, with the way back to the rows and channels that they came from."""

    records: np.ndarray
    column_channels: list[int]
    column_names: list[str] | None
    first_row: Callable[[int], int]
    notes: list[str]
    filled_spans: list[tuple[int, int, int]]


def extract(
    samples: ArrayLike,
    features: Features,
    rate_hz: float | None = None,
    *,
    channel_names: Sequence[str] | None = None,
) -> np.ndarray:
    """Return the records (m, d) of `samples` (n, channels), ready for `detect`.

    No baseline is held out: `scale` and `dead` are fitted on all the records. Samples after the
    last whole bin are left out. A DataFrame or an MNE `Raw` gives its own names and rate.

    Parameters
    ----------
    samples
        One sample per row, and one channel per column.
    features
        The steps from samples to records.
    rate_hz
        Samples per second. Presets, filters, bands and `bin_seconds` need it.
    channel_names
        One for each column, if `features` picks channels by name.
    """
    given = as_samples(samples)
    block, rate_hz = given.values, given.rate_hz if rate_hz is None else rate_hz
    channel_names = given.names if channel_names is None else channel_names
    if block.ndim == 1:
        block = block[:, None]
    n_samples = len(block) if block.ndim else 0
    return extract_blocks([block], n_samples, features, rate_hz, channel_names).records


def extract_blocks(
    blocks: Iterable[np.ndarray | Stored],
    n_samples: int,
    features: Features,
    rate_hz: float | None,
    channel_names: Sequence[str] | None,
) -> Extraction:
    """Do as `extract` does, for at most `n_samples` samples that are read block by block."""
    features = features.resolved(rate_hz)
    fixed_scale = None if features.scale == "robust" else features.scale
    unfitted = msgspec.structs.replace(features, scale=fixed_scale, dead="keep")
    pipeline = FeaturePipeline(unfitted, rate_hz=rate_hz, channel_names=channel_names)
    records = _gather(map(pipeline.push, blocks), n_samples // pipeline.samples_per_record)
    channels, names = pipeline.column_channels, pipeline.column_names
    spans = pipeline.filled_spans()
    _mirror(records, channels, spans)
    pipeline.restart()  # counts the unfinished bin
    counts = pipeline.counts
    if features.needs_fit and len(records):
        scaling = fit_scaling(records, features)
        records = scaling.apply(records)
        counts["columns_dead"] = scaling.n_dead
        channels = [channels[i] for i in scaling.columns]
        names = names and [names[i] for i in scaling.columns]
    notes = [f"{COUNTS[key]}: {count:,}" for key, count in counts.items() if count]
    if spans:
        notes.append(f"long gaps, filled with a mirror image of the values beside: {len(spans):,}")
    return Extraction(records, channels, names, lambda i: pipeline.position(i).sample, notes, spans)


def filled_columns(
    change: Any, spans: list[tuple[int, int, int]], column_channels: list[int]
) -> set[int]:
    """Return those columns of a `change` whose values were filled in about its place."""
    first, last = change.index_range
    near = {
        c for c, start, stop in spans if start - GAP_SLACK <= last and first <= stop + GAP_SLACK
    }
    return {column for column in change.channels if column_channels[column] in near}


def _mirror(records: np.ndarray, channels: list[int], spans: list[tuple[int, int, int]]) -> None:
    by_channel = defaultdict(list)
    for channel, start, stop in spans:
        if start < len(records):
            by_channel[channel].append((start, min(stop, len(records))))
    for column, channel in enumerate(channels if spans else ()):
        if channel in by_channel:
            mirror_into(records[:, column], by_channel[channel])


def _gather(parts: Iterable[np.ndarray], capacity: int) -> np.ndarray:
    """Join the parts without holding them all twice."""
    records, filled = np.empty((0, 0)), 0
    for part in parts:
        if not filled and len(part) in (0, capacity):
            records = part
        else:
            if not filled:
                records = np.empty((capacity, part.shape[1]), part.dtype)
            records[filled : filled + len(part)] = part
        filled += len(part)
    return records[:filled]


def terms_of(
    features: Features,
    rate_hz: float | None,
    column_channels: Sequence[int],
    units: Sequence[str] | None,
    *,
    of_spikes: bool = False,
    divisors: np.ndarray | None = None,
) -> Terms:
    """Return the way back from records of these `features` to the signal.

    `units` are by channel, and `divisors` by column. A sum of no known unit is a count.
    """
    of_spikes = of_spikes or features.preset == "spikes"
    features = features.resolved(rate_hz)
    reduce, transform = features.reduce, features.transform
    has_units = units and any(units) and len(units) > max(column_channels)
    by_column = [units[channel] for channel in column_channels] if units and has_units else []
    if reduce not in ("sum", "mean"):
        return Terms("rms" if reduce == "rms" else "log_power", divisors, transform, 1, by_column)
    to_mean = 1 / features.samples_per_record(rate_hz) if reduce == "sum" else 1
    if not (of_spikes or (reduce == "sum" and not by_column)):
        return Terms("level", divisors, transform, to_mean, by_column)
    unit = "spikes " * of_spikes + ("a second" if rate_hz else "a sample")
    return Terms("rate", divisors, transform, to_mean * (rate_hz or 1), [unit])


def divisors_of(pipeline: FeaturePipeline) -> np.ndarray | None:
    """Return the divisor of each column of the `pipeline`'s records, once it gives any."""
    scale = pipeline.features.scale
    if scale is None:
        return None
    state = pipeline.snapshot()
    if scale == "robust":
        return state["divisors"]
    return np.array(scale)[state.get("columns", slice(None))]
