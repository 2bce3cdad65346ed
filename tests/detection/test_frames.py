"""DataFrames, `Raw` objects, masks and gaps, as Python callers hand them in."""

import json

import numpy as np
import pytest

import streamcpd
from streamcpd.features import Features, extract
from tests.support.recordings import shifted
from tests.support.writers import frame_of, raw_of


def mixed_frame():
    frame = frame_of(shifted())
    return frame.assign(on=frame.E0 > 0, count=(3 * frame.E1).round().astype("Int64"))


def pushed_in_pieces(frame):
    monitor = streamcpd.Monitor(window=200, engine="exact")
    return [a for at in range(0, 300, 7) for a in monitor.push(frame.iloc[at : at + 7])]


@pytest.mark.parametrize(
    "find", [lambda x: [streamcpd.detect(x)], streamcpd.segment, pushed_in_pieces]
)
def test_a_frames_names_and_times_reach_the_result(find):
    [change] = find(frame := mixed_frame())
    assert (change.index, change.channel_names[0], change.time) == (120, "E2", frame.index[120])
    assert json.loads(json.dumps(change.to_dict()))["time"].endswith("00:00:00.480000")


def test_an_array_gives_no_labels():
    assert not {"time", "channel_names"} & streamcpd.detect(shifted()).to_dict().keys()


def test_missing_cells_are_filled_with_a_warning_and_rows_keep_their_places():
    frame = mixed_frame().astype(object)
    frame.iloc[:60, 0] = frame.iloc[70:75] = frame.iloc[200, 6] = None
    with pytest.warns(UserWarning, match="5 empty rows.* 61 values"):
        [change] = streamcpd.segment(frame)
    assert (change.index, change.time) == (120, frame.index[120])


def test_a_text_column_is_named():
    with pytest.raises(ValueError, match="the column 'who' has 'mouse'"):
        streamcpd.detect(mixed_frame().assign(who="mouse"))


@pytest.mark.slow
def test_a_raw_gives_its_names_times_and_rate():
    raw = raw_of(shifted())
    change = streamcpd.detect(raw)
    assert (change.channel_names[0], change.time) == ("E2", 0.48)
    assert extract(raw, Features(bin_seconds=0.04, exclude=["E0"])).shape == (30, 4)


def test_extract_honours_a_mask():
    samples = shifted()
    samples[50, 1] = -9999
    assert extract(np.ma.masked_equal(samples, -9999), Features())[50, 1] == samples[49, 1]


def test_a_series_pushed_as_one_record_is_warned_of():
    monitor = streamcpd.Monitor()
    with pytest.warns(UserWarning, match=r"x\[:, None\]"):
        monitor.push(np.zeros(3000))
    assert monitor.width == 3000


@pytest.mark.parametrize("gap", [slice(0, 3), slice(0, 100), slice(150, 330), slice(300, None)])
def test_filled_values_are_no_change_and_hide_none(gap):
    samples = shifted(at=480, n=600) + 1000
    samples[gap, 4] = np.nan
    monitor = streamcpd.Monitor(engine="exact")
    assert [(a.index, a.channels[0]) for a in monitor.push(samples)] == [(480, 2)]
    assert monitor.status.fillers or gap.stop == 3
    assert [c.index for c in streamcpd.segment(extract(samples, Features()))] == [480]
