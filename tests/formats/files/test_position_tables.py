"""Positions that the user gives: in a table, or in a config."""

from pathlib import Path

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from streamcpd.batch.jobs import show_nothing
from streamcpd.batch.loading import opened
from streamcpd.cli.options import FeatureFlags, ReadingFlags
from streamcpd.daemon.settings.loading import load_config
from streamcpd.daemon.streams.arrivals import as_rows
from streamcpd.errors import InputError
from streamcpd.formats.files import open_recording
from streamcpd.wire.protocol import Block, MessageError
from tests.support.in_process import run_command

X = np.random.default_rng(0).normal(0, 20, (500, 3))
LINE = [[0, 40], [0, 0], [16.5, 20]]


@pytest.fixture(autouse=True)
def _recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, own = ["EEG Fp1-REF", "t3", "ECG"], [[1, 1], [2, 2], [3, 3]]
    np.savez("a.npz", x=X, rate_hz=250, names=names, positions=own)


def written(name, text):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return Path(name)


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("across,along\n0,40\n0,0\n16.5,20\n", LINE),
        ("0 40\n0 0\n16.5 20\n", LINE),
        ("My probe\n\nY (µm);X (µm)\n40;0\n0;0\n20;16,5\n", LINE),
        ("x_mm,y_mm\n0,0.04\n0,0\n0.0165,0.02\n", LINE),
        ("name\tx\ty\tz\necg\t16.5\t20\tn/a\nT7\t0\t0\tn/a\nFp1\t0\t40\tn/a\n", LINE),
        ("shank,x,y\n0,0,0\n0,0,20\n1,0,0\n", [[0, 0], [0, 20], [1000, 0]]),
        ("Fp1 1 2 3\nCz 0 0 9\nT3 4 5 6\n", [[1, 2, 3], [4, 5, 6], [nan] * 3]),
        (
            "name\tx\ty\tz\tsize\nFp1\t1\t2\t3\t5\nECG\tn/a\tn/a\tn/a\t5\nT3\t4\t5\t6\t5\n",
            [[1, 2, 3], [4, 5, 6], [nan] * 3],
        ),
    ],
    ids=["in order", "bare", "a spreadsheet's", "in mm", "flat", "shanks", "sfp", "BIDS"],
)
def test_a_table_wins_over_the_file(text, places):
    recording = open_recording("a.npz", positions=written("p.txt", text))
    np.testing.assert_allclose(recording.montage.places, places)
    assert ("no place for 'ECG'" in recording.notes[-1]) == np.isnan(places).any()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n0,0\n0,20\n", "has 2 rows for 3 channels"),
        ("theta,phi\n0,0\n0,20\n0,40\n", "columns are 'theta', 'phi'; it needs across and along"),
        ("x,y\n0,0\n0,20\n0,4O\n0,60\n", "line 4: '4O' is no coordinate"),
        ("x,y\n0,0\n0,20\n0,inf\n", "line 4: 'inf' is no coordinate"),
        ("x,y\n0,0\n0,0\n0,0\n", "the same one in every row"),
        ("name,x,y\nA,0,0\nB,0,20\nC,0,40\n", "names 'A', 'B', 'C', but the channels are"),
        ("name,x,y\nECG,0,0\nT3,0,20\nT3,0,40\n", "more than one row for 'T3'"),
        ("5\n7\n6\n", "two or three coordinates"),
        ("", "no rows of numbers"),
        ("\0\1\2\3" * 50, "takes a small text table"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(capsys, text, cause):
    result = run_command(capsys, "check", "a.npz", "--positions", written("p.csv", text))
    assert result.status == 2 and "p.csv" in result.err and cause in result.err


def test_a_table_that_is_not_there():
    with pytest.raises(InputError, match=r"^p\.tsv: No such file"):
        open_recording("a.npz", positions="p.tsv")


def opened_with(config, **flags):
    features = FeatureFlags(config=written("rig.toml", f"[defaults]\n{config}"))
    return opened("a.npz", features.preparation(ReadingFlags(**flags)), show_nothing)


def test_the_config_wins_over_the_file_and_the_flag_over_both():
    config = "positions = [[0, 0, 1], [nan, nan, nan], [0, 1.5, 0]]"
    assert_array_equal(opened_with(config).montage.places, [[0, 0, 1], [nan] * 3, [0, 1.5, 0]])
    assert load_config(Path("rig.toml")) == load_config(Path("rig.toml"))
    table = written("p.csv", "x,y\n0,40\n0,0\n16.5,20\n")
    assert opened_with(config, positions=table).montage.places.tolist() == LINE


def test_a_config_of_another_width_is_told():
    recording = opened_with("positions = [[0, 0], [0, 20]]")
    assert "it has 2 for the 3 channels" in recording.notes[-1]
    with pytest.raises(MessageError, match="the config has 2 positions"):
        as_rows(Block("s", X), load_config(Path("rig.toml")).defaults, 100)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("positions = [0, 20]", r"positions\[0\]: Expected `array`"),
        ("positions = []", "positions: Expected `array` of length >= 1"),
        ("positions = [[0]]", r"positions\[0\] must be \[across, along\] or \[x, y, z\]"),
        ("positions = [[0, 0], [0, 0, 1]]", r"positions\[1\] has 3 numbers"),
        ("positions = [[0, inf]]", r"positions\[0\] is infinite"),
        ("positions = [[0, 'a']]", r"positions\[0\]\[1\]: Expected `float"),
        ("positions = [[0, 0]]\nchannel_names = ['a', 'b']", "has 1 entries for 2 values"),
    ],
)
def test_bad_positions_in_a_config(config, cause):
    with pytest.raises(InputError, match=cause):
        opened_with(config)
