"""The report's words and tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from streamcpd import __version__
from streamcpd.faults.fault import is_fault
from streamcpd.faults.overview import Overview
from streamcpd.faults.profile import Profile
from streamcpd.faults.spans import Span, length
from streamcpd.faults.usability import BAD_SHARE, Usability, extent_of, spans_of, usability, verdict
from streamcpd.plots.traces import around_fault
from streamcpd.report import figures
from streamcpd.report.markup import Markup, image, picture, tag
from streamcpd.states.regimes import regimes_of, state_label
from streamcpd.text.sentences import showing, summary_of
from streamcpd.text.words import percent

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
MOST_TRACES = 30
_MOST_LISTED = 200
_TRACE_WIDTH = 390  # pixels: two fit side by side, and one can be read on a phone
_ON_MARKS = "Marks, such as bursts of muscle or small movements, spoil their time but are no fault."
_STYLE = """
body { max-width: 58rem; margin: 2rem auto; padding: 0 1rem; color: #1b2230; background: #fff;
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; margin: 2.5rem 0 0; } h2 { font-size: 1.1rem; margin: 1.8rem 0 .4rem; }
p, figure { margin: .4rem 0; } figure { break-inside: avoid; } img { width: 100%; }
.faults { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 26rem), 1fr));
  gap: 0 1.5rem; }
table { border-collapse: collapse; width: 100%; }
th, td { padding: .2rem .8rem .2rem 0; border-top: 1px solid #d5d9e2; text-align: left; }
td:not(:last-child) { white-space: nowrap; }
.faint { color: #5d6677; font-size: 13px; }
.good, .unsure, .bad { padding: .6rem .9rem; border-radius: 6px; font-weight: 600; }
.good { background: #e3f4ea; } .unsure { background: #fdf1d3; } .bad { background: #fdeceb; }
"""


class Checked(NamedTuple):
    """`faults` includes marks, and a fault may have its `trace`. All are in their JSON form.

    `changes` is None if none were sought.
    """

    title: str
    overview: Overview
    faults: Sequence[Mapping[str, Any]]
    changes: Sequence[Mapping[str, Any]] | None
    profile: Profile | None = None


def page(recordings: Sequence[Checked], failures: Sequence[str] = ()) -> str:
    title = recordings[0].title if len(recordings) == 1 else f"{len(recordings)} recordings"
    parts = [
        tag("title", f"Check of {title}"),
        tag("style", Markup(_STYLE)),
        *(tag("p", f"Not checked: {failure}", class_="bad") for failure in failures),
        *map(_section, recordings),
        tag("p", f"Made by streamcpd {__version__}.", class_="faint"),
    ]
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        '<link rel="icon" href="data:,">\n' + "\n".join(parts) + "\n</html>\n"
    )


def _section(checked: Checked) -> Markup:
    overview, usable = checked.overview, usability(checked.faults, checked.overview)
    faults, said = list(filter(is_fault, checked.faults)), verdict(checked.faults, overview)
    places = [_place(change, overview) for change in checked.changes or ()]
    timeline = partial(figures.timeline, overview, checked.faults, places)
    rate = f" at {overview.rate_hz:g} Hz" if overview.rate_hz else ""
    channels = f"{len(overview.numbers)} channels, " if overview.numbers else ""
    about = f"{channels}{_time(length(overview.recorded()), overview)}{rate}: {overview.kind}."
    return tag(
        "section",
        tag("h1", checked.title),
        tag("p", about, class_="faint"),
        tag("p", said.text, class_=said.grade),
        *_left_out(overview, usable),
        *_not_judged(overview, usable),
        tag("h2", "Faults by channel and time"),
        picture(timeline, "Faults by channel and time"),
        tag("p", _ON_MARKS, class_="faint"),
        tag("div", *(_fault(fault, overview) for fault in faults[:_MOST_LISTED]), class_="faults"),
        _more(len(faults)),
        *_displacement(overview),
        *_spectra(overview, list(usable.shares)),
        *_states(checked),
        *_changes(checked),
        tag("h2", "Notes") if overview.notes else None,
        *(tag("p", f"{note[:1].upper()}{note[1:]}.", class_="faint") for note in overview.notes),
    )


def _time(value: float, overview: Overview) -> str:
    return f"{value:,.1f} s" if overview.rate_hz else f"{value:,.0f} samples"


def _place(change: Mapping[str, Any], overview: Overview) -> float:
    return float(change["seconds" if overview.rate_hz else "sample"] or 0)


def _more(count: int) -> Markup | None:
    return tag("p", f"And {count - _MOST_LISTED} more.") if count > _MOST_LISTED else None


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> Markup:
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows[:_MOST_LISTED])
    head = tag("tr", *(tag("th", each) for each in heads))
    return tag("div", tag("table", head, *body), _more(len(rows)))


def _left_out(overview: Overview, usable: Usability) -> list[Markup]:
    parts, labels = [], dict(zip(overview.numbers, overview.labels, strict=True))
    if usable.bad:
        rows = [
            (labels.get(c, str(c)), percent(usable.shares[c]), ", ".join(usable.causes[c]))
            for c in usable.bad
        ]
        parts += [
            tag("h2", "Channels to leave out"),
            tag("p", f"Each is faulty for {BAD_SHARE:.0%} of the time or more.", class_="faint"),
            _table(["Channel", "Faulty for", "Cause"], rows),
        ]
    if usable.spoilt:
        parts += [tag("h2", "Times to leave out"), *_times(usable.spoilt, overview)]
    return parts


def _not_judged(overview: Overview, usable: Usability) -> list[Markup]:
    parts, labels = [], dict(zip(overview.numbers, overview.labels, strict=True))
    if usable.unjudged_channels:
        groups = defaultdict(list)
        for channel in usable.unjudged_channels:
            groups[overview.unjudged_channels[channel]].append(labels[channel])
        parts.append(tag("h2", "Channels that could not be judged"))
        for why, names in groups.items():
            which = "All" if len(names) == len(labels) else ", ".join(names)
            parts.append(tag("p", f"{which}: {why}."))
    if overview.unjudged:
        parts += [tag("h2", "Times that were not checked"), *_times(overview.unjudged, overview)]
    return parts


def _times(spans: Sequence[Span], overview: Overview) -> list[Markup]:
    """In full, since a span may last only a few samples."""
    unit = "s" if overview.rate_hz else "samples"
    shown = (f"{start:,.12g} to {stop:,.12g} {unit}" for start, stop in spans[:_MOST_LISTED])
    return [tag("p", "; ".join(shown)), *filter(None, [_more(len(spans))])]


def _fault(fault: Mapping[str, Any], overview: Overview) -> Markup:
    start, stop = (_time(edge, overview) for edge in extent_of(fault, overview))
    until = "the end" if fault["stop_sample"] is None else stop
    caption = [tag("strong", f"{fault['cause']}, {start} to {until}. "), fault["summary"]]
    if (spans := spans_of(fault, overview)) != [extent_of(fault, overview)]:
        caption.append(f" {showing(spans, in_seconds=bool(overview.rate_hz))}")
    if fault.get("review"):
        caption.append(f" Marked {fault['review']['verdict']}.")
    trace = None
    if fault.get("trace"):
        drawn = around_fault(fault["trace"], overview.rate_hz, fault["cause"], width=_TRACE_WIDTH)
        trace = image(drawn, "The raw signal around the fault's start")
    return tag("figure", tag("figcaption", *caption), trace)


def _displacement(overview: Overview) -> list[Markup]:
    if not (moved := overview.displacement) or not (summary := moved.summary()):
        return []
    caption = tag("figcaption", summary, class_="faint")
    drawn = picture(partial(figures.displacement, overview, moved), "Displacement by time")
    return [tag("h2", "Motion"), tag("figure", drawn, caption)]


def _spectra(overview: Overview, faulty: list[int]) -> list[Markup]:
    """One picture for each kind of channel, since their units differ."""
    blank = [""] * len(overview.numbers)
    kinds = zip(overview.numbers, overview.types or blank, overview.units or blank, strict=False)
    groups = defaultdict(list)
    for number, kind, unit in kinds:
        if figures.has_spectrum(overview, number):
            groups[kind, unit].append(number)
    parts = []
    for (kind, unit), numbers in groups.items():
        drawn = picture(partial(figures.spectra, overview, numbers, faulty, unit), "Spectra")
        caption = f"The mean spectra of {len(numbers)} {kind} channels."
        parts.append(tag("figure", drawn, tag("figcaption", caption, class_="faint")))
    return [tag("h2", "Spectra"), *parts] if parts else []


def _states(checked: Checked) -> list[Markup]:
    overview, changes = checked.overview, checked.changes or ()
    if all(change.get("state") is None for change in changes):
        return []
    start: dict[str, Any] = {"seconds": overview.first}
    if "stream" in changes[0]:  # no alarm tells the state in which a run began
        start["state"] = None
    placed = [{**change, "seconds": _place(change, overview)} for change in changes]
    regimes = regimes_of(placed, start, {"seconds": max(overview.last, placed[-1]["seconds"])})
    stays = defaultdict(list)
    for regime in regimes:
        label = state_label(regime) + " (expected)" * bool(regime.get("state_is_expected"))
        stays[label].append(regime["duration"])
    whole = sum(map(sum, stays.values())) or 1
    rows = [
        (label, str(len(times)), _time(sum(times), overview), f"{sum(times) / whole:.0%}")
        for label, times in sorted(stays.items(), key=lambda item: -sum(item[1]))
    ]
    table = _table(["State", "Stays", "Time", "Share"], rows)
    strip = picture(partial(figures.states, overview, regimes), "The state by time")
    return [tag("h2", "States"), strip, table]


def _changes(checked: Checked) -> list[Markup]:
    if checked.changes is None:
        return []
    rows = [
        (
            _time(_place(each, checked.overview), checked.overview),
            each.get("cause") or "",
            summary_of(each),
            state_label(each) + " (new)" * bool(each.get("state_is_new")),
        )
        for each in checked.changes
    ]
    heads = ["At", "Fault", "What changed", "To state"]
    table = _table(heads, rows) if rows else tag("p", "None was found.")
    return [tag("h2", "Changes"), table]
