"""HTML and SVG in which text stays text."""

from html import escape
from typing import Any

from streamcpd.text.words import printable


class Markup(str):
    """Safe to put in a page as it is."""


def tag(name: str, *children: Any, **attributes: Any) -> Markup:
    """Anything but Markup is escaped. `font_size` gives font-size, and `class_` class."""
    shown = "".join(
        f' {key.strip("_").replace("_", "-")}="{_text(value)}"' for key, value in attributes.items()
    )
    inner = "".join(c if isinstance(c, Markup) else _text(c) for c in children if c is not None)
    return Markup(f"<{name}{shown}>{inner}</{name}>")


def _text(value: Any) -> str:
    return f"{value:.1f}" if isinstance(value, float) else escape(printable(str(value)))
