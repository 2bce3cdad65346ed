from time import monotonic

import numpy as np
import pytest

from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.streams.arrivals import WidthGate, as_rows
from streamcpd.daemon.streams.backlog import Backlog
from streamcpd.wire.protocol import Block, MessageError


def block(n, width=4, **fields):
    return Block("s", np.zeros((n, width), "f4"), **fields)


def test_slices_keep_samples_and_their_numbers():
    backlog, samples = Backlog(1 << 20), np.arange(60.0).reshape(30, 2)
    for start, first in [(0, 100), (10, 110), (20, 0)]:
        backlog.put(Block("s", samples[start : start + 10], first), monotonic())
    taken = backlog.take(15, None).blocks + backlog.take(99, None).blocks
    assert [(b.first_sample, len(b.samples)) for b in taken] == [(100, 15), (115, 5), (0, 10)]
    np.testing.assert_array_equal(np.concatenate([b.samples for b in taken]), samples)
    assert (backlog.n_bytes, backlog.n_samples) == (0, 0)


def test_waiting_comes_before_skipping_and_skipping_before_dropping():
    backlog, order = Backlog(1_000_000), []
    while backlog.put(block(1000), monotonic()):
        order.append((backlog.wants_pause(patient=True), backlog.wants_pause(patient=False)))
    assert list(dict.fromkeys(order)) == [(False, False), (True, False), (True, True)]
    assert backlog.take(10, None).overloaded
    assert 490_000 < backlog.n_bytes < 501_000  # only the excess goes untested


def test_max_lag_skips_only_what_is_late():
    backlog = Backlog(1 << 20)
    backlog.put(block(100), monotonic() - 1000)
    backlog.put(block(50), monotonic())
    assert backlog.lag >= 1000
    assert backlog.take(10, max_lag=500)[1:] == (100, True)
    assert backlog.take(10, max_lag=500)[1:] == (10, False)


@pytest.mark.parametrize(
    ("shape", "record_shape", "rows"),
    [
        ((6,), None, (1, 6)),
        ((2, 3, 4), None, (2, 12)),
        ((0, 5), None, (0, 5)),
        ((2, 3, 4), (2, 3, 4), (1, 24)),
        ((5, 2, 3), (2, 3), (5, 6)),
        ((5, 6), (2, 3), (5, 6)),
    ],
)
def test_shapes(shape, record_shape, rows):
    config = StreamConfig(record_shape=record_shape)
    assert as_rows(Block("s", np.zeros(shape)), config, 100).samples.shape == rows


def test_a_transposed_image_is_not_misread():
    with pytest.raises(MessageError, match="record_shape"):
        as_rows(Block("s", np.zeros((3, 2))), StreamConfig(record_shape=(2, 3)), 100)


def test_a_slow_stream_changes_width_too_and_every_message_is_accounted_for():
    gate, n_accepted, n_refused = WidthGate(), 0, 0
    gate.sort(block(1, 4), now=0)
    for now in range(2, 32, 2):
        n_refused += len(gate.expire(now)[1])
        accepted, refused = gate.sort(block(1, 5), now)
        n_accepted, n_refused = n_accepted + len(accepted), n_refused + len(refused)
    assert (gate.width, n_accepted, n_refused) == (5, 6, 9)
