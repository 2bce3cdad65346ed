"""HTML in which text stays text, with its pictures inside it."""

import re
from base64 import b64encode
from collections.abc import Callable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from streamcpd.plots.canvas import LAPTOP_WIDTH, PHONE_WIDTH, encoded
from streamcpd.text.words import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LISTED = 200  # rows of a table, faults, or spans
_LONG_WORD = 20  # characters; a longer one would make its table wider than a phone
_OUTLINE, _BEYOND_TENTHS = re.compile(rb'<path d="[^"]*'), re.compile(rb"(?<=\.\d)\d+")
_VOID_TAGS = ("img", "source")


class Markup(str):
    """Safe to put in a page as it is."""


def tag(name: str, *children: Any, **attributes: Any) -> Markup:
    """Anything but Markup is escaped. `font_size` gives font-size, and `class_` class."""
    shown = "".join(
        f' {key.strip("_").replace("_", "-")}="{_text(value)}"' for key, value in attributes.items()
    )
    if name in _VOID_TAGS:
        return Markup(f"<{name}{shown}>")
    inner = "".join(c if isinstance(c, Markup) else _text(c) for c in children if c is not None)
    return Markup(f"<{name}{shown}>{inner}</{name}>")


def faint(text: str) -> Markup:
    """Return a paragraph in small print."""
    return tag("p", text, class_="faint")


def more(count: int) -> Markup | None:
    """Return a line on those of `count` things that a list has no room for, if there are any."""
    return tag("p", f"And {count - MOST_LISTED:,} more.") if count > MOST_LISTED else None


def table(heads: Sequence[str], rows: Sequence[Sequence[str]], *, whole: bool = False) -> Markup:
    """Return a table of texts. Unless it is `whole`, rows beyond `MOST_LISTED` are only counted."""

    def cell(text: str) -> Markup:
        is_long = any(len(word) > _LONG_WORD for word in text.split())
        return tag("td", text, class_="long") if is_long else tag("td", text)

    head = tag("thead", tag("tr", *(tag("th", each) for each in heads)))
    body = (tag("tr", *map(cell, row)) for row in (rows if whole else rows[:MOST_LISTED]))
    return tag("div", tag("table", head, tag("tbody", *body)), None if whole else more(len(rows)))


def image(figure: "Figure", description: str) -> Markup:
    """Return a figure as an image that needs no other file."""
    return tag("img", src=_address(figure), alt=description)


def picture(draw: Callable[..., "Figure"], description: str) -> Markup:
    """Return what `draw(width=...)` gives, for a laptop and for a phone. The browser chooses."""
    narrow = tag("source", media="(max-width: 600px)", srcset=_address(draw(width=PHONE_WIDTH)))
    return tag("picture", narrow, image(draw(width=LAPTOP_WIDTH), description))


def _address(figure: "Figure") -> str:
    svg = _OUTLINE.sub(_shortened, encoded(figure))
    return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"


def _shortened(outline: re.Match[bytes]) -> bytes:
    """matplotlib gives places to a millionth of a point, which doubles the size of a report."""
    return _BEYOND_TENTHS.sub(b"", outline[0]).replace(b" \nL ", b"L")


def _text(value: Any) -> str:
    text = str(value)
    return escape(text if text.isprintable() else printable(text))
