"""A small table of where the channels lie, such as a BIDS electrodes.tsv."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.faults.scalp import position_of
from streamcpd.formats.files.decoding import is_text_file, read_text
from streamcpd.formats.files.recording import ReadOptions, Recording, listed, naming_the_file
from streamcpd.formats.files.tables.cells import (
    Row,
    clean,
    is_blank,
    is_comment,
    is_text,
    parse,
    split_rows,
)
from streamcpd.formats.files.tables.layout import Layout, find_layout
from streamcpd.samples.montage import known_places, set_apart

_MOST_BYTES = 16 << 20  # far more than any rig's channels need; such a file is the recording
_AXES = (("across", "along"), ("rel x", "rel y"), ("x", "y", "z"), ("x", "y"))
_NAMES = ("name", "channel name", "label", "channel", "electrode")
_SHANKS = ("shank", "shank ids", "group")
_MICROMETRES = {"": 1.0, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_HEADING = re.compile(r"(.*?)(?: (um|mm|cm|m))?")


class PositionTable(NamedTuple):
    """`places` are (rows, 2) or (rows, 3), with NaN where they are not known."""

    path: Path
    places: np.ndarray
    names: list[str] | None


def read(path: Path) -> PositionTable:
    """Raises InputError, which names the file."""
    with naming_the_file(path):
        if path.stat().st_size > _MOST_BYTES or not is_text_file(path):
            raise InputError("--positions takes a small text table, such as a .tsv or .csv file")
        lines = read_text(path).splitlines(keepends=True)
        try:
            layout = find_layout(lines, ReadOptions())
        except InputError as error:  # the flags that it advises apply to the recording
            raise InputError(re.sub(r"; [^;]*--[a-z].*", "", str(error))) from error
        rows = split_rows(lines[layout.first_line - 1 :], layout.delimiter, layout.first_line)
        filled = [row for row in rows if not is_blank(row[1]) and not is_comment(row[1])]
        return _table(path, layout, filled)


def _table(path: Path, layout: Layout, rows: list[Row]) -> PositionTable:
    headings, units = zip(*map(_heading, layout.header or _usual_header(rows)), strict=True)
    axes = next((axes for axes in _AXES if set(axes) <= set(headings)), None)
    if axes is None:
        raise InputError(
            f"its columns are {listed(layout.header or [])}; it needs across and along, in "
            "micrometres, or x, y and z"
        )

    def texts(wanted: tuple[str, ...]) -> list[str] | None:
        column = next((headings.index(each) for each in wanted if each in headings), None)
        cells = [] if column is None else [_cell(row, column) for row in rows]
        return cells if any(cells) else None

    columns = [headings.index(axis) for axis in axes]
    places = np.array([[_number(row, i, layout.decimal) for i in columns] for row in rows])
    if len(axes) == 3 and not np.nan_to_num(places[:, 2]).any():  # a flat layout, as in BIDS
        places, columns = places[:, :2], columns[:2]
    if len(columns) == 2:
        places = places * [_MICROMETRES[units[i]] for i in columns]
        if shanks := texts(_SHANKS):
            places = set_apart(places, shanks)
    if (known := known_places(places)) is None:
        raise InputError("it gives no places, or the same one in every row")
    return PositionTable(path, known, texts(_NAMES))


def _usual_header(rows: list[Row]) -> list[str]:
    """For a table without one: a name or none, and then the coordinates."""
    cells = [cell for cell in rows[0][1] if cell.strip()]
    header = ["name"] if is_text(cells[0]) else []
    n_numbers = len(cells) - len(header)
    if n_numbers not in (2, 3):
        raise InputError(
            f"it has no header, and line {rows[0][0]} does not have two or three coordinates; "
            "name its columns across and along, or x, y and z"
        )
    return [*header, *"xyz"[:n_numbers]]


def _heading(text: str) -> tuple[str, str]:
    """Its words and its unit, as "x" and "um" for "X (µm)"."""
    words = re.findall(r"[^\W_]+", text.casefold().replace("\N{GREEK SMALL LETTER MU}", "u"))
    found = _HEADING.fullmatch(" ".join(words))
    assert found is not None
    return found[1], found[2] or ""


def _cell(row: Row, column: int) -> str:
    return clean(row[1][column]) if column < len(row[1]) else ""


def _number(row: Row, column: int, decimal: str) -> float:
    value = parse(cell := _cell(row, column), decimal)
    if value is None or np.isinf(value):
        raise InputError(
            f"line {row[0]}: {cell[:60]!r} is no coordinate; give a number, or n/a if it is unknown"
        )
    return value


def place(recording: Recording, table: PositionTable) -> None:
    """Give the recording the table's positions: by name if both have names, or else in order."""
    names, width = recording.channel_names, recording.n_channels
    if table.names and names:
        rows = _rows_by_name(table, names)
        places, how = np.full((width, table.places.shape[1]), np.nan), "by name"
        places[list(rows)] = table.places[list(rows.values())]
        if spare := len(table.places) - len(set(rows.values())):
            how += f"; rows that name no channel: {spare:,}"
    elif len(table.places) == width:
        places, how = table.places, "in the order of its rows"
    else:
        remedy = "give one for each channel"
        if names:
            remedy += ", or add a column called name"
        raise InputError(
            f"{table.path} has {len(table.places):,} rows for {width:,} channels; {remedy}"
        )
    what = "micrometres across and along a probe" if places.shape[1] == 2 else "places on a head"
    recording.montage = recording.montage.with_places(places)
    recording.notes.append(f"took {what} from {table.path.name}, {how}")
    if len(unknown := np.flatnonzero(np.isnan(places[:, 0]))):
        lacking = [names[i] if names else f"column {i}" for i in unknown]
        recording.notes.append(f"{table.path.name} gives no place for {listed(lacking)}")


def _rows_by_name(table: PositionTable, names: list[str]) -> dict[int, int]:
    """By channel. Case is ignored, and so is what surrounds an electrode, as in "EEG Fp1-REF"."""
    own = table.names or []
    counts = Counter(name.casefold() for name in own if name)
    if repeated := [name for name in dict.fromkeys(own) if counts[name.casefold()] > 1]:
        raise InputError(f"{table.path} has more than one row for {listed(repeated)}")
    by_name = {name.casefold(): row for row, name in enumerate(own)}
    by_site = {site: row for row, name in enumerate(own) if (site := position_of(name))}
    rows = {}
    for channel, name in enumerate(names):
        if name.casefold() in by_name:
            rows[channel] = by_name[name.casefold()]
        elif (site := position_of(name)) in by_site:
            rows[channel] = by_site[site]
    if not rows:
        raise InputError(
            f"{table.path} names {listed(own, most=3)}, but the channels are "
            f"{listed(names, most=3)}; use those, or leave out the names to go by the order"
        )
    return rows
