"""A change in one plain sentence. Times are local to this machine."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from streamcpd.text.words import amount, counted

_NAMED = 3
_HUGE, _WORTH_NAMING = 6.0, 1 / 3  # so beside a huge change, one of two standard deviations
_VERBS = {
    "up": "rose",
    "down": "fell",
    "noisier": "grew noisier",
    "quieter": "grew quieter",
    "flat": "went flat",
}
_OF_POWER = {"up": "rose in power", "down": "fell in power"}
_WHATEVER_THE_DIRECTION = {
    "bridged": "became bridged",
    "drift": "drifted",
    "dynamics": "changed in rhythm",
    "distribution": "changed",
}


def channel_labels(change: Mapping[str, Any]) -> list[str]:
    """Return the names of a change's or a fault's channels, or else such as "channel 7"."""
    numbers = change.get("channel_numbers", change["channels"])
    return list(change.get("channel_names") or (f"channel {number}" for number in numbers))


def place_of(change: Mapping[str, Any]) -> str:
    """Return when a change happened: by the clock, or else in seconds, or else its record."""
    if (clock := change.get("changed_at")) is not None:
        return f"{datetime.fromtimestamp(clock):%H:%M:%S}"
    if (seconds := change.get("seconds")) is not None:
        return f"{seconds:,.{1 if seconds >= 10 else 3}f} s"
    return f"record {change['index']}"


def telling_size(change: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """Return a change's size, unless that says nothing of it."""
    size = change.get("size")
    return size if size and (size["fold"] or size["measure"] == "autocorrelation") else None


def sentence(change: Mapping[str, Any], *, of_power: bool = False) -> str:
    """Say what changed, by how much and when. `of_power` says that the records are powers."""
    size = telling_size(change)
    of_power = of_power or (size is not None and size["measure"] == "power")
    verb = _WHATEVER_THE_DIRECTION.get(change.get("seen", ""))
    sizes = [_size(each) for each in change["channel_changes"]]
    leading = [i for i, each in enumerate(sizes) if verb or each >= _WORTH_NAMING * sizes[0]]
    every_label = channel_labels(change)
    labels = [every_label[i] for i in leading]
    directions = [change["channel_changes"][i]["direction"] for i in leading]
    if not labels:
        what = f"the channels together {verb or 'changed'}"
    elif verb is not None:
        what = f"{listed(labels)} {verb}"
    else:
        verbs = _VERBS | _OF_POWER if of_power else _VERBS
        groups: dict[str, list[str]] = {}
        for label, direction in zip(labels, directions, strict=True):
            groups.setdefault(verbs[direction], []).append(label)
        clauses = [f"{listed(names)} {did}" for did, names in groups.items()]
        what = ", and ".join(clauses)
        if len(labels) > _NAMED and len(clauses) > 1:
            what = f"{listed(labels)} changed"
    if size is not None:
        label = every_label[change["channels"].index(size["channel"])]
        if labels != [label]:
            has_subject = size["measure"] not in ("level", "rate")
            what += f" ({label}{':' if has_subject else ''} {size['text']})"
        elif verb is None and directions == [_direction(size)] and size["measure"] != "spread":
            what += " " + amount(size["measure"], size["before"], size["after"], size["unit"])
        else:
            what += f" ({size['text']})"
    if change.get("at_seam") and "file" in change:
        return f"After a pause or a loss at {place_of(change)}, the recording differs: {what}"
    if change.get("at_seam"):
        return f"A new run began, and differs from the last: {what}"
    is_ours = not (labels and change.get("channel_names"))
    return f"{what[0].upper() if is_ours else what[0]}{what[1:]} at {place_of(change)}"


def summary_of(change: Mapping[str, Any]) -> str:
    """Return the sentence that a change comes with, or else make one."""
    return change.get("summary") or sentence(change)


def _direction(size: Mapping[str, Any]) -> str:
    return "up" if size["after"] > size["before"] else "down"


def _size(change: Mapping[str, Any]) -> float:
    """In standard deviations, with a doubled spread counting as two."""
    if change["direction"] == "flat":
        return _HUGE
    spread = 2 * abs(math.log2(max(change["spread_ratio"], 1e-9)))
    return float(min(max(abs(change["shift"]), spread), _HUGE))


def showing(spans: Sequence[Sequence[float]], *, in_seconds: bool) -> str:
    """Of a fault that comes and goes."""
    total = sum(stop - start for start, stop in spans)
    unit = "s" if in_seconds else "samples"
    return f"It showed in {counted(len(spans), 'span')}, {total:g} {unit} in all."


def first_sentence(text: str) -> str:
    """Return what a fault's summary says is wrong, without the advice that follows."""
    first, stop, _ = text.partition(". ")
    return first + stop.strip()


def listed(names: list[str], most: int = _NAMED) -> str:
    """Return the names as a phrase. If there are over `most`, the later ones are only counted."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
