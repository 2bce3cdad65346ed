"""Many files at once, on local cores or a Dask cluster. Outcomes come in the order of the jobs."""

import multiprocessing
import os
import signal
import sys
import threading
import uuid
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from streamcpd.batch.jobs import Failure, Job, attempt
from streamcpd.errors import InputError, RunError
from streamcpd.extras import import_extra
from streamcpd.runtime.threads import usable_cores

_CONNECT_SECONDS = 10

T = TypeVar("T")


def run_locally(jobs: Sequence[Job[T]], n_workers: int) -> Generator[T | Failure, None, None]:
    """Run the jobs in `n_workers` processes.

    Each worker is a pool of its own, so one that is killed takes only its file with it.
    """
    n_threads = max(1, usable_cores() // n_workers)
    context = multiprocessing.get_context("spawn")
    stop, keep_going = context.Pipe(duplex=False)

    def new_worker() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, context, _prepare_worker, (n_threads, stop))

    idle: SimpleQueue[ProcessPoolExecutor] = SimpleQueue()
    for _ in range(n_workers):
        idle.put(new_worker())

    def run(job: Job[T]) -> T | Failure:
        worker = idle.get()
        try:
            return worker.submit(attempt, job).result()
        except BrokenProcessPool:
            worker = new_worker()
            return Failure(f"{job.name}: its worker died, perhaps for want of memory; see --jobs")
        finally:
            idle.put(worker)

    dispatch = ThreadPoolExecutor(n_workers)
    try:
        yield from dispatch.map(run, jobs)
    except BaseException:
        keep_going.close()
        raise
    finally:
        dispatch.shutdown(cancel_futures=True)
        while not idle.empty():
            idle.get().shutdown()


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


def run_on_dask(jobs: Sequence[Job[T]], address: str) -> Generator[T | Failure, None, None]:
    """Run the jobs on the cluster whose scheduler is at `address`.

    Workers read the files themselves. Dask gives a dead worker's files to the others.
    """
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise RunError(f"no Dask scheduler answers at {address}") from error
    except ValueError as error:
        raise InputError(f"--scheduler {address!r} is not an address: {error}") from error
    with client:
        if not client.nthreads():
            print(f"streamcpd: waiting for a worker to join {address}", file=sys.stderr)
        run = uuid.uuid4().hex  # a file may have changed since another run's answer
        futures = [
            client.submit(attempt, job.from_anywhere(), key=f"file-{number}-{run}")
            for number, job in enumerate(jobs)
        ]
        for job, future in zip(jobs, futures, strict=True):
            try:
                yield future.result()
            except Exception as error:
                yield Failure(f"{job.name}: {type(error).__name__} on the cluster: {error}")
            future.release()
