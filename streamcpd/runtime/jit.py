"""Compilation of the few loops that numpy cannot express.

Compiled code never allocates: its callers hand it room to work in. Without the counting of
references, it compiles in half the time and loads without most of numba.

A running minimum in an array is written with `np.fmin`. With `min`, the compiler makes a masked
store of it, which is several times slower on AMD.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import register_jitable

# numba's disk cache, in which any fault only counts as a miss.
#
# As it comes, a full disk makes the first call of a kernel raise, and a damaged file every call.


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "big")


def frozen_values(function: Any) -> str:
    """Return the global numbers that a function reads, and the same of the functions that
    it calls.
    """
    names, found = function.__code__.co_names, []
    for name in names:
        value = function.__globals__.get(name)
        if isinstance(value, ModuleType) and value.__name__.startswith("streamcpd"):
            found += [repr(getattr(value, each, None)) for each in names if each.isupper()]
        elif isinstance(callee := getattr(value, "py_func", value), FunctionType):
            if callee.__module__.startswith("streamcpd") and callee is not function:
                found += [str(zlib.crc32(callee.__code__.co_code)), frozen_values(callee)]
        elif isinstance(value, int | float | tuple):
            found.append(repr(value))
    return " ".join(found)


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would load, and then crash or miscalculate."""

    def _dump(self, content: Any) -> bytes:
        data = super()._dump(content)
        return data + _checksum(data)  # which pickle ignores

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        if data[-4:] != _checksum(data[:-4]):
            raise OSError(f"{name} is damaged")
        return super()._load_data(name)


class ForgivingCache(FunctionCache):
    """numba's disk cache, in which a full disk or a damaged file only counts as a miss."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba watches the kernel's own file, but also freezes what that takes from others."""
        return (*super()._index_key(signature, codegen), frozen_values(self._py_func))

    def holds(self, signature: Any, context: Any) -> bool:
        try:
            return self._index_key(signature, context.codegen()) in self._cache_file._load_index()
        except Exception:  # unpickling damaged bytes can raise anything
            return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own first imports all that it needs to compile, which takes half a second."""
        try:
            loaded = self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can each put its code under the other's entry.
        return loaded if loaded and loaded.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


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
