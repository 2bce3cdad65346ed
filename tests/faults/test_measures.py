"""The compiled measures, against plain ways to the same values."""

import itertools
import warnings

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks.rig_faults import simulated
from streamcpd.faults import state
from streamcpd.faults.causes import Floors
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.rig import Rig
from streamcpd.faults.signals.measures.spectrum import Spectra, tallest_line
from streamcpd.faults.signals.measures.waveform import Frames, Runs, Waveform
from streamcpd.faults.signals.medians import medians, quartiles, running_medians
from streamcpd.samples.stored import Stored


def with_gaps(shape):
    random = np.random.default_rng(0)
    values = random.normal(size=shape)
    values[random.random(shape) < np.linspace(0, 1, shape[-1])] = np.nan
    return values


def test_quartiles_are_numpys_for_any_number_of_frames():
    for n in range(1, 40):
        values = with_gaps((n, 2, 19))
        with warnings.catch_warnings(action="ignore"):
            ways = (0.25, "lower"), (0.5, "lower"), (0.75, "higher")
            expected = np.array([np.nanquantile(values, q, axis=0, method=m) for q, m in ways])
        expected[:, np.isfinite(values).sum(axis=0) < 2] = np.nan
        np.testing.assert_array_equal(quartiles(values, 2), expected)


def test_medians_are_numpys_over_sets_and_over_time():
    values = with_gaps((30, 19))
    with warnings.catch_warnings(action="ignore"):
        of_sets = np.c_[np.nanmedian(values[:, :4], axis=1), np.nanmedian(values[:, 9:12], axis=1)]
        windows = np.lib.stride_tricks.sliding_window_view(values, 7, axis=0)
        over_time = np.where(np.isfinite(windows).sum(2) >= 4, np.nanmedian(windows, 2), np.nan)
    np.testing.assert_allclose(medians(values, np.array([[0, 1, 2, 3], [9, 10, 11, -1]])), of_sets)
    np.testing.assert_allclose(running_medians(values, 7), over_time)


def test_runs_go_on_from_the_frame_before():
    x, carried = np.random.default_rng(0).integers(2, size=(12, 200)), np.full(200, 3)
    runs = Runs.of((x[1:] == x[:-1])[None], carried, 4)
    for column, last, *found in zip(
        x.T.tolist(), carried, *(each[0] for each in runs), strict=True
    ):
        lengths = [len(list(run)) for _, run in itertools.groupby(column[:1] * 2 + column)]
        ends = np.cumsum(lengths) - 3
        long = [i for i, length in enumerate(lengths[:-1]) if length >= 4]
        span = [ends[long[0]] - lengths[long[0]], ends[long[-1]]] if long else [0, 0]
        longest = max(length for length, end in zip(lengths, ends, strict=True) if end > 0)
        assert (last, found[0], found[2]) == (lengths[-1], longest, max(lengths[:-1], default=0))
        assert found[3:] == span


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.float32, ">f8"])
def test_a_frame_has_each_blocks_range_and_tells_equal_samples(dtype):
    x = np.random.default_rng(0).integers(-99, 99, (60, 22)).astype(dtype)[:, :21]
    x[40] = x[41] = x[7]
    x[41, 20] += 1
    frames, blocks = Frames.of(Stored(x), 30, 6), x.reshape(2, 5, 6, 21).astype(float)
    np.testing.assert_array_equal(frames[:3], [blocks.mean(2), blocks.min(2), blocks.max(2)])
    hashes = frames.hashes.ravel()
    assert hashes[40] == hashes[7] and len(set(hashes)) == 59


def test_the_waveforms_moments_are_scipys():
    x = np.random.default_rng(0).standard_t(5, (3, 100, 4)) + 1e4
    waveform = Waveform.of(Frames.of(Stored(x.reshape(-1, 4)), 100, 1))
    steps = np.diff(x, axis=1)
    moments = [stats.moment(steps, order, axis=1, center=0) for order in (2, 4)]
    np.testing.assert_allclose([waveform.mean, waveform.sd], [x.mean(1), x.std(1)])
    np.testing.assert_allclose(waveform.kurtosis, moments[1] / moments[0] ** 2)
    np.testing.assert_allclose(waveform.quantum, np.abs(steps).min(axis=1))


@pytest.mark.parametrize("hz", [16.7, 23.0, 41.3, 77.7])
def test_a_lines_size_and_frequency_are_measured_beside_a_taller_hum(hz):
    seconds = np.arange(125)[:, None] / 250
    x = 3 * np.sin(2 * np.pi * hz * seconds) + 30 * np.sin(2 * np.pi * 60 * seconds)
    x += np.random.default_rng(0).normal(0, 0.1, x.shape)
    rms, found = tallest_line(Spectra.of(x[None, None], 250))
    assert (rms.item(), found.item()) == pytest.approx((3 / 2**0.5, hz), abs=0.15)


def test_counts_on_two_threads_leave_the_state_that_their_values_do_in_pieces():
    sound = simulated.probe(seconds=5, width=37, rate_hz=30_000)
    gains = np.linspace(-2, 3, 36, dtype=np.float32)
    counts = Stored(sound.x.astype(np.int16)[:, :36], gains)
    states = []
    for threads, blocks in (2, [counts]), (1, np.array_split(counts.calibrated(), 23)):
        monitor = FaultMonitor(Rig(n_channels=36, rate_hz=30_000), Floors())
        with threadpool_limits(threads):
            for block in blocks:
                monitor.push(block)
        assert monitor.judge.n_frames == 10
        states.append(state.snapshot(monitor))
    np.testing.assert_equal(*states)
