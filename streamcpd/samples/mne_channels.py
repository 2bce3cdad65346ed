"""What MNE's `info` says of each channel. MNE itself is not imported."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcpd.samples.positions import known_places

_ELECTRODES = ("eeg", "seeg", "ecog", "dbs")
_SI_UNITS = dict.fromkeys([*_ELECTRODES, "eog", "ecg", "emg"], "V")  # by MNE's type
_SI_UNITS |= {"mag": "T", "ref_meg": "T", "grad": "T/m"}

# Coil types are those of FIFF's constants. CTF's files keep their compensation in the upper bits.
_COIL_BITS = 0xFFFF
_REFERENCE_GRADIOMETERS = (4004, 4005, 5003, 5004, 7503)  # of Magnes, CTF and Artemis
# Revisions of one sensor, which a Vectorview helmet mixes.
_SAME_COIL = dict.fromkeys(range(3011, 3016), 3012) | dict.fromkeys(range(3021, 3026), 3022)


def types_of(source: Any, keep: Sequence[int]) -> list[str]:
    """MNE's, but MEG sensors share a type only if they share a kind of coil.

    The commonest coil keeps the plain name, and any other has its number, as in "mag_7001".
    """
    types, coils = source.get_channel_types(), dict[int, int]()
    counts: defaultdict[str, Counter[int]] = defaultdict(Counter)
    for i, channel in enumerate(source.info["chs"]):
        if types[i] in ("mag", "grad", "ref_meg"):
            coil = int(channel["coil_type"]) & _COIL_BITS
            if types[i] == "ref_meg":
                types[i] = "ref_grad" if coil in _REFERENCE_GRADIOMETERS else "ref_mag"
            coils[i] = _SAME_COIL.get(coil, coil)
            counts[types[i]][coils[i]] += 1
    for i, coil in coils.items():
        if coil != counts[types[i]].most_common(1)[0][0]:
            types[i] = f"{types[i]}_{coil}"
    return [types[i] for i in keep]


def units_of(source: Any, keep: Sequence[int]) -> list[str]:
    """Empty for a channel that is neither electric nor magnetic."""
    return [_SI_UNITS.get(kind, "") for kind in source.get_channel_types(keep)]


def positions_of(source: Any, keep: Sequence[int]) -> np.ndarray | None:
    """Of the electrodes that a montage has placed: (channels, 3), in metres on the head."""
    places = np.full((len(keep), 3), np.nan)
    for row, (i, kind) in enumerate(zip(keep, source.get_channel_types(keep), strict=True)):
        place = source.info["chs"][i]["loc"][:3]
        if kind in _ELECTRODES and place.any():  # older files have zeros where there is none
            places[row] = place
    return known_places(places)
