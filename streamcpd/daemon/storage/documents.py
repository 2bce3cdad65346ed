"""Small JSON files with a format's number, each of which is either old or new after a crash."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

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
