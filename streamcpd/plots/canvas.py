"""The one way to draw a plot: a function that is marked `@drawing` returns a matplotlib Figure.

Only matplotlib gives all that is asked for: PNG, PDF and SVG files, and a Figure in a notebook.
Importing it takes 0.4 s and 40 MiB, and a plot about 0.1 s of CPU, against 0.01 s for SVG that is
written by hand. So it is imported only once something is drawn, and the daemon draws in a process
of its own.

A plot is drawn at the width at which it will be seen, so that its labels keep their size.
"""

import io
import textwrap
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Literal, NamedTuple, ParamSpec, TypeVar

from streamcpd.text.words import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LAPTOP_WIDTH, PHONE_WIDTH = 900, 360  # pixels
CHARACTER_WIDTH = 7.4  # pixels, a little over the mean of a label's letters

# After Okabe and Ito, whose colours can be told apart by the colour-blind.
SOUND, FAULTY, MARK, QUIET, INK = "#0072b2", "#d1352b", "#e69f00", "#8a8f99", "#1b2230"
HUES = ("#d55e00", "#009e73", "#cc79a7", "#b07a00", "#7a4fc0", "#1b2230")
# These take dark text, and none is the heat map's red or blue.
STATE_COLOURS = ("#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#f0e442", "#a58bdc", "#b5835a")

_PIXELS_PER_INCH = 96  # as in CSS
_KEY_WIDTH = 46  # pixels of a legend's entry, besides its text
_STYLE = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": QUIET,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": "#e3e6ec",
    "legend.frameon": False,
    "lines.linewidth": 1,
    "svg.fonttype": "none",  # text stays text, and the reader's fonts serve any script
    "svg.hashsalt": "streamcpd",  # the same plot gives the same file
}
_style_lock = threading.RLock()  # matplotlib's settings are global, and Dask draws in threads

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Key(NamedTuple):
    """One entry of a legend: what a colour means, and the shape in which it is drawn."""

    meaning: str
    colour: str
    shape: Literal["line", "dashes", "box", "dot", "cross"] = "line"


def drawing(draw: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `draw` in our style, whatever the user's own settings of matplotlib are."""

    @wraps(draw)
    def styled(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        from matplotlib import style

        with _style_lock, style.context(["default", _STYLE]):
            return draw(*arguments, **options)

    return styled


def new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure of this many pixels. It needs no display."""
    from matplotlib.figure import Figure

    inches = width / _PIXELS_PER_INCH, height / _PIXELS_PER_INCH
    return Figure(figsize=inches, dpi=_PIXELS_PER_INCH, layout="constrained")


@drawing
def encoded(figure: "Figure", file_format: str = "svg") -> bytes:
    """Return the figure as a file in `file_format`, which is "svg", "png" or "pdf"."""
    file = io.BytesIO()
    undated = {"Date": None} if file_format == "svg" else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # names in scripts that the font lacks
        figure.savefig(file, format=file_format, dpi=120, metadata=undated)
    return file.getvalue()


def svg_of(draw: Callable[..., "Figure"], *arguments: object, **options: object) -> bytes:
    """Return the SVG file of what `draw` gives for these arguments."""
    return encoded(draw(*arguments, **options))


def plain(text: str, most: int = 200) -> str:
    """Return a user's text so that it is drawn as it is, cut to `most` characters."""
    text = printable(text)
    if len(text) > most:
        text = f"{text[: most - 1]}…"
    return text.replace("$", r"\$")  # or it would be read as a formula


def wrapped(text: str, width: float) -> str:
    """Return a user's text as `plain` does, in at most two lines of `width` pixels."""
    lines = textwrap.wrap(
        printable(text), max(int(width / CHARACTER_WIDTH), 8), max_lines=2, placeholder="…"
    )
    return "\n".join(map(plain, lines))


def explain(figure: "Figure", keys: Sequence[Key]) -> None:
    """Put a legend above the figure, in as many columns as fit. The figure grows by it."""
    from matplotlib.lines import Line2D

    shapes: dict[str, dict] = {
        "line": {"linewidth": 2},
        "dashes": {"linestyle": "--"},
        "box": {"linestyle": "", "marker": "s", "markersize": 9},
        "dot": {"linestyle": "", "marker": "o"},
        "cross": {"linestyle": "", "marker": "x"},
    }
    width, height = figure.get_size_inches() * _PIXELS_PER_INCH
    meanings = [plain(key.meaning, int((width - _KEY_WIDTH) / CHARACTER_WIDTH)) for key in keys]
    widest = _KEY_WIDTH + CHARACTER_WIDTH * max(map(len, meanings))
    n_columns = max(int(width // widest), 1)
    n_rows = -(-len(keys) // n_columns)
    figure.set_size_inches(width / _PIXELS_PER_INCH, (height + 18 * n_rows + 8) / _PIXELS_PER_INCH)
    handles = [Line2D([], [], color=key.colour, **shapes[key.shape]) for key in keys]
    figure.legend(
        handles,
        meanings,
        loc="outside upper left",
        ncols=n_columns,
        borderpad=0,
        handlelength=1.5,
        handletextpad=0.5,
        columnspacing=1.2,
    )


def state_colour(state: int | None) -> str:
    """Return the colour of a state by its number. One that is not clear is pale grey."""
    return "#dddddd" if state is None else STATE_COLOURS[state % len(STATE_COLOURS)]
