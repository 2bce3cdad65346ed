"""Messages between a feeder and its worker, over a socket pair.

`multiprocessing.Connection` copies an array four more times on its way. Here it goes from its own
memory to the socket, and from the socket to its own memory (pickle's protocol 5).
"""

import pickle
import select
import socket
import struct
from contextlib import suppress
from typing import Any, Self

import numpy as np

_NUMBER = struct.Struct("<Q")


class WorkerLink:
    """Either end. It raises EOFError or an OSError once the other end has gone."""

    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        self._poller = select.poll()
        self._poller.register(end, select.POLLIN)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    @property
    def has_unread(self) -> bool:
        """The other end's closing counts too."""
        return bool(self._poller.poll(0))

    def cut(self) -> None:
        """For another thread. Both ends find the other gone, even while they wait."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def send(self, message: object) -> None:
        buffers: list[pickle.PickleBuffer] = []
        body = pickle.dumps(message, 5, buffer_callback=buffers.append)
        arrays = [each.raw() for each in buffers]
        head = pickle.dumps((body, [len(each) for each in arrays]))
        self._socket.sendall(_NUMBER.pack(len(head)) + head)
        for array in arrays:
            self._socket.sendall(array)

    def receive(self) -> Any:
        (size,) = _NUMBER.unpack(self._read(_NUMBER.size))
        body, sizes = pickle.loads(self._read(size))
        return pickle.loads(body, buffers=[self._read(size) for size in sizes])

    def _read(self, size: int) -> memoryview:
        rest = whole = np.empty(size, np.uint8).data
        while len(rest):
            if not (count := self._socket.recv_into(rest, 0, socket.MSG_WAITALL)):
                raise EOFError
            rest = rest[count:]
        return whole
