"""Amounts in words, such as "power rose 2.3-fold", "fell by 40 µV" or "3 faults"."""

_AS_A_FOLD = 1.5  # smaller ratios read better in percent
_BEYOND_WORDS = 1e6


def size_text(measure: str, before: float, after: float, unit: str | None) -> str:
    subject = "" if measure in ("level", "rate") else f"{measure} "
    return f"{subject}{'rose' if after > before else 'fell'} {amount(measure, before, after, unit)}"


def amount(measure: str, before: float, after: float, unit: str | None) -> str:
    """What follows the verb."""
    low, high = sorted([before, after])
    if measure == "power":
        if high >= _BEYOND_WORDS * low:
            return "from nothing" if after > before else "to nothing"
        if high >= _AS_A_FOLD * low:
            return f"{_figure(high / low)}-fold"
        return f"by {_figure(100 * (high - low) / before)}%"
    if unit == "V" and (high - low if measure == "level" else high) < 1e-2:
        before, after, unit = before * 1e6, after * 1e6, "uV"
    ending = "" if not unit else " \N{MICRO SIGN}V" if unit == "uV" else f" {unit}"
    if measure == "level":
        return f"by {_figure(abs(after - before))}{ending}"
    if measure == "autocorrelation":
        return f"from {before:z.2f} to {after:z.2f}"
    digits = next((n for n in (2, 3) if _figure(before, n) != _figure(after, n)), 4)
    return f"from {_figure(before, digits)} to {_figure(after, digits)}{ending}"


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def percent(share: float) -> str:
    """Rounding never turns a little into none, or nearly all into all."""
    if 0 < share < 0.01:
        return "under 1%"
    return "99%" if 0.99 < share < 1 else f"{share:.0%}"


def _figure(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}'):,g}"
