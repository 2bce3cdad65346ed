"""The worker processes. `python -m` runs the fork server, which forks one for each stream.

The fork server loads and compiles the numerical code once, so a worker starts in milliseconds and
shares that memory with the others.
"""

import ctypes
import gc
import os
import signal
import socket
import sys
import traceback
from contextlib import suppress
from typing import Any

from streamcpd.daemon.worker.link import WorkerLink
from streamcpd.runtime.heap import reuse_freed_memory

# A worker has a queue of seconds, and a rig's sender one of milliseconds. So receiving goes first.
_NICENESS = 5


def _die_with_parent(parent: int) -> None:
    """On Linux at once; elsewhere a process ends when it next finds its socket closed."""
    if sys.platform == "linux":
        pr_set_pdeathsig = 1
        ctypes.CDLL(None).prctl(pr_set_pdeathsig, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(0)


def _serve(feeder: WorkerLink) -> None:
    from threadpoolctl import ThreadpoolController

    from streamcpd.daemon.worker.messages import Crashed, EndRun, FindSteps, Look, Save, Work
    from streamcpd.daemon.worker.worker import StreamWorker

    feeder.send(os.getpid())
    with suppress(OSError):  # a sandbox may forbid it
        os.nice(_NICENESS)
    reuse_freed_memory()
    pools = ThreadpoolController()
    # What the environment allows, as by OMP_NUM_THREADS, is never exceeded.
    allowed = min((pool["num_threads"] for pool in pools.info()), default=1)
    threads = None

    def consult(message: object) -> Any:
        feeder.send(message)
        return feeder.receive()

    try:
        stream_worker = StreamWorker(feeder.receive(), feeder.send, consult)
        request = None
        while True:
            feeder.send(stream_worker.report(in_full=not isinstance(request, Work)))
            request = feeder.receive()
            if isinstance(request, Save):
                stream_worker.save()
            if isinstance(request, EndRun):
                stream_worker.end_run()
            if isinstance(request, FindSteps):
                stream_worker.find_steps(request)
            if isinstance(request, Look) and request.channel is not None:
                stream_worker.draw_trace(request.channel)
            if not isinstance(request, Work):
                continue
            if threads != request.threads:
                threads = request.threads
                pools.limit(limits=min(threads, allowed))
            stream_worker.follow_labels(request.pinned, request.marked)
            stream_worker.push(request.blocks, skip_tests=request.skip_tests)
    except (EOFError, ConnectionError):
        return
    except Exception:
        feeder.send(Crashed(traceback.format_exc()))


def _fork_on_request(requests: socket.socket) -> None:
    """Each request brings the socket that the new worker is to serve."""
    fork_server = os.getpid()
    while descriptors := socket.recv_fds(requests, 1, 1)[1]:
        with WorkerLink(socket.socket(fileno=descriptors[0])) as feeder, suppress(OSError):
            if os.fork() == 0:
                try:
                    requests.close()
                    _die_with_parent(fork_server)
                    _serve(feeder)
                finally:
                    os._exit(0)


def _run_fork_server(descriptor: int, parent: int, log_level: str, log_format: str) -> None:
    # The daemon stops its workers itself, after they have saved. SIGCHLD: the kernel reaps them.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    _die_with_parent(parent)

    gc.disable()  # the imports make little garbage, and looking for it takes a tenth of a start
    import streamcpd.daemon.worker.worker  # noqa: F401
    from streamcpd.daemon.logs import configure_logging, log
    from streamcpd.detection.online.monitor import warm_up
    from streamcpd.runtime import first_use

    gc.freeze()
    gc.enable()
    configure_logging(log_level, log_format)
    first_use.say = log.info
    warm_up()
    gc.freeze()  # or the collector's bookkeeping would copy the shared pages
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    _fork_on_request(socket.socket(fileno=descriptor))


if __name__ == "__main__":
    _run_fork_server(int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:])
