"""Compilation of the few loops that numpy cannot express.

Compiled code never allocates: its callers hand it room to work in. Without the counting of
references, it compiles in half the time and loads without most of numba.

A running minimum in an array is written with `np.fmin`. With `min`, the compiler makes a masked
store of it, which is several times slower on AMD.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from streamcpd.runtime.kernel_cache import ForgivingCache

Function = TypeVar("Function", bound=Callable[..., Any])

USUAL_KERNELS: list[Any] = []


def _options(reorder_sums: bool) -> dict[str, Any]:
    return {
        "_nrt": False,
        "no_cfunc_wrapper": True,
        "error_model": "numpy",
        "fastmath": {"reassoc"} if reorder_sums else False,
    }


def kernel(*, reorder_sums: bool = False, rare: bool = False) -> Callable[[Function], Function]:
    """Compile on first use and cache on disk. Other threads run meanwhile.

    `reorder_sums` lets a sum use vector instructions. Unless it is `rare`, nearly every test needs
    it, and `first_use` compiles it for the types in its annotations.
    """

    def compile_lazily(function: Function) -> Function:
        compiled = numba.njit(nogil=True, **_options(reorder_sums))(function)
        with suppress(RuntimeError):  # no writable cache directory: compile in every process
            compiled._cache = ForgivingCache(function)
        if not rare:
            USUAL_KERNELS.append(compiled)
        return cast(Function, compiled)

    return compile_lazily


def part(*, reorder_sums: bool = False) -> Callable[[Function], Function]:
    """A function that is compiled into the kernels of its file which call it."""
    return register_jitable(**_options(reorder_sums))
