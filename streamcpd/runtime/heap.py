"""Memory that is free, but still held by glibc. With other C libraries these calls do nothing."""

import ctypes
import mmap
from contextlib import suppress
from functools import cache
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h
_LARGEST_REUSED = 32 << 20  # bytes; the most that glibc allows
_SURGE_BYTES = 1 << 20  # alike tests differ by less; a rare one takes about 3 MiB more
_ROUNDS_TO_LEARN = 8  # a surge can last for a few rounds, and must not pass for usual meanwhile


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def release_freed_memory() -> None:
    """glibc keeps the holes in its heap until asked."""
    with suppress(AttributeError, TypeError):  # the latter on Windows
        _c_library().malloc_trim(0)


def share_one_heap() -> None:
    """Or each new thread gets a heap of its own, which stays as large as it ever had to be."""
    with suppress(AttributeError, TypeError):
        _c_library().mallopt(_M_ARENA_MAX, 1)


def reuse_freed_memory() -> None:
    """Or the arrays of each frame go back to the system, and fetching them takes a fifth of the
    time. glibc comes to the same limits by itself, but only once it has freed an array so large."""
    with suppress(AttributeError, TypeError):
        _c_library().mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        _c_library().mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)


def resident_bytes() -> int:
    """0 where that is not known."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
    return 0


class SurgeRelease:
    """Gives back what one round of some work took beyond the usual.

    To release after every round would cost the time to fetch the same pages again.
    """

    def __init__(self) -> None:
        self._usual = resident_bytes()

    def after_round(self) -> None:
        excess = resident_bytes() - self._usual
        self._usual += excess // _ROUNDS_TO_LEARN
        if excess > _SURGE_BYTES:
            release_freed_memory()
