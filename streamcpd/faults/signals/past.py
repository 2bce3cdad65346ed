"""What is usual for a channel: in the last minute, at the run's start, and in earlier runs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcpd.faults.profile import Profile, fitting, packed
from streamcpd.faults.signals.channels import Channels
from streamcpd.faults.signals.medians import quartiles, running_medians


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
        """Return views of a table (measures, channels), or (frames, measures, channels)."""
        return cls._make(table.swapaxes(0, -2))

    @property
    def bands(self) -> np.ndarray:
        """With an axis for the four bands in front."""
        return np.array([self.band_1, self.band_2, self.band_3, self.band_4])


N_LEVELS = len(Levels._fields)


class Usual:
    """The quartiles of each measure over some past, as views of a `table` (3, measures, channels).

    A new one is made whenever that past changes, so checks may keep in `derived` what they have
    worked out from it.
    """

    def __init__(self, table: np.ndarray) -> None:
        self.table = table
        self.low, self.median, self.high = map(Levels.of, table)
        self.derived: dict[str, Any] = {}


# The two pasts of a run that channels are compared with: its last minute, and its start.

RECENT_FRAMES = 100  # 50 s
STRETCH_FRAMES = 16  # between updates of what is usual, and so the most that are judged at a time
EPOCH_FRAMES = 4  # between the samples that the start keeps
SMOOTHING_FRAMES = 7  # of the running median, which a blink or a swallow does not move
START_EPOCHS = 90  # three minutes
_EARLY_FRAMES = 32  # until then, what is usual is updated in each epoch
_LAG_FRAMES = 10  # the latest, which a new fault may have reached, are not part of what is usual
_FEWEST_FRAMES, _FEWEST_EPOCHS = 8, 4  # for anything to be usual
_FIRST_EPOCHS = 10  # these count at once; later ones only when the run is twice as old


def frames_until_update(n_frames: int) -> int:
    """Return how many frames are left in the stretch, after `n_frames` have been judged."""
    stretch = EPOCH_FRAMES if n_frames < _EARLY_FRAMES else STRETCH_FRAMES
    return stretch - n_frames % stretch


class Recent:
    """The latest frames, which follow the subject's state. Sudden faults stand out from them.

    `table` is (frames, measures, channels), and is filled up to `n_rows`. `usual` is (3, measures,
    channels): the quartiles of its older, sound frames, or the last that were known.
    """

    SAVED = ("table", "is_faulty", "n_rows", "n_frames", "usual")

    def __init__(self, width: int) -> None:
        self.table = np.full((RECENT_FRAMES + STRETCH_FRAMES, N_LEVELS, width), np.nan)
        self.is_faulty = np.zeros((len(self.table), width), bool)
        self.n_rows, self.n_frames = RECENT_FRAMES, 0
        self.usual = np.full((3, N_LEVELS, width), np.nan)

    def add(self, levels: Levels) -> None:
        n = len(levels.mean)
        self.table[self.n_rows : self.n_rows + n].swapaxes(0, 1)[:] = levels
        self.n_rows, self.n_frames = self.n_rows + n, self.n_frames + n

    def latest(self, n: int) -> np.ndarray:
        return self.table[self.n_rows - n : self.n_rows]

    def smoothed(self, n: int) -> np.ndarray:
        return running_medians(self.latest(n + SMOOTHING_FRAMES - 1), SMOOTHING_FRAMES)

    def void(self, is_void: np.ndarray) -> None:
        """In the latest frames these (frames, channels) held no signal, so nothing is known."""
        if is_void.any():
            np.copyto(self.latest(len(is_void)), np.nan, where=is_void[:, None])

    def mark(self, is_faulty: np.ndarray) -> None:
        """These (frames, channels) among the latest must never become usual."""
        self.is_faulty[self.n_rows - len(is_faulty) : self.n_rows] = is_faulty

    def mark_since(self, onset: int, until: int, channels: np.ndarray) -> None:
        """The same for the frames in which a fault had begun but was not yet found.

        Both count from the end of the latest frame, backwards.
        """
        self.is_faulty[max(self.n_rows - onset, 0) : self.n_rows - until, channels] = True

    def forget(self, before: np.ndarray) -> None:
        """For each channel, all frames before this one. 0 forgets nothing."""
        numbers = self.n_frames - self.n_rows + np.arange(len(self.table))
        np.copyto(self.table, np.nan, where=(numbers[:, None] < before)[:, None])
        self.usual = np.where(before > 0, np.nan, self.usual)

    def update(self) -> None:
        kept = slice(self.n_rows - RECENT_FRAMES, self.n_rows)
        self.table[:RECENT_FRAMES] = self.table[kept]
        self.is_faulty[:RECENT_FRAMES] = self.is_faulty[kept]
        self.n_rows = RECENT_FRAMES
        older = slice(RECENT_FRAMES - min(max(self.n_frames - _LAG_FRAMES, 0), _LAG_FRAMES))
        sound = self.table[older]
        if self.is_faulty[older].any():
            sound = np.where(self.is_faulty[older, None], np.nan, sound)
        fresh = quartiles(sound, _FEWEST_FRAMES)
        self.usual = np.where(np.isnan(fresh), self.usual, fresh)


class Start:
    """Each channel's first three sound minutes. Slow faults stand out from them.

    `table` is (epochs, measures, channels), of smoothed frames. `age` counts each channel's sound
    epochs. `reference` has the older half of them, so that a slow fault has left it behind, and
    `usual` the quartiles of that.
    """

    SAVED = ("table", "age", "usual", "n_compared")

    def __init__(self, width: int) -> None:
        self.table = np.full((START_EPOCHS, N_LEVELS, width), np.nan)
        self.age, self.n_compared = np.zeros((2, width), np.int64)
        self.usual = np.full((3, N_LEVELS, width), np.nan)

    def add(self, epoch: np.ndarray, is_sound: np.ndarray) -> None:
        """`epoch` is (measures, channels)."""
        has_room = np.flatnonzero(is_sound & (self.age < START_EPOCHS))
        if len(has_room):
            self.table[self.age[has_room], :, has_room] = epoch[:, has_room].T
        self.age += is_sound

    def forget(self, channels: np.ndarray) -> None:
        self.table[:, :, channels] = np.nan
        self.usual = np.where(channels, np.nan, self.usual)
        self.age[channels] = self.n_compared[channels] = 0

    def update(self) -> None:
        n_compared = np.minimum(np.maximum(self.age // 2, _FIRST_EPOCHS), self.age)
        n_compared = np.minimum(n_compared, START_EPOCHS)
        if (n_compared != self.n_compared).any():
            self.n_compared = n_compared
            self.usual = quartiles(self.reference(), _FEWEST_EPOCHS)

    def reference(self) -> np.ndarray:
        rows = np.arange(max(self.n_compared.max(), 1))
        return np.where(rows[:, None, None] < self.n_compared, self.table[: len(rows)], np.nan)

    def summary(self) -> Levels:
        return Levels.of(quartiles(self.table, _FEWEST_EPOCHS)[1])


class Loudness:
    """The mean power of each channel in all its frames, by which a study's recordings are compared.

    It is no part of a snapshot.
    """

    _MEASURES = ("rms", "fast", "hum_50", "beside_50", "hum_60", "beside_60")

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._sums, self._counts = np.zeros((2, len(self._MEASURES), channels.width))

    def add(self, levels: Levels) -> None:
        powers = np.square([getattr(levels, name) for name in self._MEASURES], dtype=float)
        is_known = np.isfinite(powers)
        self._sums += powers.sum(axis=1, where=is_known)
        self._counts += is_known.sum(axis=1)

    @property
    def n_frames(self) -> int:
        return int(self._counts.max(initial=0))

    def of_median_channel(self) -> tuple[dict[str, float], str]:
        """Return RMS values of the largest group of peers, and their unit. Unknown ones are absent.

        "amplitude" is that of all four bands, and "noise" that of the upper two. "hum_50" and
        "hum_60" are what the mains frequency has beyond the frequencies beside it.
        """
        group = max(self._channels.groups, key=len)
        with np.errstate(invalid="ignore"):
            whole, fast, at_50, beside_50, at_60, beside_60 = self._sums / self._counts
        powers = {"amplitude": whole, "noise": fast}
        powers |= {"hum_50": at_50 - beside_50, "hum_60": at_60 - beside_60}
        levels = {}
        for name, power in powers.items():
            rms = self._channels.in_own_unit(np.sqrt(np.maximum(power, 0)))[group]
            if np.isfinite(rms).any():
                levels[name] = float(np.median(rms[np.isfinite(rms)]))
        return levels, self._channels.unit(group[0])


# What earlier recordings of the rig say is usual, and the profile that this one adds to them.

_KEPT = ("band_1", "band_2", "band_3", "band_4", "rms", "fast", "hum_50", "hum_60")


def profile_of(channels: Channels, levels: Levels, patterns: list[np.ndarray]) -> Profile:
    """Return the profile of these `levels`. `patterns` has the correlations of each block."""
    rig = channels.rig
    return Profile(
        rate_hz=rig.rate_hz,
        labels=[rig.montage.label(channel) for channel in range(channels.width)],
        modalities=channels.modality.tolist(),
        units=channels.units,
        levels={name: _plain(getattr(levels, name)) for name in _KEPT},
        blocks=[block.tolist() for block in channels.blocks] if patterns else [],
        correlations=[packed(pattern) for pattern in patterns],
    )


def _plain(values: np.ndarray) -> list[float | None]:
    return [float(f"{value:.4g}") if np.isfinite(value) else None for value in values]


class Earlier:
    """`usual` has, for each level, the lowest, the median and the highest of
    the earlier recordings. From three on, the oddest on each side is left out of that range, and so
    are more of many. One bad recording then spoils nothing, and of two, either may be the good one.

    `patterns` has each block's correlations in each of them.
    """

    def __init__(self, profiles: Sequence[Profile], channels: Channels) -> None:
        unknown = Levels.of(np.full((N_LEVELS, channels.width), np.nan))
        present = profile_of(channels, unknown, [])
        profiles, self.notes = fitting(profiles, present)
        self.n_compared = len(profiles)
        orders = [profile.order_for(present.labels) for profile in profiles]
        is_coarse = channels.are({each for profile in profiles for each in profile.coarse})
        self.patterns = [
            [
                profile.pattern_of(order[block])
                for profile, order in zip(profiles, orders, strict=True)
                if not is_coarse[block[0]]
            ]
            for block in channels.blocks
        ]
        table = np.full((max(len(profiles), 1), N_LEVELS, channels.width), np.nan)
        for row, profile, order in zip(table, profiles, orders, strict=False):
            for name in profile.levels.keys() & set(_KEPT):
                getattr(Levels.of(row), name)[:] = np.array(profile.levels[name], float)[order]
        table.sort(axis=0)  # NaN last
        last = np.maximum(np.isfinite(table).sum(axis=0) - 1, 0)
        odd = (last + 2) // 4
        self.usual = Usual(
            np.take_along_axis(table, np.array([odd, last // 2, last - odd]), axis=0)
        )
        # A single channel is held to the median, and the whole rig to the range.
        self.usual.table[1][:, is_coarse] = np.nan
