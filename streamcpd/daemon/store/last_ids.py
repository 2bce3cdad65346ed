"""Each stream's last alarm, noted in the name of an empty file.

A full disk still allows that, and it outlives damage to the journal. So the next daemon knows which
ids are used up, and which snapshots would raise an alarm again.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from streamcpd.daemon.store.journal_file import LastAlarm

_NAME = re.compile(r"([0-9a-f]{16})\.([0-9]+)\.([0-9]+)\.([0-9]+)\.(.+)")


class Mark(NamedTuple):
    journal: str
    stream: str
    last: LastAlarm


def read_marks(folder: Path) -> list[Mark]:
    """Oldest first."""
    found = (_NAME.fullmatch(file.name) for file in folder.glob("*"))
    marks = [
        Mark(name[1], unquote(name[5]), LastAlarm(int(name[2]), float(name[3]), int(name[4])))
        for name in filter(None, found)
    ]
    return sorted(marks, key=lambda mark: (mark.last.time, mark.last.id))


def leave_mark(folder: Path, mark: Mark, *, sync: bool) -> None:
    """As far as the disk allows."""
    stream, (number, time, detected_at) = quote(mark.stream, safe=""), mark.last
    new = folder / f"{mark.journal}.{number}.{int(time)}.{detected_at}.{stream}"
    with suppress(OSError):
        old = [f for f in folder.iterdir() if f.name.split(".", 4)[-1] == stream]
        old.pop().rename(new) if old else new.touch()  # a rename needs no new inode
        for file in old:
            file.unlink()
        if sync:
            sync_folder(folder)


def remove_mark(folder: Path, stream: str, *, keep_highest: bool) -> None:
    """The highest of a journal's marks shows which ids are used up. Raises OSError."""
    marks = read_marks(folder)
    if keep_highest and marks and max(marks, key=lambda mark: mark.last.id).stream == stream:
        return
    for file in folder.iterdir():
        if file.name.split(".", 4)[-1] == quote(stream, safe=""):
            file.unlink()


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
