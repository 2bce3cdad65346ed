import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.streams.arrivals import as_rows
from streamcpd.wire.decoders.native import DTYPES, ArrayDecoder
from streamcpd.wire.protocol import CatchUp, MessageError
from tests.support.daemons import frames

fuzz = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@pytest.mark.parametrize("dtype", ["float32", ">i2", "<f8", "uint8", "bool", "float16"])
def test_values_survive(dtype):
    array = np.arange(6).reshape(2, 3).astype(dtype)
    (block,) = ArrayDecoder().decode(frames("probe", array, seq=7, time=1.5, msg="ignored"))
    assert (block.stream, block.first_sample, block.time) == ("probe", 7, 1.5)
    np.testing.assert_array_equal(block.samples, array)
    assert not block.samples.flags.writeable


def test_positions_may_be_on_a_head_or_unknown():
    message = frames("eeg", np.zeros(2), positions=[[0, 0.5, 1], [None] * 3])
    assert ArrayDecoder().decode(message)[0].montage.positions == ((0, 0.5, 1), (None,) * 3)


def test_a_serial_number_is_short_text():
    message = frames("probe", np.zeros(2), serial_number="NP 18005")
    assert ArrayDecoder().decode(message)[0].montage.serial == "NP 18005"
    with pytest.raises(MessageError, match="a serial number is up to 64 printable"):
        ArrayDecoder().decode(frames("probe", np.zeros(2), serial_number="a\nb"))


def test_two_frames_belong_to_the_inputs_stream():
    message = frames("", np.zeros(3))[1:]
    assert ArrayDecoder().decode(message)[0].stream == "default"
    assert ArrayDecoder("eeg").decode(message)[0].stream == "eeg"


@pytest.mark.parametrize(
    ("header", "reason"),
    [
        ({"dtype": "object"}, "dtype"),
        ({"dtype": "complex64"}, "dtype"),
        ({"dtype": "f4,f4"}, "dtype"),
        ({"shape": [3]}, "length"),
        ({"shape": [-1]}, "header"),
        ({"shape": []}, "header"),
        ({"shape": [2**30, 2**30, 2**30]}, "length"),
        ({"seq": -1}, "header"),
        ({"time": float("nan")}, "header"),
        ({"rate_hz": 0}, "header"),
        ({"positions": [[0, 0], [0, 0, 1]]}, "header"),
    ],
)
def test_bad_headers_name_a_reason(header, reason):
    with pytest.raises(MessageError) as caught:
        ArrayDecoder().decode(frames("probe", np.zeros(2), **header))
    assert (caught.value.reason, caught.value.stream) == (reason, "probe")


def decodes_or_refuses(message):
    try:
        (block,) = ArrayDecoder().decode(message)
        rows = as_rows(block, StreamConfig(), max_width=1000).samples
    except MessageError as error:
        assert error.reason in {
            "frames",
            "stream_name",
            "header",
            "dtype",
            "length",
            "width",
            "too_wide",
        }
    else:
        assert rows.ndim == 2
        assert rows.dtype.kind in "biuf"
        assert rows.tobytes() == message[-1]


@fuzz
@given(st.lists(st.binary(max_size=40), min_size=1, max_size=4))
def test_random_frames(message):
    decodes_or_refuses(message)


@fuzz
@given(
    dtype=st.sampled_from(sorted(DTYPES)) | st.text(max_size=4),
    shape=st.lists(st.integers(0, 3) | st.sampled_from([-1, 2**31 - 1, 2**70]), max_size=4),
    extra=st.dictionaries(
        st.sampled_from(["seq", "time", "rate_hz", "channel_names", "patient"]),
        st.none() | st.integers() | st.floats() | st.lists(st.text(max_size=2), max_size=3),
        max_size=1,
    ),
    spare=st.sampled_from([0, 0, 0, 1]),
)
def test_random_headers(dtype, shape, extra, spare):
    size = np.prod(shape, dtype=object) * DTYPES[dtype].itemsize if dtype in DTYPES else 0
    header = json.dumps({"dtype": dtype, "shape": shape} | extra).encode()
    decodes_or_refuses([header, bytes(size + spare if 0 <= size < 1000 else 0)])


def test_deep_nesting_is_refused():
    with pytest.raises(MessageError, match="bad header"):
        ArrayDecoder().decode([b'{"x":' + b"[" * 100_000, b""])


@fuzz
@given(st.binary(max_size=20) | st.from_regex(rb"\w*\.\w*\.[-+_ 0-9]+\.", fullmatch=True))
def test_random_catch_up_topics(tail):
    try:
        request = CatchUp.from_topic(b"catchup." + tail)
    except ValueError:
        return
    assert request.topic == b"catchup." + tail
    assert request.after >= 0
