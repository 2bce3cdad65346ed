"""XDF, as Lab Streaming Layer's recorder writes it, through pyxdf."""

import itertools
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from streamcpd.extras import import_extra
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    Rows,
    Spool,
    choose,
    from_rows,
    listed,
    stacked,
)
from streamcpd.formats.files.stamps import set_times
from streamcpd.samples.montage import known_places

Stream = dict[str, Any]


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a stream of an XDF file as a recording. Raises InputError if it cannot be read."""
    pyxdf, notes = import_extra("pyxdf", "xdf"), list[str]()
    with library_at_work("XDF", notes):
        numeric = [s for s in pyxdf.resolve_streams(str(path)) if s["channel_format"] != "string"]
        named = Counter(stream["name"] for stream in numeric)
        every = {
            f"{s['name']} #{s['stream_id']}" if named[s["name"]] > 1 else s["name"]: s
            for s in numeric
        }
        kinds = {name: stream["type"] for name, stream in every.items()}
        details = {
            name: f"{s['type']}, {s['channel_count']} channels, {s['nominal_srate']:g} Hz"
            for name, s in every.items()
        }
        wanted = options.dataset
        streams = {
            name: s
            for name, s in every.items()
            if (wanted in (name, s["name"], s["type"]) if wanted else s["nominal_srate"])
        }
        if not streams:
            streams = dict([choose(every, wanted, "streams", kinds, details)])
        _load(pyxdf, path, list(streams.values()))
    filled = {name: stream for name, stream in streams.items() if stream["rows"].count}
    if filled and (empty := [name for name in streams if name not in filled]):
        notes.append(f"left out the empty streams {listed(empty)}")
    parts = sorted(filled.values(), key=lambda stream: stream["time_stamps"][0])
    if len(parts) > 1 and all(itertools.starmap(_goes_on, itertools.pairwise(parts))):
        name = parts[0]["name"]
        notes.append(f"joined the {len(parts)} streams of this name, which follow each other")
    else:
        name, stream = choose(filled or streams, None, "streams", details=details)
        parts = [stream]
    recording = from_rows(
        path, stacked([part["rows"] for part in parts]), notes=notes, dataset=name
    )
    stated = recording.rate_hz = float(parts[0]["info"]["nominal_srate"][0]) or None
    set_times(recording, np.concatenate([part["time_stamps"] for part in parts]), stated)
    _describe(recording, parts[0]["info"])
    return recording


def _load(pyxdf: Any, path: Path, streams: list[Stream]) -> None:
    """Give each its `rows`, and its `time_stamps` on the recorder's clock."""
    by_id = {stream["stream_id"]: stream for stream in streams}
    spools = {number: Spool(stream["channel_count"]) for number, stream in by_id.items()}

    def spool(values: np.ndarray, times: np.ndarray, header: Any, number: int) -> tuple[Any, ...]:
        spools[number].append(values)
        return np.empty((len(times), 0)), times, header

    loaded, _ = pyxdf.load_xdf(
        str(path), select_streams=list(by_id), on_chunk=spool, dejitter_timestamps=False
    )
    for each in loaded:
        number = each["info"]["stream_id"]
        # pyxdf drops a last sample that liblsl is known to garble.
        by_id[number] |= each | {"rows": Rows(len(each["time_stamps"]), spools[number].rows().read)}


def _goes_on(first: Stream, second: Stream) -> bool:
    """A sender that is started again makes a new stream."""
    keys = "name", "type", "source_id", "channel_count", "nominal_srate"
    is_alike = all(first.get(key) == second.get(key) for key in keys)
    return is_alike and first["time_stamps"][-1] < second["time_stamps"][0]


def _describe(recording: Recording, info: dict[str, Any]) -> None:
    with suppress(TypeError, IndexError, KeyError, AttributeError):  # it is free in form
        described = info["desc"][0]["channels"][0]["channel"]
        if described and len(described) != recording.n_channels:
            recording.notes.append(
                f"it describes {len(described)} channels, but has {recording.n_channels}"
            )
            return

        def texts(*keys: str) -> list[str] | None:
            found = [
                next((str(c[key][0]) for key in keys if c and any(c.get(key, ()))), "")
                for c in described
            ]
            return found if any(found) else None

        if names := texts("label", "name"):
            recording.describe(names=[name or f"column {i}" for i, name in enumerate(names)])
        recording.describe(types=texts("type"), units=texts("unit", "units"))
        recording.montage = recording.montage.with_places(
            known_places(np.array([_location(c) for c in described]))
        )


def _location(channel: Any) -> list[float]:
    """XDF's metadata for EEG gives millimetres from the centre of the head."""
    with suppress(TypeError, IndexError, KeyError, ValueError):
        return [float(channel["location"][0][axis][0]) for axis in "XYZ"]
    return [np.nan] * 3
