import numpy as np
import pytest

from benchmarks.streams import autoregressive, gaussian
from streamcpd import Monitor, calibrate

pytestmark = pytest.mark.slow


def monitor_for(calibration):
    names = "window", "hop", "dependence", "min_effect", "arl"
    return Monitor(engine="exact", **{name: getattr(calibration, name) for name in names})


def test_a_quiet_baseline_keeps_the_defaults_and_says_what_it_can_vouch_for():
    found = calibrate(gaussian(np.random.default_rng(0), 6000, 20))
    assert (found.window, found.bin, found.dependence, found.min_effect) == (1000, 1, "auto", 0)
    assert found.supported_arl == pytest.approx(6000 / -np.log(0.05))
    assert "analytic threshold" in found.notes[-1]


@pytest.mark.parametrize("window", [None, 300])
@pytest.mark.long
def test_slow_dependence_gets_a_longer_reach(window):
    random = np.random.default_rng(0)
    found = calibrate(autoregressive(random, 10_000, 20, 0.98), window=window)
    fresh = autoregressive(random, 2 * found.window * found.bin, 20, 0.98)
    monitor = monitor_for(found)
    assert monitor.push(fresh.reshape(-1, found.bin, 20).mean(axis=1)) == []
    assert monitor.status.dependence.advice is None
    assert found.window * found.bin > 1000


@pytest.mark.long
def test_a_restless_baseline_sets_min_effect_and_large_changes_still_alarm():
    def restless(random):
        levels = 0.3 * random.choice([-1, 1], (8, 50)) / np.sqrt(2)
        return gaussian(random, 6400, 50) + np.repeat(levels, 800, axis=0)

    random = np.random.default_rng(0)
    found = calibrate(restless(random), window=500, hop=100)
    fresh = restless(random)
    fresh[5200:] += 1
    assert len(Monitor(window=500, hop=100, engine="exact").push(fresh)) > 5
    alarms = monitor_for(found).push(fresh)
    assert 0 < found.min_effect < 0.8
    assert len(alarms) <= 3 and 5200 in [alarm.index for alarm in alarms]


def test_one_change_in_the_baseline_is_reported_not_silenced():
    x = gaussian(np.random.default_rng(0), 4000, 20)
    x[2500:] += 2
    found = calibrate(x)
    assert found.min_effect == 0
    assert any("2500" in note for note in found.notes)


def test_a_short_baseline_is_refused():
    with pytest.raises(ValueError, match="needs 200 records"):
        calibrate(np.zeros((50, 2)))
