"""Work on several threads: as many as the matrix products may use, and no more.

So OPENBLAS_NUM_THREADS, threadpoolctl and the daemon's share of cores bound all of it.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

from streamcpd.basics.cores import usable_cores

_in_use = threading.Lock()


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(usable_cores(), "streamcpd")


def allowed_threads() -> int:
    if _in_use.locked():
        return 1
    return min(usable_cores(), min((each.num_threads for each in _libraries()), default=1))


def side_by_side(jobs: Sequence[Callable[[], object]]) -> None:
    """Run the first job here and each other on a thread, with one thread for each product.

    While some jobs are running, further ones run in turn, on the thread that brings them.
    """
    if len(jobs) < 2 or not _in_use.acquire(blocking=False):
        for job in jobs:
            job()
        return
    limits, others = [(each, each.num_threads) for each in _libraries()], []
    try:
        for library, _ in limits:
            library.set_num_threads(1)
        others = [_pool().submit(job) for job in jobs[1:]]
        jobs[0]()
    finally:
        try:
            wait(others)
        finally:
            for library, threads in limits:
                library.set_num_threads(threads)
            _in_use.release()
    for other in others:
        other.result()


def _forget_threads() -> None:
    global _in_use
    _in_use = threading.Lock()
    _pool.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)
