"""Bytes to text, for every reader of text files."""

import gzip
import io
from pathlib import Path
from typing import Any

from streamcpd.errors import InputError

# A table has too few letters to tell one code page from another, so only the commonest is offered.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_EXAMINED_BYTES = 200_000  # as many as chardet looks at


def encoding_of(content: bytes) -> str | None:
    """Return the encoding of text that begins with these bytes, or None if they are no text."""
    import chardet  # a rig's binary file need not wait for it

    return chardet.detect(content, include_encodings=_ENCODINGS)["encoding"]


def decoded(content: bytes) -> str:
    """Return the text of a small file's bytes. Raises InputError if they are no text."""
    return content.decode(_known(encoding_of(content)), "replace")


def read_text(path: Path) -> str:
    """Return the whole text of a small file. Raises InputError or OSError."""
    with open_text(path) as file:
        return file.read()


def is_text_file(path: Path) -> bool:
    """Return whether a file, once it is unpacked, begins with text."""
    return encoding_of(_start_of(path)) is not None


def open_text(path: Path, encoding: str | None = None) -> io.TextIOWrapper:
    """Open a file, which may be gzipped, in the `encoding` given or else in its own.

    Under an encoding that was given, reading raises UnicodeError at a byte that does not fit.
    """
    if encoding is None:
        detected = _known(encoding_of(_start_of(path)))
        return io.TextIOWrapper(_unpacked(path), detected, "replace")
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(f"{encoding!r} is not the name of a text encoding") from None
    return io.TextIOWrapper(_unpacked(path), encoding)


def _known(encoding: str | None) -> str:
    if encoding is None:
        raise InputError("it holds bytes that are no text; if it is a table, give its --encoding")
    return encoding


def _start_of(path: Path) -> bytes:
    with _unpacked(path) as file:
        return bytes(file.read(_EXAMINED_BYTES))


def _unpacked(path: Path) -> Any:
    file = path.open("rb")
    if file.peek(2)[:2] != b"\x1f\x8b":
        return file
    file.close()
    return gzip.open(path)
