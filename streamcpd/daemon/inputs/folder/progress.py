"""How far a folder's recordings have been read, kept in the state directory."""

import hashlib
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import NamedTuple

import msgspec

from streamcpd.daemon.inputs.folder.followed import agree
from streamcpd.daemon.store.documents import read_document, write_document

_KEPT = 5000  # recordings; Intan makes 1,440 files a day
_STORE_SECONDS = 5.0  # as for a stream's run


class Reached(NamedTuple):
    """`label` is that of the run to which the recording at `path` went.

    A series of images has no `fingerprint`, and nor has what older versions stored.
    """

    path: str
    label: str | None
    next_sample: int
    fingerprint: str = ""


class _Stored(msgspec.Struct):
    since: float | None = None
    recordings: dict[str, Reached] = {}


class Progress:
    """For any thread. All that was last changed before `since` is dealt with.

    That is by the share's clock, and is None until the folder has been listed.
    """

    def __init__(self, state_dir: Path, folder: str, on_failure: Callable[[OSError], None]) -> None:
        name = hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]
        self._path, self._on_failure = state_dir / "folders" / f"{name}.json", on_failure
        self._now = _Stored()
        with suppress(msgspec.ValidationError):
            self._now = msgspec.convert(read_document(self._path), _Stored)
        self._lock, self._writing = threading.Lock(), threading.Lock()
        self._is_stored, self._stored_at = True, 0.0

    @property
    def since(self) -> float | None:
        return self._now.since

    def advance(self, since: float) -> None:
        if self._now.since is None or since > self._now.since:
            is_first, self._now.since, self._is_stored = self._now.since is None, since, False
            self.store(at_once=is_first)

    def find(self, identity: str, fingerprint: str, path: Path) -> tuple[str, Reached] | None:
        """A recording that has been begun, and its key. With no fingerprint, `identity` is."""
        with self._lock:
            known = list(self._now.recordings.items())
        for key, reached in reversed(known):
            is_same_file = reached.path == str(path)
            if reached.fingerprint and fingerprint:
                if agree(reached.fingerprint, fingerprint, is_same_file=is_same_file):
                    return key, reached
            elif key == identity and (
                is_same_file or not (fingerprint and Path(reached.path).exists())
            ):
                return key, reached
        return None

    def paths(self) -> set[str]:
        with self._lock:
            return {reached.path for reached in self._now.recordings.values()}

    def note(self, key: str, reached: Reached) -> None:
        with self._lock:
            recordings = self._now.recordings
            is_new = key not in recordings
            recordings[key], self._is_stored = reached, False
            if len(recordings) > _KEPT:
                del recordings[next(iter(recordings))]
        self.store(at_once=is_new)

    def store(self, *, at_once: bool = False) -> None:
        if self._is_stored or not (at_once or monotonic() > self._stored_at + _STORE_SECONDS):
            return
        with self._writing:
            with self._lock:
                content, self._is_stored = msgspec.to_builtins(self._now), True
            self._stored_at = monotonic()
            try:
                write_document(self._path, content)
            except OSError as error:
                self._is_stored = False
                self._on_failure(error)
