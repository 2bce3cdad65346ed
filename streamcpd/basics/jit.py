"""Compilation of the few loops that numpy cannot express."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from streamcpd.basics.kernel_cache import ForgivingCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(*, reorder_sums: bool = False, allocates: bool = True) -> Callable[[Function], Function]:
    """Compile on first use and cache on disk.

    `reorder_sums` lets a sum use vector instructions. A kernel that never `allocates` skips the
    counting of references to its arrays, which can cost more than its work.
    """
    options = {
        "nogil": True,
        "_nrt": allocates,
        "error_model": "numpy",
        "fastmath": {"reassoc"} if reorder_sums else False,
    }

    def compile_lazily(function: Function) -> Function:
        compiled = numba.njit(**options)(function)
        with suppress(RuntimeError):  # no writable cache directory: compile in every process
            compiled._cache = ForgivingCache(function)
        return cast(Function, compiled)

    return compile_lazily
