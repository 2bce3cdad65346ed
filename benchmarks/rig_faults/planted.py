"""A way to plant each cause, at any size."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from benchmarks.rig_faults.simulated import Sound


class Target(NamedTuple):
    """`x` has the samples to spoil in place. `sd` is each channel's, above 1 Hz."""

    x: np.ndarray
    channel: int
    rate_hz: float
    sd: np.ndarray
    random: np.random.Generator

    def every(self, seconds: float, lasting: float) -> list[slice]:
        length = max(round(lasting * self.rate_hz), 1)
        return [slice(at, at + length) for at in range(0, len(self.x), int(seconds * self.rate_hz))]


Blamed = list[int] | None  # None for the whole rig


class Plant(NamedTuple):
    """`sizes` run from plain to faint, in `unit`."""

    spoil: Callable[[Target, float], Blamed]
    sizes: tuple[float, ...]
    unit: str
    preset: str = "eeg"


def missing(at: Target, size: float) -> Blamed:
    at.x[at.random.random(len(at.x)) < size, at.channel] = np.nan
    return [at.channel]


def frozen(at: Target, size: float) -> Blamed:
    at.x[:] = at.x[np.arange(len(at.x)) % int(size * at.rate_hz)]
    return None


def railed(at: Target, size: float) -> Blamed:
    limit = np.abs(at.x[:, at.channel]).max() + 12 * at.sd[at.channel]
    for span in at.every(4, size):
        at.x[span, at.channel] = limit
    return [at.channel]


def _scale(values: np.ndarray, factor: float) -> None:
    values += (factor - 1) * (values - values.mean(axis=0))


def flat(at: Target, size: float) -> Blamed:
    _scale(at.x[:, at.channel], 1 / size)
    return [at.channel]


def dropouts(at: Target, size: float) -> Blamed:
    for span in at.every(2.5, size):
        at.x[span] = 0
    return None


def bridged(at: Target, size: float) -> Blamed:
    pair = [at.channel, at.channel - 1 if at.channel else 1]
    shared = at.x[:, pair].mean(axis=1, keepdims=True)
    at.x[:, pair] = shared + (at.x[:, pair] - shared) / size
    return pair


def gain(at: Target, size: float) -> Blamed:
    _scale(at.x, size)
    return None


def low_pass(at: Target, size: float) -> Blamed:
    level, sections = at.x[0].copy(), signal.butter(4, size, fs=at.rate_hz, output="sos")
    at.x[:] = level + signal.sosfilt(sections, at.x - level, axis=0)
    return None


def reference(at: Target, size: float) -> Blamed:
    at.x[:] += at.random.normal(0, size * np.median(at.sd), (len(at.x), 1))
    return None


def pops(at: Target, size: float) -> Blamed:
    for span in at.every(3.3, 0.6):
        values = at.x[span, at.channel]
        values += size * at.sd[at.channel] * np.exp(-8 * np.arange(len(values)) / at.rate_hz)
    return [at.channel]


def noisy(at: Target, size: float) -> Blamed:
    at.x[:, at.channel] += at.random.normal(0, size * at.sd[at.channel], len(at.x))
    return [at.channel]


def hum(at: Target, size: float) -> Blamed:
    wave = np.sqrt(2) * np.sin(2 * np.pi * 50.05 * np.arange(len(at.x)) / at.rate_hz)
    at.x[:, at.channel] += size * at.sd[at.channel] * wave
    return [at.channel]


def interference(at: Target, size: float) -> Blamed:
    wave = np.sqrt(2) * np.sin(2 * np.pi * 33.3 * np.arange(len(at.x)) / at.rate_hz)
    at.x[:, at.channel] += size * at.sd[at.channel] * wave
    return [at.channel]


def no_signal(at: Target, size: float) -> Blamed:
    at.x[:] = at.x.mean(axis=0) + at.random.normal(0, size * np.median(at.sd), at.x.shape)
    return None


def other(at: Target, size: float) -> Blamed:
    """Each sample of one channel comes several times."""
    at.x[:, at.channel] = at.x[np.arange(len(at.x)) // int(size) * int(size), at.channel]
    return [at.channel]


def offset(at: Target, size: float) -> Blamed:
    at.x[:, at.channel] -= size * at.sd[at.channel]
    return [at.channel]


def inverted(at: Target, size: float) -> Blamed:
    _scale(at.x[:, at.channel], -size)
    return [at.channel]


def swapped(at: Target, size: float) -> Blamed:
    width = at.x.shape[1]
    pair = [at.channel, (at.channel + max(round(size * width), 1)) % width]
    at.x[:, pair] = at.x[:, pair[::-1]]
    return pair


def detached(at: Target, size: float) -> Blamed:
    """That share of its power gives way to a signal with its spectrum, and random phases."""
    values = at.x[:, at.channel]
    ramp = np.linspace(values[0], values[-1], len(values))
    spectrum = np.fft.rfft(values - ramp)
    phases = at.random.random(len(spectrum)) * (np.fft.rfftfreq(len(values), 1 / at.rate_hz) > 2)
    mixed = np.where(phases, np.sqrt(1 - size) + np.sqrt(size) * np.exp(2j * np.pi * phases), 1)
    values[:] = ramp + np.fft.irfft(spectrum * mixed, len(values))
    return [at.channel]


def moved(at: Target, size: float) -> Blamed:
    """By whole channels. Those at the end get their own signal from another time."""
    rows = int(size)
    at.x[:] = np.hstack([at.x[::-1, :rows], at.x[:, :-rows]])
    return None


def stripes(at: Target, size: float) -> Blamed:
    across, along = np.indices(at.x.shape[1:3])
    at.x[0, :, :, 5] += size * np.sin(0.9 * across - 1.6 * along)
    return None


def motion(at: Target, size: float) -> Blamed:
    at.x[:] = ndimage.shift(at.x, (0, 0, size, 0), order=1, mode="nearest")
    return None


def bursts(at: Target, size: float) -> Blamed:
    span = at.x[: int(1.5 * at.rate_hz), [at.channel, at.channel - 1]]
    at.x[: len(span), [at.channel, at.channel - 1]] += at.random.normal(
        0, size * np.median(at.sd), span.shape
    )
    return sorted({at.channel, (at.channel - 1) % at.x.shape[1]})


_SD = "standard deviations"
PLANTS = {
    "missing": Plant(missing, (1, 0.6), "of the samples"),
    "frozen": Plant(frozen, (1.3, 5, 15), "s of buffer"),
    "railed": Plant(railed, (0.4, 0.1, 0.04, 0.02), "s in every 4"),
    "flat": Plant(flat, (1000, 50, 25, 10), "times weaker"),
    "dropouts": Plant(dropouts, (0.15, 0.06, 0.03), "s in every 2.5"),
    "no_signal": Plant(no_signal, (0.3, 1), _SD),
    "bridged": Plant(bridged, (100, 20, 10, 5), "times closer"),
    "interference": Plant(interference, (1.5, 0.7, 0.5, 0.3), _SD),
    "gain": Plant(gain, (4, 2.5, 2, 1.5), "times"),
    "filter": Plant(low_pass, (12, 20, 30, 40), "Hz"),
    "reference": Plant(reference, (2, 1.5, 1, 0.5), _SD),
    "pops": Plant(pops, (20, 10, 6, 4), _SD),
    "noisy": Plant(noisy, (4, 3, 2, 1), _SD),
    "hum": Plant(hum, (1.5, 0.7, 0.5, 0.3), _SD),
    "offset": Plant(offset, (25, 12, 8, 4), _SD),
    "inverted": Plant(inverted, (1,), "times"),
    "swapped": Plant(swapped, (0.5, 0.25, 0.01), "of the channels apart"),
    "detached": Plant(detached, (1, 0.9, 0.7), "of its power"),
    "moved": Plant(moved, (2, 1), "channels", "wideband"),
    "stripes": Plant(stripes, (60, 30, 15, 8), "units, in noise of 10", "fmri"),
    "motion": Plant(motion, (0.4, 0.2, 0.12, 0.06), "voxels", "fmri"),
    "other": Plant(other, (3, 2), "times each sample"),
    "bursts": Plant(bursts, (6, 3, 1.5), _SD),
}


def target_in(
    sound: Sound, span: tuple[float, float], channel: int, seed: int
) -> tuple[np.ndarray, Target]:
    """A copy of the samples, and the `span` of its seconds that is to be spoilt."""
    x, (start, stop) = sound.x.astype(np.float32), (round(t * sound.rate_hz) for t in span)
    sd = np.ones(1)
    if x.ndim == 2:
        above = signal.butter(2, 1, "highpass", fs=sound.rate_hz, output="sos")
        sd = signal.sosfiltfilt(above, x[: int(20 * sound.rate_hz)], axis=0).std(axis=0)
    return x, Target(x[start:stop], channel, sound.rate_hz, sd, np.random.default_rng(seed))


def planted(
    sound: Sound,
    cause: str,
    size: float,
    span: tuple[float, float],
    channel: int = 4,
    seed: int = 0,
) -> tuple[np.ndarray, Blamed]:
    """A copy of the samples that has the fault for a `span` of seconds, and its channels."""
    x, target = target_in(sound, span, channel, seed)
    return x, PLANTS[cause].spoil(target, size)
