"""Channel faults to plant. Each changes `x` (n, d) in place, and gives the channels spoilt."""

import numpy as np


def flat(x: np.ndarray, channel: int, rate: float) -> set[int]:
    x[:, channel] = 0
    return {channel}


def railed(x: np.ndarray, channel: int, rate: float) -> set[int]:
    """An offset pushes a third of its samples against the amplifier's limit."""
    values, limit = x[:, channel], np.abs(x).max()
    x[:, channel] = np.minimum(values + limit - np.quantile(values, 2 / 3), limit)
    return {channel}


def missing(x: np.ndarray, channel: int, rate: float) -> set[int]:
    x[:, channel] = np.nan
    return {channel}


def noisy(x: np.ndarray, channel: int, rate: float) -> set[int]:
    """White noise of three times the usual standard deviation."""
    size = 3 * np.median(x.std(axis=0))
    x[:, channel] += size * np.random.default_rng(channel).normal(size=len(x))
    return {channel}


def bridged(x: np.ndarray, channel: int, rate: float) -> set[int]:
    """Both get their mean, and each an amplifier's own faint noise."""
    pair = [channel, channel - 1 if channel else 1]
    shared = x[:, pair].mean(axis=1, keepdims=True)
    noise = np.random.default_rng(channel).normal(size=(len(x), 2))
    x[:, pair] = shared + 0.02 * np.diff(shared[:, 0]).std() * noise
    return set(pair)


def hum(x: np.ndarray, channel: int, rate: float) -> set[int]:
    """Twice the channel's own RMS, a little off 50 Hz as the mains are."""
    wave = np.sqrt(2) * np.sin(2 * np.pi * 50.05 * np.arange(len(x)) / rate)
    x[:, channel] += 2 * x[:, channel].std() * wave
    return {channel}


PLANTS = (flat, railed, missing, noisy, bridged, hum)
