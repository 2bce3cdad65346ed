"""A text table as a recording: which of its columns are channels, and which tells the time."""

import os
from collections import defaultdict
from collections.abc import Iterator
from io import TextIOWrapper
from pathlib import Path

import numpy as np

from streamcpd.basics.errors import InputError
from streamcpd.features.selection import find_channels
from streamcpd.formats.files.recording import (
    OnProgress,
    ReadOptions,
    Recording,
    array_blocks,
    listed,
)
from streamcpd.formats.files.text.decoding import has_stray_bytes, open_text
from streamcpd.formats.files.text.layout import find_layout, split_rows
from streamcpd.formats.files.text.parsing import Table, parse_table
from streamcpd.formats.files.text.roles import (
    is_counter_name,
    rate_of,
    reason_to_leave_out,
    seconds_from_numbers,
)

_LAYOUT_LINES = 400


def read(path: Path, options: ReadOptions) -> Recording:
    try:
        with open_text(path, options.encoding) as file:
            start = [line for _, line in zip(range(_LAYOUT_LINES), file, strict=False)]
        layout = find_layout(start, options)
        with open_text(path, options.encoding) as file:
            lines = _reporting(file, path.stat().st_size, options.on_progress)
            table = parse_table(split_rows(lines, layout.delimiter), layout)
    except UnicodeError as error:
        raise InputError(f"it is not text in the encoding expected: {error}") from error
    notes = [*layout.notes, *table.notes]
    if layout.header and has_stray_bytes("".join(start[: layout.first_line - 1])):
        notes.append("it is not UTF-8, so names were read as Windows-1252; see --encoding")
    names = [name or f"column {i}" for i, name in enumerate(layout.header or [""] * layout.width)]

    if options.every_column:
        keep = [i for i, column in enumerate(table.columns) if column.n_numbers]
    elif options.columns is None:
        keep = _measurements(table, names, notes)
    else:
        try:
            keep = find_channels("--columns", options.columns, layout.width, names)
        except ValueError as error:
            raise InputError(str(error)) from error
    for i in keep:
        _require_numbers(table, i, names[i], layout.decimal)
    if not keep:
        raise InputError("; ".join(["no column of measurements is left", *notes]))
    times, rate_hz = _clock(table, names, keep)
    others = set(range(layout.width)) - set(keep)
    has_clock = any(table.columns[i].is_dates or is_counter_name(names[i]) for i in others)
    if has_clock and rate_hz is None and options.rate_hz is None:
        notes.append("no column gives the sample rate beyond doubt; --rate sets it")
    return Recording(
        path=path,
        n_samples=len(table.values),
        n_channels=len(keep),
        read_blocks=array_blocks(table.values, keep),
        rate_hz=rate_hz,
        channel_names=[names[i] for i in keep] if layout.header else None,
        notes=notes,
        times=times,
    )


def _reporting(file: TextIOWrapper, size: int, on_progress: OnProgress | None) -> Iterator[str]:
    while lines := file.readlines(1 << 20):
        yield from lines
        if on_progress is not None:
            on_progress(os.lseek(file.fileno(), 0, os.SEEK_CUR) / size)


def _measurements(table: Table, names: list[str], notes: list[str]) -> list[int]:
    keep, left_out = [], defaultdict(list)
    for i, column in enumerate(table.columns):
        if column.n_texts > 4 * column.n_numbers:
            left_out["dates" if column.is_dates else "text"].append(names[i])
        elif not column.n_numbers:
            left_out["empty"].append(names[i])
        elif reason := reason_to_leave_out(names[i], np.array(table.values[:, i])):
            left_out[f"{reason}; --columns overrides this"].append(names[i])
        else:
            keep.append(i)
    notes += [f"left out {listed(found)} ({reason})" for reason, found in left_out.items()]
    return keep


def _require_numbers(table: Table, index: int, name: str, decimal: str) -> None:
    column = table.columns[index]
    if column.first_text is not None:
        line, cell = column.first_text
        raise InputError(
            f"line {line}: {cell[:60]!r} in {name!r} is not a number with the decimal mark "
            f"{decimal!r}; mend or empty the cell, or choose other --columns"
        )
    if not column.n_numbers:
        raise InputError(f"{name!r} is empty")


def _clock(
    table: Table, names: list[str], channels: list[int]
) -> tuple[np.ndarray | None, float | None]:
    for i in sorted(set(range(len(names))) - set(channels)):
        values = table.values[:, i]
        times = values if table.columns[i].is_dates else seconds_from_numbers(names[i], values)
        if times is not None and (rate_hz := rate_of(times)) is not None:
            return times, rate_hz
    return None, None
