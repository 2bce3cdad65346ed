"""The files that appear or change below a folder. It polls, since nothing tells of what another
computer writes to a share."""

import os
from collections.abc import Callable
from pathlib import Path
from time import monotonic, thread_time
from typing import NamedTuple

from streamcpd.errors import InputError
from streamcpd.formats.growing.rigs import is_growing

MOST_FILES, MOST_DEPTH = 1_000_000, 10
_BUSY_SECONDS = 600.0  # for which a folder that had news is looked at in every turn
_WALK_SHARE = 0.05  # of the time, at most, goes to walking all the others


class File(NamedTuple):
    """By the share's clock, it was last `written` to, and last `changed` in any way."""

    path: Path
    size: int
    written: float
    changed: float

    @classmethod
    def at(cls, path: Path) -> "File":
        status = path.stat()
        return cls(path, status.st_size, status.st_mtime, status.st_ctime)


class Listing:
    """`was_watching` is false after a look whose files may have been there for long.

    `unreadable` names a folder below the root that could not be listed. `too_deep` has those
    that the last look was the first to leave out for their depth.
    """

    def __init__(self, root: Path, beat: Callable[[], None]) -> None:
        self.was_watching = False
        self.seconds = 0.0  # of CPU time, that the last look at the busy folders took
        self.unreadable: str | None = None
        self.too_deep: list[Path] = []
        self._left_out: set[Path] = set()
        self._root, self._beat = root, beat
        self._names: dict[Path, dict[str, File | None]] = {}  # only those that may grow are kept
        self._busy: dict[Path, float] = {}
        self._device: int | None = None
        self._next_walk = 0.0

    def look(self) -> list[File]:
        """Return the files that are new or have changed.

        Raises OSError if the root cannot be listed, and InputError if it holds too much.
        """
        started, device, self._device = monotonic(), self._device, None
        used = thread_time()
        now_device = self._root.stat().st_dev
        self.was_watching = device == now_device
        is_whole = started >= self._next_walk or not self.was_watching
        self._busy = {each: at for each, at in self._busy.items() if started - at < _BUSY_SECONDS}
        self.unreadable = None if is_whole else self.unreadable
        news, listed, n_files = list[File](), dict[Path, dict[str, File | None]](), 0
        folders = {self._root, *(() if is_whole else self._busy)}
        deep: set[Path] = set()
        while folders:
            folder = folders.pop()
            below, listed[folder] = self._list(folder, news)
            if (n_files := n_files + len(listed[folder]) + 1) > MOST_FILES:
                raise InputError(
                    f"it holds over {MOST_FILES:,} files; name the part that is in use"
                )
            if len(folder.parts) - len(self._root.parts) < MOST_DEPTH:
                folders |= {
                    f for f in below if f not in listed and (is_whole or f not in self._names)
                }
            else:
                deep.update(below)
        self.too_deep = sorted(deep - self._left_out)
        self._left_out = deep if is_whole else deep | self._left_out
        fresh = {file.path.parent for file in news} | (listed.keys() - self._names.keys())
        if self.was_watching:
            for folder in fresh:
                above = folder.parents[: len(folder.parts) - len(self._root.parts)]
                self._busy |= dict.fromkeys([folder, *above], started)
        self._names, self._device = listed if is_whole else self._names | listed, now_device
        if is_whole:
            self._next_walk = started + (monotonic() - started) / _WALK_SHARE
        else:
            self.seconds = thread_time() - used
        return news

    def _list(self, folder: Path, news: list[File]) -> tuple[list[Path], dict[str, File | None]]:
        known, below, names = self._names.get(folder, {}), [], dict[str, File | None]()
        self._beat()
        try:
            with os.scandir(folder) as listing:
                entries = [entry for entry in listing if not entry.name.startswith((".", "$"))]
        except OSError as error:
            if folder == self._root:
                raise
            if isinstance(error, FileNotFoundError):
                return [], {}
            self.unreadable = f"{folder.relative_to(self._root)} ({error.strerror})"
            return [], known
        for entry in entries:
            if entry.name in known and known[entry.name] is None:
                names[entry.name] = None
                continue
            self._beat()
            try:
                if entry.is_dir(follow_symlinks=False):
                    below.append(folder / entry.name)
                elif entry.is_file():
                    file = File.at(folder / entry.name)
                    names[entry.name] = file if is_growing(entry.name) else None
                    if file != known.get(entry.name):
                        news.append(file)
            except OSError:  # it has gone since, or is seen at the next look
                continue
        return below, names

    def forget(self, path: Path) -> None:
        """It is news again if it is there."""
        self._names.get(path.parent, {}).pop(path.name, None)
