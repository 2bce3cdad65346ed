"""Small JSON files with a format's number, each of which is either old or new after a crash."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

VERSION = 1


def write_document(path: Path, content: dict[str, Any]) -> None:
    """Raises OSError."""
    partial = path.with_suffix(".partial")
    try:
        path.parent.mkdir(exist_ok=True)
        with partial.open("w") as file:
            json.dump({"version": VERSION, **content}, file, separators=(",", ":"))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        raise


def read_document(path: Path) -> dict[str, Any] | None:
    """None if it is missing, damaged or of a later format."""
    with suppress(OSError, ValueError, RecursionError):
        content = json.loads(path.read_bytes())
        if isinstance(content, dict) and content.pop("version", None) == VERSION:
            return content
    return None
