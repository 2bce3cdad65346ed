"""Samples in, records out, with an account of every sample that did not become part of one."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from streamcpd.features.settings import Features, positive_number
from streamcpd.features.stages import (
    Binner,
    Filter,
    Reducer,
    Scaling,
    fit_scaling,
    in_doubles,
    sections_of,
)
from streamcpd.features.state import Progress, Snapshot
from streamcpd.features.timeline import Anchor, Position
from streamcpd.samples.frames import Labelled, labelled
from streamcpd.samples.imputation import GAP_SLACK, Gaps, forward_fill
from streamcpd.samples.stored import Stored


def as_samples(samples: ArrayLike) -> Labelled:
    """Return the `samples` with their labels. Raise ValueError unless they are real numbers."""
    if type(samples) is np.ndarray and samples.dtype.kind not in "biufO":
        raise ValueError(f"samples must be real numbers, got {samples.dtype}")
    return labelled(samples, "samples")


class FeaturePipeline:
    """Turns a stream of samples into records, the same however the samples are chunked.

    Errors in the settings that show only with the rate, the names or the width are ValueErrors
    that start with the key's name. A `push` that raises changes nothing.

    With `keep_empty`, and nothing to compute, a sample without one finite value is given out as it
    is. `Monitor` passes over it but counts it, so that its positions stay those of the samples.
    """

    def __init__(
        self,
        features: Features,
        *,
        rate_hz: float | None = None,
        channel_names: Sequence[str] | None = None,
        keep_empty: bool = False,
    ) -> None:
        self.rate_hz = None if rate_hz is None else positive_number("rate_hz", rate_hz)
        self._asked = features
        self.features = features = features.resolved(self.rate_hz)
        self._sections = sections_of(features, self.rate_hz)
        self._names = None if channel_names is None else [str(name) for name in channel_names]
        self._reducer = Reducer(features, self.rate_hz)
        self._computes = self._reducer.size > 1 or features.changes_values
        self._keep_empty = keep_empty and not self._computes and features.missing == "hold"
        self._progress = Progress()
        self._clear()
        if self._names is not None:
            self._lay_out(len(self._names))

    def _clear(self) -> None:
        self._width: int | None = None
        self._channels: np.ndarray | None = None  # None takes them all
        self._last_good: np.ndarray | None = None
        self._binner = Binner(self.samples_per_record)
        self._filter = None if self._sections is None else Filter(self._sections)
        self._gaps = Gaps(self.samples_per_record)
        self._baseline: list[np.ndarray] = []
        self._scaling: Scaling | None = None
        self.column_channels: list[int] = []
        self.column_names: list[str] | None = None

    @property
    def counts(self) -> dict[str, int]:
        """Running totals of all that was filled, dropped, held back or out of order."""
        return dict(self._progress.counts)

    @property
    def picked_channels(self) -> list[int]:
        """What `channels` and `exclude` leave, with any that are dropped later as dead."""
        return list(range(self._width or 0) if self._channels is None else self._channels.tolist())

    @property
    def samples_per_record(self) -> int:
        return self._reducer.size

    def push(
        self,
        samples: ArrayLike | Stored,
        *,
        first_sample: int | None = None,
        time: float | None = None,
    ) -> np.ndarray:
        """Return the finite records (m, d) that `samples` (n, channels) complete; m may be 0.

        `first_sample` and `time` are the rig's number and seconds for the first row; left out,
        they count on. Records are float64, or of the samples' type when nothing is computed.
        """
        block = self._checked(samples, time)
        if not len(block):
            return np.empty((0, len(self.column_channels)))
        start = self._number(len(block), first_sample, time)
        if self._channels is not None:
            block = block.columns(self._channels)
        block = self._mend(block, start)
        if self._computes:
            # Huge finite values may overflow; what comes of them is clipped and counted.
            with np.errstate(over="ignore", invalid="ignore"):
                records = self._clip(self._scale(self._clip(self._compute(block))))
        else:
            records = block.calibrated(copy=True)
        self._progress.n_records += len(records)
        return records

    def position(self, record_index: int) -> Position:
        """Return where a record starts. The index counts those given out, and may be the next."""
        progress = self._progress
        if not 0 <= record_index <= progress.n_records:
            raise IndexError(f"record {record_index} is outside 0..{progress.n_records}")
        offset = record_index * self.samples_per_record
        timeline = progress.timeline
        anchor = timeline.at(offset) if offset < timeline.length else progress.expected
        return Position(0, None) if anchor is None else Position(anchor.sample, anchor.time)

    def forget_before(self, record_index: int) -> None:
        """Free the positions of earlier records."""
        index = min(record_index, self._progress.n_records)
        self._progress.timeline.forget_before(index * self.samples_per_record)
        self._gaps.forget_before((index - GAP_SLACK) * self.samples_per_record)

    def filled_spans(self) -> list[tuple[int, int, int]]:
        """Return the long stretches of held values, as (channel, start record, stop record)."""
        size, picked = self.samples_per_record, self._channels
        return [
            (
                column if picked is None else int(picked[column]),
                start // size,
                math.ceil(stop / size),
            )
            for column, start, stop in self._gaps.spans().tolist()
        ]

    def restart(self, channel_names: Sequence[str] | None = None) -> None:
        """Take the width of the next samples, and fit afresh. The record count goes on.

        With no new names, the old ones stay if they fit the new width.
        """
        progress = self._progress
        progress.counts["samples_unbinned"] += self._binner.n_pending
        progress.timeline.cut(
            progress.n_records * self.samples_per_record, progress.timeline.length
        )
        if channel_names is not None:
            self._names = [str(name) for name in channel_names]
        if self.is_outdated:
            self.update()
        self._clear()

    def snapshot(self) -> dict[str, np.ndarray]:
        """Return the whole state, as arrays that `np.savez` stores without pickle."""
        arrays = {"pending": self._binner.pending()}
        if self._last_good is not None:
            arrays["last_good"] = self._last_good.copy()
        if self._filter is not None and self._filter.state is not None:
            arrays["filter"] = self._filter.state.copy()
        if self._baseline:
            arrays["baseline"] = np.concatenate(self._baseline)
        if self._scaling is not None:
            arrays["columns"] = self._scaling.columns.copy()
            if self._scaling.divisors is not None:
                arrays["divisors"] = self._scaling.divisors.copy()
        header = Snapshot(self.features, self.rate_hz, self._names, self._width, self._progress)
        return header.pack(arrays)

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `snapshot`. If it is damaged or of other settings, nothing changes.

        One from before the preset had its notch goes on without, so that its records stay alike.
        Then `is_outdated` is true, until `update` or `restart`.
        """
        header, arrays = Snapshot.unpack(state)
        features = self._asked.resolved(self.rate_hz)
        if self._asked.notch is None and header.features.notch is None:
            features = replace(features, notch=None)
        header.check_settings(features, self.rate_hz, self._names)
        fresh = FeaturePipeline(features, rate_hz=self.rate_hz or header.rate_hz)
        fresh._names, fresh._asked = self._names or header.names, self._asked
        fresh._progress, fresh._keep_empty = header.progress, self._keep_empty
        if header.width is not None:
            fresh._lay_out(header.width)
            fresh._load(arrays)
        vars(self).update(vars(fresh))

    @property
    def is_outdated(self) -> bool:
        return self.features != self._asked.resolved(self.rate_hz)

    def update(self) -> None:
        """Take up today's preset. The records that follow differ from those before."""
        self.features = self._asked.resolved(self.rate_hz)
        self._sections = sections_of(self.features, self.rate_hz)
        self._filter = None if self._sections is None else Filter(self._sections)

    def _load(self, arrays: dict[str, np.ndarray]) -> None:
        n_channels = self._width if self._channels is None else len(self._channels)
        n_columns = len(self.column_channels)
        pending, baseline = arrays.get("pending", np.empty((0, 0))), arrays.get("baseline")
        columns, divisors = arrays.get("columns"), arrays.get("divisors")
        self._last_good, memory = arrays.get("last_good"), arrays.get("filter")
        progress, size = self._progress, self.samples_per_record
        sound = {
            "pending": pending.ndim == 2
            and len(pending) == progress.timeline.length - progress.n_records * size < size
            and (not len(pending) or pending.shape[1] == n_channels),
            "last_good": self._last_good is None or self._last_good.shape == (n_channels,),
            "filter": memory is None
            or (
                self._sections is not None and memory.shape == (len(self._sections), 2, n_channels)
            ),
            "baseline": baseline is None
            or (baseline.shape[1:] == (n_columns,) and len(baseline) < self.features.baseline),
            "columns": columns is None
            or (
                columns.ndim == 1
                and columns.dtype.kind == "i"
                and bool(np.all((columns >= 0) & (columns < n_columns)))
            ),
            "divisors": divisors is None
            or (columns is not None and divisors.shape == columns.shape and divisors.all()),
        }
        for name, is_sound in sound.items():
            if not is_sound:
                raise ValueError(f"the saved features are damaged: {name} does not fit the rest")
        if len(pending):
            list(self._binner.split(Stored(pending)))
        if self._filter is not None:
            self._filter.state = memory
        self._baseline = [] if baseline is None else [baseline]
        if columns is not None:
            self._adopt(Scaling(columns, divisors, 0))

    def _lay_out(self, width: int) -> None:
        features = self.features
        names = self._names if self._names is not None and len(self._names) == width else None
        channels = features.picked(width, names)
        bands = [f" {low:g}-{high:g} Hz" for low, high in features.bands] or [""]
        n_columns = len(channels) * len(bands)
        if isinstance(features.scale, tuple) and len(features.scale) != n_columns:
            raise ValueError(f"scale has {len(features.scale)} divisors for {n_columns} columns")

        self._width, self._n_columns = width, n_columns
        self._channels = None if channels == list(range(width)) else np.array(channels)
        self._divisors = np.array(features.scale) if isinstance(features.scale, tuple) else None
        self.column_channels = [channel for channel in channels for _ in bands]
        if names or features.bands:
            labels = [names[channel] if names else f"channel {channel}" for channel in channels]
            self.column_names = [label + band for label in labels for band in bands]

    def _checked(self, samples: ArrayLike | Stored, time: float | None) -> Stored:
        given = samples if isinstance(samples, Stored) else Stored(as_samples(samples).values)
        block = as_samples(given.values).values
        if block.ndim < 2 or 0 in block.shape[1:]:
            raise ValueError(f"samples must have shape (n, channels), got {block.shape}")
        if time is not None and not math.isfinite(time):
            raise ValueError(f"time must be finite, got {time}")
        width = math.prod(block.shape[1:])
        if self._width is None:
            self._lay_out(width)
        elif width != self._width:
            raise ValueError(f"samples have {width} channels, but {self._width} were expected")
        return Stored(block.reshape(len(block), width), given.gains)

    def _number(self, n_samples: int, first_sample: int | None, time: float | None) -> Anchor:
        """Place a block in the rig's numbering, and count any break in it."""
        progress, counts = self._progress, self._progress.counts
        expected = progress.expected or Anchor(0, 0, None, self.rate_hz)
        first = expected.sample if first_sample is None else int(first_sample)
        if progress.expected is not None and first != expected.sample:
            if first > expected.sample:
                counts["sample_gaps"] += 1
                counts["samples_lost"] += first - expected.sample
            elif first < progress.last_first_sample or first == 0:
                counts["sample_restarts"] += 1
            else:
                counts["sample_overlaps"] += 1
        if time is not None:
            time = float(time)
            if progress.last_time is not None and time < progress.last_time:
                counts["time_reversals"] += 1
            progress.last_time = time
        elif self.rate_hz is not None and first >= expected.sample:
            time = expected.advanced(first - expected.sample, 0).time
        start = Anchor(progress.timeline.length, first, time, self.rate_hz)
        progress.last_first_sample, progress.expected = first, start.advanced(n_samples, 0)
        return start

    def _mend(self, samples: Stored, start: Anchor) -> Stored:
        """Apply the policy for missing values, and enter the rows that stay in the timeline."""
        counts, timeline, block = self._progress.counts, self._progress.timeline, samples.values
        finite = np.isfinite(block) if block.dtype.kind == "f" else None
        if finite is None or finite.all():
            self._gaps.see(timeline.length, len(block))
            timeline.extend(start, len(block))
            self._last_good = samples[-1:].calibrated(copy=True)[0]
            return samples
        has_value = finite.any(axis=1)
        keep = has_value if self.features.missing == "hold" else finite.all(axis=1)
        counts["samples_empty"] += int(np.count_nonzero(~has_value))
        counts["samples_incomplete"] += int(np.count_nonzero(has_value & ~keep))
        if keep.any():
            rows = (finite | ~keep[:, None]) if self._keep_empty else finite[keep]
            self._gaps.see(timeline.length, len(rows), rows)
        kept = self._fill(block[keep], finite[keep])
        if not self._keep_empty:
            runs = np.flatnonzero(np.diff(keep, prepend=False, append=False)).reshape(-1, 2)
            for first, stop in runs.tolist():
                timeline.extend(start.advanced(first, timeline.length), stop - first)
            return Stored(kept)
        if len(kept):
            timeline.extend(start, len(block))
        else:
            timeline.length += len(block)  # no anchor, or a dead stream would pile them up
        block = block.astype(kept.dtype)
        block[keep] = kept
        return Stored(block)

    def _fill(self, block: np.ndarray, finite: np.ndarray) -> np.ndarray:
        """Hold the last good values. Overwrites `block`."""
        self._progress.counts["values_filled"] += finite.size - int(np.count_nonzero(finite))
        if self._last_good is None:
            self._last_good = np.zeros(block.shape[1], block.dtype)
        holed = np.flatnonzero(~finite.all(axis=0))  # usually few of many
        block = block.astype(np.result_type(block, self._last_good), copy=False)
        block[:, holed] = forward_fill(block[:, holed], finite[:, holed], self._last_good[holed])
        if len(block):
            self._last_good = block[-1].copy()
        return block

    def _filtered_bins(self, block: Stored) -> Iterator[Stored]:
        for bins in self._binner.split(block):
            if self._filter is None:
                yield bins
                continue
            for batch in in_doubles(bins, self.samples_per_record):
                yield Stored(self._filter(batch).reshape(-1, batch.shape[2]))

    def _compute(self, block: Stored) -> np.ndarray:
        parts = [np.empty((0, self._n_columns))]
        for bins in self._filtered_bins(block):
            part, n_floored = self._reducer(bins)
            self._progress.counts["values_floored"] += n_floored
            parts.append(part)
        records = np.concatenate(parts)
        if self.features.transform is not None:
            squash = np.sqrt if self.features.transform == "sqrt" else np.log1p
            np.copysign(squash(np.abs(records)), records, out=records)
        if self._divisors is not None:
            records /= self._divisors
        return records

    def _clip(self, records: np.ndarray) -> np.ndarray:
        finite = np.isfinite(records)
        if not finite.all():
            self._progress.counts["values_clipped"] += int(np.count_nonzero(~finite))
            np.nan_to_num(records, copy=False, nan=np.finfo(np.float64).max)
        return records

    def _scale(self, records: np.ndarray) -> np.ndarray:
        if self.features.needs_fit and self._scaling is None:
            records = self._feed_baseline(records)
        return records if self._scaling is None else self._scaling.apply(records)

    def _feed_baseline(self, records: np.ndarray) -> np.ndarray:
        # Records that shaped the scales look tamer under them than later ones, which would be a
        # change. So they are never given out.
        progress, size = self._progress, self.samples_per_record
        wanted = self.features.baseline - sum(map(len, self._baseline))
        held = records[:wanted]
        if len(held):
            self._baseline.append(held)
            progress.counts["records_baseline"] += len(held)
            self._gaps.move_back(len(held) * size)
            progress.timeline.cut(
                progress.n_records * size, (progress.n_records + len(held)) * size
            )
        if len(held) == wanted:
            self._adopt(fit_scaling(np.concatenate(self._baseline), self.features))
        return records[wanted:]

    def _adopt(self, scaling: Scaling) -> None:
        self._scaling, self._baseline = scaling, []
        self._progress.counts["columns_dead"] += scaling.n_dead
        self.column_channels = [self.column_channels[i] for i in scaling.columns]
        if self.column_names is not None:
            self.column_names = [self.column_names[i] for i in scaling.columns]
