"""`check` on half an hour of EEG, over a spectrum of it, over pyprep, and with fewer channels."""

import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.signal import welch

import streamcpd
from benchmarks.report import print_table
from benchmarks.rig_faults.simulated import scalp
from benchmarks.speed.measure import in_turn

SECONDS, CHANNELS, FEW_CHANNELS, RATE = 1800, 64, 4, 500
_REPEATS = 3


def _find_all_bads(by_channel: np.ndarray) -> None:
    import mne
    from pyprep import NoisyChannels

    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        raw = mne.io.RawArray(1e-6 * by_channel, mne.create_info(len(by_channel), RATE, "eeg"))
        NoisyChannels(raw, random_state=0, ransac=False).find_all_bads()


def long_eeg() -> None:
    """Each package gets the samples in the layout that it reads fastest."""
    x, few = (scalp(0, SECONDS, width, RATE).x for width in (CHANNELS, FEW_CHANNELS))
    by_channel = np.ascontiguousarray(x.T)
    check = partial(streamcpd.check, rate_hz=RATE, preset="eeg")
    works = [
        partial(check, x),
        partial(check, few),
        partial(welch, by_channel, RATE, nperseg=250, noverlap=0),
    ]
    if find_spec("pyprep"):
        works.append(partial(_find_all_bads, by_channel))
    of_all, of_few, *of_yardsticks = in_turn(works, _REPEATS)

    def row(width: int, took: float, yardstick: str, its_time: float) -> list[str]:
        return [str(width), f"{took:.2f}", yardstick, f"{its_time:.2f}", f"{took / its_time:.2f}"]

    yardsticks = "`scipy.signal.welch`", "pyprep's `find_all_bads` without RANSAC"
    rows = [row(CHANNELS, of_all, *each) for each in zip(yardsticks, of_yardsticks, strict=False)]
    rows.append(row(FEW_CHANNELS, of_few, f"`check` on {CHANNELS} channels", of_all))
    header = ["Channels", "Time, s", "Yardstick", "Its time, s", "Ratio"]
    print_table(f"`check` on {SECONDS // 60} min of EEG at {RATE} Hz", header, rows)
