"""The stored form of a memory of states: an .npz archive, without pickles.

It stands apart from the memory, so that a config's states can be checked without loading numba.
"""

import io
import json
import zipfile
import zlib
from typing import NamedTuple

import numpy as np

from streamcpd.states.parameters import SAMPLE, WIDEST

VERSION = 1
_DAMAGE = (KeyError, TypeError, ValueError, EOFError, OSError, NotImplementedError, RuntimeError)


class State(NamedTuple):
    """`exemplars` (m, d) stand for `weight` records."""

    exemplars: np.ndarray
    weight: int


class Contents(NamedTuple):
    """`states` runs from the one that was visited longest ago to the latest."""

    width: int | None
    next_number: int
    pinned: frozenset[int]
    states: dict[int, State]


def pack(contents: Contents) -> bytes:
    """Return the `contents` as an archive of the present version."""
    header = {
        "version": VERSION,
        "width": contents.width,
        "next_number": contents.next_number,
        "pinned": sorted(contents.pinned),
        "weights": [[number, state.weight] for number, state in contents.states.items()],
    }
    arrays: dict = {f"state_{n}": state.exemplars for n, state in contents.states.items()}
    buffer = io.BytesIO()
    np.savez(buffer, header=np.array(json.dumps(header)), **arrays)
    return buffer.getvalue()


def unpack(data: bytes) -> Contents:
    """Read an archive. Raise ValueError if it is damaged, or of a later version."""
    if not data.startswith(b"PK"):
        raise ValueError("these are no stored states; `streamcpd calibrate --states` writes those")
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"]))
            version = header["version"]
            if version == VERSION:
                return _read(header, arrays)
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"the stored states are damaged: {error!r}") from error
    raise ValueError(f"the stored states have version {version!r}; this reads {VERSION}")


def _read(header: dict, arrays: np.lib.npyio.NpzFile) -> Contents:
    width = None if header["width"] is None else int(header["width"])
    next_number = int(header["next_number"])
    states = {int(n): State(arrays[f"state_{n}"], int(weight)) for n, weight in header["weights"]}
    for number, (records, weight) in states.items():
        if weight < 0 or len(records) > SAMPLE:
            raise ValueError(f"state {number} has {len(records)} exemplars, of {weight} records")
        if not 0 <= number < next_number:
            raise ValueError(f"state {number} is not among the {next_number} that were numbered")
        if width is None or records.shape[1:] != (min(width, WIDEST),):
            raise ValueError(f"state {number} does not have the width {width}")
        if records.dtype not in (np.float32, np.float64) or not np.isfinite(records).all():
            raise ValueError(f"state {number} holds values that are not finite numbers")
    return Contents(width, next_number, frozenset(map(int, header["pinned"])), states)
