"""`Monitor` on real recordings: against their labels, and with rig faults planted in them."""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.recordings import FOLDER, f1, hits, labelled_recordings
from benchmarks.report import on_all_cores, print_table
from streamcpd import Monitor, calibrate
from streamcpd.features import Features, extract
from streamcpd.formats.files import open_recording

TRIALS, NEEDED = 10, 9


def label_rows() -> Iterator[list]:
    for name, records, changes, window, tolerance in labelled_recordings():
        tuned = calibrate(records, window=window)
        for label, options in [
            ('`dependence="none"`', {"dependence": "none"}),
            ("defaults", {}),
            (
                "`calibrate` on the whole file",
                {"dependence": tuned.dependence, "min_effect": tuned.min_effect},
            ),
        ]:
            found = [alarm.index for alarm in Monitor(window=window, **options).push(records)]
            matched = f"{hits(found, changes, tolerance)} of {len(changes)}"
            yield [name, label, len(found), matched, f"{f1(found, changes, tolerance):.2f}"]


class Rig(NamedTuple):
    samples: np.ndarray
    rate: float
    features: Features
    window: int


@cache
def rig(name: str) -> Rig:
    if name == "EEG":  # the rest period only
        samples = np.load(FOLDER / "eeg_rest_arithmetic.npz")["x"][:90_000]
        return Rig(samples, 500, Features(bin=100, reduce="log_power"), 400)
    if name == "Neuropixels wide band":  # half a second in all, hence the tiny bins
        recording = open_recording(next(FOLDER.glob("native/spikeglx/*.bin")))
        samples = np.vstack(list(recording.blocks()))
        return Rig(samples, 30_000, Features(bin=15, reduce="log_power"), 500)
    samples = np.load(FOLDER / "npx_v1_gratings.npz")["x"]
    return Rig(samples, 10, Features(bin=10, reduce="sum", transform="sqrt"), 500)


# A fault changes the samples after its onset in place, given a size and where its block starts,
# and returns the channels that it touched.
def gain_step(after: np.ndarray, size: float, start: int, rate: float) -> range:
    block = range(start, start + after.shape[1] // 4)
    after[:, block] *= 1 + size / 100
    return block


def dead_channels(after: np.ndarray, size: float, start: int, rate: float) -> range:
    block = range(start, start + int(size))
    after[:, block] = 0
    return block


def mains_hum(after: np.ndarray, size: float, start: int, rate: float) -> range:
    block = range(start, start + after.shape[1] // 4)
    wave = np.sqrt(2) * np.sin(2 * np.pi * 50 * np.arange(len(after)) / rate)
    after[:, block] += size / 100 * wave[:, None] * after[:, block].std(axis=0)
    return block


def probe_shift(after: np.ndarray, size: float, start: int, rate: float) -> range:
    block = range(start, start + int(size))
    after[:, block] = np.roll(after[:, block], 1, axis=1)
    return block


PERCENT = [5, 10, 20, 35, 50, 75, 100, 150, 200, 300]
COUNTS = [1, 2, 3, 5, 8, 12, 20, 32, 48]
FAULTS: list[tuple[str, str, Callable[..., range], list[int]]] = [
    ("EEG", "gain up by {}% on a quarter of the channels", gain_step, PERCENT),
    ("EEG", "{} of 19 channels dead", dead_channels, COUNTS[:4]),
    ("EEG", "hum at {}% of the signal's RMS on a quarter of the channels", mains_hum, PERCENT),
    ("Neuropixels wide band", "gain up by {}% on a quarter of the channels", gain_step, PERCENT),
    ("Neuropixels wide band", "{} of 384 channels dead", dead_channels, COUNTS),
    ("Neuropixels spike counts", "{} of 110 units silent", dead_channels, COUNTS),
    ("Neuropixels spike counts", "{} of 110 units move one column", probe_shift, COUNTS[1:]),
]


def trial(
    name: str, fault: Callable[..., range], size: int, random: np.random.Generator
) -> int | None:
    """The delay, if an alarm lies within window / 20 and names a touched channel first."""
    samples, rate, features, window = rig(name)
    onset = int(random.integers(window, len(samples) // features.bin - window * 3 // 4))
    samples = samples[: (onset + window * 3 // 4) * features.bin].astype(np.float32)
    start = int(random.integers(samples.shape[1] // 2))
    touched = fault(samples[onset * features.bin :], size, start, rate)
    for alarm in Monitor(window=window, engine="exact").push(extract(samples, features)):
        if abs(alarm.index - onset) <= window // 20 and any(
            c in touched for c in alarm.channels[:1]
        ):
            return alarm.detected_at - onset
    return None


def fault_row(
    name: str, text: str, fault: Callable[..., range], sizes: list[int], seed: int
) -> list:
    for size in sizes:
        random = np.random.default_rng(seed)
        delays = [d for _ in range(TRIALS) if (d := trial(name, fault, size, random)) is not None]
        if len(delays) >= NEEDED:
            return [
                name,
                text.format(size),
                f"{len(delays)} of {TRIALS}",
                f"{np.median(delays):.0f}",
            ]
    return [name, f"none up to {text.format(sizes[-1])}", f"{len(delays)} of {TRIALS}", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1004)
    seed = parser.parse_args().seed
    if not FOLDER.is_dir():
        sys.exit(f"the recordings are not in {FOLDER}")
    print_table(
        "Labelled changes", ["Recording", "Settings", "Alarms", "Labels hit", "F1"], label_rows()
    )
    print_table(
        f"Smallest fault caught and attributed in {NEEDED} of {TRIALS} trials",
        ["Recording", "Fault", "Caught", "Median delay, records"],
        on_all_cores(fault_row, [(*fault, seed) for fault in FAULTS]),
    )


if __name__ == "__main__":
    main()
