"""Channels, or whole rigs, that hold no signal."""

import numpy as np

from streamcpd.faults.signals.channels import (
    BRAIN,
    CONTINUOUS,
    ELECTRICAL,
    LEAST_PEERS,
    Channels,
)
from streamcpd.faults.signals.check import (
    BRIEFLY,
    SOUND,
    STEADILY_OR_AGAIN,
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
from streamcpd.faults.signals.checks.loss import is_lively

CONSTANT = 1e4  # times weaker, which stands for a channel that does not change at all
_LONGEST_HEARTBEAT_SECONDS = 3.0  # between which a coarse ECG may stand still
_ALIKE = 0.5  # the most spread of the channels' log amplitudes, for one to be compared with them
_CHANCE = 0.065  # the standard error of a correlation over six seconds of EEG's bands
_WHITE = 1.3  # the ratio of two bands' amplitudes per hertz; a brain's fall by 2.5 or more
_LOUDER = 2.0  # times the usual, from which white noise was added to the signal
_SPIKES = 9.0  # a probe's greatest range over its RMS; Gaussian noise reaches about 7


def describe_flat(case: Case) -> Finding:
    left = f"only {figure(case.detail)} {case.unit} RMS is left"
    short = ", and not shorted to the reference" if case.modality in ("scalp", "depth") else ""
    return Finding(
        case.size,
        "times weaker",
        f"Flat signal on {case.where}: {left if case.detail else 'the value does not change'}. "
        f"Check that it is plugged in and switched on{short}.",
    )


@check("flat", describe_flat, BRIEFLY, on=CONTINUOUS, effect="voids")
def stands_still(seen: Evidence) -> Reading:
    """A sensor that rests on its values is flat only if it has never moved."""
    past, is_still = seen.measures.continuity, seen.now.span == 0
    if not is_still.any():
        return SOUND
    is_still &= is_lively(seen) | (past.least == past.greatest)
    seconds = seen.now.run * seen.rig.decimation / (seen.rig.rate_hz or 1)
    is_still &= ~seen.channels.are({"heart"}) | (seconds >= _LONGEST_HEARTBEAT_SECONDS)
    return Reading(is_still.astype(float), np.array(CONSTANT))


@check("flat", describe_flat, STEADILY_OR_AGAIN, on=ELECTRICAL | {"slow"})
def far_weaker(seen: Evidence) -> Reading:
    """How many times weaker it is than its peers, if those are alike, or than it usually is.

    If all have fallen and still move together, there is a signal, and it is not flat.
    """
    rms = np.where(seen.now.rms > 0, seen.now.rms, np.nan)  # a dropout may fill a probe's excerpt
    than_peers = seen.nearby(rms, LEAST_PEERS) / rms
    than_peers = provided(seen.peers(np.abs(np.log(than_peers))) < _ALIKE, than_peers)
    than_usual = provided(seen.channels.are(BRAIN), seen.usual.low.rms / rms)
    has_signal = (seen.peers(than_usual) > seen.floor / 2) & (seen.peers(seen.now.likeness) > 0.5)
    times = np.minimum(np.fmax(than_peers, provided(~has_signal, than_usual)), CONSTANT)
    left = seen.channels.in_own_unit(np.fmax(seen.now.sd, seen.now.rms))
    return Reading(share_of(times, seen.floor), times, left)


def has_spikes(seen: Evidence) -> np.ndarray:
    """Return where a probe's site has peaks that noise alone would not reach."""
    is_peaky = seen.smooth.peak >= _SPIKES * seen.smooth.rms
    return np.asarray(is_peaky & (seen.channels.kind == "wideband"))


def is_undeclared(channels: Channels) -> str | None:
    """Return why no signal can be expected of these channels, or None if one can."""
    if channels.is_declared.any():
        return None
    return "nothing says that these channels should hold more than noise; give a preset"


def describe_no_signal(case: Case) -> Finding:
    where = "the probe is in the brain" if case.modality == "probe" else "the subject is connected"
    return Finding(
        case.size,
        case.unit,
        f"No signal on {case.where}: there is only the rig's own noise, of {figure(case.size)} "
        f"{case.unit} RMS. Check that {where}, and that the right inputs are recorded.",
    )


@check(
    "no_signal",
    describe_no_signal,
    Timing(12, lag=10, end_lag=2),
    on=BRAIN - {"meg"},
    effect="resets",
    unless=is_undeclared,
)
def only_own_noise(seen: Evidence) -> Reading:
    """The peers do not move together, their spectrum is white, and on a probe they have no spikes.

    An amplifier's own noise is all of that, and no brain is.
    """
    per_hertz = seen.smooth.bands[:3] / np.sqrt(
        seen.measures.resolution.band_widths[:3, None, None]
    )
    slope = seen.peers(per_hertz[0] / per_hertz[2])
    best, n_others = seen.measures.agreement.best, seen.channels.n_peers - 1
    # The greatest of n normal values is about sqrt(2 log n) standard errors at most.
    by_chance = _CHANCE * (1 + np.sqrt(2 * np.log(np.maximum(n_others, 1))))
    best = seen.peers(best)
    is_unrelated = (best < by_chance) | (n_others == 0)
    is_silent = is_unrelated & seen.channels.is_declared
    is_silent &= has_spikes(seen).mean(axis=1, keepdims=True) < 0.1  # a few may be noise's own
    excess = provided(is_silent, 2 - np.abs(np.log(slope)) / np.log(_WHITE))
    excess = np.where(np.isnan(best) & (n_others > 0), np.nan, excess)
    is_added = seen.peers(seen.smooth.rms / seen.usual.high.rms) > _LOUDER
    size = seen.channels.in_own_unit(np.fmax(seen.smooth.sd, seen.smooth.rms))
    return Reading(np.where(is_added, 0, excess), size, holding=excess)
