"""Measures of a frame's spectrum: the amplitude in each band, in common, and of its lines."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcpd.faults.rig import Kind
from streamcpd.faults.signals.channels import Channels
from streamcpd.features.presets import MAINS_HZ
from streamcpd.runtime.array_types import Complex3, Doubles, Doubles2, Doubles3
from streamcpd.runtime.jit import kernel

N_BANDS = 4
# Theta, alpha and low beta, high beta, and gamma; and on a probe, the spike band and its flanks.
_EDGES_HZ = {"eeg": (3, 9, 21, 41, np.inf), "wideband": (150, 600, 2000, 5000, np.inf)}
_EDGES_AS_SHARES = (0.02, 0.07, 0.16, 0.5, np.inf)  # of the rate, for other signals
_MAINS_SKIRT_HZ = 5  # a taper's main lobe, and the sidebands of a hum that swells and fades
_LINE_BINS, _FLANK_BINS = 1.5, 4.5  # how far a line reaches under a Hann taper, and its flanks
_WIDEST_BIN_HZ = 7  # for 50 and 60 Hz to stand out
PROMINENCE = 2.0  # times the amplitude of its flanks, for a hum; muscle raises both
_MAINS_REACH_HZ = 1.0  # a line this near to a multiple of the mains is taken to be its doing
_PEAK = 1.5  # the same for any other line, which must then prove to be steady
BRAIN_RHYTHMS_HZ = 14  # below this, a rhythm of the brain can be as steady as a machine
_RHYTHMS_MERIT = 0.25  # so that alpha does not stand in the way of a true line
_CACHE_LINE = 8  # values of float64
_OUTLYING = 3.0  # times the median amplitude, for a channel to be left out of the common signal
_SUMS_TO_ZERO = 0.02  # a mean over a channel's own amplitude; 256 independent channels give 0.06


class Spectra(NamedTuple):
    """`values` (frames, pieces, bins, d) has a complex spectrum for each piece of a frame.

    `power` (frames, bins, d) is their mean square, and its sum over the bins is the variance.
    """

    hz: np.ndarray
    values: np.ndarray
    power: np.ndarray

    @classmethod
    def of(cls, pieces: np.ndarray, rate_hz: float) -> "Spectra":
        """`pieces` is (frames, pieces, samples, d). Each loses its trend, and gets a Hann taper."""
        n_frames, n_pieces, n, width = pieces.shape
        # Rows of 384 values fall on few of the cache's sets, which slows the FFT by half. An odd
        # number of cache lines does not.
        padded = (-(-width // _CACHE_LINE) | 1) * _CACHE_LINE
        tapered = np.empty((n_frames * n_pieces, n, padded))
        values = np.empty((len(tapered), n // 2 + 1, padded), complex)
        trend = np.empty((2, width))
        _detrend_and_taper(pieces.reshape(-1, n, width), *_ramp_and_taper(n), trend, tapered)
        np.fft.rfft(tapered[..., :width], axis=1, out=values[..., :width])
        power = np.zeros((n_frames, n // 2 + 1, width))
        _average_power(values, power)
        values = values.reshape(n_frames, n_pieces, -1, padded)[..., :width]
        return cls(np.fft.rfftfreq(n, 1 / rate_hz), values, power)


@kernel()
def _detrend_and_taper(
    pieces: Doubles3, ramp: Doubles, taper: Doubles, trend: Doubles2, results: Doubles3
) -> None:
    """The first row is taken off first, so that a flat channel becomes exactly 0."""
    n, width = pieces.shape[1:]
    means, slopes = trend[0], trend[1]
    for piece in range(len(pieces)):
        x, result = pieces[piece], results[piece]
        for c in range(width):
            means[c], slopes[c] = 0, 0
        for i in range(n):
            for c in range(width):
                means[c] += (x[i, c] - x[0, c]) * (1 / n)
                slopes[c] += (x[i, c] - x[0, c]) * ramp[i]
        for i in range(n):
            along, weight = ramp[i], taper[i]
            for c in range(width):
                result[i, c] = (x[i, c] - x[0, c] - (means[c] + along * slopes[c])) * weight


@kernel()
def _average_power(values: Complex3, power: Doubles3) -> None:
    n_pieces = len(values) // len(power)
    for piece in range(len(values)):
        for i in range(power.shape[1]):
            row, total = values[piece, i], power[piece // n_pieces, i]
            for c in range(len(total)):
                total[c] += (row[c].real ** 2 + row[c].imag ** 2) * (1 / n_pieces)


@lru_cache(maxsize=8)
def _ramp_and_taper(n: int) -> tuple[np.ndarray, np.ndarray]:
    ramp, taper = np.linspace(-1, 1, n), np.hanning(n + 1)[:-1]
    return ramp / np.linalg.norm(ramp), taper * np.sqrt(2 / (n * np.sum(taper**2)))


def bands_of(hz: np.ndarray, kind: Kind, *, has_rate: bool) -> np.ndarray:
    """Return each bin's band from 0, or -1 if the bin is below them or near the mains."""
    edges = _EDGES_HZ.get(kind) or np.multiply(_EDGES_AS_SHARES, 2 * hz[-1])
    bands = np.searchsorted(edges, hz, "right") - 1
    if has_rate and kind != "wideband":
        for mains in MAINS_HZ:
            nearest = mains * np.maximum(np.round(hz / mains), 1)
            bands[np.abs(hz - nearest) < _MAINS_SKIRT_HZ] = -1
    return bands


def band_powers(spectra: Spectra, bands: np.ndarray) -> np.ndarray:
    """Return the power in each band, as (frames, bands, d)."""
    return np.asarray((bands == np.arange(N_BANDS)[:, None]).astype(float) @ spectra.power)


class Common(NamedTuple):
    """Each is (frames, channels).

    common, own: the RMS of the mean of a channel's peers, and of the channel less that mean, above
        the field potential's bands. Peers that are dead or far too loud are left out of the mean.
    is_averaged: whether the peers sum to zero, as they do under an average reference.
    """

    common: np.ndarray
    own: np.ndarray
    is_averaged: np.ndarray


def split_off_common(spectra: Spectra, bands: np.ndarray, channels: Channels) -> Common:
    """Return what each channel has in common with its peers, and what is its own.

    An average reference spreads one loud channel over all. That is undone in `spectra`.
    """
    fast_bins = np.flatnonzero(bands >= (1 if channels.kind == "wideband" else 2))
    fast = np.sqrt(spectra.power[:, fast_bins].sum(axis=1))
    typical = channels.peers(np.where(fast > 0, fast, np.nan))
    is_live = np.isfinite(fast) & (fast > 0)
    is_sound = is_live & (fast <= _OUTLYING * typical)
    common, own = np.full((2, *fast.shape), np.nan)
    is_averaged = np.zeros(fast.shape, bool)
    for group in channels.groups:
        if len(group) < 3:
            continue
        values = spectra.values[:, :, fast_bins[:, None], group]
        values = np.where(is_live[:, None, None, group], values, 0)
        shared = _mean_of(values, is_sound[:, group])
        common[:, group], own[:, group] = _rms(shared), _rms(values - shared)
        sums_to_zero = _rms(values.mean(axis=3, keepdims=True)) < _SUMS_TO_ZERO * typical[:, group]
        sums_to_zero &= channels.modality[group[0]] != "meg"
        is_averaged[:, group] = sums_to_zero
        has_outlier = (is_live & ~is_sound)[:, group].any(axis=1)
        for frame in np.flatnonzero(sums_to_zero[:, 0] & has_outlier):
            whole = spectra.values[frame][..., group]
            whole -= whole[..., is_sound[frame, group]].mean(axis=2, keepdims=True)
            spectra.values[frame][..., group] = whole
            spectra.power[frame][:, group] = (np.abs(whole) ** 2).mean(axis=0)
    return Common(np.where(is_averaged, np.nan, common), own, is_averaged)


def _mean_of(values: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    weights = is_chosen / is_chosen.sum(axis=1, keepdims=True)
    return np.asarray(values @ weights[:, None, :, None])


def _rms(values: np.ndarray) -> np.ndarray:
    """(frames, d), of spectra (frames, pieces, bins, d)."""
    return np.asarray(np.sqrt((values.real**2 + values.imag**2).sum(axis=2).mean(axis=1)))


def hum_at(spectra: Spectra, mains_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the RMS at the mains, and that of as wide a band beside it.

    NaN if it is out of reach.
    """
    hz, power = spectra.hz, spectra.power
    if hz[1] > _WIDEST_BIN_HZ or mains_hz >= hz[-1]:
        unknown = np.full(power[:, 0].shape, np.nan)
        return unknown, unknown
    away = np.abs(hz - mains_hz) / hz[1]
    line, flanks = away <= _LINE_BINS, (away > _LINE_BINS) & (away <= _FLANK_BINS)
    beside = power[:, flanks].mean(axis=1) * line.sum()
    return np.sqrt(power[:, line].sum(axis=1)), np.sqrt(beside)


def tallest_line(spectra: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """Return the RMS and the frequency of the tallest line that is not the mains', or 0 and NaN.

    A line is a peak of three bins that stands one and a half times above the bins three and four
    away, by the geometric mean of the two sides. Its frequency is their centre of power. Lines
    compete by RMS times frequency, since the body's own rhythms fall off about as 1 / f.
    """
    hz = spectra.hz
    mains = np.array(MAINS_HZ if hz[1] <= _WIDEST_BIN_HZ else (), float)
    results = np.zeros((len(spectra.power), 3, spectra.power.shape[2]))
    power = spectra.power
    if spectra.values.shape[1] > 1:  # a steady line is in every piece
        power = (spectra.values.real**2 + spectra.values.imag**2).min(axis=1)
    _find_lines(power, hz[1], mains, results)
    rms, found_hz, _ = results.transpose(1, 0, 2)
    return rms, np.where(rms > 0, found_hz, np.nan)


@kernel()
def _find_lines(power: Doubles3, bin_hz: float, mains: Doubles, results: Doubles3) -> None:
    last = power.shape[1] - 1
    for frame in range(len(power)):
        p, found = power[frame], results[frame]
        for k in range(2, last):
            # At the ends of the spectrum, one flank stands for both.
            below = k - 4 if k > 4 else k + 3
            above = k + 3 if k + 4 <= last else k - 4
            for c in range(p.shape[1]):
                line = p[k - 1, c] + p[k, c] + p[k + 1, c]
                lower, upper = p[below, c] + p[below + 1, c], p[above, c] + p[above + 1, c]
                flanks = 1.5 * np.sqrt(lower * upper)
                if not line > _PEAK**2 * flanks or p[k, c] < max(p[k - 1, c], p[k + 1, c]):
                    continue
                hz = bin_hz * (k + (p[k + 1, c] - p[k - 1, c]) / line)
                is_mains = False
                for each in mains:
                    is_mains |= abs(hz - each * np.rint(hz / each)) < _MAINS_REACH_HZ
                rms = np.sqrt(line - flanks)
                merit = rms * hz * (_RHYTHMS_MERIT if hz < BRAIN_RHYTHMS_HZ else 1)
                if not is_mains and merit > found[2, c]:
                    found[0, c], found[1, c], found[2, c] = rms, hz, merit


def log_density(coarse: Spectra, fine: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies of both spectra together, and the log of the power per Hz in each
    frame.
    """
    # Averaging blocks bends the top of the coarse spectrum, so the fine one takes over early.
    joint = np.inf if fine is coarse else coarse.hz[-1] / 2
    low = slice(1, np.searchsorted(coarse.hz, joint, "right"))
    parts = [(coarse, low), (fine, slice(np.searchsorted(fine.hz, joint, "right"), None))]
    density = np.hstack([each.power[:, bins] * (1 / each.hz[1]) for each, bins in parts])
    np.log(density, out=density)  # faster than log10
    density *= 1 / np.log(10)
    return np.concatenate([each.hz[bins] for each, bins in parts]), density
