"""Each stream's last row in a journal, noted in the name of an empty file.

A full disk still allows that, and it outlives damage to the journal. So the next daemon knows which
ids are used up, and which snapshots would raise an alarm again.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from streamcpd.daemon.store.journal_file import LastRow

_NAME = re.compile(r"([0-9a-f]{16})\.([0-9]+)\.([0-9]+)\.([0-9]+)\.(.+)")


class LastId(NamedTuple):
    journal: str
    stream: str
    last: LastRow


def read_last_ids(folder: Path) -> list[LastId]:
    """Return those in a folder, oldest first."""
    names = filter(None, (_NAME.fullmatch(file.name) for file in folder.glob("*")))
    found = [
        LastId(name[1], unquote(name[5]), LastRow(int(name[2]), float(name[3]), int(name[4])))
        for name in names
    ]
    return sorted(found, key=lambda each: (each.last.time, each.last.id))


def _files_of(folder: Path, stream: str) -> list[Path]:
    quoted = quote(stream, safe="")
    return [file for file in folder.iterdir() if file.name.split(".", 4)[-1] == quoted]


def note_last_id(folder: Path, noted: LastId, *, sync: bool) -> None:
    """Replace the stream's earlier note, as far as the disk allows."""
    stream, (number, time, detected_at) = quote(noted.stream, safe=""), noted.last
    new = folder / f"{noted.journal}.{number}.{int(time)}.{detected_at}.{stream}"
    with suppress(OSError):
        old = _files_of(folder, noted.stream)
        if old:
            old.pop().rename(new)  # which needs no new inode
        else:
            new.touch()
        for file in old:
            file.unlink()
        if sync:
            sync_folder(folder)


def remove_last_id(folder: Path, stream: str, *, keep_highest: bool) -> None:
    """Remove a stream's note. The highest shows which ids are used up. Raises OSError."""
    highest = max(read_last_ids(folder), key=lambda each: each.last.id, default=None)
    if keep_highest and highest and highest.stream == stream:
        return
    for file in _files_of(folder, stream):
        file.unlink()


def sync_folder(folder: Path) -> None:
    """Make the names in a folder outlast a loss of power. Raises OSError."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
