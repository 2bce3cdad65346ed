"""HTML in which text stays text, with its pictures inside it."""

from base64 import b64encode
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, Any

from streamcpd.plots.canvas import LAPTOP_WIDTH, PHONE_WIDTH, encoded
from streamcpd.text.words import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


def image(figure: "Figure", description: str) -> Markup:
    """Return a figure as an image that needs no other file."""
    return tag("img", src=_address(figure), alt=description)


def picture(draw: Callable[..., "Figure"], description: str) -> Markup:
    """Return what `draw(width=...)` gives, for a laptop and for a phone. The browser chooses."""
    narrow = tag("source", media="(max-width: 600px)", srcset=_address(draw(width=PHONE_WIDTH)))
    return tag("picture", narrow, image(draw(width=LAPTOP_WIDTH), description))


def _address(figure: "Figure") -> str:
    return f"data:image/svg+xml;base64,{b64encode(encoded(figure)).decode()}"


def _text(value: Any) -> str:
    text = str(value)
    return escape(text if text.isprintable() else printable(text))
