"""Where the sites of Neuropixels probes lie, from what SpikeGLX and Open Ephys save."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from streamcpd.errors import InputError
from streamcpd.samples.montage import Montage, as_serial, known_places

# The grids of sites on Neuropixels probes, for files that give a site's row but not its place.
#
# The figures are those of the table of probe features that probeinterface 0.4.2 carries.

_SHANK_PITCH = 250  # µm


class Grid(NamedTuple):
    """Those of one shank. The offsets are from its edge to the first site of an even row and of
    an odd one. They and the pitches are in µm."""

    n_columns: int
    n_rows: int
    even_offset: float
    odd_offset: float
    column_pitch: float
    row_pitch: float

    def places(self, shanks: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        offsets = np.where(rows % 2, self.odd_offset, self.even_offset)
        across = shanks * _SHANK_PITCH + offsets + columns * self.column_pitch
        return np.column_stack([across, rows * self.row_pitch]).astype(float)

    def places_of_electrodes(self, numbers: np.ndarray) -> np.ndarray:
        """Return the places of electrodes, in micrometres.

        They count along each row, from the tip up, and shank by shank.
        """
        shanks, within = np.divmod(numbers, self.n_columns * self.n_rows)
        rows, columns = np.divmod(within, self.n_columns)
        return self.places(shanks, columns, rows)


VERSION_1 = Grid(2, 480, 27, 11, 32, 20)
VERSION_2 = Grid(2, 640, 27, 27, 32, 15)
_PARTS = {
    VERSION_1: "NP1000 NP1001 NP1010 NP1011 NP1012 NP1013 NP1014 "
    "PRB_1_2_0480_2 PRB_1_4_0480_1 PRB_1_4_0480_1_C",
    Grid(2, 480, 27, 27, 32, 20): "NP1015 NP1016 NP1017",
    Grid(2, 1248, 27, 11, 87, 20): "NP1020 NP1021",
    Grid(2, 1248, 11, 11, 103, 20): "NP1022",
    Grid(2, 2208, 27, 11, 87, 20): "NP1030 NP1031",
    Grid(2, 2208, 11, 11, 103, 20): "NP1032 NP1033 NP1040 NP1041 NP1042 NP1050 NP1051",
    Grid(8, 48, 14, 14, 6, 6): "NP1100",
    Grid(8, 768, 15.5, 15.5, 6, 6): "NP1110",
    Grid(2, 192, 6.75, 6.75, 4.5, 4.5): "NP1120",
    Grid(1, 384, 6.25, 6.25, 0, 3): "NP1121",
    Grid(16, 24, 12.5, 12.5, 3, 3): "NP1122",
    Grid(12, 32, 10.25, 10.25, 4.5, 4.5): "NP1123",
    Grid(2, 64, 56.5, 36.5, 32, 31): "NP1200 NP1210",
    Grid(2, 480, 11, 11, 48, 20): "NP1300 NP1400",
    VERSION_2: "NP2000 NP2003 NP2004 NP2005 NP2010 NP2013 NP2014 NP2020 NP2021 "
    "PRB2_1_2_0640_0 PRB2_1_4_0480_1 PRB2_4_2_0640_0 PRB2_4_4_0480_1",
}
GRIDS = {part: grid for grid, parts in _PARTS.items() for part in parts.split()}  # by part number


# The maps in a SpikeGLX .meta, which have an entry for each saved neural channel.
#
# snsGeomMap is (part, shanks, their pitch, width), then (shank:x:z:used) in µm. The older
# snsShankMap is (shanks, columns, rows), then (shank:column:row:used).

_PARTS_OF_TYPES = {"0": "NP1000", "21": "NP2000", "24": "NP2010"}  # later types are part numbers
_LARGEST = 1e6  # µm; a number beyond it is damage


class Sites(NamedTuple):
    """`positions` are (sites, 2), or None if the probe's pitches are not known."""

    positions: np.ndarray | None
    is_used: np.ndarray

    def picked(self, rows: list[int]) -> "Sites":
        return Sites(None if self.positions is None else self.positions[rows], self.is_used[rows])


def sites_in(meta: Mapping[str, str], count: int, notes: list[str]) -> Sites | None:
    """Return the sites in the first map of a .meta that is whole, or None if there is none."""
    for key in "snsGeomMap", "snsShankMap":
        entries = re.findall(r"\(([^()]*)\)", meta.get(key, ""))
        if len(entries) < 2:
            continue
        try:
            shanks, across, along, used = _numbers(entries[1:], count).T
            if key == "snsGeomMap":
                pitch = _shank_pitch(entries[0])
                return Sites(np.column_stack([shanks * pitch + across, along]), used != 0)
        except (ValueError, IndexError):
            notes.append(f"its {key} is not used, since it is no map of {count} channels")
            continue
        if grid := _grid_of(meta):
            return Sites(grid.places(shanks, across, along), used != 0)
        notes.append("the pitches of its probe are not known; --positions gives the sites' places")
        return Sites(None, used != 0)
    return None


def _numbers(entries: list[str], count: int) -> np.ndarray:
    """(count, 4). The oldest maps have no fourth number, and use every site."""
    table = np.array([[*entry.split(":"), "1"][:4] for entry in entries], float)
    if table.shape != (count, 4) or not (np.abs(table) < _LARGEST).all():
        raise ValueError("it does not fit")
    return table


def _shank_pitch(head: str) -> float:
    if not abs(pitch := float(head.split(",")[2])) < _LARGEST:
        raise ValueError("it is damaged")
    return pitch


def _grid_of(meta: Mapping[str, str]) -> Grid | None:
    if meta["typeThis"] != "imec":
        return None
    kind = meta.get("imDatPrb_type") or "0"  # phase 3A gives neither a type nor a part
    by_type = GRIDS.get(_PARTS_OF_TYPES.get(kind, f"NP{kind}"))
    return GRIDS.get(meta.get("imDatPrb_pn", ""), by_type)


# The places of a Neuropixels stream's channels, from what Open Ephys saves.
#
# structure.oebin gives each channel's electrode, which stays right when channels are picked or
# reordered. settings.xml names the probe, and gives places by the probe's own channel numbers.

_BAND = re.compile(r"-(AP|LFP)$")
_CHANNEL = re.compile(r"(?:CH|AP|LFP)([0-9]{1,5})")


class ProbeStream(NamedTuple):
    """`electrodes` has None for a channel that gives none, as in GUI 0.5."""

    name: str
    processor_id: str
    channel_names: Sequence[str]
    electrodes: Sequence[int | None]


def probe_montage(
    stream: ProbeStream, recording: Path, read: Callable[[Path], str], notes: list[str]
) -> Montage:
    """Return the positions of a stream's channels, and the serial number of its probe.

    `recording` is the folder of the stream's structure.oebin.
    """
    file, settings = _settings_file(recording.absolute()), ElementTree.Element("SETTINGS")
    try:
        if file.is_file():
            settings = ElementTree.fromstring(read(file))
    except (OSError, InputError, ValueError, ElementTree.ParseError) as error:
        notes.append(f"{file.name} cannot be read: {error}")
    probes = _probes(settings, stream)
    montage = Montage(serial=_serial(probes, settings))
    return montage.with_places(_places(stream, probes, file, notes))


def _serial(probes: list[ElementTree.Element], settings: ElementTree.Element) -> str | None:
    """A probe with a stream for each shank is listed for each, so its number names no stream."""
    if len(probes) != 1:
        return None
    every = [each.get("probe_serial_number") for each in settings.iter("NP_PROBE")]
    own = probes[0].get("probe_serial_number")
    return as_serial(own) if every.count(own) == 1 else None


def _places(
    stream: ProbeStream, probes: list[ElementTree.Element], file: Path, notes: list[str]
) -> np.ndarray | None:
    """(channels, 2) in micrometres, with NaN for a channel that is no site."""
    numbers = np.array(stream.electrodes, float)
    given = numbers[np.isfinite(numbers)]
    are_sound = 0 < len(given) == len(set(given))  # for some probes, the plugin repeats one
    grids = {GRIDS.get(probe.get("probe_part_number", "")) for probe in probes}
    if are_sound and len(grids) == 1 and (grid := grids.pop()):
        return grid.places_of_electrodes(numbers)
    if len(probes) == 1 and (places := _listed_places(probes[0], stream)) is not None:
        return places
    if are_sound:
        # Only version 1.0 and its kin have a stream for each band.
        grid, version = (VERSION_1, "1.0") if _BAND.search(stream.name) else (VERSION_2, "2.0")
        notes.append(
            f"no {file.name} tells its probe's pitches, so those of Neuropixels {version} are "
            "assumed; --positions gives others"
        )
        return grid.places_of_electrodes(numbers)
    if probes:
        notes.append(f"{file.name} does not tell where its channels lie; --positions gives that")
    return None


def _settings_file(recording: Path) -> Path:
    """Each experiment has one, beside its folder."""
    experiment = recording.parent
    number = experiment.name.removeprefix("experiment")
    is_later = number.isdecimal() and number != "1"
    return experiment.parent / (f"settings_{number}.xml" if is_later else "settings.xml")


def _probes(settings: ElementTree.Element, stream: ProbeStream) -> list[ElementTree.Element]:
    """The stream's probe; or all of its processor's, if it cannot be told which."""
    if "ADC" in stream.name:  # a OneBox's own inputs
        return []
    for processor in settings.iter("PROCESSOR"):
        if processor.get("nodeId", processor.get("NodeId")) == stream.processor_id:
            probes = [each for each in processor.iter("NP_PROBE") if each.get("isEnabled") != "0"]
            every = (_BAND.sub("", each.get("name", "")) for each in processor.findall("STREAM"))
            names = [name for name in dict.fromkeys(every) if "ADC" not in name]
            if len(names) == len(probes) and (own := _BAND.sub("", stream.name)) in names:
                return [probes[names.index(own)]]
            return probes
    return []


def _listed_places(probe: ElementTree.Element, stream: ProbeStream) -> np.ndarray | None:
    """The plugin has set the shanks apart already."""
    across, along = probe.find("ELECTRODE_XPOS"), probe.find("ELECTRODE_YPOS")
    found = (_CHANNEL.fullmatch(name) for name in stream.channel_names)
    numbers = {i: int(match[1]) for i, match in enumerate(found) if match}
    if across is None or along is None:
        return None
    # Names counted from 1 until well after electrodes came to be given, and count from 0 now.
    if 0 in numbers.values():
        first = 0
    elif len(across.attrib) in numbers.values() or set(stream.electrodes) == {None}:
        first = 1
    else:
        return None
    places = np.full((len(stream.channel_names), 2), np.nan)
    try:
        for i, number in numbers.items():
            places[i] = [float(axis.get(f"CH{number - first}", "nan")) for axis in (across, along)]
    except ValueError:
        return None
    return known_places(places)
