"""Falcon, raw, record and Pyneal messages; and every rig decoder against damaged input."""

import json
import re
from contextlib import suppress

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd.daemon.settings.schema import FORMATS
from streamcpd.wire.protocol import Block, MessageError
from tests.support import rigs

X = np.arange(12, dtype="f4").reshape(4, 3)
RECORD = {"n": 7, "t": 0.5, "pos": [1, 2], "eye": {"size": 3}, "a.b": None, "note": "text"}
NAMED = {"fields": ("pos", "eye.size", "a.b"), "seq_field": "n", "time_field": "t"}
RAW = {"dtype": "float32", "width": 3}


def decode(name, frames, **keys):
    return list(FORMATS[name](**keys).decoder().decode(frames))


def test_falcon_leaves_out_a_zero_and_orders_its_fields_freely():
    frame = bytes.fromhex(
        "1c000000000016002c00040008000c001000140000001c002400180016000000"
        "3c0000002c00000020000000020000000300000030750000000000000000f83f"
        "0100000000000000020000004150000003000000000000000100000006000000"
        "0000803f0000004000004040000080400000a0400000c040"
    )
    (block,) = decode("falcon", [frame])
    assert block.samples.tolist() == [[1, 4], [2, 5], [3, 6]]
    assert (block.first_sample, block.time, block.rate_hz) == (0, 1.5, 30_000)


@pytest.mark.parametrize(
    ("frames", "keys"),
    [
        ([X.tobytes()], {}),
        ([X.T.tobytes()], {"layout": "by_channel"}),
        ([X.astype(">i2").tobytes()], {"dtype": ">i2"}),
        ([b"eeg.1", X.tobytes()[:5], X.tobytes()[5:]], {"socket": "sub", "topic": "eeg"}),
        ([b"eeg" + X.tobytes()], {"socket": "sub", "topic": "eeg"}),
    ],
)
def test_raw_layouts_and_topics(frames, keys):
    assert decode("raw", frames, **RAW | keys)[0].samples.tolist() == X.tolist()


@pytest.mark.parametrize("name", ["json", "msgpack"])
def test_records(name):
    encode = getattr(msgspec, name).encode
    for message, rows in [(3, [[3]]), ([1, True], [[1, 1]]), ([[1], [2.5]], [[1], [2.5]])]:
        assert decode(name, [encode(message)])[0].samples.tolist() == rows
    assert decode(name, [encode([])]) == []
    first, second = decode(name, [encode([RECORD, RECORD | {"n": 8.0}])], **NAMED)
    np.testing.assert_array_equal(first.samples, [[1, 2, 3, np.nan]])
    assert first.channel_names == ["pos[0]", "pos[1]", "eye.size", "a.b"]
    assert (first.first_sample, second.first_sample, first.time) == (7, 8, 0.5)


@pytest.mark.parametrize(
    ("tr", "rate"), [("2.0", 0.5), ("2000", 0.5), ("1e9", None), ("", None), ("nan", None)]
)
def test_pyneal_takes_a_rate_only_from_a_plausible_tr(tr, rate):
    (block,) = decode("pyneal", rigs.pyneal_message(X.reshape(2, 2, 3), 0, tr))
    assert (block.samples.shape, block.first_sample, block.rate_hz) == ((1, 2, 2, 3), 0, rate)


@settings(derandomize=True, max_examples=30)
@given(st.permutations(range(12)))
def test_pyneal_puts_a_burst_in_order(numbers):
    decoder = FORMATS["pyneal"]().decoder()
    out = [item for n in numbers for item in decoder.decode(rigs.pyneal_message(X[None], n))]
    assert [item.first_sample for item in out if isinstance(item, Block)] == list(range(12))


def test_pyneal_gives_up_on_a_volume_after_the_burst_and_counts_it_if_it_comes():
    decoder = FORMATS["pyneal"]().decoder()

    def send(number):
        return decoder.decode(rigs.pyneal_message(X[None], number))

    assert (len(send(0)), send(2), decoder.expire(now=5, silence=0.2)) == (1, [], [])
    assert [block.first_sample for block in decoder.expire(now=7, silence=2)] == [2]
    assert [oddity.kind for oddity in send(1)] == ["volumes_late"]
    assert [block.first_sample for block in send(0)] == [0]  # the next run


def as_json(value):
    return [json.dumps(value).encode()]


@pytest.mark.parametrize(
    ("name", "frames", "keys", "words"),
    [
        ("falcon", rigs.old_falcon_message(), {}, "Falcon Output 0.1"),
        ("falcon", rigs.falcon_message(X, 0, n_channels=4), {}, "12 values came for 4 channels"),
        ("falcon", [rigs.falcon_message(X, 0)[0][:-1]], {}, "not a Falcon Output FlatBuffer"),
        ("falcon", rigs.ZmqInterface().ttl(0), {}, "is this the ZMQ Interface?"),
        ("raw", [b"topic", X.tobytes()], RAW, "set topic"),
        ("json", [b"topic", b"[1]"], {}, "set topic"),
        ("json", as_json(RECORD), {}, "choose from 'n', 't', 'pos'"),
        ("json", as_json(RECORD), {"fields": ("eye.sise",)}, "no field 'eye.sise' among 'size'"),
        ("json", as_json(RECORD), {"fields": ("note",)}, "'text' is not a number"),
        ("json", as_json(RECORD | {"n": 1.5}), NAMED, "n is 1.5, not a count"),
        ("json", as_json(RECORD | {"t": None}), NAMED, "t is not a finite number"),
        ("json", as_json([1, 2]), NAMED, "expected an object"),
        ("json", as_json(["1.5"]), {}, "'1.5' is not a number"),
        ("json", as_json([[1], [1, 2]]), {}, "rows of 1 and 2"),
        ("json", as_json([10**400]), {}, "too large"),
        ("json", [b"[" * 100_000], {}, "not valid json"),
        ("msgpack", [b"\x91" * 100_000], {}, "not valid msgpack"),
    ],
)
def test_refusals_name_the_cause(name, frames, keys, words):
    with pytest.raises(MessageError, match=re.escape(words)):
        decode(name, frames, **keys)


_PLUGIN = rigs.ZmqInterface()
_OPEN_EPHYS = [*_PLUGIN.block(X, 0), _PLUGIN.spike("a", 5), _PLUGIN.ttl(6), *_PLUGIN.block(X, 4)]
SOUND = [
    ("open-ephys", {"spike_stream": "s"}, _OPEN_EPHYS),
    ("open-ephys", {"spike_stream": "s", "electrodes": ("a",)}, _OPEN_EPHYS),
    ("falcon", {}, [rigs.falcon_message(X, 9)]),
    ("raw", RAW | {"layout": "by_channel"}, [[X.tobytes()]]),
    ("json", {}, [as_json(X.tolist())]),
    ("json", NAMED, [as_json(RECORD)]),
    ("msgpack", {}, [[msgspec.msgpack.encode(X.tolist())]]),
    ("msgpack", NAMED, [[msgspec.msgpack.encode(RECORD)]]),
    ("pyneal", {}, [rigs.pyneal_message(X[None], 0)]),
]
_NUMBER = re.compile(rb"-?[0-9][0-9.]*")
_VALUES = st.integers(-(2**64), 2**64) | st.floats() | st.sampled_from([None, "x", [], {}, [[1]]])


def damaged(data, frame):
    """The frame as it is, or with a few bytes changed, cut short, or with another value in it."""
    how = data.draw(st.integers(0, 5))
    at = data.draw(st.integers(0, len(frame)))
    if how == 1:
        noise = data.draw(st.binary(min_size=1, max_size=8))
        return frame[:at] + noise + frame[at + len(noise) :]
    if how == 2:
        return frame[:at]
    if how > 3 and (number := _NUMBER.search(frame, at)):
        value = json.dumps(data.draw(_VALUES)).encode()
        return frame[: number.start()] + value + frame[number.end() :]
    return frame


@pytest.mark.parametrize(("name", "keys", "messages"), SOUND, ids=[case[0] for case in SOUND])
@settings(max_examples=100, derandomize=True, deadline=None)
@given(data=st.data())
def test_damaged_messages_give_sound_blocks_or_a_refusal(name, keys, messages, data):
    decoder, items = FORMATS[name](**keys).decoder(), []
    for message in [*messages, data.draw(st.lists(st.binary(), min_size=1, max_size=4)), *messages]:
        target = data.draw(st.integers(0, len(message) - 1))
        frames = [damaged(data, f) if i == target else f for i, f in enumerate(message)]
        with suppress(MessageError):
            items.extend(decoder.decode(frames))
    for block in (item for item in items if isinstance(item, Block)):
        assert block.samples.ndim >= 2 and block.samples.dtype.kind in "biuf"
        assert 0 <= (block.first_sample or 0) < 2**62
        assert np.isfinite(block.time or 0) and 0 < (block.rate_hz or 1) < np.inf
        assert block.channel_names is None or len(block.channel_names) == block.samples.shape[1]
