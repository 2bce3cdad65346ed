"""Faults that are there from a recording's first sample, with the causes that may name each."""

import numpy as np

from benchmarks.rig_faults import planted
from benchmarks.rig_faults.planted import Blamed, Target
from benchmarks.rig_faults.unforeseen import Unforeseen, on_all, on_one, unlikest


def _far_pair(at: Target) -> Blamed:
    other = unlikest(at)
    at.x[:, [at.channel, other]] = at.x[:, [other, at.channel]]
    return [at.channel, other]


def _own_noise(at: Target, values: np.ndarray, sd: float) -> np.ndarray:
    return at.random.normal(0, sd / 3, len(values))


def _bridged_with_noise(at: Target) -> Blamed:
    """Each amplifier adds noise of its own, a fortieth of the signal."""
    pair = planted.bridged(at, np.inf) or []
    at.x[:, pair] += at.random.normal(0, at.sd[at.channel] / 40, (len(at.x), 2))
    return pair


ON_A_SCALP = {
    "inverted": Unforeseen(on_one(lambda at, v, sd: -v), ("inverted",)),
    "detached": Unforeseen(on_one(lambda at, v, sd: np.roll(v, len(v) // 2)), ("detached",)),
    "eight times weaker": Unforeseen(on_one(lambda at, v, sd: v / 8), ("gain",)),
    "noisy": Unforeseen(lambda at: planted.noisy(at, 3), ("noisy",)),
    "bridged": Unforeseen(_bridged_with_noise, ("bridged",)),
    "swapped": Unforeseen(_far_pair, ("swapped",)),
    "unplugged": Unforeseen(lambda at: planted.no_signal(at, 1), ("no_signal",)),
    "a test tone": Unforeseen(
        on_all(lambda at, x: x + 8 * at.sd * np.sin(np.arange(len(x)) * 196 / at.rate_hz)[:, None]),
        ("interference",),
    ),
    "all ten times larger": Unforeseen(lambda at: planted.gain(at, 10), ("gain",)),
    "all low-passed": Unforeseen(lambda at: planted.low_pass(at, 12), ("filter",)),
}
ON_A_PROBE = {
    "a dead site": Unforeseen(on_one(_own_noise), ("detached", "gain")),
    "a noisy site": Unforeseen(lambda at: planted.noisy(at, 4), ("noisy",)),
    "an inverted site": Unforeseen(on_one(lambda at, v, sd: -v), ("inverted", "detached")),
    "no signal": Unforeseen(lambda at: planted.no_signal(at, 0.5), ("no_signal",)),
}
