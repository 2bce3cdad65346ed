"""Samples that are corrupt, lost, repeated, held or clipped."""

import numpy as np

from streamcpd.faults.signals.channels import (
    CONTINUOUS,
    ELECTRICAL,
    EVERYTHING,
    STEADY,
)
from streamcpd.faults.signals.check import (
    AT_ONCE,
    BRIEFLY,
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
)
from streamcpd.faults.signals.measures.continuity import SHORTEST_HOLD, SHORTEST_HOLD_SECONDS
from streamcpd.faults.testimony import LOSS_LAG_FRAMES, STRETCH_FRAMES
from streamcpd.samples.stored import names_of
from streamcpd.text.words import counted

_FEWEST_LEVELS = 32  # a channel with fewer is a switch or nearly silent, and often at its limits
_FEWEST_LEVELS_NOW = 8  # in a frame, for its held values to be more than a coarse converter's
_FAR = 8.0  # standard deviations from the usual level, for a held value to be a limit
_LONGER = 6.0  # times the longest run of equal values in a usual frame
_STEEP = 2.0  # times the finest step
_BY_CHANCE = 1e-3  # samples in a frame that are 0 on all channels, for none to be expected
_CLOCK_LAG = 5 * STRETCH_FRAMES // 2
_LOST, _HELD, _ZEROED = range(3)


def _in_seconds(seen: Evidence, n_samples: np.ndarray) -> np.ndarray:
    """Without a rate they stay samples."""
    return n_samples / (seen.rig.rate_hz or 1)


def _unit_of_time(case: Case) -> str:
    return "s" if case.channels.rig.rate_hz else "samples"


def _n_blocks(seen: Evidence) -> float:
    return seen.rig.frame_samples / seen.rig.decimation


def is_fine(seen: Evidence) -> np.ndarray:
    """Return whether a frame's steps are small beside its range."""
    return np.asarray(seen.now.span >= _FEWEST_LEVELS_NOW * seen.measures.waveform.quantum)


def is_lively(seen: Evidence) -> np.ndarray:
    """False for a sensor that mostly rests on a value, such as an oximeter or a switch."""
    moves = seen.usual.low.step >= _STEEP * seen.measures.continuity.finest
    return np.asarray(moves | ~seen.channels.are({"sensor"}))


def describe_marked(case: Case) -> Finding:
    names, n = ", ".join(names_of(int(case.detail))), round(case.size)
    return Finding(
        n,
        "samples",
        f"The probe reports errors ({names}) on {counted(n, 'sample')}, so data are corrupt or "
        "missing. Check the cable, the headstage, and the seat of the probe's flex.",
    )


@check("hardware", describe_marked, AT_ONCE, on=CONTINUOUS, effect="voids")
def marked(seen: Evidence) -> Reading:
    """The number of samples in a frame that the hardware has marked as corrupt."""
    return Reading(seen.told.marked / seen.floor, seen.told.marked, seen.told.error_bits)


def describe_rate(case: Case) -> Finding:
    excess, stated = case.detail, case.channels.rig.rate_hz or 0
    other = ", or samples are lost all the time, or its computer or disk is too slow"
    return Finding(
        case.size,
        "of the rate",
        f"Samples come at {stated * (1 + excess):,.5g} Hz, {figure(100 * case.size)}% "
        f"{'above' if excess > 0 else 'below'} the stated {stated:,.5g} Hz, so times and "
        f"frequencies are off. The rig's rate or clock is wrong{other if excess < 0 else ''}.",
    )


@check("clock", describe_rate, Timing(4, None, _CLOCK_LAG, _CLOCK_LAG), on=CONTINUOUS, effect=None)
def off_rate(seen: Evidence) -> Reading:
    """The share by which the real sample rate differs from the stated one."""
    excess = seen.told.rate_excess
    return Reading(np.abs(excess) / seen.floor, np.abs(excess), excess)


def describe_missing(case: Case) -> Finding:
    return Finding(
        case.size,
        "of the samples",
        f"No values from {case.where}: {case.size:.0%} are NaN or infinite. Check the sender, and "
        "the connection to the amplifier.",
    )


@check("missing", describe_missing, BRIEFLY, on=EVERYTHING, effect="voids")
def missing(seen: Evidence) -> Reading:
    """The share of a frame's values that are NaN or infinite."""
    share = seen.measures.waveform.missing
    return Reading(share / seen.floor, share)


def describe_frozen(case: Case) -> Finding:
    return Finding(
        case.size,
        _unit_of_time(case),
        f"The same {case.size:.3g} {_unit_of_time(case)} of data repeat exactly, so nothing new is "
        "recorded. Restart the acquisition, and check that it is not on a test signal.",
    )


@check("frozen", describe_frozen, BRIEFLY, on=CONTINUOUS, effect="voids")
def repeats_itself(seen: Evidence) -> Reading:
    """The lag, in seconds, at which a whole frame has come before."""
    period = _in_seconds(seen, seen.measures.continuity.period)
    return Reading(period / seen.floor, period)


def describe_railed(case: Case) -> Finding:
    return Finding(
        case.size,
        "of the samples",
        f"Saturation on {case.where}: at times {case.size:.0%} of the samples are at the "
        f"amplifier's limit. Check {case.contact}, or lower the gain.",
    )


@check("railed", describe_railed, Timing(4, repeats=2), on=CONTINUOUS, effect="voids")
def at_limit(seen: Evidence) -> Reading:
    """The share of samples that are clipped, or stuck at a limit.

    A signal that creeps up to its peak by the converter's finest steps has a flat top by nature.
    """
    past = seen.measures.continuity
    levels = (past.greatest - past.least) / past.finest
    share = np.fmax(_clipped(seen), provided(is_lively(seen), _stuck(seen)))
    step = seen.measures.waveform.rms_step
    is_still = ~(step > 0)  # the whole frame, or all of a probe's excerpt
    share = provided((step >= _STEEP * past.finest) | (is_lively(seen) & is_still), share)
    share = np.where(levels >= _FEWEST_LEVELS, share, _beyond_all_others(seen) & (levels == 0))
    return Reading(share / seen.floor, share)


def _clipped(seen: Evidence) -> np.ndarray:
    """Samples that pile up on the channel's extreme, or again and again on one lower value.

    A value that all channels hold at once, or that is held no longer than usual, is no limit. A
    heart's trace rests on its baseline, which is often a frame's extreme. A sensor that rests on
    its values must come back to its extreme, for that to be a limit.
    """
    frame, past = seen.measures.waveform, seen.measures.continuity
    may_return = is_fine(seen) & ~seen.channels.are({"heart"})
    held_by_all = seen.now.rig_run / seen.rig.decimation if seen.rig.n_channels > 2 else 1
    ordinary = (np.fmax(held_by_all, seen.usual.high.run) + 1) / _n_blocks(seen)
    share = np.zeros(frame.low.shape)
    if not (np.fmax(frame.at_low, frame.at_high) > ordinary).any():
        return share
    for value, at_value, extreme, returns in (
        (frame.low, frame.at_low, past.least, past.low_returns),
        (frame.high, frame.at_high, past.greatest, past.high_returns),
    ):
        is_extreme = value == extreme
        is_limit = np.where(
            is_lively(seen), is_extreme | (returns & may_return), is_extreme & returns
        )
        is_limit &= value != 0
        share += np.where(is_limit & (at_value > ordinary), at_value, 0)
    return np.minimum(share, 1)


def _stuck(seen: Evidence) -> np.ndarray:
    """The share of the frame for which a value is held far from the usual level."""
    held, usual = seen.measures.continuity.held, seen.usual
    if not (seen.now.run >= SHORTEST_HOLD).any():
        return np.zeros(held.shape)
    far = _FAR * (usual.median.sd + usual.high.mean - usual.low.mean)
    is_stuck = (np.abs(held - usual.median.mean) > far) & (held != 0)
    is_stuck &= seen.now.run >= np.maximum(SHORTEST_HOLD, _LONGER * usual.high.run)
    return provided(is_stuck, np.minimum(seen.now.run / _n_blocks(seen), 1))


def _beyond_all_others(seen: Evidence) -> np.ndarray:
    """Whether a value lies beyond the range of all peers that move."""
    frame = seen.measures.waveform
    reach = np.maximum(frame.high, -frame.low)
    is_beyond = np.zeros(reach.shape, bool)
    if not (seen.now.span == 0).any():
        return is_beyond
    for group in seen.channels.groups:
        moving = np.where(seen.now.span[:, group] > 0, reach[:, group], np.nan)
        is_beyond[:, group] = reach[:, group] >= np.fmax.reduce(moving, axis=1, keepdims=True)
    return is_beyond & ~seen.channels.are({"sensor"})


def describe_dropouts(case: Case) -> Finding:
    what = ("lost", "held", "zeroed")[int(case.detail)]
    advice = "Unless a program has blanked them, check" if what == "zeroed" else "Check"
    return Finding(
        case.size,
        _unit_of_time(case),
        f"Dropouts on {case.where}: {figure(case.size)} {_unit_of_time(case)} {what}. {advice} the "
        "cable or the radio link, and the load on the computer that records.",
    )


@check("dropouts", describe_dropouts, AT_ONCE, on=ELECTRICAL | {"slow"}, effect="voids")
def held_on_all(seen: Evidence) -> Reading:
    """A run of equal samples that has ended, and was far longer than any in a usual frame; or lone
    samples that are 0 on all channels, where chance would not bring that about."""
    past, usual_run = seen.measures.continuity, seen.usual.high.rig_run
    runs = past.rig_runs
    is_between_beats = seen.channels.are({"heart"}) & (usual_run >= SHORTEST_HOLD)
    excess = provided(~is_between_beats, share_of(runs.ended / usual_run, _LONGER))
    chance = np.fmin(past.finest / seen.usual.median.sd, 1).prod(axis=1, keepdims=True)
    is_lone = (past.zeros > 0) & (runs.longest < SHORTEST_HOLD) & (seen.rig.n_channels > 2)
    is_lone &= chance * seen.rig.frame_samples < _BY_CHANCE
    return Reading(
        np.where(is_lone, 1, excess),
        _in_seconds(seen, np.where(is_lone, past.zeros, runs.ended)),
        np.where(past.zeros > 0, _ZEROED, _HELD),
        span=(
            np.where(is_lone, 0, runs.first),
            np.where(is_lone, seen.rig.frame_samples, runs.stop),
        ),
    )


@check("dropouts", describe_dropouts, AT_ONCE, on=STEADY, effect="voids")
def held_on_one(seen: Evidence) -> Reading:
    """The same on one channel. A value that is held at the frame's extreme is clipping."""
    past, frame = seen.measures.continuity, seen.measures.waveform
    runs, per_block = past.runs, seen.rig.decimation
    seconds = _in_seconds(seen, runs.ended * per_block)
    is_dropout = (seconds >= SHORTEST_HOLD_SECONDS) & is_fine(seen)
    if not is_dropout.any():
        return SOUND
    is_dropout &= (past.held == 0) | ((frame.low < past.held) & (past.held < frame.high))
    return Reading(
        provided(is_dropout, share_of(runs.ended / seen.usual.high.run, _LONGER)),
        seconds,
        np.where(past.held, _HELD, _ZEROED),
        span=(runs.first * per_block, runs.stop * per_block),
    )


@check("dropouts", describe_dropouts, AT_ONCE, on=EVERYTHING, effect=None)
def lost(seen: Evidence) -> Reading:
    """Samples that never came, or came as NaN. A loss that shows only in the sender's timestamps
    lies some frames back, since it takes those to be sure."""
    told, size = seen.told, seen.rig.frame_samples
    n_counted = told.lost + seen.measures.continuity.gaps * seen.rig.decimation
    if not (n_counted.any() or told.lost_by_clock.any()):
        return SOUND
    back = provided(told.lost_by_clock > 0, np.array(LOSS_LAG_FRAMES * size))
    first = -np.maximum(np.maximum(told.lost, n_counted - size), back)
    n_samples = n_counted + told.lost_by_clock
    span = first, np.where(n_counted > 0, size, size - back)
    return Reading(n_samples, _in_seconds(seen, n_samples), _LOST, span=span)
