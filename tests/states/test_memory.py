import io
import json
from pathlib import Path

import numpy as np
import pytest

from streamcpd import StateMemory
from streamcpd.states import exemplars, parameters

STORED = Path(__file__).with_name("version-1.states")


def visit(memory, sample, engine="exact"):
    verdict = memory.recognize(sample, sample.shape[1], may_be_new=True, engine=engine)
    memory.learn(verdict[0], sample, 100)
    return verdict


def around(mean, seed, spread=1.0):
    return mean + spread * np.random.default_rng(seed).normal(size=(60, len(mean)))


MEANS = 3 * np.random.default_rng(99).normal(size=(40, 6))


def wide(sample):
    """In 400 channels, at which 30 states make a large index."""
    return sample @ np.random.default_rng(0).normal(size=(sample.shape[1], 400))


@pytest.mark.parametrize(("engine", "recorded"), [("exact", np.asarray), ("hnsw", wide)])
def test_each_of_many_states_is_known_again(engine, recorded):
    memory = StateMemory()
    for is_new in (True, False, False):
        samples = (recorded(around(m, [is_new, i])) for i, m in enumerate(MEANS))
        found = [visit(memory, sample, engine) for sample in samples]
        assert found == [(i, is_new) for i in range(len(MEANS))]


@pytest.mark.parametrize(
    ("rank", "recorded", "has_library", "is_exact"),
    [
        (4, wide, True, False),
        (4, wide, False, True),
        (4, np.asarray, True, True),
        (400, np.asarray, True, True),
    ],
    ids=["of help", "not installed", "small", "poor recall"],
)
def test_exact_search_stands_in_where_the_index_is_no_help(
    rank, recorded, has_library, is_exact, monkeypatch
):
    pytest.importorskip("hnswlib")
    monkeypatch.setattr(exemplars, "has_library", lambda: has_library)
    *samples, probe = (recorded(around(np.zeros(rank), i)) for i in range(41))
    found, exact = (exemplars.ExemplarIndex(dict(enumerate(samples)), e) for e in ("hnsw", "exact"))
    assert found.nearest_states(probe) == exact.nearest_states(probe)
    assert found.is_exact == is_exact


def test_the_index_finds_a_state_that_only_its_shape_tells():
    def line(angle, seed):
        along = np.random.default_rng(seed).normal(size=(60, 1))
        return along * np.sign(np.sin(np.arange(1, 21) * angle)) + around(np.zeros(20), seed, 0.05)

    memory, angles = StateMemory(), np.linspace(0.2, 3, 14)
    assert [visit(memory, line(a, i))[0] for i, a in enumerate(angles)] == list(range(14))
    assert [visit(memory, line(a, 50 + i))[0] for i, a in enumerate(angles)] == list(range(14))


def test_a_wide_state_is_found_though_its_neighbours_are_in_tight_ones():
    memory, centre = StateMemory(), np.zeros(100)
    for i in range(10):
        visit(memory, around(around(centre, 100 + i)[0], i))
    assert visit(memory, around(centre, 20, 3)) == (10, True)
    assert visit(memory, around(centre, 21, 3)) == (10, False)


def test_the_memory_is_bounded_and_keeps_what_is_pinned_or_in_use(monkeypatch):
    monkeypatch.setattr(parameters, "MOST_STATES", 8)
    memory, sizes = StateMemory(), []
    memory.pin([0])
    for i, mean in enumerate(MEANS):
        assert visit(memory, around(mean, i)) == (i, True)
        if i > 1:
            assert visit(memory, around(MEANS[1], 100 + i)) == (1, False)
        sizes.append(len(memory.to_bytes()))
    assert memory.numbers == [0, 1, *range(33, 40)] and sizes[-1] < 1.02 * sizes[10]
    assert visit(memory, around(MEANS[0], 200)) == (0, False)
    assert visit(memory, around(MEANS[2], 201)) == (40, True)


def test_a_stored_file_of_version_1_opens_whole():
    """It has the states 0 to 2 around `MEANS`, of which 1 is pinned."""
    memory = StateMemory.from_bytes(StateMemory.from_bytes(STORED.read_bytes()).to_bytes())
    assert (memory.numbers, memory.width) == ([0, 1, 2], 6)
    assert [visit(memory, around(MEANS[i], 9)) for i in (2, 3)] == [(2, False), (3, True)]
    for i in range(parameters.MOST_STATES):
        visit(memory, around(MEANS[0] + 100 * (i + 1), i)[:10])
    assert memory.numbers[:2] == [1, 4]


def edited(header=(), **arrays):
    with np.load(STORED) as file:
        contents = dict(file) | arrays
    contents["header"] = json.dumps(json.loads(str(contents["header"])) | dict(header))
    np.savez(buffer := io.BytesIO(), **contents)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: b"", "no stored states"),
        (lambda: STORED.read_bytes()[:-200], "damaged"),
        (lambda: edited({"version": 2}), "version 2"),
        (lambda: edited({"width": 5}), "width 5"),
        (lambda: edited({"next_number": 1}), "numbered"),
        (lambda: edited(state_1=np.full((60, 6), np.nan)), "not finite"),
    ],
)
def test_bad_bytes_are_refused_with_the_cause(make, named):
    with pytest.raises(ValueError, match=named):
        StateMemory.from_bytes(make())
