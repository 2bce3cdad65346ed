"""A copy of a journal's index, which spares a start from reading every row.

It holds only for the journal's file exactly as the daemon left it, which its `stamp` tells. So it
is not synced, and nothing is lost with it.
"""

import json
import zlib
from contextlib import suppress
from pathlib import Path

from streamcpd.daemon.storage.index import Index

_VERSION = 1  # of the index's columns, and of how they are filled

Stamp = tuple[int, ...]


def write_index(path: Path, stamp: Stamp, index: Index) -> None:
    """Raises OSError."""
    words, entries = index.parts()
    head = json.dumps([_VERSION, stamp, words]).encode() + b"\n"
    with path.open("wb") as file:
        file.writelines([b"%08x\n" % zlib.crc32(entries, zlib.crc32(head)), head, entries])


def read_index(path: Path, stamp: Stamp) -> Index | None:
    """None if it is missing, damaged or out of date."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        checksum, head, entries = file.readline(), file.readline(), file.read()
        if int(checksum, 16) == zlib.crc32(entries, zlib.crc32(head)):
            version, its_stamp, words = json.loads(head)
            if (version, tuple(its_stamp)) == (_VERSION, stamp):
                return Index.from_parts(words, entries)
    return None
