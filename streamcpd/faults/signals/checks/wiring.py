"""Channels that do not move together as they should."""

import numpy as np

from streamcpd.faults.signals.channels import (
    CONTINUOUS,
    LEAST_PEERS,
)
from streamcpd.faults.signals.check import (
    STEADILY,
    STEADILY_OR_AGAIN,
    SURELY,
    Case,
    Evidence,
    Finding,
    Reading,
    Timing,
    check,
    figure,
    provided,
    share_of,
    worst,
)

_IDENTICAL = 1e4  # times closer, which stands for channels that differ only by rounding
_USUAL_DISTANCE = 0.3  # of the signal, between closest channels; taken where too few can tell
_INTACT = 0.7  # the likeness of the median channel; if that falls, no one channel is to blame
_CLOSE_KNIT = 0.6  # the median channel's best correlation, for one that has none to stand out
_ADJACENT_AGREE = 0.45  # the same for the correlation with the nearest electrodes
_OPPOSED = 0.55  # a correlation with any channel, and the most that its best one may be of that
_AGAINST_ADJACENT = 0.12  # of that; sound electrodes at the rim of a cap come down to 0
_IN_COMMON = 0.12  # the mean correlation under a common reference; an average one gives 0
_DEAD_SITE = 0.15  # a site's best correlation; chance gives 0.05, and sites in tissue over 0.2
_BY_POSITION = 1.2  # times the floor, since positions tell less than earlier recordings do
_WINDOW_LAG = 10  # frames, until most of the six seconds of correlations show a change
_DISTORTED = 2.5  # times duller, thinner or spikier than at the start
_BRIEF_LOSS = 0.9  # of a channel's likeness in one frame, beyond what its peers lose


def describe_bridge(case: Case) -> Finding:
    """Its details are the channels' partners, which need not have reached the floor themselves."""
    where = case.channels.rig.listed(np.union1d(case.places, case.details.astype(int)))
    how = f"{figure(case.size)} times closer than neighbours usually are"
    if case.size >= _IDENTICAL:
        how = "identical"
    advice = "Look for a short, or for a channel that is recorded twice."
    if case.modality in ("scalp", "bipolar", "muscle", "eye"):
        advice = "Look for gel or sweat between the electrodes, or for a short."
    return Finding(
        case.size,
        "times closer",
        f"The same signal on {where}: they are {how}. {advice}",
    )


@check("bridged", describe_bridge, STEADILY_OR_AGAIN, on=CONTINUOUS, peers=2)
def closer_than_peers(seen: Evidence) -> Reading:
    """How many times closer it is to its closest channel than the median channel is to its own.

    The difference itself must be small. A signal that two channels share does not make it so.
    """
    apart, signal = seen.now.apart, np.hypot(seen.now.band_1, seen.now.band_2)
    usual = np.fmin(seen.peers(apart, LEAST_PEERS), _USUAL_DISTANCE * signal)
    times = np.where(
        apart <= signal / _IDENTICAL, _IDENTICAL, np.minimum(usual / apart, _IDENTICAL)
    )
    return Reading(share_of(times, seen.floor), times, seen.measures.partners)


def describe_swap(case: Case) -> Finding:
    what = (
        "each follows the other's neighbours" if len(case.places) == 2 else "they are out of order"
    )
    return Finding(
        case.size,
        "times the fit",
        f"Swapped signals on {case.where}: {what}. Check their plugs, and the channel map.",
    )


@check("swapped", describe_swap, Timing(8, None, _WINDOW_LAG, _WINDOW_LAG), peers=LEAST_PEERS)
def out_of_place(seen: Evidence) -> Reading:
    """How much better it fits in another's place: by the run's start, or by what is expected.

    If a likelier cause explains one of a pair, the other is not to blame either.
    """
    agreement = seen.measures.agreement
    margin = 1 if np.isfinite(seen.earlier.median.rms).any() else _BY_POSITION
    reading = worst(
        Reading(share_of(agreement.swap, seen.floor), agreement.swap),
        Reading(share_of(agreement.swap_expected, margin * seen.floor), agreement.swap_expected),
    )
    counts = reading.excess >= 1
    is_explained = (counts.sum(axis=1) == 2) & (seen.hidden & counts).any(axis=1)
    return reading._replace(excess=provided(~is_explained[:, None], reading.excess))


def _if_others_are_intact(seen: Evidence, likeness: np.ndarray) -> np.ndarray:
    """One channel can be blamed only while the rest move together as they did."""
    return np.where(seen.nearby(likeness) >= _INTACT, likeness, np.nan)


def _likeness_by_position(seen: Evidence) -> np.ndarray:
    """Its correlation with its nearest electrodes, over that of its peers with theirs."""
    typical = seen.peers(seen.smooth.adjacent, LEAST_PEERS)
    is_telling = (typical >= _ADJACENT_AGREE) & seen.channels.are({"scalp"})
    return np.where(is_telling, seen.smooth.adjacent / typical, np.nan)


def describe_inversion(case: Case) -> Finding:
    return Finding(
        case.size,
        "times the usual correlation",
        f"Inverted signal on {case.where}: it opposes the channels that it should follow. Check "
        "whether two leads, or a sign in the montage, were exchanged.",
    )


@check("inverted", describe_inversion, STEADILY, peers=3)
def opposes(seen: Evidence) -> Reading:
    """1 if it opposes its neighbours as strongly as it should follow them.

    Under an average reference a dead channel opposes its neighbours too, so nothing is said.
    """
    likeness = np.fmin(_if_others_are_intact(seen, seen.smooth.likeness), _expected_likeness(seen))
    opposition = provided(~seen.measures.is_averaged, -likeness)
    return Reading(opposition / seen.floor, opposition)


def _expected_likeness(seen: Evidence) -> np.ndarray:
    """By earlier recordings, or else by its position, or else by its peers.

    Electrodes with a common reference all have some signal in common. One that opposes some of them
    far more than it follows any is inverted.
    """
    agreement = seen.measures.agreement
    is_opposed = (-agreement.least >= _OPPOSED) & (agreement.best < -_OPPOSED * agreement.least)
    is_opposed &= seen.peers(agreement.mean, LEAST_PEERS) >= _IN_COMMON
    is_opposed &= seen.channels.are({"scalp"}) & ~seen.beats
    likeness = np.where(is_opposed, agreement.least, 0 * agreement.least)
    for better in _likeness_by_position(seen), seen.smooth.likeness_earlier:
        likeness = np.where(np.isfinite(better), better, likeness)
    return likeness


def describe_detached(case: Case) -> Finding:
    advice = f"Check {case.contact}."
    if case.detail:
        advice = f"Under the average reference, a dead or inverted channel looks so too. {advice}"
    what = "A dead site" if case.modality == "probe" else "Lost contact"
    return Finding(
        case.size,
        "of the shared signal",
        f"{what} on {case.where}: it lacks {case.size:.0%} of the signal that it should share with "
        f"its neighbours. {advice}",
    )


@check("detached", describe_detached, SURELY, peers=3, against="start")
def follows_none(seen: Evidence) -> Reading:
    """The share that it lacks of the signal that it should share with its neighbours.

    Its detail says whether the channels are averaged.
    """
    kept = np.fmin(_kept_since_the_start(seen), _kept_of_the_expected(seen))
    lost = np.where(_is_distorted(seen), 0 * kept, 1 - kept)
    return Reading(lost / seen.floor, np.minimum(lost, 1), seen.measures.is_averaged)


def _kept_since_the_start(seen: Evidence) -> np.ndarray:
    """Muscle under one electrode lowers its correlations, but only as much as it raises its
    amplitude. So that rise is allowed for. After a large one, the sign means little."""
    rise = (seen.smooth.bands[1:3] / seen.usual.median.bands[1:3, None]).max(axis=0)
    rise = np.maximum(rise / seen.peers(rise), 1)
    likeness = _if_others_are_intact(seen, seen.smooth.likeness)
    return np.asarray(rise * np.where(rise < 2, likeness, np.abs(likeness)))


def _kept_of_the_expected(seen: Evidence) -> np.ndarray:
    """By the peers, which each have a channel that they follow, and by earlier recordings.

    Under an average reference a dead channel follows the far side of the head. There it counts if
    it opposes its nearest electrodes.
    """
    best, smooth = seen.measures.agreement.best, seen.smooth
    tilt = smooth.band_3 / smooth.band_1
    muscle = np.maximum(np.maximum(smooth.rms / seen.peers(smooth.rms), tilt / seen.peers(tilt)), 1)
    typical = seen.nearby(best, LEAST_PEERS)
    on_scalp = seen.channels.are({"scalp"}) & ~seen.beats & (typical >= _CLOSE_KNIT)
    on_probe = seen.channels.are({"probe"}) & (best < _DEAD_SITE)
    by_peers = np.where(on_scalp | on_probe, muscle * best / typical, 1 + 0 * best)
    by_earlier = muscle * _if_others_are_intact(seen, smooth.likeness_earlier)
    by_position = 1 + (_likeness_by_position(seen) - 1) * seen.floor / (1 + _AGAINST_ADJACENT)
    by_position = np.where(seen.measures.is_averaged, by_position, np.nan)
    return np.asarray(np.fmin.reduce([by_peers, by_earlier, by_position]))


def _is_distorted(seen: Evidence) -> np.ndarray:
    """A filter or a distortion loses the correlations too, but the channel is not detached."""
    now, usual = seen.smooth, seen.usual.median
    low, high = usual.band_1 / now.band_1, usual.band_3 / now.band_3
    is_duller = high / low / seen.peers(high / low) >= _DISTORTED
    is_thinner = (low >= _DISTORTED) & (np.abs(np.log(high)) < np.log(_DISTORTED) / 2)
    return np.asarray(is_duller | is_thinner | (now.spikiness / usual.spikiness >= _DISTORTED))


@check(
    "detached",
    describe_detached,
    Timing(None, repeats=4),
    on=frozenset({"scalp"}),
    peers=LEAST_PEERS,
)
def comes_off(seen: Evidence) -> Reading:
    """The same in single frames. An average reference hides any other sign of a brief dropout."""
    now = seen.now
    lost = seen.peers(now.likeness) - now.likeness
    is_calm = now.fast <= 2 * seen.usual.high.fast
    excess = provided(seen.measures.is_averaged & is_calm & (now.likeness < 0), lost / _BRIEF_LOSS)
    return Reading(excess, np.minimum(lost, 1), True)
