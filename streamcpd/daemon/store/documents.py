"""Small JSON files with a format's number, each of which is either old or new after a crash."""

import json
import os
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Literal

import msgspec
import numpy as np

from streamcpd.daemon.logs import Clock, log

VERSION = 1


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file to write that, whenever the power goes, is either the old one or the new one."""
    partial = path.with_suffix(".partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        raise


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Raises OSError."""
    with replacing(path) as file:
        np.savez(file, **arrays)


def write_document(path: Path, content: dict[str, Any]) -> None:
    """Raises OSError."""
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as file:
        file.write(json.dumps({"version": VERSION, **content}, separators=(",", ":")).encode())


def read_document(path: Path) -> dict[str, Any] | None:
    """None if it is missing, damaged or of a later format."""
    with suppress(OSError, ValueError, RecursionError):
        content = json.loads(path.read_bytes())
        if isinstance(content, dict) and content.pop("version", None) == VERSION:
            return content
    return None


class Extracts:
    """The few channels that are kept for the page of each alarm, or of each fault."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def keep(self, row: int, time: float, extract: dict[str, Any]) -> None:
        """For the event in this `row` of its journal, with that `time`. Raises OSError."""
        write_document(self._folder / f"{row}.json", extract | {"raised": time})

    def of(self, row: int, time: float) -> dict[str, Any] | None:
        """The time tells it from that of an event in the same row of another journal."""
        extract = read_document(self._folder / f"{row}.json")
        return extract if extract and extract.pop("raised", None) == time else None

    def prune(self, first_id: int) -> None:
        with suppress(OSError):
            for file in self._folder.glob("*.json"):
                if file.stem.isdecimal() and int(file.stem) < first_id:
                    file.unlink(missing_ok=True)


class Mutes:
    """Until when each stream is muted. It outlasts a restart."""

    def __init__(self, path: Path, clock: Clock) -> None:
        self._path, self._clock, self._lock = path, clock, threading.Lock()
        stored = (read_document(path) or {}).get("until")
        if not isinstance(stored, dict):
            stored = {}
            if path.exists():
                log.warning("%s cannot be read, so no stream is muted", path)
        self._until = {name: end for name, end in stored.items() if isinstance(end, float)}

    def until(self, stream: str) -> float | None:
        end = self._until.get(stream, 0.0)
        return end if end > self._clock.time() else None

    def set(self, stream: str, seconds: float) -> None:
        """Raises OSError, and then changes nothing."""
        with self._lock:
            now = self._clock.time()
            ends = self._until | {stream: now + seconds}
            lasting = {name: end for name, end in ends.items() if end > now}
            write_document(self._path, {"until": lasting})
            self._until = lasting


BASELINE_PREFIX = "baseline-"  # of the ids of the states in an `expected_states` file


class Label(msgspec.Struct, frozen=True):
    name: str | None = None
    is_expected: bool = False

    @property
    def fields(self) -> dict[str, Any]:
        return {"state_name": self.name, "state_is_expected": self.is_expected}


class StateLabels:
    """What people call each stream's states, and which they expect. It outlasts a restart.

    Labels go by a state's id, which is never used again, and not by its number, which may be. Hold
    `lock` to `set`, and from reading a label until it is in the journal.
    """

    def __init__(self, path: Path) -> None:
        self._path, self.lock = path, threading.Lock()
        self._labels: dict[str, dict[str, Label]] = {}
        try:
            stored = (read_document(path) or {}).get("streams")
            self._labels = msgspec.convert(stored, dict[str, dict[str, Label]])
        except msgspec.ValidationError:
            if path.exists():
                log.warning("%s cannot be read, so no state is named or marked", path)

    def of(self, stream: str, state_id: str) -> Label:
        unlabelled = Label(is_expected=state_id.startswith(BASELINE_PREFIX))
        return self._labels.get(stream, {}).get(state_id, unlabelled)

    def set(self, stream: str, state_id: str, label: Label, remembered: Collection[str]) -> None:
        """Drops those of states not `remembered`. Raises OSError, and then changes nothing."""
        kept = {
            key: each for key, each in self._labels.get(stream, {}).items() if key in remembered
        }
        labels = self._labels | {stream: kept | {state_id: label}}
        write_document(self._path, {"streams": msgspec.to_builtins(labels)})
        self._labels = labels


Mark = Literal["bad", "unused"]


class ChannelMarks:
    """The channels that people have marked, by stream and label. It outlasts a restart."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._marks: dict[str, dict[str, Mark]] = {}
        try:
            stored = (read_document(path) or {}).get("streams")
            self._marks = msgspec.convert(stored, dict[str, dict[str, Mark]])
        except msgspec.ValidationError:
            if path.exists():
                log.warning("%s cannot be read, so no channel is marked", path)

    def of(self, stream: str) -> Mapping[str, Mark]:
        return self._marks.get(stream, {})

    def cover(self, stream: str, labels: Collection[str]) -> bool:
        """Say whether there are some `labels`, and all of them are marked."""
        return bool(labels) and all(label in self.of(stream) for label in labels)

    def set(self, stream: str, labels: Collection[str], mark: Mark | None) -> None:
        """A `mark` of None takes theirs away. Raises OSError, and then changes nothing."""
        with self._lock:
            its = {label: old for label, old in self.of(stream).items() if label not in labels}
            if mark is not None:
                its |= dict.fromkeys(labels, mark)
            marks = {name: each for name, each in (self._marks | {stream: its}).items() if each}
            write_document(self._path, {"streams": marks})
            self._marks = marks
