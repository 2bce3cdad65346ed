import numpy as np
import pytest

import streamcpd
from benchmarks.streams import low_rank
from streamcpd.cli.terminal import time_left


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "options"),
    [
        (streamcpd.detect, {}),
        (streamcpd.detect, {"engine": "hnsw"}),
        (streamcpd.detect, {"permutations": 3000}),
        (streamcpd.segment, {}),
    ],
)
def test_progress_rises_from_0_to_1_in_steps_and_changes_nothing(test, options):
    x, told = low_rank(np.random.default_rng(0), 4000, 10), []
    x[2500:] += 1
    results = [test(x, **options, on_progress=tell) for tell in (told.append, None)]
    assert (told[0], told[-1]) == (0, 1)
    assert 0 < np.diff(told).min() <= np.diff(told).max() < 0.4
    with_progress, without = ([r.to_dict() for r in np.ravel(each)] for each in results)
    assert with_progress == without


def test_each_pass_of_a_calibration_is_told():
    told = []
    streamcpd.calibrate(np.random.default_rng(0).normal(size=(900, 4)), on_progress=told.append)
    assert told.count(0) == told.count(1) == 2 and len(told) > 4


def test_on_progress_must_be_a_function():
    with pytest.raises(ValueError, match="on_progress must be a function"):
        streamcpd.detect(np.arange(50), on_progress=True)


def test_the_time_left_is_in_a_fitting_unit():
    said = [time_left(*case) for case in [(0.1, 0.5), (5, 0), (10, 0.25), (60, 0.1), (900, 0.1)]]
    assert said == ["", "", "about 30 s left", "about 9 min left", "about 2 h left"]
