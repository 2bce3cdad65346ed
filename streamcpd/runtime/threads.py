"""Work on several threads: as many as the matrix products may use, and no more.

So OPENBLAS_NUM_THREADS, threadpoolctl and the daemon's share of cores bound all of it.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from functools import cache
from itertools import islice
from typing import Any, TypeVar


def usable_cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_AHEAD = 3  # items; enough that neither thread waits when the other has a slow one

_in_use = threading.Lock()


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(usable_cores(), "streamcpd")


def allowed_threads() -> int:
    """Return how many threads a computation may start now."""
    if _in_use.locked():
        return 1
    return min(usable_cores(), min((each.num_threads for each in _libraries()), default=1))


@contextmanager
def single_products() -> Iterator[bool]:
    """Within this each matrix product has one thread. It gives False if it was in force already.

    After a product the library's threads spin for a while, and would take the cores from ours.
    """
    if not _in_use.acquire(blocking=False):
        yield False
        return
    limits = []
    try:
        limits = [(each, threads) for each in _libraries() if (threads := each.num_threads) > 1]
        for library, _ in limits:
            library.set_num_threads(1)
        yield True
    finally:
        for library, threads in limits:
            library.set_num_threads(threads)
        _in_use.release()


def side_by_side(jobs: Sequence[Callable[[], object]]) -> None:
    """Run the first job here and each other on a thread, with one thread for each product.

    While some jobs are running, further ones run in turn, on the thread that brings them.
    """
    with single_products() if len(jobs) > 1 else nullcontext(False) as has_cores:
        others = [_pool().submit(job) for job in jobs[1:]] if has_cores else []
        try:
            for job in jobs[: len(jobs) - len(others)]:
                job()
        finally:
            wait(others)
    for other in others:
        other.result()


@contextmanager
def in_advance(
    work: Callable[[Item], Result], items: Sequence[Item], *, is_worth_it: bool, n_helpers: int = 1
) -> Iterator[Iterator[Result]]:
    """Give `map(work, items)`, while other threads work on the next items.

    With more than one of `n_helpers`, the work on an item must not depend on that on earlier ones.
    """

    def results(helper: ThreadPoolExecutor) -> Iterator[Result]:
        begun = (helper.submit(work, item) for item in items[1:])
        ahead = deque(islice(begun, _MOST_AHEAD * n_helpers))
        yield work(items[0])
        while ahead:
            ahead.extend(islice(begun, 1))
            yield ahead.popleft().result()

    is_worth_it = is_worth_it and len(items) > 1 and allowed_threads() > 1
    with single_products() if is_worth_it else nullcontext(False) as has_cores:
        if has_cores:
            with ThreadPoolExecutor(n_helpers, "streamcpd") as helper:
                yield results(helper)
        else:
            yield map(work, items)


def read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Yield the `items`, while another thread fetches the next one. None of them may be None."""
    if allowed_threads() == 1:
        yield from items
        return
    with ThreadPoolExecutor(1, "streamcpd") as reader:
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item


def _forget_threads() -> None:
    global _in_use
    _in_use = threading.Lock()
    _pool.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)
