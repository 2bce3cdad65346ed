"""Memory that is free, but still held by the C library."""

import ctypes
from contextlib import suppress


def release_freed_memory() -> None:
    """glibc keeps the holes in its heap until asked. Other C libraries have no such call."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
