"""A signal whose size, spectrum or level has changed."""

import numpy as np

from streamcpd.faults.history import Evidence
from streamcpd.faults.measures.spectrum import BANDS
from streamcpd.faults.rule import (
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

_ALIKE = 0.35  # the most that the bands, or the channels, may differ; as a share of the log factor
_ONE_CHANNEL = 2.0  # the power of the floor that one channel must reach, since it scatters more
_FRAMES_FOR_ONE = 9
_STILL_ALIKE = 0.8  # its likeness to its neighbours, which added noise would lower


def _log_factors(seen: Evidence, frames: int, names: tuple[str, ...] = BANDS[:3]) -> np.ndarray:
    return np.log([seen.ratio(name, frames) for name in names])


def _if_alike(logs: np.ndarray) -> np.ndarray:
    """The size of the mean over the bands, or 0 where they differ."""
    size = np.abs(logs.mean(axis=0))
    return np.where(np.abs(logs - logs.mean(axis=0)).max(axis=0) <= _ALIKE * size, size, 0)


def factor_of_all(seen: Evidence) -> np.ndarray:
    """Up or down, so it is at least 1. Noise in common would leave each channel's own as it was."""
    logs = _log_factors(seen, SMOOTHING, (*BANDS[:3], "own"))
    size, each = _if_alike(np.array([seen.peers(band, 2) for band in logs])), logs.mean(axis=0)
    scatter = seen.peers(np.abs(each - seen.peers(each)))
    return np.exp(np.where(scatter <= _ALIKE / 2 * size, size, 0))


def factor_of_one(seen: Evidence) -> np.ndarray:
    logs = _log_factors(seen, _FRAMES_FOR_ONE)
    size = _if_alike(logs - np.array([seen.peers(band, 3) for band in logs]))
    is_alike = seen.recent("likeness", _FRAMES_FOR_ONE) >= _STILL_ALIKE
    return np.exp(size * is_alike / _ONE_CHANNEL)


def describe_gain(seen: Evidence, channels: np.ndarray) -> Finding:
    factor = float(np.exp(typical(_log_factors(seen, SMOOTHING).mean(axis=0), channels)))
    return Finding(
        factor,
        "times",
        f"The gain of {seen.rig.listed(channels)} changed: every frequency is {figure(factor)} "
        "times as large as before. Check the amplifier's range, and the scaling in the software.",
    )


GAIN = Rule(
    "gain",
    (
        Check(
            measure=factor_of_all,
            neutral=1,
            lasts=STEADILY - SMOOTHING // 2,
            tested=logs_of(*BANDS[:3]),
            smoothing=SMOOTHING,
            hides="frame",
            unless=needs_peers(2),
        ),
        Check(
            measure=factor_of_one,
            neutral=1,
            tested=logs_of(*BANDS[:3]),
            smoothing=_FRAMES_FOR_ONE,
            hides="frame",
            unless=needs_peers(3),
        ),
    ),
    describe_gain,
)


_UNMOVED = 2.0  # the most that the other end may have fallen


def _falls(seen: Evidence) -> np.ndarray:
    """Of each band, from its lower quartile: a subject who calms down falls no further."""
    falls = (seen.usual_low(band) / seen.recent(band, SMOOTHING) for band in BANDS)
    return np.array([seen.peers(fall) for fall in falls])


def fall_of_one_end(seen: Evidence) -> np.ndarray:
    falls = _falls(seen)
    high = np.fmax(falls[2], falls[3]) / np.maximum(falls[0], 1) * (falls[0] < _UNMOVED)
    low = falls[0] / np.maximum(falls[2], 1) * (falls[2] < _UNMOVED)
    return np.asarray(np.maximum(high, low))


def log_fallen_band(seen: Evidence, channels: np.ndarray) -> np.ndarray:
    return logs_of(BANDS[np.nan_to_num(_falls(seen)[:, channels[0]]).argmax()])(seen, channels)


def describe_filter(seen: Evidence, channels: np.ndarray) -> Finding:
    falls = [typical(band, channels) for band in _falls(seen)]
    end, kind = ("low", "high") if falls[0] == max(falls) else ("high", "low")
    return Finding(
        max(falls),
        "times",
        f"The {end} frequencies of {seen.rig.listed(channels)} are {figure(max(falls))} times "
        f"weaker than before. Check whether a {kind}-pass filter was switched on or changed.",
    )


FILTER = Rule(
    "filter",
    (
        Check(
            measure=fall_of_one_end,
            neutral=1,
            lasts=STEADILY - SMOOTHING // 2,
            tested=log_fallen_band,
            smoothing=SMOOTHING,
            hides="frame",
        ),
    ),
    describe_filter,
)


_SPAN = 2  # frames, within which the level has to move; a drift takes longer
_LOOKED_BACK = 30  # frames
_STAYS, _OLDEST = 7, 20  # frames since a step, for it to have stayed, and to be news
_SETTLES = 240  # frames; an electrode's potential need never return


def _step(seen: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """How much has stayed of the largest recent move of the level, and the size of a usual move."""
    means = seen.history.series("mean", _LOOKED_BACK)
    if len(means) <= _SPAN:
        return np.full((2, means.shape[1]), np.nan)  # type: ignore[return-value]
    moves = np.nan_to_num(means[_SPAN:] - means[:-_SPAN])
    columns, first = np.arange(means.shape[1]), max(len(moves) - _OLDEST, 0)
    at = first + np.abs(moves[first:]).argmax(axis=0)
    sign, is_after = np.sign(moves[at, columns]), np.arange(len(means))[:, None] >= at + _SPAN
    stayed = np.fmin.reduce(np.where(is_after, sign * (means - means[at, columns]), np.nan))
    is_other = np.abs(np.arange(len(moves))[:, None] - at) > _SPAN
    stayed = stayed.clip(0) * (is_after.sum(axis=0) >= _STAYS)
    return sign * stayed, np.sqrt((moves**2 * is_other).sum(axis=0) / is_other.sum(axis=0))


def step_in_deviations(seen: Evidence) -> np.ndarray:
    """In standard deviations of the signal within a frame, and usual moves of its level."""
    step, usual_move = _step(seen)
    still_away = seen.recent("mean", 2 * _STAYS - 1) - seen.usual("mean")
    return np.asarray(
        np.abs(np.where(seen.failing, still_away, step)) / (seen.usual("sd") + usual_move)
    )


def levels(seen: Evidence, channels: np.ndarray) -> np.ndarray:
    return seen.history.series("mean")[:, channels]


def describe_offset(seen: Evidence, channels: np.ndarray) -> Finding:
    step, unit = typical(_step(seen)[0], channels), seen.rig.unit(channels)
    return Finding(
        step,
        unit,
        f"The level of {seen.rig.listed(channels)} {'rose' if step > 0 else 'fell'} by "
        f"{figure(abs(step))} {unit}, and stays there. Check whether an electrode has shifted.",
    )


OFFSET = Rule(
    "offset",
    (
        Check(
            measure=step_in_deviations,
            lasts=2,
            tested=levels,
            smoothing=2 * _STAYS,
            settles=_SETTLES,
        ),
    ),
    describe_offset,
)
