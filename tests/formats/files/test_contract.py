"""What every reader owes: the seconds, the names and the pause that were written."""

import json

import numpy as np
import pytest

from streamcpd.formats.files import open_recording, opening
from streamcpd.formats.files.rigs import via_neo
from tests.support.in_process import run_command
from tests.support.paused import FORMATS, Signal

pytestmark = pytest.mark.slow
PAUSE, CHANNEL = 40.0, 2


def written(folder, name):
    """The path, the signal and the row at which it changes."""
    kind = FORMATS[name]
    half = -(-200 // kind.block) * kind.block
    x = np.random.default_rng(0).normal(size=(2 * half, 4))
    x[(change := half + half // 2) :, CHANNEL] += 12
    signal = Signal(x, PAUSE * kind.holds_pause, kind.rate_hz)
    return kind.write(folder, signal), signal, change


@pytest.mark.parametrize("name", FORMATS)
def test_a_change_comes_back_at_its_second_and_under_its_name(tmp_path, capsys, name):
    path, signal, change = written(tmp_path, name)
    outcome = run_command(capsys, "detect", path, "--json")
    assert outcome.status == 0, outcome.err
    found = json.loads(outcome.out)
    assert (found["index"], found["significant"], found["at_seam"]) == (change, True, False)
    assert found["seconds"] == pytest.approx(signal.times[change], abs=1e-4)
    assert found["channel_numbers"][0] == CHANNEL
    assert (found["channel_names"] or [None])[0] == FORMATS[name].name(CHANNEL)
    assert found["read"]["rate_hz"] == pytest.approx(signal.rate_hz, rel=1e-5)
    assert found["read"]["n_samples"] == len(signal.x)
    assert f"{len(signal.x):,} samples at {signal.rate_hz} Hz" in outcome.err.splitlines()[0]
    assert ("seconds count" in outcome.err) == bool(signal.pause)
    assert "oddities" not in outcome.err

    part = open_recording(path, start=f"{signal.times[change]}s")
    assert part.clock.gaps.rows.tolist() == [signal.half] * bool(signal.pause)
    values = np.concatenate(list(part.blocks(33)))[:, CHANNEL]
    assert np.corrcoef(values, signal.x[change:, CHANNEL])[0, 1] > 0.9


def test_no_reader_is_without_a_format_in_the_contract(tmp_path):
    def reader_of(name):
        (folder := tmp_path / name).mkdir()
        path = written(folder, name)[0]
        return opening.readers_for(opening.recording_in(path)[0] if path.is_dir() else path)[0]

    assert set(map(reader_of, FORMATS)) >= {*opening.ENDINGS, via_neo.read}
