"""Amounts and lengths of time in words, and text from outside made safe to print."""

import re

from streamcpd.errors import InputError

_AS_A_FOLD = 1.5  # smaller ratios read better in percent
_BEYOND_WORDS = 1e6


def size_text(measure: str, before: float, after: float, unit: str | None) -> str:
    """Return a phrase such as "power rose 2.3-fold". `before` and `after` are in `unit`."""
    subject = "" if measure in ("level", "rate") else f"{measure} "
    return f"{subject}{'rose' if after > before else 'fell'} {amount(measure, before, after, unit)}"


def amount(measure: str, before: float, after: float, unit: str | None) -> str:
    """Return what follows the verb in `size_text`, such as "2.3-fold" or "by 40%"."""
    low, high = sorted([before, after])
    if measure == "power":
        if high >= _BEYOND_WORDS * low:
            return "from nothing" if after > before else "to nothing"
        if high >= _AS_A_FOLD * low:
            return f"{brief(high / low)}-fold"
        return f"by {brief(100 * (high - low) / before)}%"
    if unit == "V" and (high - low if measure == "level" else high) < 1e-2:
        before, after, unit = before * 1e6, after * 1e6, "uV"
    if unit == "uV":
        unit = "\N{MICRO SIGN}V"
    ending = f" {unit}" if unit else ""
    if measure == "level":
        return f"by {brief(abs(after - before))}{ending}"
    if measure == "autocorrelation":
        return f"from {before:z.2f} to {after:z.2f}"
    digits = next((n for n in (2, 3) if brief(before, n) != brief(after, n)), 4)
    return f"from {brief(before, digits)} to {brief(after, digits)}{ending}"


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 fault" or "3 faults"."""
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def percent(share: float) -> str:
    """Return a share in percent. Rounding never turns a little into none, or most into all."""
    if 0 < share < 0.01:
        return "under 1%"
    return "99%" if 0.99 < share < 1 else f"{share:.0%}"


def brief(value: float, digits: int = 2) -> str:
    """Return a number with so many significant digits."""
    return f"{float(f'{value:.{digits}g}'):,g}"


# Lengths of time as people write them.

_SECONDS = {"d": 86_400, "h": 3600, "min": 60, "s": 1}


def parse_duration(text: str, *, may_be_zero: bool = False) -> float:
    """Return the seconds in a text such as "90s" or "8h". Raises InputError."""
    match = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+) ?(d|h|min|s)", text.strip().lower())
    if match is None or not (float(match[1]) or may_be_zero):
        raise InputError(f"{text!r} is not a length of time such as 90s, 30min, 8h or 7d")
    return float(match[1]) * _SECONDS[match[2]]


def describe_duration(seconds: float) -> str:
    """Return a number of seconds in the unit that suits it, such as "90 s" or "3 h"."""
    unit = next((unit for unit, size in _SECONDS.items() if seconds >= 2 * size), "s")
    return f"{float(f'{seconds / _SECONDS[unit]:.3g}'):g} {unit}"


# Text from files or the wire, made safe for logs and terminals.


def printable(text: str) -> str:
    """Escape control characters, so that text from the wire can neither forge nor hide a line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
