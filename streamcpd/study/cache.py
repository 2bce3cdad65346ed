"""Results that are kept on disk: for the next run, and so that memory need not hold them.

An entry is a file of zlib-compressed MessagePack, with a `version` and a `content`. Its name is a
hash of all that its content depends on, so no entry is ever out of date; it only goes unused.
"""

import hashlib
import os
import tempfile
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from streamcpd.errors import RunError
from streamcpd.features.settings import as_plain

VERSION = 1
KEPT_DAYS = 60  # after an entry's last use
_MOST_HELD = 2  # entries that need no temporary folder: those of a single recording
_ENDING = ".check"

T = TypeVar("T")


class _Entry(msgspec.Struct):
    version: int
    content: msgspec.Raw


def usual_folder() -> Path:
    """Return the folder of the user's cache, such as ~/.cache/streamcpd/checks."""
    import platformdirs  # which the check of a single file does without

    return platformdirs.user_cache_path("streamcpd", appauthor=False) / "checks"


def key_of(*parts: Any) -> str:
    """Return the name of the entry that depends on these values, and on this program."""
    return hashlib.sha256(_encoded([VERSION, _program(), *parts])).hexdigest()


def states_of(files: Iterable[Path]) -> list[tuple[bytes, int, int, int]]:
    """Return what changes when any of these files does, even by a copy that keeps its date."""
    states = []
    for file in files:
        found = file.stat()
        name = os.fsencode(os.path.abspath(file))
        states.append((name, found.st_size, found.st_mtime_ns, found.st_ctime_ns))
    return states


@cache
def _program() -> str:
    """By its source, since the number of the version stays the same between commits."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(package.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _encoded(value: Any) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_plain, order="deterministic")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fsencode(value)
    if isinstance(value, str | int):  # msgspec refuses their subclasses
        return as_plain(value)
    raise NotImplementedError(type(value))


class Cache:
    """Entries in `folder`. With None, or if it cannot be written, they last as long as this does.

    `trouble` says why the folder could not be written, if so.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._spare: tempfile.TemporaryDirectory[str] | None = None
        self._held: dict[str, Any] = {}
        self.trouble: str | None = None

    def get(self, key: str, kind: type[T]) -> T | None:
        """Return an entry's content, or None if it is absent, damaged or of another version."""
        found = self._held.get(key)
        if found is None and self._folder is not None:
            found = _read(self._folder / f"{key}{_ENDING}", kind)
        if found is None and self._spare is not None:
            found = _read(Path(self._spare.name, f"{key}{_ENDING}"), kind)
        return found

    def kept(self, key: str, kind: type[T]) -> T:
        """Return the content of an entry that this run has found or put."""
        found = self.get(key, kind)
        if found is None:
            raise RunError(f"a result has vanished from {self._folder}; check the study again")
        return found

    def put(self, key: str, content: Any) -> None:
        """Store anything that msgspec can encode."""
        if self._folder is None and len(self._held) < _MOST_HELD:
            self._held[key] = content
            return None
        packed = msgspec.msgpack.encode(content, enc_hook=_plain)
        entry = zlib.compress(msgspec.msgpack.encode(_Entry(VERSION, msgspec.Raw(packed))), 1)
        if self._folder is not None and self.trouble is None:
            try:
                self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # they hold samples
                return _write(self._folder, key, entry)
            except OSError as error:
                self.trouble = f"no results are kept in {self._folder}: {error.strerror}"
        try:
            self._spare = self._spare or tempfile.TemporaryDirectory(prefix="streamcpd-")
            _write(Path(self._spare.name), key, entry)
        except OSError as error:
            raise RunError(f"cannot write to the temporary folder: {error.strerror}") from error

    def prune(self) -> None:
        """Remove the entries that have gone unused for `KEPT_DAYS`."""
        oldest = time.time() - KEPT_DAYS * 86_400
        for file in self._folder.glob(f"*{_ENDING}") if self._folder else ():
            with suppress(OSError):  # another run may be at it too
                if file.stat().st_mtime < oldest:
                    file.unlink()


def _read(file: Path, kind: type[T]) -> T | None:
    try:
        entry = msgspec.msgpack.decode(zlib.decompress(file.read_bytes()), type=_Entry)
        if entry.version != VERSION:
            return None
        content = msgspec.msgpack.decode(entry.content, type=kind)
    except (OSError, zlib.error, msgspec.MsgspecError):
        return None
    with suppress(OSError):
        os.utime(file)
    return content


def _write(folder: Path, key: str, entry: bytes) -> None:
    """Under another name at first, since another run may be reading the same entry."""
    handle, name = tempfile.mkstemp(_ENDING, "unfinished-", folder)
    with open(handle, "wb") as file:
        file.write(entry)
    os.replace(name, folder / f"{key}{_ENDING}")
