"""Compiles the usual kernels on all cores at once, the first time that any is needed.

numba compiles on one thread, so the other cores get processes of their own. Each claims the
largest kernel that is left, and puts it in the disk cache, where the first process finds it.
"""

import gc
import logging
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from inspect import get_annotations
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import numba
import numpy as np

from streamcpd.runtime.array_types import OF_DATA, OF_READ_ONLY_DATA
from streamcpd.runtime.jit import USUAL_KERNELS, ForgivingCache
from streamcpd.runtime.threads import usable_cores

_MOST_HELPERS = 3  # with more, all wait for the largest kernel
_WORTH_HELP = 3  # kernels; fewer are compiled in the time that a helper takes to start
_PATIENCE_SECONDS = 60  # for a helper's last kernel; it is then compiled here after all
_ROOT = str(Path(__file__).parents[2])
say = logging.getLogger("streamcpd").warning  # which reaches stderr unless logging is set up


@cache
def compile_kernels(dtype: np.dtype, rare: tuple[Any, ...] = ()) -> None:
    """The usual ones and these `rare` ones, for records of this type, unless they are on disk."""
    if numba.config.DISABLE_JIT:
        return
    missing = [kernel for kernel in USUAL_KERNELS if not _is_ready(kernel, dtype)]
    if len(missing) < _WORTH_HELP:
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
        "seconds, and only happens once after installing.",
        dtype.name,
    )
    if find_spec("fcntl"):  # the claims need its file locks
        with _helpers(missing, dtype), _no_collections():
            _compile_unclaimed(missing, dtype)


@contextmanager
def _no_collections() -> Iterator[None]:
    """The compiler makes millions of objects, and little garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def signature(kernel: Any, dtype: np.dtype) -> tuple[Any, ...]:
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


def _compile_unclaimed(kernels: Sequence[Any], dtype: np.dtype) -> None:
    for kernel in sorted(kernels, key=lambda kernel: -_size(kernel.py_func)):
        with _claim(kernel) as is_mine:
            if is_mine and not _is_ready(kernel, dtype):
                kernel.compile(signature(kernel, dtype))


def _size(function: Any) -> int:
    """Of its byte code, and that of the functions in its file that it calls."""
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    own = [each for each in named if getattr(each, "__globals__", None) is function.__globals__]
    return len(function.__code__.co_code) + sum(map(_size, own))


@contextmanager
def _claim(kernel: Any) -> Iterator[bool]:
    """The lock ends with its process, so a helper that is killed leaves no claim behind."""
    import fcntl

    try:
        file = (Path(kernel._cache.cache_path) / f"{kernel.__name__}.claim").open("w")
    except OSError:
        yield False
        return
    with file:
        try:
            if sys.platform != "win32":
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            yield False
        else:
            yield True


@contextmanager
def _helpers(kernels: Sequence[Any], dtype: np.dtype) -> Iterator[None]:
    """One that fails costs only time: whatever is missing is compiled when it is called."""
    names = [f"{kernel.__module__}:{kernel.__name__}" for kernel in kernels]
    command = [sys.executable, "-P", "-m", __name__, dtype.name, *names]
    paths = os.pathsep.join(filter(None, [_ROOT, os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    # Within MATLAB or a frozen program, the executable is not one that should be started again.
    is_python = Path(sys.executable or "").name.startswith("python")
    quiet: dict[str, Any] = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
    helpers = []
    try:
        with suppress(OSError):
            for _ in range(min(usable_cores() - 1, _MOST_HELPERS) * is_python):
                helpers.append(subprocess.Popen(command, env=environment, **quiet))
        yield
        with suppress(subprocess.TimeoutExpired):
            for helper in helpers:
                helper.wait(_PATIENCE_SECONDS)
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


if __name__ == "__main__":
    gc.disable()
    places = (name.split(":") for name in sys.argv[2:])
    wanted = [getattr(import_module(module), name) for module, name in places]
    _compile_unclaimed(wanted, np.dtype(sys.argv[1]))
    os._exit(0)  # the first process is waiting
