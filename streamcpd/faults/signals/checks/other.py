"""What is plainly wrong and fits no cause: a fingerprint that is far from all earlier ones."""

import numpy as np

from streamcpd.faults.signals.channels import (
    ELECTRICAL,
    LEAST_PEERS,
    Channels,
)
from streamcpd.faults.signals.check import (
    AT_ONCE,
    SLOWLY,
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
    spikiness = np.where(channels.are({"probe"}), np.nan, np.log(levels.spikiness))
    others = [levels.misfit, spikiness, _PER_REPEATED * levels.repeated]
    prints = np.concatenate([spectrum, others])
    return np.where(np.isfinite(prints), prints, np.nan)


def _nearest(now: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance to the nearest earlier fingerprint, and the difference from it in each measure.

    `now` is (measures, frames, channels), and `earlier` (measures, epochs, channels). Measures that
    are unknown are left out.
    """
    squares = np.zeros((now.shape[1], *earlier.shape[1:]))
    for values, before in zip(np.nan_to_num(now), earlier, strict=True):
        squares += np.nan_to_num((values[:, None] - before) ** 2)
    squares[:, np.isnan(earlier).all(axis=0)] = np.inf
    nearest = squares.argmin(axis=1)
    differences = np.nan_to_num(now - earlier[:, nearest, np.arange(now.shape[2])])
    distance = np.linalg.norm(differences, axis=0)
    return np.where(np.isinf(squares).all(axis=1), np.nan, distance), differences


def _as_reading(
    distance: np.ndarray, differences: np.ndarray, far: np.ndarray | float, first: int
) -> Reading:
    """Its detail is the number of the measure that moved most, from 1, with its sign."""
    most = np.abs(differences).argmax(axis=0)
    sign = np.sign(np.take_along_axis(differences, most[None], axis=0)[0])
    return Reading(distance / far, distance, sign * (first + most + 1))


def _changes(seen: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The present and the earlier fingerprints, less the usual one; and that."""
    channels = seen.channels
    usual = fingerprints(Levels(*(each[None] for each in seen.usual.median)), channels)
    usual[_MISFIT] = 0
    now = fingerprints(seen.smooth, channels) - usual
    earlier = fingerprints(Levels.of(seen.start.reference()), channels) - usual
    # The first epochs came before there was a pattern to fit.
    earlier[_MISFIT] = np.where(np.isnan(earlier[_MISFIT]), 0 * earlier[0], earlier[_MISFIT])
    return now, earlier, usual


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
    now, earlier, usual = _changes(seen)
    channels = seen.channels
    shared = np.array([seen.peers(each, LEAST_PEERS) for each in now])
    now -= shared
    earlier -= np.array([channels.peers(each, LEAST_PEERS) for each in earlier])
    for each in now, earlier:  # a change of the whole spectrum is a gain
        each[_SPECTRUM] -= np.clip(
            0, each[_LOWER_BANDS].min(axis=0), each[_LOWER_BANDS].max(axis=0)
        )
    oddness = usual - np.array([channels.peers(each) for each in usual])
    now = provided(np.abs(oddness + now) > np.abs(oddness), now)
    muscle = np.maximum(now[_MUSCLE][0], 0)
    now[_MISFIT] = np.maximum(now[_MISFIT] - 2 * muscle, 0)
    now[_MUSCLE] = np.minimum(now[_MUSCLE], 0)
    distance, differences = _nearest(now, earlier)
    far = _FAR + _UNEVEN * np.fmax.reduce(np.abs(shared[_OF_THE_STATE]))
    return _as_reading(distance, differences, far, 0)


@check("other", describe_unlike, SLOWLY, against="start", ignores_suspicion=True)
def all_unlike_themselves(seen: Evidence) -> Reading:
    """The same for the peers' median, in the measures that the subject hardly moves."""
    now, earlier, _ = _changes(seen)
    now = np.array([seen.peers(np.maximum(each, 0)) for each in now[_OF_THE_RIG]])
    earlier = np.array([seen.channels.peers(each) for each in earlier[_OF_THE_RIG]])
    distance, differences = _nearest(now, earlier)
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
    size, fall = seen.rig.frame_samples, -loudest_of_late(seen)
    excess = provided((seen.starts < _EARLY_FRAMES * size) & ~seen.has_fault, fall / np.log(CALMER))
    span = -seen.starts, np.array((1 - UNBROKEN_FRAMES) * size)
    return Reading(excess, fall, np.exp(fall), holding=0 * excess, span=span)
