"""The compiled measures, against plain ways to the same values."""

import itertools
import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks.rig_faults import simulated
from streamcpd.faults import state
from streamcpd.faults.causes import Floors
from streamcpd.faults.measures.frames import Frame
from streamcpd.faults.measures.waveform import Runs
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.quantiles import quantiles
from streamcpd.faults.rig import Rig
from streamcpd.samples.stored import Stored


def test_quantiles_are_numpys_for_any_number_of_frames():
    random, shares = np.random.default_rng(0), np.array([0.25, 0.5, 0.75])
    values = random.normal(size=(100, 2, 19))
    values[random.random(values.shape) < np.linspace(0, 1, 19)] = np.nan
    for n in range(1, 101):
        frames = random.permutation(100)[:n]
        with warnings.catch_warnings(action="ignore"):
            expected = np.nanquantile(values[frames, 1], shares, axis=0)
        expected[:, np.isfinite(values[frames, 1]).sum(axis=0) < 2] = np.nan
        np.testing.assert_allclose(quantiles(values, frames, 1, shares, 2), expected, atol=1e-14)


def test_runs_go_on_from_the_frame_before():
    x = np.random.default_rng(0).integers(2, size=(12, 200))
    runs = Runs.of(x[1:] == x[:-1], np.full(200, 3))
    for column, *found in zip(x.T.tolist(), *runs, strict=True):
        lengths = [len(list(run)) for _, run in itertools.groupby(column[:1] * 2 + column)]
        end = sum(lengths[: lengths.index(max(lengths)) + 1]) - 3
        assert found == [lengths[-1], max(lengths), max(lengths[:-1], default=0), end]


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.float32, ">f8"])
def test_a_frame_has_each_blocks_range_and_tells_equal_samples(dtype):
    x = np.random.default_rng(0).integers(-99, 99, (60, 22)).astype(dtype)[:, :21]
    x[40] = x[41] = x[7]
    x[41, 20] += 1
    frame, blocks = Frame.of(Stored(x), 6), x.reshape(10, 6, 21).astype(float)
    np.testing.assert_array_equal(frame[:3], [blocks.mean(1), blocks.min(1), blocks.max(1)])
    assert frame.hashes[40] == frame.hashes[7] and len(set(frame.hashes)) == 59


def test_counts_on_two_threads_leave_the_state_that_their_values_do_in_pieces():
    sound = simulated.probe(seconds=5, width=37, rate_hz=30_000)
    gains = np.linspace(-2, 3, 36, dtype=np.float32)
    counts = Stored(sound.x.astype(np.int16)[:, :36], gains)
    states = []
    for threads, blocks in (2, [counts]), (1, np.array_split(counts.calibrated(), 23)):
        monitor = FaultMonitor(Rig(n_channels=36, rate_hz=30_000), Floors(), 1e9)
        with threadpool_limits(threads):
            for block in blocks:
                monitor.push(block)
        assert monitor.judge.n_frames == 10
        states.append(state.snapshot(monitor))
    np.testing.assert_equal(*states)
