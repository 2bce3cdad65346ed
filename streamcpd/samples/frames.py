"""Arrays from what callers have at hand: lists, masked arrays, DataFrames and MNE's `Raw`.

pandas and MNE are recognised by their methods, so neither has to be installed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcpd.samples.listing import Listing, listing_of_mne
from streamcpd.samples.montage import Montage, positions_of, types_of, units_of, with_references


class Labelled(NamedTuple):
    """`times` has a label for each row. `marks_missing` is true unless it was plain numbers."""

    values: np.ndarray
    montage: Montage = Montage()
    times: Sequence[Any] | None = None
    rate_hz: float | None = None
    marks_missing: bool = False
    listing: Listing | None = None  # of a `Raw`, with the channels that were left out

    @property
    def names(self) -> list[str] | None:
        return None if self.montage.names is None else list(self.montage.names)


def labelled(values: Any, name: str) -> Labelled:
    """Return `values` as an array, with what they tell of their channels and times.

    Whatever marks a missing value becomes NaN. Errors are ValueErrors that start with `name`.
    """
    if type(values) is np.ndarray and values.dtype.kind in "biuf":
        return Labelled(values)
    if hasattr(values, "get_channel_types") and hasattr(values, "first_samp"):
        return _of_raw(values)
    if hasattr(values, "columns") and hasattr(values, "iloc"):
        return _of_frame(values, name)
    if hasattr(values, "iloc"):
        one = _of_frame(values.to_frame(), name)
        return one._replace(values=one.values[:, 0], montage=Montage())
    if isinstance(values, np.ma.MaskedArray):
        return Labelled(np.ma.filled(values.astype(float), np.nan), marks_missing=True)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from error
    if array.dtype.kind == "O":
        return Labelled(_of_objects(array, name, "it"), marks_missing=True)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    return Labelled(array)


def _of_objects(array: np.ndarray, name: str, where: str) -> np.ndarray:
    numbers = np.empty(array.shape)
    for at, item in np.ndenumerate(array):
        try:
            is_missing = item is None or type(item).__name__ == "NAType"
            numbers[at] = np.nan if is_missing else float(item + 0)  # which no text allows
        except (TypeError, ValueError):
            raise ValueError(f"{name} must hold real numbers, and {where} has {item!r}") from None
    return numbers


def _column(series: Any, name: str, where: str) -> np.ndarray:
    if series.dtype.kind in "biuf":
        is_plain = isinstance(series.dtype, np.dtype)
        return np.asarray(
            series.to_numpy() if is_plain else series.to_numpy(float, na_value=np.nan)
        )
    try:
        return _of_objects(series.to_numpy(object), name, where)
    except ValueError as error:
        raise ValueError(f"{error}; drop it, or make it the index") from None


def _of_frame(frame: Any, name: str) -> Labelled:
    names = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in frame.dtypes):
        values = frame.to_numpy()
    else:
        columns = (
            _column(frame.iloc[:, i], name, f"the column {n!r}") for i, n in enumerate(names)
        )
        values = np.column_stack(list(columns))
    index, rate_hz = frame.index, None
    if index.dtype.kind in "mM" and len(index) > 1:
        step = (index[1:] - index[:-1]).median().total_seconds()
        rate_hz = 1 / step if step > 0 else None
    is_plain = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    return Labelled(
        values, Montage(names=names), None if is_plain else index, rate_hz, marks_missing=True
    )


def signal_channels(raw: Any) -> list[int]:
    """Return those of an MNE `Raw` that are no triggers, and not marked as bad."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return [
        i for i, (name, kind) in enumerate(kinds) if kind != "stim" and name not in raw.info["bads"]
    ]


def skipped_spans(raw: Any) -> list[tuple[int, int]]:
    """Return the samples of an MNE `Raw` that were filled in, since nothing was acquired."""
    skips = (note for note in raw.annotations if note["description"].upper() == "BAD_ACQ_SKIP")
    edges = ((skip["onset"], skip["onset"] + skip["duration"]) for skip in skips)
    rate_hz, first = raw.info["sfreq"], raw.first_samp
    return [(round(a * rate_hz) - first, round(b * rate_hz) - first) for a, b in edges]


def _of_raw(raw: Any) -> Labelled:
    keep = signal_channels(raw)
    values, spans = raw.get_data(keep).T, skipped_spans(raw)
    for start, stop in spans:
        values[max(start, 0) : max(stop, 0)] = np.nan
    names = [raw.ch_names[i] for i in keep]
    types = with_references(types_of(raw, keep), names, values)
    montage = Montage(names=names, numbers=keep, types=types, units=units_of(raw, keep))
    montage = montage.with_places(positions_of(raw, keep))
    return Labelled(
        values,
        montage,
        raw.times,
        float(raw.info["sfreq"]),
        marks_missing=True,
        listing=listing_of_mne(raw),
    )
