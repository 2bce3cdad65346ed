"""`streamcpd detect`: test recordings for changes."""

import gc
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcpd.cli.files.output import Failures, Output, OutputFlag
from streamcpd.cli.options import FeatureFlags, ManyFilesFlags, ReadingFlags, expand_options
from streamcpd.cli.terminal import tell
from streamcpd.errors import InputError

if TYPE_CHECKING:
    from streamcpd.batch.changes import Detected
    from streamcpd.batch.jobs import Failure

_PLOT_FORMATS = (".png", ".pdf", ".svg")
# Importing makes many objects and no garbage, so collecting after every 700 only slows the start.
_OBJECTS_PER_COLLECTION = 100_000


def _test(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The test", **more)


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


@expand_options(_TestFlags, FeatureFlags, ReadingFlags, ManyFilesFlags)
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
    output: OutputFlag = None,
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
    where: ManyFilesFlags,
) -> None:
    """Find the change in each recording, or with --all every change."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    from streamcpd.batch.changes import DetectJob

    given = {"graph": graph, "distances": distances}
    matrices = {key: path for key, path in given.items() if path is not None}
    if not files and not matrices:
        raise InputError("name a FILE to test, or give --graph or --distances")
    if matrices and files and len(files) > 1:
        raise InputError("--graph and --distances describe one recording, so give one FILE at most")
    if regimes and (top or not files):
        raise InputError("--regimes needs a FILE, and does not go with --top")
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
        DetectJob(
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
    kind = "regimes" if regimes else "results"
    form = "json" if as_json else form or "text"
    inputs = [*map(Path, names), *matrices.values(), features.config, reading.positions]
    with Output(output, inputs, form) as results, where.workers() as workers:
        failures = _deliver(workers.run(work, len(work), "Testing"), results, plots, form, kind)
    raise typer.Exit(failures.exit_status(len(work)))


def _deliver(
    outcomes: "Iterable[Detected | Failure]",
    results: Output,
    plots: list[Path] | None,
    form: str,
    kind: str,
) -> Failures:
    """Write each outcome as it comes, in a `kind` of table."""
    from streamcpd.batch.jobs import Failure
    from streamcpd.cli.files.printing import changes_text

    failures, is_first = Failures(), True
    for number, found in enumerate(outcomes):
        if isinstance(found, Failure):
            failures.add(found)
            continue
        results.write(changes_text(found, form, kind, is_first=is_first, to_file=results.is_file))
        is_first = False
        for note in found.notes:
            tell(f"{found.name}: note: {note}")
        if plots is not None and found.plot is not None:
            try:
                plots[number].write_bytes(found.plot)
            except OSError as error:
                failures.add(Failure(f"cannot write {plots[number]}: {error.strerror}"))
    return failures


def plot_paths(out: Path, names: Sequence[str]) -> list[Path]:
    """Return a picture's path for each file. They are checked now, so that no test is in vain."""
    is_picture = out.suffix.lower() in _PLOT_FORMATS
    if out.suffix and not is_picture and not out.is_dir():
        raise InputError(f"--plot must be a folder, or end in {', '.join(_PLOT_FORMATS)}")
    folder = out.parent if is_picture else out
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--plot cannot use the folder {folder}: {error.strerror}") from error
    if is_picture and len(names) == 1:
        return [out]
    prefix, suffix = (f"{out.stem}-", out.suffix) if is_picture else ("", ".png")
    stems = [Path(name).absolute().stem for name in names]
    if max(Counter(stem.casefold() for stem in stems).values()) > 1:
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    return [folder / f"{prefix}{stem}{suffix}" for stem in stems]
