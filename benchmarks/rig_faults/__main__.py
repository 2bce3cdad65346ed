"""python -m benchmarks.rig_faults [planted] [ordinary] [speed]

A planted fault is found if a fault on its channels begins within 10 s of it, and named if that
has its cause. The peers get the 25 s that are faulty, and find a fault of one channel or pair if
they blame it, whatever else they blame.
"""

import argparse
import time
import warnings
from collections import Counter
from functools import cache
from importlib.util import find_spec

import numpy as np

import streamcpd
from benchmarks.recordings import FOLDER
from benchmarks.report import on_all_cores, print_table
from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.peers import by_pyprep, by_spikeinterface
from benchmarks.rig_faults.planted import PLANTS, planted
from benchmarks.rig_faults.simulated import Sound
from streamcpd.faults.causes import Floors
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.rig import Rig

_SOUND_SECONDS, _FAULTY_SECONDS = 40, 25
_MOST = 0.8  # of the trials, for a size to count as found
_ON_A_PROBE = {"filter": 960}  # Hz
_PEERS = {"eeg": ("pyprep", by_pyprep), "wideband": ("spikeinterface", by_spikeinterface)}


@cache
def ordinary_eeg() -> list[Sound]:
    files = map(np.load, sorted(FOLDER.with_name("raw").glob("*.npz")))
    chosen = (file for file in files if (file["role"], file["kind"]) == ("ordinary", "eeg"))
    return [Sound(file["x"], float(file["rate_hz"]), "eeg") for file in chosen]


@cache
def recordings(preset: str) -> list[Sound]:
    seconds = _SOUND_SECONDS + _FAULTY_SECONDS
    if preset == "wideband":
        return [simulated.probe(seed, seconds, 32, 20_000) for seed in range(2)]
    if preset == "fmri":
        return [simulated.head(seed) for seed in range(5)]
    cut = (
        s._replace(x=s.x[: int(seconds * s.rate_hz), np.ptp(s.x, axis=0) > 0])
        for s in ordinary_eeg()
    )
    return [s for s in cut if s.x.shape[1] >= 7 and len(s.x) == int(seconds * s.rate_hz)]


def trial(preset: str, number: int, cause: str, size: float, seed: int, *, peer: bool) -> tuple:
    """Whether it was found, and named; after how long; and whether the peer found it."""
    sound, random = recordings(preset)[number], np.random.default_rng([seed, number])
    channel, span = int(random.integers(1, sound.x.shape[1])), (_SOUND_SECONDS, 1e6)
    x, blamed = planted(sound, cause, size, span, channel, seed)
    near = [
        fault
        for fault in streamcpd.check(x, rate_hz=sound.rate_hz, preset=preset)
        if abs(fault.start - span[0]) <= 10
        and fault.is_fault == (cause != "bursts")
        and (blamed is None or set(blamed) & set(fault.channels))
    ]
    by_peer = np.nan
    if peer and blamed and cause != "bursts" and find_spec(_PEERS[preset][0]):
        with warnings.catch_warnings(action="ignore"):
            start = int(span[0] * sound.rate_hz)
            by_peer = bool(set(blamed) & _PEERS[preset][1](x[start:], sound.rate_hz))
    delay = min((fault.detected - span[0] for fault in near), default=np.nan)
    return bool(near), any(fault.cause == cause for fault in near), delay, by_peer


def row(preset: str, cause: str, seed: int) -> list:
    plant, n, smallest = PLANTS[cause], len(recordings(preset)), "none"
    sizes = plant.sizes if preset == plant.preset else (_ON_A_PROBE.get(cause, plant.sizes[0]),)
    for size in sizes:
        is_plain = size == sizes[0]
        outcomes = np.array([trial(preset, i, cause, size, seed, peer=is_plain) for i in range(n)])
        if is_plain:
            found, named, delays, by_peer = outcomes.T
        if outcomes[:, 1].mean() < _MOST:
            break
        smallest = f"{size:g}"
    counts = (f"{each.sum():.0f}".replace("nan", "") for each in (found, named, by_peer))
    return [
        cause,
        f"{sizes[0]:g} {plant.unit}",
        *counts,
        f"{np.nanmedian(delays):.1f}",
        smallest,
    ]


def planted_tables(seed: int) -> None:
    for preset, title in (
        ("eeg", "Real EEG"),
        ("wideband", "A simulated probe"),
        ("fmri", "A simulated head"),
    ):
        own = {preset, "eeg"} if preset == "wideband" else {preset}
        cases = [(preset, cause, seed) for cause, plant in PLANTS.items() if plant.preset in own]
        peer = _PEERS[preset][0] if preset in _PEERS else "a peer"
        heads = ["Cause", "Size", "Found", "Named", f"Found by {peer}", "Delay, s", "Smallest"]
        print_table(f"{title}, of {len(recordings(preset))}", heads, on_all_cores(row, cases))


def ordinary(seed: int) -> None:
    hours = sum(len(sound.x) / sound.rate_hz for sound in ordinary_eeg()) / 3600
    checked = (streamcpd.check(x, rate_hz=rate, preset=kind) for x, rate, kind in ordinary_eeg())
    begun = Counter(f.cause for faults in checked for f in faults if f.is_fault and f.start > 10)
    print(f"\nIn {hours:.2f} h of ordinary EEG, these begin after the first 10 s: {dict(begun)}")


def speed(seed: int) -> None:
    x = np.random.default_rng(seed).normal(0, 20, (150_000, 384)).astype(np.int16)
    rig = Rig(n_channels=384, rate_hz=30_000, preset="wideband")
    monitor, seconds = FaultMonitor(rig, Floors(), 1e9, traces=True), 0.0
    for turn in range(12):
        blocks, started = np.split(np.roll(x, turn, axis=1), 50), time.process_time()
        for block in blocks:
            monitor.push(block)
        seconds += time.process_time() - started
    print(f"\nChecking 384 channels at 30 kHz takes {seconds / 60:.0%} of a core.")


if __name__ == "__main__":
    parts = {"planted": planted_tables, "ordinary": ordinary, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.seed)
