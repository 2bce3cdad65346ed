"""Counts are pooled over streams. benchmarks/calibration.py has the longer runs."""

import pytest

from benchmarks import calibration
from benchmarks.ablation import false_changes
from benchmarks.streams import HARDEST, HELD_OUT, INDEPENDENT
from tests.support.statistics import most_events, plausible_counts

pytestmark = pytest.mark.long
ARL, FILES, RECORDS = 20_000, 20, 40_000
EASY = INDEPENDENT | HELD_OUT


def false_results_with_and_without_penalties(files, records):
    none = dict.fromkeys(calibration.IN_FORCE, 0.0)
    runs = (calibration.false_results(name, none, files, records, seed=0) for name in HARDEST)
    unpenalised = [result for run in runs for result in run]
    return len(calibration.remaining(unpenalised, calibration.IN_FORCE)), len(unpenalised)


def test_independent_and_held_out_files_keep_to_the_level():
    changed = sum(false_changes("segment", EASY, FILES, 0, ARL, seed=0))
    assert changed <= plausible_counts(FILES * len(EASY), 0.05)[1]


def test_independent_and_held_out_streams_keep_to_the_run_length():
    alarms = sum(false_changes("Monitor", EASY, 0, RECORDS, ARL, seed=0))
    assert alarms <= most_events(len(EASY) * RECORDS / ARL)


def test_the_hardest_files_keep_to_the_level_with_the_penalties_and_not_without():
    files = 2 * FILES  # with fewer, the bound lies too near the rate without penalties
    penalised, unpenalised = false_results_with_and_without_penalties(files, 0)
    assert penalised <= plausible_counts(files * len(HARDEST), calibration.ALPHA)[1] < unpenalised


def test_the_hardest_streams_keep_to_the_run_length_with_the_penalties_and_not_without():
    penalised, unpenalised = false_results_with_and_without_penalties(0, RECORDS)
    assert penalised <= most_events(len(HARDEST) * RECORDS / calibration.ARL) < unpenalised
