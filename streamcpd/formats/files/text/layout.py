"""Where a table is in its file and how it is written, judged from the first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from streamcpd.basics.errors import InputError
from streamcpd.formats.files.recording import ReadOptions
from streamcpd.formats.files.text.numbers import clean, find_decimal_mark, is_number, is_text, parse
from streamcpd.formats.files.text.roles import is_counter_name

Row = tuple[int, list[str]]  # a line number, and the cells

_SPACES = " "
_COMMENT = re.compile(r"\s*(#(?!n/a|[\w/]+[!?])|%|//|```)", re.IGNORECASE)
_UNIT = re.compile(
    r"|[\[(].*[\])]|units?|text|-|%|°.?|deg\w*|a\.?u\.?|rpm|bar|counts?|sec\w*|min|hh:.*|yy.*"
    r"|[kmcnµμu]?(s|V|A|m|g|Hz|Pa|N|W|T|l|rad|Ohm)(/\S+)?"
)
_PROBE_ROWS, _PROBE_COLUMNS = 40, 64


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
    first_line: int  # of the data
    width: int
    least_width: int  # a row that ends sooner lacks a number
    header: list[str] | None
    notes: list[str]


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == _SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from error


def is_blank(cells: list[str]) -> bool:
    return not any(cell.strip() for cell in cells)


def is_comment(cells: list[str]) -> bool:
    """A remark, and not a row whose first cell is an id such as #12."""
    return _COMMENT.match(cells[0]) is not None and not (
        re.fullmatch(r"#\w+", cells[0]) and len(cells) > 1 and is_number(cells[1])
    )


def find_layout(lines: list[str], options: ReadOptions) -> Layout:
    if options.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , but is {options.decimal!r}")
    delimiter = _find_delimiter(lines, options.decimal)
    rows = [row for row in split_rows(lines, delimiter) if not is_blank(row[1])]
    body = _body(rows)
    if not body:
        raise InputError("it holds no rows of numbers")
    width = Counter(map(len, body)).most_common(1)[0][0]
    numeric = _numeric_columns(body, width)
    start = _first_data_row(rows, numeric)
    notes: list[str] = []
    header = None
    if options.header is not False:
        header = _choose_header([cells for _, cells in rows[:start]], numeric, width, delimiter)
        if header is None and (options.header or _names_are_numbers(rows[start:], numeric, notes)):
            header, start = rows[start][1], start + 1
    if start >= len(rows):
        raise InputError("it holds no rows of numbers")
    if header is None and options.header is None and options.decimal is None and delimiter == ",":
        _refuse_split_decimals(rows, start, width)
    if skipped := start - (header is not None):
        notes.append(f"lines skipped above the data: {skipped}")
    if header is not None:
        header = [clean(name) for name in header]
        if len(header) == width - 1 and any(cells[-1].strip() for cells in body):
            header.insert(0, "")  # R and pandas give row names no header cell
            notes.append("the header is one name short, so the first column is taken as unnamed")
        width = max(width, len(header))
        header += [""] * (width - len(header))
    decimal = options.decimal or find_decimal_mark(rows[start:], delimiter)
    first_line = rows[start - 1][0] + 1 if start else 1
    return Layout(delimiter, decimal, first_line, width, numeric[-1] + 1, header, notes)


def _body(rows: list[Row]) -> list[list[str]]:
    """The last rows that hold a number, which are the least likely to be titles."""
    found = []
    for _, cells in reversed(rows):
        if not is_comment(cells) and any(map(is_number, cells[:_PROBE_COLUMNS] + cells[-1:])):
            found.append(cells)
            if len(found) >= min(_PROBE_ROWS, max(3, len(rows) // 2)):
                break
    return found


def _find_delimiter(lines: list[str], decimal: str | None) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else ""):
        return declared[1]
    n_filled = sum(not line.isspace() for line in lines)
    quoted = any('"' in line for line in lines)
    # Commas come after semicolons and tabs, because beside those they are decimal marks.
    for delimiter in ("\t", ";", ",", "|", _SPACES):
        if delimiter == "," and decimal == "," and not quoted:
            continue
        if sum(delimiter in line for line in lines) < n_filled / 10:
            continue
        rows = [row for row in split_rows(lines, delimiter) if not is_blank(row[1])]
        rows = [row for row in rows if not is_comment(row[1])]
        split = [row for row in rows[len(rows) // 2 :] if len(row[1]) > 1]
        if len(split) > len(rows) / 4 - 0.5 and len(_body(split)) >= min(2, max(1, len(split))):
            return delimiter
    return ";"  # a single column


def _numeric_columns(body: list[list[str]], width: int) -> list[int]:
    columns = [[cells[i] for cells in body if i < len(cells)] for i in range(width)]
    numeric = [
        i
        for i, cells in enumerate(columns)
        if all(map(is_number, cells[:3])) or sum(map(is_number, cells)) > sum(map(is_text, cells))
    ]
    if not numeric:
        raise InputError("it has no column of numbers")
    return numeric


def _first_data_row(rows: list[Row], numeric: list[int]) -> int:
    probed = numeric[:_PROBE_COLUMNS]

    def is_wordy(cells: list[str]) -> bool:
        texts = sum(is_text(cells[i]) for i in probed if i < len(cells))
        return texts > sum(is_number(cells[i]) for i in probed if i < len(cells))

    def may_be_data(cells: list[str]) -> bool:
        no_units = {cell.strip() for cell in cells} <= {"", "-"}
        return len(cells) > numeric[-1] and not (is_comment(cells) or is_wordy(cells) or no_units)

    def is_detail(at: int) -> bool:
        # "Rate,500" can pass for data, but starts with a word and has a header soon below.
        cells, below = rows[at][1], (row for _, row in rows[at + 1 : at + 40])
        filled = sum(bool(cell.strip()) for cell in cells)
        return (
            (filled <= 2 or filled < len(numeric))
            and is_text(cells[0])
            and not clean(cells[0])[0].isdigit()
            and any(sum(map(is_text, row[:_PROBE_COLUMNS])) > 1 and is_wordy(row) for row in below)
        )

    for at, (_, cells) in enumerate(rows):
        if may_be_data(cells) and not is_detail(at):
            return at
    raise InputError("it holds no rows of numbers")


def _choose_header(
    above: list[list[str]], numeric: list[int], width: int, delimiter: str
) -> list[str] | None:
    """The lowest row that names most columns, unless it gives the units of the one above it."""
    candidates = []
    for cells in above[-3:]:
        if is_comment(cells):
            first = cells[0].lstrip("#%/` ")
            cells = cells[1:] if delimiter == _SPACES and not first else [first, *cells[1:]]
        named = sum(bool(cells[i].strip()) for i in numeric if i < len(cells))
        if named > len(numeric) / 2 and len(cells) >= min(width - 1, numeric[-1] + 1):
            candidates.append(cells)
    if len(candidates) > 1 and _are_units(candidates[-1], candidates[-2]):
        candidates.pop()
    return candidates[-1] if candidates else None


def _are_units(cells: list[str], above: list[str]) -> bool:
    cells = [clean(cell) for cell in cells]
    units = sum(_UNIT.fullmatch(cell) is not None for cell in cells)
    return units > len(cells) / 2 or len(set(cells)) < len(set(above)) / 2


def _names_are_numbers(rows: list[Row], numeric: list[int], notes: list[str]) -> bool:
    """Whether a first row that holds numbers is a header all the same, as pandas writes it."""
    line, cells = rows[0]
    values = [parse(cell, ".") for cell in cells if is_number(cell)]
    counts_up = len(values) > 1 and values in (
        list(range(len(values))),
        list(range(1, len(values) + 1)),
    )
    fractions_follow = any(re.search(r"\d[.,]\d", "|".join(row)) for _, row in rows[1:5])
    is_plain = all(cell.strip().isdigit() for cell in cells if is_number(cell))
    if is_counter_name(clean(cells[0])) or (
        counts_up and is_plain and (len(values) > 3 or fractions_follow)
    ):
        notes.append(f"took line {line} for the header; --no-header reads it as data")
        return True
    if words := [clean(cells[i]) for i in numeric if is_text(cells[i])]:
        raise InputError(
            f"line {line} mixes {words[0]!r} with numbers, so it could be a header or damaged "
            "data; if it is a header, say so with --header"
        )
    return False


def _refuse_split_decimals(rows: list[Row], start: int, width: int) -> None:
    """One column with decimal commas looks like two columns of integers."""
    data = [",".join(cells) for _, cells in rows[start:]]
    if width != 2 or not all(re.fullmatch(r"-?\d+(,\d+)?", text) for text in data):
        return
    if start or any(re.search(r",0\d|^-0,", text) for text in data):
        raise InputError(
            f"line {rows[start][0]}: {data[0]!r} could be one number or two; "
            "give the decimal mark with --decimal . or --decimal ,"
        )
