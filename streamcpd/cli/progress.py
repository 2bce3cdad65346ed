"""A progress bar on stderr."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

    from streamcpd.formats.files import Recording

_SECONDS_TO_JUDGE = 1.0


def time_left(seconds: float, fraction: float) -> str:
    """In words, if `fraction` of the work has taken `seconds`. Empty while that cannot be told."""
    if seconds < _SECONDS_TO_JUDGE or not 0 < fraction < 1:
        return ""
    left = seconds * (1 - fraction) / fraction
    unit, size = ("s", 1) if left < 90 else ("min", 60) if left < 90 * 60 else ("h", 3600)
    return f"about {max(round(left / size), 1)} {unit} left"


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


def blocks_with_progress(
    recording: "Recording", n_rows: int | None = None, what: str = "Reading"
) -> "Iterator[np.ndarray]":
    """`recording.blocks(n_rows)` under a progress bar."""
    with progress_bar() as show:
        yield from recording.blocks(n_rows, on_progress=lambda done: show(what, done))
