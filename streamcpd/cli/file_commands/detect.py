"""`streamcpd detect`: test recordings for changes."""

import gc
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcpd.cli.options import expand_options
from streamcpd.cli.progress import progress_bar
from streamcpd.cli.reading import FeatureFlags, ReadingFlags
from streamcpd.errors import InputError
from streamcpd.runtime.threads import usable_cores

if TYPE_CHECKING:
    from streamcpd.batch.jobs import Failure, Job, Report

# Importing makes many objects and no garbage, so collecting after every 700 only slows the start.
_OBJECTS_PER_COLLECTION = 100_000


def _test(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The test", **more)


def _archive(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Many files", **more)


@dataclass(frozen=True)
class _TestFlags:
    alpha: Annotated[float, _test("P", "Chance of a false change per file.")] = 0.05
    k: Annotated[
        int,
        typer.Option(
            "--k", "-k", metavar="N", help="Neighbours per record.", rich_help_panel="The test"
        ),
    ] = 5
    min_size: Annotated[int | None, _test("N", "Fewest records on either side.")] = None
    dependence: Annotated[str, _test("auto|none|N", "Allowance for serial dependence.")] = "auto"
    scans: Annotated[str, _test("NAME", "auto, keen, or none for the graph test alone.")] = "auto"
    statistic: Annotated[
        str | None, _test("NAME", "The graph test alone: max, weighted, original or generalized.")
    ] = None
    permutations: Annotated[int, _test("N", "Take the p-value from this many shuffles.")] = 0
    metric: Annotated[str, _test("NAME", "euclidean or cosine.")] = "euclidean"
    engine: Annotated[str, _test("NAME", "exact, hnsw or auto.")] = "auto"
    seed: Annotated[int, _test("N", "Breaks ties and orders the shuffles.")] = 0

    def keywords(self) -> dict[str, Any]:
        """For `detect` and `segment`."""
        is_gap = self.dependence.isdecimal()
        return asdict(self) | {"dependence": int(self.dependence) if is_gap else self.dependence}


@expand_options(_TestFlags, FeatureFlags, ReadingFlags)
def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Recordings, or rigs' folders.", readable=False),
    ] = None,
    *,
    as_json: Annotated[bool, typer.Option("--json", help="Print one object a line.")] = False,
    form: Annotated[
        str | None, typer.Option("--format", metavar="NAME", help="text, json, csv or bids.")
    ] = None,
    find_all: Annotated[bool, typer.Option("--all", help="Find every change.")] = False,
    regimes: Annotated[
        bool,
        typer.Option("--regimes", help="List the spans between all changes, with their states."),
    ] = False,
    top: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Rank the N strongest, significant or not."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Draw to a .png, .pdf or .svg, or a folder.")
    ] = None,
    test: _TestFlags,
    graph: Annotated[Path | None, _test("FILE", "Your own neighbours, n by k, from 0.")] = None,
    distances: Annotated[Path | None, _test("FILE", "Your own distances, n by n.")] = None,
    features: FeatureFlags,
    reading: ReadingFlags,
    jobs: Annotated[int | None, _archive("N", "Files at a time; one per core.", min=1)] = None,
    scheduler: Annotated[str | None, _archive("ADDRESS", "Use this Dask cluster.")] = None,
) -> None:
    """Find the change in each recording, or with --all every change."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    from streamcpd.batch.jobs import Job
    from streamcpd.batch.output import deliver, plot_paths

    given = {"graph": graph, "distances": distances}
    matrices = {key: path for key, path in given.items() if path is not None}
    if not files and not matrices:
        raise InputError("name a FILE to test, or give --graph or --distances")
    if matrices and files and len(files) > 1:
        raise InputError("--graph and --distances describe one recording, so give one FILE at most")
    if regimes and (top or not files):
        raise InputError("--regimes needs a FILE, and does not go with --top")
    if jobs and scheduler:
        raise InputError("--jobs is for local cores, so it does not go with --scheduler")
    features.refuse_idle_stream()
    if form not in (None, "text", "json", "csv", "bids") or (
        as_json and form not in (None, "json")
    ):
        raise InputError(
            "--format is one of text, json, csv and bids; --json stands for the second"
        )
    if form == "bids" and files and len(files) > 1:
        raise InputError("an events file describes one recording, so give one FILE")
    preparation = replace(features.preparation(reading), skips_gaps=form == "bids")
    names = [str(path) for path in files or list(matrices.values())[:1]]
    plots = None if plot is None else plot_paths(plot, names)
    work = [
        Job(
            name=name,
            path=Path(name) if files else None,
            preparation=preparation,
            test=test.keywords(),
            matrices=matrices,
            find_all=find_all or regimes,
            top=top,
            needs_rate=form == "bids",
            plot_format=plots[0].suffix[1:].lower() if plots else None,
        )
        for name in names
    ]
    kind = "regimes" if regimes else "results with states" if find_all or top else "results"
    form = "json" if as_json else form or "text"
    raise typer.Exit(deliver(_outcomes(work, jobs, scheduler), plots, form, kind))


def _outcomes(
    work: "list[Job]", n_workers: int | None, scheduler: str | None
) -> "Iterator[Report | Failure]":
    from streamcpd.batch.one_file import attempt

    n_workers = min(n_workers or usable_cores(), len(work))
    if scheduler is None and n_workers == 1:
        for job in work:
            with progress_bar() as show:
                outcome = attempt(job, show)
            yield outcome
        return
    from streamcpd.batch import archive

    if scheduler is None:
        outcomes = archive.run_locally(work, n_workers)
    else:
        outcomes = archive.run_on_dask(work, scheduler)
    started = monotonic()
    with closing(outcomes):
        for done in range(len(work)):
            # The bar is down while an outcome is printed, so that the two never share a line.
            with progress_bar(started) as show:
                show(f"File {done + 1} of {len(work)}", done / len(work))
                outcome = next(outcomes)
            yield outcome
        next(outcomes, None)  # lets the workers finish in good order
