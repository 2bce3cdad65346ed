import tracemalloc

import hnswlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from benchmarks.streams import gaussian, low_rank, sparse_counts
from streamcpd.graph import index, products
from streamcpd.graph.sliding import AutoEngine, ExactEngine, HnswEngine
from streamcpd.graph.static import exact_graph, order_free_graph, resolved
from streamcpd.graph.window import Window
from tests.support.statistics import recall

# The audit aims at 0.99 from a sample, so the whole window may fall a little short.
ENGINES = pytest.mark.parametrize(("engine", "least"), [(ExactEngine, 1.0), (HnswEngine, 0.97)])


def slide(engine, x, capacity=400, hop=40, gap=0):
    window, follower = Window.empty(capacity, x.shape[1]), engine(capacity, 5, 0)
    for start in range(0, len(x), hop):
        window.append(x[start : start + hop])
        neighbours = follower.neighbours(window, gap)
    return neighbours, follower


def with_flood(random):
    x = gaussian(random, 1000, 20)
    x[650:850] = 0
    return x


def with_far_outlier(random):
    x = gaussian(random, 1000, 20) * 1e-3
    x[900] = 1e30
    return x


DATA = {
    "noise": lambda random: gaussian(random, 1000, 100),
    "sparse counts": lambda random: sparse_counts(random, 1000, 30),
    "flood of zeros": with_flood,
    "all identical": lambda random: np.ones((1000, 3)),
    "large offset": lambda random: 1e9 + random.normal(size=(1000, 20)),
    "level shift": lambda random: random.normal(size=(1000, 20)) + 1e6 * (np.c_[:1000] > 800),
    "far outlier": with_far_outlier,
    "tiny values": lambda random: random.normal(size=(1000, 20)) * 1e-30,
    "huge values": lambda random: random.normal(size=(1000, 20)) * 1e30,
    "drift": lambda random: np.cumsum(gaussian(random, 1000, 5), axis=0),
}


@ENGINES
@pytest.mark.parametrize("kind", DATA)
@pytest.mark.parametrize("gap", [0, 7])
def test_a_sliding_graph_has_the_nearest_neighbours(engine, least, kind, gap):
    x = DATA[kind](np.random.default_rng(0))
    neighbours, _ = slide(engine, x, gap=gap)
    assert recall(x[-400:], neighbours, gap) >= least


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.integers(0, 1000),
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 30), st.integers(0, 3)), min_size=1),
)
def test_the_exact_graph_does_not_depend_on_how_it_was_reached(seed, moves):
    random = np.random.default_rng(seed)
    window, engine = Window.empty(60, 3), ExactEngine(60, 3, seed)
    window.append(random.integers(0, 3, (20, 3)))
    for arrivals, cut, gap in moves:
        window.append(random.integers(0, 3, (arrivals, 3)))
        window.first += min(cut, len(window) - 20)
        np.testing.assert_array_equal(
            engine.neighbours(window, gap), exact_graph(window, 3, seed, gap)
        )


def test_tiles_and_slabs_join_up(monkeypatch):
    for name, size in [("_TILE_ROWS", 37), ("_MOST_COLUMNS", 150), ("_SLAB", 16)]:
        monkeypatch.setattr(products, name, size)
    x = 4000 + gaussian(np.random.default_rng(0), 500, 50)
    assert recall(x, exact_graph(Window.over(x), 5, 0, 2), gap=2) == 1


@pytest.mark.parametrize("kind", DATA)
def test_threads_give_the_same_graph(kind, monkeypatch):
    monkeypatch.setattr(products, "_PRODUCTS_PER_THREAD", 100)
    monkeypatch.setattr(products, "_MOST_COLUMNS", 70)
    x, graphs = DATA[kind](np.random.default_rng(0)), []
    for threads in 1, 2:
        with threadpool_limits(threads):
            graphs.append(slide(ExactEngine, x, gap=2)[0])
    np.testing.assert_array_equal(*graphs)


@ENGINES
def test_ties_make_no_hubs_and_ignore_time(engine, least):
    neighbours, _ = slide(engine, np.zeros((1000, 4)))
    assert np.bincount(neighbours.ravel()).max() < 20
    # Mutual pairs halve the number of independent edges, at worst.
    lags = np.abs(neighbours - np.arange(400)[:, None])
    assert abs(lags.mean() - 401 / 3) < 3.5 * lags.std() / np.sqrt(lags.size / 2)
    assert abs(neighbours.mean() - 199.5) < 3.5 * neighbours.std() / np.sqrt(lags.size / 2)


def test_the_audit_raises_the_effort_and_reports_the_recall():
    x = low_rank(np.random.default_rng(0), 3000, 200, rank=12)
    neighbours, engine = slide(HnswEngine, x, capacity=2000, hop=200)
    assert 0.99 <= engine.recall <= 1 and not engine.is_exact
    assert recall(x[-2000:], neighbours) == pytest.approx(engine.recall, abs=0.02)


def test_the_index_rests_where_it_is_no_help_and_comes_back_where_it_is():
    random = np.random.default_rng(0)
    noise, factors = gaussian(random, 2000, 300), low_rank(random, 9000, 300, rank=3)
    neighbours, resting = slide(HnswEngine, noise, capacity=1000, hop=100)
    assert resting.is_exact and resting.fallbacks > 10
    assert recall(noise[-1000:], neighbours) == 1
    neighbours, back = slide(HnswEngine, np.vstack([noise, factors]), capacity=1000, hop=250)
    assert not back.is_exact and recall(factors[-1000:], neighbours) > 0.97


@pytest.mark.parametrize("rank", [2, 6])
def test_the_intrinsic_dimension_is_about_the_rank(rank):
    random = np.random.default_rng(0)
    x = gaussian(random, 5000, rank) @ gaussian(random, rank, 50)
    assert index.intrinsic_dimension(Window.over(x), 0) == pytest.approx(rank, rel=0.25)


def test_auto_takes_the_index_only_for_long_sequences_of_few_dimensions():
    random = np.random.default_rng(0)
    few, many = low_rank(random, 60_000, 100, rank=3), gaussian(random, 60_000, 100)
    with threadpool_limits(1):
        chosen = [resolved("auto", Window.over(x), 0) for x in (few, many, few[:5000], 0 * few)]
    assert chosen == ["hnsw", "exact", "exact", "exact"]


def test_auto_follows_a_stream_from_one_engine_to_the_other(monkeypatch):
    monkeypatch.setattr(index, "exact_time", lambda *size: 100.0)  # as for a far longer window
    random = np.random.default_rng(0)
    few, many = low_rank(random, 1000, 40, rank=2), gaussian(random, 1000, 40)
    for x, is_exact in (np.vstack([few, many]), True), (np.vstack([many, few]), False):
        neighbours, engine = slide(AutoEngine, x)
        assert engine.is_exact == is_exact
        assert recall(x[-400:], neighbours) >= (1 if is_exact else 0.97)


def test_the_index_is_incremental(monkeypatch):
    work = {"add_items": 0, "knn_query": 0}

    class Counting(hnswlib.Index):
        def add_items(self, vectors, *args, **options):
            work["add_items"] += len(vectors)
            return super().add_items(vectors, *args, **options)

        def knn_query(self, vectors, **options):
            work["knn_query"] += len(vectors)
            return super().knn_query(vectors, **options)

    monkeypatch.setattr(hnswlib, "Index", Counting)
    slide(HnswEngine, low_rank(np.random.default_rng(0), 4000, 20, rank=3), hop=20)
    assert all(3800 < count < 2 * 4000 for count in work.values())


def test_a_failing_query_falls_back_and_is_counted(monkeypatch):
    class Failing(hnswlib.Index):
        def knn_query(self, *args, **options):
            raise RuntimeError("Cannot return the results in a contiguous 2D array.")

    monkeypatch.setattr(hnswlib, "Index", Failing)
    x = gaussian(np.random.default_rng(0), 600, 10)
    neighbours, engine = slide(HnswEngine, x)
    assert recall(x[-400:], neighbours) == 1
    assert engine.fallbacks > 0


@ENGINES
def test_memory_levels_off(engine, least):
    random = np.random.default_rng(0)
    window, follower, sizes = Window.empty(200, 4), engine(200, 5, 0), []
    slide(engine, gaussian(random, 400, 4))  # loads the kernels
    tracemalloc.start()
    for _ in range(240):
        window.append(gaussian(random, 50, 4))
        follower.neighbours(window, 0)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    leak_of_one_word_per_record = 8 * 50 * 120
    assert max(sizes[180:]) - max(sizes[60:120]) < leak_of_one_word_per_record / 2


@pytest.mark.parametrize("kind", ["sparse counts", "flood of zeros", "large offset", "drift"])
def test_a_shuffled_index_finds_most_neighbours(kind):
    x = DATA[kind](np.random.default_rng(0))
    assert recall(x, order_free_graph(Window.over(x), 5, 0, 3, "hnsw"), gap=3) > 0.85
