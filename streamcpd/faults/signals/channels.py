"""What each channel records, and so which channels can be compared, and which are neighbours."""

import re
from collections import defaultdict
from collections.abc import Set
from typing import Literal

import numpy as np

from streamcpd.faults.pictures import Signal
from streamcpd.faults.rig import Kind, Rig
from streamcpd.faults.scalp import derivation_of, position_of
from streamcpd.faults.signals.medians import medians

Modality = Literal[
    "scalp",
    "bipolar",
    "depth",
    "meg",
    "probe",
    "eye",
    "heart",
    "muscle",
    "slow",
    "sensor",
    "counts",
]
BRAIN = frozenset({"scalp", "bipolar", "depth", "meg", "probe"})
STEADY = BRAIN | {"eye"}  # a heart's and a muscle's signals come and go by nature
ELECTRICAL = STEADY | {"heart", "muscle"}
CONTINUOUS = ELECTRICAL | {"slow", "sensor"}
EVERYTHING = CONTINUOUS | {"counts"}

LEAST_PEERS = 5  # channels, for their spread to mean anything
_NEARBY = 11  # sites, as in the IBL's filter along a probe (IBL 2022)
_WIDEST_BLOCK = 384  # channels that are all correlated with each other; wider rigs are cut up
_MICROVOLTS = {
    "v": 1e6,
    "volt": 1e6,
    "mv": 1e3,
    "millivolt": 1e3,
    "uv": 1,
    "microvolt": 1,
    "nv": 1e-3,
}
# Microvolts RMS in the bands. A scalp has 3 to 100, and the limits lie some ten times beyond that.
_PLAUSIBLE = {
    "scalp": (0.3, 1500),
    "bipolar": (0.2, 1500),
    "depth": (0.5, 8000),
    "probe": (0.5, 2000),
}
_ELECTRICAL_UNIT = re.compile(r"|.?[vt](/c?m)?|.*(volts?|tesla)|counts?|n/?a|a\.?u\.?|unknown")
_MAGNETIC_UNIT = re.compile(r".?t(/c?m)?|.*tesla")
_OF_THE_BODY: dict[Modality, re.Pattern[str]] = {
    "heart": re.compile(r"e[ck]g"),
    "muscle": re.compile(r"emg"),
    "eye": re.compile(r"e[or]g"),
}
_MAGNETIC_TYPE = re.compile(r"meg|mag|grad")
_DEPTH_TYPE = re.compile(r"ecog|[si]eeg|dbs|lfp|^lf$")
_PLAIN_TYPE = re.compile(r"|.*(eeg|exg|csd).*|ap|mn")  # these leave the modality to the preset


class Channels:
    """Each array has an entry for each channel.

    A channel's *peers* are those of its modality, type and unit. Only peers are compared.

    modality: what it records, by its type, its unit, its name and the preset.
    places: (channels, 2 or 3) on a probe or a head, or NaN. A probe's sites are taken to lie in
        the order of their numbers if nothing else is known, and `assumes_order` says so.
    blocks: lists of peers that are correlated with each other.
    microvolts: in one of its units, or NaN if the unit is no voltage or is not known.
    plausible_microvolts: (2, channels), the least and the greatest RMS that a brain gives, or NaN.
    is_declared: whether more than the sample rate says that it records the body.
    """

    def __init__(self, rig: Rig, kind: Kind) -> None:
        self.rig, self.kind, self.width = rig, kind, rig.n_channels
        blank = [""] * self.width
        names = list(rig.montage.names or blank)
        self.types = [each.strip().lower() for each in rig.montage.types or blank]
        self.units = units = [_plain_unit(each) for each in rig.montage.units or blank]
        self.modality = np.array(list(map(self._modality, names, self.types, units)))
        self.microvolts = np.array([microvolts_in(unit) for unit in units])
        self._in_own_unit = np.nan_to_num(self.microvolts, nan=1)
        self.plausible_microvolts = np.array(
            [_PLAUSIBLE.get(each, (np.nan,) * 2) for each in self.modality]
        ).T
        self.assumes_order = kind == "wideband" and not self._has_sites
        self.places = self._places(names)
        self.is_declared = np.array([bool(rig.preset or each) for each in self.types])
        self.is_declared |= np.isfinite(self.microvolts)
        self.is_declared |= np.isfinite(self.places).all(axis=1) & (not self.assumes_order)

        members = defaultdict(list)
        for channel, sort in enumerate(zip(self.modality, self.types, units, strict=True)):
            members[sort].append(channel)
        self.groups = [np.array(each) for each in members.values()]
        self.n_peers, self._group_of = np.zeros((2, self.width), int)
        for number, group in enumerate(self.groups):
            self.n_peers[group], self._group_of[group] = len(group), number
        self._masks: dict[frozenset[str], np.ndarray] = {}
        self._group_sets = _padded(self.groups)
        self.blocks = self._blocks(names)
        self._is_on_probe = self.are({"probe"}) & np.isfinite(self.places).all(axis=1)
        self._nearby_sets = _padded(self._nearby_sites())

    @property
    def _has_sites(self) -> bool:
        return len((self.rig.montage.positions or [()])[0]) == 2

    def _modality(self, name: str, type_: str, unit: str) -> Modality:
        if self.kind in ("spikes", "sensors"):
            return "counts" if self.kind == "spikes" else "sensor"
        is_plain = bool(_PLAIN_TYPE.fullmatch(type_))
        found: Modality | None = None
        for modality, pattern in _OF_THE_BODY.items():
            if pattern.search(type_) or (is_plain and pattern.search(name.lower())):
                found = modality
        if type_.startswith("ref_"):  # these listen to the room, and may well all hear the same
            return "sensor"
        if _MAGNETIC_TYPE.search(type_) or _MAGNETIC_UNIT.fullmatch(unit):
            found = "meg"
        is_electrical = found or is_plain or _DEPTH_TYPE.search(type_)
        if not (is_electrical and _ELECTRICAL_UNIT.fullmatch(unit)):
            return "sensor"
        if self.kind == "signals":
            return "slow"
        if found:
            return found
        is_deep = self.rig.preset == "lfp" or bool(_DEPTH_TYPE.search(type_))
        if self.kind == "wideband" or (is_deep and self._has_sites):
            return "probe"
        if derivation_of(name):
            return "bipolar"
        return "depth" if is_deep else "scalp"

    def _places(self, names: list[str]) -> np.ndarray:
        if self.assumes_order:
            return np.column_stack([np.zeros(self.width), np.arange(self.width)])
        if (places := self.rig.montage.places) is not None:
            return places
        places = np.array([position_of(name) or (np.nan,) * 3 for name in names])
        # Some caps number their electrodes in banks, and a few of those names look like places.
        is_named = np.isfinite(places[self.modality == "scalp", 0])
        return places if is_named.sum() > len(is_named) / 2 else np.full(places.shape, np.nan)

    def _blocks(self, names: list[str]) -> list[np.ndarray]:
        """A derivation that a montage repeats is left out, since it is meant to be a copy."""
        blocks, seen = [], set()
        for group in self.groups:
            distinct = []
            for channel in group:
                derivation = derivation_of(names[channel])
                if derivation is None or derivation not in seen:
                    distinct.append(channel)
                seen.add(derivation)
            if len(distinct) > 1 and self.modality[group[0]] != "counts":
                blocks += np.array_split(np.array(distinct), -(-len(distinct) // _WIDEST_BLOCK))
        return blocks

    def _nearby_sites(self) -> list[np.ndarray]:
        nearby = []
        for site in np.flatnonzero(self._is_on_probe):
            others = self.groups[self._group_of[site]]
            distances = np.linalg.norm(self.places[others] - self.places[site], axis=1)
            nearby.append(others[np.argsort(distances, kind="stable")[:_NEARBY]])
        return nearby

    def are(self, modalities: Set[str]) -> np.ndarray:
        """Return which channels record one of these modalities. The array is shared."""
        key = frozenset(modalities)
        if key not in self._masks:
            self._masks[key] = np.isin(self.modality, list(key))
            self._masks[key].flags.writeable = False
        return self._masks[key]

    def peers(self, values: np.ndarray, fewest: int = 1) -> np.ndarray:
        """Return the median of each channel's peers, itself among them, in `values` (...,
        channels).

        It is NaN where under `fewest` of them are known.
        """
        return medians(values, self._group_sets, fewest, self._group_of)

    def nearby(self, values: np.ndarray, fewest: int = 1) -> np.ndarray:
        """The same, but on a probe of the nearest sites alone, since tissue differs along it."""
        if len(self._nearby_sets) == self.width:
            return medians(values, self._nearby_sets, fewest)
        result = self.peers(values, fewest)
        if len(self._nearby_sets):
            result[..., self._is_on_probe] = medians(values, self._nearby_sets, fewest)
        return result

    def in_own_unit(self, values: np.ndarray) -> np.ndarray:
        """Return amplitudes as a fault's size gives them: in microvolts, if the unit is a
        voltage.
        """
        return np.asarray(values * self._in_own_unit)

    def unit(self, channel: int) -> str:
        if np.isfinite(self.microvolts[channel]):
            return "\N{MICRO SIGN}V"
        return (self.rig.montage.units[channel] if self.rig.montage.units else "") or "units"

    def signal(self, channel: int) -> Signal:
        """Return the name, quantity and unit under which a channel is plotted."""
        name, unit = self.rig.montage.label(channel), self.unit(channel)
        if np.isfinite(self.microvolts[channel]):
            return Signal(name, f"voltage ({unit})", float(self.microvolts[channel]))
        if self.modality[channel] == "counts":
            return Signal(name, "spikes (a sample)")
        return Signal(name, "signal (the rig's units)" if unit == "units" else f"signal ({unit})")

    def neighbour(self, channels: list[int]) -> int | None:
        """Return the nearest peer of the first of `channels` that is not among them, if any.

        Without positions, that is the nearest in the rig's order.
        """
        if not channels:
            return None
        first = channels[0]
        others = np.setdiff1d(self.groups[self._group_of[first]], channels)
        if not len(others):
            return None
        distances = np.linalg.norm(self.places[others] - self.places[first], axis=1)
        return int(others[np.lexsort([abs(others - first), distances])[0]])


def microvolts_in(unit: str) -> float:
    """Return how many microvolts one of a unit has, or NaN if it is no voltage."""
    return _MICROVOLTS.get(_plain_unit(unit).rstrip("s"), np.nan)


def _plain_unit(unit: str) -> str:
    return re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", unit.strip()).lower()


def _padded(sets: list[np.ndarray]) -> np.ndarray:
    table = np.full((len(sets), max(map(len, sets), default=1)), -1)
    for row, members in zip(table, sets, strict=True):
        row[: len(members)] = members
    return table
