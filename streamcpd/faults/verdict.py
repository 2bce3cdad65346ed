"""One line on what is usable of a recording, and on what that rests."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from streamcpd.faults.fault import is_fault
from streamcpd.faults.overview import Overview
from streamcpd.faults.usability import NEARLY_ALL, Row, Usability, usability
from streamcpd.text.amounts import counted, percent


class Verdict(NamedTuple):
    """It is "good" only if there is no fault, and all channels and all time were judged."""

    text: str
    grade: Literal["good", "unsure", "bad"]


def verdict(faults: Sequence[Row], overview: Overview) -> Verdict:
    n_faults = sum(map(is_fault, faults))
    found = f"{counted(n_faults, 'fault')}." if n_faults else "No fault."
    if not overview.judged():
        what = "It is too short to be judged" if overview.is_too_short else "No time was checked"
        text = f"{what}, so nothing counts as usable."
        return Verdict(f"{found} {text}", "bad") if n_faults else Verdict(text, "unsure")
    usable = usability(faults, overview)
    text = " ".join([found, _what_is_usable(usable, overview), *_reservations(usable, overview)])
    if n_faults or usable.spoilt_share >= NEARLY_ALL:
        return Verdict(text, "bad")
    return Verdict(text, "unsure" if usable.unjudged_share or usable.unjudged_channels else "good")


def _what_is_usable(usable: Usability, overview: Overview) -> str:
    if usable.spoilt_share >= NEARLY_ALL:
        time = "checked time" if usable.unjudged_share else "time"
        return f"Nothing is usable: {percent(usable.spoilt_share)} of the {time} is spoilt."
    time = f"{percent(usable.usable_share)} of the time"
    if not (n_channels := len(overview.numbers)):
        return f"Usable: {time}."
    if n_usable := n_channels - len(usable.bad) - len(usable.unjudged_channels):
        return f"Usable: {n_usable} of {n_channels} channels, for {time}."
    if usable.unjudged_channels:
        return "No channel is known to be usable."
    return "No channel is usable throughout."


def _reservations(usable: Usability, overview: Overview) -> list[str]:
    sentences = []
    if usable.unjudged_share:
        sentences.append(f"{percent(usable.unjudged_share).capitalize()} was not checked.")
    if n_unjudged := len(usable.unjudged_channels):
        sentences.append(f"{counted(n_unjudged, 'channel')} could not be judged.")
    if usable.to_correct:
        sentences.append(f"It must be corrected first, for {' and '.join(usable.to_correct)}.")
    if overview.unchecked:
        sentences.append(f"Not looked for: {', '.join(overview.unchecked)}.")
    return sentences
