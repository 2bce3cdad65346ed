"""Which channels are faulty in one stretch of samples.

The limits are round numbers well beyond what good channels of the recordings in
benchmarks/channels.py reach.
"""

import numpy as np

FAULTS = ("missing", "railed", "flat", "hum", "bridged", "noisy")  # the first that holds is given
SOUND = -1

_RAILED_SHARE = 0.1  # of the samples, at the very top or bottom
_FEWEST_LEVELS = 16  # a channel with fewer is a switch or a trigger, which is always at a limit
_FLAT_RATIO, _NOISY_RATIO = 0.05, 2.5  # of the usual noise
_NOISY_SCORE = 5.0  # robust standard deviations among the channels, as in the PREP pipeline
_LEAST_PEERS, _ALIKE = 5, 0.5  # channels; and the most spread of their log noise to compare them
_BRIDGED, _BRIDGED_RATIO = 0.01, 0.05  # power of a difference, over the sum's and over the usual
_ALL_PAIRS, _PAIR_ROWS = 512, 1000
_HUM_SHARE, _HUM_SECONDS, _MAINS_HZ = 0.5, 0.15, (50, 60)
_WIDEST_RIG, _MASKED_SHARE = 2048, 0.1
_MOST_COUNTED = 1000
_MAD = 1.4826


def faults_in(samples: np.ndarray, rate_hz: float | None, kind: str | None = None) -> np.ndarray:
    """For each channel of `samples` (n, d), a place in FAULTS or SOUND. `kind` is a preset."""
    found = np.full(samples.shape[1], SOUND)
    if not is_judged(samples.shape[1], kind):
        return found
    x = np.array(samples.T, np.result_type(samples, np.float32), order="C")
    finite = np.isfinite(x)
    missing = finite.mean(axis=1) < 0.5
    for channel in np.flatnonzero(~finite.all(axis=1)):
        good = x[channel, finite[channel]]
        x[channel] = 0 if missing[channel] else np.resize(good, x.shape[1])
    tests = {"missing": missing}
    with np.errstate(all="ignore"):
        if kind != "spikes" and not missing.all() and not _is_counts_or_image(x[~missing]):
            tests |= _of_signals(x, ~missing, rate_hz, are_alike=kind != "sensors")
    for name in reversed(FAULTS):
        if name in tests:
            found[tests[name]] = FAULTS.index(name)
    return found


def is_judged(width: int, kind: str | None) -> bool:
    """Images are not: outside the head, voxels are constant or missing by design."""
    return width <= _WIDEST_RIG and kind != "fmri"


def _is_counts_or_image(x: np.ndarray) -> bool:
    low, high = x.min(axis=1), x.max(axis=1)
    if low.min() < 0 or not high.any():
        return False
    is_masked = len(x) > 64 and np.mean(high == 0) >= _MASKED_SHARE
    is_small_and_whole = np.median(high) < _MOST_COUNTED and np.array_equal(x, np.round(x))
    fano = np.median((x.var(axis=1) / x.mean(axis=1))[high > 0])
    return bool(is_masked or np.mean(low == 0) > 0.5 or (is_small_and_whole and 0.5 < fano < 5))


def _of_signals(
    x: np.ndarray, present: np.ndarray, rate_hz: float | None, *, are_alike: bool
) -> dict[str, np.ndarray]:
    low, high = x.min(axis=1), x.max(axis=1)
    flat = low == high
    railed = ((x == low[:, None]) | (x == high[:, None])).mean(axis=1) > _RAILED_SHARE
    farthest = np.abs(np.r_[low[present & ~flat], high[present & ~flat]]).max(initial=0)
    for channel in np.flatnonzero(railed):
        is_stuck_outside = flat[channel] and 0 < farthest <= abs(high[channel]) and are_alike
        railed[channel] = is_stuck_outside or len(np.unique(x[channel])) >= _FEWEST_LEVELS
    steps = np.diff(x, axis=1)
    live = present & ~flat
    tests = {"railed": railed, "flat": flat, "bridged": _bridged(steps[:, :_PAIR_ROWS], live)}
    if rate_hz and x.shape[1] >= _HUM_SECONDS * rate_hz and rate_hz > 2.1 * min(_MAINS_HZ):
        tests["hum"] = _hum_share(x, rate_hz) > _HUM_SHARE
    if are_alike and live.sum() >= _LEAST_PEERS:
        # Steps leave out slow waves, such as blinks. Their mean leaves little to single spikes.
        noise = np.log(np.abs(steps).mean(axis=1))
        usual = np.median(noise[live])
        spread = _MAD * np.median(np.abs(noise[live] - usual))
        if spread < _ALIKE:
            tests["flat"] = flat | (noise - usual < np.log(_FLAT_RATIO))
            tests["noisy"] = noise - usual > max(np.log(_NOISY_RATIO), _NOISY_SCORE * spread)
    return tests


def _bridged(steps: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Both of two channels that carry the same signal, noise and all."""
    bridged, steps = np.zeros(len(live), bool), steps[live]
    if len(steps) < 2:
        return bridged
    power = np.einsum("ij,ij->i", steps, steps)
    if len(steps) <= _ALL_PAIRS:
        apart = 1 - 2 * (steps @ steps.T) / (power[:, None] + power)
        np.fill_diagonal(apart, np.inf)
        nearest = apart.min(axis=1)
    else:
        apart = 1 - 2 * np.einsum("ij,ij->i", steps[1:], steps[:-1]) / (power[1:] + power[:-1])
        nearest = np.minimum(np.r_[np.inf, apart], np.r_[apart, np.inf])
    usual = np.median(nearest) if len(steps) >= _LEAST_PEERS else _BRIDGED
    bridged[live] = nearest <= max(min(_BRIDGED, _BRIDGED_RATIO * usual), 1e-6)
    return bridged


def _hum_share(x: np.ndarray, rate_hz: float) -> np.ndarray:
    n = x.shape[1]
    time, taper = np.arange(n) / rate_hz, np.hanning(n).astype(x.dtype)
    centred = x - x.mean(axis=1, keepdims=True)
    waves = [way(2 * np.pi * hz * time) for hz in _MAINS_HZ for way in (np.cos, np.sin)]
    parts = (centred @ (np.array(waves, x.dtype) * taper).T / taper.sum()) ** 2
    power = 2 * parts.reshape(len(x), -1, 2).sum(axis=2).max(axis=1)
    return np.asarray(power / (centred**2 @ taper**2 / (taper**2).sum()))
