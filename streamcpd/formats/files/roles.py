"""Columns that hold numbers but not measurements. Left in, they would be sure false alarms."""

import re

import numpy as np

_COUNTER = re.compile(
    r"(elapsed |unix |lsl |epoch |original |system |device |sample )?"
    r"(t|time ?(stamps?)?|times|date ?(time)?|sec(ond)?s?|ms|millis"
    r"|ticks?|index|idx|id|n|no|nr|row|samples?|frames?|counter|seq|unnamed 0|trial|epoch|packets?)"
    r"( (s|secs?|seconds|ms|msec|us|ns|min|minutes|h|hours"
    r"|id|no|nr|num|number|index|idx|count|counter))?"
)
_LABEL = re.compile(
    r"(is |event |stim |digital )?(labels?|class|target|anomaly|outlier|change ?points?|events?"
    r"|markers?|triggers?|trig|trg|stim?|stimulus|annotations?|condition|activity|stage|ttl|sync"
    r"|status)( ?(id|code|label|channel|chan|ch|value|type|index|number|\d+)){0,2}"
)
_TIME = re.compile(r".*\b(t|times?|time ?stamps?|date|datetime|sec|secs|seconds|ms|millis)\b.*")
_SECONDS = re.compile(
    r"(?:elapsed )?(?:(?:t|time|time ?stamps?) )?"
    r"(s|secs?|seconds|ms|msec|millis|us|ns|min|minutes|h|hours)"
)
_PER_SECOND = {"ms": 1e3, "msec": 1e3, "millis": 1e3, "us": 1e6, "ns": 1e9}
_PER_SECOND |= {"min": 1 / 60, "minutes": 1 / 60, "h": 1 / 3600, "hours": 1 / 3600}
_COUNT = re.compile(r"(samples?|frames?|packets?|counter|seq)\b.*")
# EDF+ begins a label with its type, and other rigs name their further inputs in much the same way.
_TYPES = {
    "eeg": "eeg",
    "seeg": "seeg",
    "ecog": "ecog",
    "ecg": "e[ck]g(i{1,3}|[lr]|v)?|mcg",
    "eog": "[hvlr]?eog([hvlr]|left|right)?|[hv]eo[glru]?|[lr]oc(?=$| ([am][12]|[lr]oc|ref|le)$)",
    "emg": "[lr]?emg([lr]|chin)?|[lr]?chin|submental",
    "erg": "erg",
    "meg": "meg",
    "temp": "temp(erature)?|therm(ometer|istor|ocouple)?",
    "resp": "resp(iration|iratory)?|breath(ing)?|airflow|thor(ax)?|abdo(men)?",
    "accel": "acc(el|elerometer|eleration)?[xyz]?",
    "gyro": "gyro?(scope)?[xyz]?",
    "gsr": "gsr|eda",
    "spo2": "s[ap]o2",
    "pulse": "pulse|ppg|pleth|hr|heart rate",
    "battery": "batt(ery)?",
    "light": "light|photo(diode|sensor)?",
    "sound": "sound|audio|mic(rophone)?",
    "misc": "aux|adc|misc|analog|other|unused|not used|spare|empty|nc",
}
_TYPE = re.compile(
    r"(?:(?:[a-z]|left|right|chin|skin|body) )?(?:"
    + "|".join(f"(?P<{kind}>{words})" for kind, words in _TYPES.items())
    + r")\d*(?: .*)?"
)
_MOSTLY = 0.95
_STRAIGHT = 0.002  # of its range, the most that a nameless clock strays from a line
_UNIX_SECONDS = (9e8, 4e9)  # the years 1998 to 2096


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold().replace("μ", "u")))


def is_counter_name(name: str) -> bool:
    """Return whether a column's name is that of a time or a counter."""
    return _COUNTER.fullmatch(_words(name)) is not None


def is_label_name(name: str) -> bool:
    """Return whether a column's name is that of a label, a marker or a trigger."""
    return _LABEL.fullmatch(_words(name)) is not None


def is_time_name(name: str) -> bool:
    """Return whether a column's name is that of a time."""
    return is_counter_name(name) and _TIME.fullmatch(_words(name)) is not None


def is_count_name(name: str) -> bool:
    """Return whether a rig counts its samples in it."""
    return is_counter_name(name) and _COUNT.fullmatch(_words(name)) is not None


def type_by_name(name: str) -> str:
    """Return the type that a channel's name tells, such as "ecg" for "EKG 2", or else ""."""
    words = _words(name)
    found = _TYPE.fullmatch(re.sub("^(eeg|pol) ", "", words)) or _TYPE.fullmatch(words)
    return (found and found.lastgroup) or ""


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
    if is_counter_name(name) and moves and (is_one_way or is_near_order(values)):
        return "a time or counter"
    if is_table:
        is_clock = moves >= 10 and (is_one_way or _is_straight(values))
    else:
        is_clock = rises == len(steps) > 0 and steps.max() < 1.5 * steps.min()
    return "runs one way, like a time or counter" if is_clock else None


def is_near_order(values: np.ndarray) -> bool:
    """Return whether values rise as a clock does whose samples came a little out of turn."""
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
    """Return a time column in seconds, if its name gives the unit or it counts from 1970."""
    if unit := _SECONDS.fullmatch(_words(name)):
        return values / _PER_SECOND.get(unit[1], 1)
    if not is_time_name(name):
        return None
    for per_second in 1, 1e3, 1e6, 1e9:
        if _UNIX_SECONDS[0] < values[0] / per_second < _UNIX_SECONDS[1]:
            return values / per_second
    return None
