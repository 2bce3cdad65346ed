"""python -m benchmarks.rig_faults [PART...]

The parts are sudden, unforeseen, standing, ordinary, images, ablation and speed. README.md, beside
this file, gives the rules.
"""

import argparse
import time
from collections import Counter
from importlib.util import find_spec

import numpy as np

from benchmarks.report import on_all_cores, print_table
from benchmarks.rig_faults import trials
from benchmarks.rig_faults.ablation import ablation
from benchmarks.rig_faults.planted import PLANTS
from benchmarks.rig_faults.planted_images import image_tables
from benchmarks.rig_faults.sources import ordinary_eeg
from benchmarks.rig_faults.trials import Trial, kinds_of, outcome_of, sounds_of
from streamcpd.export import to_bads
from streamcpd.faults.causes import Floors
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.rig import Rig

_MOST = 0.8  # of the trials, for a size to count as found
_TITLES = {
    "eeg": "real EEG in view",
    "held out": "real EEG out of view",
    "one rig": "people on one rig",
    "probe": "a simulated probe",
}


def _all(family: str, source: str, kind: str, seed: int, size: float | None = None) -> list[Trial]:
    numbers = range(len(sounds_of(family, source)))
    return [Trial(family, source, kind, number, seed, size) for number in numbers]


def _count(values: object) -> str:
    return f"{np.sum(values):.0f}".replace("nan", "")


def row(family: str, source: str, kind: str, seed: int) -> list[str]:
    each = _all(family, source, kind, seed)
    found, named, _, delays = np.array(list(map(outcome_of, each))).T
    by_peer = [np.nan] if family == "after others" else list(map(trials.found_by_peer, each))
    delay = f"{np.median(delays[found > 0]):.1f}" if found.any() else ""
    cells = [kind, _count(found), _count(named), _count(by_peer), delay]
    if (family, source) == ("sudden", "eeg"):
        plain = f"{PLANTS[kind].sizes[0]:g} {PLANTS[kind].unit}"
        cells += [plain, _smallest(kind, seed) if named.mean() >= _MOST else "none"]
    return cells


def _smallest(cause: str, seed: int) -> str:
    smallest, *fainter = PLANTS[cause].sizes
    for size in fainter:
        outcomes = map(outcome_of, _all("sudden", "eeg", cause, seed, size))
        if np.mean([outcome.is_named for outcome in outcomes]) < _MOST:
            break
        smallest = size
    return f"{smallest:g}"


def table(family: str, source: str, seed: int) -> None:
    heads = ["Fault", "Found", "Named", f"Found by {trials.peer_of(source)}", "Delay, s"]
    if (family, source) == ("sudden", "eeg"):
        heads += ["Size", "Smallest"]
    cases = [(family, source, kind, seed) for kind in kinds_of(family, source)]
    title = f"{family.capitalize()}: {_TITLES[source]}, of {len(sounds_of(family, source))}"
    print_table(title, heads, on_all_cores(row, cases))


def sudden(seed: int) -> None:
    for source in "eeg", "held out", "probe":
        table("sudden", source, seed)


def unforeseen(seed: int) -> None:
    for source in "eeg", "held out":
        table("unforeseen", source, seed)


def standing(seed: int) -> None:
    for source in "one rig", "held out":
        table("alone", source, seed)
        table("after others", source, seed)
    table("alone", "probe", seed)
    rows = []
    for source in "one rig", "held out", "probe":
        sounds = sounds_of("alone", source)
        results = (
            trials.checked(sound, trials.earlier_for("after others", source, number))
            for number, sound in enumerate(sounds)
        )
        ours, peer = sum(len(to_bads(each)) for each in results), ""
        if find_spec(trials.peer_of(source)):
            peer = str(sum(len(trials.blamed_by_peer(sound, source)) for sound in sounds))
        rows.append([_TITLES[source], sum(sound.x.shape[1] for sound in sounds), ours, peer])
    print_table("Untouched", ["Source", "Channels", "Blamed", "Blamed by the peer"], rows)


def ordinary(seed: int) -> None:
    for title, held_out in ("in view", False), ("out of view", True):
        sounds = ordinary_eeg(held_out=held_out)
        hours = sum(len(sound.x) / sound.rate_hz for sound in sounds) / 3600
        faults = [fault for sound in sounds for fault in trials.checked(sound) if fault.is_fault]
        standing = Counter(fault.cause for fault in faults if fault.start <= 10)
        later = Counter(fault.cause for fault in faults if fault.start > 10)
        print(
            f"\nIn {len(sounds)} ordinary recordings {title}, of {hours:.2f} h in all, these begin "
            f"within 10 s: {dict(standing)}; and these later: {dict(later)}"
        )


def speed(seed: int) -> None:
    x = np.random.default_rng(seed).normal(0, 20, (150_000, 384)).astype(np.int16)
    rig = Rig(n_channels=384, rate_hz=30_000, preset="wideband")
    monitor, seconds = FaultMonitor(rig, Floors(), traces=True), 0.0
    for turn in range(12):
        blocks, started = np.split(np.roll(x, turn, axis=1), 50), time.process_time()
        for block in blocks:
            monitor.push(block)
        seconds += time.process_time() - started
    print(f"\nChecking 384 channels at 30 kHz takes {seconds / 60:.0%} of a core.")


if __name__ == "__main__":
    parts = {
        each.__name__: each for each in (sudden, unforeseen, standing, ordinary, ablation, speed)
    }
    parts["images"] = image_tables
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.seed)
