"""`check_study`, and its result."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamcpd.api.faults import Faults, preparation
from streamcpd.api.showing import cell_output, save_page, shown
from streamcpd.batch.jobs import ShowProgress, show_nothing
from streamcpd.batch.workers import Workers
from streamcpd.detection.settings import check_whole
from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.faults.fault import Fault
from streamcpd.samples.montage import Montage
from streamcpd.study import figures, page
from streamcpd.study.cache import usual_folder
from streamcpd.study.checking import CheckedStudy, cache_for, recordings_of
from streamcpd.study.marking import mark_bads
from streamcpd.study.summary import COLUMNS, Summary, by_kind, grouped, tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AnyPath = str | os.PathLike[str]
_HEADS = ("Recording", "Grade", "Why", "Usable channels", "Usable minutes")


class Study(Mapping[str, Faults]):
    """Each recording's faults, by its short name such as "sub-03", or by its path.

    They are read from disk when asked for. It shows as a table in a notebook, with the worst first.

    Attributes
    ----------
    failures
        Why a recording could not be checked, by its short name. Those are no keys of the study.
    notes
        What was passed over.
    """

    def __init__(self, checked: CheckedStudy, title: str, jobs: int) -> None:
        self._checked, self._title, self._jobs = checked, title, jobs
        self._summaries = sorted(checked.summaries, key=lambda each: str(each.path))
        self._names = page.short_names([each.path for each in self._summaries])
        self._paths = {name: p for p, name in self._names.items() if p not in checked.failures}
        self.failures = {self._names[p]: each.message for p, each in checked.failures.items()}
        self.notes = checked.notes

    def __getitem__(self, name: AnyPath) -> Faults:
        path = self._paths.get(os.fspath(name), Path(name))
        if path not in self._names or path in self._checked.failures:
            raise KeyError(name)
        outcome = self._checked.outcome(path)
        found = map(Fault.from_dict, outcome.faults)
        faults = Faults.of(
            found, outcome.faults, outcome.overview, outcome.skipped, outcome.profile
        )
        faults.title = str(path)
        return faults

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def to_dataframe(self) -> Any:
        """Return the table of `--format summary` as a pandas DataFrame, by the short names."""
        rows, names = [each.row() for each in self._summaries], list(self._names.values())
        return import_extra("pandas", "pandas").DataFrame(rows, index=names, columns=COLUMNS)

    def plot(self) -> "Figure":
        """Return a matplotlib figure of recordings by channels, for the commonest kind.

        Images have no channels, so their levels are drawn.
        """
        kinds = grouped([each for each in self._summaries if each.channels], lambda each: each.kind)
        if not kinds:
            return self.plot_levels()
        return shown(figures.channel_map(kinds[0], self._names, figures.columns_of(kinds[0])))

    def plot_levels(self) -> "Figure":
        """Return a matplotlib figure of each level's spread, for the commonest kind."""
        kinds = [kind for kind in by_kind(self._summaries) if figures.levels_with_values(kind)]
        if not kinds:
            raise ValueError("there is nothing to draw, since no recording has any level")
        return shown(figures.spreads(kinds[0], self._names))

    def save_report(self, path: AnyPath) -> None:
        """Write the page of `check --report`, to a `path` that ends in .html."""
        with Workers(self._jobs) as workers:
            save_page(page.report_of(self._checked, self._title, workers), path)

    def mark_bads(self) -> dict[str, list[str]]:
        """Do as `--mark-bads` does, and return the channels that it marked in each table.

        If any could not be marked, the rest are, and then a ValueError says why.
        """
        done = list(mark_bads(self._checked))
        problems = [f"{each.recording}: {each.problem}" for each in done if each.problem]
        marked = {str(each.table): list(each.marked) for each in done if each.marked}
        if problems:
            raise InputError("; ".join([*problems, f"marked were {marked or 'none'}"]))
        return marked

    def __repr__(self) -> str:
        return f"<Study {self._title}: {self._headline()}>"

    def _headline(self) -> str:
        grades = ", ".join(f"{n} {grade}" for grade, n in tally(self._summaries).items())
        return f"{page.totals(self._summaries)} {grades}."

    def _repr_html_(self) -> str:
        summaries = sorted(self._summaries, key=Summary.badness)
        rows = [
            (self._names[each.path], each.grade, page.why(each), *page.what_is_left(each))
            for each in summaries
        ]
        return cell_output(self._headline(), page.colour_of(summaries[0]), _HEADS, rows, self.notes)


def check_study(
    recordings: AnyPath | Iterable[AnyPath],
    *,
    preset: str | None = None,
    rate_hz: float | None = None,
    exclude: Sequence[str | int] = (),
    floors: Mapping[str, Any] | None = None,
    jobs: int = 1,
    cache: bool = True,
    on_progress: ShowProgress | None = None,
) -> Study:
    """Check the recordings of a study, each also against the others, as `streamcpd check` does.

    Parameters
    ----------
    recordings
        A BIDS study or any other folder, or a list of files and folders.
    preset, rate_hz, floors
        As for `check`.
    exclude
        The names or numbers of channels to leave out of every recording.
    jobs
        How many files are checked at a time, each in a process of its own. With more than one, a
        script must keep its work under `if __name__ == "__main__":`.
    cache
        Whether to use and keep results in the user's cache, so that only what has changed is
        checked again. Nothing is written within the study.
    on_progress
        Called with a few words on the present step, and the fraction of it that is done or None.
    """
    check_whole("jobs", jobs, 1)
    if isinstance(recordings, str | os.PathLike):
        recordings = [recordings]
    named = [Path(each) for each in recordings]
    if not named:
        raise ValueError("recordings is empty; name a folder or some files")
    if len(named) == 1 and not named[0].exists():
        raise InputError(f"{named[0]}: there is no such folder or file")
    how = preparation(rate_hz, preset, floors, None, Montage(), exclude)
    found, kept = recordings_of(named, how), cache_for(named, usual_folder() if cache else None)
    with Workers(jobs, None, lambda since: nullcontext(on_progress or show_nothing)) as workers:
        return Study(CheckedStudy(found, how, kept, workers), page.title_of(named), jobs)
