"""What the commands show on stderr: notes, and a progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from streamcpd.errors import InputError
from streamcpd.text.words import printable

_SECONDS_TO_JUDGE = 1.0


def tell(message: str) -> None:
    """Print one line on stderr, with any control characters escaped."""
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def notes_before_errors() -> Iterator[None]:
    """Tell the notes that an InputError carries, since they often show its cause."""
    try:
        yield
    except InputError as error:
        for note in getattr(error, "__notes__", ()):
            tell(note)
        raise


def time_left(seconds: float, fraction: float) -> str:
    """In words, if `fraction` of the work has taken `seconds`. Empty while that cannot be told."""
    if seconds < _SECONDS_TO_JUDGE or not 0 < fraction < 1:
        return ""
    left = seconds * (1 - fraction) / fraction
    if left < 90:
        return f"about {max(round(left), 1)} s left"
    if left < 90 * 60:
        return f"about {round(left / 60)} min left"
    return f"about {round(left / 3600)} h left"


@contextmanager
def progress_bar(since: float | None = None) -> Iterator[Callable[[str, float | None], None]]:
    """Yield `show(what, fraction)`, which draws on stderr if that is a terminal.

    The time left is judged from when each `what` began, or else from the moment `since`.
    """
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda what, fraction: None
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[left]}"),
        console=console,
        transient=True,
        redirect_stdout=False,
    ) as bar:
        tasks: dict[str, Any] = {}
        started: dict[str, float] = {}

        def show(what: str, fraction: float | None) -> None:
            if what not in tasks:
                if tasks:
                    bar.remove_task(tasks.popitem()[1])
                    started.clear()
                tasks[what] = bar.add_task(what, total=None, left="")
            if fraction is not None:
                started.setdefault(what, since or monotonic())
                left = time_left(monotonic() - started[what], fraction)
                bar.update(tasks[what], total=1, completed=fraction, left=left)

        yield show
