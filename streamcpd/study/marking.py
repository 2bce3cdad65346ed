"""Marks bad channels in a study's own channels.tsv files, and changes nothing else in them."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from streamcpd.errors import InputError
from streamcpd.faults.usability import usability
from streamcpd.formats.files.bids import column_names, read_channels, recording_name, sidecars_of
from streamcpd.samples.listing import described, is_marked_bad
from streamcpd.study.checking import CheckedStudy
from streamcpd.text.sentences import listed

_BYTE_ORDER_MARK = "\ufeff"
_LINE = re.compile(r"([^\r\n]*)(\r\n|\r|\n|$)")


class Marking(NamedTuple):
    """What was done for one recording that has bad channels.

    `marked` has the reason by the name of each channel that is now bad in `table`. `problem` says
    why any could not be marked.
    """

    recording: Path
    table: Path | None
    marked: dict[str, str]
    problem: str | None = None


def mark_bads(study: CheckedStudy) -> Iterator[Marking]:
    """Mark the bad channels that were found, and yield what was done for each recording."""
    for summary in study.summaries:
        if not summary.named("bad"):
            continue
        outcome = study.outcome(summary.path)
        usable = usability(outcome.faults, outcome.overview)
        labels = dict(zip(outcome.overview.numbers, outcome.overview.labels, strict=True))
        reasons = {labels[channel]: usable.against(channel) for channel in usable.bad}
        table = None
        try:
            table = _own_table(summary.path)
            yield Marking(summary.path, table, *_mark(table, reasons))
        except (InputError, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            yield Marking(summary.path, table, {}, f"{listed(list(reasons))} not marked: {cause}")


def _own_table(recording: Path) -> Path:
    """One that other recordings inherit too would mark their sound channels."""
    table, own = sidecars_of(recording).channels, recording_name(recording)
    if table is None or own is None:
        raise InputError("it has no channels.tsv; `--format channels` prints one")
    folder = Path(os.path.abspath(recording)).parent
    is_shared = table.parent != folder
    for file in folder.iterdir():
        other = recording_name(file)
        if other and other.entities | {"split": ""} != own.entities | {"split": ""}:
            is_shared |= other.extension != ".json" and sidecars_of(file).channels == table
    if is_shared:
        raise InputError(
            f"other recordings may share {table.name}; `--format channels` prints one of its own"
        )
    return recording.with_name(table.name)


def _mark(table: Path, reasons: Mapping[str, str]) -> tuple[dict[str, str], str | None]:
    """Cells are replaced within their lines, so that all other bytes stay as they are."""
    content, rows = table.read_bytes(), read_channels(table)
    lacking = [name for name in reasons if name not in {row.cells["name"] for row in rows}]
    problem = f"{table.name} has no row for {listed(lacking)}" if lacking else None
    wanted = [row for row in rows if row.cells["name"] in reasons and not is_marked_bad(row.cells)]
    if not wanted:
        return {}, problem
    if b"\0" in content:
        raise InputError(f"{table.name} is not in UTF-8, as BIDS demands; save it so")
    if not table.stat().st_mode & 0o222 or not os.access(table, os.W_OK):
        raise InputError(f"{table.name} is read-only")

    text = content.decode("utf-8", "surrogateescape")
    start = _BYTE_ORDER_MARK if text.startswith(_BYTE_ORDER_MARK) else ""
    found = _LINE.findall(text.removeprefix(start))
    lines = [line.split("\t") for line, _ in found]
    header = next(cells for cells in lines if "".join(cells).strip())
    places = _status_columns(header, [lines[row.line] for row in rows])
    marked = {}
    for row in wanted:
        cells, name = lines[row.line], row.cells["name"]
        cells[places[0]] = "bad"
        cells[places[1]] = _with_reason(cells[places[1]], reasons[name])
        marked[name] = reasons[name]
    text = "".join("\t".join(cells) + end for cells, (_, end) in zip(lines, found, strict=True))
    _replace(table, (start + text).encode("utf-8", "surrogateescape"))
    return marked, problem


def _status_columns(header: list[str], rows: list[list[str]]) -> list[int]:
    """Return the places of the status and of its description, which are added if need be."""
    places = []
    for column in "status", "status_description":
        names = column_names([cell.strip('"') for cell in header])
        is_new = column not in names
        places.append(len(header) if is_new else names.index(column))
        if is_new:
            header.append(column)
        for cells in rows:
            cells += ["n/a"] * (places[-1] + 1 - len(cells))
            if is_new:
                cells[places[-1]] = "n/a"
    return places


def _with_reason(cell: str, reason: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        return f'"{described(cell[1:-1], reason)}"'
    return described(cell, reason)


def _replace(file: Path, content: bytes) -> None:
    """A reader, or a crash, finds either the old file or the new one."""
    handle, name = tempfile.mkstemp(prefix=f".{file.name}.", dir=file.parent)
    try:
        with open(handle, "wb") as new:
            new.write(content)
            new.flush()
            os.fsync(new.fileno())
        shutil.copymode(file, name)
        os.replace(name, file)
    except BaseException:
        os.unlink(name)
        raise
