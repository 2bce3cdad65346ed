"""Counts are pooled over streams, so that twice the promised rate would fail."""

from itertools import accumulate

import pytest

from benchmarks.ablation import false_changes, replaced, tuned
from benchmarks.streams import HARDEST, HELD_OUT, INDEPENDENT
from tests.support.statistics import most_events, plausible_counts

pytestmark = pytest.mark.slow
ARL = 20_000
EASY = INDEPENDENT | HELD_OUT


def is_within_promise(mode, streams):
    files, records = 20, 2 * ARL
    most = most_events(len(streams) * records / ARL)
    if mode == "segment":
        most = plausible_counts(files * len(streams), 0.05)[1]
    counts = false_changes(mode, streams, files, records, ARL, seed=0)
    return all(total <= most for total in accumulate(counts))


@pytest.mark.parametrize("streams", [HARDEST, EASY], ids=["hardest", "independent or held out"])
@pytest.mark.parametrize("mode", ["segment", "Monitor"])
def test_change_free_streams_keep_to_the_level(mode, streams):
    assert is_within_promise(mode, streams)


@pytest.mark.parametrize("mode", ["segment", "Monitor"])
def test_that_check_fails_without_the_calibrated_penalties(mode):
    none = dict.fromkeys(["SLOW", "BURST", "LOCAL", "UNCORROBORATED"], 0.0)
    with replaced(tuned(**{f"{name}_PENALTY": value for name, value in none.items()})):
        assert not is_within_promise(mode, HARDEST)
