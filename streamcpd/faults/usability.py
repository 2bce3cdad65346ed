"""Which channels and times of a recording its faults leave usable, and the verdict on it."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from streamcpd.faults.causes import CAUSES
from streamcpd.faults.fault import is_fault
from streamcpd.faults.overview import Overview
from streamcpd.faults.spans import Span, before, joined, share, without
from streamcpd.text.words import counted, percent

BAD_SHARE = 0.1  # of the judged time, from which a faulty channel is better left out than its times
NEARLY_ALL = 0.95  # of the judged time

Row = Mapping[str, Any]  # a fault or a mark, in its JSON form


def extent_of(fault: Row, overview: Overview) -> Span:
    """Return a fault's span from its start to its stop, in the overview's terms."""
    if fault["start"] is None:
        start, stop = fault["start_sample"], fault["stop_sample"]
    else:
        start, stop = fault["start"], fault["stop"]
    return start, overview.last if stop is None else stop


def spans_of(fault: Row, overview: Overview, channel: int | None = None) -> list[Span]:
    """Return when a fault showed: anywhere, or on a `channel`, which may have recovered early."""
    spans = [(start, stop) for start, stop in fault.get("spans", ())]
    return before(spans or [extent_of(fault, overview)], _back_at(fault, channel))


def _back_at(fault: Row, channel: int | None) -> float:
    return float(fault.get("recovered", {}).get(str(channel), math.inf))


class Usability(NamedTuple):
    """What is left if the `bad` channels and the `spoilt` spans are left out.

    shares, causes: by channel number, of the faults that count against that channel.
    unjudged_channels: those that are not bad, but cannot be called usable either.
    spoilt_by: for each fault or mark, the spans that are to be left out because of it.
    to_correct: the causes that cost no data, provided that they are corrected.
    spoilt_share: of the judged time. The two other shares are of the recorded time.
    """

    bad: list[int]
    shares: dict[int, float]
    causes: dict[int, list[str]]
    unjudged_channels: list[int]
    spoilt: list[Span]
    spoilt_by: list[list[Span]]
    to_correct: list[str]
    spoilt_share: float
    usable_share: float
    unjudged_share: float

    def against(self, channel: int) -> str:
        """Return what counts against a channel of `shares`, as in "flat, for 50% of the time"."""
        return f"{', '.join(self.causes[channel])}, for {percent(self.shares[channel])} of the time"


def usability(faults: Sequence[Row], overview: Overview) -> Usability:
    """Return the channels and the time that the faults leave usable.

    While a fault is on most channels it costs time. On fewer, it costs them or its time.
    """
    judged, recorded = overview.judged(), overview.recorded()
    wide = [_while_wide(fault, overview) for fault in faults]
    on_channels, causes = _against_channels(faults, wide, overview)
    shares = {channel: share(on_channels[channel], judged) for channel in sorted(on_channels)}
    bad = {channel for channel in shares if shares[channel] >= BAD_SHARE}
    spoilt_by, to_correct = [], []
    for fault, on_most in zip(faults, wide, strict=True):
        kept = [channel for channel in fault["channels"] if channel not in bad]
        until = max((_back_at(fault, channel) for channel in kept), default=-math.inf)
        on_kept = before(spans_of(fault, overview), until)
        if on_most and _is_correctable(fault):
            to_correct.append(fault["cause"])
            spoilt_by.append(without(on_kept, on_most))
        else:
            spoilt_by.append(joined(on_kept + on_most))
    spoilt = joined(span for spans in spoilt_by for span in spans)
    return Usability(
        bad=sorted(bad),
        shares=shares,
        causes=causes,
        unjudged_channels=[c for c in overview.unjudged_channels if c not in bad],
        spoilt=spoilt,
        spoilt_by=spoilt_by,
        to_correct=list(dict.fromkeys(to_correct)),
        spoilt_share=share(spoilt, judged),
        usable_share=share(without(judged, spoilt), recorded),
        unjudged_share=share(without(recorded, judged), recorded),
    )


def _is_correctable(fault: Row) -> bool:
    return is_fault(fault) and CAUSES[fault["cause"]].is_correctable


def _while_wide(fault: Row, overview: Overview) -> list[Span]:
    """Its spans for as long as it is on most channels."""
    half = len(overview.numbers) // 2
    returns = sorted((_back_at(fault, channel) for channel in fault["channels"]), reverse=True)
    if len(returns) > half:
        return before(spans_of(fault, overview), returns[half])
    return spans_of(fault, overview) if fault["whole_rig"] else []


def _against_channels(
    faults: Sequence[Row], wide: Sequence[list[Span]], overview: Overview
) -> tuple[dict[int, list[Span]], dict[int, list[str]]]:
    """The spans and the causes that count against each channel.

    Time on most channels does not, unless there is hardly any other time.
    """
    real = [(fault, spans) for fault, spans in zip(faults, wide, strict=True) if is_fault(fault)]
    lost = [span for fault, spans in real if not _is_correctable(fault) for span in spans]
    is_all_lost = share(lost, overview.judged()) >= NEARLY_ALL
    on_channels: dict[int, list[Span]] = defaultdict(list)
    causes: dict[int, list[str]] = defaultdict(list)
    for fault, on_most in real:
        excused = [] if is_all_lost and not _is_correctable(fault) else on_most
        own = without(spans_of(fault, overview), excused)
        for channel in fault["channels"]:
            if spans := before(own, _back_at(fault, channel)):
                on_channels[channel] += spans
                if fault["cause"] not in causes[channel]:
                    causes[channel].append(fault["cause"])
    return on_channels, dict(causes)


# One line on what is usable of a recording, and on what that rests.


class Verdict(NamedTuple):
    """It is "good" only if there is no fault, and all channels and all time were judged."""

    text: str
    grade: Literal["good", "unsure", "bad"]


def verdict(faults: Sequence[Row], overview: Overview) -> Verdict:
    """Return one line on a recording's `faults`, in their JSON form, and on what is usable."""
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
    if n_marked := len(overview.marked_before()):
        sentences.append(f"Left out, as marked bad before: {counted(n_marked, 'more channel')}.")
    if usable.to_correct:
        sentences.append(f"It must be corrected first, for {' and '.join(usable.to_correct)}.")
    if overview.unchecked:
        sentences.append(f"Not looked for: {', '.join(overview.unchecked)}.")
    return sentences
