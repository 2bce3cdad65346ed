"""The rate and the gaps of a recording that has a timestamp for each sample."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamcpd.formats.files.clock import gaps_at, is_brief
from streamcpd.formats.files.recording import Recording
from streamcpd.formats.files.roles import is_near_order

SAME_RATE = 0.02  # clocks of rigs and hosts differ by far less, and usual rates by more
_BLOCK = 1 << 20  # stamps; the first block shows their pattern
_LONG = 1.6  # usual steps: above the 3 to 2 of rounded stamps, and below one lost sample
_STALL_SECONDS, _STALL_STEPS = 1.0, 20  # a host may stamp so late; pyxdf too allows a second
_LONGEST_PACKET_SECONDS = 1.5
_FEWEST_PACKETS = 8
_MOST_ABSENT = 0.1  # of the stamps
# Where numbers with a fraction are dates: in years, in Excel's days and in MATLAB's.
_YEARS, _DAYS = (1800, 2200), ((25_000, 60_000), (690_000, 750_000))
_DAY_SECONDS = 86_400
_LOGGERS_SECONDS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600)
_MOST_RESETS = 0.1  # of the steps; a column that goes back more often is no clock


class _Pattern(NamedTuple):
    """A step outside `least` and `most` is a gap. One above `packet` begins a packet."""

    least: float
    most: float
    packet: float | None = None


def set_times(recording: Recording, stamps: Any, stated_hz: float | None) -> bool:
    """Give a recording its rate, times and gaps. False, and no change, if `stamps` are no clock.

    They are seconds, in anything that can be sliced.
    """
    with np.errstate(all="ignore"):
        first = np.asarray(stamps[:_BLOCK], float)
        if 0 < (n_absent := int(np.sum(~np.isfinite(first)))) <= _MOST_ABSENT * len(first):
            stamps = _filled(np.asarray(stamps[:], float))
            first = stamps[:_BLOCK]
        if len(first) < 2 or not np.isfinite(first).all() or not 0 < np.ptp(first) < math.inf:
            return False
        pattern = _pattern(first, stated_hz)
        if pattern.packet is not None:
            given = np.asarray(stamps[:], float)
            stamps = _spread(given, pattern)
            if not np.abs(stamps - given).max() <= max(_STALL_SECONDS, 2 * pattern.most):
                stamps, pattern = given, _pattern(first, stated_hz, may_be_packets=False)
        rows, steps, step = _odd_steps(stamps, pattern)
    is_reset = steps < 0
    if not 1e-300 < step < 1e300 or is_reset.sum() > _MOST_RESETS * len(stamps):
        return False
    measured = float(f"{1 / step:.6g}")
    if measured < 1 and abs(step - round(step)) < 1e-6:  # once a minute is no decimal fraction
        measured = 1 / round(step)
    if n_absent:
        recording.notes.append(f"samples without a time, placed between the others: {n_absent:,}")
    if stated_hz and abs(measured / stated_hz - 1) > SAME_RATE:
        recording.notes.append(
            f"it states a rate of {stated_hz:g} Hz, but its times give {measured:g} Hz, which is "
            "used; --rate sets another"
        )
        stated_hz = None
    # One wild stamp makes a jump each way, and neither is time that has passed.
    is_wild = np.isin(rows - 1, rows[is_reset]) | np.isin(rows + 1, rows[is_reset])
    missing = np.where(is_wild, 0, steps - step)
    gaps = gaps_at(rows, missing, is_brief(missing, measured))
    recording.rate_hz, recording.times = stated_hz or measured, None if is_reset.any() else stamps
    recording.clock = replace(recording.clock, gaps=gaps)
    return True


def seconds_from_days(name: str, values: np.ndarray, notes: list[str]) -> np.ndarray | None:
    """Return seconds, if a column has dates as a spreadsheet's or MATLAB's serial numbers.

    A clock in seconds may be as large. So they must step as loggers do, or be named as dates.
    """
    known = values[np.isfinite(values)]
    if len(known) < 2 or not any(low < known.min() and known.max() < high for low, high in _DAYS):
        return None
    steps = np.diff(known) * _DAY_SECONDS
    usual = np.sort(steps)[len(steps) // 2]
    step = float(steps[np.abs(steps - usual) < 1].mean())  # five decimals of a day are 0.864 s
    is_of_logger = any(abs(step / each - 1) < 0.005 for each in _LOGGERS_SECONDS)
    if step <= 0 or not (is_of_logger or "date" in name.lower()):
        return None
    notes.append(f"took {name!r} for dates that count days; --rate sets another rate")
    return np.round((values - known[0]) * _DAY_SECONDS, 0 if is_of_logger else 3)


def seconds_from(recording: Recording, name: str, values: np.ndarray) -> np.ndarray | None:
    """Return the seconds in a column whose name gives no unit. A guess is told in a note."""
    if not recording.rate_hz:
        seconds = seconds_from_days(name, values, recording.notes)
        if seconds is not None:
            return seconds
    with np.errstate(all="ignore"):
        known = values[np.isfinite(values)]
        if len(known) < 2 or "date" in name.lower():
            return None
        step = float(np.ptp(known)) / (len(known) - 1)
        step = float(np.median(np.diff(known))) or step
    if recording.rate_hz:  # which shows the unit, such as EEGLAB's milliseconds
        for per_second in 1, 1e3, 1e6, 1e9:
            if abs(step * recording.rate_hz / per_second - 1) < 0.5:
                return values / per_second
        if step != 1:  # which is a count of samples
            recording.notes.append(
                f"its stated rate of {recording.rate_hz:g} Hz is used, but does not fit {name!r}, "
                f"which has steps of {step:g}; --rate sets another"
            )
        return None
    is_of_dates = any(low < known[0] < high for low, high in (_YEARS, *_DAYS))
    if is_of_dates or np.array_equal(known, np.round(known)):
        return None
    recording.notes.append(f"took {name!r} for the time in seconds; --rate sets another rate")
    return values


def _filled(times: np.ndarray) -> np.ndarray:
    rows, known = np.arange(len(times)), np.flatnonzero(np.isfinite(times))
    step = np.median(np.diff(times[known]) / np.diff(known))  # for those beyond the ends
    beyond = rows - rows.clip(known[0], known[-1])
    return np.asarray(np.interp(rows, known, times[known]) + step * beyond)


def _pattern(
    times: np.ndarray, stated_hz: float | None, *, may_be_packets: bool = True
) -> _Pattern:
    steps = np.diff(times)
    usual = max(float(np.median(steps)), 0)
    is_shuffled = 0 < -steps.min() < np.ptp(times) / 50 and is_near_order(times)
    least = 2 * float(steps.min()) if is_shuffled else -2 * usual
    stall = max(_STALL_SECONDS, _STALL_STEPS * usual, -least)
    is_as_stated = stated_hz is not None and abs(usual * stated_hz - 1) < SAME_RATE
    if (
        may_be_packets
        and not is_as_stated
        and (packets := _packets(steps, usual, least, stated_hz))
    ):
        return packets
    # Late stamps are made up for by short steps. Lost samples are not.
    early = steps[(least <= steps) & (steps < usual / 2)]
    late = steps[(_LONG * usual < steps) & (steps < stall)]
    if len(early) and np.sum(usual - early) > np.sum(late - usual) / 4:
        return _Pattern(least, stall)
    return _Pattern(least, _longest_regular(steps[steps >= usual / 2]))


def _longest_regular(steps: np.ndarray) -> float:
    """Jitter makes steps as much too long as too short."""
    usual = float(np.median(steps))
    return max(_LONG * usual, usual + 2 * (usual - float(steps.min())))


def _packets(
    steps: np.ndarray, usual: float, least: float, stated: float | None
) -> _Pattern | None:
    """Samples that were stamped together, or with too few decimals, if that is the pattern."""
    longest = _LONGEST_PACKET_SECONDS if usual and not stated else math.inf
    at = np.flatnonzero(steps > _LONG * usual)
    if not len(at) or (usual and len(at) < _FEWEST_PACKETS):
        return None
    long, sizes = steps[at], np.diff(at)
    between = float(np.median(long))
    stall = max(_STALL_SECONDS, 3 * between)
    is_even = len(sizes) > 0 and np.ptp(sizes) <= 1
    takes_most = (
        long[long < stall].sum() > np.abs(steps[(least <= steps) & (steps < stall)]).sum() / 2
    )
    is_regular = len(sizes) > 0 and np.mean(np.abs(sizes - np.median(sizes)) <= 1) > 0.9
    if usual and round(between / usual, 2) == 2:
        # Lost samples; or stamps that are rounded, to a decimal or, like Windows's, a binary digit.
        is_decimal, is_binary = (
            abs(digits - round(digits)) < 1e-3 for digits in (math.log10(usual), math.log2(usual))
        )
        if not is_decimal and not (is_binary and is_regular):
            return None
    if between > longest or not (takes_most or is_regular):
        return None
    if stated and between > max(_LONGEST_PACKET_SECONDS, 2 * np.mean(sizes) / stated) and usual:
        return None
    most = min(_longest_regular(long), stall) if is_even else stall
    return _Pattern(least, most, max(_LONG * usual, between / 10))


def _spread(times: np.ndarray, pattern: _Pattern) -> np.ndarray:
    """Each packet's samples, spread evenly over the time until the next."""
    steps = np.diff(times)
    starts = np.flatnonzero(np.r_[True, (steps > pattern.packet) | (steps < pattern.least)])
    sizes, lengths = np.diff(starts, append=len(times)), np.diff(times[starts], append=np.nan)
    closing = np.append(steps[starts[1:] - 1], np.nan)
    is_whole = (closing > 0) & (closing <= pattern.most)
    is_whole[0] &= is_whole.sum() == 1  # the recording may have begun inside a packet
    usual = lengths[is_whole].sum() / sizes[is_whole].sum()
    each = np.where(is_whole, lengths / sizes, usual)
    firsts = times[starts]
    if len(starts) > 1 and 0 < closing[0] <= pattern.most:
        firsts[0] = firsts[1] - sizes[0] * usual
    within = np.arange(len(times)) - np.repeat(starts, sizes)
    return np.asarray(np.repeat(firsts, sizes) + within * np.repeat(each, sizes))


def _odd_steps(stamps: Any, pattern: _Pattern) -> tuple[np.ndarray, np.ndarray, float]:
    """The rows after gaps, the steps that lead to them, and the mean of all other steps."""
    rows, odd, total, count = [], [], 0.0, 0
    for first in range(0, len(stamps) - 1, _BLOCK):
        steps = np.diff(np.asarray(stamps[first : first + _BLOCK + 1], float))
        most = pattern.most
        if pattern.packet is not None:  # they are spread, so one lost packet is a long step
            most = min(most, pattern.most / _LONG / 2 + 4 * float(np.median(steps)))
        is_odd = (steps > most) | (steps < pattern.least)
        rows.append(first + 1 + np.flatnonzero(is_odd))
        odd.append(steps[is_odd])
        total, count = total + steps[~is_odd].sum(), count + int(np.sum(~is_odd))
    return np.concatenate(rows), np.concatenate(odd), float(total / count) if count else math.nan
