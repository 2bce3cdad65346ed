"""Text tables and Excel workbooks, as people, spreadsheets and instruments save them."""

import csv
import itertools
import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from io import TextIOWrapper
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.formats.files.decoding import open_text
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    OnProgress,
    ReadOptions,
    Recording,
    Spool,
    choose,
)
from streamcpd.formats.files.tables.cells import (
    SPACES,
    Row,
    clean,
    is_blank,
    is_comment,
    is_number,
    is_text,
    parse,
    split_rows,
    stamps_of,
)
from streamcpd.formats.files.tables.columns import Column, Table, recording_of
from streamcpd.formats.files.tables.layout import Layout, find_layout, is_setting

_LAYOUT_LINES, _LAYOUT_CHARACTERS = 400, 1 << 24
_CHUNK_CHARACTERS = 1 << 20


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a text table as a recording. Raises InputError if it cannot be read."""
    try:
        with open_text(path, options.encoding) as file:
            start = file.readlines(_CHUNK_CHARACTERS)
            if len(start) < _LAYOUT_LINES:
                start += file.readlines(_LAYOUT_CHARACTERS)
            layout = find_layout(start[:_LAYOUT_LINES], options)
            rest = _chunks(file, path.stat().st_size, options.on_progress)
            table = parse_table(itertools.chain([start[layout.first_line - 1 :]], rest), layout)
    except UnicodeError as error:
        raise InputError(f"it is not text in the encoding expected: {error}") from error
    if layout.header and options.encoding is None and file.encoding == "Windows-1252":
        table.notes.append("it is not UTF-8, so names were read as Windows-1252; see --encoding")
    return recording_of(path, table, options)


def _chunks(file: TextIOWrapper, size: int, on_progress: OnProgress | None) -> Iterator[list[str]]:
    while True:
        if on_progress is not None:
            on_progress(os.lseek(file.fileno(), 0, os.SEEK_CUR) / size)
        if not (lines := file.readlines(_CHUNK_CHARACTERS)):
            return
        yield lines


# Excel workbooks, through openpyxl. A sheet is laid out like a text table, and is read as one.

_PROBED_ROWS = 400


def read_workbook(path: Path, options: ReadOptions) -> Recording:
    """Open a sheet of a workbook as a recording. Raises InputError if it cannot be read."""
    notes = (
        ["it is a workbook, whatever its name says"] if ".xls" not in path.suffix.lower() else []
    )
    try:
        openpyxl = import_extra("openpyxl", "xlsx")
    except InputError as error:
        raise InputError("; ".join([*notes, str(error)])) from error
    with TemporaryDirectory() as folder:
        as_text = Path(folder) / "sheet.tsv"
        with library_at_work("an Excel workbook", []), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # many writers get them wrong
            sheets = {sheet.title: sheet for sheet in book.worksheets if _has_numbers(sheet)}
            name, sheet = choose(sheets, options.dataset, "sheets with numbers")
            width = max(len(row) for row in sheet.iter_rows(max_row=_PROBED_ROWS, values_only=True))
            with as_text.open("w", encoding="utf-8", newline="") as out:
                rows = sheet.iter_rows(values_only=True)
                csv.writer(out, delimiter="\t").writerows(_cells(row, width) for row in rows)
            probed = sheet.iter_rows(max_row=_PROBED_ROWS, values_only=True)
            has_floats = any(isinstance(cell, float) for row in probed for cell in row)
        # Numbers that are stored as text have their writer's decimal mark.
        decimal = "." if has_floats else options.decimal
        recording = read(as_text, replace(options, decimal=decimal, encoding="utf-8"))
    recording.path, recording.notes = path, notes + recording.notes
    recording.dataset = name
    return recording


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=_PROBED_ROWS, values_only=True)
    return sum(any(map(_is_number, row)) for row in rows) > 1


def _is_number(cell: object) -> bool:
    """Imports and some loggers store numbers as text."""
    return isinstance(cell, int | float) or (isinstance(cell, str) and is_number(cell))


def _cells(row: Sequence[Any], width: int) -> list[Any]:
    """A row ends at its last filled cell, so it is made up to the sheet's width."""
    cells = [int(cell) if isinstance(cell, bool) else cell for cell in row]
    return cells + [None] * (width - len(cells))


# The rows of a text table as numbers, parsed a chunk at a time into a temporary file.
#
# NumPy's parser takes each chunk that is plain. Any other is read cell by cell, which forgives more
# and can name the line of a fault.

_MOST_FOOTER_ROWS = 10
_TAIL_LINES = 40  # these may hold a footer, so they are read by cell
_LEAST_RECURRING = 3  # rows of one greater length; fewer are damage, not further columns
_SMALLEST_SPLIT = 200  # lines; a longer chunk that is not plain is tried in halves
_OPEN_QUOTE_LINES = 10_000
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|min|max|std|sd)\b", re.I
)


def parse_table(chunks: Iterable[list[str]], layout: Layout) -> Table:
    """Return the table in `chunks`, which are lists of lines from the layout's first line on."""
    parser, held = _Parser(layout), list[str]()
    for chunk in chunks:
        held += chunk
        cut = _between_rows(held, len(held) - _TAIL_LINES)
        parser.take(held[:cut])
        del held[:cut]
    return parser.finish(held)


def _between_rows(lines: list[str], near: int) -> int:
    """The last place up to `near` that is not within a quoted cell."""
    at = max(near, 0)
    quotes = "".join(lines[:at]).count('"')
    while quotes % 2 and at > max(near - _OPEN_QUOTE_LINES, 0):
        at -= 1
        quotes -= lines[at].count('"')
    return max(near, 0) if quotes % 2 else at


class _Parser:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._line = layout, layout.first_line
        self._spool = Spool(layout.width)
        self._skipped: Counter[str] = Counter()
        self._longer: dict[int, list[int]] = {}  # by length: the first line, and the count
        self._n_blank = 0
        names, units = (each or [""] * layout.width for each in (layout.header, layout.units))
        self._columns = [Column(*each, is_dates=True) for each in zip(names, units, strict=True)]
        self._columns[-1].is_surplus = layout.has_surplus

    def take(self, lines: list[str]) -> None:
        if not lines:
            return
        if self._take_plain(lines):
            self._line += len(lines)
        elif len(lines) > _SMALLEST_SPLIT and (half := _between_rows(lines, len(lines) // 2)):
            self.take(lines[:half])
            self.take(lines[half:])
        else:
            self._take_cells(list(self._data_rows(lines)))

    def finish(self, lines: list[str]) -> Table:
        layout, rows = self._layout, list(self._data_rows(lines))
        for _ in range(min(_MOST_FOOTER_ROWS, len(rows) - 1)):
            usual = rows[max(len(rows) - 1 - _MOST_FOOTER_ROWS, 0)][1]
            if not (kind := _footer_kind(rows[-1][1], usual, layout)):
                break
            self._skipped[kind] += 1
            rows.pop()
        self._take_cells(rows)
        notes = [*layout.notes, *(f"{what} skipped: {n:,}" for what, n in self._skipped.items())]
        for length, (line, count) in self._longer.items():
            if count < _LEAST_RECURRING:
                raise InputError(
                    f"line {line} has {length} cells, but the table has {layout.width}"
                )
            notes.append(
                f"left out the cells after the first {layout.width} of {count:,} rows, "
                f"from line {line}"
            )
        return Table(self._spool, self._columns, notes, layout.stated_hz, layout.decimal)

    def _take_plain(self, lines: list[str]) -> bool:
        layout, columns = self._layout, self._columns
        wordy = [i for i, column in enumerate(columns) if column.n_texts > column.n_numbers]
        if 0 in wordy and any(
            is_comment([line]) or is_setting(line.split(layout.delimiter)) for line in lines
        ):
            return False
        if layout.decimal == ",":
            if any("." in line for line in lines) or layout.delimiter == ",":
                return False
            lines = [line.replace(",", ".") for line in lines]
        kinds: Any = float
        if wordy:
            kinds = [(str(i), object if i in wordy else float) for i in range(layout.width)]
        for attempt in lambda: lines, lambda: _with_nan_for_empty(lines, layout.delimiter):
            if (parsed := _load(attempt(), layout.delimiter, kinds)) is not None:
                break
        else:
            return False
        if len(parsed) != len(lines) or not (wordy or parsed.shape[1] == layout.width):
            return False
        numbers = range(self._line, self._line + len(lines))
        values = parsed
        if wordy:
            values = np.empty((len(lines), layout.width))
            for i, column in enumerate(columns):
                cells = parsed[str(i)].ravel()
                if i in wordy:
                    cells = _parse_cells(column, cells.tolist(), numbers, layout.decimal)
                values[:, i] = cells
        counts = len(values) - np.isnan(values).sum(axis=0)
        for i in set(range(layout.width)) - set(wordy):
            columns[i].n_numbers += int(counts[i])
            columns[i].is_dates = False
        self._note_blanks()
        self._spool.append(values)
        return True

    def _note_blanks(self) -> None:
        """Called at a row of data, since empty rows at the very end are not worth a word."""
        if self._n_blank:
            self._skipped["empty rows"] += self._n_blank
            self._n_blank = 0

    def _data_rows(self, lines: list[str]) -> Iterator[Row]:
        first, self._line = self._line, self._line + len(lines)
        for line, cells in split_rows(lines, self._layout.delimiter, first):
            if is_blank(cells):
                self._n_blank += 1
            elif is_comment(cells):
                self._skipped["comment lines"] += 1
            elif is_setting(cells):
                self._check_setting(line, cells)
            else:
                self._note_blanks()
                yield line, cells

    def _check_setting(self, line: int, cells: list[str]) -> None:
        """A further block of an export repeats the settings of the first."""
        key, *values = (clean(cell) for cell in cells if cell.strip())
        if self._layout.settings.get(key, values) != values:
            raise InputError(
                f"line {line} begins a block with another {key[:-1]}; export the blocks apart"
            )
        self._skipped["lines of settings between the blocks, which are joined,"] += 1

    def _take_cells(self, rows: list[Row]) -> None:
        if rows:
            lines, decimal = [line for line, _ in rows], self._layout.decimal
            by_column = zip(*map(self._fitted, rows), strict=True)
            pairs = zip(self._columns, by_column, strict=True)
            self._spool.append(
                np.column_stack([_parse_cells(*pair, lines, decimal) for pair in pairs])
            )

    def _fitted(self, row: Row) -> list[str]:
        (line, cells), width = row, self._layout.width
        if len(cells) < self._layout.least_width:
            raise InputError(f"line {line} has {len(cells)} cells, but the table has {width}")
        if not is_blank(more := cells[width:]):
            if is_text(next(cell for cell in more if cell.strip())):
                self._skipped["remarks at the ends of rows"] += 1
            else:
                self._longer.setdefault(len(cells), [line, 0])[1] += 1
        return cells[:width] + [""] * (width - len(cells))


def _load(lines: list[str], delimiter: str, kinds: Any) -> np.ndarray | None:
    with warnings.catch_warnings(), suppress(ValueError):
        warnings.simplefilter("ignore")  # of lines that are all empty
        mark = None if delimiter == SPACES else delimiter
        return np.loadtxt(lines, kinds, comments=None, delimiter=mark, quotechar='"', ndmin=2)
    return None


def _with_nan_for_empty(lines: list[str], mark: str) -> list[str]:
    """Rows that are wholly empty stay as they are, and so are left to be counted."""
    empty, filled = mark + mark, f"{mark}nan{mark}"
    return [
        f"{mark}{line.rstrip(chr(10))}{mark}".replace(empty, filled).replace(empty, filled)[1:-1]
        if mark != SPACES and line.strip(mark + " \n")
        else line
        for line in lines
    ]


def _parse_cells(
    column: Column, cells: Sequence[str], lines: Sequence[int], decimal: str
) -> np.ndarray:
    values = _plain_numbers(cells, decimal)
    top = column.first_text[1] if column.first_text else cells[0]
    if values is None and column.is_dates and (dates := stamps_of(cells, top)):
        column.n_texts += len(cells)
        column.first_text = column.first_text or (lines[0], clean(cells[0]))
        return np.array(dates)
    column.is_dates = False
    if values is None:
        known = {cell: parse(cell, decimal) for cell in set(cells)}
        parsed = [known[cell] for cell in cells]
        if None in parsed:
            column.n_texts += parsed.count(None)
            first = parsed.index(None)
            column.first_text = column.first_text or (lines[first], clean(cells[first]))
        values = np.array([math.nan if value is None else value for value in parsed])
    column.n_numbers += int(np.count_nonzero(~np.isnan(values)))
    return values


def _plain_numbers(cells: Sequence[str], decimal: str) -> np.ndarray | None:
    """The fast way, for cells that Python reads just as `parse` would."""
    joined = "".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    if decimal == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def _footer_kind(cells: list[str], usual: list[str], layout: Layout) -> str | None:
    pairs = zip(cells, usual, strict=False)
    if any(_SUMMARY.match(clean(cell)) and not _SUMMARY.match(clean(up)) for cell, up in pairs):
        return "rows of totals below the data"
    if is_text(cells[0]) and not any(map(is_number, cells)) and is_blank(cells[1:]):
        return "lines of text below the data"
    if len(cells) < layout.least_width:
        return "unfinished rows at the end"
    return None
