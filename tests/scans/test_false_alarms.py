"""Counts are pooled over streams, and those of the hardest are shown to need the penalties."""

from itertools import accumulate

import pytest

from benchmarks import calibration
from benchmarks.ablation import false_changes, replaced, tuned
from benchmarks.streams import HARDEST, HELD_OUT, INDEPENDENT
from tests.support.statistics import most_events, plausible_counts

pytestmark = pytest.mark.slow
ARL = 20_000
EASY = INDEPENDENT | HELD_OUT
NO_PENALTIES = dict.fromkeys(calibration.IN_FORCE, 0.0)


def is_within_promise(mode, streams):
    files, records = 20, 2 * ARL
    most = most_events(len(streams) * records / ARL)
    if mode == "segment":
        most = plausible_counts(files * len(streams), 0.05)[1]
    counts = false_changes(mode, streams, files, records, ARL, seed=0)
    return all(total <= most for total in accumulate(counts))


@pytest.mark.parametrize("mode", ["segment", "Monitor"])
def test_independent_and_held_out_streams_keep_to_the_level(mode):
    assert is_within_promise(mode, EASY)


def test_the_hardest_streams_keep_to_the_run_length():
    assert is_within_promise("Monitor", HARDEST)


def test_that_check_fails_without_the_calibrated_penalties():
    with replaced(tuned(**NO_PENALTIES)):
        assert not is_within_promise("Monitor", HARDEST)


def test_the_hardest_files_keep_to_the_level_with_the_penalties_and_not_without():
    """Without them 15% have a change, which so many files show 99 times in 100."""
    files = 40
    runs = (calibration.false_results(name, NO_PENALTIES, files, 0, seed=0) for name in HARDEST)
    unpenalised = [result for run in runs for result in run]
    left = calibration.remaining(unpenalised, calibration.IN_FORCE)
    assert len(left) <= plausible_counts(files * len(HARDEST), 0.05)[1] < len(unpenalised)
