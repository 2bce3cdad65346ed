"""What is known of channels: where they lie, which are idle, and what MNE says of them."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# As messages and configs hold them. JSON has no NaN, so None stands for what is not known.
Positions = tuple[tuple[float | None, ...], ...]

LONGEST_SERIAL = 64  # characters
_APART = 1000.0  # µm; no spike is seen from so far, so such sites are nobody's neighbours


class Montage(NamedTuple):
    """What is known of the channels of a file, an array or a stream. Any field may be None.

    Snapshots store it as a list, so new fields go last.

    Attributes
    ----------
    types, units, names
        A text for each channel, which is empty where it is not known. A type is a word such as
        "eeg" or "mag".
    positions
        For each channel, micrometres across and along a probe, or x, y and z on a head.
    shape, voxel_mm
        If a sample is an image, its shape, and the size of a voxel along each axis.
    numbers
        The rig's own number for each channel, where that is not simply its place.
    serial
        The serial number of the probe or headstage that they are on.
    """

    types: Sequence[str] | None = None
    units: Sequence[str] | None = None
    positions: Positions | None = None
    voxel_mm: tuple[float, ...] | None = None
    shape: tuple[int, ...] | None = None
    names: Sequence[str] | None = None
    numbers: Sequence[int] | None = None
    serial: str | None = None

    @property
    def places(self) -> np.ndarray | None:
        """The positions as an array (channels, 2 or 3), with NaN where they are not known."""
        return None if self.positions is None else np.array(self.positions, float)

    def with_places(self, places: Any) -> "Montage":
        """Return it with other positions, or None. Raises ValueError if they are malformed."""
        return self._replace(positions=None if places is None else as_positions(places))

    def number(self, channel: int) -> int:
        """Return the rig's number for the channel at this place."""
        return int(channel if self.numbers is None else self.numbers[channel])

    def label(self, channel: int) -> str:
        """Return the name of the channel at this place, or else one such as "channel 7"."""
        return self.names[channel] if self.names else f"channel {self.number(channel)}"

    def picked(self, channels: Sequence[int]) -> "Montage":
        """Return the montage of the channels at these places, which keep their numbers.

        They remain an image only if they are all of its voxels, in order.
        """

        def of_channels(values: Sequence[Any] | None) -> list[Any] | None:
            if not values or len(values) <= max(channels, default=0):
                return None
            return [values[channel] for channel in channels]

        positions = of_channels(self.positions)
        is_image = self.shape is not None and list(channels) == list(range(math.prod(self.shape)))
        return Montage(
            names=of_channels(self.names),
            numbers=[self.number(channel) for channel in channels],
            types=of_channels(self.types),
            units=of_channels(self.units),
            positions=None if positions is None else tuple(positions),
            shape=self.shape if is_image else None,
            voxel_mm=self.voxel_mm if is_image else None,
            serial=self.serial,
        )


def as_serial(text: str | None) -> str | None:
    """Return a serial number as a rig wrote it, or None if it is none, as 0 is."""
    text = (text or "").strip()
    return text if text.strip("0") and text.isprintable() and len(text) <= LONGEST_SERIAL else None


def as_positions(places: Any) -> Positions:
    """Raises ValueError, which names the entry that is wrong."""
    try:
        rows = [[math.nan if value is None else float(value) for value in row] for row in places]
    except (TypeError, ValueError):
        raise ValueError("positions must hold a list of numbers for each channel") from None
    for i, row in enumerate(rows):
        if len(row) not in (2, 3):
            raise ValueError(f"positions[{i}] must be [across, along] or [x, y, z], not {row[:4]}")
        if len(row) != len(rows[0]):
            raise ValueError(
                f"positions[{i}] has {len(row)} numbers, but the first entry has {len(rows[0])}"
            )
        if any(map(math.isinf, row)):
            raise ValueError(f"positions[{i}] is infinite; give nan for a place that is not known")
    return tuple(tuple(None if math.isnan(value) else value for value in row) for row in rows)


def known_places(places: np.ndarray) -> np.ndarray | None:
    """Return the places, with NaN throughout a row that is partly unknown.

    It is None if all that is known is one place, as when a writer fills in a field that it must
    give.
    """
    is_known = np.isfinite(places).all(axis=1)
    if not is_known.any() or (is_known.sum() > 1 and not np.ptp(places[is_known], axis=0).any()):
        return None
    return np.where(is_known[:, None], places, np.nan)


def set_apart(places: np.ndarray, shanks: Sequence[object]) -> np.ndarray:
    """Return places (channels, 2) with the shanks side by side, if each counts from its own tip."""
    is_known = np.isfinite(places).all(axis=1)
    members: dict[object, list[int]] = {}
    for channel in np.flatnonzero(is_known).tolist():
        members.setdefault(shanks[channel], []).append(channel)
    n_within = sum(len(np.unique(places[each], axis=0)) for each in members.values())
    if not members or len(np.unique(places[is_known], axis=0)) == n_within:
        return places
    moved, step = places.astype(float), np.ptp(places[is_known, 0]) + _APART
    for number, each in enumerate(members.values()):
        moved[each, 0] += number * step
    return moved


# Channels that hold no signal by design. They have types of their own, and are not checked.

UNUSED = "unused"  # the rig says so
REFERENCE = "reference"  # against which the others were measured, so that it holds only zeros

_REFERENCE_NAME = re.compile(r"(v ?|vertex )?ref(erence)?(-ref)?|(?P<electrode>\w+)-(?P=electrode)")
# EGI numbers a net's 32 to 256 electrodes from E1, and stores the vertex reference after them.
_NET_SIZES = (32, 64, 128, 256)
_SPREAD_SAMPLES = 10_000  # enough for a rough size, without a copy of a long recording


def is_idle(kind: str) -> bool:
    """Return whether a channel of this type holds no signal by design."""
    return kind.lower() in (UNUSED, REFERENCE)


def named_as_reference(names: Sequence[str]) -> list[int]:
    """Return the channels named like VREF or Cz-Cz, but not Cz-Ref, and an EGI net's vertex."""
    plain = [name.lower().strip().removeprefix("eeg ") for name in names]
    found = {i for i, name in enumerate(plain) if _REFERENCE_NAME.fullmatch(name)}
    net = [i for i, name in enumerate(plain) if re.fullmatch(r"e[1-9]\d{0,2}", name)]
    if len(net) > _NET_SIZES[0] / 2:  # some may have been dropped as bad
        last = net[-1]
        if int(plain[last][1:]) - 1 in _NET_SIZES:
            found.add(last)
        elif plain[last + 1 : last + 2] == ["cz"]:
            found.add(last + 1)
    return sorted(found)


def with_references(types: Sequence[str], names: Sequence[str], samples: np.ndarray) -> list[str]:
    """Return the types, with REFERENCE where both the name and the `samples` (n, channels) show
    one.

    A name alone will not do, since the channel has a signal once the data are referenced anew.
    """
    marked = list(types)
    for channel in named_as_reference(names):
        values = samples[:, channel]
        known = np.isfinite(values)
        if not known.any() or values[known].min() < values[known].max():
            continue
        # A file's whole counts may miss zero by a little, but a channel at its rail is far off.
        some = np.flatnonzero(known)[:_SPREAD_SAMPLES]
        with np.errstate(invalid="ignore", over="ignore"):
            spreads = samples[some].std(axis=0, dtype=float)
        if abs(float(values[known][0])) <= np.median(spreads[np.isfinite(spreads)]):
            marked[channel] = REFERENCE
    return marked


# What MNE's `info` says of each channel. MNE itself is not imported.

_ELECTRODES = ("eeg", "seeg", "ecog", "dbs")
_SI_UNITS = dict.fromkeys([*_ELECTRODES, "eog", "ecg", "emg"], "V")  # by MNE's type
_SI_UNITS |= {"mag": "T", "ref_meg": "T", "grad": "T/m"}

# Coil types are those of FIFF's constants. CTF's files keep their compensation in the upper bits.
_COIL_BITS = 0xFFFF
_REFERENCE_GRADIOMETERS = (4004, 4005, 5003, 5004, 7503)  # of Magnes, CTF and Artemis
# Revisions of one sensor, which a Vectorview helmet mixes.
_SAME_COIL = dict.fromkeys(range(3011, 3016), 3012) | dict.fromkeys(range(3021, 3026), 3022)


def types_of(source: Any, keep: Sequence[int]) -> list[str]:
    """Return MNE's types, except that MEG sensors share one only if they share a kind of coil.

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
    """Return the SI unit of each channel in `keep`, or "" if it is not electric or magnetic."""
    return [_SI_UNITS.get(kind, "") for kind in source.get_channel_types(keep)]


def positions_of(source: Any, keep: Sequence[int]) -> np.ndarray | None:
    """Return the places (channels, 3) of MNE's electrodes, in metres on the head."""
    places = np.full((len(keep), 3), np.nan)
    for row, (i, kind) in enumerate(zip(keep, source.get_channel_types(keep), strict=True)):
        place = source.info["chs"][i]["loc"][:3]
        if kind in _ELECTRODES and place.any():  # older files have zeros where there is none
            places[row] = place
    return known_places(places)
