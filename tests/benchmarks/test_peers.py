import numpy as np
import pytest

from benchmarks.peers import calibration, causes, detectors, offline, real
from benchmarks.peers.cases import CHANGES, NOISES, changed, draws
from benchmarks.peers.contender import installed

pytestmark = pytest.mark.slow

NOISE = NOISES["independent, d = 20"]


def name_of(contender):
    return contender.name


@pytest.mark.parametrize(
    "detector", [detectors.Streamcpd(), *detectors.peers(), causes.variants()[-1]], ids=name_of
)
def test_a_calibrated_detector_alarms_soon_after_a_gross_change_and_not_before(detector):
    pytest.importorskip(detector.module)
    *change_free, x = draws(NOISE, 400, 7, seed=0, purpose="test")
    threshold = 3 * detector.calibrate(change_free, quiet=300, rate=0.2)
    alarm = detector.first_alarm(changed(x, lambda after: 2 * after + 3, 340), 300, threshold)
    assert 340 < alarm.seen <= 400


@pytest.mark.parametrize("method", offline.methods(), ids=name_of)
def test_an_offline_method_places_a_gross_change(method):
    pytest.importorskip(method.module)
    (x,) = draws(NOISE, 200, 1, seed=0, purpose="test")
    assert 80 in method.changes(changed(x, lambda after: after + 2, 80))


def test_bisection_lets_the_wanted_share_alarm():
    peaks = np.random.default_rng(0).exponential(size=500)
    threshold = calibration.by_bisection(lambda peak, at: peak > at, peaks, rate=0.1)
    assert np.mean(peaks > threshold) == pytest.approx(0.1, abs=0.01)


def test_scores_on_different_scales_share_the_rate():
    peaks = np.random.default_rng(0).gumbel(size=(2000, 2)) * [1, 100]
    above = peaks > calibration.from_peaks(peaks, rate=0.1)
    assert above.any(axis=1).mean() == pytest.approx(0.1, abs=0.002)
    assert above.mean(axis=0) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("name", ["covariance", "shape"])
def test_a_change_beyond_mean_and_variance_keeps_both(name):
    (x,) = draws(NOISE, 20_000, 1, seed=0, purpose="test")
    after = CHANGES[name](x)
    assert after.mean(axis=0) == pytest.approx(0, abs=0.04)
    assert after.std(axis=0) == pytest.approx(1, abs=0.05)


def test_surrogates_come_from_the_longest_regime_alone():
    x = np.repeat([[0.0], [1.0], [2.0]], [100, 300, 100], axis=0)
    assert np.unique(real.surrogates(x, np.array([100, 400]), count=5, seed=0)).tolist() == [1]


def test_a_missing_peer_is_skipped_with_the_name_of_the_extra(capsys):
    absent = detectors.MdFocus()
    absent.module = "a_peer_that_is_not_installed"
    assert installed([absent]) == []
    assert "[peers]" in capsys.readouterr().out
