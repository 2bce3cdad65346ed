"""The four rigs behind the state directory of 12b8ce5.

The simulations are not shared with the benchmarks, since these samples must never change.
"""

import json
import os
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

import streamcpd
from streamcpd.client import Producer
from tests.release import rig

CONFIG = """
retention = { days = 100_000 }
[defaults]
engine = "exact"
window = 200
[streams.eeg]
features = { preset = "eeg" }
[streams.scanner]
window = 24
features = { preset = "fmri" }
[streams.cage]
channel_health = false
expected_states = "baseline.npz"
[streams."imec0.lf"]
channel_health = false
"""
RECEIVER = """
[[notify]]
name = "hook"
url = "{url}"
events = ["fault"]
max_per_minute = 600
"""
# A folder's position is stored under its absolute path, and this one is the same on any machine.
FOLLOWED = "/proc/self/cwd/recordings"

EEG_HZ, EEG_NAMES = 200, ["Fp1", "F3", "C3", "P3", "O1", "O2", "P4", "C4"]
# In samples of the second run: where the release was stopped, and where the rig is mended.
EEG_STORED, EEG_MENDED, EEG_END = 100 * EEG_HZ, 140 * EEG_HZ, 200 * EEG_HZ
VOLUMES_STORED, VOLUMES_END = 50, 70
CAGE_STORED, CAGE_END = 1200, 2000
# The probe's recording grows while no daemon runs, and again once one does.
PROBE_HZ, PROBE_STORED, PROBE_AT_START, PROBE_END = 500, 5000, 7000, 10_000

SENDERS = {
    "eeg": {"rate_hz": EEG_HZ, "channel_names": EEG_NAMES},
    "scanner": {"rate_hz": 0.5, "voxel_mm": [3, 3, 3]},
    "cage": {"rate_hz": 10},
}


def _scalp(seed, seconds):
    """Slow sources that spread over a row of electrodes, with muscle at 30 and 45 s."""
    random, shape = np.random.default_rng(seed), (seconds * EEG_HZ, len(EEG_NAMES))
    sources = signal.lfilter([1], [1, -0.85], random.normal(size=shape), axis=0)
    x = 20 * ndimage.gaussian_filter1d(sources, 1.6, axis=1) + random.normal(size=shape)
    for second in 30, 45:
        muscle = x[second * EEG_HZ : (second + 1) * EEG_HZ, 3:5]
        muscle += random.normal(0, 100, muscle.shape)
    return x.astype("f4")


def first_eeg_run():
    """C3 is flat from 60 to 80 s."""
    x = _scalp(21, 120)
    x[60 * EEG_HZ : 80 * EEG_HZ, 2] = 0
    return x


def second_eeg_run():
    """Fp1 is flat from 60 s, O1 is inverted from 70 s, and C3 hums from 80 s, until mended."""
    x = _scalp(22, EEG_END // EEG_HZ)
    x[60 * EEG_HZ : EEG_MENDED, 0] = 0
    x[70 * EEG_HZ : EEG_MENDED, 4] *= -1
    humming = np.arange(80 * EEG_HZ, EEG_MENDED)
    x[humming, 2] += 25 * np.sin(2 * np.pi * 50 * humming / EEG_HZ)
    return x


def volumes():
    """An ellipsoid with some texture, which moves at volumes 30 and 60."""
    random, shape = np.random.default_rng(23), (16, 16, 4)
    axes = np.meshgrid(*(np.linspace(-1.25, 1.25, n) for n in shape), indexing="ij")
    texture = 900 + 1200 * ndimage.gaussian_filter(random.normal(size=shape), 1.2)
    head = ndimage.gaussian_filter(texture * (np.linalg.norm(axes, axis=0) < 1), 0.8)
    x = np.repeat(head[None], VOLUMES_END, axis=0)
    for at in 30, 60:
        x[at:] = ndimage.shift(x[at:], (0, 0, 0.6, 0), order=1, mode="nearest")
    return (x + 50 + random.normal(0, 10, x.shape)).astype("f4")


def cage_baseline():
    """The saved states were learnt from this."""
    return np.random.default_rng(24).normal(size=(1000, 4)).astype("f4")


def cage():
    """The state of the baseline and another one take turns, for 400 samples each."""
    x = np.random.default_rng(25).normal(size=(CAGE_END, 4))
    x[400:800, :2] += 6
    x[1200:1600, :2] += 6
    return x.astype("f4")


def record_probe(home, start, stop):
    """Adds these samples to a SpikeGLX recording in the followed folder, and leaves it open."""
    x = np.random.default_rng(26).normal(0, 50, (PROBE_END, 5)).astype("<i2")
    x[:, -1] = 0  # the sync word
    path = home / "recordings" / "mouse_g0_t0.imec0.lf.bin"
    if start == 0:
        path.parent.mkdir(exist_ok=True)
        path.with_suffix(".meta").write_text(
            "firstSample=0\nimAiRangeMax=0.5\nimDatPrb_type=24\nimMaxInt=8192\n"
            f"imSampRate={PROBE_HZ}\nnSavedChans=5\nsnsApLfSy=0,4,1\ntypeThis=imec\n"
        )
    with path.open("ab") as file:
        file.write(x[start:stop].tobytes())


@contextmanager
def daemon_in(home, more_config=""):
    """`home` has `state/` and `baseline.npz`, and gets the config and `daemon.log`."""
    config = home / "config.toml"
    config.write_text(CONFIG + more_config)
    # From another working directory, Python might find another copy of the package.
    env = os.environ | {"PYTHONPATH": str(Path(streamcpd.__file__).parents[1])}
    with (home / "daemon.log").open("w") as log:
        options = {"cwd": home, "env": env, "stderr": log}
        with rig.daemon_on(home / "state", config, "--follow", FOLLOWED, **options) as daemon:
            yield daemon


def fetch(daemon, path, body=None):
    return json.loads(daemon.get(path, body))


def producer(daemon, stream):
    return Producer(daemon.input, stream, patient=True, **SENDERS[stream])


def play(daemon, stream, samples, start, stop):
    """Returns once the stream has made records of them all."""
    per_record = EEG_HZ // 5 if stream == "eeg" else 1

    def records():
        counts = daemon.probe(stream)["counts"]
        return counts["records"] + counts["records_baseline"]

    expected = records() + (stop - start) // per_record
    with producer(daemon, stream) as sender:
        sender.send(samples[start:stop], seq=start)
    daemon.wait_for(lambda: records() == expected)
