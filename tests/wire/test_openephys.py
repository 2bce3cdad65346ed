import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd.daemon.settings.schema import OpenEphysInputConfig
from streamcpd.wire.decoders.openephys import LEARNING_BINS
from streamcpd.wire.protocol import Block, MessageError
from tests.support.rigs import ZmqInterface

X = np.arange(30, dtype="f4").reshape(10, 3)


def decode(messages, **keys):
    """The blocks, and the oddities' totals."""
    decoder = OpenEphysInputConfig(**keys).decoder()
    items = [item for message in messages for item in decoder.decode(message)]
    items += decoder.flush()
    oddities = {}
    for item in items:
        if not isinstance(item, Block):
            oddities[item.kind] = oddities.get(item.kind, 0) + item.times
    return [item for item in items if isinstance(item, Block)], oddities


def test_joining_between_blocks_loses_nothing():
    plugin = ZmqInterface(last_number=900, names=False)
    blocks, oddities = decode(m for i in range(3) for m in plugin.block(X + i, 10 * i, [2, 5, 9]))
    assert [block.samples.tolist() for block in blocks] == [(X + i).tolist() for i in range(3)]
    assert blocks[0].channel_names == ("channel 2", "channel 5", "channel 9")
    assert (blocks[0].rate_hz, oddities) == (30_000, {})


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sets(st.integers(6, 28)))
def test_lost_messages_are_counted_and_never_shift_a_channel(lost):
    plugin = ZmqInterface()
    messages = [m for i in range(10) for m in plugin.block(X + i, 10 * i)]
    lost -= {i for i in lost if i % 3 == 1}  # so that every block leaves a trace
    blocks, oddities = decode(m for i, m in enumerate(messages) if i not in lost)
    expected = np.stack([X + i for i in range(10)])
    for i in lost:
        expected[i // 3, :, i % 3] = np.nan
    np.testing.assert_array_equal([block.samples for block in blocks], expected)
    assert oddities.get("messages_lost", 0) == len(lost)


def test_the_same_loss_twice_is_no_change_of_selection():
    plugin = ZmqInterface()
    blocks, _ = decode(m for i in range(6) for m in plugin.block(X, 10 * i)[: 2 if i > 1 else 3])
    assert [block.samples.shape for block in blocks] == [X.shape] * 6


def test_a_change_of_selection_is_followed():
    plugin, chosen = ZmqInterface(), [(0, 1, 2), (0, 2), (0, 2), (0, 2, 7), (0, 2, 7)]
    messages = [m for i, c in enumerate(chosen) for m in plugin.block(X[:, : len(c)], 10 * i, c)]
    blocks, oddities = decode(messages)
    assert ([block.channel_numbers for block in blocks], oddities) == (chosen, {})


def test_version_0_3_0_has_no_timestamp_and_may_send_parameters():
    (message,) = ZmqInterface(names=False).block(X[:, :1], 0)
    header = json.loads(message[1])
    del header["timestamp"]
    messages = [[b"PARAM\0", b"{}"], [message[0], json.dumps(header).encode(), message[2]]]
    blocks, _ = decode(messages + ZmqInterface(1, names=False).block(X[:, :1], 10))
    assert [block.time for block in blocks] == [None, 1_750_000_000]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: [m[0], m[1], m[2][:-4]], "36 bytes came for 10"),
        (lambda m: [m[0], m[1].replace(b"CH1", "Kanäl".encode())[:-1], m[2]], "ASCII"),
        (lambda m: m[2:], "is this Falcon Output"),
    ],
)
def test_refusals_name_the_cause(change, words):
    with pytest.raises(MessageError, match=words):
        decode([change(ZmqInterface().block(X, 0)[0])])


def spike_counts(messages, **keys):
    blocks, oddities = decode(messages, continuous=False, spike_stream="s", **keys)
    return {b.first_sample * b.sample_step: b.samples[0].tolist() for b in blocks}, oddities


def test_spikes_out_of_order_late_and_from_other_electrodes():
    plugin = ZmqInterface()
    spikes = [("a", 3100), ("a", 6001), ("b", 5999), ("c", 3000), ("a", 21_000), ("b", 3500)]
    counts, oddities = spike_counts([plugin.spike(*s) for s in spikes], electrodes=("a", "b"))
    assert counts == {3000: [1, 1, 1], 6000: [1, 0, 0], 9000: [0, 0, 0]}
    assert oddities == {"spikes_late": 1}


def test_an_outage_is_a_gap_and_not_silence():
    plugin = ZmqInterface()
    messages = [plugin.spike("a", sample) for sample in (0, 30_000, 90_000, 102_000)]
    counts, oddities = spike_counts(messages[:1] + messages[2:], electrodes=("a",))
    assert (counts, oddities) == ({0: [1, 0], 90_000: [1, 0]}, {"messages_lost": 1})


def test_spikes_across_a_restart():
    before, after = ZmqInterface(), ZmqInterface()
    messages = [
        before.ttl(0),
        before.spike("a", 9000),
        after.spike("a", 5),
        after.spike("a", 12_000),
    ]
    assert spike_counts(messages, electrodes=("a",)) == ({9000: [1, 0], 0: [1, 0]}, {})


def test_electrodes_are_learned_and_no_bin_is_spent_on_it():
    plugin, late = ZmqInterface(), 3000 * (LEARNING_BINS + 10)
    spikes = [("E10", 0), ("E2", 3000), ("E2", late), ("E3", late), ("E2", late + 12_000)]
    blocks, _ = decode([plugin.spike(*s) for s in spikes], continuous=False, spike_stream="s")
    assert {block.channel_names for block in blocks} == {("E2", "E10", "other")}
    assert [block.first_sample for block in blocks] == list(range(LEARNING_BINS + 11))
    assert sum(block.samples[0] for block in blocks).tolist() == [2, 1, 1]
