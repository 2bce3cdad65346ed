"""An input whose calls block. Threads make them, and hand what they get to the main loop."""

import socket
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import monotonic
from typing import NamedTuple

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.runs import FromFile
from streamcpd.daemon.streams.stream import Arrival
from streamcpd.text.words import printable
from streamcpd.wire.protocol import Block, Decoded, MessageError

_JOIN_SECONDS = 2.5  # more than a search of LSL's; a thread that hangs is left behind
_AFTER_BUG_SECONDS = 5.0
_ROOM_SECONDS = 0.01


class Closing(BaseException):
    """Ends a thread of an input: one that has been closed, or that needs it no more."""


class _Parcel(NamedTuple):
    items: Sequence[Decoded | MessageError]
    age: float | None
    file: FromFile | None
    taken: threading.Event


class ThreadedInput:
    """`state` says what it waits for, if it does, and `problem` what is wrong."""

    def __init__(self, name: str, router: Router) -> None:
        self.name = name
        self.messages = self.disconnects = 0
        self.state: str | None = None
        self._problems: dict[str, str] = {}
        self._router, self._throttle = router, Throttle()
        self._parcels: deque[_Parcel] = deque()
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._threads: list[threading.Thread] = []

    @property
    def problem(self) -> str | None:
        return "; ".join(list(self._problems.values())) or None

    @property
    def obstacle(self) -> str | None:
        return self.problem

    @property
    def pollables(self) -> list[int]:
        return [self._bell.fileno()]

    def is_paused(self, now: float) -> bool:
        return False

    def read(self) -> None:
        with suppress(BlockingIOError):
            self._bell.recv(4096)
        for _ in range(len(self._parcels)):
            items, age, file, taken = self._parcels.popleft()
            for item in items:
                self._deliver(item, Arrival(self.name, monotonic(), age=age, file=file))
            taken.set()

    def _deliver(self, item: Decoded | MessageError, arrival: Arrival) -> None:
        if isinstance(item, MessageError):  # a file's name may not even be text
            refusal = MessageError(item.reason, printable(str(item)), item.stream)
            self._router.reject(refusal, self.name)
        else:
            self.messages += isinstance(item, Block)
            self._router.take(item, arrival)

    def tick(self, now: float) -> None:
        pass

    def close(self) -> None:
        with self._lock:
            self._closing.set()
        self.read()
        deadline = monotonic() + _JOIN_SECONDS
        for thread in list(self._threads):
            thread.join(max(deadline - monotonic(), 0))
        self._bell.close()
        self._ringer.close()

    # The rest is for the threads.

    def start(self, turn: Callable[[], object], name: str = "") -> None:
        """Calls `turn` again and again in a new thread, until the input closes."""

        def run() -> None:
            with suppress(Closing):
                while not self._closing.is_set():
                    try:
                        turn()
                    except Exception as error:  # a bug must cost a moment, not the input
                        log.debug("%s failed", self.name, exc_info=True)
                        self.hand_over(MessageError("decoder_failed", repr(error)))
                        self.rest(_AFTER_BUG_SECONDS)

        thread = threading.Thread(target=run, name=f"{self.name} {name}".strip(), daemon=True)
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]
        thread.start()

    def hand_over(
        self, *items: Decoded | MessageError, age: float | None = None, file: FromFile | None = None
    ) -> None:
        """Returns once the streams have them. `age` and `file` are as in `Arrival`."""
        parcel = _Parcel(items, age, file, threading.Event())
        with self._lock:
            if self._closing.is_set():
                raise Closing
            self._parcels.append(parcel)
            self._ringer.send(b"\0")
        parcel.taken.wait()

    def wait_for_room(self, stream: str, n_bytes: int) -> None:
        """For samples that can wait where they are, so that none is dropped or left untested."""
        while (its := self._router.get(stream)) and not its.backlog.has_room_to_spare(n_bytes):
            self.rest(_ROOM_SECONDS)

    def rest(self, seconds: float) -> None:
        if self._closing.wait(max(seconds, 0)):
            raise Closing

    def complain(self, kind: str, message: str) -> None:
        """It stands on the status page until it is `mended`."""
        self._problems[kind] = message = printable(f"{self.name} {message}")[:600]
        self._throttle.warn(kind, message)

    def mended(self, *kinds: str) -> None:
        for kind in kinds:
            self._problems.pop(kind, None)
