"""Which of a recording's columns are channels, and their values in one unit."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamcpd.errors import InputError
from streamcpd.features.settings import find_channels
from streamcpd.formats.files.recording import Recording, Rows, listed
from streamcpd.formats.files.roles import (
    is_counter_name,
    is_label_name,
    is_time_name,
    reason_to_leave_out,
    seconds_from_numbers,
    type_by_name,
)
from streamcpd.formats.files.stamps import seconds_from, set_times
from streamcpd.samples.listing import bids_type, listing_of
from streamcpd.samples.montage import is_idle, named_as_reference, with_references

_PROBES, _PROBE_ROWS, _PROBE_VALUES = 64, 128, 1 << 22
_LEAST_ROWS = 50  # of an array, for its columns to be judged by their values
_WIDEST_TABLE = 512  # a wider array is an image or a probe, and has no clock among its columns
_PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELT = {"kilo": "k", "milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f"}
_UNIT = re.compile(r"([kmunpf]?)([Vv]|A|T|Pa|N)")


def probe(rows: Rows, width: int) -> np.ndarray:
    """Return all the rows of `width` channels, or stretches from all over if they are many."""
    size = max(min(_PROBE_ROWS, _PROBE_VALUES // (_PROBES * width)), 2)
    if rows.count <= _PROBES * size:
        return rows.read(0, rows.count)
    starts = np.linspace(0, rows.count - size, _PROBES).astype(int).tolist()
    return np.vstack([rows.read(start, start + size) for start in starts])


def picked(recording: Recording, keep: Sequence[int]) -> Recording:
    """Return the recording of only the channels at the places in `keep`."""
    if list(keep) == list(range(recording.n_channels)):
        return recording
    return replace(
        recording,
        n_channels=len(keep),
        rows=recording.rows.columns(np.array(keep, int)),
        montage=recording.montage.picked(keep)._replace(numbers=None),
    )


def named_columns(wanted: list[str], width: int, names: list[str] | None) -> list[int]:
    """Return the places of the columns that --columns names. Raises InputError."""
    try:
        return find_channels("--columns", wanted, width, names)
    except ValueError as error:
        raise InputError(str(error)) from error


def column_of(recording: Recording, column: int) -> np.ndarray:
    """Return all the values of one column, as floats."""
    step, n = max(_PROBE_VALUES // 4 // recording.n_channels, 1), recording.n_samples
    blocks = (recording.rows.read(start, min(start + step, n)) for start in range(0, n, step))
    return np.concatenate([block[:, column].astype(float) for block in blocks])


def trimmed(text: str) -> str:
    """Return a text without the NULs or blanks that fill a field of fixed width."""
    return text.strip("\0").partition("\0")[0].strip(" \t\N{NO-BREAK SPACE}")


def trim_names(recording: Recording) -> None:
    """Take the padding off the channels' names, units and types."""
    for key in "names", "units", "types":
        if texts := getattr(recording.montage, key):
            recording.describe(**{key: [trimmed(text) for text in texts]})


def set_types(recording: Recording) -> None:
    """Type the channels by their names, where the file gives no types or calls them all EEG."""
    names, types = recording.channel_names, recording.montage.types or [""] * recording.n_channels
    if names and not recording.montage.shape and recording.preset not in ("fmri", "spikes"):
        usual = "eeg" if recording.preset == "eeg" else ""
        found = [type_by_name(name) for name in names]
        types = [_likelier_type(*pair) or usual for pair in zip(types, found, strict=True)]
    recording.describe(types=types if any(types) else None)


def complete_listing(recording: Recording) -> None:
    """List the channels before any is left out, with the types that their names show."""
    montage = recording.montage
    if recording.listing is None and montage.names and not montage.shape:
        recording.listing = listing_of(montage.names, montage.types, montage.units)
    for row in recording.listing.rows if recording.listing else ():
        by_name = "stim" if is_label_name(row["name"]) else type_by_name(row["name"])
        if by_name and row["type"] in ("", "EEG"):
            row["type"] = bids_type(by_name)


def _likelier_type(given: str, by_name: str) -> str:
    if by_name not in ("", "eeg") and given.lower() in ("", "eeg"):
        return by_name
    return given or by_name


def mark_references(recording: Recording) -> None:
    """Give the recording's own reference a type of its own."""
    names, width = recording.channel_names, recording.n_channels
    if names and not recording.montage.shape and named_as_reference(names):
        types = recording.montage.types or [""] * width
        marked = with_references(types, names, probe(recording.rows, width))
        recording.describe(types=marked if any(marked) else None)


def time_from_column(recording: Recording) -> None:
    """Time a recording that is no table by one of its columns, if nothing else has."""
    names = recording.channel_names or []
    if recording.times is None and not len(recording.clock.gaps) and recording.preset is None:
        for i in (i for i, name in enumerate(names) if is_time_name(name)):
            times = seconds_from_numbers(names[i], values := column_of(recording, i))
            times = seconds_from(recording, names[i], values) if times is None else times
            if times is not None and set_times(recording, times, recording.rate_hz):
                return


def unused_inputs(recording: Recording) -> list[int]:
    """Return the channels that are idle by design, and auxiliary ones that never move."""
    types = [kind.lower() for kind in recording.montage.types or ()]
    idle = [i for i, kind in enumerate(types) if is_idle(kind)]
    spare = [i for i, kind in enumerate(types) if kind in ("misc", "aux", "xa")]
    if len(spare) in (0, len(types)):
        return idle
    values = probe(recording.rows, recording.n_channels)[:, spare]
    is_still = ((values == values[0]) | np.isnan(values)).all(axis=0)
    return sorted(idle + np.array(spare)[is_still].tolist())


def without_clocks_and_markers(recording: Recording) -> Recording:
    """Return a recording that is no table without its columns of times and labels."""
    width, names = recording.n_channels, recording.channel_names
    suspects = range(width if width <= _WIDEST_TABLE and recording.preset is None else 0)
    if names is not None and width <= 4 * _WIDEST_TABLE:
        suspects_named = [i for i, n in enumerate(names) if is_label_name(n) or is_counter_name(n)]
    else:
        suspects_named = []
    if recording.n_samples < _LEAST_ROWS or not (suspects or suspects_named):
        return recording
    values = recording.rows.read(0, min(recording.n_samples, _PROBES * _PROBE_ROWS))
    left_out = defaultdict(list)
    for i in sorted({*suspects, *suspects_named}):
        name = names[i] if names else ""
        if reason := reason_to_leave_out(name, values[:, i].astype(float), is_table=False):
            left_out[reason].append(i)
    gone = {i for columns in left_out.values() for i in columns}
    if len(gone) in (0, width):
        return recording
    labels = names or [f"column {i}" for i in range(width)]
    labelled = replace(recording, montage=recording.montage._replace(names=labels))
    for reason, columns in left_out.items():
        found = listed([labels[i] for i in columns])
        recording.notes.append(f"left out {found} ({reason}; --columns overrides this)")
    return picked(labelled, [i for i in range(width) if i not in gone])


def _size_and_kind(unit: str) -> tuple[float, str] | None:
    unit = (
        unit.strip(" []()").replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    )
    if spelt := re.fullmatch(rf"({'|'.join(_SPELT)})? ?volts?", unit.lower()):
        unit = f"{_SPELT.get(spelt[1], '')}V"
    match = _UNIT.fullmatch(unit.replace("UV", "uV"))
    return match and (_PREFIXES[match[1]], match[2].replace("v", "V"))


def in_common_units(recording: Recording) -> Recording:
    """Return it with all channels of one kind, such as voltages, in their commonest unit."""
    units = list(recording.montage.units or ())
    parsed = {unit: known for unit in set(units) if (known := _size_and_kind(unit))}
    usual: dict[str, str] = {}
    for unit, _ in Counter(unit for unit in units if unit in parsed).most_common():
        usual.setdefault(parsed[unit][1], unit)
    gains = np.ones(len(units))
    for i, unit in enumerate(units):
        if unit in parsed:
            units[i] = usual[parsed[unit][1]]
            gains[i] = parsed[unit][0] / parsed[units[i]][0]
    if not len(changed := np.flatnonzero(gains != 1)):
        return recording
    names = recording.channel_names or [f"column {i}" for i in range(len(units))]
    into = " and ".join(dict.fromkeys(units[i] for i in changed))
    recording.notes.append(f"converted {listed([names[i] for i in changed])} to {into}")
    rows = recording.rows.changed(lambda block: block * gains)
    return replace(recording, rows=rows, montage=recording.montage._replace(units=units))
