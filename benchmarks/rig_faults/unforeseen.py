"""Faults that come slowly, or that no check was written for, with the causes that may name each.

"other" is always a right name. A slow fault takes four fifths of what is left of the recording.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal

from benchmarks.rig_faults.planted import Blamed, Target


class Unforeseen(NamedTuple):
    spoil: Callable[[Target], Blamed]
    causes: tuple[str, ...]


def _seconds(at: Target) -> np.ndarray:
    return np.arange(len(at.x)) / at.rate_hz


def _progress(at: Target) -> np.ndarray:
    return np.minimum(np.linspace(0, 1.25, len(at.x)), 1)


def _wave(at: Target, hz: float) -> np.ndarray:
    return np.sqrt(2) * np.sin(2 * np.pi * hz * _seconds(at))


def on_one(change: Callable[[Target, np.ndarray, float], np.ndarray]) -> Callable[[Target], Blamed]:
    """`change` gets one channel less its mean, and its standard deviation."""

    def spoil(at: Target) -> Blamed:
        values = at.x[:, at.channel]
        level = values.mean()
        values[:] = level + change(at, values - level, at.sd[at.channel])
        return [at.channel]

    return spoil


def on_all(change: Callable[[Target, np.ndarray], np.ndarray]) -> Callable[[Target], Blamed]:
    """`change` gets all channels less their means."""

    def spoil(at: Target) -> Blamed:
        levels = at.x.mean(axis=0)
        at.x[:] = levels + change(at, at.x - levels)
        return None

    return spoil


def _filtered(at: Target, values: np.ndarray, hz: float, kind: str) -> np.ndarray:
    return signal.sosfilt(signal.butter(2, hz, kind, fs=at.rate_hz, output="sos"), values)


def _clicks(at: Target, per_second: float) -> np.ndarray:
    clicks = np.zeros(len(at.x))
    clicks[:: round(at.rate_hz / per_second)] = 1
    return clicks


def _loosening(at: Target, values: np.ndarray, sd: float) -> np.ndarray:
    angle = np.pi / 2 * _progress(at)
    return np.cos(angle) * values + np.sin(angle) * np.roll(values, len(values) // 2)


def unlikest(at: Target) -> int:
    """The channel that the target's follows least."""
    return int(np.corrcoef(np.diff(at.x, axis=0).T)[at.channel].argmin())


def _crosstalk(at: Target, values: np.ndarray, sd: float) -> np.ndarray:
    other = at.x[:, unlikest(at)]
    return 0.3 * values + 0.7 * (other - other.mean())


def _reversed(at: Target) -> Blamed:
    at.x[:] = at.x[:, ::-1].copy()
    return None


def _shifted_by_one(at: Target) -> Blamed:
    at.x[:] = np.roll(at.x, -1, axis=1)
    return None


def _lone_zeros(at: Target) -> Blamed:
    at.x[at.random.random(len(at.x)) < 0.005] = 0
    return None


def _half_scaled(at: Target) -> Blamed:
    half = at.x[:, : at.x.shape[1] // 3]
    half += 4 * (half - half.mean(axis=0))
    return list(range(half.shape[1]))


UNFORESEEN = {
    "one channel fades tenfold": Unforeseen(
        on_one(lambda at, v, sd: v * 0.1 ** _progress(at)), ("gain", "flat")
    ),
    "all channels fade tenfold": Unforeseen(
        on_all(lambda at, x: x * 0.1 ** _progress(at)[:, None]), ("gain", "flat")
    ),
    "one channel comes loose slowly": Unforeseen(on_one(_loosening), ("detached",)),
    "noise grows on one channel": Unforeseen(
        on_one(lambda at, v, sd: v + _progress(at) * at.random.normal(0, 3 * sd, len(v))),
        ("noisy",),
    ),
    "noise grows on the reference": Unforeseen(
        on_all(
            lambda at, x: (
                x + (_progress(at) * at.random.normal(0, 2 * np.median(at.sd), len(x)))[:, None]
            )
        ),
        ("reference",),
    ),
    "hum grows on one channel": Unforeseen(
        on_one(lambda at, v, sd: v + 0.9 * sd * _progress(at) * _wave(at, 50)), ("hum",)
    ),
    "one level drifts": Unforeseen(
        on_one(lambda at, v, sd: v + 40 * sd * _progress(at)), ("offset",)
    ),
    "a railway's line on one channel": Unforeseen(
        on_one(lambda at, v, sd: v + sd * _wave(at, 16.67)), ("interference",)
    ),
    "a line on all channels": Unforeseen(
        on_all(lambda at, x: x + 0.6 * at.sd * _wave(at, at.random.uniform(20, 44))[:, None]),
        ("interference",),
    ),
    "a pump's slow wave on one channel": Unforeseen(
        on_one(lambda at, v, sd: v + 4 * sd * _wave(at, 1.3)), ("interference",)
    ),
    "clicks on one channel": Unforeseen(
        on_one(lambda at, v, sd: v + 6 * sd * _clicks(at, 3)), ("pops", "noisy", "interference")
    ),
    "a stimulator's clicks on all channels": Unforeseen(
        on_all(lambda at, x: x + 6 * at.sd * _clicks(at, 1)[:, None]),
        ("pops", "interference", "reference"),
    ),
    "one channel loses its high frequencies": Unforeseen(
        on_one(lambda at, v, sd: _filtered(at, v, 8, "low")), ("filter",)
    ),
    "one channel loses its low frequencies": Unforeseen(
        on_one(lambda at, v, sd: _filtered(at, v, 15, "high")), ("filter",)
    ),
    "one channel is late": Unforeseen(
        on_one(lambda at, v, sd: np.roll(v, round(0.03 * at.rate_hz))), ("detached",)
    ),
    "one channel takes on another's signal": Unforeseen(
        on_one(_crosstalk), ("detached", "bridged", "swapped")
    ),
    "one channel is rectified": Unforeseen(on_one(lambda at, v, sd: np.abs(v)), ("detached",)),
    "one channel wraps around": Unforeseen(
        on_one(lambda at, v, sd: (v + 1.5 * sd) % (3 * sd) - 1.5 * sd), ("railed", "noisy", "pops")
    ),
    "one channel is clipped": Unforeseen(
        on_one(lambda at, v, sd: v.clip(-1.3 * sd, 1.3 * sd)), ("railed",)
    ),
    "one channel has few levels": Unforeseen(
        on_one(lambda at, v, sd: 2 * sd * np.round(v / (2 * sd))), ("flat",)
    ),
    "each sample comes twice": Unforeseen(
        on_all(lambda at, x: x[np.arange(len(x)) // 2 * 2]), ("dropouts", "clock")
    ),
    "lone samples are zero": Unforeseen(_lone_zeros, ("dropouts",)),
    "a third of the channels is amplified": Unforeseen(_half_scaled, ("gain",)),
    "the channels are reversed": Unforeseen(_reversed, ("swapped",)),
    "the channels are shifted by one": Unforeseen(_shifted_by_one, ("swapped",)),
}
