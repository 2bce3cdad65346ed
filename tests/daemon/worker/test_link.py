import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamcpd.daemon.worker.link import WorkerLink


def test_arrays_of_any_layout_arrive_whole_and_the_end_is_noticed():
    x = np.random.default_rng(0).normal(size=(700, 384))  # more than the socket holds
    arrays = [x, x.T, x[::2, 3:], x[:0], x.astype(">i2"), np.frombuffer(b"read only", np.uint8)]
    near, far = map(WorkerLink, socket.socketpair())
    with far, ThreadPoolExecutor(1) as pool:
        with near:
            assert not far.has_unread
            received = pool.submit(lambda: [far.receive(), far.receive()])
            near.send({"arrays": arrays})
            near.send("next")
            first, second = received.result(60)
        assert far.has_unread
        with pytest.raises(EOFError):
            far.receive()
    for sent, got in zip(arrays, first["arrays"], strict=True):
        np.testing.assert_array_equal(got, sent, strict=True)
    assert second == "next"
