"""Where the outcomes of `detect` go: results to stdout, notes to stderr, pictures to files."""

import json
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from streamcpd.batch.jobs import Failure, Report
from streamcpd.batch.terminal import print_regimes, print_report
from streamcpd.errors import InputError
from streamcpd.export import rows_text
from streamcpd.extras import import_extra
from streamcpd.text.words import printable

_PLOT_FORMATS = (".png", ".pdf", ".svg")


def plot_paths(out: Path, names: Sequence[str]) -> list[Path]:
    """A picture's path for each file. Checked now, so that no test is run in vain."""
    import_extra("matplotlib", "plot")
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


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def notes_before_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        for note in getattr(error, "__notes__", ()):
            tell(note)
        raise


def deliver(
    outcomes: Iterable[Report | Failure], plots: Sequence[Path] | None, form: str, kind: str
) -> int:
    """Print each outcome as it comes, in a `kind` of table, and return the exit status."""
    failures, n_files, is_first = [], 0, True
    for n_files, outcome in enumerate(outcomes, 1):
        if isinstance(outcome, Report):
            _print(outcome, form, kind, is_first=is_first)
            is_first = False
            if plots is None or outcome.plot is None:
                continue
            try:
                plots[n_files - 1].write_bytes(outcome.plot)
                continue
            except OSError as error:
                outcome = Failure(f"cannot write {plots[n_files - 1]}: {error.strerror}")
        failures.append(outcome)
        for note in outcome.notes:
            tell(note)
        tell(f"streamcpd: {outcome.message}")
    if failures and n_files > 1:
        tell(f"streamcpd: {len(failures)} of {n_files} files failed")
    if not failures:
        return 0
    return 2 if all(failure.bad_input for failure in failures) else 1


def _print(report: Report, form: str, kind: str, *, is_first: bool) -> None:
    rows = (report.regimes or []) if kind == "regimes" else report.changes
    if form in ("csv", "bids"):
        print(rows_text(rows, form, kind, header=is_first), end="", flush=True)
    elif form == "json":
        for row in rows:
            print(json.dumps(row, allow_nan=False), flush=True)
    elif kind == "regimes":
        print_regimes(report)
    else:
        print_report(report)
    for note in report.notes:
        tell(f"{report.name}: note: {note}")
