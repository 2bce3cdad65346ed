"""Where the results of a command go, and what it tells of files that failed."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Self, TextIO

import typer

from streamcpd.cli.terminal import tell
from streamcpd.errors import InputError, RunError

if TYPE_CHECKING:
    from streamcpd.batch.jobs import Failure

OutputFlag = Annotated[
    Path | None,
    typer.Option(metavar="OUT", help="Write to this file, in UTF-8, and not to stdout."),
]
_OF_RESULTS = ("", ".txt", ".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".toml", ".log")
_OF_A_STUDY = re.compile(
    r"(sub|ses|task)-.*\.(tsv|json)|participants\..*|dataset_description\.json"
)


class Output:
    """A context in which results are written to a file, or to stdout if that is None.

    The file is opened at the first write, so a command that fails leaves an earlier one whole. It
    must be none of the `inputs`. In the `form` "bids", a sidecar is written beside it.
    """

    def __init__(self, path: Path | None, inputs: Iterable[Path | None], form: str = "") -> None:
        self._path, self._form = path, form
        self._file: TextIO | None = None
        if path is None:
            return
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"--output must name a file in a folder that exists; not {path}")
        is_input = any(each and each.resolve() == path.resolve() for each in inputs)
        if is_input or (path.is_file() and path.suffix.lower() not in _OF_RESULTS):
            raise InputError(f"{path} is no earlier result, so --output leaves it as it is")

    @property
    def is_file(self) -> bool:
        return self._path is not None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._file is not None:
            with suppress(OSError):  # `write` has told of it
                self._file.close()

    def write(self, text: str) -> None:
        """Write results, which end with a newline."""
        if self._path is None:
            print(text, end="", flush=True)
            return
        try:
            if self._file is None:
                _refuse_to_replace_a_studys_own(self._path, text)
                if self._form == "bids" and self._path.suffix == ".tsv":
                    _add_to_sidecar(self._path.with_suffix(".json"), text)
                self._file = self._path.open("w", encoding="utf-8", newline="")
            self._file.write(text)
            self._file.flush()
        except OSError as error:
            name = error.filename or self._path
            raise RunError(f"cannot write {name}: {error.strerror}") from error


def _refuse_to_replace_a_studys_own(path: Path, text: str) -> None:
    """Such as the events of its task. One with the same columns as ours is an earlier result."""
    if path.is_file() and _OF_A_STUDY.fullmatch(path.name):
        first_line = path.read_bytes().partition(b"\n")[0].decode("utf-8-sig", "replace").rstrip()
        if first_line and first_line != text.partition("\n")[0]:
            raise InputError(f"{path} holds other columns, so --output leaves it as it is")


def _add_to_sidecar(path: Path, events: str) -> None:
    from streamcpd.export import bids_sidecar

    try:
        known = json.loads(path.read_bytes()) if path.exists() else {}
        described = json.loads(bids_sidecar(events)) | known
    except (ValueError, TypeError):
        raise InputError(
            f"{path} is no sidecar of events, so --output leaves it as it is"
        ) from None
    if described != known:
        path.write_text(json.dumps(described, indent=2) + "\n", encoding="utf-8")


class Failures:
    """Tells each file's failure as it comes, and sums them up at the end."""

    def __init__(self) -> None:
        self.all: list[Failure] = []

    def add(self, failure: "Failure") -> None:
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
