"""Follows the correlations of one block of channels, and learns their pattern at a run's start."""

import warnings
from typing import NamedTuple

import numpy as np

from streamcpd.faults.signals.channels import Channels
from streamcpd.faults.signals.measures.correlation import Correlations, Neighbours, Pattern
from streamcpd.faults.signals.past import EPOCH_FRAMES, START_EPOCHS, STRETCH_FRAMES

WINDOW_EPOCHS = 3  # six seconds, over which a correlation is good to about 0.06
_KEPT_EPOCHS = WINDOW_EPOCHS + STRETCH_FRAMES // EPOCH_FRAMES
_FEWEST_EPOCHS = 3  # for a pattern to be known
_LEAST_CORRELATION = 0.35  # with a neighbour, for its loss to be seen
_FEWEST_TO_COMPARE = 12  # channels; with fewer, one bad one spoils the fit to another person
_ADJACENT = 4  # the nearest by position: one on each side
# A sound rig fits its own start by over 0.9, and another person's by over 0.7.
_POOR_FIT_TO_START, _POOR_FIT_TO_EARLIER = 0.8, 0.5


class Agreement(NamedTuple):
    """Each is (frames, channels). The first three are of one frame, and the rest of six seconds.

    likeness, likeness_earlier: to the pattern of the run's start, and of earlier recordings.
    adjacent: the median correlation with the nearest channels by position.
    best, least, mean: of its correlations with the other channels.
    swap, misfit: its `Fit` to the pattern of the run's start.
    swap_expected: the same to that of earlier recordings, or else of the electrodes' positions.
    """

    likeness: np.ndarray
    likeness_earlier: np.ndarray
    adjacent: np.ndarray
    best: np.ndarray
    least: np.ndarray
    mean: np.ndarray
    swap: np.ndarray
    misfit: np.ndarray
    swap_expected: np.ndarray


_OF_A_WINDOW = 6  # of those measures


class Wiring:
    """`total` and `weight` (d, d) sum up the epochs in which both channels were sound.

    `epochs` and `epochs_live` are rings with the latest epochs' summed correlations, and the number
    of frames in which each channel was live.
    """

    SAVED = (
        "total",
        "weight",
        "epochs",
        "epochs_live",
        "n_frames",
        "n_offered",
        "held",
        "had_neighbours",
    )

    def __init__(self, block: np.ndarray, channels: Channels, earlier: list[np.ndarray]) -> None:
        """`earlier` has the patterns of the same block in earlier recordings."""
        self.block, width = block, len(block)
        self.total, self.weight = np.zeros((2, width, width), np.float32)
        self.epochs = np.zeros((_KEPT_EPOCHS, width, width), np.float32)
        self.epochs_live = np.zeros((_KEPT_EPOCHS, width), np.int64)
        self.n_frames = self.n_offered = 0
        self.had_neighbours = False
        self.held = np.full((_OF_A_WINDOW, width), np.nan)
        self._earlier = earlier if len(earlier) < 3 else [_median_of(earlier)]

        places = channels.places[block]
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        nearest = Neighbours(1 / (1 + distances), np.finfo(float).tiny, _ADJACENT)
        nearest.strengths = np.where(nearest.places >= 0, 1.0, np.nan)
        self._nearest = nearest
        self._by_position = None
        if places.shape[1] == 3 and np.isfinite(distances).any():
            self._by_position = Pattern(np.exp(-2 * distances / np.nanmax(distances)))
        self.update()

    def pattern(self) -> np.ndarray:
        """Return the mean correlations at the run's start, or NaN."""
        return self.total / np.where(self.weight >= _FEWEST_EPOCHS, self.weight, np.nan)

    def update(self) -> None:
        """Brings the patterns that frames are compared with up to date."""
        self._start = Pattern(self.pattern())
        self._neighbours = Neighbours(self._start.correlations, _LEAST_CORRELATION)
        self.had_neighbours |= bool((self._neighbours.places >= 0).any())
        self._expected, self._earlier_neighbours = self._by_position, None
        if self._earlier:
            # Of two recordings either may be the bad one, so the one that is liker this one counts.
            self._expected = Pattern(min(self._earlier, key=self._misfit))
            self._earlier_neighbours = Neighbours(self._expected.correlations, _LEAST_CORRELATION)

    def _misfit(self, pattern: np.ndarray) -> float:
        squares = (pattern - self._window(self.n_frames // EPOCH_FRAMES)) ** 2
        return float(np.nansum(squares) / max(np.isfinite(squares).sum(), 1))

    def __call__(self, correlations: Correlations) -> Agreement:
        matrices, is_live = correlations.matrices, correlations.is_live
        held = np.empty((_OF_A_WINDOW, *is_live.shape))
        for frame, matrix in enumerate(matrices):
            slot = self.n_frames // EPOCH_FRAMES % _KEPT_EPOCHS
            if self.n_frames % EPOCH_FRAMES == 0:
                self.epochs[slot] = self.epochs_live[slot] = 0
            self.epochs[slot] += matrix
            self.epochs_live[slot] += is_live[frame]
            self.n_frames += 1
            if self.n_frames % EPOCH_FRAMES == 0:
                self.held = self._judged(self._window(self.n_frames // EPOCH_FRAMES))
            held[:, frame] = self.held
        earlier = np.full(is_live.shape, np.nan)
        if self._earlier_neighbours:
            earlier = self._earlier_neighbours.likeness(matrices, is_live)
        return Agreement(
            self._neighbours.likeness(matrices, is_live),
            earlier,
            self._nearest.likeness(matrices, is_live),
            *held,
        )

    def _window(self, stop: int) -> np.ndarray:
        """The mean correlations in the epochs before `stop`. NaN for channels that were dead."""
        slots = [epoch % _KEPT_EPOCHS for epoch in range(stop - WINDOW_EPOCHS, stop)]
        n_live = self.epochs_live.take(slots, axis=0).sum(axis=0, dtype=np.float32)
        n_live[n_live < (WINDOW_EPOCHS - 1) * EPOCH_FRAMES] = np.nan
        return np.asarray(
            sum(self.epochs[slot] for slot in slots) / np.minimum(n_live[:, None], n_live)
        )

    def _judged(self, window: np.ndarray) -> np.ndarray:
        swap, misfit = self._start.fit_of(window, _POOR_FIT_TO_START)
        swap_expected = np.ones(len(window))
        if self._expected is not None:
            poor_fit = (
                _POOR_FIT_TO_EARLIER
                if self._earlier and len(window) >= _FEWEST_TO_COMPARE
                else -1.0
            )
            swap_expected = self._expected.fit_of(window, poor_fit).swap
        np.fill_diagonal(window, np.nan)
        best, least = np.fmax.reduce(window), np.fmin.reduce(window)
        is_known = np.isfinite(window)
        mean = np.where(is_known, window, 0).sum(axis=0) / is_known.sum(axis=0)
        return np.array([best, least, mean, swap, misfit, swap_expected])

    def learn(self, is_suspect: np.ndarray, is_forgotten: np.ndarray) -> None:
        """Learn from the epochs that have left the window, where channels were not suspect since.

        `is_suspect` (frames, d) ends with the latest frame. The channels that are `is_forgotten`
        lose all that was learnt of them.
        """
        n_epochs, has_changed = self.n_frames // EPOCH_FRAMES, bool(is_forgotten.any())
        is_complete = self.weight.min() >= START_EPOCHS
        while self.n_offered < n_epochs - WINDOW_EPOCHS:
            slot, age = self.n_offered % _KEPT_EPOCHS, self.n_frames - self.n_offered * EPOCH_FRAMES
            self.n_offered += 1
            if is_complete:
                continue
            is_sound = (self.epochs_live[slot] == EPOCH_FRAMES) & ~is_suspect[-age:].any(axis=0)
            is_learnt = is_sound[:, None] & is_sound & (self.weight < START_EPOCHS)
            if is_learnt.any():
                self.total += is_learnt * self.epochs[slot] / EPOCH_FRAMES
                self.weight += is_learnt
                has_changed = True
        if is_forgotten.any():
            for table in self.total, self.weight:
                table[is_forgotten] = table[:, is_forgotten] = 0
        if has_changed or len(self._earlier) > 1:
            self.update()


def _median_of(patterns: list[np.ndarray]) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # a channel may be unknown in all of them
        return np.asarray(np.nanmedian(patterns, axis=0))
