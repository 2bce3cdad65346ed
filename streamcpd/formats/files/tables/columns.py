"""A parsed table as a recording: which of its columns are channels, and which tells the time."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.channels import column_of, named_columns, picked, probe
from streamcpd.formats.files.clock import Clock, Gaps, gaps_at
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    Rows,
    Spool,
    from_rows,
    listed,
)
from streamcpd.formats.files.roles import (
    is_count_name,
    is_counter_name,
    is_time_name,
    reason_to_leave_out,
    seconds_from_numbers,
)
from streamcpd.formats.files.stamps import seconds_from, seconds_from_days, set_times
from streamcpd.formats.files.tables.cells import seconds_of, with_other_half
from streamcpd.samples.montage import Montage


@dataclass
class Column:
    """What a column's cells turned out to be."""

    name: str = ""
    unit: str = ""
    n_numbers: int = 0
    n_texts: int = 0
    first_text: tuple[int, str] | None = None
    is_dates: bool = False  # if so, its values are their stamps
    is_surplus: bool = False  # the header ends before it


@dataclass
class Table:
    """A parsed table: its values, and what is known of its columns."""

    spool: Spool
    columns: list[Column]
    notes: list[str]
    stated_hz: float | None = None
    decimal: str = "."


def recording_of(path: Path, table: Table, options: ReadOptions) -> Recording:
    """Return a table's measurements as a recording, timed by any column of times."""
    columns, notes = table.columns, table.notes
    names = [column.name or f"column {i}" for i, column in enumerate(columns)]
    if options.transpose:
        return _turned(path, table)
    whole = from_rows(path, table.spool.rows(), notes=notes)
    if not whole.n_samples:
        raise InputError("it holds no rows of numbers")
    if options.every_column:
        keep = [i for i, column in enumerate(columns) if column.n_numbers]
    elif options.columns is None:
        keep = _measurements(columns, names, probe(whole.rows, len(columns)), notes)
    else:
        keep = named_columns(options.columns, len(columns), names)
    for i in keep:
        _require_numbers(columns[i], names[i], table.decimal)
    if not keep:
        raise InputError("; ".join(["no column of measurements is left", *notes]))
    others = sorted(set(range(len(columns))) - set(keep))
    clocks = [i for i in others if columns[i].is_dates or is_time_name(names[i])]
    is_timed = _set_times(whole, clocks, table, names)
    if (rate_hz := options.rate_hz or whole.rate_hz) and not is_timed:
        for i in [i for i in others if is_count_name(names[i])][:1]:
            whole.clock = Clock(gaps=_lost_rows(column_of(whole, i), rate_hz))
    is_numbered = clocks or any(is_counter_name(names[i]) for i in others)
    if is_numbered and whole.rate_hz is None and options.rate_hz is None:
        notes.append("no column gives the sample rate beyond doubt; --rate sets it")
    if any(column.name for column in columns):
        whole.montage = Montage(
            names=names,
            types=["" if column.name else "misc" for column in columns],
            units=[column.unit or _unit_in(column.name) for column in columns],
        )
    return picked(whole, keep)


def _unit_in(name: str) -> str:
    found = re.search(r"(?:[\[(]|_)([^\[\]()_]+)[\])]?$", name)
    is_sure = found and (len(found[1]) > 1 or name[-1] in ")]" or found[1] == "V")
    return found[1] if found and is_sure else ""


def _turned(path: Path, table: Table) -> Recording:
    """Each row is a channel. Columns of text, such as their names, are left out."""
    rows = table.spool.rows(transpose=True)
    numeric = [i for i, column in enumerate(table.columns) if column.n_numbers > column.n_texts]
    for i in numeric:
        _require_numbers(table.columns[i], f"column {i}", table.decimal)
    if not numeric or numeric != list(range(numeric[0], numeric[-1] + 1)):
        raise InputError("--transpose needs a table whose numbers stand side by side")
    first = numeric[0]
    kept = Rows(len(numeric), lambda start, stop: rows.read(first + start, first + stop))
    return from_rows(path, kept, notes=table.notes, rate_hz=table.stated_hz)


def _measurements(
    columns: list[Column], names: list[str], values: np.ndarray, notes: list[str]
) -> list[int]:
    keep, left_out = [], defaultdict(list)
    for i, column in enumerate(columns):
        # An unnamed last column of codes is where recorders put their markers.
        name = "marker" if column.is_surplus else names[i]
        if column.n_texts > 4 * column.n_numbers:
            left_out["dates" if column.is_dates else "text"].append(names[i])
        elif not column.n_numbers:
            left_out["empty"].append(names[i])
        elif reason := reason_to_leave_out(name, values[:, i]):
            left_out[f"{reason}; --columns overrides this"].append(names[i])
        else:
            keep.append(i)
    notes += [f"left out {listed(found)} ({reason})" for reason, found in left_out.items()]
    return keep


def _require_numbers(column: Column, name: str, decimal: str) -> None:
    if column.first_text is not None:
        line, cell = column.first_text
        raise InputError(
            f"line {line}: {cell[:60]!r} in {name!r} is not a number with the decimal mark "
            f"{decimal!r}; mend or empty the cell, or choose other --columns"
        )
    if not column.n_numbers:
        raise InputError(f"{name!r} is empty")


def _set_times(whole: Recording, clocks: list[int], table: Table, names: list[str]) -> bool:
    """From the first clock whose unit is sure, by its name or by the stated rate; else False.

    A table that runs backwards is turned round.
    """
    rows, n = whole.rows, whole.n_samples
    whole.rate_hz, is_backwards = table.stated_hz, None
    is_timed, unsure = False, []
    dates = {
        i: seconds_of(column_of(whole, i), top[1], whole.notes)
        for i in clocks
        if table.columns[i].is_dates and (top := table.columns[i].first_text)
    }
    for i in clocks:
        is_dates = i in dates
        values = with_other_half(dates[i], dates.values()) if is_dates else column_of(whole, i)
        if is_backwards is None:
            with np.errstate(over="ignore", invalid="ignore"):
                steps = np.diff(values)
            is_backwards = bool(values[0] > values[-1] and (steps < 0).sum() > (steps > 0).sum())
        values = values[::-1] if is_backwards else values
        times = values if is_dates else seconds_from_numbers(names[i], values)
        if times is None:
            unsure.append((names[i], values))
        elif is_timed := set_times(whole, times, table.stated_hz):
            break
    if not is_timed and unsure:
        if table.stated_hz:
            times = seconds_from(whole, *unsure[0])
        else:
            times = seconds_from_days(*unsure[0], whole.notes)
        is_timed = times is not None and set_times(whole, times, table.stated_hz)
    if is_backwards:
        whole.notes.append("its newest row comes first, so the rows are read from the bottom up")
        whole.rows = Rows(n, lambda start, stop: rows.read(n - stop, n - start)[::-1])
    return is_timed


def _lost_rows(numbers: np.ndarray, rate_hz: float) -> Gaps:
    """Where a count of samples skips. Many wrap, as OpenBCI's does at 256."""
    with np.errstate(all="ignore"):
        steps = np.diff(numbers)
        if np.count_nonzero(steps < 0) > 1:
            steps %= np.ptp(numbers) + 1
    if not np.count_nonzero(steps == 1) > len(steps) / 2:
        return Gaps()
    at = np.flatnonzero(steps > 1)
    return gaps_at(at + 1, (steps[at] - 1) / rate_hz, True)
