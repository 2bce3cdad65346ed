"""Runs jobs in this process, on local cores or on a Dask cluster. Outcomes come in their order."""

import multiprocessing
import os
import signal
import sys
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import islice
from queue import LifoQueue
from time import monotonic
from typing import Any, Self, TypeVar

from streamcpd.batch.jobs import Failure, Job, ShowProgress, attempt, show_nothing
from streamcpd.errors import InputError, RunError
from streamcpd.extras import import_extra
from streamcpd.runtime.threads import usable_cores

_CONNECT_SECONDS = 10
# So many jobs are handed out before the first is awaited. One slow file then idles nobody, and
# memory does not grow with their number.
_AHEAD_PER_WORKER, _AHEAD_ON_A_CLUSTER = 4, 256

T = TypeVar("T")
# It takes the time at which the work began, or None, and shows progress while it is entered.
ProgressBar = Callable[[float | None], AbstractContextManager[ShowProgress]]


def no_progress_bar(since: float | None) -> AbstractContextManager[ShowProgress]:
    """The `ProgressBar` of work that nobody watches."""
    return nullcontext(show_nothing)


class Workers:
    """A context in which `n_workers` local processes, or a Dask cluster, take jobs.

    By default there is one process for each core. None is started, and no `scheduler` is called,
    before there is work for it. They then serve every later `run`.
    """

    def __init__(
        self,
        n_workers: int | None = None,
        scheduler: str | None = None,
        progress_bar: ProgressBar = no_progress_bar,
    ) -> None:
        self._n_workers, self._scheduler = n_workers or usable_cores(), scheduler
        self._progress_bar = progress_bar
        self._pool: _LocalPool | _Cluster | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._pool is not None:
            self._pool.close(at_once=error is not None)
            self._pool = None

    def run(self, jobs: Iterable[Job[T]], n_jobs: int, what: str) -> Iterator[T | Failure]:
        """Yield the result or the failure of each of the `n_jobs`. `what` names their work."""
        if n_jobs == 0:
            return
        n_workers = min(self._n_workers, n_jobs)
        if self._pool is None and self._scheduler is not None:
            self._pool = _Cluster(self._scheduler)
        elif self._pool is None and n_workers > 1:
            self._pool = _LocalPool(n_workers, self._n_workers)
        if self._pool is None:
            yield from self._run_here(jobs, n_jobs, what)
            return
        pool, jobs, started = self._pool, iter(jobs), monotonic()
        pending = deque(map(pool.start, islice(jobs, pool.n_ahead)))
        for done in range(n_jobs):
            # The bar is down while an outcome is printed, so that the two never share a line.
            with self._progress_bar(started) as show:
                show(f"{what} file {done + 1} of {n_jobs}", done / n_jobs)
                outcome = pending.popleft()()
            pending.extend(map(pool.start, islice(jobs, 1)))
            yield outcome

    def _run_here(self, jobs: Iterable[Job[T]], n_jobs: int, what: str) -> Iterator[T | Failure]:
        started = monotonic()
        for done, job in enumerate(jobs):
            with self._progress_bar(started if n_jobs > 1 else None) as show:
                outcome = attempt(job, show if n_jobs == 1 else _as_part(show, what, done, n_jobs))
            yield outcome


def _as_part(show: ShowProgress, what: str, done: int, n_jobs: int) -> ShowProgress:
    def show_of_all(step: str, fraction: float | None) -> None:
        show(f"{what} file {done + 1} of {n_jobs}", (done + (fraction or 0)) / n_jobs)

    show_of_all(what, 0)
    return show_of_all


class _LocalPool:
    """Each worker is a pool of its own, so one that is killed takes only its file with it.

    The cores are shared among the `n_busy` that have work at first.
    """

    def __init__(self, n_busy: int, n_workers: int) -> None:
        self.n_ahead = _AHEAD_PER_WORKER * n_workers
        self._n_threads = max(1, usable_cores() // n_busy)
        self._context = multiprocessing.get_context("spawn")
        self._stop, self._keep_going = self._context.Pipe(duplex=False)
        self._dispatch = ThreadPoolExecutor(n_workers)
        self._idle: LifoQueue[ProcessPoolExecutor] = LifoQueue()  # the last used is warm
        for _ in range(n_workers):
            self._idle.put(self._new_worker())

    def _new_worker(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, self._context, _prepare_worker, (self._n_threads, self._stop))

    def start(self, job: Job[T]) -> Callable[[], T | Failure]:
        """Return a function that waits for the job's outcome."""
        return self._dispatch.submit(self._run, job).result

    def _run(self, job: Job[T]) -> T | Failure:
        worker = self._idle.get()
        try:
            return worker.submit(attempt, job).result()
        except BrokenProcessPool:
            worker = self._new_worker()
            return Failure(f"{job.name}: its worker died, perhaps for want of memory; see --jobs")
        finally:
            self._idle.put(worker)

    def close(self, *, at_once: bool) -> None:
        if at_once:
            self._keep_going.close()
        self._dispatch.shutdown(cancel_futures=True)
        while not self._idle.empty():
            self._idle.get().shutdown()


def _prepare_worker(n_threads: int, stop: Any) -> None:
    """`stop` is the end of a pipe, whose class depends on the system."""
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    # The variables reach the libraries that are yet to load, and the call those that have.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = str(n_threads)
    threadpool_limits(n_threads)

    def leave_with_the_parent() -> None:
        with suppress(OSError):  # Windows raises if that has happened already
            stop.poll(None)  # returns when the parent closes its end, or dies
        os._exit(1)

    threading.Thread(target=leave_with_the_parent, daemon=True).start()


class _Cluster:
    """Workers read the files themselves. Dask gives a dead worker's files to the others."""

    n_ahead = _AHEAD_ON_A_CLUSTER

    def __init__(self, address: str) -> None:
        distributed = import_extra("distributed", "dask")
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except OSError as error:
            raise RunError(f"no Dask scheduler answers at {address}") from error
        except ValueError as error:
            raise InputError(f"--scheduler {address!r} is not an address: {error}") from error
        if not self._client.nthreads():
            print(f"streamcpd: waiting for a worker to join {address}", file=sys.stderr)
        self._n_started = 0

    def start(self, job: Job[T]) -> Callable[[], T | Failure]:
        """Return a function that waits for the job's outcome."""
        # The key is new each time, since a file may have changed since another run's answer.
        key = f"file-{self._n_started}-{uuid.uuid4().hex}"
        future, name = self._client.submit(attempt, job.from_anywhere(), key=key), job.name
        self._n_started += 1

        def outcome() -> T | Failure:
            try:
                return future.result()
            except Exception as error:
                return Failure(f"{name}: {type(error).__name__} on the cluster: {error}")
            finally:
                future.release()

        return outcome

    def close(self, *, at_once: bool) -> None:
        self._client.close()
