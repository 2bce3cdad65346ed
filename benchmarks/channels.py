"""Faults planted in real EEG and Neuropixels recordings: streamcpd, pyprep and SpikeInterface."""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.planted_channels import PLANTS
from benchmarks.recordings import FOLDER
from benchmarks.report import print_table
from streamcpd.batch.channel_survey import survey
from streamcpd.channels.watch import ChannelWatch
from streamcpd.formats.files import open_recording
from streamcpd.formats.files.recording import array_rows, from_rows

Finder = Callable[[np.ndarray, float], set[int]]


def ours(x: np.ndarray, rate: float) -> set[int]:
    recording = from_rows(Path("planted"), array_rows(lambda: x), rate_hz=rate)
    return {fault["channel"] for fault in survey(recording, None)}


def by_pyprep(x: np.ndarray, rate: float) -> set[int]:
    import mne
    from pyprep import NoisyChannels

    mne.set_log_level("error")
    raw = mne.io.RawArray(1e-6 * x.T, mne.create_info(x.shape[1], rate, "eeg"))
    finder = NoisyChannels(raw, random_state=0, ransac=False)
    finder.find_all_bads()
    return set(map(int, finder.get_bads()))


def by_spikeinterface(x: np.ndarray, rate: float) -> set[int]:
    from spikeinterface.core import NumpyRecording, set_global_job_kwargs
    from spikeinterface.preprocessing import detect_bad_channels, highpass_filter

    set_global_job_kwargs(progress_bar=False)
    recording, order = NumpyRecording(x.astype(np.float32), rate), np.arange(x.shape[1])
    recording.set_dummy_probe_from_locations(np.c_[32 * (order % 2), 20 * (order // 2)])
    recording.set_channel_gains(1.0)
    recording.set_channel_offsets(0.0)
    bad, _ = detect_bad_channels(highpass_filter(recording), num_random_chunks=2, seed=0)
    return set(map(int, bad))


def compare(name: str, x: np.ndarray, rate: float, peer: Finder, trials: int, seed: int) -> None:
    random, finders = np.random.default_rng(seed), (ours, peer)
    untouched = [find(x, rate) for find in finders]
    good = sorted(set(range(x.shape[1])).difference(*untouched))
    rows: list[list] = [["none", "", "", *(sorted(found) for found in untouched)]]
    for plant in PLANTS:
        hits, blamed = np.zeros((2, 2), int)
        for channel in random.choice(good, trials, replace=False).tolist():
            spoilt = plant(changed := x.copy(), channel, rate)
            for i, find in enumerate(finders):
                found = find(changed, rate)
                hits[i] += bool(found & spoilt)
                blamed[i] += len(found - spoilt - untouched[i])
        rows.append([plant.__name__, *hits, *blamed])
    other = peer.__name__.removeprefix("by_")
    heads = ["Planted", "Found", f"Found by {other}", "Others blamed", f"Blamed by {other}"]
    print_table(f"{name}, of {trials} trials", heads, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    eeg = np.load(FOLDER / "eeg_rest_arithmetic.npz")["x"][:30_000].astype(float)
    compare("EEG", eeg, 500, by_pyprep, options.trials, options.seed)
    probe = np.vstack(list(open_recording(next(FOLDER.glob("native/spikeglx/*.bin"))).blocks()))
    compare("Neuropixels", probe, 30_000, by_spikeinterface, options.trials, options.seed)

    watch, started = ChannelWatch(list(range(probe.shape[1])), 30_000, None), time.process_time()
    for block in np.array_split(probe, 15) * 40:
        watch.see(block)
    share = (time.process_time() - started) / (40 * len(probe) / 30_000)
    print(f"\nJudging 384 channels at 30 kHz takes {share:.0%} of a core.")


if __name__ == "__main__":
    main()
