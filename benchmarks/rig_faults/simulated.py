"""Sound recordings for tests and benchmarks: a scalp, a probe and a head."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal


class Sound(NamedTuple):
    x: np.ndarray
    rate_hz: float
    preset: str
    names: list[str] | None = None


def scalp(seed: int = 0, seconds: int = 50, width: int = 12, rate_hz: int = 200) -> Sound:
    """Slow sources that spread over a row of electrodes, and each amplifier's own noise."""
    random, n = np.random.default_rng(seed), seconds * rate_hz
    sources = signal.lfilter([1], [1, -0.85], random.normal(size=(n, width)), axis=0)
    spread = ndimage.gaussian_filter1d(sources, 1.6, axis=1)
    return Sound(20 * spread + random.normal(size=(n, width)), rate_hz, "eeg")


def probe(seed: int = 0, seconds: int = 40, width: int = 16, rate_hz: int = 10_000) -> Sound:
    """Thirty units along one shank, over noise that neighbouring sites share."""
    random, n = np.random.default_rng(seed), seconds * rate_hz
    noise = random.standard_normal((n, width), np.float32)
    x = 3 * noise + 10 * ndimage.gaussian_filter1d(noise[::-1], 1.5, axis=1)
    spike = np.array([0.1, -0.5, -1, -0.4, 0.2, 0.3, 0.15])
    for depth, height in zip(
        random.uniform(0, width, 30), random.uniform(40, 220, 30), strict=True
    ):
        footprint = np.outer(height * spike, np.exp(-((np.arange(width) - depth) ** 2) / 2))
        for at in random.integers(n - len(spike), size=random.poisson(8 * seconds)):
            x[at : at + len(spike)] += footprint
    return Sound(x, rate_hz, "wideband")


def head(seed: int = 0, volumes: int = 60, shape: tuple[int, ...] = (24, 24, 12)) -> Sound:
    """An ellipsoid with some texture, in a scanner's noise. A volume takes 2 s."""
    random = np.random.default_rng(seed)
    axes = np.meshgrid(*(np.linspace(-1.25, 1.25, n) for n in shape), indexing="ij")
    texture = 900 + 1200 * ndimage.gaussian_filter(random.normal(size=shape), 1.2)
    anatomy = ndimage.gaussian_filter(texture * (np.linalg.norm(axes, axis=0) < 1), 0.8)
    return Sound(anatomy + 50 + random.normal(0, 10, (volumes, *shape)), 0.5, "fmri")
