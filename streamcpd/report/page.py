"""The report on one recording: its frame, its verdict, its faults, spectra, states and changes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from streamcpd import __version__
from streamcpd.faults.fault import is_fault
from streamcpd.faults.overview import Overview
from streamcpd.faults.spans import length
from streamcpd.faults.usability import extent_of, spans_of, usability, verdict
from streamcpd.plots.traces import around_fault
from streamcpd.report import figures
from streamcpd.report.markup import MOST_LISTED, Markup, faint, image, more, picture, table, tag
from streamcpd.report.usable import what_is_usable
from streamcpd.states.regimes import regimes_of, state_label
from streamcpd.text.sentences import showing, summary_of

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_TRACE_WIDTH = 390  # pixels: two fit side by side, and one can be read on a phone
_ON_MARKS = "Marks, such as bursts of muscle or small movements, spoil their time but are no fault."
_ON_STATES = (
    "The changes cut the recording into stretches. Those that look alike are in one state, such "
    "as eyes closed, and each stretch is one stay in it."
)
_ON_CHANGES = "A change may be the subject's doing, and is no fault unless one is named beside it."
_STYLE = """
body { max-width: 58rem; margin: 1.5rem auto; padding: 0 1rem; color: #1b2230; background: #fff;
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: break-word; print-color-adjust: exact; }
h1 { font-size: 1.5rem; line-height: 1.25; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.1rem; margin: 1.8rem 0 .4rem; } h3 { font-size: 1rem; margin: 1rem 0 .2rem; }
h1, h2, h3, h2 + .faint { break-after: avoid; } header, figure, tr { break-inside: avoid; }
p, figure { margin: .4rem 0; } img { width: 100%; } a { color: #0b5cad; }
.faults { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 26rem), 1fr));
  gap: 0 1.5rem; }
table { border-collapse: collapse; width: 100%; }
th, td { padding: .25rem .8rem .25rem 0; border-top: 1px solid #d5d9e2; text-align: left;
  vertical-align: top; }
th:last-child, td:last-child { padding-right: 0; } td.long { overflow-wrap: anywhere; }
.faint { color: #5d6677; font-size: 13px; }
.good, .unsure, .bad { padding: .6rem .9rem; border-radius: 6px; font-weight: 600; }
.good { background: #e3f4ea; } .unsure { background: #fdf1d3; } .bad { background: #fdeceb; }
@media print { body { margin: 0; max-width: none; font-size: 12px; } .faint { font-size: 11px; }
  .faults { grid-template-columns: 1fr 1fr; } a { color: inherit; text-decoration: none; } }
"""


class Checked(NamedTuple):
    """`faults` includes marks, and a fault may have its `trace`. All are in their JSON form.

    `changes` is None if none were sought. `facts` stand under the title, such as a run's date.
    """

    title: str
    overview: Overview
    faults: Sequence[Mapping[str, Any]]
    changes: Sequence[Mapping[str, Any]] | None
    facts: Sequence[str] = ()

    def counting(self) -> list[Mapping[str, Any]]:
        """Return the faults and marks without those that a person has marked as false."""
        return [fault for fault in self.faults if not _is_false(fault)]

    def dismissed(self) -> list[Mapping[str, Any]]:
        """Return the faults that a person has marked as false."""
        return list(filter(_is_false, self.faults))


def _is_false(fault: Mapping[str, Any]) -> bool:
    return (fault.get("review") or {}).get("verdict") == "false"


def document(
    title: str, parts: Iterable[Markup], *, style: str = "", policy: str = POLICY
) -> Iterator[str]:
    """Yield the pieces of a page that needs no other file. `style` is added to the report's."""
    yield (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<link rel="icon" href="data:,">\n'
    )
    yield tag("title", title) + tag("style", Markup(_STYLE + style))
    for part in parts:
        yield f"\n{part}"
    yield f"\n{faint(f'Made by streamcpd {__version__}.')}\n</html>\n"


def page(recordings: Sequence[Checked]) -> str:
    """Return the report on a recording, or on a few one after another, as HTML."""
    sections = (tag("section", head(each), details(each)) for each in recordings)
    return "".join(document(f"Check of {recordings[0].title}", sections))


def head(checked: Checked, remarks: Sequence[str] = (), grade: str | None = None) -> Markup:
    """Return a recording's title and verdict.

    A study adds its `remarks` to the verdict, and may overrule its `grade`, which is its colour.
    """
    overview, said = checked.overview, verdict(checked.counting(), checked.overview)
    rate = f" at {overview.rate_hz:g} Hz" if overview.rate_hz else ""
    channels = f"{len(overview.numbers)} channels, " if overview.numbers else ""
    about = f"{channels}{_time(length(overview.recorded()), overview)}{rate}: {overview.kind}."
    return tag(
        "header",
        tag("h1", checked.title),
        faint(" ".join([*checked.facts, about])),
        tag("p", " ".join([said.text, *remarks]), class_=grade or said.grade),
    )


def details(checked: Checked) -> Markup:
    """Return all of a recording's report that follows its `head`. Drawing it takes a while."""
    overview, counting = checked.overview, checked.counting()
    usable, faults = usability(counting, overview), list(filter(is_fault, counting))
    places = None
    if checked.changes is not None:
        places = [_place(change, overview) for change in checked.changes]
    timeline = partial(figures.timeline, overview, counting, places)
    has_marks = len(faults) < len(counting)
    return tag(
        "div",
        *what_is_usable(overview, counting, usable),
        tag("h2", "Faults by channel and time"),
        tag("figure", picture(timeline, "Faults by channel and time")),
        faint(_ON_MARKS) if has_marks else None,
        tag("div", *(_fault(fault, overview) for fault in faults[:MOST_LISTED]), class_="faults"),
        more(len(faults)),
        *_false_faults(checked),
        *_displacement(overview),
        *_spectra(overview, list(usable.shares)),
        *_states(checked),
        *_changes(checked),
        tag("h2", "Notes") if overview.notes else None,
        *(faint(f"{note[:1].upper()}{note[1:]}.") for note in overview.notes),
    )


def _time(value: float, overview: Overview) -> str:
    return f"{value:,.1f} s" if overview.rate_hz else f"{value:,.0f} samples"


def _place(change: Mapping[str, Any], overview: Overview) -> float:
    return float(change["seconds" if overview.rate_hz else "sample"] or 0)


def _caption(fault: Mapping[str, Any], overview: Overview) -> list[str]:
    start, stop = (_time(edge, overview) for edge in extent_of(fault, overview))
    until = "the end" if fault["stop_sample"] is None else stop
    caption = [tag("strong", f"{fault['cause']}, {start} to {until}. "), fault["summary"]]
    spans = spans_of(fault, overview)
    if spans != [extent_of(fault, overview)]:
        caption.append(f" {showing(spans, in_seconds=bool(overview.rate_hz))}")
    review = fault.get("review") or {}
    if review.get("verdict"):
        caption.append(f" Marked {review['verdict']}.")
    if review.get("note"):
        caption.append(f" Note: {review['note']}")
    return caption


def _false_faults(checked: Checked) -> list[Markup]:
    captions = [_caption(fault, checked.overview) for fault in checked.faults if _is_false(fault)]
    if not captions:
        return []
    return [
        tag("h2", "Faults that were marked as false"),
        faint("They do not count against any channel or time."),
        *(tag("p", *caption) for caption in captions[:MOST_LISTED]),
        *filter(None, [more(len(captions))]),
    ]


def _fault(fault: Mapping[str, Any], overview: Overview) -> Markup:
    trace = None
    if fault.get("trace"):
        drawn = around_fault(fault["trace"], overview.rate_hz, fault["cause"], width=_TRACE_WIDTH)
        trace = image(drawn, "The raw signal around the fault's start")
    return tag("figure", tag("figcaption", *_caption(fault, overview)), trace)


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
        label = state_label(regime)
        if regime.get("state_is_expected"):
            label += " (expected)"
        stays[label].append(regime["duration"])
    whole = sum(map(sum, stays.values())) or 1
    rows = [
        (label, str(len(times)), _time(sum(times), overview), f"{sum(times) / whole:.0%}")
        for label, times in sorted(stays.items(), key=lambda item: -sum(item[1]))
    ]
    strip = picture(partial(figures.states, overview, regimes), "The state by time")
    heads = ["State", "Stays", "Time", "Share"]
    return [tag("h2", "States"), faint(_ON_STATES), tag("figure", strip), table(heads, rows)]


def _changes(checked: Checked) -> list[Markup]:
    if checked.changes is None:
        return []
    rows = [
        (
            _time(_place(each, checked.overview), checked.overview),
            each.get("cause") or "",
            summary_of(each),
            f"{state_label(each)} (new)" if each.get("state_is_new") else state_label(each),
        )
        for each in checked.changes
    ]
    if not rows:
        return [tag("h2", "Changes"), tag("p", "None was found.")]
    heads = ["At", "Fault", "What changed", "To state"]
    return [tag("h2", "Changes"), faint(_ON_CHANGES), table(heads, rows)]
