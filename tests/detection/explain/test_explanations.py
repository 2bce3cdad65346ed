import numpy as np
import pytest
from scipy.stats import rankdata

from benchmarks.streams import autoregressive, gaussian, log_normal, mixed_correlations, student
from streamcpd import Monitor, detect
from streamcpd.detection.explain.attribution import _centred_ranks, changed_channels
from tests.support.statistics import plausible_counts

FAULTY = [3, 20, 41, 77, 98]


@pytest.mark.parametrize("noise", [gaussian, student, mixed_correlations])
@pytest.mark.parametrize(
    ("fault", "direction"),
    [
        (lambda x: x + 3, "up"),
        (lambda x: x - 3, "down"),
        (lambda x: 0 * x - 4, "flat"),
        (lambda x: 5 * x, "noisier"),
    ],
)
def test_faulty_channels_head_the_list(noise, fault, direction):
    x = noise(np.random.default_rng(0), 1800, 100)
    x[1200:, FAULTY] = fault(x[1200:, FAULTY])
    (alarm,) = Monitor(engine="exact", hop=100).push(x)
    assert sorted(alarm.channels[:5]) == FAULTY
    assert [change.direction for change in alarm.channel_changes[:5]] == [direction] * 5


def test_sizes_are_in_the_channels_own_deviations_and_ignore_a_glitch():
    x = gaussian(np.random.default_rng(0), 2000, 10) * 30 + 4000
    x[1000:, 2] += 60
    x[1000:, 7] = (x[1000:, 7] - 4000) / 2 + 4000
    x[1500, 5] = 1e9
    moved, quieter = changed_channels(x, 1000, gap=0)[:2]
    assert (moved.channel, moved.shift) == (2, pytest.approx(2, abs=0.2))
    assert (quieter.channel, quieter.direction) == (7, "quieter")
    assert quieter.spread_ratio == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("change", [lambda x: x + 0.4, lambda x: x * 1.08])
def test_the_effect_is_comparable_across_windows(change):
    random, effects = np.random.default_rng(0), []
    for n, at in (500, 250), (2000, 1000), (2000, 1800):
        x = gaussian(random, n, 50)
        x[at:] = change(x[at:])
        effects.append(detect(x).effect)
    assert min(effects) > 0.3 and np.ptp(effects) < 0.2


@pytest.mark.slow
@pytest.mark.long
def test_the_range_covers_the_change():
    random, runs, covered = np.random.default_rng(0), 50, 0
    for _ in range(runs):
        x = gaussian(random, 400, 30)
        x[150:] += 0.35
        first, last = detect(x).index_range
        covered += first <= 150 <= last < first + 100
    assert covered >= plausible_counts(runs, 0.95)[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_bridge_names_its_two_channels_when_it_begins_and_when_it_ends(seed):
    random = np.random.default_rng(seed)
    x = gaussian(random, 1200, 17) + 0.5 * autoregressive(random, 1200, 1, 0.6)
    x[400:800, 9] = x[400:800, 8] + 0.05 * x[400:800, 9]
    begins, ends = Monitor(engine="exact").push(x)
    assert (begins.seen, begins.channels) == ("bridged", [8, 9])
    assert ends.seen != "bridged" and ends.channels == [8, 9]


def test_no_channel_is_named_where_only_their_relations_changed():
    x = gaussian(np.random.default_rng(0), 1200, 12)
    x[600:, 6:] = 0.1 * x[600:, 6:] + np.sqrt(0.99) * x[600:, :6]
    change = detect(x)
    assert change.significant and abs(change.index - 600) <= 10
    assert (change.seen, change.channels, change.size) == ("distribution", [], None)


def test_a_change_that_all_channels_share_thinly_names_its_leaders():
    x = gaussian(np.random.default_rng(0), 600, 200)
    x[500:] += 0.1
    assert not changed_channels(x, 500, gap=0)
    assert 1 <= len(detect(x).channels) <= 5


def test_skewed_noise_seldom_adds_a_channel_that_did_not_change():
    random, runs = np.random.default_rng(0), 60
    wrong = sum(bool(changed_channels(log_normal(random, 520, 40), 500, 8)) for _ in range(runs))
    assert wrong <= plausible_counts(runs, 0.05)[1]


def test_equal_values_share_their_mean_rank():
    values = np.random.default_rng(0).integers(9, size=(50, 7)).astype(float)
    assert (_centred_ranks(values) == rankdata(values, axis=0) - 25.5).all()
