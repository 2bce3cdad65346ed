"""Memory that is free, but still held by glibc. With other C libraries these calls do nothing.

glibc's MALLOC_ variables set the same limits, but only for a process that has yet to start, and the
daemon and the file commands are started by their users.
"""

import ctypes
import mmap
from contextlib import suppress
from functools import cache
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h
_LARGEST_REUSED = 32 << 20  # bytes; the most that glibc allows


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def release_freed_memory() -> None:
    """Give freed memory back to the system. glibc keeps the holes in its heap until asked."""
    with suppress(AttributeError, TypeError):  # the latter on Windows
        _c_library().malloc_trim(0)


def share_one_heap() -> None:
    """Make all threads use one heap. A thread's own stays as large as it ever had to be."""
    with suppress(AttributeError, TypeError):
        _c_library().mallopt(_M_ARENA_MAX, 1)


def reuse_freed_memory() -> None:
    """Keep freed arrays of up to 32 MiB for reuse.

    Otherwise the arrays of each frame go back to the system, and fetching them again takes a fifth
    of the time.
    """
    with suppress(AttributeError, TypeError):
        _c_library().mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        _c_library().mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)


def resident_bytes() -> int:
    """Return the bytes that this process holds in memory, or 0 where that is not known."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
    return 0
