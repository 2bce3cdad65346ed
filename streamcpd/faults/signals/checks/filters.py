"""A signal that has lost one end of its spectrum, or whose level has moved."""

import numpy as np

from streamcpd.faults.signals.channels import (
    ELECTRICAL,
    STEADY,
)
from streamcpd.faults.signals.check import (
    SLOWLY,
    SOON,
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
    share_of,
)
from streamcpd.faults.signals.past import Levels

CALMER = 3.5  # times, on all channels; waking or opening the eyes gives about 2
_UNMOVED = 2.0  # the most that the other end of the spectrum may have fallen
_STEP_IN_DEVIATIONS = 6.0
_CLEAN_STEP = 2.0  # times the range of the levels on either side, which a movement would widen
_STAYS_FRAMES = 7  # on either side of a step
_SETTLES_FRAMES = 240  # an electrode's potential need never return
_DRIFT_FRAMES = 20
_DRIFT = 20.0  # times that of the peers; sound electrodes on DC amplifiers reach 8
_FAST_DRIFT = 100.0  # times its RMS in those frames; above the settling of those electrodes


def _falls(seen: Evidence, usual: Levels) -> np.ndarray:
    """(bands, frames, channels): how many times weaker than `usual` the median peer is."""
    return seen.peers(usual.bands[:, None] / seen.smooth.bands)


def _as_filter(of_high_end: np.ndarray, of_low_end: np.ndarray, floor: float) -> Reading:
    """Its detail says whether the high end fell."""
    times = np.fmax(of_high_end, of_low_end)
    return Reading(share_of(times, floor), times, of_high_end >= of_low_end)


def _describe_filter(case: Case, than: str) -> Finding:
    end, kind = ("high", "low") if case.detail else ("low", "high")
    return Finding(
        case.size,
        "times",
        f"The {end} frequencies of {case.where} are {figure(case.size)} times weaker than {than}. "
        f"Check whether a {kind}-pass filter was switched on or changed.",
    )


def describe_filter(case: Case) -> Finding:
    return _describe_filter(case, "before")


def log_ends(levels: Levels) -> list[np.ndarray]:
    """Return the levels in whose logs the graph test must find a change of filter."""
    highest = levels.band_4 if (levels.band_4 > 0).any() else levels.band_3
    return [levels.band_3 / levels.band_1, highest / levels.band_1]


@check("filter", describe_filter, SOON, on=STEADY, tested=log_ends, effect="resets")
def one_end_fell(seen: Evidence) -> Reading:
    """From the lower quartiles, since a subject who calms down falls no further."""
    falls = _falls(seen, seen.usual.low)
    high = provided(falls[0] < _UNMOVED, np.fmax(falls[2], falls[3]) / np.maximum(falls[0], 1))
    low = provided(falls[2] < _UNMOVED, falls[0] / np.maximum(falls[2], 1))
    # A brain has so much in the other bands that no high-pass filter takes away most of the whole.
    low = provided(seen.peers(seen.usual.low.rms / seen.smooth.rms) < CALMER, low)
    return _as_filter(high, low, seen.floor)


def describe_filter_since_earlier(case: Case) -> Finding:
    return _describe_filter(case, "in the earlier recordings")


@check("filter", describe_filter_since_earlier, SURELY, effect="resets")
def tilted_since_earlier(seen: Evidence) -> Reading:
    """Another subject may be larger or smaller, so each end is measured against the other."""
    if not seen.has_earlier:
        return UNKNOWN
    falls, most_falls = _falls(seen, seen.earlier.low), _falls(seen, seen.earlier.high)
    high = np.fmax(falls[2], falls[3]) / np.maximum(most_falls[0], 1)
    low = falls[0] / np.maximum(most_falls[2], 1)
    return _as_filter(high, low, seen.floor)


def describe_step(case: Case) -> Finding:
    rose, fell = (case.details > 0).any(), (case.details < 0).any()
    way = "rose" if rose else "fell"
    if rose and fell:
        way = "rose or fell"
    what = "the sensor has trapped flux" if case.modality == "meg" else "an electrode has shifted"
    return Finding(
        case.size if rose else -case.size,
        case.unit,
        f"The level of {case.where} {way} by {figure(case.size)} {case.unit}, and stays there. "
        f"Check whether {what}.",
    )


@check(
    "offset",
    describe_step,
    Timing(1, None, _STAYS_FRAMES, SOON.lag),
    on=ELECTRICAL - {"heart"},
    effect=None,
    settles=_SETTLES_FRAMES,
)
def stepped(seen: Evidence) -> Reading:
    """The gap between the levels of the frames before one frame, and of those after it.

    It is measured in standard deviations within a frame, and usual moves of the level.
    """
    usual, windows = seen.usual, seen.windows(seen.series(2 * _STAYS_FRAMES).mean)
    # An unknown level is sorted last, and so makes the gap unknown.
    before, after = np.sort([windows[:_STAYS_FRAMES], windows[-_STAYS_FRAMES:]], axis=1)
    rise, fall = after[0] - before[-1], before[0] - after[-1]
    gap = np.maximum(np.maximum(rise, fall), 0)
    unrest = np.maximum(before[-1] - before[0], after[-1] - after[0])
    limit = _STEP_IN_DEVIATIONS * (usual.median.sd + usual.high.move)
    step = after[_STAYS_FRAMES // 2] - before[_STAYS_FRAMES // 2]
    still_away = np.abs(seen.smooth.mean - usual.median.mean)
    excess = provided(gap >= _CLEAN_STEP * unrest, gap / limit)
    size = seen.channels.in_own_unit(np.abs(step))
    return Reading(excess, size, np.sign(step), holding=still_away / limit)


def describe_drift(case: Case) -> Finding:
    return Finding(
        case.size,
        case.unit,
        f"The level of {case.where} drifts away from the others', by {figure(case.size)} "
        f"{case.unit} so far. Check {case.contact}.",
    )


@check("offset", describe_drift, SLOWLY, peers=3, against="start", effect=None)
def drifts(seen: Evidence) -> Reading:
    """How far its level has gone, in ten seconds or since the start, if its peers' have not."""
    means = seen.series(_DRIFT_FRAMES).mean
    lately = np.abs(seen.smooth.mean - means[: len(seen.hidden)])
    since_start = np.abs(seen.smooth.mean - seen.usual.median.mean)
    spread = seen.usual.median.sd + seen.usual.high.mean - seen.usual.low.mean
    fast = lately / np.maximum(_DRIFT * seen.peers(lately, 3), _FAST_DRIFT * seen.smooth.rms)
    limit = np.maximum(_DRIFT * seen.peers(since_start, 3), _STEP_IN_DEVIATIONS * spread)
    size = seen.channels.in_own_unit(np.fmax(lately, since_start))
    return Reading(np.fmax(fast, since_start / limit), size)
