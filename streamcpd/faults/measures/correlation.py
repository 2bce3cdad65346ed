"""Measures of how channels of one kind move together, and of how they usually do."""

from typing import NamedTuple

import numpy as np

from streamcpd.faults.history import FRAMES
from streamcpd.faults.measures.spectrum import Spectra
from streamcpd.faults.rig import Rig
from streamcpd.runtime.array_types import (
    Bytes2,
    Complex2,
    Doubles,
    Doubles2,
    Flags,
    Floats,
    Floats2,
    Ints,
    Ints2,
)
from streamcpd.runtime.jit import kernel
from streamcpd.samples.stored import columns_of

NAMES = ("distance", "likeness")
RECENT = 12  # frames, over which correlations are good enough to tell two channels apart
_WIDEST_BLOCK = 384  # channels that are all compared with each other; wider rigs are cut up
_NEIGHBOURS = 5
_LEAST_CORRELATION = 0.35  # with a neighbour, for its loss to be seen
_MEMORY = 80  # frames, over which the usual correlations are averaged
_FEWEST = 8  # frames, for any to be usual
_INTACT = 0.6  # the likeness from which a channel is learnt from
_STEPS = 127  # past correlations are kept in a byte each
_MOST_CORRELATION = 0.98  # beyond this, Fisher's z would magnify those steps
_LEAST_MISFIT = 0.2  # in Fisher's z; about the noise of one channel's correlations together


def blocks_of(rig: Rig) -> list[np.ndarray]:
    return [
        block
        for group in rig.groups
        for block in np.array_split(group, -(-len(group) // _WIDEST_BLOCK))
        if len(block) > 1
    ]


def _fisher_z(correlations: np.ndarray) -> np.ndarray:
    r = correlations.clip(-_MOST_CORRELATION, _MOST_CORRELATION)
    return np.log((1 + r) / (1 - r)) / 2  # arctanh, whose own function is slower without AVX-512


def _fisher_z_between_channels(matrix: np.ndarray) -> np.ndarray:
    z = _fisher_z(matrix)
    np.fill_diagonal(z, 0)
    return z


class Products(NamedTuple):
    """Of one frame. The bins are first given equal weight, so that no blink or rhythm rules."""

    correlations: np.ndarray
    distance: np.ndarray
    is_live: np.ndarray

    @classmethod
    def of(cls, spectra: Spectra, bins: np.ndarray, channels: np.ndarray) -> "Products":
        power = columns_of(spectra.power, channels)[bins]
        is_live = np.isfinite(total := power.sum(axis=0)) & (total > 0)
        weights = np.zeros(len(power))
        if n := int(is_live.sum()):
            middle = np.sort(power.compress(is_live, axis=1))[:, [(n - 1) // 2, n // 2]]
            medians = np.sqrt(middle).mean(axis=1)
            np.divide(1, medians, out=weights, where=medians > 0)
        parts = np.empty((2 * len(power), len(channels)))
        _weigh(spectra.values, np.flatnonzero(bins), channels, weights, parts)
        parts[:, ~is_live] = 0
        products = parts.T @ parts
        power = np.where(is_live, products.diagonal(), np.inf)
        correlations, apart = np.empty(products.shape, np.float32), np.ones(len(channels))
        _normalise(products, power, 1 / np.sqrt(power), correlations, apart)
        return cls(correlations, np.where(is_live, np.sqrt(apart.clip(0)), np.nan), is_live)


@kernel()
def _weigh(values: Complex2, bins: Ints, channels: Ints, weights: Doubles, parts: Doubles2) -> None:
    """Fills `parts` with the weighted real parts of these bins, and then the imaginary ones."""
    for i in range(len(bins)):
        row, weight = values[bins[i]], weights[i]
        for c in range(len(channels)):
            value = row[channels[c]]
            parts[i, c], parts[len(bins) + i, c] = value.real * weight, value.imag * weight


@kernel()
def _normalise(
    products: Doubles2,
    power: Doubles,
    scales: Doubles,
    correlations: Floats2,
    apart: Doubles,
) -> None:
    """Fills in `correlations`, and lowers `apart` to the least squared distance from another."""
    for a in range(len(power)):
        own, scale, before = power[a], scales[a], apart[a]
        for b in range(len(power)):
            correlations[a, b] = products[a, b] * scale * scales[b]
            apart[b] = np.fmin(apart[b], 1 - 2 * products[a, b] / (own + power[b]))
        apart[a] = before


class Correlation:
    """For one block of `channels`. Gives these measures.

    distance: the RMS of the difference from the closest channel, over that of the two channels.
    likeness: the correlation with a neighbour over the usual one; the median over the five
        channels that it usually follows best. It is 1 as a rule, 0 if detached, -1 if inverted.
    swap: if a pair's recent correlations with the rest fit each other's usual ones, how many
        times better than their own, in RMS of Fisher's z. It is 1 on all other channels.
    """

    SAVED = ("_usual", "_weight")

    def __init__(self, channels: np.ndarray, *, remembers: bool) -> None:
        """Unless it `remembers`, it gives only the distance."""
        self.channels, d = channels, len(channels) * remembers
        self._usual, self._weight = np.zeros((2, d, d), np.float32)
        self._past = np.zeros((FRAMES, d, d), np.int8)
        self._sum = np.zeros((d, d), np.int32)  # of the RECENT frames
        self._is_live = np.zeros((RECENT, d), bool)
        self._likeness = np.ones((RECENT, d))
        self._n_frames = 0

    def __call__(self, products: Products) -> dict[str, np.ndarray]:
        correlations, distance, is_live = products
        if not self._usual.size:
            return {"distance": distance}
        likeness = self._likeness_of(correlations, is_live)
        leaving = self._remember(correlations, is_live, likeness)
        swap = self._swap()
        self._learn(*leaving, is_swapped=swap > 1)
        return {"distance": distance, "likeness": likeness, "swap": swap}

    def _likeness_of(self, correlations: np.ndarray, is_live: np.ndarray) -> np.ndarray:
        d = len(is_live)
        k = min(_NEIGHBOURS, d - 1)
        neighbours, strengths = np.zeros((d, k), np.int64), np.zeros((d, k), np.float32)
        _find_neighbours(self._usual, self._weight, is_live, neighbours, strengths)
        pairs, is_usable = (np.arange(d)[:, None], neighbours), strengths > 0
        ratios = np.sort(np.where(is_usable, correlations[pairs] / self._usual[pairs], np.nan))
        n, rows = is_usable.sum(axis=1), pairs[0][:, 0]
        median = (ratios[rows, n // 2 % k] + ratios[rows, (n - 1) // 2]) / 2
        return np.where(is_live & (n >= 2), median, np.nan)

    def _remember(
        self, correlations: np.ndarray, is_live: np.ndarray, likeness: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gives the frame that is no longer recent, and the channels that were live in it.

        Until there is one it gives the latest, so that faults can be found early.
        """
        n, slot = self._n_frames, self._n_frames % RECENT
        leaving = self._past[(n - RECENT) % FRAMES], self._is_live[slot].copy()
        self._past[n % FRAMES] = np.round(_STEPS * correlations)
        self._sum += self._past[n % FRAMES]
        self._sum -= leaving[0]
        self._is_live[slot], self._likeness[slot] = is_live, np.nan_to_num(likeness, nan=1)
        self._n_frames += 1
        return leaving if n >= RECENT else (self._past[n], is_live)

    def _learn(self, old: np.ndarray, was_live: np.ndarray, *, is_swapped: np.ndarray) -> None:
        """Not from suspect channels, so that a fault never becomes usual. Unless most are."""
        is_intact = (self._likeness.mean(axis=0) >= _INTACT) & ~is_swapped
        learnt = was_live & (is_intact | (is_intact.mean() < 0.5))
        _average_in(old, learnt, self._usual, self._weight)

    def _swap(self) -> np.ndarray:
        swap = np.ones(len(self.channels))
        known = np.flatnonzero(self._is_live.all(axis=0) & (self._weight.diagonal() >= _FEWEST))
        if len(known) < _NEIGHBOURS:
            return swap
        among = ... if len(known) == len(swap) else np.ix_(known, known)
        usual = _fisher_z_between_channels(self._usual[among])
        recent = _fisher_z_between_channels(self._sum[among].astype(np.float32) / (_STEPS * RECENT))
        recent -= np.median((recent - usual).mean(axis=1))  # which the subject's state moves
        np.fill_diagonal(recent, 0)
        better = recent @ usual
        _compare_fits(recent, usual, np.vecdot(recent, recent), np.vecdot(usual, usual), better)
        better = np.minimum(better, better.T)
        pair = np.unravel_index(better.argmax(), better.shape)
        swap[known[list(pair)]] = np.sqrt(max(better[pair], 1))
        return swap

    def contrast(self, a: int, b: int) -> np.ndarray:
        """For each past frame, how far two channels' correlations differ as they usually do."""
        frames = np.arange(max(self._n_frames - FRAMES, 0), self._n_frames) % FRAMES
        a, b = np.searchsorted(self.channels, [a, b])
        usual = _fisher_z(self._usual)
        way = usual[a] - usual[b]
        way[[a, b]] = 0
        z = _fisher_z(self._past[frames[:, None], [a, b]] / _STEPS)
        return np.asarray((z[:, 0] - z[:, 1]) @ way)


@kernel()
def _find_neighbours(
    usual: Floats2,
    weight: Floats2,
    is_live: Flags,
    neighbours: Ints2,
    strengths: Floats2,
) -> None:
    """The live channels that each follows best, the best first. `strengths` come as zeros, and
    stay so where too few are followed well enough."""
    last = neighbours.shape[1] - 1
    for a in range(len(usual)):
        for b in range(len(usual)):
            strength = abs(usual[a, b])
            if strength < _LEAST_CORRELATION or not strength > strengths[a, last]:
                continue
            if a != b and is_live[b] and weight[a, b] >= _FEWEST:
                i = last
                while i and strength > strengths[a, i - 1]:
                    neighbours[a, i], strengths[a, i] = neighbours[a, i - 1], strengths[a, i - 1]
                    i -= 1
                neighbours[a, i], strengths[a, i] = b, strength


@kernel()
def _average_in(old: Bytes2, learnt: Flags, usual: Floats2, weight: Floats2) -> None:
    """For the pairs of `learnt` channels: a running mean, and from _MEMORY on a moving one."""
    one, steps, memory = np.float32(1), np.float32(_STEPS), np.float32(_MEMORY)
    for a in range(len(learnt)):
        for b in range(len(learnt) * learnt[a]):
            counts = np.float32(learnt[b])
            weight[a, b] = total = min(weight[a, b] + counts, memory)
            usual[a, b] += counts * (old[a, b] / steps - usual[a, b]) / max(total, one)


@kernel()
def _compare_fits(
    recent: Floats2,
    usual: Floats2,
    recent_squares: Floats,
    usual_squares: Floats,
    products: Floats2,
) -> None:
    """Overwrites the rows' `products` with the squared distance from a's recent row to its own
    usual row, over that to b's. Both leave out the correlations with a and b themselves."""
    for a in range(len(recent)):
        squares = recent_squares[a]
        from_own = squares + usual_squares[a] - 2 * products[a, a]
        for b in range(len(recent)):
            r, u = recent[a, b], usual[a, b]
            from_other = squares + usual_squares[b] - 2 * products[a, b] - (r * r + u * u)
            products[a, b] = (from_own - (r - u) * (r - u)) / (from_other + _LEAST_MISFIT**2)
        products[a, a] = 0
