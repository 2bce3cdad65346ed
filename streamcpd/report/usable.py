"""The part of a report that says what to leave out or to correct, and why."""

import re
from collections import defaultdict
from collections.abc import Sequence

from streamcpd.faults.fault import is_fault
from streamcpd.faults.overview import Overview
from streamcpd.faults.spans import Span, joined, length
from streamcpd.faults.usability import BAD_SHARE, Row, Usability
from streamcpd.report.markup import MOST_LISTED, Markup, faint, table, tag
from streamcpd.text.sentences import first_sentence
from streamcpd.text.words import percent

_SHORTEST_RANGE = 4  # channels; C3 and C4 are no range
_CORRECTIONS = {
    "hum": "Filter out the mains frequency and its multiples.",
    "gain": "Rescale the signal, or leave amplitudes out of the analysis.",
    "filter": "Use only the frequencies that are left, in all that you compare it with.",
    "moved": "Correct for the drift before you sort spikes.",
    "clock": "Use the rate that was measured.",
}


def what_is_usable(overview: Overview, faults: Sequence[Row], usable: Usability) -> list[Markup]:
    """Return headings and tables on the channels and times that are not simply usable."""
    return [
        *_to_correct(faults, usable),
        *_bad_channels(overview, usable),
        *_spoilt_times(overview, faults, usable),
        *_not_judged(overview, usable),
    ]


def in_ranges(names: Sequence[str]) -> str:
    """Return the names as a list in which those that count up stand as "AP0 to AP199"."""
    runs: list[list[str]] = []
    for name in names:
        if runs and _follows(name, runs[-1][-1]):
            runs[-1].append(name)
        else:
            runs.append([name])
    return ", ".join(
        f"{run[0]} to {run[-1]}" if len(run) >= _SHORTEST_RANGE else ", ".join(run) for run in runs
    )


def _follows(name: str, earlier: str) -> bool:
    own, other = (re.fullmatch(r"(.*?)([0-9]{1,9})", each) for each in (name, earlier))
    return bool(own and other and own[1] == other[1] and int(own[2]) == int(other[2]) + 1)


def _to_correct(faults: Sequence[Row], usable: Usability) -> list[Markup]:
    if not usable.to_correct:
        return []
    rows = []
    for cause in usable.to_correct:
        widest = max((f for f in faults if f["cause"] == cause), key=lambda f: len(f["channels"]))
        rows.append((first_sentence(widest["summary"]), _CORRECTIONS.get(cause, "")))
    return [
        tag("h2", "To correct first"),
        faint("This is on most channels, but can be undone. So its time counts as usable."),
        table(["What is wrong", "What to do"], rows),
    ]


def _bad_channels(overview: Overview, usable: Usability) -> list[Markup]:
    labels, groups = dict(zip(overview.numbers, overview.labels, strict=True)), defaultdict(list)
    for channel in usable.bad:
        why = ", ".join(usable.causes[channel])
        groups[percent(usable.shares[channel]), why].append(labels.get(channel, str(channel)))
    rows = [(in_ranges(names), share, why) for (share, why), names in groups.items()]
    if overview.marked_before():
        rows.append((in_ranges(overview.marked_before()), "", "marked as bad before"))
    if not rows:
        return []
    return [
        tag("h2", "Channels to leave out"),
        faint(f"A channel is left out if it is faulty for {BAD_SHARE:.0%} of the time or more."),
        table(["Channel", "Faulty for", "Cause"], rows, whole=True),
    ]


def _spoilt_times(overview: Overview, faults: Sequence[Row], usable: Usability) -> list[Markup]:
    reasons: dict[str, list[Span]] = defaultdict(list)
    for fault, spans in zip(faults, usable.spoilt_by, strict=True):
        if spans and is_fault(fault):
            reasons[first_sentence(fault["summary"])] += spans
        elif spans:
            reasons[f"Marks of {fault['cause']}, which are no fault."] += spans
    if not reasons:
        return []
    rows = [(why, _times(joined(spans), overview)) for why, spans in reasons.items()]
    unit = "s" if overview.rate_hz else "samples"
    total = f"{length(usable.spoilt):,.6g} {unit} in all, on all channels."
    return [tag("h2", "Times to leave out"), faint(total), table(["Why", "When"], rows)]


def _not_judged(overview: Overview, usable: Usability) -> list[Markup]:
    parts, labels = [], dict(zip(overview.numbers, overview.labels, strict=True))
    if usable.unjudged_channels:
        groups = defaultdict(list)
        for channel in usable.unjudged_channels:
            groups[overview.unjudged_channels[channel]].append(labels[channel])
        parts.append(tag("h2", "Channels that could not be judged"))
        for why, names in groups.items():
            which = "All" if len(names) == len(labels) else in_ranges(names)
            parts.append(tag("p", f"{which}: {why}."))
    if overview.unjudged:
        times = _times(overview.unjudged, overview)
        parts += [tag("h2", "Times that were not checked"), tag("p", times)]
    return parts


def _times(spans: Sequence[Span], overview: Overview) -> str:
    """In full, since a span may last only a few samples."""
    unit = "s" if overview.rate_hz else "samples"
    shown = [f"{start:,.12g} to {stop:,.12g} {unit}" for start, stop in spans[:MOST_LISTED]]
    if len(spans) > MOST_LISTED:
        shown.append(f"and {len(spans) - MOST_LISTED:,} more")
    return "; ".join(shown)
