"""How a block's channels move together, and how well that fits the pattern expected of them."""

from typing import NamedTuple

import numpy as np

from streamcpd.faults.signals.measures.spectrum import Spectra
from streamcpd.faults.signals.medians import running_medians
from streamcpd.runtime.array_types import (
    Complex3,
    Doubles2,
    Doubles3,
    Flags2,
    Floats2,
    Floats3,
    Ints,
    Ints2,
)
from streamcpd.runtime.jit import kernel


class Correlations(NamedTuple):
    """`matrices` is (frames, d, d), with zeros on the diagonal and for channels that are dead.

    The rest are (frames, d). A channel's partner is the one that it follows best, by its place in
    the rig. `apart` is the RMS of their difference, which is the electrical distance of Tenke and
    Kayser (2001). It is of the lower two bands, where the brain stands highest above the noise.
    """

    matrices: np.ndarray
    is_live: np.ndarray
    apart: np.ndarray
    partners: np.ndarray

    @classmethod
    def of(cls, spectra: Spectra, bands: np.ndarray, block: np.ndarray) -> "Correlations":
        """Of the lower three bands. Each bin weighs alike, so that no blink or rhythm rules."""
        bins = np.flatnonzero((bands >= 0) & (bands < 3))
        power = spectra.power.take(bins, axis=1).take(block, axis=2)
        total = power.sum(axis=1, keepdims=True)
        is_live = np.isfinite(total) & (total > 0)
        typical = np.where(is_live, power / total, 0).sum(axis=2, keepdims=True)
        weights = np.where(typical > 0, 1 / typical, 0)
        scales = np.sqrt(weights) / np.sqrt((weights * power).sum(axis=1, keepdims=True))

        is_live, n_pieces = is_live[:, 0], spectra.n_pieces
        units = np.empty((len(power), 2 * n_pieces * len(bins), len(block)), np.float32)
        _fill_units(spectra.values, bins, block, scales / np.sqrt(n_pieces), is_live, units)
        matrices = units.transpose(0, 2, 1) @ units
        own = np.arange(len(block))
        matrices[:, own, own] = -2  # so that no channel is its own partner
        partners = matrices.argmax(axis=2)
        matrices[:, own, own] = 0

        squares = np.zeros(partners.shape)
        _sum_differences(spectra.values, bins[bands[bins] < 2], block, block[partners], squares)
        apart = np.sqrt(squares / n_pieces)
        has_partner = is_live & np.take_along_axis(is_live, partners, axis=1)
        return cls(matrices, is_live, np.where(has_partner, apart, np.nan), block[partners])


@kernel()
def _fill_units(
    values: Complex3, bins: Ints, block: Ints, scales: Doubles3, is_live: Flags2, units: Floats3
) -> None:
    """Each frame gets the scaled real parts of its pieces' bins, and then the imaginary parts."""
    n_pieces = len(values) // len(units)
    for piece in range(len(values)):
        frame = piece // n_pieces
        for i in range(len(bins)):
            row, place = values[piece, bins[i]], piece % n_pieces * len(bins) + i
            real, imag = units[frame, place], units[frame, place + n_pieces * len(bins)]
            for c in range(len(block)):
                value, scale = row[block[c]], scales[frame, i, c]
                real[c] = value.real * scale if is_live[frame, c] else 0
                imag[c] = value.imag * scale if is_live[frame, c] else 0


@kernel()
def _sum_differences(
    values: Complex3, bins: Ints, block: Ints, partners: Ints2, squares: Doubles2
) -> None:
    n_pieces = len(values) // len(squares)
    for piece in range(len(values)):
        frame = piece // n_pieces
        for i in bins:
            row = values[piece, i]
            for c in range(len(block)):
                difference = row[block[c]] - row[partners[frame, c]]
                squares[frame, c] += difference.real**2 + difference.imag**2


# How well the correlations among a block's channels fit the pattern that is expected of them.

NEIGHBOURS = 5
_MOST_CORRELATION = 0.98  # beyond this, Fisher's z would magnify what is only rounding
_LEAST_MISFIT = 0.05  # in Fisher's z; about the sampling error of a correlation over six seconds
LEAST_BEST = 0.25  # the median channel's best correlation, for them to be more than chance
_MOST_MISFIT = 0.8  # of a channel's squared correlations, in the place that it is said to have
_FEWEST_FOR_A_PAIR, _FEWEST_FOR_A_SCRAMBLE = 5, 8  # channels
_ALIKE_WHEN_SORTED = 4.0  # times better than in their places, for correlations to be the same ones


class Neighbours:
    """For each channel of a block, the few that it should follow best, and how well.

    `places` (d, few) is filled up with -1, and `strengths` with NaN.
    """

    def __init__(self, pattern: np.ndarray, least: float, few: int = NEIGHBOURS) -> None:
        """`pattern` (d, d) has the expected correlations. Any under `least` in size are unused."""
        sizes = np.nan_to_num(np.abs(pattern))
        np.fill_diagonal(sizes, 0)
        rows, best, largest = np.arange(len(sizes)), [], []
        for _ in range(min(few, len(sizes))):  # far quicker than sorting each row
            best.append(sizes.argmax(axis=1))
            largest.append(sizes[rows, best[-1]])
            sizes[rows, best[-1]] = -1
        places, sizes = np.transpose(best), np.transpose(largest)
        is_strong = sizes >= least
        # Two neighbours that only just count would follow the subject's state too much.
        is_strong &= np.sum(sizes, axis=1, where=is_strong, keepdims=True) >= 3 * least
        self.places = np.where(is_strong, places, -1)
        self.strengths = np.where(is_strong, np.take_along_axis(pattern, places, axis=1), np.nan)

    def likeness(self, matrices: np.ndarray, is_live: np.ndarray) -> np.ndarray:
        """(frames, d): the median over its neighbours of the correlation over the expected one.

        It is 1 as a rule, 0 for a channel that has come off, and -1 for one that is inverted.
        """
        places = self.places.T
        ratios = matrices[:, np.arange(len(self.places)), places] / self.strengths.T
        ratios = np.where(is_live[:, places] & is_live[:, None], ratios, np.nan)
        return running_medians(ratios.swapaxes(0, 1), len(places), fewest=2)[0]


def fisher_z(correlations: np.ndarray) -> np.ndarray:
    """Return arctanh(r) of correlations r, which are first kept within 0.98 of 0."""
    r = correlations.clip(-_MOST_CORRELATION, _MOST_CORRELATION)
    return np.log((1 + r) / (1 - r)) / 2  # arctanh, whose own function is slower without AVX-512


def _centred(z: np.ndarray) -> np.ndarray:
    """Without each channel's mean, which the reference and the channel's own noise decide."""
    z = z.copy()
    np.fill_diagonal(z, 0)
    means = z.sum(axis=1) / (len(z) - 1)
    z -= means[:, None] + means - means.mean()
    np.fill_diagonal(z, 0)
    return z


class Fit(NamedTuple):
    """Each is (d,).

    swap: how many times better, in RMS, a channel fits the pattern in another's place; or 1.
    misfit: the RMS by which its correlations differ from those expected, over that of all of them.
    """

    swap: np.ndarray
    misfit: np.ndarray


class Pattern:
    """The `correlations` (d, d) that are expected, with NaN for unknown channels."""

    def __init__(self, correlations: np.ndarray) -> None:
        self.correlations, self._known = correlations, np.zeros(0, int)

    def _prepare(self, known: np.ndarray) -> None:
        """Which channels are known seldom changes, so what follows from that is kept."""
        if not np.array_equal(known, self._known):
            self._z = fisher_z(np.nan_to_num(self.correlations[np.ix_(known, known)]))
            self._known, self._centred = known, _centred(self._z)

    def fit_of(self, window: np.ndarray, poor_fit: float) -> Fit:
        """Return how well the correlations in a `window` (d, d) fit the pattern.

        They are compared in Fisher's z, centred and on one scale. A pair is swapped if each fits
        the other's place best. All are, if with such pairs exchanged the two still correlate by
        under `poor_fit`, although the correlations themselves are the same ones as ever.
        """
        result = Fit(np.ones(len(window)), np.full(len(window), np.nan))
        if len(window) < _FEWEST_FOR_A_PAIR:
            return result
        known = np.flatnonzero(np.isfinite(window.diagonal() + self.correlations.diagonal()))
        if len(known) < _FEWEST_FOR_A_PAIR:
            return result
        z = fisher_z(window if len(known) == len(window) else window[np.ix_(known, known)])
        best = np.sort(np.abs(z).max(axis=1))
        if (best[len(z) // 2] + best[(len(z) - 1) // 2]) / 2 < LEAST_BEST:
            return result
        self._prepare(known)
        now = _centred(z)
        expected = self._centred * (np.linalg.norm(now) / np.linalg.norm(self._centred))
        products = now @ expected
        squares, expected_squares = np.vecdot(now, now), np.vecdot(expected, expected)
        misfits = np.maximum(squares + expected_squares - 2 * products.diagonal(), 0)
        result.misfit[known] = np.sqrt(misfits / expected_squares.mean())

        ratios = np.empty(now.shape, np.float32)
        of_rows = np.array([squares, expected_squares, misfits], np.float32)
        _swap_ratios(
            now,
            expected.astype(np.float32, copy=False),
            products.astype(np.float32, copy=False),
            of_rows,
            ratios,
        )
        better, order = _mutual_pairs(ratios)
        if len(known) >= _FEWEST_FOR_A_SCRAMBLE:
            is_in_order = (order == np.arange(len(order))).all()
            exchanged = now if is_in_order else now.take(order, axis=0).take(order, axis=1)
            if np.vdot(exchanged, expected) / squares.sum() < poor_fit:
                times = _better_when_sorted(z, self._z)
                better = np.full(len(known), times) if times >= _ALIKE_WHEN_SORTED else better
        result.swap[known] = np.fmax(better, 1)
        return result


@kernel()
def _swap_ratios(
    now: Floats2, expected: Floats2, products: Floats2, of_rows: Floats2, ratios: Floats2
) -> None:
    """How many times better row a fits row b than its own, in squares.

    The misfit of a to b leaves out the correlations with a and b themselves.
    """
    squares, expected_squares, misfits = of_rows[0], of_rows[1], of_rows[2]
    least, zero = np.float32(len(now) * _LEAST_MISFIT**2), np.float32(0)
    for a in range(len(now)):
        for b in range(len(now)):
            r, wanted = now[a, b], expected[a, b]
            to_own = misfits[a] - (r - wanted) * (r - wanted)
            to_other = squares[a] + expected_squares[b] - (products[a, b] + products[a, b])
            to_other = to_other - r * r - wanted * wanted
            ratio = to_own / (to_other + least)
            fits = (to_other <= np.float32(_MOST_MISFIT) * expected_squares[b]) & (ratio == ratio)
            ratios[a, b] = ratio if fits else zero


def _mutual_pairs(ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much better the worse of each pair fits, and the order in which pairs are exchanged."""
    ratios = np.minimum(ratios, ratios.T)
    np.fill_diagonal(ratios, 1)
    own, partners = np.arange(len(ratios)), ratios.argmax(axis=1)
    order = np.where(partners[partners] == own, partners, own)
    return np.sqrt(ratios[own, order]), order


def _better_when_sorted(z: np.ndarray, expected: np.ndarray) -> float:
    is_pair = ~np.tri(len(z), dtype=bool)
    z, expected = z[is_pair], expected[is_pair]
    when_sorted = np.std(np.sort(z) - np.sort(expected))
    return float(np.std(z - expected) / np.hypot(when_sorted, _LEAST_MISFIT / 2))
