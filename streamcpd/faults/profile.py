"""What a recording's sound start looked like, to compare the rig's later recordings with."""

import os
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

import msgspec
import numpy as np

from streamcpd.text.words import counted

VERSION = 1
_STEPS = 127  # correlations are kept in a byte each
_UNKNOWN = -128
IMPLANTED = ("depth", "probe")  # in another subject, the same channel lies somewhere else
SAME_RATE = 0.01  # a probe's calibrated rate differs a little from day to day


class Profile(msgspec.Struct, frozen=True, kw_only=True):
    """A few numbers for each channel, and none of its samples.

    Each list has an entry for each channel. `levels` has the median RMS in each band, with None for
    a channel that was never sound. `correlations` has a byte for each pair of channels within each
    of the `blocks`. Channels of the modalities in `coarse` are held to it only all together.
    """

    version: int = VERSION
    rate_hz: float | None
    labels: list[str]
    modalities: list[str]
    units: list[str]
    levels: dict[str, list[float | None]]
    blocks: list[list[int]] = []
    correlations: list[bytes] = []
    coarse: list[str] = []

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()

    @classmethod
    def from_json(cls, text: str | bytes) -> "Profile":
        """Raises ValueError if it is no profile, or that of a later release."""
        try:
            if (version := msgspec.json.decode(text, type=_Versioned).version) > VERSION:
                raise ValueError(f"this profile has version {version}, of a later release")
            return msgspec.json.decode(text, type=cls)
        except msgspec.MsgspecError as error:
            raise ValueError(f"this is no profile of a recording ({error})") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_text(self.to_json() + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Profile":
        return cls.from_json(Path(path).read_text(encoding="utf-8-sig", errors="replace"))

    def __post_init__(self) -> None:
        width = len(self.labels)
        lengths = {len(self.modalities), len(self.units), *map(len, self.levels.values())}
        if lengths != {width}:
            raise ValueError("its lists are not all of one length")
        sizes = [len(block) * (len(block) + 1) // 2 for block in self.blocks]
        is_within = all(0 <= place < width for block in self.blocks for place in block)
        if sizes != [len(each) for each in self.correlations] or not is_within:
            raise ValueError("its correlations do not fit its channels")

    def why_unlike(self, present: "Profile") -> str | None:
        """Return why it cannot be compared with the profile of the present recording."""
        if sorted(self.labels) != sorted(present.labels):
            return "other channels"
        order = self.order_for(present.labels)
        if [self.units[place] for place in order] != present.units:
            return "other units"
        if [self.modalities[place] for place in order] != present.modalities:
            return "other kinds of signal"
        if not np.isclose(self.rate_hz or 0, present.rate_hz or 0, rtol=SAME_RATE):
            return "another sample rate"
        return "no sound stretch" if self.is_empty else None

    @property
    def is_empty(self) -> bool:
        """Whether none of its channels was ever sound."""
        return all(value is None for values in self.levels.values() for value in values)

    def without(self, labels: Collection[str]) -> "Profile":
        """Return it with nothing known of the channels that have these labels."""
        is_gone = np.array([label in labels for label in self.labels])
        if not is_gone.any():
            return self
        levels = {
            name: [None if gone else value for gone, value in zip(is_gone, values, strict=True)]
            for name, values in self.levels.items()
        }
        correlations = []
        for block in map(np.array, self.blocks):
            pattern = self.pattern_of(block)
            pattern[is_gone[block]] = pattern[:, is_gone[block]] = np.nan
            correlations.append(packed(pattern))
        return msgspec.structs.replace(self, levels=levels, correlations=correlations)

    def coarsened(self, modalities: Collection[str]) -> "Profile":
        """Return it with the channels of these modalities telling only of the rig as a whole."""
        kept = [
            n for n, block in enumerate(self.blocks) if self.modalities[block[0]] not in modalities
        ]
        return msgspec.structs.replace(
            self,
            blocks=[self.blocks[n] for n in kept],
            correlations=[self.correlations[n] for n in kept],
            coarse=sorted({*self.coarse, *modalities}),
        )

    def order_for(self, labels: Sequence[str]) -> np.ndarray:
        """Return the place here of each of these channels, which are its own in any order."""
        order = np.empty(len(labels), int)
        order[np.argsort(labels, kind="stable")] = np.argsort(self.labels, kind="stable")
        return order

    def pattern_of(self, places: np.ndarray) -> np.ndarray:
        """Return the correlations among these of its channels, with NaN where they are not
        known.
        """
        pattern = np.full((len(places), len(places)), np.nan, np.float32)
        for block, packed in zip(self.blocks, self.correlations, strict=True):
            steps = np.frombuffer(packed, np.int8)
            matrix, upper = np.empty((len(block), len(block))), np.triu_indices(len(block))
            matrix[upper] = matrix.T[upper] = np.where(steps == _UNKNOWN, np.nan, steps / _STEPS)
            _, wanted, own = np.intersect1d(places, block, return_indices=True)
            pattern[np.ix_(wanted, wanted)] = matrix[np.ix_(own, own)]
        return pattern


class _Versioned(msgspec.Struct):
    version: int


def fitting(earlier: Sequence[Profile], present: Profile) -> tuple[list[Profile], list[str]]:
    """Return those that can be compared with the present recording, and notes on them and on the
    rest.
    """
    reasons = [profile.why_unlike(present) for profile in earlier]
    kept = [profile for profile, reason in zip(earlier, reasons, strict=True) if reason is None]
    notes = [
        f"left out {counted(n, 'earlier recording')} with {reason}"
        for reason, n in Counter(filter(None, reasons)).items()
    ]
    if kept:
        notes.append(f"compared with {counted(len(kept), 'earlier recording')}")
    return kept, notes


def packed(pattern: np.ndarray) -> bytes:
    """Return the upper triangle of a block's correlations, for `Profile.correlations`."""
    steps = np.round(_STEPS * pattern[np.triu_indices(len(pattern))].clip(-1, 1))
    return np.nan_to_num(steps, nan=_UNKNOWN).astype(np.int8).tobytes()
