"""Values from a header that may lack them, and the vendors' private tags.

The private ones are those of dcm2niix's notes on each vendor.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

from streamcpd.extras import import_extra


class Private(NamedTuple):
    """The creator's name tells which block of the group is its own."""

    group: int
    offset: int
    creator: str

    def of(self, data: Any) -> Any:
        try:
            value = data.get_private_item(*self).value
        except KeyError:
            return None
        # A file that does not give the tags' types leaves those that pydicom lacks as bytes.
        return value.decode("latin-1").strip(" \0") if isinstance(value, bytes) else value


GE_RAW_NUMBER = Private(0x19, 0xA2, "GEMS_ACQU_01")
GE_N_ECHOES = Private(0x19, 0xA9, "GEMS_ACQU_01")  # in its research sequence
GE_TIMER = Private(0x21, 0x5E, "GEMS_RELA_01")  # seconds
GE_COMPONENT = Private(0x43, 0x2F, "GEMS_PARM_01")
GE_DELAY = Private(0x43, 0x7C, "GEMS_PARM_01")  # seconds after each volume
SIEMENS_N_TILES = Private(0x19, 0x0A, "SIEMENS MR HEADER")
SIEMENS_LOOPS = Private(0x21, 0x06, "SIEMENS MR SDI 02")  # such as X_2_1_1: coil, echo, and more
SIEMENS_FRAME = Private(0x21, 0xFE, "SIEMENS MR SDI 02")
UIH_N_TILES = Private(0x65, 0x50, "Image Private Header")
UIH_TILES = Private(0x65, 0x51, "Image Private Header")


def inner(data: Any, sequence: str | Private) -> Any:
    """The sequence's first item, or else an empty one."""
    items = sequence.of(data) if isinstance(sequence, Private) else data.get(sequence)
    if items and not isinstance(items, str):
        return items[0]
    return import_extra("pydicom", "dicom").Dataset()


def whole(value: Any) -> int | None:
    with suppress(TypeError, ValueError, OverflowError):
        return int(value) if 0 <= int(value) < 1 << 31 else None
    return None


def real(value: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(value) if math.isfinite(float(value)) else None
    return None


def kinds_of(data: Any) -> set[str]:
    """The words with which an image tells what it shows."""
    kinds = data.get("ImageType") or []
    words = [kinds] if isinstance(kinds, str) else list(kinds)
    return {str(word).upper() for word in [*words, data.get("ComplexImageComponent")] if word}
