import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.streams import INDEPENDENT, autoregressive, gaussian
from streamcpd import Monitor
from streamcpd.graph.sliding import HnswEngine
from tests.support.statistics import most_events

ENGINES = pytest.mark.parametrize("engine", ["exact", "hnsw"])


def steps(n=1500, d=20, at=(613, 1007), by=1.5, seed=0):
    x = gaussian(np.random.default_rng(seed), n, d)
    for index in at:
        x[index:] += by
    return x


def indices(alarms):
    return [alarm.index for alarm in alarms]


@pytest.mark.parametrize("name", INDEPENDENT)
@pytest.mark.parametrize(("engine", "n"), [("exact", 15_000), ("hnsw", 6000)])
@pytest.mark.slow
@pytest.mark.long
def test_false_alarms_stay_within_the_budget(name, engine, n):
    monitor = Monitor(window=500, arl=1000, engine=engine)
    alarms = monitor.push(INDEPENDENT[name](np.random.default_rng(0), n, 25))
    assert len(alarms) <= most_events(n / 1000)
    assert monitor.status.tests > 0.9 * n / 25


@ENGINES
def test_each_change_gives_one_alarm_even_half_a_window_apart(engine):
    alarms = Monitor(engine=engine).push(steps(3500, 50, at=(1313, 1813), by=1))
    assert indices(alarms) == [1313, 1813]
    for alarm in alarms:
        assert 10 <= alarm.detected_at - alarm.index <= 60
        assert alarm.statistic > alarm.threshold and alarm.p_value < 50 / 1e6
        json.dumps(alarm.to_dict(), allow_nan=False)


@pytest.mark.parametrize("at", range(700, 710, 3))
def test_a_large_change_is_placed_exactly_whatever_the_scan_range(at):
    alarms = Monitor(window=400, hop=2, min_size=30, engine="exact").push(steps(800, at=[at], by=5))
    assert indices(alarms) == [at]


@pytest.mark.long
def test_a_small_change_gets_the_whole_windows_power():
    x = steps(3000, 100, at=[2000], by=0.17)
    (alarm,) = Monitor(engine="exact").push(x)
    assert alarm.index_range[0] <= 2000 <= alarm.index_range[1]
    assert Monitor(window=100, engine="exact").push(x) == []


@ENGINES
@settings(derandomize=True, deadline=None, max_examples=3)
@given(st.lists(st.integers(0, 900), max_size=20))
@pytest.mark.slow
def test_chunking_does_not_matter(engine, cuts):
    x = steps(900, 8, at=(400, 650))
    x[::50, 3], x[77] = np.nan, np.inf
    whole, pieces = Monitor(window=200, engine=engine), Monitor(window=200, engine=engine)
    expected = whole.push(x)
    assert len(expected) == 2
    assert [a for part in np.split(x, sorted(cuts)) for a in pieces.push(part)] == expected
    assert pieces.status.statistic == whole.status.statistic


@pytest.mark.slow
def test_single_records_from_a_reused_buffer():
    x, monitor, buffer, alarms = steps(), Monitor(window=300), np.empty(20, np.float32), []
    for row in x:
        buffer[:] = row
        alarms += monitor.push(buffer)
    assert alarms == Monitor(window=300).push(x)


@ENGINES
@pytest.mark.slow
def test_a_flood_of_zeros_is_one_change_in_and_one_out(engine):
    x = steps(3000, 30, at=[2600]) + 1
    x[1200:1400] = 0
    found = indices(Monitor(engine=engine).push(x))
    np.testing.assert_allclose(found, [1200, 1400, 2600], atol=2)


@ENGINES
@pytest.mark.parametrize("glitch", [0.0, 1e6, -1e38])
@pytest.mark.slow
@pytest.mark.long
def test_one_glitch_row_is_not_a_change(engine, glitch):
    x = gaussian(np.random.default_rng(0), 1200, 100)
    x[[389, 799]] = glitch
    assert Monitor(window=400, hop=10, engine=engine).push(x) == []


@ENGINES
def test_constant_streams_and_channels_are_quiet(engine):
    x = steps(at=[])
    x[:, 4] = 7
    for stream in x, np.full((1500, 3), 4000.0):
        monitor = Monitor(window=300, engine=engine)
        assert monitor.push(stream) == []
        assert np.isfinite(monitor.status.statistic)


@ENGINES
def test_missing_values_are_counted_and_positions_stay_true(engine):
    x = steps(by=3)
    x[::50], x[:, 2] = np.nan, np.nan
    monitor = Monitor(window=300, engine=engine)
    assert indices(monitor.push(x)) == [613, 1007]
    assert (monitor.status.records_skipped, monitor.status.values_filled) == (30, 1470)


@pytest.mark.long
def test_min_effect_silences_trivial_changes_only():
    x = steps(4000, 50, at=[1500], by=0.3)
    x[3000:] += 2
    small, large = Monitor(engine="exact").push(x)
    assert small.effect < 0.5 < large.effect
    monitor = Monitor(engine="exact", min_effect=0.6)
    assert indices(monitor.push(x)) == [3000]
    assert monitor.status.silenced > 0


def test_a_start_up_transient_does_not_mask_later_changes():
    x = steps(900, at=[700])
    x[:8] += 50
    monitor = Monitor(engine="exact")
    assert indices(monitor.push(x)) == [700]
    assert (monitor.status.transients, monitor.status.silenced) == (1, 0)


def test_an_alarm_that_only_the_index_sees_is_not_raised(monkeypatch):
    def remembers_the_clock(self, window, gap):
        n = len(window)
        return (np.arange(n)[:, None] + np.arange(1, 6)) % (n // 2) + n // 2 * (np.c_[:n] >= n // 2)

    monkeypatch.setattr(HnswEngine, "neighbours", remembers_the_clock)
    monitor = Monitor(window=200, dependence="none")
    assert monitor.push(steps(400, at=[])) == []
    assert monitor.status.unconfirmed > 20


@ENGINES
def test_skipped_tests_are_counted_and_the_change_is_still_found(engine):
    x, monitor = steps(at=[1007]), Monitor(engine=engine)
    monitor.push(x[:900])
    assert monitor.push(x[900:1300], skip_tests=True) == []
    assert indices(monitor.push(x[1300:])) == [1007]
    status = monitor.status
    assert (status.tests_skipped, status.tests + status.tests_postponed) == (8, 22)


def test_another_width_is_refused_until_a_restart():
    monitor = Monitor(window=300, engine="exact", keep_window=True)
    monitor.push(np.zeros((100, 3)))
    with pytest.raises(ValueError, match="width of 3, not 20"):
        monitor.push(steps())
    monitor.restart()
    x = steps(at=[613])
    (alarm,) = monitor.push(x)
    first, records = monitor.alarm_window
    assert alarm.index == 713
    np.testing.assert_array_equal(records, x[first - 100 : alarm.detected_at - 100])


@pytest.mark.parametrize("cut", [0, 333, 745, 1000])
def test_a_restored_monitor_carries_on_unchanged(cut):
    x = autoregressive(np.random.default_rng(0), 1600, 30, 0.5)
    x[700:] += 1.5
    x[1200:] += 1.5
    first, second, file = (
        Monitor(window=400, engine="exact"),
        Monitor(window=400, engine="exact"),
        io.BytesIO(),
    )
    early = first.push(x[:cut])
    np.savez(file, **first.snapshot())
    second.restore(dict(np.load(io.BytesIO(file.getvalue()))))
    late = second.push(x[cut:])
    assert late == first.push(x[cut:])
    assert indices(early + late) == [700, 1200]
    assert second.status.tests == first.status.tests


def test_unfit_snapshots_are_refused():
    monitor = Monitor(window=100)
    monitor.push(steps(150, at=[]))
    good = monitor.snapshot()
    newer = np.array(str(good["header"]).replace('"version": 2', '"version": 3'))
    for edit, message in [
        ({"records": good["records"][5:]}, "damaged"),
        ({"records": good["records"] * np.nan}, "damaged"),
        ({"header": np.array("{")}, "damaged"),
        ({"drift_shares": np.ones(3)}, "damaged"),
        ({"header": newer}, "version 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            Monitor(window=100).restore(good | edit)
    with pytest.raises(ValueError, match="metric"):
        Monitor(window=100, metric="cosine").restore(good)


@pytest.mark.parametrize(
    "setting",
    [
        {"window": 5},
        {"window": 100.5},
        {"hop": 0},
        {"hop": 1001},
        {"arl": 10},
        {"arl": float("nan")},
        {"k": True},
        {"engine": "annoy"},
        {"dependence": -1},
        {"dependence": 500},
        {"seed": -1},
        {"min_size": 501},
        {"min_effect": 2},
        {"metric": "l1"},
        {"scans": "all"},
    ],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=f"^{next(iter(setting))} "):
        Monitor(**setting)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.data())
@pytest.mark.slow
@pytest.mark.long
def test_any_valid_settings_survive_awkward_data(data):
    window = data.draw(st.integers(24, 150))
    monitor = Monitor(
        window=window,
        hop=data.draw(st.integers(3, window)),
        k=data.draw(st.integers(1, window // 4)),
        min_size=data.draw(st.none() | st.integers(2, window // 2)),
        dependence=data.draw(st.just("auto") | st.integers(0, window // 12)),
        engine=data.draw(st.sampled_from(["exact", "hnsw"])),
        metric=data.draw(st.sampled_from(["euclidean", "cosine"])),
        arl=1000,
    )
    random = np.random.default_rng(window)
    noise = random.normal(size=(150, 3))
    parts = [noise, 0 * noise, np.cumsum(noise, axis=0), np.round(noise) + 1e8, noise * 1e-20]
    alarms = monitor.push(np.vstack(data.draw(st.permutations(parts))))
    assert indices(alarms) == sorted(set(indices(alarms)))
    for alarm in alarms:
        assert alarm.index_range[0] <= alarm.index <= alarm.index_range[1] < alarm.detected_at
        assert 0 <= alarm.effect <= 1
        json.dumps(alarm.to_dict(), allow_nan=False)
