"""The loop over files that `check` and `detect` share, and what it tells of failures."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from time import monotonic
from typing import TypeVar

from streamcpd.batch.jobs import Failure, Job, attempt
from streamcpd.cli.options import ManyFilesFlags
from streamcpd.cli.terminal import progress_bar, tell
from streamcpd.runtime.threads import usable_cores

T = TypeVar("T")


def outcomes_of(jobs: Sequence[Job[T]], where: ManyFilesFlags) -> Iterator[T | Failure]:
    """Yield each job's result or failure in their order, with a progress bar in between."""
    n_workers = min(where.jobs or usable_cores(), len(jobs))
    if where.scheduler is None and n_workers <= 1:
        for number, job in enumerate(jobs, 1):
            yield _run_here(job, f"File {number} of {len(jobs)}: " if len(jobs) > 1 else "")
        return
    from streamcpd.batch import archive

    if where.scheduler is None:
        outcomes = archive.run_locally(jobs, n_workers)
    else:
        outcomes = archive.run_on_dask(jobs, where.scheduler)
    started = monotonic()
    with closing(outcomes):
        for done in range(len(jobs)):
            # The bar is down while an outcome is printed, so that the two never share a line.
            with progress_bar(started) as show:
                show(f"File {done + 1} of {len(jobs)}", done / len(jobs))
                outcome = next(outcomes)
            yield outcome
        next(outcomes, None)  # lets the workers finish in good order


def _run_here(job: Job[T], which: str) -> T | Failure:
    with progress_bar() as show:
        return attempt(job, lambda what, fraction: show(which + what, fraction))


class Failures:
    """Tells each file's failure as it comes, and sums them up at the end."""

    def __init__(self) -> None:
        self.all: list[Failure] = []

    def add(self, failure: Failure) -> None:
        self.all.append(failure)
        for note in failure.notes:
            tell(note)
        tell(f"streamcpd: {failure.message}")

    def exit_status(self, n_files: int) -> int:
        """Tell how many of `n_files` failed. Return 0 for none, 2 for bad input, or else 1."""
        if not self.all:
            return 0
        if n_files > 1:
            tell(f"streamcpd: {len(self.all)} of {n_files} files failed")
        return 2 if all(failure.bad_input for failure in self.all) else 1
