"""Picks the samples, and what describes them, from a file of named arrays."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    array_rows,
    choose,
    from_rows,
)

_RATES = (
    "rate_hz fs srate sfreq fsample rate samplerate sample_rate samplingrate sampling_rate "
    "sampling_frequency samplingfrequency sr"
)
_NAMES = "columns channel_names ch_names channelnames labels label channels names"
_TIMES = "timestamps time times t"


class Variable(NamedTuple):
    """`open` gives something to slice. MATLAB's HDF5 files store each array `is_turned`."""

    shape: tuple[int, ...]
    open: Callable[[], Any]
    is_turned: bool = False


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
    return [(i.decode(errors="replace") if isinstance(i, bytes) else str(i)).strip() for i in items]


def recording_among(
    path: Path, numbers: Mapping[str, Variable], facts: Mapping[str, Any], options: ReadOptions
) -> Recording:
    """Names are paths with slashes. `facts` are attributes, texts and single numbers."""
    long = {name: each for name, each in numbers.items() if math.prod(each.shape) > 1}
    likely = {
        name: each
        for name, each in long.items()
        if sum(size > 1 for size in each.shape) > 1 or options.dataset is not None
    }
    clocks = _TIMES.split()
    likely = likely or {n: v for n, v in long.items() if n.split("/")[-1].casefold() not in clocks}
    name, samples = choose(likely, options.dataset, "arrays of numbers")
    notes = [f"read {name!r}; --dataset picks another"] * (len(long) > 1 and not options.dataset)

    shape, transpose = samples.shape, options.transpose
    names = [_texts(value) for value in _described(facts, name, _NAMES)]
    if len(shape) == 2 and not transpose and shape[0] != shape[1]:
        sizes = {len(each) for each in names}
        if transpose := shape[0] == 1 or (shape[0] in sizes and shape[1] not in sizes):
            notes.append(f"took the {shape[0]} row(s) of {name!r} as channels")
    rows = array_rows(samples.open, transpose=transpose != samples.is_turned)
    recording = from_rows(path, rows, notes=notes)
    width = recording.n_channels
    recording.channel_names = next((each for each in names if len(each) == width), None)
    units = (_texts(value) for value in _described(facts, name, "units unit"))
    recording.units = next((u * (width // len(u)) for u in units if len(u) in (1, width)), None)
    for value in _described(facts, name, _RATES):
        with suppress(TypeError, ValueError):
            recording.rate_hz = recording.rate_hz or float(np.asarray(value).item())
    return recording
