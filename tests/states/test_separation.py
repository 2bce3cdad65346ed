import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

from streamcpd.states.exemplars import graph_separation, kuiper_distances, separation, thinned
from streamcpd.states.parameters import SAME_STATE


def noise(seed, width, n=60):
    return np.random.default_rng(seed).normal(size=(2, n, width))


@pytest.mark.parametrize("shift", [0, 1, 2, 3])
def test_the_graph_estimates_henze_and_penroses_divergence(shift):
    def shared(x):
        f, g = norm.pdf(x), norm.pdf(x, shift)
        return 2 * f * g / (f + g)

    found = [graph_separation(a, b + shift) for a, b in (noise(s, 1, 400) for s in range(20))]
    # Taking the lesser direction adds about 0.02 to the sampling error.
    slack = 0.03 + 4 * np.std(found) / np.sqrt(len(found))
    assert np.mean(found) == pytest.approx(1 - quad(shared, -9, 12)[0], abs=slack)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(*[st.lists(st.integers(0, 6), min_size=1, max_size=12)] * 2)
def test_kuipers_distance_is_that_of_the_most_telling_interval(a, b):
    a, b = np.array(a)[:, None], np.array(b)[:, None]
    lead = [np.mean(a <= x) - np.mean(b <= x) for x in range(-1, 7)]
    assert kuiper_distances(a, b)[0] == pytest.approx(np.ptp(lead))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x + 1,
        lambda x: x * 1.5,
        lambda x: x * 0.6,
        lambda x: x + 4 * (np.arange(200) == 7),
        lambda x: x * (np.arange(200) != 7),
    ],
    ids=["shift", "wider", "tighter", "one channel moves", "one channel is flat"],
)
def test_among_many_channels_these_are_other_states(change):
    a, b = noise(0, 200)
    assert separation(a, b) < SAME_STATE < separation(a, change(b))


def test_units_and_offsets_do_not_matter():
    a, b = noise(1, 3)
    b += 0.7
    units, offsets = np.array([1e-200, 1, 1e200]), np.array([0, 1e6, 0])
    assert separation(a * units + offsets, b * units + offsets) == separation(a, b)


def test_rare_counts_and_constants_are_one_state():
    a, b = np.random.default_rng(0).poisson(0.02, (2, 60, 100)).astype(float)
    assert max(separation(a, b), separation(0 * a, 0 * b)) < SAME_STATE


@pytest.mark.parametrize("period", [2, 4, 5, 10])
def test_a_sample_has_every_phase_of_a_rhythm(period):
    phases = np.bincount(thinned(np.arange(600), 60) % period, minlength=period)
    assert phases.min() >= 60 / period / 2
