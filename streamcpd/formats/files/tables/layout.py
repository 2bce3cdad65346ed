"""Where a table is in its file and how it is written, judged from the first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.recording import ReadOptions
from streamcpd.formats.files.roles import is_counter_name
from streamcpd.formats.files.tables.cells import (
    SPACES,
    Row,
    clean,
    find_decimal_mark,
    is_blank,
    is_comment,
    is_number,
    is_text,
    parse,
    split_rows,
)

_NUMBER = r"([0-9]*[.,]?[0-9]+(?:e[+-]?[0-9]+)?)"
_BETWEEN = r"""(?: ?[\[(]hz[\])])?["' ]*[:=,;\t ]["':= \t]*"""
_RATE = re.compile(
    r"(?<![a-z] )(?<![a-z])(?:(?:sampl(?:e|ing)|update|data|frame|acquisition|scan)[ _]?"
    rf"(?:rate|freq(?:uency)?)|sampling|s?rate|fs|sfreq){_BETWEEN}{_NUMBER} *(k?)"
    r"(?![0-9]|\s*(?:bpm|/))"
)
_INTERVAL = re.compile(
    rf"(?:interval{_BETWEEN}{_NUMBER} *(ms|s)\b)|(?:{_NUMBER} *(ms|s)(?:ec)?/sample)"
)
_LABELS = re.compile(r"\blabels:([^,]+)")  # Emotiv
# LabChart's settings that its blocks must share.
_BINDING = ("Interval=", "ChannelTitle=", "UnitName=")


def is_setting(cells: list[str]) -> bool:
    """Return whether a row begins with a key such as "Interval=", as LabChart writes them."""
    return re.fullmatch(r"\s*[A-Za-z]+=\s*", cells[0]) is not None


def binding_settings(rows: list[list[str]]) -> dict[str, list[str]]:
    """Return the settings among these rows that every block of an export must share."""
    settings = ([clean(cell) for cell in cells if cell.strip()] for cells in rows)
    return {key: values for key, *values in settings if key in _BINDING}


def stated_rate(lines: list[str]) -> float | None:
    """Return the samples per second that the lines above a table state, or None."""
    for line in (line[:2000].lower() for line in lines):
        if rate := _RATE.search(line):
            return float(rate[1].replace(",", ".")) * (1000 if rate[2] else 1) or None
        if interval := _INTERVAL.search(line):
            number, unit = filter(None, interval.groups())
            if step := float(number.replace(",", ".")):
                return (1000 if unit == "ms" else 1) / step
    return None


def stated_names(lines: list[str], settings: dict[str, list[str]], width: int) -> list[str] | None:
    """Return the names of `width` columns, if LabChart or Emotiv gave them above the table."""
    if (titles := settings.get("ChannelTitle=")) and 0 <= width - len(titles) <= 2:
        # Before the channels LabChart may put the time, or the time and the date.
        return ["time (s)", "date"][: width - len(titles)] + titles
    labels = (found[1].split() for line in lines if (found := _LABELS.search(line)))
    return next((names for names in labels if len(names) == width), None)


def are_details(cells: list[str]) -> bool:
    """Return whether a row is of keys with their values, and so no header."""
    pairs = sum(re.match(r"\s*[A-Za-z][\w ]*[:=]\s*\S", cell) is not None for cell in cells)
    keys = {re.split("[:=]", cell)[0].strip() for cell in cells}
    return is_setting(cells) or (pairs > 0.75 * len(cells) and len(keys) == len(cells) > 1)


# The names and units of a table's columns, from the rows above its data.

_UNIT = re.compile(
    r"|[\[(].*[\])]|units?|text|-|%|°.?|deg\w*|a\.?u\.?|rpm|bar|counts?|sec\w*|min|hh:.*|yy.*"
    r"|[kmcnµμu]?(s|V|A|m|g|Hz|Pa|N|W|T|l|rad|Ohm)(/\S+)?"
)
_FAR_OUT = 5  # times the range of the rows below


def choose_header(
    above: list[list[str]], numeric: list[int], width: int, delimiter: str
) -> tuple[list[str] | None, list[str] | None]:
    """Return the lowest row that names most columns; and one below it that gives their units."""
    candidates = []
    for cells in above[-4:]:
        if is_comment(cells):
            first = cells[0].lstrip("#%/` ")
            cells = cells[1:] if delimiter == SPACES and not first else [first, *cells[1:]]
        named = sum(bool(cells[i].strip()) for i in numeric if i < len(cells))
        is_wide = named > len(numeric) / 2 and len(cells) >= min(width - 1, numeric[-1] + 1)
        if is_wide and not are_details(cells):
            candidates.append([clean(cell) for cell in cells])
    units = None
    if len(candidates) > 1 and _are_units(candidates[-1], candidates[-2]):
        units = candidates.pop()
    if not candidates:
        return None, None
    names = candidates.pop()
    higher = [[clean(cell) for cell in cells] for cells in above[-4:]]
    higher = higher[: higher.index(names)] if names in higher else []
    while higher and _repeats(names) and len(row := higher.pop()) == len(names):
        names = _joined(row, names, numeric)
    return names, units


def _repeats(names: list[str]) -> bool:
    return len(set(filter(None, names))) < len(list(filter(None, names)))


def _joined(groups: list[str], names: list[str], numeric: list[int]) -> list[str]:
    """As "tail x". A group's name may stand over its first column alone."""
    if len({groups[i] for i in numeric[1:] if i < len(groups)}) < 2:
        return names
    joined, group = [], ""
    for above, name in zip(groups, names, strict=True):
        group = above or group
        joined.append(f"{group} {name}".strip() if names.count(name) > 1 else name)
    return joined


def _are_units(cells: list[str], above: list[str]) -> bool:
    units = sum(_UNIT.fullmatch(cell) is not None for cell in cells)
    is_monotonous = len(set(cells)) < len(set(above)) / 2 and not _repeats(above)
    return units > len(cells) / 2 or is_monotonous


def has_row_names(header: list[str], body: list[list[str]]) -> bool:
    """Return whether the name that a short header lacks is the first, as in R and pandas."""

    def rises(column: int) -> bool:
        values = [parse(cells[column], ".") for cells in body if column < len(cells)]
        return all(a is not None and b is not None and a < b for a, b in pairwise(values))

    if is_counter_name(header[0]) and not rises(1) and not is_text(body[0][1]):
        return False
    firsts = [cells[0].strip() for cells in body]
    return all(map(is_text, firsts)) or (all(map(str.isdigit, firsts)) and rises(0))


def names_are_numbers(rows: list[Row], numeric: list[int], notes: list[str]) -> bool:
    """Return whether a first row that holds numbers is a header all the same, as pandas
    writes it.
    """
    line, cells = rows[0]
    values = [parse(cell, ".") for cell in cells if is_number(cell)]
    counts_up = len(values) > 1 and values in (
        list(range(len(values))),
        list(range(1, len(values) + 1)),
    )
    fractions_follow = any(re.search(r"\d[.,]\d", "|".join(row)) for _, row in rows[1:5])
    is_plain = all(cell.strip().isdigit() for cell in cells if is_number(cell))
    if (
        is_counter_name(clean(cells[0]))
        or _stands_apart(rows[:40], numeric)
        or (counts_up and is_plain and (len(values) > 3 or fractions_follow))
    ):
        notes.append(f"took line {line} for the header; --no-header reads it as data")
        return True
    if words := [clean(cells[i]) for i in numeric if is_text(cells[i])]:
        raise InputError(
            f"line {line} mixes {words[0]!r} with numbers, so it could be a header or damaged "
            "data; if it is a header, say so with --header"
        )
    return False


def _stands_apart(rows: list[Row], numeric: list[int]) -> bool:
    """Whether the first row is in order and far from the others, as wavelengths or depths are."""
    table = [
        [
            parse(cells[i], ".") if parse(cells[i], ".") is not None else parse(cells[i], ",")
            for i in numeric[:64]
        ]
        for _, cells in rows
        if len(cells) > numeric[-1]
    ]
    if len(table) < 10 or len(numeric) < 2 or any(value is None for row in table for value in row):
        return False
    first, below = np.array(table[0]), np.array(table[1:])
    with np.errstate(invalid="ignore", over="ignore"):
        is_far = abs(first - np.median(below, axis=0)) > _FAR_OUT * np.ptp(below, axis=0)
        return bool(is_far.mean() > 0.6 and abs(np.sign(np.diff(first)).sum()) == len(first) - 1)


_PROBE_ROWS, _PROBE_COLUMNS = 40, 64


@dataclass(frozen=True)
class Layout:
    """How a text table is written. Lines count from 1, and widths are in cells."""

    delimiter: str
    decimal: str
    first_line: int  # of the data
    width: int
    least_width: int  # a row that ends sooner lacks a number
    header: list[str] | None
    notes: list[str]
    units: list[str] | None
    has_surplus: bool  # the header lacks the last column
    stated_hz: float | None
    settings: dict[str, list[str]]


def find_layout(lines: list[str], options: ReadOptions) -> Layout:
    """Return the layout that a table's first `lines` show. Raises InputError if it is in doubt."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , but is {options.decimal!r}")
    delimiter = _find_delimiter(lines, options.decimal)
    rows = [row for row in split_rows(lines, delimiter) if not is_blank(row[1])]
    body = _body(rows)
    if not body:
        raise InputError("it holds no rows of numbers")
    width = _usual_width(rows, body)
    numeric = _numeric_columns(body, width)
    start = _first_data_row(rows, numeric)
    above, top = [cells for _, cells in rows[:start]], lines[: rows[start][0] - 1]
    settings, notes = binding_settings(above), list[str]()
    header = units = None
    if options.header is not False:
        header, units = choose_header(above, numeric, width, delimiter)
        if stated := stated_names(top, settings, width):
            header, units = stated, settings.get("UnitName=")
        if header is None and (options.header or names_are_numbers(rows[start:], numeric, notes)):
            header, start = [clean(name) for name in rows[start][1]], start + 1
    if start >= len(rows):
        raise InputError("it holds no rows of numbers")
    if header is None and options.header is None and options.decimal is None and delimiter == ",":
        _refuse_split_decimals(rows, start, width)
    if skipped := start if header is None else start - 1:
        notes.append(f"lines skipped above the data: {skipped}")
    has_surplus = False
    if header is not None:
        if len(header) == width - 1 and any(cells[-1].strip() for cells in body):
            has_surplus = not has_row_names(header, body[::-1])
            header.insert(len(header) if has_surplus else 0, "")
            end = "last" if has_surplus else "first"
            notes.append(f"the header is one name short, so the {end} column is taken as unnamed")
        width = max(width, len(header))
        header += [""] * (width - len(header))
    if units and settings:  # LabChart gives none for the columns of time, which come first
        units = ([""] * width + units)[-width:]
    elif units:
        units = (units + [""] * width)[:width]
    return Layout(
        delimiter=delimiter,
        decimal=options.decimal or find_decimal_mark(rows[start:], delimiter),
        first_line=rows[start - 1][0] + 1 if start else 1,
        width=width,
        least_width=numeric[-1] + 1,
        header=header,
        notes=notes,
        units=units,
        has_surplus=has_surplus,
        stated_hz=stated_rate(top),
        settings=settings,
    )


def _usual_width(rows: list[Row], body: list[list[str]]) -> int:
    """That of most rows; or that of the header, if the first rows have it and later ones more."""
    width = Counter(map(len, body)).most_common(1)[0][0]
    for (_, names), (_, cells) in pairwise(rows):
        is_header = all(map(is_text, names[:_PROBE_COLUMNS]))
        if is_header and all(map(is_number, cells[1:_PROBE_COLUMNS])):
            return len(names) if 2 < len(names) == len(cells) < width else width
    return width


def _body(rows: list[Row]) -> list[list[str]]:
    """The last rows that hold a number, which are the least likely to be titles."""
    found = []
    for _, cells in reversed(rows):
        if not (is_comment(cells) or is_setting(cells)) and any(
            map(is_number, cells[:_PROBE_COLUMNS] + cells[-1:])
        ):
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
    for delimiter in ("\t", ";", ",", "|", SPACES):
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
        return len(cells) > numeric[-1] and not (
            is_comment(cells) or is_wordy(cells) or no_units or is_setting(cells)
        )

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
