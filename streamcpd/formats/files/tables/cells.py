"""The cells of a text table, and the numbers, dates and times that they spell.

pandas is not used for these. It would add 0.3 s and 75 MiB to reading any table, and needs to be
told the decimal mark, the thousands and the order of a date's fields, which is most of this work.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from streamcpd.errors import InputError

_ENOUGH_VOTES = 200
_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "n.a.", "null", "none", "\N{EM DASH}"}
_SPREADSHEET_ERROR = re.compile(r"#(n/a|nv|[\w/]+[!?])", re.IGNORECASE)
_SPELLINGS = {
    ".": re.compile(r"[+-]?(?:[1-9]\d{0,2}([, '])\d{3}(?:\1\d{3})*|\d*)(?:\.\d*)?(?:e[+-]?\d+)?"),
    ",": re.compile(r"[+-]?(?:[1-9]\d{0,2}([. '])\d{3}(?:\1\d{3})*|\d*)(?:,\d*)?(?:e[+-]?\d+)?"),
}


def clean(cell: str) -> str:
    """Return a cell without its padding."""
    return unicodedata.normalize("NFC", cell).strip().strip("\0\ufeff")


def parse(cell: str, decimal: str) -> float | None:
    """Return a cell's value: NaN if it marks a missing one, and None if it is text."""
    text = unicodedata.normalize("NFKC", clean(cell)).lower().replace("\N{MINUS SIGN}", "-")
    if text in _MISSING or _SPREADSHEET_ERROR.fullmatch(text):
        return math.nan
    if match := _SPELLINGS[decimal].fullmatch(text):
        text = text.replace(match[1] or " ", "").replace(",", ".")
    elif text.lstrip("+-") not in ("nan", "inf", "infinity"):
        return None
    try:
        return float(text)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Return whether a cell holds a value under either decimal mark."""
    values = (parse(cell, mark) for mark in ".,")
    return any(value is not None and not math.isnan(value) for value in values)


def is_text(cell: str) -> bool:
    """Return whether a cell is neither a number nor a mark for a missing one."""
    return all(parse(cell, mark) is None for mark in ".,")


def find_decimal_mark(rows: Iterable[tuple[int, list[str]]], delimiter: str) -> str:
    """Return the mark that these numbered rows use. A value such as 1,234 alone does not tell."""
    doubtful: dict[str, tuple[int, str]] = {}
    has_plain_value = False
    votes = dict.fromkeys(".,", 0)
    for line, cells in rows:
        if max(votes.values()) >= _ENOUGH_VOTES:
            break
        for cell in cells:
            if "." not in cell and "," not in cell:
                has_plain_value |= cell.strip().lstrip("-").isdigit() and len(cell) <= 3
                continue
            marks = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks and is_number(cell):
                doubtful.setdefault("," if "," in cell else ".", (line, clean(cell)))
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    # Three decimals throughout are common. Thousands are likely only beside smaller integers, and
    # with a point only where semicolons show that the comma is taken.
    mark, (line, cell) = next(iter(doubtful.items()))
    if len(doubtful) == 1:
        if mark == "." and (delimiter != ";" or not has_plain_value):
            return "."
        if mark == "," and delimiter == ";" and not has_plain_value:
            return ","
    raise InputError(
        f"line {line}: {cell!r} could hold decimals or thousands; "
        "give the decimal mark with --decimal . or --decimal ,"
    )


# Lines of text as rows of cells.

Row = tuple[int, list[str]]  # a line number, and the cells

SPACES = " "
_COMMENT = re.compile(r"\s*(#(?!n/a|[\w/]+[!?])|%|//|```)", re.IGNORECASE)


def split_rows(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """Yield the rows of these lines, whose numbers count from `first`. Raises InputError."""
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield first - 1 + reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"line {first - 1 + reader.line_num}: {error}; is a quote left open?"
        ) from error


def is_blank(cells: list[str]) -> bool:
    """Return whether a row has nothing but white space."""
    return not any(cell.strip() for cell in cells)


def is_comment(cells: list[str]) -> bool:
    """Return whether a row is a remark, and not one whose first cell is an id such as #12."""
    return _COMMENT.match(cells[0]) is not None and not (
        re.fullmatch(r"#\w+", cells[0]) and len(cells) > 1 and is_number(cells[1])
    )


# Dates and times of day, as seconds.
#
# A table is parsed in chunks, and no chunk need show whether 01/02/2020 has the day first. So
# `stamps_of` keeps such a date's three fields, and `seconds_of` settles their order for the column.

_CLOCK = re.compile(r"(.*[ T]|)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}[./-]\w{1,3}[./-]\d{2,4}|(\d\d? [a-z]+|[a-z]+ \d\d?,?) \d{4}", re.I)
_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTHS = {name: number for number, name in enumerate(_NAMES.split(), 1)}
_ORDERS = {"day": (2, 1, 0), "month": (2, 0, 1), "year": (0, 1, 2)}  # where year, month, day stand
_DAY = 86_400


def stamps_of(cells: Sequence[str], first: str) -> list[float] | None:
    """Return stamps for `seconds_of`, or None if the cells are no dates or times.

    `first` is the first cell of their column.
    """
    with suppress(ValueError):
        return [_unix(datetime.fromisoformat(cell.strip())) for cell in cells]
    parts = [_split(cell) for cell in [first, *cells]]
    if None in parts:
        return None
    (top, _), *rest = filter(None, parts)
    if not top:
        return [seconds for _, seconds in rest]
    if top[0] < 100:  # counted from the first, so that a float still holds microseconds
        return [_DAY * (_code(date) - _code(top)) + seconds for date, seconds in rest]
    try:
        return [_unix(datetime(*date)) + seconds for date, seconds in rest]  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def seconds_of(stamps: np.ndarray, first: str, notes: list[str]) -> np.ndarray:
    """Return the seconds of a whole column. Its steps decide the order of a date's fields."""
    top = (_split(first) or ((), 0))[0]
    if not top or top[0] >= 100:
        return _past_midnight(stamps)
    codes, times = np.divmod(stamps, _DAY)
    dates, places = np.unique(codes.astype(np.int64) + _code(top), return_inverse=True)
    fields = dates // 10_000, dates // 100 % 100, dates % 100
    named, readings = [at for at, word in enumerate(_words(first)[:3]) if word in _MONTHS], {}
    for leader, order in _ORDERS.items():
        if (leader != "year" or top[2] < 100) and named in ([], [order[1]]):
            with suppress(ValueError):
                days = _days(*(fields[at] for at in order), near=top[order[0]])[places]
                readings[leader] = _DAY * (days - days[0]) + times
    if not readings:
        return _past_midnight(times)
    best = min(readings, key=lambda leader: np.abs(np.diff(readings[leader])).max(initial=0))
    if any(not np.array_equal(readings[best], other) for other in readings.values()):
        notes.append(f"took dates such as {first!r} to have the {best} first")
    return readings[best]


def seconds_in(array: np.ndarray, notes: list[str]) -> np.ndarray | None:
    """Return the seconds in NumPy's own dates and durations, or in dates as text."""
    if array.dtype.kind in "Mm":
        return np.asarray((array - array[np.isnat(array).argmin()]) / np.timedelta64(1, "s"))
    cells = [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in array.tolist()]
    stamps = stamps_of(cells, cells[0])
    return None if stamps is None else seconds_of(np.array(stamps), cells[0], notes)


def with_other_half(seconds: np.ndarray, columns: Iterable[np.ndarray]) -> np.ndarray:
    """Return `seconds` joined with a column of days or of times of day, as many loggers have."""
    for other in columns:
        for days, times in (seconds, other), (other, seconds):
            if not (days % _DAY).any() and (times % _DAY).any():
                joined = days + times % _DAY
                # A day that does not turn at midnight is some other date, such as a session's.
                if np.abs(np.diff(joined - times)[np.diff(days) == 0]).max(initial=0) < 1:
                    return np.asarray(joined)
    return seconds


def _unix(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _split(cell: str) -> tuple[tuple[int, ...], float] | None:
    """The date's three fields, if it has them, and the seconds since midnight."""
    cell = cell.strip()
    # Spreadsheets write midnight as the date alone.
    clock = _CLOCK.fullmatch(f"{cell} 0:00" if _DATE.fullmatch(cell) else cell)
    if clock is None or not (clock[1] or clock[4]):  # 12:30 alone may be minutes and seconds
        return None
    date, hour, minute, second, half = clock.groups("")
    hours = int(hour) % 12 if half else int(hour)
    if half.lower() == "pm":
        hours += 12
    return _fields(date), 3600 * hours + 60 * int(minute) + float(second.replace(",", ".") or 0)


@lru_cache(maxsize=64)
def _fields(date: str) -> tuple[int, ...]:
    found = tuple(_MONTHS.get(word) or int(word) for word in _words(date))
    return found if len(found) == 3 else ()


def _words(date: str) -> list[str]:
    """Numbers and months, without the day of the week."""
    words = (a or b[:3] for a, b in re.findall(r"(\d{1,4})|([a-z]+)", date.lower()))
    return [word for word in words if word.isdecimal() or word in _MONTHS]


def _code(date: tuple[int, ...]) -> int:
    return sum(field % 100 * 100**power for power, field in enumerate(reversed(date)))


def _days(years: np.ndarray, months: np.ndarray, days: np.ndarray, *, near: int) -> np.ndarray:
    """Years have two digits here. Raises ValueError if there is no such date."""
    if near < 100:
        near += 2000
    dates = zip((near + (years - near + 50) % 100 - 50).tolist(), months, days, strict=True)
    return np.array([datetime(*date).toordinal() for date in dates])


def _past_midnight(times: np.ndarray) -> np.ndarray:
    """Times of day that go on counting when a day ends, in a table that may run either way."""
    days = np.round(np.nan_to_num(np.diff(times, prepend=times[0])) / _DAY)
    is_of_day = not (times > _DAY).any()
    return times - _DAY * np.cumsum(days) if is_of_day else times
