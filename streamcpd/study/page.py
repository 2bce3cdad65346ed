"""The report on a study: a table, a map and the spreads, and then each recording's own report."""

import base64
import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from streamcpd.batch.jobs import Failure
from streamcpd.batch.workers import Workers
from streamcpd.formats.files.bids import recording_name
from streamcpd.report.markup import Markup, faint, picture, table, tag
from streamcpd.report.page import POLICY, document, head
from streamcpd.report.usable import in_ranges
from streamcpd.study import figures
from streamcpd.study.checking import CheckedStudy
from streamcpd.study.summary import (
    FEWEST_FOR_OUTLIERS,
    GRADES,
    Level,
    Summary,
    amount,
    by_kind,
    grouped,
    tally,
)
from streamcpd.text.words import counted, percent

_MAP_ROWS = 50  # recordings in one picture, which then fits on a sheet of paper
_COLOURS = {"sound": "good", "unsure": "unsure", "unusual": "unsure"}  # the other grades are "bad"
_ON_THE_MAP = (
    "Leave out the bad channels. A brief fault, or one of the whole rig, costs time or calls for a "
    "correction instead."
)
_ON_LEVELS = {
    "amplitude": "Amplitude is the median channel's RMS, without slow drifts and the mains.",
    "noise": "Noise is that of its high frequencies: in EEG, from 21 Hz up.",
    "hum": "Hum is that at the mains frequency.",
    "mean_fd_mm": "Displacement is how far the head moved from one volume to the next.",
    "tsnr": "tSNR is the median brain voxel's mean over its standard deviation in time.",
}
# On a phone each row becomes a card, and the heads a row of buttons that sort the cards.
_STYLE = """
.tally { margin: .8rem 0; } .tally td { border: 0; padding: .12rem .6rem .12rem 0; }
.tally td:first-child { text-align: right; font-weight: 600; width: 1%; }
.tally td:nth-child(2) { width: 1%; }
.grade { padding: .05rem .45rem; border-radius: 4px; white-space: nowrap; font-size: .9em; }
.grade.worst { background: #b3261e; color: #fff; }
#recordings { font-size: .92em; } #recordings th { vertical-align: bottom; }
#recordings td:first-child { min-width: 4.5rem; max-width: 14rem; overflow-wrap: anywhere; }
#recordings .number { text-align: right; } #recordings td.number { white-space: nowrap; }
#recordings .why { width: 40%; overflow-wrap: anywhere; }
#recordings button { all: unset; cursor: pointer; }
#recordings button:focus-visible { outline: 2px solid #0b5cad; }
#recordings button::after { content: "\\a0\\2195"; color: #8a8f99; }
#recordings [aria-sort=ascending] button::after { content: "\\a0\\2191"; color: inherit; }
#recordings [aria-sort=descending] button::after { content: "\\a0\\2193"; color: inherit; }
.outlier { color: #b3261e; font-weight: 700; }
section { margin-top: 3rem; padding-top: .5rem; border-top: 3px solid #1b2230; }
@media screen { .on-paper { display: none; }
  section { content-visibility: auto; contain-intrinsic-size: auto 1500px; } }
@media screen and (max-width: 760px) {
  #recordings, #recordings thead, #recordings tbody { display: block; }
  #recordings tr { display: flex; flex-wrap: wrap; gap: .1rem .8rem; padding: .5rem 0;
    border-top: 1px solid #d5d9e2; }
  #recordings th, #recordings td { border: 0; padding: 0; }
  #recordings th { font-weight: 400; padding: .3rem 0; }
  #recordings td:first-child { flex: 1; max-width: none; font-weight: 600; }
  #recordings td.why { width: 100%; } #recordings td:empty:not(.why) { display: none; }
  #recordings td.number::before { content: attr(data-head) " "; color: #5d6677; font-weight: 400; }
}
@media print { section { break-before: page; margin: 0; border: 0; }
  nav, .on-screen, #recordings .on-screen { display: none; } }
"""
_SORTING = """
const table = document.getElementById("recordings");
const heads = [...table.tHead.rows[0].cells];
const rows = [...table.tBodies[0].rows];
const words = new Intl.Collator(undefined, { numeric: true });
heads.forEach((head, column) => head.addEventListener("click", () => {
  const sign = head.ariaSort === "ascending" ? -1 : 1;
  heads.forEach((each) => { each.ariaSort = null; });
  head.ariaSort = sign > 0 ? "ascending" : "descending";
  const order = (first, second) => {
    const [a, b] = [first.cells[column], second.cells[column]];
    if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
    if (a.dataset.value) return sign * (a.dataset.value - b.dataset.value);
    return sign * words.compare(a.textContent, b.textContent);
  };
  table.tBodies[0].append(...[...rows].sort(order));
}));
"""


def short_names(paths: Sequence[Path]) -> dict[Path, str]:
    """Return for each path the part that sets it apart from the others, such as "sub-03"."""
    names = [recording_name(path) for path in paths]
    if all(names):
        parts = [[*map("-".join, name.entities.items()), name.suffix] for name in names if name]
        shared = set.intersection(*map(set, parts)) - {parts[0][0]}
        short = [" ".join(part for part in each if part not in shared) for each in parts]
        if len(set(short)) == len(paths):
            return dict(zip(paths, short, strict=True))
    shared_folder = _shared_folder([path.parent for path in paths])
    n_shared = len(shared_folder.parts) if shared_folder else 0
    return {path: "/".join(Path(os.path.abspath(path)).parts[n_shared:]) for path in paths}


def _shared_folder(folders: Sequence[Path]) -> Path | None:
    try:
        return Path(os.path.commonpath([os.path.abspath(folder) for folder in folders]))
    except ValueError:  # they are on several drives
        return None


def title_of(named: Sequence[Path]) -> str:
    """Return what to call the study that these files or folders make up."""
    shared = _shared_folder([each if each.is_dir() else each.parent for each in named])
    return shared.name if shared and shared.name else "a study"


def report_of(study: CheckedStudy, title: str, workers: Workers) -> Iterator[str]:
    """Draw each recording, and then return the pieces of the page, which are read as they are due.

    A single recording gets its own report alone.
    """
    drawn, summaries = study.drawn(workers), study.summaries
    if len(summaries) == 1:
        path = summaries[0].path
        return document(f"Check of {path}", [tag("section", *_own(study, summaries[0], drawn))])
    digest = base64.b64encode(hashlib.sha256(_SORTING.encode()).digest()).decode()
    policy = f"{POLICY}; script-src 'sha256-{digest}'"
    return document(f"Check of {title}", _parts(study, title, drawn), style=_STYLE, policy=policy)


def _parts(
    study: CheckedStudy, title: str, drawn: Callable[[Path], str | Failure]
) -> Iterator[Markup]:
    in_order = sorted(study.summaries, key=lambda each: str(each.path))
    names = short_names([each.path for each in in_order])
    anchors = {each.path: f"recording-{number}" for number, each in enumerate(in_order, 1)}
    yield tag("header", tag("h1", f"Check of {title}"), *_totals(in_order), id="study")
    below: list[str] = [tag("a", "the levels", href="#levels")]
    if any(each.channels for each in in_order):
        below[:0] = [tag("a", "the channels", href="#channels"), " and "]
    yield tag("nav", "Below the table are ", *below, ".", class_="faint")
    yield tag("h2", "Recordings")
    hint = "The worst come first. A heading sorts the table, and a name leads to its own report."
    yield tag("p", hint, class_="faint on-screen")
    yield _table(sorted(in_order, key=Summary.badness), names, anchors)
    yield tag("script", Markup(_SORTING))
    yield tag("div", *_channels(in_order, names), id="channels")
    yield tag("div", *_levels(in_order, names), id="levels")
    if study.notes:
        yield tag("h2", "Notes")
        yield from (faint(f"{note}.") for note in study.notes)
    for summary in in_order:
        back = tag("nav", tag("a", "Back to the study", href="#study"))
        yield tag("section", back, *_own(study, summary, drawn), id=anchors[summary.path])


def _own(
    study: CheckedStudy, summary: Summary, drawn: Callable[[Path], str | Failure]
) -> list[Markup]:
    if summary.path in study.failures:
        return [tag("header", tag("h1", summary.path), tag("p", summary.verdict, class_="bad"))]
    top = head(study.checked(summary.path), summary.remarks, colour_of(summary))
    details = drawn(summary.path)
    if isinstance(details, Failure):
        return [top, tag("p", f"The rest could not be drawn: {details.message}")]
    return [top, Markup(details)]


def colour_of(summary: Summary) -> str:
    """Return "good", "unsure" or "bad" for a recording's grade."""
    return _COLOURS.get(summary.grade, "bad")


def _grade(grade: str) -> Markup:
    worst = " worst" if grade in ("unreadable", "unusable") else ""
    return tag("span", grade, class_=f"grade {_COLOURS.get(grade, 'bad')}{worst}")


def totals(summaries: Sequence[Summary]) -> str:
    """Return a sentence on how many recordings there are, and how much of their time is usable."""
    recorded = sum(each.minutes(each.duration) or 0 for each in summaries)
    usable = sum(each.minutes(each.usable) or 0 for each in summaries)
    found = counted(len(summaries), "recording")
    return (
        f"{found}, with {usable:,.1f} usable minutes of {recorded:,.1f}."
        if recorded
        else f"{found}."
    )


def _totals(summaries: Sequence[Summary]) -> list[Markup]:
    rows = [
        tag("tr", tag("td", count), tag("td", _grade(grade)), tag("td", GRADES[grade]))
        for grade, count in tally(summaries).items()
    ]
    return [faint(totals(summaries)), tag("table", *rows, class_="tally")]


def why(summary: Summary) -> str:
    """Return, in sentences, what is wrong with a recording and which channels to leave out."""
    sentences = [*summary.reasons, *summary.remarks]
    if summary.grade in ("unreadable", "unsure"):
        sentences.insert(0, summary.verdict)
    if summary.spoilt_share:
        by_marks = "" if summary.reasons else " by bursts or small movements"
        sentences.append(
            f"{percent(summary.spoilt_share).capitalize()} of its time is spoilt{by_marks}."
        )
    if summary.named("bad"):
        is_all = len(summary.named("bad", "marked")) == len(summary.channels)
        sentences.append(
            "Every channel is bad." if is_all else f"Leave out {in_ranges(summary.named('bad'))}."
        )
    if summary.named("marked"):
        sentences.append(f"Marked as bad before: {in_ranges(summary.named('marked'))}.")
    return " ".join(sentences)


def _table(
    summaries: Sequence[Summary], names: Mapping[Path, str], anchors: Mapping[Path, str]
) -> Markup:
    levels = [each for each in figures.levels_with_values(summaries) if each.key != "amplitude"]
    has_channels = any(each.channels for each in summaries)
    titles = ["Usable channels"] if has_channels else []
    titles += ["Usable minutes", *(level.title for level in levels)]
    heads = [
        _head("Recording"),
        _head("Grade", aria_sort="ascending"),
        _head("Why", class_="why"),
        *(_head(title, class_="number") for title in titles),
    ]
    rows = []
    for rank, summary in enumerate(summaries):
        link = tag("a", names[summary.path], href=f"#{anchors[summary.path]}")
        channels, minutes = what_is_left(summary)
        cells = [
            tag("td", link),
            tag("td", _grade(summary.grade), data_value=rank),
            tag("td", why(summary), class_="why"),
            _number("Channels", summary.n_usable_channels, channels) if has_channels else None,
            _number("Minutes", summary.minutes(summary.usable), minutes),
            *(_level_cell(summary, level) for level in levels),
        ]
        rows.append(tag("tr", *cells))
    return tag("table", tag("thead", tag("tr", *heads)), tag("tbody", *rows), id="recordings")


def _head(title: str, **attributes: str) -> Markup:
    """A browser prints no button in the heads that it repeats on each sheet."""
    on_screen = tag("button", title, class_="on-screen")
    return tag("th", on_screen, tag("span", title, class_="on-paper"), **attributes)


def _number(title: str, value: float | None, text: str) -> Markup:
    if value is None:
        return tag("td")
    return tag("td", text, class_="number", data_head=title, data_value=value)


def what_is_left(summary: Summary) -> tuple[str, str]:
    """Return its usable channels and its usable minutes, each as in "18 of 19", or else empty."""
    usable, whole = summary.minutes(summary.usable), summary.minutes(summary.duration)
    channels = f"{summary.n_usable_channels} of {len(summary.channels)}" if summary.channels else ""
    digits = 1 if (whole or 0) >= 10 else 2
    return channels, "" if whole is None else f"{usable:,.{digits}f} of {whole:,.{digits}f}"


def _level_cell(summary: Summary, level: Level) -> Markup:
    value = getattr(summary.levels, level.key)
    text = amount(value or 0, summary.unit_of(level))
    if level.key in summary.outliers:
        text = tag("span", text, class_="outlier")
    return _number(level.title, value, text)


def _channels(summaries: Sequence[Summary], names: Mapping[Path, str]) -> Iterator[Markup]:
    kinds = grouped([each for each in summaries if each.channels], lambda each: each.kind)
    for kind in kinds:
        yield tag("h2", _heading("Recordings by channels", kind, len(kinds)))
        yield faint(_ON_THE_MAP)
        columns = figures.columns_of(kind)
        for start in range(0, len(kind), _MAP_ROWS):
            draw = partial(figures.channel_map, kind[start : start + _MAP_ROWS], names, columns)
            yield tag("figure", picture(draw, "Which channels are bad in which recordings"))
        yield from _often_bad(kind)


def _heading(title: str, kind: Sequence[Summary], n_kinds: int) -> str:
    return f"{title}: {kind[0].kind}" if n_kinds > 1 else title


def _often_bad(kind: Sequence[Summary]) -> Iterator[Markup]:
    """A recording of which nothing is usable says nothing of any one channel."""
    telling = [each for each in kind if each.grade != "unusable"]
    counts = Counter(name for each in telling for name in set(each.named("bad", "marked")))
    order = dict.fromkeys(name for each in telling for name in each.channels)
    rows = [
        (in_ranges([name for name in order if counts[name] == n]), f"{n} of {len(telling)}")
        for n in sorted(set(counts.values()) - {1}, reverse=True)
    ]
    if rows:
        yield tag("h3", "Channels that are bad in several recordings")
        yield table(["Channel", "Recordings"], rows, whole=True)


def _levels(summaries: Sequence[Summary], names: Mapping[Path, str]) -> Iterator[Markup]:
    kinds = [kind for kind in by_kind(summaries) if figures.levels_with_values(kind)]
    for kind in kinds:
        explained = [_ON_LEVELS[level.key] for level in figures.levels_with_values(kind)]
        if len(kind) < FEWEST_FOR_OUTLIERS:
            explained.append(f"Outliers are sought from {FEWEST_FOR_OUTLIERS} recordings on.")
        yield tag("h2", _heading("Levels", kind, len(kinds)))
        yield faint(" ".join(explained))
        draw = partial(figures.spreads, kind, names)
        yield tag("figure", picture(draw, "The spread of each level, with its outliers"))
