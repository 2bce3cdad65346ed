"""The measures whose past is kept, since checks compare them with what is usual."""

from typing import NamedTuple

import numpy as np


class Levels(NamedTuple):
    """Each is (frames, channels), or (channels,) where it is what is usual. NaN is unknown.

    mean, sd, step, peak: as in `Waveform`. span: a frame's range.
    spikiness: the mean kurtosis of the steps over the last four seconds.
    repeated: the share of steps that repeat, beyond what the converter's resolution explains.
    move: how far the mean is from that two frames before.
    jump: the largest move within two blocks.
    run, rig_run: the longest run of equal blocks on the channel, and of equal samples on all.
    band_1 to band_4: the RMS in each band, without the mains. rms: that of all four.
    fast: that of the upper two, where the field potential is weak and noise shows.
    common, own: as in `Common`.
    hum_50, hum_60: the RMS at the mains. beside_50, beside_60: that of as wide a band beside it.
    line, line_hz: the RMS and the frequency of the tallest other line.
    apart: as in `Correlations`.
    likeness, likeness_earlier, adjacent, misfit: as in `Agreement`.
    """

    mean: np.ndarray
    move: np.ndarray
    sd: np.ndarray
    span: np.ndarray
    step: np.ndarray
    jump: np.ndarray
    peak: np.ndarray
    spikiness: np.ndarray
    repeated: np.ndarray
    run: np.ndarray
    rig_run: np.ndarray
    band_1: np.ndarray
    band_2: np.ndarray
    band_3: np.ndarray
    band_4: np.ndarray
    rms: np.ndarray
    fast: np.ndarray
    common: np.ndarray
    own: np.ndarray
    hum_50: np.ndarray
    hum_60: np.ndarray
    beside_50: np.ndarray
    beside_60: np.ndarray
    line: np.ndarray
    line_hz: np.ndarray
    apart: np.ndarray
    likeness: np.ndarray
    likeness_earlier: np.ndarray
    adjacent: np.ndarray
    misfit: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> "Levels":
        """Views of a table (..., measures, channels)."""
        return cls(*np.moveaxis(table, -2, 0))

    @property
    def bands(self) -> np.ndarray:
        """With an axis for the four bands in front."""
        return np.array([self.band_1, self.band_2, self.band_3, self.band_4])


N_LEVELS = len(Levels._fields)


class Usual(NamedTuple):
    """The quartiles of each measure over some past."""

    low: Levels
    median: Levels
    high: Levels

    @classmethod
    def of(cls, quartiles: np.ndarray) -> "Usual":
        """Views of a table (3, measures, channels)."""
        return cls(*map(Levels.of, quartiles))
