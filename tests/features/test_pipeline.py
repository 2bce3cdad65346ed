import io
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamcpd
from streamcpd.features import FeaturePipeline, Features, Position

SETTINGS = [
    Features(),
    Features(channels=[2, 0], missing="drop"),
    Features(channels=[1], bin=9, reduce="sum", transform="sqrt"),
    Features(bin=3, transform="log", scale=[1, 2, 3]),
    Features(bin=5, reduce="rms", scale="robust", dead="drop", baseline=10),
    Features(bin_seconds=0.1, reduce="log_power"),
    Features(bin=20, reduce="band_power", bands=[[5, 20], [20, 50]]),
]
NAN = np.nan


def holed_samples():
    rng = np.random.default_rng(0)
    samples = rng.normal(4000, 3, (200, 3)).astype(np.float32)
    samples[rng.random(samples.shape) < 0.05] = NAN
    samples[[0, 50, 51, 199]] = np.inf
    return samples


def through_a_file(state):
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **state)
    file.seek(0)
    return np.load(file)


def positions(pipeline, n):
    return [pipeline.position(i).sample for i in range(n + 1)]


@pytest.mark.parametrize("features", SETTINGS)
@settings(derandomize=True, max_examples=15, deadline=None)
@given(cuts=st.lists(st.integers(0, 200), max_size=12))
def test_chunks_layout_and_saving_change_no_bit(features, cuts):
    samples = holed_samples()
    whole = FeaturePipeline(features, rate_hz=100)
    expected = whole.push(samples, first_sample=600_000)
    pipeline, parts = FeaturePipeline(features, rate_hz=100), []
    for start, stop in itertools.pairwise([0, *sorted(cuts), 200]):
        chunk = np.asfortranarray(samples[start:stop])
        parts.append(pipeline.push(chunk, first_sample=600_000 + start))
        state = through_a_file(pipeline.snapshot())
        pipeline = FeaturePipeline(features, rate_hz=100)
        pipeline.restore(state)
    np.testing.assert_array_equal(np.concatenate([p for p in parts if len(p)]), expected)
    assert len(expected) > 5 and np.isfinite(expected).all()
    assert pipeline.counts == whole.counts
    assert positions(pipeline, len(expected)) == positions(whole, len(expected))


@pytest.mark.parametrize("features", SETTINGS)
@pytest.mark.parametrize("holes", [False, True])
def test_input_is_neither_written_nor_kept(features, holes):
    samples = holed_samples().astype(float)
    samples = samples if holes else np.nan_to_num(samples, posinf=0)
    expected = FeaturePipeline(features, rate_hz=100).push(samples)
    pipeline, buffer, parts = FeaturePipeline(features, rate_hz=100), np.empty((8, 3)), []
    for chunk in np.split(samples, 25):
        buffer[:] = chunk
        view = buffer.view()
        view.flags.writeable = False
        parts.append(pipeline.push(view))
    buffer[:] = -1
    np.testing.assert_array_equal(np.concatenate(parts), expected)


def test_missing_values_are_held_and_empty_rows_skipped():
    pipeline = FeaturePipeline(Features())
    records = pipeline.push([[NAN, 1], [NAN, NAN], [2, np.inf], [NAN, 3]], first_sample=10)
    assert records.tolist() == [[0, 1], [2, 1], [2, 3]]
    assert positions(pipeline, 3) == [10, 12, 13, 14]
    assert (pipeline.counts["samples_empty"], pipeline.counts["values_filled"]) == (1, 3)


def test_drop_looks_only_at_the_chosen_channels():
    pipeline = FeaturePipeline(Features(missing="drop", exclude=[2]))
    assert pipeline.push([[1, 2, NAN], [NAN, 4, 0], [5, 6, NAN]]).tolist() == [[1, 2], [5, 6]]
    assert pipeline.counts["samples_incomplete"] == 1


def test_restarted_acquisition_keeps_the_rigs_numbers():
    pipeline = FeaturePipeline(Features())
    for number in (485540, 485541, 0, 1):
        pipeline.push([[1.0]], first_sample=number)
    assert positions(pipeline, 4) == [485540, 485541, 0, 1, 2]
    assert {key: n for key, n in pipeline.counts.items() if n} == {"sample_restarts": 1}


def test_overlaps_gaps_and_backward_times_are_counted_in_arrival_order():
    pipeline = FeaturePipeline(Features(bin=1000), rate_hz=1000)
    for first, time in [(0, 50.0), (1024, 51.0), (1900, 40.0), (3000, None)]:
        pipeline.push(np.ones((1024, 2)), first_sample=first, time=time)
    assert positions(pipeline, 4) == [0, 1000, 2000, 2852, 3928]
    times = [pipeline.position(i).time for i in range(5)]
    assert times == pytest.approx([50, 51, 51.976, 40.952, 42.028])
    assert {key: n for key, n in pipeline.counts.items() if n} == {
        "sample_overlaps": 1,
        "sample_gaps": 1,
        "samples_lost": 76,
        "time_reversals": 1,
    }


def test_a_new_width_is_refused_until_a_restart():
    pipeline = FeaturePipeline(Features(bin=2), channel_names=["a", "b"])
    pipeline.push(np.ones((5, 2)))
    with pytest.raises(ValueError, match="3 channels, but 2"):
        pipeline.push(np.ones((4, 3)))
    pipeline.restart()
    assert pipeline.push(np.ones((4, 3))).shape == (2, 3)
    assert positions(pipeline, 4) == [0, 2, 5, 7, 9]
    assert pipeline.counts["samples_unbinned"] == 1
    assert (pipeline.column_names, pipeline.column_channels) == (None, [0, 1, 2])


def test_forgetting_keeps_the_state_flat():
    pipeline, sizes = FeaturePipeline(Features()), []
    for i in range(10_000, 13_000):
        pipeline.push([[0.0]], first_sample=2 * i, time=float(i))
        pipeline.forget_before(i - 10_100)
        if i % 1000 == 999:
            sizes.append(pipeline.snapshot()["header"].size)
    assert sizes[-1] < 1.05 * sizes[0]
    assert pipeline.position(2900) == Position(25_800, 12_900.0)
    for gone in (5, 3001):
        with pytest.raises(IndexError):
            pipeline.position(gone)


def test_the_baseline_is_held_out_and_its_scales_stay_frozen():
    samples = np.random.default_rng(1).normal(size=(400, 3)) * [1, 0, 100]
    samples[300:] *= 7
    features = Features(scale="robust", dead="drop", baseline=100)
    pipeline = FeaturePipeline(features, channel_names=["a", "dead", "c"])
    records = pipeline.push(samples)
    divisors = samples[100:, [0, 2]] / records
    np.testing.assert_allclose(divisors, np.broadcast_to(divisors[0], (300, 2)))
    assert divisors[0] == pytest.approx([1, 100], rel=0.25)  # 3.5 standard errors
    assert (pipeline.column_names, pipeline.column_channels) == (["a", "c"], [0, 2])
    assert pipeline.position(0).sample == pipeline.counts["records_baseline"] == 100
    assert pipeline.counts["columns_dead"] == 1


def test_overflow_is_clipped_and_counted():
    pipeline = FeaturePipeline(Features(bin=2, reduce="rms"))
    assert np.isfinite(pipeline.push([[1e308, 1], [-1e308, 2]])).all()
    assert pipeline.counts["values_clipped"] == 1


def test_channels_by_number_name_and_range():
    features = Features(
        channels=["cz", "0-2"], exclude=[1], bin=50, reduce="band_power", bands=[[8, 13]]
    )
    pipeline = FeaturePipeline(features, rate_hz=100, channel_names=["a", "b", "c", "Cz"])
    assert pipeline.column_channels == [3, 0, 2]
    assert pipeline.column_names == ["Cz 8-13 Hz", "a 8-13 Hz", "c 8-13 Hz"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"version": np.array(9)}, "version 9"),
        ({"header": np.frombuffer(b"{", np.uint8)}, "damaged"),
        ({"pending": np.ones((1, 7))}, "pending"),
        ({"last_good": np.array([NAN, 1])}, "last_good"),
        ({"columns": np.array([5])}, "columns"),
    ],
)
def test_a_damaged_state_is_refused_and_changes_nothing(damage, cause):
    pipeline = FeaturePipeline(Features(bin=2))
    pipeline.push([[1, 1]])
    with pytest.raises(ValueError, match=cause):
        pipeline.restore(pipeline.snapshot() | damage)
    assert pipeline.push([[3, 3]]).tolist() == [[2, 2]]


def test_a_state_of_other_settings_is_refused():
    state = FeaturePipeline(Features(bin=2), rate_hz=10).snapshot()
    with pytest.raises(ValueError, match="other settings: bin, rate_hz"):
        FeaturePipeline(Features(bin=3), rate_hz=20).restore(state)


def test_the_default_policy_is_the_monitors_own():
    samples = np.random.default_rng(0).normal(size=(400, 6))
    samples[250:, :3] += 4
    samples[::50] = samples[3::7, 1] = samples[100:, 5] = NAN
    pipeline = FeaturePipeline(Features())
    options = {"window": 200, "hop": 1, "engine": "exact"}
    [direct] = streamcpd.Monitor(**options).push(samples)
    [_, piped] = streamcpd.Monitor(**options).push(pipeline.push(samples))
    assert pipeline.position(piped.index).sample == direct.index
    assert (piped.statistic, piped.channel_changes) == (direct.statistic, direct.channel_changes)


def test_empty_samples_that_are_kept_cost_no_memory():
    pipeline = FeaturePipeline(Features(), keep_empty=True)
    sizes = []
    for second in range(1000, 1200):
        assert np.isnan(pipeline.push(np.full((1, 2), np.nan), time=second)).all()
        sizes.append(sum(array.nbytes for array in pipeline.snapshot().values()))
    assert sizes[-1] == sizes[100]
    pipeline.restore(pipeline.snapshot())
    records = pipeline.push([[np.nan, np.nan], [1, np.nan]], time=7)
    np.testing.assert_array_equal(records, [[np.nan, np.nan], [1, 0]])
    assert pipeline.position(201) == (201, 7)
