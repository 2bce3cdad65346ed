"""Something that was added to the signal."""

from functools import partial

import numpy as np

from streamcpd.faults.history import Evidence
from streamcpd.faults.rig import CONTINUOUS, Rig
from streamcpd.faults.rule import (
    BEYOND_A_CLENCH,
    LEAST_PEERS,
    SMOOTHING,
    STEADILY,
    Check,
    Finding,
    Rule,
    figure,
    logs_of,
    needs_peers,
    typical,
)
from streamcpd.features.presets import MAINS_HZ

_RISE = 2.0  # times the usual common signal
_OWN_RISE = 1.5  # the most that the rest may rise with it; muscle raises both
_STANDING = 8.0  # times what is a channel's own


def added_in_common(seen: Evidence) -> np.ndarray:
    """The RMS that was added in the fast bands of all channels, over that of the usual signal."""
    added = np.sqrt(np.maximum(seen.now("common") ** 2 - seen.usual("common") ** 2, 0))
    is_common = (seen.ratio("common") >= _RISE) & (seen.peers(seen.ratio("own")) < _OWN_RISE)
    return seen.peers(np.where(is_common, added, 0), 3) / seen.peers(seen.usual("rms"))


def common_over_own(seen: Evidence) -> np.ndarray:
    ratio = seen.now("common") / seen.peers(seen.now("own"), LEAST_PEERS)
    return np.where(seen.rig.magnetic, 0, ratio)


def describe_reference(seen: Evidence, channels: np.ndarray) -> Finding:
    rms, unit = typical(seen.now("common"), channels), seen.rig.unit(channels)
    return Finding(
        rms,
        unit,
        f"The same noise on {seen.rig.listed(channels)}: {figure(rms)} {unit} RMS. Check the "
        "reference and the ground.",
    )


REFERENCE = Rule(
    "reference",
    (
        Check(
            measure=added_in_common,
            lasts=BEYOND_A_CLENCH,
            tested=logs_of("common"),
            hides="frame",
            unless=needs_peers(3),
        ),
        Check(
            measure=common_over_own,
            floor=_STANDING,
            lasts=BEYOND_A_CLENCH,
            unless=needs_peers(LEAST_PEERS),
        ),
    ),
    describe_reference,
)


_BEYOND_USUAL = 2.5  # times the largest jump of a usual frame, which may hold a heartbeat
_SUDDEN = 6.0  # times the frame's mean step; a burst of muscle has many large ones
_WHOLE = 0.5  # of the frame's range; a blink or an eye movement takes longer
_ALONE = 2.0  # times the jump of any other channel; what the subject does reaches several


def jump_in_deviations(seen: Evidence) -> np.ndarray:
    jump = seen.now("jump")
    beyond = np.nan_to_num(np.where(seen.hidden, 0, jump / seen.usual_high("jump")))
    is_pop = (beyond >= _BEYOND_USUAL) & (jump >= _SUDDEN * seen.now("step"))
    is_pop &= jump >= _WHOLE * (seen.now("span") - seen.now("peak"))
    if len(beyond) > 1 and is_pop.any():
        is_pop &= beyond >= _ALONE * np.sort(beyond)[-2]
    return np.where(is_pop, jump / seen.usual("sd"), 0)


def describe_pops(seen: Evidence, channels: np.ndarray) -> Finding:
    jump, unit = typical(seen.now("jump"), channels), seen.rig.unit(channels)
    return Finding(
        jump,
        unit,
        f"Pops on {seen.rig.listed(channels)}: sudden jumps of {figure(jump)} {unit}, again and "
        "again. Check the electrode for dry gel, a bubble or a loose lead.",
    )


POPS = Rule(
    "pops",
    (Check(measure=jump_in_deviations, lasts=None, repeats=3, hides="frame"),),
    describe_pops,
)


_NOISY_RISE = 2.5  # times the usual or the median amplitude, in the fast bands
_ROBUST_SCORE = 5.0  # robust standard deviations among the channels, as in PREP (Bigdely 2015)
_GROSS = 10.0  # times the median channel, which is too much however the channels differ
_SD_PER_MAD = 1.4826
_NOISY_WHOLE = ("rms", *(f"hum_{hz}" for hz in MAINS_HZ))
_NOISY_ALONE = 1.5  # the most that any other channel rises, when noise comes and goes


def added_noise(seen: Evidence) -> np.ndarray:
    """The RMS that was added in the fast bands, over that of the usual signal.

    That includes its hum, which spreads into those bands whenever samples are lost.
    """
    added = np.sqrt(np.maximum(seen.now("fast") ** 2 - seen.usual("fast") ** 2, 0))
    usual = np.sqrt(np.nansum([seen.usual(name) ** 2 for name in _NOISY_WHOLE], axis=0))
    return np.where(seen.ratio("fast") >= _NOISY_RISE, added / usual, 0)


def added_noise_alone(seen: Evidence) -> np.ndarray:
    """Muscles come and go too, but they reach several electrodes."""
    rises = np.sort(np.nan_to_num(np.where(seen.hidden, 0, seen.ratio("fast"))))
    return added_noise(seen) * (len(rises) > 1 and rises[-2] < _NOISY_ALONE)


def above_peers(seen: Evidence) -> np.ndarray:
    """Its fast bands over the median channel's, as a share of the most that is ordinary."""
    ratio = seen.now("fast") / seen.peers(seen.now("fast"), 3)
    spread = _SD_PER_MAD * seen.peers(np.abs(np.log(ratio)), LEAST_PEERS)
    return np.asarray(
        ratio / np.fmin(np.maximum(np.exp(_ROBUST_SCORE * spread), _NOISY_RISE), _GROSS)
    )


def far_above_all_others(seen: Evidence) -> np.ndarray:
    """The same for a loose electrode, whose noise comes and goes, and is no other channel's."""
    ratio = np.where(seen.hidden, np.nan, seen.now("fast")) / seen.peers(seen.now("fast"), 3)
    others = np.sort(np.nan_to_num(ratio))[-2]
    return np.asarray(np.minimum(ratio / _GROSS, ratio / others / _NOISY_RISE**2))


def describe_noisy(seen: Evidence, channels: np.ndarray) -> Finding:
    own, peers = seen.ratio("fast"), seen.now("fast") / seen.peers(seen.now("fast"))
    times, than = max(
        (typical(own, channels), "before"), (typical(peers, channels), "on the other channels")
    )
    return Finding(
        times,
        "times",
        f"Noise on {seen.rig.listed(channels)}, {figure(times)} times as large as {than}. Check "
        "the electrode's contact and its lead.",
    )


NOISY = Rule(
    "noisy",
    (
        Check(measure=added_noise, lasts=BEYOND_A_CLENCH, tested=logs_of("fast"), hides="frame"),
        Check(measure=added_noise_alone, lasts=None, repeats=3, tested=logs_of("fast")),
        Check(
            measure=above_peers,
            floor=1,
            lasts=BEYOND_A_CLENCH,
            hides="frame",
            unless=needs_peers(3),
        ),
        Check(
            measure=far_above_all_others,
            floor=1,
            lasts=None,
            repeats=3,
            hides="frame",
            unless=needs_peers(3),
        ),
        Check(measure=above_peers, floor=1, kinds=("signals",), unless=needs_peers(3)),
    ),
    describe_noisy,
)


_HUM_RISE = 1.6  # times the usual amplitude at the mains
_PROMINENCE = 2.0  # times the amplitude beside the mains; muscle raises both
_IN_ONE_FRAME = 2.5  # times those limits and the floor, for a hum that comes and goes
_HUM_STANDING = 1.0  # times the rest of the signal: from there on, over half of the power is hum
_STANDING_FRAMES = 15  # so that a hum near that size is not found and lost by turns


def _lines(seen: Evidence, frames: int = SMOOTHING, strictness: float = 1) -> np.ndarray:
    """The RMS at each mains frequency, or 0 where it does not stand out."""
    at, beside = (
        np.array([seen.recent(f"{name}_{hz}", frames) for hz in MAINS_HZ])
        for name in ("hum", "beside")
    )
    return np.where(at >= strictness * _PROMINENCE * beside, at, 0)


def added_hum(seen: Evidence, frames: int = SMOOTHING, strictness: float = 1) -> np.ndarray:
    """The RMS that a hum has gained, over that of the usual signal."""
    lines = _lines(seen, frames, strictness)
    usual = np.array([seen.usual(f"hum_{hz}") for hz in MAINS_HZ])
    added = np.sqrt(np.where(lines >= strictness * _HUM_RISE * usual, lines**2 - usual**2, 0))
    return np.asarray(added.max(axis=0) / seen.usual("rms") / strictness)


def share_of_signal(seen: Evidence) -> np.ndarray:
    """The RMS of the hum over that of all else."""
    line = _lines(seen, _STANDING_FRAMES).max(axis=0)
    sd, rms = (seen.recent(name, _STANDING_FRAMES) for name in ("sd", "rms"))
    return np.asarray(line / np.sqrt(np.maximum(sd**2 - line**2, rms**2)))


def log_lines(seen: Evidence, channels: np.ndarray) -> np.ndarray:
    return logs_of(f"hum_{_mains_hz(seen, channels)}")(seen, channels)


def _mains_hz(seen: Evidence, channels: np.ndarray) -> int:
    return MAINS_HZ[
        int(
            (_lines(seen, _STANDING_FRAMES) + _lines(seen) + _lines(seen, 1))[:, channels]
            .sum(axis=1)
            .argmax()
        )
    ]


def too_slow(rig: Rig) -> str | None:
    is_fast = (rig.rate_hz or 0) > 2.1 * MAINS_HZ[0]
    return None if is_fast else "it needs a sample rate that is known, and above 105 Hz"


def describe_hum(seen: Evidence, channels: np.ndarray) -> Finding:
    hz, unit = _mains_hz(seen, channels), seen.rig.unit(channels)
    rms = typical(seen.now(f"hum_{hz}"), channels)
    is_wide = len(channels) > seen.rig.n_channels / 2
    remedy = (
        "the ground, and for new mains devices nearby" if is_wide else "the electrode's contact"
    )
    return Finding(
        rms,
        unit,
        f"Mains hum at {hz} Hz on {seen.rig.listed(channels)}: {figure(rms)} {unit} RMS. "
        f"Check {remedy}.",
    )


HUM = Rule(
    "hum",
    (
        Check(
            measure=added_hum,
            lasts=STEADILY - SMOOTHING // 2,
            tested=log_lines,
            smoothing=SMOOTHING,
            unless=too_slow,
        ),
        Check(
            measure=partial(added_hum, frames=1, strictness=_IN_ONE_FRAME),
            lasts=None,
            repeats=3,
            tested=log_lines,
            unless=too_slow,
        ),
        Check(
            measure=share_of_signal,
            floor=_HUM_STANDING,
            smoothing=_STANDING_FRAMES,
            kinds=CONTINUOUS,
            unless=too_slow,
        ),
    ),
    describe_hum,
)


_SLOW = 1.5  # times the floor, for slow waves: the brain's own rhythms swell more than muscle does
_BUSIER, _WIDER = 1.6, 2.0  # times the usual mean step and range, which a heartbeat does not reach
_UNLIKE = 3.0  # the factor by which channels ordinarily differ


def _rises(seen: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Of the fast bands and of the whole swing, over their upper quartiles.

    Until anything is usual, the swing is compared with that of the other channels.
    """
    fast, slow, step, span = (
        seen.now(name) / seen.usual_high(name) for name in ("fast", "sd", "step", "span")
    )
    over_peers = seen.now("span") / seen.peers(seen.now("span"), LEAST_PEERS) / _UNLIKE
    slow = np.where(np.isnan(slow), over_peers, slow * (span >= _WIDER))
    return np.nan_to_num(fast * (step >= _BUSIER)), slow


def times_usual(seen: Evidence) -> np.ndarray:
    fast, slow = _rises(seen)
    return np.asarray(np.maximum(fast, slow / _SLOW))


def describe_bursts(seen: Evidence, channels: np.ndarray) -> Finding:
    fast, slow = (float(np.nan_to_num(rise[channels]).max()) for rise in _rises(seen))
    what = "Muscle activity" if fast >= slow else "A blink or a movement"
    return Finding(
        max(fast, slow),
        "times",
        f"{what}, {figure(max(fast, slow))} times the usual signal. "
        "It is no fault; leave the span out of an analysis.",
    )


BURSTS = Rule(
    "bursts", (Check(measure=times_usual, neutral=1, lasts=1, clears=2),), describe_bursts
)
