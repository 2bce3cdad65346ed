"""Tells recordings apart by their samples, whatever their files are called and however long."""

import zlib

from streamcpd.errors import InputError
from streamcpd.formats.growing.source import Growing, NoSamplesError

_DIGITS, _STRIDE = 8, 4  # of each checksum; and how many times further on each next row lies


def fingerprint(recording: Growing, n_rows: int, known: str = "") -> str:
    """Checksums of rows 0, 1, 4, 16 and so on. It grows with the file, from the `known` one."""
    while (row := _STRIDE ** (len(known) // _DIGITS) // _STRIDE) < n_rows:
        name = f"{recording.source}.{recording.kind}:{recording.number(0)}".encode(errors="replace")
        try:
            content = recording.read(row, row + 1)[0].samples.tobytes()
        except NoSamplesError:
            raise
        except InputError:  # the reader will say so when it gets there
            content = b""
        known += f"{zlib.crc32(name + content):0{_DIGITS}x}"
    return known


def agree(one: str, other: str, *, is_same_file: bool) -> bool:
    """As far as both go. Rows that are all alike, as a dead rig's are, prove nothing."""
    shorter, longer = sorted([one, other], key=len)
    is_blank = not shorter.replace(shorter[:_DIGITS], "")
    return longer.startswith(shorter) and (is_same_file or not is_blank)
