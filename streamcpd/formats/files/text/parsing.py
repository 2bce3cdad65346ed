"""The rows of a table as numbers, parsed batch by batch into a temporary file."""

import itertools
import math
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamcpd.basics.errors import InputError
from streamcpd.formats.files.text.layout import Layout, Row, is_blank, is_comment
from streamcpd.formats.files.text.numbers import clean, is_number, is_text, parse
from streamcpd.formats.files.text.roles import seconds_from_dates

_BATCH_CELLS = 1 << 17
_MOST_FOOTER_ROWS = 10
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|min|max|std|sd)\b", re.I
)


@dataclass
class Column:
    """What a column's cells turned out to be."""

    n_numbers: int = 0
    n_texts: int = 0
    first_text: tuple[int, str] | None = None
    is_dates: bool = True  # if so, its values are their seconds

    def parse(self, cells: Sequence[str], lines: Sequence[int], decimal: str) -> np.ndarray:
        values = _plain_numbers(cells, decimal)
        top = self.first_text[1] if self.first_text else cells[0]
        if values is None and self.is_dates and (dates := seconds_from_dates(cells, top)):
            self.n_texts += len(cells)
            self.first_text = self.first_text or (lines[0], clean(cells[0]))
            return np.array(dates)
        self.is_dates = False
        if values is None:
            known = {cell: parse(cell, decimal) for cell in set(cells)}
            parsed = [known[cell] for cell in cells]
            if None in parsed:
                self.n_texts += parsed.count(None)
                first = parsed.index(None)
                self.first_text = self.first_text or (lines[first], clean(cells[first]))
            values = np.array([math.nan if value is None else value for value in parsed])
        self.n_numbers += int(np.count_nonzero(~np.isnan(values)))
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


@dataclass
class Table:
    values: np.ndarray
    columns: list[Column]
    notes: list[str] = field(default_factory=list)


def parse_table(rows: Iterable[Row], layout: Layout) -> Table:
    columns = [Column() for _ in range(layout.width)]
    skipped: Counter[str] = Counter()
    data, n_rows = _data_rows(rows, layout, skipped), 0
    with tempfile.TemporaryFile() as spool:
        while batch := list(itertools.islice(data, max(100, _BATCH_CELLS // layout.width))):
            lines = [line for line, _ in batch]
            by_column = zip(*(cells for _, cells in batch), strict=True)
            parsed = [
                column.parse(cells, lines, layout.decimal)
                for column, cells in zip(columns, by_column, strict=True)
            ]
            spool.write(np.column_stack(parsed).tobytes())
            n_rows += len(batch)
        if not n_rows:
            raise InputError("it holds no rows of numbers")
        spool.flush()
        values = np.memmap(spool, np.float64, "r", shape=(n_rows, layout.width))
    return Table(values, columns, [f"{what} skipped: {n:,}" for what, n in skipped.items()])


def _data_rows(rows: Iterable[Row], layout: Layout, skipped: Counter[str]) -> Iterator[Row]:
    """Rows of the table's width. The last few wait, since they may be a footer."""
    waiting: list[Row] = []
    n_blank = 0
    for line, cells in rows:
        if line < layout.first_line:
            continue
        if is_blank(cells):
            n_blank += 1
        elif is_comment(cells):
            skipped["comment lines"] += 1
        else:
            if n_blank:  # those at the very end are not worth a word
                skipped["empty rows"] += n_blank
                n_blank = 0
            waiting.append((line, cells))
            if len(waiting) > _MOST_FOOTER_ROWS:
                yield _fitted(waiting.pop(0), layout)
    while len(waiting) > 1 and (kind := _footer_kind(waiting[-1][1], waiting[0][1], layout)):
        skipped[kind] += 1
        waiting.pop()
    yield from (_fitted(row, layout) for row in waiting)


def _footer_kind(cells: list[str], usual: list[str], layout: Layout) -> str | None:
    pairs = zip(cells, usual, strict=False)
    if any(_SUMMARY.match(clean(cell)) and not _SUMMARY.match(clean(up)) for cell, up in pairs):
        return "rows of totals below the data"
    if is_text(cells[0]) and not any(map(is_number, cells)) and is_blank(cells[1:]):
        return "lines of text below the data"
    if len(cells) < layout.least_width:
        return "unfinished rows at the end"
    return None


def _fitted(row: Row, layout: Layout) -> Row:
    line, cells = row
    if len(cells) == layout.width:
        return row
    if len(cells) < layout.least_width or not is_blank(cells[layout.width :]):
        raise InputError(f"line {line} has {len(cells)} cells, but the table has {layout.width}")
    return line, (cells + [""] * layout.width)[: layout.width]
