"""A rig that keeps sending, since the daemon calls a silent one neither sound nor faulty."""

import threading
from contextlib import contextmanager
from itertools import count

import numpy as np

from streamcpd.client import Producer


@contextmanager
def sending(daemon, stream, x, rate_hz, *, speed=3, **described):
    """Plays `x` forwards and backwards for ever. Gives the gain of each channel, to be changed."""
    gains, is_over = np.ones(x.shape[1]), threading.Event()
    blocks = np.array_split(np.vstack([x, x[-2:0:-1]]), round(4 * len(x) / rate_hz))

    def play():
        with Producer(daemon.input, stream, rate_hz=rate_hz, **described) as producer:
            for number in count():
                producer.send((blocks[number % len(blocks)] * gains).astype("f4"))
                if is_over.wait(0.5 / speed):  # its pace
                    return producer.close(flush=False)

    thread = threading.Thread(target=play)
    thread.start()
    try:
        yield gains
    finally:
        is_over.set()
        thread.join()
