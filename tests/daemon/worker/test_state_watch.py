"""What becomes of a worker's states at a new run, with other records, and after a restart."""

import pytest

import streamcpd
from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.worker.messages import Start
from streamcpd.daemon.worker.worker import StreamWorker
from streamcpd.events import AlarmRaised, StateRecognized
from streamcpd.features import Features
from streamcpd.states import parameters
from streamcpd.wire.protocol import Block, RunStart
from tests.support.daemons import QUICK, visits


class Worker:
    def __init__(self, folder, position=0, **settings):
        self.told, self._seed = [], position
        config = StreamConfig(**QUICK, channel_health=False, **settings)
        start = Start(config, folder / "s.npz", True, position, position)
        self.worker = StreamWorker(start, lambda told: self.told.append(told.event))

    def feed(self, letters, run=1, width=8):
        """The number, the newness and the id of each state that became clear."""
        self.told.clear()
        self._seed += 1
        block = Block("s", visits(letters, seed=self._seed)[:, :width], run=RunStart(run))
        self.worker.push([block], skip_tests=False)
        found = [each for each in self.told if isinstance(each, StateRecognized)]
        self.ids = [each.state_id for each in found]
        return [(each.state, each.state_is_new) for each in found]


@pytest.fixture
def baseline(tmp_path):
    monitor = streamcpd.Monitor(**QUICK)
    monitor.push(visits("ab", seed=99))
    (path := tmp_path / "expected.npz").write_bytes(monitor.states.to_bytes())
    return path


def test_each_state_follows_its_alarm_and_has_its_time(tmp_path):
    worker = Worker(tmp_path)
    assert worker.feed("abab") == [(0, True), (1, True), (0, False), (1, False)]
    assert [type(each) for each in worker.told] == [
        StateRecognized,
        *[AlarmRaised, StateRecognized] * 3,
    ]
    assert [each.index for each in worker.told] == [0, 300, 300, 600, 600, 900, 900]
    known = worker.worker.report().states.known
    assert [(each.visits, each.records) for each in known.values()] == [(2, 600), (2, 300)]


@pytest.mark.parametrize(
    ("settings", "is_kept"),
    [
        ({}, True),
        ({"keep_states": False}, False),
        ({"fresh_runs": True}, False),
        ({"fresh_runs": True, "keep_states": True}, True),
        (
            {
                "fresh_runs": True,
                "keep_states": True,
                "features": Features(scale="robust", baseline=50),
            },
            False,
        ),
    ],
    ids=str,
)
def test_states_are_kept_across_runs_or_forgotten(tmp_path, settings, is_kept):
    worker = Worker(tmp_path, **settings)
    worker.feed("ab")
    earlier = worker.ids
    states = worker.feed("cb", run=2)
    assert states == ([(2, True), (1, False)] if is_kept else [(0, True), (1, True)])
    assert set(earlier) & set(worker.ids) == ({earlier[1]} if is_kept else set())


def test_records_of_another_width_start_the_states_anew(tmp_path):
    worker = Worker(tmp_path)
    worker.feed("ab")
    assert worker.feed("b", width=5) == [(0, True)]
    assert "states_forgotten" in [notice.event for notice in worker.worker.report().notices]


def test_a_number_that_a_crash_frees_comes_back_with_another_id(tmp_path):
    first = Worker(tmp_path)
    first.feed("ab")
    kept = first.ids
    first.worker.save()
    assert first.feed("c") == [(2, True)]
    second = Worker(tmp_path, position=900)
    assert second.feed("da") == [(2, True), (0, False)]
    assert second.ids[0] != first.ids[0] and second.ids[1] == kept[0]


def test_a_labelled_state_is_not_forgotten_for_lack_of_room(tmp_path, monkeypatch):
    monkeypatch.setattr(parameters, "MOST_STATES", 2)
    worker = Worker(tmp_path)
    worker.feed("ab")
    worker.worker.follow_labels(worker.ids[:1], [])
    assert worker.feed("cdeab")[-2:] == [(0, False), (5, True)]
    assert sorted(worker.worker.report().states.known) == [0, 4, 5]


def test_a_baselines_states_outlast_runs_but_not_a_new_file(tmp_path, baseline):
    settings = {"expected_states": str(baseline), "fresh_runs": True}
    worker = Worker(tmp_path, **settings)
    assert worker.feed("bc") == [(1, False), (2, True)]
    earlier = worker.ids
    assert worker.feed("bd", run=2) == [(1, False), (2, True)]
    assert (worker.ids[0] == earlier[0], worker.ids[1] == earlier[1]) == (True, False)

    worker.worker.save()
    monitor = streamcpd.Monitor(**QUICK)
    monitor.push(visits("ae"))
    baseline.write_bytes(monitor.states.to_bytes())
    later = Worker(tmp_path, **settings)
    assert later.feed("e", run=3)[-1] == (1, False) and later.ids[-1] != earlier[0]


def test_a_baseline_of_other_channels_is_told_of_and_done_without(tmp_path, baseline):
    worker = Worker(tmp_path, expected_states=str(baseline))
    assert worker.feed("ab", width=5) == [(0, True), (1, True)]
    worker.worker.save()
    again = Worker(tmp_path, expected_states=str(baseline))
    assert again.feed("a", width=5) == [(0, False)]
    for each in worker, again:
        assert "learnt on records of 8 values" in each.worker.report().states_problem
