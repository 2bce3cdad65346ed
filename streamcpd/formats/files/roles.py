"""Columns that hold numbers but not measurements. Left in, they would be sure false alarms."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

_COUNTER = re.compile(
    r"(elapsed |unix |lsl |epoch |original |system |device |sample )?"
    r"(t|time ?(stamps?)?|times|date ?(time)?|sec(ond)?s?|ms|millis"
    r"|ticks?|index|idx|id|n|no|nr|row|samples?|frames?|counter|seq|unnamed 0|trial|epoch|packets?)"
    r"( (s|sec|seconds|ms|us|ns|min|id|no|nr|num|number|index|idx|count|counter))?"
)
_LABEL = re.compile(
    r"(is |event |stim |digital )?(labels?|class|target|anomaly|outlier|change ?points?|events?"
    r"|markers?|triggers?|trig|trg|stim?|stimulus|annotations?|condition|activity|stage|ttl|sync"
    r"|status)( ?(id|code|label|channel|chan|ch|value|type|index|number|\d+)){0,2}"
)
_TIME = re.compile(r".*\b(t|times?|time ?stamps?|date|datetime|sec|secs|seconds|ms|millis)\b.*")
_SECONDS = re.compile(r"(?:(?:elapsed|t|time|time ?stamps?) )?(s|secs?|seconds|ms|millis|us|ns)")
_PER_SECOND = {"ms": 1e3, "millis": 1e3, "us": 1e6, "ns": 1e9}
_CLOCK = re.compile(r"(.*[ T]|)(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?) ?([ap]m)?", re.IGNORECASE)
_MOSTLY = 0.95
_STRAIGHT = 0.002  # of its range, the most that a nameless clock strays from a line
_UNIX_SECONDS = (9e8, 4e9)  # the years 1998 to 2096
_SAME_RATE = 0.02
_DAY = 86_400


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold().replace("μ", "u")))


def is_counter_name(name: str) -> bool:
    return _COUNTER.fullmatch(_words(name)) is not None


def is_label_name(name: str) -> bool:
    return _LABEL.fullmatch(_words(name)) is not None


def is_time_name(name: str) -> bool:
    return is_counter_name(name) and _TIME.fullmatch(_words(name)) is not None


def reason_to_leave_out(name: str, values: np.ndarray, *, is_table: bool = True) -> str | None:
    """What a numeric column is, if it is not a measurement.

    Outside tables a nameless clock is rare, so there it must rise by equal steps.
    """
    values = values[np.isfinite(values)]
    is_coded = (
        np.array_equal(values, np.round(values)) or len(np.unique(values)) <= len(values) / 20
    )
    if is_label_name(name) and is_coded:
        return "labels or sync"
    with np.errstate(over="ignore"):
        steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    # A clock may stall, jitter or wrap now and then, and a table may be sorted newest first.
    moves = max(rises, falls)
    is_one_way = moves >= _MOSTLY * (rises + falls)
    if is_counter_name(name) and moves and (is_one_way or _is_near_order(values)):
        return "a time or counter"
    if is_table:
        is_clock = moves >= 10 and (is_one_way or _is_straight(values))
    else:
        is_clock = rises == len(steps) > 0 and steps.max() < 1.5 * steps.min()
    return "runs one way, like a time or counter" if is_clock else None


def _is_near_order(values: np.ndarray) -> bool:
    """As a clock is whose samples were stamped or delivered a little out of turn."""
    ranks = np.argsort(np.argsort(values, kind="stable"))
    places = np.arange(len(values))
    return bool(
        min(np.median(abs(ranks - way)) for way in (places, places[::-1])) < len(values) / 50
        and len(np.unique(values)) > 10
    )


def _is_straight(values: np.ndarray) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        strays = np.abs(values - np.sort(values)).max()
        return bool(
            strays <= _STRAIGHT * np.ptp(values) and strays < 20 * np.ptp(values) / len(values)
        )


def seconds_from_numbers(name: str, values: np.ndarray) -> np.ndarray | None:
    """A time column in seconds, if its name gives the unit or it counts from 1970."""
    if unit := _SECONDS.fullmatch(_words(name)):
        return values / _PER_SECOND.get(unit[1], 1)
    for per_second in (1, 1e3, 1e6, 1e9) * is_time_name(name):
        if _UNIX_SECONDS[0] < values[0] / per_second < _UNIX_SECONDS[1]:
            return values / per_second
    return None


def past_midnight(times: np.ndarray) -> np.ndarray:
    """Times of day that go on counting when a day ends, in a table that may run either way."""
    days = np.round(np.nan_to_num(np.diff(times, prepend=times[0])) / _DAY)
    is_of_day = not (times > _DAY).any()
    return times - _DAY * np.cumsum(days) if is_of_day else times


def seconds_from_dates(cells: Sequence[str], first: str) -> list[float] | None:
    """Dates and times as seconds, or None if they are not that. `first` heads their column.

    Outside ISO 8601 the order of day and month is open, so only the time of day is taken.
    """
    try:
        moments = [datetime.fromisoformat(cell.strip()) for cell in cells]
        return [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments]
    except ValueError:
        pass
    start, seconds = _CLOCK.fullmatch(first.strip()), []
    for cell in cells:
        if start is None or (clock := _CLOCK.fullmatch(cell.strip())) is None:
            return None
        _, hour, minute, second, half = clock.groups("")
        hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
        value = 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))
        seconds.append(value)
    return seconds


def rate_of(times: np.ndarray) -> float | None:
    """Samples per second, without pauses. None unless the times are whole and about in order."""
    if len(times) < 2 or not np.isfinite(times).all():
        return None
    steps = np.diff(times)
    if steps.min() < 0 and _is_near_order(times) and -steps.min() < np.ptp(times) / 50:
        steps = np.diff(np.sort(times))
    if steps.min() < 0 or not steps.any():
        return None
    usual = np.median(steps)
    regular = steps[steps < 1.5 * usual] if steps.all() and usual > 0 else steps
    # Rounded times alternate between two steps, which only their mean undoes.
    step = regular.mean() if len(regular) > 0.9 * len(steps) or len(steps) < 20 else steps.mean()
    return float(f"{1 / step:.6g}") if 1e-300 < step < 1e300 else None


def timing(times: np.ndarray, stated_hz: float | None, notes: list[str]) -> float | None:
    """The rate of a recording that has a time for each sample, and perhaps states a rate too."""
    measured = rate_of(times)
    if stated_hz and measured and abs(measured / stated_hz - 1) > _SAME_RATE:
        notes.append(
            f"it states a rate of {stated_hz:g} Hz, but its times give {measured:g} Hz, which is "
            "used; --rate sets another"
        )
        return measured
    return stated_hz or measured
