"""BioSemi's pauses."""

import numpy as np
import pytest

from streamcpd.formats.files import open_recording
from tests.support import writers
from tests.support.in_process import run_command

RATE = writers.RATE
MK2, CMS_IN_RANGE, NEW_EPOCH = 1 << 23, 1 << 20, 1 << 16


def paused(path, *seconds):
    """Each electrode's level differs after each pause, as an amplifier without a filter shows."""
    random = np.random.default_rng(0)
    x = random.normal(0, 10, (90 * RATE, 8)) + random.normal(0, 10, (90 * RATE, 1))
    status = np.full(len(x), MK2 | CMS_IN_RANGE)
    status[::100] |= 0xFFFF  # triggers
    for start in 0, *seconds:
        x[start * RATE :] += random.normal(0, 500, 8)
        status[start * RATE : (start + 1) * RATE] |= NEW_EPOCH
    writers.biosemi(path, x, status)
    return path


@pytest.mark.parametrize("seconds", [(), (40,), (30, 60)])
@pytest.mark.parametrize("options", [{}, {"columns": ["E1"]}])
def test_each_new_epoch_but_the_first_is_a_seam(tmp_path, seconds, options):
    recording = open_recording(paused(tmp_path / "a.bdf", *seconds), **options)
    gaps = recording.clock.gaps
    assert gaps.rows.tolist() == [RATE * each for each in seconds]
    assert not gaps.is_loss.any() and not gaps.seconds.any()
    assert any("seams" in note for note in recording.notes) == bool(seconds)


def test_a_pause_blames_no_channel(tmp_path, capsys):
    result = run_command(capsys, "check", paused(tmp_path / "a.bdf", 50), "--json")
    assert (result.status, result.out) == (0, "")


def test_a_status_of_other_codes_gives_no_seams(tmp_path):
    random = np.random.default_rng(0)
    x = random.normal(0, 10, (10 * RATE, 2))
    writers.biosemi(tmp_path / "a.bdf", x, random.integers(0, 1 << 24, len(x)))
    assert not len(open_recording(tmp_path / "a.bdf").clock.gaps)
