"""Steady waves that were added to the signal: mains hum, and other lines."""

import numpy as np

from streamcpd.faults.signals.channels import (
    CONTINUOUS,
    ELECTRICAL,
    STEADY,
    Channels,
)
from streamcpd.faults.signals.check import (
    SOON,
    SOUND,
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
from streamcpd.faults.signals.measures.spectrum import BRAIN_RHYTHMS_HZ, PROMINENCE
from streamcpd.faults.signals.past import Levels
from streamcpd.features.presets import MAINS_HZ

_ADDED = 0.4  # of the usual signal's RMS, from which a line spoils an analysis
_HUM_RISE = 1.6  # times the usual amplitude at the mains
_SLOW_MARGIN = 2.0  # against the run's start, since a hum wanders more in hours than in a minute
_HARMONICS = np.arange(2, 8)
_PURE = 5.0  # times the rest of the signal, which no rhythm of the brain reaches
_STEADY_BINS, _STEADY_SHARE = 0.25, 0.4  # how far a line's frequency and amplitude may wander


def _rest_beside(seen: Evidence, line: np.ndarray) -> np.ndarray:
    """The RMS of all but a line."""
    return np.asarray(np.sqrt(np.maximum(seen.smooth.sd**2 - line**2, 0)))


def _hums(levels: Levels) -> np.ndarray:
    """The RMS at each mains frequency, or 0 where it does not stand out."""
    at, beside = np.array([[levels.hum_50, levels.hum_60], [levels.beside_50, levels.beside_60]])
    return np.where(at >= PROMINENCE * beside, at, 0)


def _is_of_the_mains(seen: Evidence) -> np.ndarray:
    """Whether the line is a weaker harmonic of a hum, folded back from above half the rate."""
    rate_hz = (seen.rig.rate_hz or 1) / seen.rig.decimation
    harmonics = np.outer(MAINS_HZ, _HARMONICS)[:, :, None, None]
    folded = np.abs(harmonics - rate_hz * np.round(harmonics / rate_hz))
    is_folded = (np.abs(seen.smooth.line_hz - folded) < 1).any(axis=1)
    return np.asarray((is_folded & (_hums(seen.smooth) > seen.smooth.line)).any(axis=0))


def _is_steady(seen: Evidence, bin_hz: np.ndarray) -> np.ndarray:
    now, smooth = seen.now, seen.smooth
    since_last = np.diff(seen.series(1).line_hz, axis=0)
    is_steady = np.abs(now.line - smooth.line) <= _STEADY_SHARE * smooth.line
    is_steady &= np.abs(now.line_hz - smooth.line_hz) <= _STEADY_BINS * bin_hz
    return np.asarray(is_steady & (np.abs(since_last) <= 2 * _STEADY_BINS * bin_hz))


def is_stimulated(channels: Channels) -> str | None:
    """Return why lines are expected on these channels, or None if they are not."""
    return "a stimulator's lines are expected on DBS leads" if "dbs" in channels.types else None


def describe_interference(case: Case) -> Finding:
    hz = round(case.detail, 1)
    source = "a device nearby, or an impedance test that was left on"
    advice = (
        f"Look for {source}." if case.is_wide else f"Check {case.contact}, and look for {source}."
    )
    return Finding(
        case.size,
        case.unit,
        f"Interference at {hz:,g} Hz on {case.where}: {figure(case.size)} {case.unit} RMS. "
        f"{advice}",
        frequency_hz=hz,
    )


@check(
    "interference",
    describe_interference,
    Timing(14, lag=SOON.lag),
    on=ELECTRICAL,
    against="start",
    unless=is_stimulated,
)
def steady_line(seen: Evidence) -> Reading:
    """A line that keeps its frequency and its amplitude, which no rhythm of the body does.

    It counts if it is new and spoils the signal, or if it has over half of the power. If it counts
    on most peers, it does so on every channel on which it shows.
    """
    line, hz, usual = seen.smooth.line, seen.smooth.line_hz, seen.usual.median
    bin_hz = seen.measures.resolution.bin_hz_at(hz)
    rest = _rest_beside(seen, line)
    shows = _is_steady(seen, bin_hz)
    if not shows.any():
        return Reading(0 * rest, line)
    shows &= ~_is_of_the_mains(seen)
    before = provided(np.abs(hz - usual.line_hz) <= bin_hz, usual.line)
    added = np.sqrt(np.maximum(line**2 - before**2, 0))
    excess = np.fmax(line / rest, added / np.maximum(usual.rms, rest / 2) / _ADDED)
    excess = np.where(hz < BRAIN_RHYTHMS_HZ, line / rest / _PURE, excess)
    excess = np.where(shows, np.fmax(excess, seen.peers(provided(shows, excess), 3)), 0 * rest)
    return Reading(excess, seen.channels.in_own_unit(line), hz)


def is_too_slow(channels: Channels) -> str | None:
    """Return why the mains cannot be seen at this rate, or None if it can."""
    is_fast = (channels.rig.rate_hz or 0) > 2.1 * MAINS_HZ[0]
    return None if is_fast else "it needs a sample rate that is known, and above 105 Hz"


def describe_hum(case: Case) -> Finding:
    remedy = f"{case.ground}, and for new mains devices nearby" if case.is_wide else case.contact
    return Finding(
        case.size,
        case.unit,
        f"Mains hum at {case.detail:g} Hz on {case.where}: {figure(case.size)} {case.unit} RMS. "
        f"Check {remedy}.",
        frequency_hz=case.detail,
    )


def _as_hum(seen: Evidence, excesses: np.ndarray) -> Reading:
    """Of the mains frequency with the greater excess, which is its detail."""
    if not (excesses > 0).any():
        return Reading(np.fmax(*excesses), SOUND.size)
    sizes = seen.channels.in_own_unit(_hums(seen.smooth))
    return worst(*map(Reading, excesses, sizes, MAINS_HZ))


def _added_hums(seen: Evidence) -> np.ndarray:
    """The RMS that each hum has gained, over what spoils the usual signal."""
    hums, usual = _hums(seen.smooth), seen.usual.median
    before = np.array([usual.hum_50, usual.hum_60])[:, None]
    added = np.sqrt(provided(hums >= _HUM_RISE * before, hums**2 - before**2))
    return np.asarray(added / usual.rms / _ADDED)


def log_hums(levels: Levels) -> list[np.ndarray]:
    """Return the levels in whose logs the graph test must find an added hum."""
    return [hum for hum in (levels.hum_50, levels.hum_60) if np.isfinite(hum).any()]


@check("hum", describe_hum, SOON, on=ELECTRICAL, tested=log_hums, effect=None, unless=is_too_slow)
def added_hum(seen: Evidence) -> Reading:
    """A hum that has risen 1.6-fold, by 0.4 times the usual signal's RMS or more."""
    return _as_hum(seen, _added_hums(seen))


@check(
    "hum",
    describe_hum,
    Timing(20, 3, SOON.lag, SOON.lag),
    on=CONTINUOUS,
    against="start",
    effect=None,
    ignores_suspicion=True,
    unless=is_too_slow,
)
def much_hum(seen: Evidence) -> Reading:
    """A hum that has over half of the power, or has grown since the run's start."""
    hums = _hums(seen.smooth)
    over_the_rest = hums / np.maximum(_rest_beside(seen, hums), seen.smooth.rms)
    has_grown = provided(seen.channels.are(STEADY), _added_hums(seen) / _SLOW_MARGIN)
    return _as_hum(seen, np.fmax(over_the_rest, has_grown))
