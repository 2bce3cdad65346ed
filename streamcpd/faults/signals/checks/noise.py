"""Noise that was added to the signal: in common, in pops, or a channel's own."""

import numpy as np

from streamcpd.faults.signals.channels import (
    BRAIN,
    LEAST_PEERS,
    STEADY,
)
from streamcpd.faults.signals.check import (
    AGAIN,
    BEYOND_A_CLENCH,
    SOUND,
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
from streamcpd.faults.signals.medians import SD_PER_MAD
from streamcpd.faults.signals.past import Levels

# What must be added to spoil an analysis, as a share of the usual signal's RMS.
_ADDED_IN_COMMON, _ADDED_NOISE = 0.5, 1.2
_COMMON_RISE = 2.0  # times the usual common signal
_OWN_RISE = 1.5  # the most that the rest may rise with it; muscle raises both
_STANDING_COMMON = 8.0  # times what is a channel's own
_ROBUST_SCORE = 5.0  # robust standard deviations among the channels, as in PREP (Bigdely 2015)
_GROSS = 10.0  # times the median channel, which is too much however the channels differ
_FIRING = 6.0  # the kurtosis of a site's steps; noise has 3, and spikes that rule it over 10
_ALONE = 1.5  # the most that any other channel rises, when noise comes and goes
_POP_IN_DEVIATIONS = 5.0
_POP_BEYOND_USUAL = 2.5  # times the largest jump of a usual frame, which may hold a heartbeat
_POP_SUDDEN = 6.0  # times the frame's mean step; a burst of muscle has many large ones
_POP_WHOLE = 0.5  # of the frame's range; a blink or an eye movement takes longer
_POP_ALONE = 2.0  # times the jump of most other channels; what the subject does reaches several
_POP_RULES = 12.0  # times that step, if other channels cannot tell; above a sleeper who turns
_CALM = 1.7  # times the usual signal on the median channel; a seizure has sudden spikes too
_POP_SHARERS = 3  # channels, as when their leads touch
_LARGEST = np.finfo(float).max
_LEAD_MOVES = 0.5  # of a heartbeat's height; an ectopic beat moves the level by far less


def describe_reference(case: Case) -> Finding:
    advice = "Check the reference and the ground."
    if case.modality == "meg":
        advice = f"Check {case.ground}, and look for moving metal or a device nearby."
    return Finding(
        case.size,
        case.unit,
        f"The same noise on {case.where}: {figure(case.size)} {case.unit} RMS. {advice}",
    )


@check("reference", describe_reference, BEYOND_A_CLENCH, peers=3, against="start")
def in_common(seen: Evidence) -> Reading:
    """Noise that all channels have gained, or that far outweighs what is each channel's own.

    MEG's sensors all pick up the room's field, and bipolar channels have no reference.
    """
    now, usual = seen.now, seen.usual.median
    added = np.sqrt(np.maximum(now.common**2 - usual.common**2, 0))
    is_common = now.common >= _COMMON_RISE * usual.common
    is_common &= seen.peers(now.own / usual.own) < _OWN_RISE
    share = seen.peers(provided(is_common, added), 3) / seen.channels.peers(usual.rms)
    times = now.common / seen.peers(now.own, LEAST_PEERS)
    times = provided(seen.channels.are({"scalp", "depth", "probe"}), times)
    excess = np.fmax(share / _ADDED_IN_COMMON, times / _STANDING_COMMON)
    return Reading(excess, seen.channels.in_own_unit(now.common))


def _greatest(seen: Evidence, values: np.ndarray, rank: int) -> np.ndarray:
    """(frames, 1): the value of that rank among the sound channels, or 0 if there are too few."""
    ordered = np.sort(np.where(seen.hidden | np.isnan(values), 0, np.minimum(values, _LARGEST)))
    return ordered[:, [-rank]] if ordered.shape[1] >= rank else np.zeros((len(ordered), 1))


def describe_pops(case: Case) -> Finding:
    advice = f"Check {case.contact}."
    if case.modality == "scalp":
        advice = "Check the electrode for dry gel, a bubble or a loose lead."
    return Finding(
        case.size,
        case.unit,
        f"Pops on {case.where}: sudden jumps of {figure(case.size)} {case.unit}, again and again. "
        f"{advice}",
    )


@check("pops", describe_pops, AGAIN)
def jumps(seen: Evidence) -> Reading:
    """A jump that is sudden, and far beyond the channel's usual ones and those of all others.

    If a few channels share it, or there are too few to tell, it must rule its frame.
    """
    now, usual = seen.now, seen.usual
    beyond = now.jump / usual.high.jump
    is_pop = (beyond >= _POP_BEYOND_USUAL) & (now.jump >= _POP_SUDDEN * now.step)
    if not is_pop.any():
        return SOUND
    is_pop &= now.jump >= _POP_WHOLE * (now.span - now.peak)
    is_pop &= ~seen.has_fault  # clipping and dropouts have edges that jump too
    is_pop &= ~(seen.peers(now.rms / usual.high.rms, 3) > _CALM)
    is_lone = now.jump >= _POP_RULES * now.step
    is_alone = (beyond >= _POP_ALONE * _greatest(seen, beyond, 2)) & (seen.channels.n_peers >= 3)
    few = min(max(seen.rig.n_channels // 4, 1), _POP_SHARERS)
    is_pop &= is_alone | (is_lone & (beyond >= _POP_ALONE * _greatest(seen, beyond, few + 1)))
    excess = provided(is_pop, now.jump / usual.median.sd / _POP_IN_DEVIATIONS)
    return Reading(excess, seen.channels.in_own_unit(now.jump))


def describe_noise(case: Case) -> Finding:
    """Its detail says whether it was compared with its peers."""
    than = "on the other channels" if case.detail else "before"
    part = f"{case.ground}, and the amplifier" if case.is_wide else case.contact
    return Finding(
        case.size,
        "times",
        f"Noise on {case.where}, {figure(case.size)} times as large as {than}. Check {part}.",
    )


def log_fast(levels: Levels) -> list[np.ndarray]:
    """Return the levels in whose logs the graph test must find added noise."""
    return [levels.fast]


@check("noisy", describe_noise, BEYOND_A_CLENCH, on=STEADY, tested=log_fast)
def added_noise(seen: Evidence) -> Reading:
    """The rise of the fast bands, if what they gained is large beside the usual signal.

    That includes its hum, which spreads into those bands whenever samples are lost.
    """
    now, usual = seen.now, seen.usual.median
    added = np.sqrt(np.maximum(now.fast**2 - usual.fast**2, 0))
    whole = np.sqrt(np.fmax(np.square([usual.rms, usual.hum_50, usual.hum_60]), 0).sum(axis=0))
    rise = now.fast / usual.fast
    return Reading(np.minimum(added / whole / _ADDED_NOISE, share_of(rise, seen.floor)), rise)


@check("noisy", describe_noise, BEYOND_A_CLENCH, on=BRAIN | {"heart", "slow"}, peers=3)
def noisier_than_peers(seen: Evidence) -> Reading:
    """Its fast bands over the median channel's.

    The limit is five robust standard deviations of the logs, kept between the floor and ten times.
    A site that is loud with spikes is not noisy.
    """
    ratio = seen.now.fast / seen.nearby(seen.now.fast, 3)
    spread = SD_PER_MAD * seen.peers(np.abs(np.log(ratio)), LEAST_PEERS)
    limit = np.fmin(np.maximum(np.exp(_ROBUST_SCORE * spread), seen.floor), _GROSS)
    is_firing = seen.channels.are({"probe"}) & (seen.smooth.spikiness >= _FIRING)
    return Reading(provided(~is_firing, ratio / limit), ratio, True)


@check("noisy", describe_noise, AGAIN, peers=2)
def passing_noise(seen: Evidence) -> Reading:
    """The noise of a loose electrode comes and goes. So does muscle, but that reaches several."""
    added = added_noise.measure(seen)
    is_alone = _greatest(seen, added.size, 2) < _ALONE
    ratio = seen.now.fast / seen.nearby(seen.now.fast, 3)
    above_all = np.minimum(ratio / _GROSS, ratio / _greatest(seen, ratio, 2) / seen.floor**2)
    return worst(
        added._replace(excess=provided(is_alone, added.excess)), Reading(above_all, ratio, True)
    )


def describe_lead(case: Case) -> Finding:
    return Finding(
        case.size,
        "times",
        f"Lead artefacts on {case.where}: the baseline swings {figure(case.size)} times as much as "
        f"before, again and again. Check {case.contact}.",
    )


@check("noisy", describe_lead, Timing(None, repeats=4), on=frozenset({"heart"}))
def lead_moves(seen: Evidence) -> Reading:
    """An ECG whose baseline swings by much of a heartbeat's height, as when a lead is pulled."""
    excess = seen.now.move / (_LEAD_MOVES * seen.usual.high.span)
    return Reading(excess, seen.now.move / seen.usual.high.move)
