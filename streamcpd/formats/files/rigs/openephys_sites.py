"""The places of a Neuropixels stream's channels, from what Open Ephys saves.

structure.oebin gives each channel's electrode, which stays right when channels are picked or
reordered. settings.xml names the probe, and gives places by the probe's own channel numbers.
"""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.rigs.neuropixels import GRIDS, VERSION_1, VERSION_2
from streamcpd.samples.positions import known_places

_BAND = re.compile(r"-(AP|LFP)$")
_CHANNEL = re.compile(r"(?:CH|AP|LFP)([0-9]{1,5})")


class ProbeStream(NamedTuple):
    """`electrodes` has None for a channel that gives none, as in GUI 0.5."""

    name: str
    processor_id: str
    channel_names: Sequence[str]
    electrodes: Sequence[int | None]


def positions_of(
    stream: ProbeStream, recording: Path, read: Callable[[Path], str], notes: list[str]
) -> np.ndarray | None:
    """(channels, 2), with NaN for a channel that is no site. `recording` is a folder."""
    numbers = np.array(stream.electrodes, float)
    given = numbers[np.isfinite(numbers)]
    are_sound = 0 < len(given) == len(set(given))  # for some probes, the plugin repeats one
    file = _settings_file(recording.absolute())
    try:
        probes = _probes(ElementTree.fromstring(read(file)), stream) if file.is_file() else []
    except (OSError, InputError, ValueError, ElementTree.ParseError) as error:
        notes.append(f"{file.name} cannot be read: {error}")
        probes = []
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
