"""Compiles the usual kernels together, the first time that any is needed.

So the user is told once why the first call waits, and a live stream never waits for the compiler.
"""

import logging
from functools import cache
from inspect import get_annotations
from typing import Annotated, Any, get_args, get_origin

import numba
import numpy as np

from streamcpd.runtime.array_types import OF_DATA, OF_READ_ONLY_DATA
from streamcpd.runtime.jit import USUAL_KERNELS, ForgivingCache

_WORTH_A_WORD = 3  # kernels; fewer are compiled within a second or so
say = logging.getLogger("streamcpd").warning  # which reaches stderr unless logging is set up


@cache
def compile_kernels(dtype: np.dtype, rare: tuple[Any, ...] = ()) -> None:
    """Compile the usual kernels and the `rare` ones for records of `dtype`, unless they are on
    disk.
    """
    if numba.config.DISABLE_JIT:
        return
    missing = [kernel for kernel in USUAL_KERNELS if not _is_ready(kernel, dtype)]
    if len(missing) < _WORTH_A_WORD:
        return
    missing += [kernel for kernel in rare if not _is_ready(kernel, dtype)]
    if not all(isinstance(kernel._cache, ForgivingCache) for kernel in missing):
        say(
            "streamcpd is compiling its numerical code, which takes some seconds. It has nowhere "
            "to keep the result; set NUMBA_CACHE_DIR to a folder that it may write to."
        )
        return
    say(
        "streamcpd is compiling its numerical code for %s records on this machine. That takes some "
        "seconds, and only happens once for each kind of work.",
        dtype.name,
    )
    for kernel in missing:
        kernel.compile(signature(kernel, dtype))


def signature(kernel: Any, dtype: np.dtype) -> tuple[Any, ...]:
    """Return numba's types for a kernel's arguments, from their annotations and the data's
    `dtype`.
    """
    hints = get_annotations(kernel.py_func)
    return tuple(_numba_type(hint, dtype) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any, dtype: np.dtype) -> Any:
    if get_origin(hint) is Annotated:
        _, kind, axes = get_args(hint)
        element = numba.from_dtype(
            dtype if kind in (OF_DATA, OF_READ_ONLY_DATA) else np.dtype(kind)
        )
        return numba.types.Array(element, axes, "C", readonly=kind == OF_READ_ONLY_DATA)
    if issubclass(hint, tuple):
        fields = [_numba_type(field, dtype) for field in get_annotations(hint).values()]
        return numba.types.BaseTuple.from_types(fields, hint)
    return numba.typeof(hint())


def _is_ready(kernel: Any, dtype: np.dtype) -> bool:
    types, disk = signature(kernel, dtype), kernel._cache
    on_disk = isinstance(disk, ForgivingCache) and disk.holds(types, kernel.targetctx)
    return on_disk or types in kernel.overloads
