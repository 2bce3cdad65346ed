"""A signal whose size is not what it was, or what it should be."""

import numpy as np

from streamcpd.faults.signals.channels import (
    LEAST_PEERS,
    STEADY,
)
from streamcpd.faults.signals.check import (
    SLOWLY,
    SOON,
    SOUND,
    SURELY,
    UNKNOWN,
    Case,
    Evidence,
    Finding,
    Reading,
    Timing,
    check,
    figure,
    provided,
    worst,
)
from streamcpd.faults.signals.measures.correlation import LEAST_BEST
from streamcpd.faults.signals.past import Levels

_ALIKE = 0.35  # the most that the bands, or the channels, may differ; as a share of the log factor
_STILL_ALIKE = 0.75  # a channel's likeness to its neighbours, which added noise would lower
_UNEQUAL = 3.0  # the factor by which a channel's share may wander, and two people's EEG may differ
_WEAKER_THAN_PEERS = 4.0  # sound electrodes of one cap reach 2.4
_UNLIKE_ITS_PARTNER = 2.0  # its difference from the channel that it follows best, over its own size
UNBROKEN_FRAMES = 18  # a brain under anaesthesia often falls silent for 8 s, between its bursts
# What a size is compared with. A reading's detail is one of these, negative if it is smaller.
_BEFORE, _PEERS, _EARLIER, _ANY_BRAIN = 1, 2, 3, 4
_THAN = {
    _BEFORE: "before, at every frequency",
    _PEERS: "on the other channels",
    _EARLIER: "in the earlier recordings",
    _ANY_BRAIN: "a brain's, which is not plausible",
}


def _as_factor(logs: np.ndarray, limit: np.ndarray | float, than: int) -> Reading:
    return Reading(np.abs(logs) / np.log(limit), np.exp(np.abs(logs)), than * np.sign(logs))


def describe_gain(case: Case) -> Finding:
    """Its size is the factor itself, which is under 1 if the signal is smaller."""
    is_larger, is_smaller = (case.details > 0).any(), (case.details < 0).any()
    way = "larger" if is_larger else "smaller"
    if is_larger and is_smaller:
        way = "larger or smaller"
    than = max(abs(int(case.detail)), _BEFORE)
    advice = f"Check the channel's gain, and {case.contact}."
    if case.is_wide or than == _ANY_BRAIN:
        advice = "Check the amplifier's range, and the unit and the scaling in the software."
    return Finding(
        case.size if is_larger else float(f"{1 / case.size:.4g}"),
        "times",
        f"The signal on {case.where} is {figure(case.size)} times {way} than {_THAN[than]}. "
        f"{advice}",
    )


def _log_factors(seen: Evidence) -> np.ndarray:
    """(3, frames, channels): of the lower three bands over the usual. The fourth is often noise."""
    return np.asarray(np.log(seen.smooth.bands[:3] / seen.usual.median.bands[:3, None]))


def _if_alike(logs: np.ndarray) -> np.ndarray:
    """The mean over the bands, or 0 where they differ."""
    mean = logs.mean(axis=0)
    return np.where(np.abs(logs - mean).max(axis=0) <= _ALIKE * np.abs(mean), mean, 0 * mean)


def _log_factor_of_all(seen: Evidence) -> np.ndarray:
    """The factor that all bands and all channels share, while they move together as before.

    Noise in common would leave each channel's own part as it was.
    """
    logs = _log_factors(seen)
    own = np.log(seen.smooth.own / seen.usual.median.own)
    each = logs.mean(axis=0)
    own = np.where(np.isnan(own), each, own)
    shared = _if_alike(seen.peers(np.array([*logs, own]), 2))
    if not shared.any():
        return shared
    scatter = seen.peers(np.abs(each - seen.peers(each)))
    has_come_apart = seen.peers(seen.smooth.likeness) < _STILL_ALIKE
    return np.where((scatter > _ALIKE / 2 * np.abs(shared)) | has_come_apart, 0, shared)


def loudest_of_late(seen: Evidence) -> np.ndarray:
    """The log of the peers' RMS over the usual, in the loudest frame of the last nine seconds."""
    logs = np.log(seen.series(UNBROKEN_FRAMES - 1).rms / seen.usual.median.rms)
    return np.asarray(np.fmax.reduce(seen.windows(seen.channels.peers(logs))))


def log_bands(levels: Levels) -> list[np.ndarray]:
    """Return the levels in whose logs the graph test must find a change of gain."""
    return list(levels.bands[:3])


@check("gain", describe_gain, SOON, on=STEADY, peers=2, tested=log_bands, effect="resets")
def all_scaled(seen: Evidence) -> Reading:
    """A fall counts only once it has been unbroken for a while, so it is found later."""
    logs = _log_factor_of_all(seen)
    reading = _as_factor(logs, seen.floor, _BEFORE)
    is_sure = logs > 0
    if (logs < 0).any():
        is_sure |= loudest_of_late(seen) < logs / 2
    if is_sure.any():  # a change that puts a wrong level right is no fault
        before = np.broadcast_to(seen.usual.median.rms, logs.shape)
        was_wrong = _wrong_level(seen, before).excess >= 1
        is_sure &= ~was_wrong | (_wrong_level(seen, seen.smooth.rms).excess >= 1)
    size = seen.rig.frame_samples
    later = np.where(logs > 0, 0, (UNBROKEN_FRAMES - 1 - SOON.lag) * size)
    excess, span = provided(is_sure, reading.excess), (-later, np.array(size))
    return reading._replace(excess=excess, holding=reading.excess, span=span)


@check("gain", describe_gain, SLOWLY, peers=LEAST_PEERS, against="start", effect="resets")
def all_faded(seen: Evidence) -> Reading:
    """A brain can swell slowly at every frequency, as in a seizure, so only a fall counts."""
    logs = np.minimum(_log_factor_of_all(seen), 0)
    if not (logs < 0).any():
        return SOUND
    return _as_factor(provided(loudest_of_late(seen) < logs / 2, logs), _UNEQUAL, _BEFORE)


def _beyond_earlier(seen: Evidence, logs: np.ndarray) -> np.ndarray:
    """How far logs of the RMS lie outside the range of the earlier recordings."""
    low, high = np.log([seen.earlier.low.rms, seen.earlier.high.rms])
    return np.asarray(logs - np.minimum(np.maximum(logs, low), high))


def _wrong_level(seen: Evidence, rms: np.ndarray) -> Reading:
    """The peers' median RMS against the earlier recordings', and against what any brain gives."""
    since_earlier = UNKNOWN
    if seen.has_earlier:
        since_earlier = _as_factor(
            seen.peers(_beyond_earlier(seen, np.log(rms))), _UNEQUAL, _EARLIER
        )
    low, high = seen.channels.plausible_microvolts
    logs = np.log(seen.peers(rms * seen.channels.microvolts) / np.sqrt(low * high))
    is_implausible = np.abs(logs) >= np.log(high / low) / 2
    return worst(
        since_earlier,
        _as_factor(provided(is_implausible, logs), np.sqrt(high / low), _ANY_BRAIN),
    )


@check("gain", describe_gain, SURELY, effect="resets")
def at_a_wrong_level(seen: Evidence) -> Reading:
    """Electrodes that do not move together at all have no signal, whatever their level."""
    reading = _wrong_level(seen, seen.smooth.rms)
    is_unrelated = seen.peers(seen.measures.agreement.best, LEAST_PEERS) < LEAST_BEST
    is_unrelated &= seen.channels.are({"scalp"})
    return reading._replace(excess=provided(~is_unrelated, reading.excess))


@check("gain", describe_gain, Timing(12, None, SOON.lag, SOON.lag), peers=3, against="start")
def one_scaled(seen: Evidence) -> Reading:
    """A channel's factor beyond its peers': since the start, since earlier recordings, or now.

    It must still follow its neighbours, and a change that has made it liker its peers is no fault.
    """
    smooth, best = seen.smooth, seen.measures.agreement.best
    logs, level = _log_factors(seen), np.log(smooth.rms)
    share = level - seen.nearby(level, LEAST_PEERS)
    since_start = _if_alike(logs - seen.nearby(logs, 3))
    since_start = provided(~(np.abs(share) <= np.abs(share - since_start)), since_start)
    since_earlier = np.zeros(level.shape)
    if seen.has_earlier:
        shared = seen.peers(level - np.log(seen.earlier.median.rms))
        since_earlier = _beyond_earlier(seen, level - shared)
    # An electrode near the reference is weak by nature, but so is the one beside it.
    is_alone = smooth.apart >= _UNLIKE_ITS_PARTNER * np.hypot(smooth.band_1, smooth.band_2)
    is_odd = (seen.channels.are({"scalp"}) & is_alone & ~seen.beats) | seen.channels.are({"probe"})
    reading = worst(
        _as_factor(_if_it_follows(since_start, smooth.likeness), _UNEQUAL, _BEFORE),
        _as_factor(_if_it_follows(since_earlier, smooth.likeness_earlier), _UNEQUAL, _EARLIER),
        _as_factor(provided(is_odd, np.minimum(share, 0)), _WEAKER_THAN_PEERS, _PEERS),
    )
    return reading._replace(excess=provided(~(best < seen.nearby(best) / 2), reading.excess))


def _if_it_follows(logs: np.ndarray, likeness: np.ndarray) -> np.ndarray:
    """Where that is not known, a rise is as likely to be noise."""
    return provided((likeness >= _STILL_ALIKE) | (np.isnan(likeness) & (logs < 0)), logs)
