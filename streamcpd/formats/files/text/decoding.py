"""Bytes to text, for every reader of text files."""

import codecs
import io
import re
from pathlib import Path

from streamcpd.basics.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_STRAY_BYTES = re.compile("[\udc80-\udcff]")


def open_text(path: Path, encoding: str | None = None) -> io.TextIOWrapper:
    """Open in the encoding that the file marks, else the one given, else UTF-8.

    Bytes that are not UTF-8 come through as surrogates, for `mend` to deal with.
    """
    with path.open("rb") as file:
        start = file.read(256)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), encoding)
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    errors = "surrogateescape" if encoding in (None, "utf-8-sig") else "strict"
    try:
        return path.open(encoding=encoding or "utf-8", errors=errors)
    except LookupError:
        raise InputError(f"{encoding!r} is not the name of a text encoding") from None


def has_stray_bytes(text: str) -> bool:
    return _STRAY_BYTES.search(text) is not None


def mend(text: str) -> str:
    """Read stray bytes as Windows-1252. Digits and separators are the same in every code page."""
    return _STRAY_BYTES.sub(
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text
    )


def read_text(path: Path) -> str:
    with open_text(path) as file:
        return mend(file.read())
