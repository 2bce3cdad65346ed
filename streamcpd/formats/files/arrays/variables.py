"""Picks the samples, and what describes them, from a file of named arrays."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.clock import Clock, Gaps, gaps_at, gaps_between, united
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    Rows,
    array_rows,
    choose,
    from_rows,
    listed,
    stacked,
)
from streamcpd.formats.files.roles import is_time_name, seconds_from_numbers
from streamcpd.formats.files.stamps import SAME_RATE, seconds_from, set_times
from streamcpd.formats.files.tables.cells import seconds_in

_RATES = (
    "rate_hz fs srate sfreq fsample rate samplerate sample_rate samplingrate sampling_rate "
    "sampling_frequency samplingfrequency sr"
)
_STEPS = "dt sample_interval sampling_interval sample_period sampling_period"
_CLOCK = re.compile(r"t_?(vec|axis|s|t)|time_?(vec(tor)?|axis|points|base)", re.IGNORECASE)
_NAMES = "columns channel_names ch_names channelnames labels label channels names chanlocs/labels"
_TYPES = "chanlocs/type chantype hdr/chantype"  # EEGLAB's and FieldTrip's
# Tables that stand beside the samples in FieldTrip's, EEGLAB's and people's own files.
_BESIDE = (
    "sampleinfo trialinfo trl event events markers triggers icaact icawinv icaweights icasphere"
)
_MUCH_SMALLER = 10  # times, at which an array is taken to describe the largest one


class Variable(NamedTuple):
    """`open` gives something to slice. MATLAB's HDF5 files store each array `is_turned`.

    A cell array of matrices has them as its `cells`, and the shape of them side by side.
    """

    shape: tuple[int, ...]
    open: Callable[[], Any]
    is_turned: bool = False
    fields: tuple[str, ...] = ()  # of a table of records
    cells: Sequence["Variable"] = ()


def add_cells(numbers: dict[str, Variable], name: str, cells: list[Variable]) -> None:
    """Add the arrays in a MATLAB cell array.

    FieldTrip's trials are one array. Other cells are each their own.
    """
    if name.rpartition("/")[2] in ("trial", "time"):
        shape = (*cells[0].shape[:-1], sum(cell.shape[-1] for cell in cells))
        numbers[name] = Variable(shape, cells[0].open, cells=cells)
    else:
        numbers |= {f"{name}/{number}": cell for number, cell in enumerate(cells, 1)}


def table_of(array: Any) -> Variable | None:
    """Return records with named fields as a variable in which each number is a channel."""
    sizes = {name: math.prod(array.dtype[name].shape) for name in _numeric_fields(array)}
    fields = tuple(f"{name} {i}" if n > 1 else name for name, n in sizes.items() for i in range(n))
    is_table = fields and math.prod(array.shape) == array.shape[0]
    return (
        Variable((array.shape[0], len(fields)), lambda: array, fields=fields) if is_table else None
    )


def _numeric_fields(array: Any) -> list[str]:
    return [name for name in array.dtype.names if array.dtype[name].base.kind in "biuf"]


def is_clock(name: str) -> bool:
    """Return whether a variable of this name holds times."""
    last = name.rpartition("/")[2]
    return is_time_name(last) or _CLOCK.fullmatch(last) is not None


def _toolbox(name: str, facts: Mapping[str, Any]) -> str | None:
    """The one whose struct has its samples under this name, always as channels by samples."""
    group, last = name[: name.rfind("/") + 1], name.rpartition("/")[2]
    has_eeglabs = any(f"{group}{key}" in facts for key in ("nbchan", "pnts", "chanlocs/labels"))
    if last == "data" and f"{group}srate" in facts and has_eeglabs:
        return "EEGLAB"
    return "FieldTrip" if last in ("trial", "avg") and f"{group}label" in facts else None


def channels_are_rows(shape: tuple[int, ...], names: list[list[str]], n_times: set[int]) -> bool:
    """Return whether the rows of a matrix are its channels.

    By the lengths of the lists of names and times beside it. Labels that recur are no names.
    """
    n_names = {len(each) for each in names if len(set(each)) > len(each) / 2}
    by_names = shape[0] in n_names and shape[1] not in n_names
    return by_names or (shape[1] in n_times and shape[0] not in n_times)


def lengths_of_clocks(numbers: Mapping[str, Variable], near: str) -> set[int]:
    """Return the lengths of the arrays of times that may belong to the array named `near`."""
    return {math.prod(numbers[clock].shape) for clock in _clocks(numbers, near)}


def likeliest(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """Return the arrays that may be the samples: no clocks, and no small tables beside a large
    array.
    """
    sizes = {name: math.prod(shape) for name, shape in shapes.items()}
    beside = _BESIDE.split()
    names = [n for n in shapes if not (is_clock(n) and sizes[n] == max(shapes[n], default=1))]
    names = [n for n in names if n.rpartition("/")[2].lower() not in beside]
    largest = max((sizes[name] for name in names), default=0)
    names = [name for name in names if sizes[name] * _MUCH_SMALLER > largest]
    matrices = [name for name in names if sizes[name] > max(shapes[name], default=1)]
    longest = max((max(shapes[name]) for name in matrices), default=0)
    # A vector as long as a matrix describes its rows. A far longer one is a signal of its own.
    return [n for n in names if n in matrices or sizes[n] > _MUCH_SMALLER * longest] or list(shapes)


def _described(values: Mapping[str, Any], near: str, keys: str) -> Iterator[Any]:
    """The values under any of these keys, nearest to the samples first."""
    parts = near.split("/")
    by_name = {name.casefold(): value for name, value in values.items()}
    for depth in range(len(parts), -1, -1):
        for key in keys.split():
            if (name := "/".join([*parts[:depth], key]).casefold()) in by_name:
                yield by_name[name]


def _texts(value: Any) -> list[str]:
    items = np.ravel(np.asarray(value, object))
    return [i.decode(errors="replace") if isinstance(i, bytes) else str(i) for i in items]


def recording_among(
    path: Path, numbers: Mapping[str, Variable], facts: Mapping[str, Any], options: ReadOptions
) -> Recording:
    """Return the recording that a file's named arrays hold.

    Names are paths with slashes. `facts` are attributes, texts and single numbers.
    """
    shapes = {name: each.shape for name, each in numbers.items()}
    likely = [name for name in shapes if _toolbox(name, facts)] or likeliest(shapes)
    offered = {name: numbers[name] for name in (shapes if options.dataset else likely)}
    details = {name: " x ".join(map(str, shape)) for name, shape in shapes.items()}
    name, samples = choose(offered, options.dataset, "arrays of numbers", details=details)
    notes = []
    if len(numbers) > 1 and not options.dataset:
        notes.append(f"it holds {len(numbers)} arrays; --dataset picks another")
    names = [_texts(value) for value in _described(facts, name, _NAMES)]
    is_told = len(samples.shape) == 2 and channels_are_rows(
        samples.shape, names, lengths_of_clocks(numbers, name)
    )
    rows, trials = _rows(name, samples, _toolbox(name, facts), is_told, options, notes)
    recording = from_rows(path, rows, notes=notes, dataset=name)
    width = recording.n_channels
    names.insert(0, list(samples.fields))
    recording.describe(names=next((each for each in names if len(each) == width), None))
    if len(samples.shape) > 2 and not trials and not options.transpose:
        recording.describe(shape=samples.shape[1:])
    units = (_texts(value) for value in _described(facts, name, "units unit"))
    recording.describe(
        units=next((u * (width // len(u)) for u in units if len(u) in (1, width)), None)
    )
    kinds = (_texts(value) for value in _described(facts, name, _TYPES))
    if types := next((each for each in kinds if len(each) == width), None):
        recording.describe(types=[kind.lower() if kind.isalnum() else "" for kind in types])
    if samples.fields:
        table, group = samples.open(), name[: name.rfind("/") + 1]
        clocks = set(filter(is_clock, table.dtype.names)) - set(_numeric_fields(table))
        facts = {group + field: table[field] for field in sorted(clocks)} | dict(facts)
    set_time_from(recording, numbers, facts, trials)
    if _toolbox(name, facts) == "EEGLAB" and not trials:
        cuts = united([recording.clock.gaps, _boundaries(facts, name)])
        recording.clock = replace(recording.clock, gaps=cuts)
    return recording


def _boundaries(facts: Mapping[str, Any], name: str) -> Gaps:
    """EEGLAB's marks of cuts. A latency counts from 1, and lies between two samples."""
    kinds, latencies = (
        _texts(next(_described(facts, name, f"event/{key}"), [])) for key in ("type", "latency")
    )
    with suppress(ValueError):
        events = zip(kinds, latencies, strict=True)
        return gaps_at([math.ceil(float(at) - 1) for kind, at in events if kind == "boundary"])
    return Gaps()


def _rows(
    name: str,
    samples: Variable,
    toolbox: str | None,
    is_by_channel: bool,
    options: ReadOptions,
    notes: list[str],
) -> tuple[Rows, list[int]]:
    """The samples, and the length of each trial if they are of trials."""
    shape = samples.shape
    if samples.fields:
        table = samples.open()
        if others := [n for n in table.dtype.names if n not in _numeric_fields(table)]:
            notes.append(f"left out {listed(others)} (no numbers)")
        return Rows(shape[0], lambda start, stop: _columns(samples, start, stop)), []
    if samples.cells:
        trials = [_by_column(cell) for cell in samples.cells]
        if len({trial.read(0, 1).shape[1] for trial in trials}) > 1:
            raise InputError(f"the cells of {name!r} differ in their number of channels")
    elif len(shape) == 3 and toolbox:
        axis = 2 if toolbox == "EEGLAB" else 0
        trials = [_by_column(_slice(samples, axis, at)) for at in range(shape[axis])]
    else:
        transpose = options.transpose
        if len(shape) == 2 and not transpose and (is_by_channel or toolbox or shape[0] == 1):
            transpose = True
            notes.append(f"took the {shape[0]} row(s) of {name!r} as channels")
        return array_rows(samples.open, transpose=transpose != samples.is_turned), []
    return stacked(trials), [trial.count for trial in trials]


def _columns(table: Variable, start: int, stop: int) -> np.ndarray:
    records = table.open()[start:stop]
    fields = (records[name].reshape(len(records), -1) for name in _numeric_fields(records))
    return np.hstack(list(fields), dtype=float)


def _by_column(matrix: Variable) -> Rows:
    return array_rows(matrix.open, transpose=not matrix.is_turned)


def _slice(array: Variable, axis: int, at: int) -> Variable:
    index = (slice(None),) * (2 - axis if array.is_turned else axis) + (at,)
    return array._replace(open=lambda: array.open()[index])


def _clocks(numbers: Mapping[str, Variable], near: str) -> list[str]:
    """The vectors of times beside an array, or above it. The nearest comes first."""
    found = [
        name
        for name, each in numbers.items()
        if is_clock(name)
        and math.prod(each.shape) == max(each.shape)
        and name != near
        and near.startswith(name[: name.rfind("/") + 1])
    ]
    return sorted(found, key=lambda name: -name.count("/"))


def set_time_from(
    recording: Recording,
    numbers: Mapping[str, Variable],
    facts: Mapping[str, Any],
    trials: Sequence[int] = (),
) -> None:
    """Time a recording by a stated rate and a vector of times, under their usual names."""
    name, rates = recording.dataset or "", [recording.rate_hz] if recording.rate_hz else []
    for value in _described(facts, name, _RATES):
        with suppress(TypeError, ValueError):
            rates += filter(None, [float(np.asarray(value).item())])
    recording.rate_hz = next(iter(rates), recording.rate_hz)
    if others := [rate for rate in rates if abs(rate / rates[0] - 1) > SAME_RATE]:
        recording.notes.append(
            f"it states rates of {rates[0]:g} and {others[0]:g} Hz; the first is used, and --rate "
            "sets another"
        )
    n_times = trials[0] if trials else recording.n_samples
    for clock in _clocks(numbers, name):
        vector = numbers[clock].cells[0] if numbers[clock].cells else numbers[clock]
        if math.prod(vector.shape) == n_times:
            unit = next(iter(_described(facts, clock, "units unit")), "")
            values = np.ravel(vector.open()[...]).astype(float)
            seconds = _in_seconds(clock, _texts(unit)[0], values, recording)
            if seconds is not None and set_times(recording, seconds, recording.rate_hz):
                break
    else:
        _set_dates(recording, facts)
    for step in _described(facts, name, _STEPS):
        if recording.rate_hz is not None:
            break
        with suppress(TypeError, ValueError, ZeroDivisionError):
            recording.rate_hz = abs(1 / float(np.asarray(step).item()))
            recording.notes.append("took its sample interval to be in seconds; --rate sets a rate")
    if len(trials) > 1:
        recording.times = None
        recording.clock = Clock(gaps=_between_trials(numbers, name, trials, recording.rate_hz))


def _set_dates(recording: Recording, facts: Mapping[str, Any]) -> None:
    for name in filter(is_clock, facts):
        is_near = (recording.dataset or "").startswith(name[: name.rfind("/") + 1])
        if is_near and len(dates := np.ravel(np.asarray(facts[name]))) == recording.n_samples:
            seconds = seconds_in(dates, recording.notes)
            if seconds is not None and set_times(recording, seconds, recording.rate_hz):
                return


def _in_seconds(
    name: str, unit: str, values: np.ndarray, recording: Recording
) -> np.ndarray | None:
    for told in name.rpartition("/")[2], f"time {unit}":
        if (seconds := seconds_from_numbers(told, values)) is not None:
            return seconds
    if (seconds := seconds_from(recording, name, values)) is None and not recording.rate_hz:
        recording.notes.append(f"{name!r} has no known unit, and so gives no rate")
    return seconds


def _between_trials(
    numbers: Mapping[str, Variable], name: str, trials: Sequence[int], rate_hz: float | None
) -> Gaps:
    """FieldTrip's sampleinfo has each trial's first and last sample in the whole recording."""
    info = next(_described(numbers, name, "sampleinfo"), None)
    times = next(_described(numbers, name, "time"), None)
    if rate_hz and info is not None and info.shape == (len(trials), 2):
        starts = (
            array_rows(info.open, transpose=info.is_turned).read(0, len(trials))[:, 0] / rate_hz
        )
    elif rate_hz and times is not None and len(times.cells) == len(trials):
        starts = np.array([np.ravel(cell.open()[...])[0] for cell in times.cells])
    else:
        return gaps_at(np.cumsum(trials)[:-1])
    return gaps_between(starts, trials, rate_hz, may_be_losses=False)
