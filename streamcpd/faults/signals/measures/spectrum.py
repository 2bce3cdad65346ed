"""Measures of a frame's spectrum: the amplitude in each band, in common, and of its lines."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcpd.faults.rig import Kind
from streamcpd.faults.signals.channels import Channels
from streamcpd.features.presets import MAINS_HZ
from streamcpd.runtime.array_types import Complex3, Doubles, Doubles2, Doubles3, Flags, Flags2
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
    """`values` (frames * pieces, bins, d or more) has a complex spectrum for each piece of a frame.

    `power` (frames, bins, d) is their mean square, and its sum over the bins is the variance.
    `least` is the same for the piece that has least.
    """

    hz: np.ndarray
    values: np.ndarray
    power: np.ndarray
    least: np.ndarray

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
        power = np.empty((n_frames, n // 2 + 1, width))
        least = power if n_pieces == 1 else np.empty_like(power)
        _average_power(values, power, least)
        return cls(np.fft.rfftfreq(n, 1 / rate_hz), values, power, least)

    @property
    def n_pieces(self) -> int:
        return len(self.values) // len(self.power)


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
def _average_power(values: Complex3, power: Doubles3, least: Doubles3) -> None:
    n_pieces = len(values) // len(power)
    for frame in range(len(power)):
        for i in range(power.shape[1]):
            row, total, low = values[frame * n_pieces, i], power[frame, i], least[frame, i]
            for c in range(len(total)):
                total[c] = (row[c].real ** 2 + row[c].imag ** 2) * (1 / n_pieces)
            if n_pieces > 1:
                for c in range(len(total)):
                    low[c] = total[c] * n_pieces
            for piece in range(1, n_pieces):
                row = values[frame * n_pieces + piece, i]
                for c in range(len(total)):
                    square = row[c].real ** 2 + row[c].imag ** 2
                    total[c] += square * (1 / n_pieces)
                    low[c] = np.fmin(low[c], square)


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
    is_fast = bands >= (1 if channels.kind == "wideband" else 2)
    fast = np.sqrt(is_fast.astype(float) @ spectra.power)
    typical = channels.peers(np.where(fast > 0, fast, np.nan))
    is_live = np.isfinite(fast) & (fast > 0)
    is_sound = is_live & (fast <= _OUTLYING * typical)
    common, own = np.full((2, *fast.shape), np.nan)
    is_averaged = np.zeros(fast.shape, bool)
    for group in channels.groups:
        if len(group) < 3:
            continue
        is_member = np.zeros(channels.width, bool)
        is_member[group] = True
        is_shared = is_sound & is_member
        weights = is_shared / is_shared.sum(axis=1, keepdims=True)
        of_all, of_each = np.zeros((len(fast), 2)), np.zeros(fast.shape)
        _sum_common(spectra.values, is_fast, is_live & is_member, weights, of_all, of_each)
        shared, total = np.sqrt(of_all / spectra.n_pieces).T[:, :, None]
        common[:, group], own[:, group] = shared, np.sqrt(of_each[:, group] / spectra.n_pieces)
        sums_to_zero = total / len(group) < _SUMS_TO_ZERO * typical[:, group]
        sums_to_zero &= channels.modality[group[0]] != "meg"
        is_averaged[:, group] = sums_to_zero
        has_outlier = (is_live & ~is_sound)[:, group].any(axis=1)
        for frame in np.flatnonzero(sums_to_zero[:, 0] & has_outlier).tolist():
            _refer_to_the_sound(spectra, frame, group, is_sound[frame, group])
    return Common(np.where(is_averaged, np.nan, common), own, is_averaged)


@kernel(reorder_sums=True)
def _sum_common(
    values: Complex3,
    is_fast: Flags,
    is_live: Flags2,
    weights: Doubles2,
    of_all: Doubles2,
    of_each: Doubles2,
) -> None:
    """Sums the power of the weighted mean, of the total, and of each channel less that mean."""
    n_pieces = len(values) // len(weights)
    for piece in range(len(values)):
        frame = piece // n_pieces
        live, weight, own = is_live[frame], weights[frame], of_each[frame]
        for i in range(len(is_fast)):
            if not is_fast[i]:
                continue
            row = values[piece, i]
            mean_real = mean_imag = total_real = total_imag = 0.0
            for c in range(len(own)):
                value = row[c]
                real, imag = (value.real, value.imag) if live[c] else (0.0, 0.0)
                mean_real, mean_imag = mean_real + weight[c] * real, mean_imag + weight[c] * imag
                total_real, total_imag = total_real + real, total_imag + imag
            of_all[frame, 0] += mean_real**2 + mean_imag**2
            of_all[frame, 1] += total_real**2 + total_imag**2
            for c in range(len(own)):
                value = row[c]
                real, imag = (value.real, value.imag) if live[c] else (0.0, 0.0)
                own[c] += (real - mean_real) ** 2 + (imag - mean_imag) ** 2


def _refer_to_the_sound(
    spectra: Spectra, frame: int, group: np.ndarray, is_sound: np.ndarray
) -> None:
    pieces = spectra.values[frame * spectra.n_pieces : (frame + 1) * spectra.n_pieces]
    values = pieces[..., group]
    values -= values[..., is_sound].mean(axis=2, keepdims=True)
    pieces[..., group], squares = values, np.abs(values) ** 2
    spectra.least[frame][:, group] = squares.min(axis=0)
    spectra.power[frame][:, group] = squares.mean(axis=0)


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
    reach = _MAINS_REACH_HZ if hz[1] <= _WIDEST_BIN_HZ else 0.0
    rms, found_hz = np.zeros((2, len(spectra.power), spectra.power.shape[2]))
    # A steady line is in every piece.
    _find_lines(spectra.least, hz[1], reach, np.empty((4, rms.shape[1])), rms, found_hz)
    return rms, np.where(rms > 0, found_hz, np.nan)


@kernel()
def _find_lines(
    power: Doubles3, bin_hz: float, reach: float, room: Doubles2, sizes: Doubles2, places: Doubles2
) -> None:
    """The loop over channels has no branch, and writes few arrays, so that it is vectorised."""
    last, (slow, fast) = power.shape[1] - 1, MAINS_HZ
    merits, best, rms, found_hz = room[0], room[1], room[2], room[3]
    for frame in range(len(power)):
        p = power[frame]
        for c in range(len(best)):
            best[c] = 0
        for k in range(2, last):
            # At the ends of the spectrum, one flank stands for both.
            below = k - 4 if k > 4 else k + 3
            above = k + 3 if k + 4 <= last else k - 4
            for c in range(len(best)):
                rms[c] = (p[below, c] + p[below + 1, c]) * (p[above, c] + p[above + 1, c])
            left, middle, right = p[k - 1], p[k], p[k + 1]
            for c in range(len(best)):
                line, flanks = left[c] + middle[c] + right[c], 1.5 * np.sqrt(rms[c])
                hz = bin_hz * (k + (right[c] - left[c]) / line)
                is_peak = (line > _PEAK**2 * flanks) & (middle[c] >= np.fmax(left[c], right[c]))
                from_slow = abs(hz - slow * np.rint(hz * (1 / slow)))
                from_fast = abs(hz - fast * np.rint(hz * (1 / fast)))
                is_line = is_peak & (np.fmin(from_slow, from_fast) >= reach)
                size = np.sqrt(line - flanks)
                merit = size * hz * (_RHYTHMS_MERIT if hz < BRAIN_RHYTHMS_HZ else 1.0)
                merits[c], rms[c], found_hz[c] = (merit if is_line else 0.0), size, hz
            for c in range(len(best)):
                if merits[c] > best[c]:
                    best[c], sizes[frame, c], places[frame, c] = merits[c], rms[c], found_hz[c]


def log_density(coarse: Spectra, fine: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies of both spectra together, and the log of the power per Hz in each
    frame.
    """
    # Averaging blocks bends the top of the coarse spectrum, so the fine one takes over early.
    joint = np.inf if fine is coarse else coarse.hz[-1] / 2
    low = slice(1, np.searchsorted(coarse.hz, joint, "right"))
    parts = [(coarse, low), (fine, slice(np.searchsorted(fine.hz, joint, "right"), None))]
    hz = np.concatenate([each.hz[bins] for each, bins in parts])
    density, first = np.empty((len(coarse.power), len(hz), coarse.power.shape[2])), 0
    for each, bins in parts:
        power = each.power[:, bins]
        np.multiply(power, 1 / each.hz[1], out=density[:, first : first + power.shape[1]])
        first += power.shape[1]
    np.log(density, out=density)  # faster than log10
    density *= 1 / np.log(10)
    return hz, density
