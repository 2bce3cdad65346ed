import json

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.planted_channels import PLANTS, flat
from streamcpd.channels.watch import ChannelWatch
from tests.support.in_process import run_command
from tests.support.recordings import real_recording

RANDOM = np.random.default_rng(0)
SIGNAL = lfilter([1], [1, -0.8], RANDOM.normal(size=(3000, 12)) + RANDOM.normal(size=(3000, 1)), 0)


def faults(x, rate=500, kind=None, pieces=7):
    watch = ChannelWatch(list(range(x.shape[1])), rate, kind)
    for piece in np.array_split(x, pieces):
        watch.see(piece)
    return watch.faults


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("source", ["simulated", "real"])
def test_each_fault_is_named_and_no_other_channel_blamed(plant, source):
    x, known = SIGNAL.copy(), {}
    if source == "real":
        x = np.load(real_recording("eeg_rest_arithmetic.npz"))["x"][:5000].astype(float)
        known = {3: "bridged", 16: "bridged"}  # F4 and Fz, which differ only by slow drift
    spoilt = plant(x, 8, 500)
    assert faults(x) == faults(x, pieces=1) == dict.fromkeys(spoilt, plant.__name__) | known


def test_a_knock_is_no_fault():
    x = SIGNAL.copy()
    x[2200:, 3] *= 50
    assert not faults(x)


@pytest.mark.parametrize("rates", [(0.01, 1), (8, 40)])
def test_silent_units_are_no_fault(rates):
    random = np.random.default_rng(0)
    counts = random.poisson(random.uniform(*rates, 40), (3000, 40))
    counts[:, :3] = 0
    assert not faults(counts, 10)


@pytest.mark.parametrize("width", [500, 5000])
def test_voxels_outside_the_head_are_no_fault(width):
    volumes = np.random.default_rng(0).normal(900, 9, (400, width))
    volumes[:, : width // 3] = 0
    assert not faults(volumes, 0.5)


def test_sensors_in_other_units_and_switches_are_no_fault():
    x = SIGNAL * np.geomspace(1e-3, 1e3, 12)
    x[:, 0] = x[:, 0] > 0
    assert not faults(x)


def test_the_command_says_which_and_since_when(tmp_path, capsys):
    flat((x := SIGNAL.copy())[1000:], 4, 500)
    np.savez(path := tmp_path / "a.npz", x=x, rate_hz=500, columns=list("abcdefghijkl"))
    assert "1 of 12 channels are faulty" in run_command(capsys, "channels", path).out
    found = json.loads(run_command(capsys, "channels", path, "--json").out)
    assert (found["name"], found["fault"], found["seconds"]) == ("e", "flat", 2)
