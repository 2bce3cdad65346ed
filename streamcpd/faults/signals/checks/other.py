"""What is plainly wrong and fits no cause: a fingerprint that is far from all earlier ones."""

from typing import NamedTuple, cast

import numpy as np

from streamcpd.faults.signals.channels import (
    ELECTRICAL,
    LEAST_PEERS,
    Channels,
)
from streamcpd.faults.signals.check import (
    AT_ONCE,
    SLOWLY,
    SOUND,
    Case,
    Evidence,
    Finding,
    Reading,
    Timing,
    check,
    figure,
    provided,
)
from streamcpd.faults.signals.checks.filters import CALMER
from streamcpd.faults.signals.checks.gain import UNBROKEN_FRAMES, loudest_of_late
from streamcpd.faults.signals.checks.loss import is_fine
from streamcpd.faults.signals.measures.continuity import SHORTEST_HOLD
from streamcpd.faults.signals.past import Levels
from streamcpd.runtime.array_types import Doubles2, Doubles3, Ints2
from streamcpd.runtime.jit import kernel

# The measures of a fingerprint. All but the last two follow the subject's state.
_MEASURES = (
    "slow waves",
    "low frequencies",
    "middle frequencies",
    "high frequencies",
    "highest frequencies",
    "unlikeness to its neighbours",
    "spikiness",
    "share of repeated steps",
)
_SPECTRUM, _LOWER_BANDS, _MUSCLE, _MISFIT = slice(0, 5), slice(1, 4), slice(3, 5), 5
_OF_THE_STATE, _OF_THE_RIG = slice(1, 6), slice(6, 8)
_PER_REPEATED = 5.0  # so that a fifth of the steps weighs as much as a factor of e in the others
_FAR = 0.85  # sound channels of the benchmark's recordings stay under 0.6 for as long as counts
_UNEVEN = 0.7  # of a change in the subject's state, by which one channel may differ from the rest
_COUNTS_UP = 0.8  # of the steps
_EARLY_FRAMES = 240  # two minutes


def fingerprints(levels: Levels, channels: Channels) -> np.ndarray:
    """(measures, frames, channels): the logs of the SD and the bands, the misfit, the log of the
    spikiness, and five times the share of repeated steps. A probe is as spiky as its units are."""
    is_hum = np.fmax(levels.hum_50, levels.hum_60) > levels.sd / 2
    spectrum = np.log([np.where(is_hum, np.nan, levels.sd), *levels.bands])
    prints = np.concatenate([spectrum, [levels.misfit, *_of_the_rig(levels, channels)]])
    return np.where(np.isfinite(prints), prints, np.nan)


def _of_the_rig(levels: Levels, channels: Channels) -> list[np.ndarray]:
    spikiness = np.where(channels.are({"probe"}), np.nan, np.log(levels.spikiness))
    return [spikiness, _PER_REPEATED * levels.repeated]


def _nearest(now: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance to the nearest earlier fingerprint, and the difference from it in each measure.

    `now` is (measures, frames, channels), and `earlier` (measures, epochs, channels). Measures that
    are unknown are left out.
    """
    nearest = np.full(now.shape[1:], -1)
    _find_nearest(np.where(np.isnan(now), 0, now), earlier, np.empty((2, now.shape[2])), nearest)
    differences = now - earlier[:, nearest, np.arange(now.shape[2])]
    differences[np.isnan(differences)] = 0
    distance = np.sqrt((differences**2).sum(axis=0))
    return np.where(nearest < 0, np.nan, distance), differences


@kernel()
def _find_nearest(now: Doubles3, earlier: Doubles3, room: Doubles2, nearest: Ints2) -> None:
    least, squares = room[0], room[1]
    for frame in range(now.shape[1]):
        found = nearest[frame]
        for c in range(len(least)):
            least[c] = np.inf
        for epoch in range(earlier.shape[1]):
            for c in range(len(least)):
                squares[c] = -1  # until a measure is known
            for measure in range(len(now)):
                values, before = now[measure, frame], earlier[measure, epoch]
                for c in range(len(least)):
                    total = np.fmax(squares[c], 0) + (values[c] - before[c]) ** 2
                    squares[c] = np.fmax(squares[c], total)
            for c in range(len(least)):
                is_nearer = (squares[c] >= 0) & (squares[c] < least[c])
                found[c] = epoch if is_nearer else found[c]
                least[c] = np.fmin(least[c], squares[c] if is_nearer else np.inf)


def _as_reading(
    distance: np.ndarray, differences: np.ndarray, far: np.ndarray | float, first: int
) -> Reading:
    """Its detail is the number of the measure that moved most, from 1, with its sign."""
    most = np.abs(differences).argmax(axis=0)
    sign = np.sign(np.choose(most, differences))
    return Reading(distance / far, distance, sign * (first + most + 1))


class _AtTheStart(NamedTuple):
    """The fingerprints of the run's start. Each is (measures, epochs or 1, channels).

    usual, oddness: the usual fingerprint, and how far it lies from the peers'.
    own, shared: each epoch's departure from the usual one, beyond the peers' median; and that
        median, in the measures of the rig.
    """

    usual: np.ndarray
    oddness: np.ndarray
    own: np.ndarray
    shared: np.ndarray


def _at_the_start(seen: Evidence) -> _AtTheStart:
    channels, kept = seen.channels, seen.usual.derived
    if "fingerprints" not in kept:
        usual = fingerprints(Levels(*(each[None] for each in seen.usual.median)), channels)
        usual[_MISFIT] = 0
        epochs = fingerprints(Levels.of(seen.start.reference()), channels) - usual
        # The first epochs came before there was a pattern to fit.
        epochs[_MISFIT] = np.where(np.isnan(epochs[_MISFIT]), 0 * epochs[0], epochs[_MISFIT])
        own = _without_gain(epochs - channels.peers(epochs, LEAST_PEERS))
        oddness, shared = usual - channels.peers(usual), channels.peers(epochs[_OF_THE_RIG])
        kept["fingerprints"] = _AtTheStart(usual, oddness, own, shared)
    return cast(_AtTheStart, kept["fingerprints"])


def _without_gain(changes: np.ndarray) -> np.ndarray:
    """A change of the whole spectrum is a gain, and is taken off in place."""
    bands = changes[_LOWER_BANDS]
    changes[_SPECTRUM] -= np.minimum(np.maximum(bands.min(axis=0), 0), bands.max(axis=0))
    return changes


def describe_unlike(case: Case) -> Finding:
    measure = _MEASURES[abs(int(case.detail)) - 1]
    part = "the amplifier and the software" if case.is_wide else case.contact
    return Finding(
        case.size,
        "in the fingerprint",
        f"The signal on {case.where} is unlike any at the run's start, with a "
        f"{'rise' if case.detail > 0 else 'fall'} in its {measure}. No known cause fits. Look at "
        f"the trace, and check {part}.",
        measure=measure,
    )


@check("other", describe_unlike, SLOWLY, peers=LEAST_PEERS, against="start", ignores_suspicion=True)
def unlike_itself(seen: Evidence) -> Reading:
    """The distance from its nearest fingerprint at the run's start.

    What all peers share is the subject's doing, and is taken off first. More of the high
    frequencies is muscle or noise, and a channel that has become liker its peers has got better.
    """
    start = _at_the_start(seen)
    now = fingerprints(seen.smooth, seen.channels) - start.usual
    shared = seen.peers(now, LEAST_PEERS)
    now = _without_gain(now - shared)
    now = provided(np.abs(start.oddness + now) > np.abs(start.oddness), now)
    muscle = np.maximum(now[_MUSCLE][0], 0)
    now[_MISFIT] = np.maximum(now[_MISFIT] - 2 * muscle, 0)
    now[_MUSCLE] = np.minimum(now[_MUSCLE], 0)
    distance, differences = _nearest(now, start.own)
    far = _FAR + _UNEVEN * np.fmax.reduce(np.abs(shared[_OF_THE_STATE]))
    return _as_reading(distance, differences, far, 0)


@check("other", describe_unlike, SLOWLY, against="start", ignores_suspicion=True)
def all_unlike_themselves(seen: Evidence) -> Reading:
    """The same for the peers' median, in the measures that the subject hardly moves."""
    start = _at_the_start(seen)
    now = np.array(_of_the_rig(seen.smooth, seen.channels)) - start.usual[_OF_THE_RIG]
    now = seen.peers(np.where(np.isfinite(now), np.maximum(now, 0), np.nan))
    distance, differences = _nearest(now, start.shared)
    return _as_reading(distance, differences, _FAR, _OF_THE_RIG.start)


def describe_counter(case: Case) -> Finding:
    return Finding(
        case.size,
        "in the fingerprint",
        f"The values on {case.where} are no signal: they rise or fall in equal steps, as a counter "
        "does. Check which columns are recorded.",
        measure=_MEASURES[-1],
    )


@check("other", describe_counter, Timing(8), on=ELECTRICAL)
def counts_up(seen: Evidence) -> Reading:
    """Steps that are all equal and never zero, as those of a counter or a clock."""
    share = seen.measures.waveform.repeated
    is_counter = (share >= _COUNTS_UP) & (seen.now.run < SHORTEST_HOLD)
    if not is_counter.any():
        return SOUND
    is_counter &= is_fine(seen) & (seen.now.span > 0)
    return Reading(is_counter.astype(float), _PER_REPEATED * share)


def describe_loud_start(case: Case) -> Finding:
    return Finding(
        case.size,
        "in the fingerprint",
        f"At first the signal on {case.where} was {figure(case.detail)} times as large as it then "
        "became. Check whether a test signal was on, or the set-up was still going on.",
        measure="amplitude",
    )


@check("other", describe_loud_start, AT_ONCE, against="start", effect="resets")
def louder_at_first(seen: Evidence) -> Reading:
    """All channels have fallen far soon after the start, and not by a gain. The start was wrong."""
    size = seen.rig.frame_samples
    if seen.starts[0, 0] >= _EARLY_FRAMES * size:
        return SOUND
    fall = -loudest_of_late(seen)
    excess = provided((seen.starts < _EARLY_FRAMES * size) & ~seen.has_fault, fall / np.log(CALMER))
    span = -seen.starts, np.array((1 - UNBROKEN_FRAMES) * size)
    return Reading(excess, fall, np.exp(fall), holding=0 * excess, span=span)
