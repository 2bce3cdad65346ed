"""What instruments write above their tables: rates, and names that are no row of cells."""

import re

from streamcpd.formats.files.tables.numbers import clean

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
    return re.fullmatch(r"\s*[A-Za-z]+=\s*", cells[0]) is not None


def binding_settings(rows: list[list[str]]) -> dict[str, list[str]]:
    settings = ([clean(cell) for cell in cells if cell.strip()] for cells in rows)
    return {key: values for key, *values in settings if key in _BINDING}


def stated_rate(lines: list[str]) -> float | None:
    for line in (line[:2000].lower() for line in lines):
        if rate := _RATE.search(line):
            return float(rate[1].replace(",", ".")) * (1000 if rate[2] else 1) or None
        if interval := _INTERVAL.search(line):
            number, unit = filter(None, interval.groups())
            if step := float(number.replace(",", ".")):
                return (1000 if unit == "ms" else 1) / step
    return None


def stated_names(lines: list[str], settings: dict[str, list[str]], width: int) -> list[str] | None:
    if (titles := settings.get("ChannelTitle=")) and 0 <= width - len(titles) <= 2:
        # Before the channels LabChart may put the time, or the time and the date.
        return ["time (s)", "date"][: width - len(titles)] + titles
    labels = (found[1].split() for line in lines if (found := _LABELS.search(line)))
    return next((names for names in labels if len(names) == width), None)


def are_details(cells: list[str]) -> bool:
    """Whether a row is of keys with their values, and so no header."""
    pairs = sum(re.match(r"\s*[A-Za-z][\w ]*[:=]\s*\S", cell) is not None for cell in cells)
    keys = {re.split("[:=]", cell)[0].strip() for cell in cells}
    return is_setting(cells) or (pairs > 0.75 * len(cells) and len(keys) == len(cells) > 1)
