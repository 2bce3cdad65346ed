"""Which recordings of a study come from one rig, and what each is compared with."""

import hashlib
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from streamcpd.faults.profile import IMPLANTED, SAME_RATE, Profile, packed
from streamcpd.faults.signals.channels import microvolts_in
from streamcpd.faults.signals.measures.correlation import Neighbours, Pattern
from streamcpd.formats.files.bids import recording_name

FEWEST_PEERS = 2  # with one, nobody can tell which of the two is wrong
MOST_PEERS = 15  # their quartiles hardly move with more, and memory stays the same
_SHARED_CHANNELS = 0.7  # of the wider one's, for two recordings to be of one rig
# The checks blame a level from 3 times beyond the others' range, a swap from a fit that is 1.25
# times better, and a channel whose likeness to its neighbours is under 0.35, or under -0.5.
_FACTORS, _SWAPS, _LIKENESSES = (2.0, 3.0, 4.0), (1.25,), (0.35, -0.5)
_LEAST_CORRELATION, _POOR_FIT = 0.35, 0.5


class Survey(msgspec.Struct, frozen=True):
    """A recording's first minutes. Images have no `profile`. `marked` channels were left out."""

    profile: Profile | None
    marked: list[str]


class Setup(NamedTuple):
    """What two recordings must have in common to be compared channel by channel."""

    rate_hz: float
    modality: str
    subject: str | None
    channels: frozenset[str]

    def is_like(self, other: "Setup") -> bool:
        widest = max(len(self.channels), len(other.channels))
        return (
            (self.modality, self.subject) == (other.modality, other.subject)
            and math.isclose(self.rate_hz, other.rate_hz, rel_tol=SAME_RATE)
            and len(self.channels & other.channels) >= _SHARED_CHANNELS * widest
        )


class Rigs:
    """Sorts recordings by their rig. It holds none of their profiles."""

    def __init__(self) -> None:
        self._members: dict[Setup, list[Path]] = defaultdict(list)
        self._sound: set[Path] = set()

    def add(self, path: Path, survey: Survey) -> None:
        profile = survey.profile
        if profile is None:
            return
        [(modality, _)] = Counter(profile.modalities).most_common(1)
        name = recording_name(path)
        subject = name.entities["sub"] if name and modality in IMPLANTED else None
        channels = frozenset([*profile.labels, *survey.marked])
        self._members[Setup(profile.rate_hz or 0, modality, subject, channels)].append(path)
        if any(value is not None for value in profile.levels["rms"]):
            self._sound.add(path)

    def panels(self) -> Mapping[Path, Sequence[Path]]:
        """Return, for each recording, some sound ones of its rig. It may be among them itself."""
        rigs: dict[Setup, list[Path]] = {}
        for setup in sorted(self._members, key=lambda each: -len(self._members[each])):
            commonest = next(filter(setup.is_like, rigs), setup)
            rigs.setdefault(commonest, []).extend(self._members[setup])
        panels: dict[Path, Sequence[Path]] = {}
        for paths in rigs.values():
            sound = sorted(self._sound.intersection(paths), key=_by_lot)
            panels |= dict.fromkeys(paths, sound[: MOST_PEERS + 1])
        return panels


def _by_lot(path: Path) -> tuple[bytes, Path]:
    """The first by name would all be of one period. The lot is the same from any folder."""
    name = "/".join(path.absolute().parts[-2:])
    return hashlib.sha256(name.encode(errors="replace")).digest(), path


def fitted_to(present: Profile, other: Profile) -> Profile:
    """Return another recording's profile on the channels, and in the units, of the present one.

    A channel that the other lacks, perhaps because it was marked as bad there, is unknown in it.
    """
    # A montage may repeat a name, so the nth of that name goes with the nth.
    own = defaultdict(list)
    for place, sort in enumerate(zip(other.labels, other.modalities, strict=True)):
        own[sort].append(place)
    places, factors = [], []
    for channel, sort in enumerate(zip(present.labels, present.modalities, strict=True)):
        place = own[sort].pop(0) if own[sort] else -1 - channel
        places.append(place)
        factors.append(_factor(other.units[place], present.units[channel]) if place >= 0 else 0)

    def converted(values: list[float | None]) -> list[float | None]:
        found = (
            values[place] if factor else None for place, factor in zip(places, factors, strict=True)
        )
        return [value and value * factor for value, factor in zip(found, factors, strict=True)]

    return msgspec.structs.replace(
        present,
        levels={name: converted(values) for name, values in other.levels.items()},
        correlations=[
            packed(other.pattern_of(np.array(places)[block])) for block in present.blocks
        ],
    )


def _factor(unit: str, wanted: str) -> float:
    """0 if the one cannot be turned into the other."""
    if unit == wanted:
        return 1.0
    return float(np.nan_to_num(microvolts_in(unit) / microvolts_in(wanted)))


def standing_out(present: Profile, peers: Sequence[Profile]) -> list[tuple[str, float, list[int]]]:
    """Return roughly how a recording differs from its `peers`, which are fitted to it.

    Each entry has a measure, a limit, and the channels that are beyond it. As long as these stay
    the same, other recordings may come and go without this one's being checked again.
    """
    if not peers:
        return []
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # of unknown channels
        signs = [*_of_levels(present, peers), *_of_wiring(present, peers)]
    return [(name, limit, np.flatnonzero(at).tolist()) for name, limit, at in signs if at.any()]


def _of_levels(present: Profile, peers: Sequence[Profile]) -> list[tuple[str, float, np.ndarray]]:
    signs = []
    for name in "band_1", "band_3", "band_4", "rms":
        own = np.log(np.array(present.levels[name], float))
        others = np.log(np.array([peer.levels[name] for peer in peers], float))
        low, middle, high = np.nanquantile(others, [0.25, 0.5, 0.75], axis=0, method="nearest")
        beyond = {name: np.nanmedian(own - np.clip(own, low, high), keepdims=True)}
        if name == "rms":
            share = own - np.nanmedian(own - middle)
            beyond["share"] = share - np.clip(share, low, high)
        for measure, logs in beyond.items():
            signs += [(measure, factor, np.abs(logs) > math.log(factor)) for factor in _FACTORS]
    return signs


def _of_wiring(present: Profile, peers: Sequence[Profile]) -> list[tuple[str, float, np.ndarray]]:
    signs = []
    for block in map(np.array, present.blocks):
        own = present.pattern_of(block)
        usual = np.nanmedian([peer.pattern_of(block) for peer in peers], axis=0)
        is_live = np.isfinite(own.diagonal())
        likeness = Neighbours(usual, _LEAST_CORRELATION).likeness(own[None], is_live[None])[0]
        swap = Pattern(usual).fit_of(own, _POOR_FIT).swap
        signs += [("likeness", limit, likeness < limit) for limit in _LIKENESSES]
        signs += [("swap", limit, swap > limit) for limit in _SWAPS]
    return signs
