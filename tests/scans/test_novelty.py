"""Changes that raise their own noise, and which the nearest earlier neighbours show."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.ablation import RULES, replaced, tuned
from benchmarks.novelty import false_files
from benchmarks.streams import (
    autoregressive,
    gaussian,
    random_walk,
    sparse_counts,
    student,
    transients,
)
from streamcpd import Monitor, segment
from streamcpd.graph import static
from streamcpd.graph.sliding import ExactEngine, HnswEngine
from streamcpd.graph.static import NeighbourSearch
from streamcpd.graph.window import Window
from streamcpd.scans import parameters
from streamcpd.scans.novelty import (
    ONE_CHANNEL,
    WHOLE,
    Reference,
    novel_changes,
    quintile_rank,
    screened,
)
from tests.support.statistics import plausible_counts

AT, EXACT = 500, NeighbourSearch()


def ringing(width, touched, size=30.0, seed=0, rho=0.9):
    """As in a plant whose control has failed: some channels swing, ever since `AT`."""
    random = np.random.default_rng(seed)
    x, t = autoregressive(random, 700, width, rho), np.arange(700 - AT)[:, None]
    swings = np.sin(2 * np.pi * t / random.uniform(90, 130, touched))
    x[AT:, :touched] += size * swings * random.choice([-1, 1], touched)
    return x


def monitor(x, **options):
    return Monitor(**{"engine": "exact", **options}).push(x)


def first_found(x, level=1e-3, search=EXACT):
    return next(novel_changes(x, 10, level, len(x), search), None)


@pytest.mark.parametrize("find", [monitor, segment])
@pytest.mark.parametrize(("width", "touched"), [(1, 1), (30, 1), (30, 30), (300, 2)])
def test_a_change_that_rings_is_found_where_it_starts(find, width, touched):
    first = find(ringing(width, touched))[0]
    assert AT - 2 <= first.index <= AT + 10 and first.channels[0] < touched
    assert first.statistic > first.threshold


@pytest.mark.long
def test_the_other_tests_sleep_through_more_of_such_changes():
    def heard():
        runs = (monitor(ringing(30, 30, size=6, seed=seed, rho=0.97)[300:600]) for seed in range(8))
        return sum(abs(run[0].index - 200) <= 15 for run in runs if run)

    with replaced(RULES["novelty"]):
        without = heard()
    assert heard() >= without + 3


def test_a_very_large_change_is_reported_sooner_than_a_marginal_one():
    def delay(size):
        x = autoregressive(np.random.default_rng(0), 600, 30, 0.6)
        x[AT:] += size
        return next(stop for stop in range(AT, 600) if first_found(x[:stop])) - AT

    assert delay(50) <= 10 < delay(10) <= 20 < delay(2.5)


def test_a_lower_level_needs_a_larger_change():
    x = gaussian(np.random.default_rng(0), 600, 30)
    x[AT:] += 2.5
    assert first_found(x, 1e-3).at == AT and first_found(x, 1e-9) is None


def test_an_index_serves_a_finished_sequence_and_finds_what_exact_search_finds(monkeypatch):
    pytest.importorskip("hnswlib")
    built, index = [], static.Index
    monkeypatch.setattr(static, "Index", lambda *a, **k: built.append(a) or index(*a, **k))
    x = ringing(30, 30)
    exact = first_found(x)
    assert not built
    indexed = first_found(x, search=NeighbourSearch("hnsw"))
    assert built and indexed.at == exact.at
    assert indexed.neg_log_p == pytest.approx(exact.neg_log_p, abs=0.2)


def counted(monkeypatch, owner, name):
    """A list that gains the arguments of each call."""
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or method(*given))
    return calls


@pytest.mark.parametrize("kind", [ExactEngine, HnswEngine])
def test_the_windows_engine_shows_that_a_return_is_not_novel(kind, monkeypatch):
    pytest.importorskip("hnswlib")
    x = gaussian(np.random.default_rng(0), 400, 6)
    x[:30] += 12
    x[370:] += 12
    engine, searches = kind(len(x), 10, seed=0), counted(monkeypatch, Reference, "distances")
    assert not list(novel_changes(x, 10, 1e-3, 30, EXACT)) and searches
    searches.clear()
    search = NeighbourSearch(window_graph=lambda: engine.neighbours(Window.over(x), 0))
    assert not list(novel_changes(x, 10, 1e-3, 30, search)) and not searches
    assert engine.is_exact == (kind is ExactEngine)


def test_a_graph_that_misses_every_neighbour_makes_nothing_novel():
    x = gaussian(np.random.default_rng(0), 400, 6)
    x[:30] += 12
    x[370:] += 12
    blind = NeighbourSearch(window_graph=lambda: np.full((len(x), 5), 100))
    assert not list(novel_changes(x, 10, 1e-3, 30, blind))
    assert [each.at for each in novel_changes(x[30:], 10, 1e-3, 30, blind)] == [340]


def test_a_monitor_asks_its_own_engine_and_both_give_the_same_alarm(monkeypatch):
    pytest.importorskip("hnswlib")
    monkeypatch.setattr(static, "Index", None)  # no index but the window's may be built
    asked, alarms = counted(monkeypatch, Reference, "distances_among"), []
    for engine in "exact", "hnsw":
        asked.clear()
        first = monitor(ringing(30, 30, size=6, rho=0.97)[300:600], engine=engine)[0]
        assert asked and first.test == "novelty"
        alarms.append((first.index, first.detected_at, first.p_value))
    assert alarms[0] == alarms[1]


@pytest.mark.parametrize("engine", ["exact", "hnsw"])
@pytest.mark.parametrize("noise", [gaussian, sparse_counts])
def test_the_nearest_distances_are_the_true_ones(engine, noise):
    known, probes = np.split(noise(np.random.default_rng(0), 340, 6), [300])
    found = NeighbourSearch(engine).nearest_distances(known, probes)
    np.testing.assert_allclose(found, cdist(probes, known).min(axis=1), atol=1e-6)


@pytest.mark.parametrize("noise", [gaussian, sparse_counts, random_walk])
def test_the_screen_bounds_whole_records_and_is_exact_for_one_channel(noise):
    x, lengths, first = noise(np.random.default_rng(0), 520, 5), np.array([10, 45]), 380
    x[440:] += 3
    bounds = screened(x, first, lengths, np.zeros((90, 2, 2)))
    for row, column in np.ndindex(90, 2):
        place, length = first + row, lengths[column]
        earlier, later = x[max(place - parameters.REFERENCE, 0) : place], x[place : place + length]
        whole, one = (
            np.sort(Reference(earlier[:, c]).distances(later[:, c], EXACT))[quintile_rank(length)]
            for c in (slice(None), [bounds.channels[row, column]])
        )
        assert bounds.distances[row, column, WHOLE] >= whole - 1e-5
        assert bounds.distances[row, column, ONE_CHANNEL] == pytest.approx(one, abs=1e-5)


def test_units_offsets_and_constant_channels_change_nothing():
    x = ringing(8, 3).astype(float)
    other = np.column_stack([(x + 4000) * 10.0 ** np.arange(-120, 120, 30), np.ones(len(x))])
    assert first_found(other).at == first_found(x).at


def test_a_few_wild_records_are_not_novel_and_hide_nothing_that_comes_much_later():
    x = gaussian(np.random.default_rng(0), 1600, 10).astype(float)
    x[300:307] = 1e30
    x[1400:] += 5
    assert [each.at for each in novel_changes(x, 10, 1e-3, len(x), EXACT)] == [1400]


def cauchy(random, n, d):
    return student(random, n, d, freedom=1)


@pytest.mark.parametrize("noise", [gaussian, cauchy, sparse_counts, random_walk])
@pytest.mark.parametrize("width", [1, 100])
@pytest.mark.long
def test_it_keeps_to_the_level_at_any_width_and_with_ties(noise, width):
    assert false_files(noise, width, 20, seed=0) <= plausible_counts(20, 0.01)[1]


@pytest.mark.long
def test_wandering_would_break_the_level_without_its_allowance():
    with replaced({"scans.novelty.Reference._neg_log_p_of_walk": lambda *_: np.inf}):
        assert false_files(random_walk, 200, 20, seed=0) > plausible_counts(20, 0.05)[1]


@pytest.mark.long
def test_bursts_would_break_the_level_without_theirs():
    assert false_files(transients, 24, 20, seed=0) <= plausible_counts(20, 0.05)[1]
    with replaced(tuned(BURST_POWER=0.0)):
        assert false_files(transients, 24, 20, seed=0) > plausible_counts(20, 0.05)[1]
