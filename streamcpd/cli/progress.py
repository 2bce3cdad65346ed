"""A progress bar on stderr."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

    from streamcpd.formats.files import Recording


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float | None], None]]:
    """Yield `show(what, fraction)`, which draws on stderr if that is a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        tasks: dict[str, Any] = {}

        def show(what: str, fraction: float | None) -> None:
            if what not in tasks:
                if tasks:
                    bar.remove_task(tasks.popitem()[1])
                tasks[what] = bar.add_task(what, total=None if fraction is None else 1)
            bar.update(tasks[what], completed=fraction)

        yield show


def blocks_with_progress(
    recording: "Recording", n_rows: int | None = None, what: str = "Reading"
) -> "Iterator[np.ndarray]":
    """`recording.blocks(n_rows)` under a progress bar."""
    with progress_bar() as show:
        yield from recording.blocks(n_rows, on_progress=lambda done: show(what, done))
