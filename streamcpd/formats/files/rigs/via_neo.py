"""Whatever neo reads: Intan, Neuralynx, Blackrock, Spike2 and many other rigs."""

import mmap
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import MissingExtraError
from streamcpd.formats.files import splits
from streamcpd.formats.files.clock import Clock, gaps_between
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    OtherFormatError,
    ReadOptions,
    Recording,
    Rows,
    choose,
    from_rows,
    listed,
    stacked,
)
from streamcpd.formats.files.rigs import neo_opening
from streamcpd.formats.files.rigs.neo_opening import AMENDMENTS
from streamcpd.formats.files.rigs.spikes import DEFAULT_RATE_HZ, counted
from streamcpd.samples.montage import Montage

_RELEASE_VALUES = 1 << 22  # neo's memory maps would otherwise come to hold the file
_AMPLIFIER = re.compile(r"amplifier|\(pri\)", re.IGNORECASE)  # Intan's and NeuroNexus's words
_UNITS = "units"  # as in NWB
_MOST_UNEVEN = 2  # samples, by which streams that are read together may differ in length


class _Stream(NamedTuple):
    """`sizes` and `starts` are those of its segments."""

    number: int
    channels: np.ndarray
    rate_hz: float
    sizes: np.ndarray
    starts: np.ndarray

    def runs_with(self, other: "_Stream") -> bool:
        return bool(
            self.rate_hz == other.rate_hz
            and np.all(abs(self.sizes - other.sizes) <= _MOST_UNEVEN)
            and np.all(abs(self.starts - other.starts) * self.rate_hz <= _MOST_UNEVEN)
        )


def may_read(folder: Path) -> bool:
    """Return whether any of neo's readers may take a folder."""
    try:
        return bool(neo_opening.kinds_for(folder))
    except MissingExtraError:
        return False


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a file or a folder through neo as a recording. Raises InputError if it cannot be
    read.
    """
    errors = []
    for kind in neo_opening.kinds_for(path):
        try:
            return _read_as(kind, path, options)
        except InputError as error:
            errors.append(error)
    # Of two readers for one format, that which lacks a package knows nothing of the file.
    errors.sort(key=lambda error: isinstance(error.__cause__, ImportError))
    raise errors[0] if errors else OtherFormatError("neo does not read it")


def _read_as(kind: Any, path: Path, options: ReadOptions) -> Recording:
    name = neo_opening.name_of(kind)

    def opened(files: list[Path] | None) -> Recording:
        notes: list[str] = []
        with library_at_work(f"a recording of {name}", notes):
            if files is None:
                reader = neo_opening.parsed(kind, path, notes, is_alone=options.dataset is None)
            else:
                reader = neo_opening.parsed_apart(kind, files, notes)
            return _recording(path, reader, name, options, notes)

    folder = path if path.is_dir() else path.parent
    try:
        sets, empty = neo_opening.continued_files(folder) if name == "Neuralynx" else ([], [])
        if len(sets) < 2:
            recording = opened(neo_opening.files_among_hidden(kind, path))
        else:
            by_first = {files[0]: files for files in sets}
            recording = splits.joined(list(by_first), lambda f: opened(by_first[f]), are_parts=True)
    except InputError as error:
        if path.is_dir() and "--dataset" in str(error):
            raise
        all_files = neo_opening.files_of(kind, path)
        for files in neo_opening.files_that_may_fit(kind, path):
            if files and (others := [file.name for file in all_files if file not in files]):
                with suppress(InputError):
                    recording = opened(files)
                    why = "since not all files fit together"
                    recording.notes.append(f"left out {listed(others)}, {why}")
                    return recording
        raise
    if empty:
        recording.notes.append(f"left out the empty files {listed(empty)}")
    return recording


def _recording(
    path: Path, reader: Any, name: str, options: ReadOptions, notes: list[str]
) -> Recording:
    segments = [(b, s) for b in range(reader.block_count()) for s in range(reader.segment_count(b))]
    streams, has_units = _streams(reader, segments), reader.spike_channels_count() > 0
    if has_units and (options.dataset == _UNITS or not (streams or options.dataset)):
        return _units(path, reader, segments, options, notes)
    streams = _chosen(streams, options.dataset, notes)
    if has_units and options.dataset is None:
        notes.append(f"left out its spikes; --dataset {_UNITS} counts those")
    first = next(iter(streams.values()))
    sizes = np.min([stream.sizes for stream in streams.values()], axis=0)
    if spare := int(max(stream.sizes.sum() for stream in streams.values()) - sizes.sum()):
        notes.append(f"samples left out at the end, since not all streams have them: {spare}")
    table = np.concatenate([stream.channels for stream in streams.values()])
    maps, unreleased = list(_memory_maps(vars(reader))), _RELEASE_VALUES

    def rows_of(segment: tuple[int, int], size: int) -> Rows:
        def samples(start: int, stop: int) -> np.ndarray:
            nonlocal unreleased
            if unreleased >= _RELEASE_VALUES:
                unreleased = 0
                _release(maps)
            unreleased += (stop - start) * len(table)
            with library_at_work(f"a recording of {name}", []):
                return np.hstack([scaled(s.number, start, stop) for s in streams.values()])

        def scaled(stream: int, start: int, stop: int) -> Any:
            counts = reader.get_analogsignal_chunk(*segment, start, stop, stream)
            return reader.rescale_signal_raw_to_float(counts, stream_index=stream)

        return Rows(size, samples)

    filled = sizes > 0
    is_of_sweeps = name in ("Axon", "Axograph", "WinWcp")
    gaps = gaps_between(
        first.starts[filled], sizes[filled], first.rate_hz, may_be_losses=not is_of_sweeps
    )
    recording = from_rows(
        path,
        stacked([rows_of(*each) for each in zip(segments, sizes.tolist(), strict=True)]),
        rate_hz=first.rate_hz,
        montage=Montage(names=table["name"].tolist(), units=table["units"].tolist()),
        notes=notes,
        dataset=",".join(streams),
        clock=Clock(gaps=gaps),
    )
    if name in AMENDMENTS:
        AMENDMENTS[name](recording, reader)
    return recording


def _units(
    path: Path, reader: Any, segments: list[tuple[int, int]], options: ReadOptions, notes: list[str]
) -> Recording:
    """Each is observed during the segments, if those follow each other on one clock."""
    spans = np.array([(reader.segment_t_start(*s), reader.segment_t_stop(*s)) for s in segments])
    if (np.diff(spans.ravel()) < 0).any():
        raise InputError("the segments of its spikes overlap in time, and so are not one recording")

    def seconds(segment: tuple[int, int], unit: int) -> Any:
        ticks = reader.get_spike_timestamps(*segment, unit, None, None)
        return reader.rescale_spike_timestamp(ticks, "float64")

    names = reader.header["spike_channels"]["name"].tolist()
    trains = [np.concatenate([seconds(s, unit) for s in segments]) for unit in range(len(names))]
    units = np.repeat(np.arange(len(names)), [len(train) for train in trains])
    rate_hz = options.rate_hz or DEFAULT_RATE_HZ
    start = float(np.floor(spans[0, 0] * rate_hz) / rate_hz)  # some clocks count from 1970
    observed = dict.fromkeys(range(len(names)), spans - start) if len(spans) > 1 else {}
    times = np.concatenate(trains) - start
    recording = counted(path, times, units, 1.0, options, notes, observed, names)
    recording.dataset, recording.clock = _UNITS, replace(recording.clock, start=start)
    return recording


def _streams(reader: Any, segments: list[tuple[int, int]]) -> dict[str, _Stream]:
    streams, table = {}, reader.header["signal_channels"]
    for number, entry in enumerate(reader.header["signal_streams"]):
        channels = table[table["stream_id"] == entry["id"]]
        sizes = np.array([reader.get_signal_size(*segment, number) for segment in segments])
        starts = np.array([reader.get_signal_t_start(*each, number) for each in segments], float)
        if len(channels) and sizes.any():
            name = str(entry["name"])
            if name in streams:
                name += f" #{number}"
            rate_hz = float(channels["sampling_rate"][0])
            streams[name] = _Stream(number, channels, rate_hz, sizes, starts)
    return streams


def _chosen(
    streams: dict[str, _Stream], wanted: str | None, notes: list[str]
) -> dict[str, _Stream]:
    """Those named; or else the amplifier's, or all analog ones if they run together."""
    details = {
        name: f"{listed(stream.channels['name'].tolist(), most=4)} at {stream.rate_hz:g} Hz"
        for name, stream in streams.items()
    }
    if wanted is None:
        names = [name for name in streams if "digital" not in name.lower()] or list(streams)
        names = [name for name in names if _AMPLIFIER.search(name)][:1] or names
    else:
        numbers = {name: str(stream.number) for name, stream in streams.items()}
        each = [wanted] if wanted in streams else [part.strip() for part in wanted.split(",")]
        names = [choose(streams, name, "streams", numbers, details)[0] for name in each]
    if not names:
        raise InputError("it holds no continuous signals, and no spikes")
    if not all(streams[name].runs_with(streams[names[0]]) for name in names):
        raise InputError(
            f"choose among the streams {listed(names, 40, details)} with --dataset; several of one "
            "rate and length can be given with commas"
        )
    if len(names) > 1:
        notes.append(f"read together: {listed(names, details=details)}; --dataset picks among them")
    if wanted is None and (others := [name for name in streams if name not in names]):
        notes.append(f"left out {listed(others, details=details)}; --dataset picks those")
    return {name: streams[name] for name in names}


def _memory_maps(holder: object) -> Iterator[mmap.mmap]:
    seen, waiting = set(), [holder]
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, mmap.mmap):
            yield item
        elif isinstance(item, np.ndarray):
            waiting.append(item.base)
        elif isinstance(item, dict | list | tuple):
            waiting += item.values() if isinstance(item, dict) else item


def _release(maps: list[mmap.mmap]) -> None:
    """Their pages stay in the system's cache, and come back when they are read again."""
    for each in maps:
        if sys.platform != "win32" and not each.closed:
            each.madvise(mmap.MADV_DONTNEED)
