"""What is known of a stream's channels, and which kind of data they hold."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, cast

import numpy as np

from streamcpd.features.presets import needed_preset
from streamcpd.samples.montage import Montage
from streamcpd.text.sentences import listed

# The presets' names. Those for "lfp" are checked as "eeg", and "signals" are what no preset fits.
Kind = Literal["eeg", "wideband", "signals", "sensors", "spikes", "fmri"]
KIND_WORDS: dict[Kind, str] = {
    "eeg": "EEG or other field potentials",
    "wideband": "a probe's wideband signal",
    "signals": "slow signals, or ones without a rate",
    "sensors": "mixed sensors",
    "spikes": "spike counts",
    "fmri": "images",
}

FRAME_SECONDS = 0.5  # resolves 2 Hz, which keeps mains hum out of the EEG bands
SHORTEST_FRAME = 32  # samples
_FRAME_WITHOUT_RATE = 96
_COARSE_HZ = 500  # faster samples are averaged to about this, in which spikes cancel
_LEAST_HZ = {"eeg": 64, "wideband": 5000}  # below these, the kind's bands do not exist
_MOST_COUNTED, _MASKED_SHARE, _SMALLEST_IMAGE, _WIDEST_RIG = 1000, 0.1, 65, 2048


@dataclass(frozen=True, kw_only=True, eq=False)
class Rig:
    """The source of the samples that are checked: its channels, its rate and its preset."""

    n_channels: int
    rate_hz: float | None = None
    preset: str | None = None
    montage: Montage = field(default_factory=Montage)

    def __post_init__(self) -> None:
        for key in "names", "numbers", "types", "units", "positions":
            each = getattr(self.montage, key)
            if each is not None and len(each) != self.n_channels:
                raise ValueError(f"{key} has {len(each)} entries for {self.n_channels} channels")

    def kind(self, samples: np.ndarray | None = None) -> Kind:
        """Return the kind of data.

        Without a preset it is a guess, which `samples` (n, d) can better.
        """
        preset = self.preset or needed_preset(self.rate_hz)
        if self.preset is None:
            is_wide = self.n_channels > _WIDEST_RIG
            if preset is None and (is_wide or len(self.montage.shape or ()) > 1):
                return "fmri"
            if samples is not None and (guess := _guess(samples, is_slow=preset is None)):
                return guess
        kind = "eeg" if preset == "lfp" else cast(Kind, preset or "signals")
        if kind == "wideband" and (self.rate_hz or 0) < _LEAST_HZ[kind]:
            kind = "eeg"
        return "signals" if (self.rate_hz or 0) < _LEAST_HZ.get(kind, 0) else kind

    @cached_property
    def decimation(self) -> int:
        return max(1, int((self.rate_hz or 0) // _COARSE_HZ))

    @cached_property
    def frame_samples(self) -> int:
        """A frame is the stretch of samples that gives one value of each measure."""
        if self.kind() == "fmri":
            return 1
        if self.rate_hz is None:
            return _FRAME_WITHOUT_RATE
        blocks = round(FRAME_SECONDS * self.rate_hz / self.decimation)
        return max(SHORTEST_FRAME, blocks * self.decimation)

    def picked(self, channels: Sequence[int]) -> "Rig":
        """Return the rig of the channels at these places, which keep their numbers."""
        return replace(self, n_channels=len(channels), montage=self.montage.picked(channels))

    def listed(self, channels: np.ndarray) -> str:
        if len(channels) == self.n_channels > 1:
            return "all channels"
        return listed([self.montage.label(channel) for channel in channels])


def _guess(samples: np.ndarray, *, is_slow: bool) -> Kind | None:
    x = samples[:, np.isfinite(samples).all(axis=0)]
    if not x.size or x.min() < 0 or not x.any():
        return None
    low, high = x.min(axis=0), x.max(axis=0)
    is_small_and_whole = np.median(high) < _MOST_COUNTED and np.array_equal(x, np.round(x))
    fano = np.median(x.var(axis=0)[high > 0] / x.mean(axis=0)[high > 0])
    if np.mean(low[high > 0] == 0) > 0.5 or (is_small_and_whole and 0.5 < fano < 5):
        return "spikes"
    is_masked = len(high) >= _SMALLEST_IMAGE and np.mean(high == 0) >= _MASKED_SHARE
    return "fmri" if is_masked and is_slow else None
