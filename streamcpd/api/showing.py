"""What all results have in common in a notebook: a few lines, a table, a figure and a page."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from streamcpd.plots.canvas import encoded
from streamcpd.report.markup import Markup, tag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Only the edge is coloured, so that the text suits a dark theme too.
_EDGES = {"good": "#009e73", "unsure": "#e69f00", "bad": "#d1352b", "plain": "#8a8f99"}
_LEFT = "text-align: left; vertical-align: top; padding: .25em .5em"
_SHORT = 20  # characters, up to which a cell stays on one line


def cell_output(
    headline: str,
    grade: str,
    heads: Sequence[str],
    rows: Sequence[Sequence[str]],
    notes: Sequence[str] = (),
    *,
    most_rows: int = 60,
) -> str:
    """Return HTML for a notebook: a headline in the colour of a `grade`, a table, and the notes."""
    edge = f"border-left: 4px solid {_EDGES[grade]}; padding: .2em .6em; margin: .3em 0"
    parts = [tag("p", tag("strong", headline), style=edge)]
    if rows:
        head = tag("tr", *(tag("th", each, style=_LEFT) for each in heads))
        body = (tag("tr", *map(_cell, row)) for row in rows[:most_rows])
        parts.append(tag("table", tag("thead", head), tag("tbody", *body)))
    if len(rows) > most_rows:
        parts.append(tag("p", f"And {len(rows) - most_rows:,} more."))
    if notes:
        items = tag("ul", *(tag("li", note) for note in notes))
        parts.append(tag("details", tag("summary", f"Notes ({len(notes)})"), items))
    # A notebook would take what lies between two dollar signs for a formula.
    return str(tag("div", *parts, class_="tex2jax_ignore mathjax_ignore"))


def _cell(text: str) -> Markup:
    return tag("td", text, style=_LEFT if len(text) > _SHORT else f"{_LEFT}; white-space: nowrap")


def shown(figure: "Figure") -> "Figure":
    """Return the figure, which a notebook then shows even if pyplot was never imported."""
    figure._repr_png_ = partial(encoded, figure, "png")  # type: ignore[attr-defined]
    return figure


def save_page(pieces: Iterable[str | Markup], path: str | os.PathLike[str]) -> None:
    """Write a report. Its name must say that it is one, so that no recording is written over."""
    if not os.fspath(path).lower().endswith((".html", ".htm")):
        raise ValueError(f"a report's name must end in .html, not {os.fspath(path)!r}")
    with open(path, "w", encoding="utf-8") as file:
        file.writelines(pieces)
