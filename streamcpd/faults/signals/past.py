"""The two pasts of a run that channels are compared with: its last minute, and its start."""

import numpy as np

from streamcpd.faults.signals.levels import N_LEVELS, Levels
from streamcpd.faults.signals.medians import quartiles, running_medians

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
        for place, values in enumerate(levels):
            self.table[self.n_rows : self.n_rows + n, place] = values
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
        older = slice(RECENT_FRAMES - int(np.clip(self.n_frames - _LAG_FRAMES, 0, _LAG_FRAMES)))
        sound = np.where(self.is_faulty[older, None], np.nan, self.table[older])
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
        self.table[self.age[has_room], :, has_room] = epoch[:, has_room].T
        self.age += is_sound

    def forget(self, channels: np.ndarray) -> None:
        self.table[:, :, channels] = self.usual[:, :, channels] = np.nan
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
