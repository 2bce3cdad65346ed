"""Samples that are corrupt, lost, repeated or stuck."""

import numpy as np

from streamcpd.faults.history import Evidence
from streamcpd.faults.measures.pace import LOSS_LAG_FRAMES, STRETCH_FRAMES
from streamcpd.faults.rig import ALIKE, CONTINUOUS
from streamcpd.faults.rule import (
    BRIEFLY,
    LEAST_PEERS,
    Check,
    Finding,
    Rule,
    figure,
    logs_of,
    typical,
)
from streamcpd.samples.error_bits import names_of


def marked(seen: Evidence) -> np.ndarray:
    return np.full(seen.rig.n_channels, seen.now("marked"))


def describe_hardware(seen: Evidence, channels: np.ndarray) -> Finding:
    n, names = seen.now("marked"), ", ".join(names_of(seen.now("error_bits")))
    return Finding(
        n,
        "samples",
        f"The probe reports errors ({names}) on {n:,} sample{'s' * (n > 1)}, so data are corrupt "
        "or missing. Check the cable, the headstage, and the seat of the probe's flex.",
    )


HARDWARE = Rule(
    "hardware", (Check(measure=marked, lasts=1, hides="all", kinds=CONTINUOUS),), describe_hardware
)


def share_off(seen: Evidence) -> np.ndarray:
    return np.full(seen.rig.n_channels, abs(seen.now("rate_excess")))


def describe_clock(seen: Evidence, channels: np.ndarray) -> Finding:
    excess, stated = seen.now("rate_excess"), seen.rig.rate_hz or 0
    other = ", or samples are lost all the time, or its computer or disk is too slow" * (excess < 0)
    return Finding(
        abs(excess),
        "of the rate",
        f"Samples come at {stated * (1 + excess):,.5g} Hz, {figure(100 * abs(excess))}% "
        f"{'above' if excess > 0 else 'below'} the stated {stated:,.5g} Hz, so times and "
        f"frequencies are off. The rig's rate or clock is wrong{other}.",
    )


CLOCK = Rule(
    "clock",
    (Check(measure=share_off, lasts=BRIEFLY, smoothing=5 * STRETCH_FRAMES, kinds=CONTINUOUS),),
    describe_clock,
)


def share_missing(seen: Evidence) -> np.ndarray:
    return np.asarray(seen.now("missing"))


def describe_missing(seen: Evidence, channels: np.ndarray) -> Finding:
    share = typical(share_missing(seen), channels)
    return Finding(
        share,
        "of the samples",
        f"No values from {seen.rig.listed(channels)}: {share:.0%} are NaN or infinite. Check the "
        "sender, and the connection to the amplifier.",
    )


MISSING = Rule(
    "missing",
    (Check(measure=share_missing, lasts=BRIEFLY, hides="all", kinds=(*CONTINUOUS, "counts")),),
    describe_missing,
)


def period_in_seconds(seen: Evidence) -> np.ndarray:
    """Without a rate, in samples."""
    return np.full(seen.rig.n_channels, seen.now("period") / (seen.rig.rate_hz or 1))


def describe_frozen(seen: Evidence, channels: np.ndarray) -> Finding:
    period, unit = float(period_in_seconds(seen)[0]), "s" if seen.rig.rate_hz else "samples"
    return Finding(
        period,
        unit,
        f"The same {period:.3g} {unit} of data repeat exactly, so nothing new is recorded. Restart "
        "the acquisition, and check that it is not on a test signal.",
    )


FROZEN = Rule(
    "frozen",
    (Check(measure=period_in_seconds, lasts=BRIEFLY, hides="all", kinds=CONTINUOUS),),
    describe_frozen,
)


_FEWEST_LEVELS = 32  # a channel with fewer is a switch or nearly silent, and often at its limits
_FAR = 8.0  # standard deviations from the usual level, for a held value to be a limit
_SHORTEST_RUN = 4


def share_at_limit(seen: Evidence) -> np.ndarray:
    """The limit is the most extreme value so far, or one that is held far from the usual level.

    A channel that has never moved is at a limit if it lies beyond the range of all that do.
    """
    held, run, moves = seen.now("held"), seen.now("run"), seen.now("span") > 0
    share = np.where(seen.now("levels") >= _FEWEST_LEVELS, seen.now("clipped"), 0)
    far = _FAR * (seen.usual("sd") + seen.wandering("mean"))
    is_extreme = np.abs(held - seen.usual("mean")) > far
    is_extreme &= seen.now("levels") >= _FEWEST_LEVELS
    for group in seen.rig.groups * (seen.kind != "sensors" and not moves.all()):
        if len(live := group[moves[group]]):
            farthest = max(seen.now("high")[live].max(), -seen.now("low")[live].min())
            is_extreme[group] |= (np.abs(held[group]) >= farthest) & (
                seen.now("levels")[group] == 0
            )
    blocks = seen.now("frame_samples") / seen.rig.decimation
    is_stuck = is_extreme & (held != 0) & (run >= _SHORTEST_RUN)
    return np.maximum(share, is_stuck * np.minimum(run / blocks, 1))


def describe_railed(seen: Evidence, channels: np.ndarray) -> Finding:
    share = typical(share_at_limit(seen), channels)
    return Finding(
        share,
        "of the samples",
        f"Saturation on {seen.rig.listed(channels)}: at times {share:.0%} of the samples are at "
        "the amplifier's limit. Check the electrode's contact, or lower the gain.",
    )


RAILED = Rule(
    "railed",
    (Check(measure=share_at_limit, lasts=BRIEFLY, repeats=2, hides="all", kinds=CONTINUOUS),),
    describe_railed,
)


_ALIKE = 0.5  # the most spread of the channels' log amplitudes, for one to be compared with them


def stands_still(seen: Evidence) -> np.ndarray:
    return np.asarray(seen.now("span") == 0, float)


def _rms(seen: Evidence) -> np.ndarray:
    """On a probe it is that of an excerpt, which a dropout may have filled."""
    return np.where(seen.now("rms") > 0, seen.now("rms"), np.nan)


def below_peers(seen: Evidence) -> np.ndarray:
    """How many times weaker it is than the median channel."""
    weaker = seen.peers(_rms(seen), LEAST_PEERS) / _rms(seen)
    return np.where(seen.peers(np.abs(np.log(weaker))) < _ALIKE, weaker, np.nan)


def below_usual(seen: Evidence) -> np.ndarray:
    return np.asarray(seen.usual_low("rms") / _rms(seen))


def describe_flat(seen: Evidence, channels: np.ndarray) -> Finding:
    left, unit = typical(seen.now("sd"), channels), seen.rig.unit(channels)
    what = f"only {figure(left)} {unit} RMS is left" if left else "the value does not change"
    return Finding(
        left,
        unit,
        f"Flat signal on {seen.rig.listed(channels)}: {what}. Check that it is plugged in and "
        "switched on, and not shorted to the reference.",
    )


FLAT = Rule(
    "flat",
    (
        Check(measure=stands_still, floor=1, lasts=BRIEFLY, hides="all", kinds=CONTINUOUS),
        Check(measure=below_peers, neutral=1, repeats=3, hides="frame", kinds=ALIKE),
        Check(measure=below_usual, neutral=1, repeats=3, tested=logs_of("rms"), hides="frame"),
    ),
    describe_flat,
)


_SHORTEST_SECONDS = 0.04  # on one channel, whose converter may well rest on a value for less


def held_on_all(seen: Evidence) -> np.ndarray:
    """The run of equal samples that has ended, over the longest in a usual frame."""
    return np.asarray(
        seen.now("rig_ended_run") / np.nan_to_num(seen.usual_high("rig_run"), nan=np.inf)
    )


def held_on_one(seen: Evidence) -> np.ndarray:
    run = seen.now("ended_run")
    is_long = run * seen.rig.decimation >= _SHORTEST_SECONDS * (seen.rig.rate_hz or 0)
    return np.asarray(is_long * run / seen.usual_high("run"))


def lost(seen: Evidence) -> np.ndarray:
    """Samples that never came, or came as NaN."""
    return np.asarray(seen.now("lost") + seen.now("gaps") * seen.rig.decimation)


def lost_by_clock(seen: Evidence) -> np.ndarray:
    """Samples that are missing by the sender's timestamps, which takes some frames to be sure."""
    return np.full(seen.rig.n_channels, seen.now("lost_by_clock"))


def lost_images(seen: Evidence) -> np.ndarray:
    return np.asarray(seen.now("lost") + seen.now("is_repeat") + seen.now("is_blank"))


def describe_dropouts(seen: Evidence, channels: np.ndarray) -> Finding:
    rig = seen.rig
    if seen.kind == "images":
        n, where, what = float(lost_images(seen)[0]), "the images", "lost, blank or repeated"
    else:
        n = typical(lost(seen) + lost_by_clock(seen), channels)
        where, what = rig.listed(channels), "lost"
    if not n:
        n = typical(seen.now("ended_run"), channels) * rig.decimation
        n = max(n, seen.now("rig_ended_run"))
        what = "held" if seen.now("held")[channels].any() else "zeroed"
    size, unit = (n / rig.rate_hz, "s") if rig.rate_hz else (n, "samples")
    return Finding(
        size,
        unit,
        f"Dropouts on {where}: {figure(size)} {unit} {what}. Check the cable or the radio link, "
        "and the load on the computer that records.",
    )


DROPOUTS = Rule(
    "dropouts",
    (
        Check(measure=held_on_all, neutral=1, lasts=1, hides="all", kinds=ALIKE),
        Check(measure=held_on_one, neutral=1, lasts=1, hides="all"),
        Check(measure=lost, floor=1, lasts=1, kinds=(*CONTINUOUS, "counts")),
        Check(
            measure=lost_by_clock,
            floor=1,
            lasts=1,
            smoothing=2 * LOSS_LAG_FRAMES,
            kinds=(*CONTINUOUS, "counts"),
        ),
        Check(measure=lost_images, floor=1, lasts=1, clears=3, hides="all", kinds=("images",)),
    ),
    describe_dropouts,
)
