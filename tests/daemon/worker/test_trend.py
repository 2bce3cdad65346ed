"""The test on a rig's levels, run after each sitting as the daemon does."""

import numpy as np
import pytest

from benchmarks.history import first_step, subjects
from streamcpd.daemon.store.level_series import series_of
from streamcpd.daemon.store.past_runs import Findings, Levels, PastRun


def test_different_subjects_are_no_change():
    """At most 3 in 100 such series have one, so over 2 in 20 has a chance of under 0.03."""
    random = np.random.default_rng(0)
    assert sum(first_step(subjects(random, 30))[0] is not None for _ in range(20)) <= 2


@pytest.mark.parametrize("n_before", [8, 30])
def test_a_probe_that_is_twice_as_noisy_is_named_within_a_few_sittings(n_before):
    random = np.random.default_rng(1)
    for _ in range(5):
        levels = subjects(random, n_before + 8, spread=0.07)
        levels[n_before:] *= 2
        n, step = first_step(levels)
        assert n <= n_before + 5 and abs(step.place - n_before) <= 1
        assert step.after / step.before == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize("latest", [[5, 5, 1, 1, 1], [5, 1, 5, 1, 5], [1.3] * 10, [1] * 5])
def test_a_passing_or_a_small_difference_is_none(latest):
    assert first_step([1] * 10 + latest) == (None, None)


def test_a_slow_rise_is_found_too():
    levels = subjects(np.random.default_rng(2), 60, spread=0.07) * np.geomspace(1, 4, 60)
    assert first_step(levels)[1].after > 1


def a_run(minute, noise, *, lasted=10, hum=0.0, **fields):
    return PastRun(
        stream="a",
        number=minute,
        began=60.0 * minute,
        ended=60.0 * (minute + lasted),
        findings=Findings(verdict="", grade="good", recorded_seconds=600),
        levels=Levels(noise, hum, "uV", 1200),
        **fields,
    )


def levels_of(runs, measure="noise"):
    return [point.level for point in series_of(runs, measure)]


def test_one_subjects_runs_count_once_unless_they_are_replayed():
    minutes, noises = [0, 12, 24, 100, 112], [1, 2, 9, 4, 4]
    assert levels_of(list(map(a_run, minutes, noises))) == [2, 4]
    replayed = [a_run(at, noise, lasted=1) for at, noise in zip(minutes, noises, strict=True)]
    assert levels_of(replayed) == noises
    assert len(levels_of([a_run(minute, 1) for minute in range(0, 24 * 60, 10)])) == 6


def test_bad_runs_and_slight_hum_do_not_count():
    runs = [a_run(0, 4, hum=0.01), a_run(100, 90, is_marked_bad=True), a_run(200, 4, hum=3)]
    assert (levels_of(runs), levels_of(runs, "hum")) == ([4, 4], [1, 3])
