"""Open Ephys binary: structure.oebin, and a folder of int16 samples for each stream."""

import math
import re
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.arrays.plain import read_header
from streamcpd.formats.files.clock import Clock, gaps_in_count
from streamcpd.formats.files.decoding import read_text
from streamcpd.formats.files.recording import ReadOptions, Recording, choose, listed
from streamcpd.formats.files.rigs.counts import calibrated, int16_rows, refuse_other_width
from streamcpd.formats.files.rigs.neuropixels import ProbeStream, probe_montage

INDEX_FILES = ("sample_numbers.npy", "timestamps.npy")  # the latter in GUI 0.5
_SYNC = re.compile(r"(^|[_ ])SYNC\d*$", re.IGNORECASE)
_ELECTRODE = 0  # among the types of channel, which the GUI writes since 1.0
# Before that only its name tells of a stream of analog inputs, or of a board's own sensors.
_AUXILIARY = re.compile(r"^NI-DAQ|^OneBox.*ADC|\.(memory[ _]usage|IMU[ _]port)", re.IGNORECASE)


class _Channel(msgspec.Struct):
    channel_name: str
    bit_volts: float
    units: str = ""
    type: Any = None
    channel_metadata: Any = None  # each plugin's own, so nothing in it makes the file damaged

    @property
    def electrode(self) -> int | None:
        """Its site on a Neuropixels probe."""
        if not isinstance(self.channel_metadata, list):
            return None
        for entry in self.channel_metadata:
            match entry:
                case {"name": "electrode_index", "value": [int(number)] | int(number)}:
                    return number if 0 <= number < 1 << 16 else None
        return None


class _Stream(msgspec.Struct):
    folder_name: str
    sample_rate: float
    num_channels: int
    channels: list[_Channel]
    stream_name: str = ""
    source_processor_id: Any = None

    @property
    def folder(self) -> str:
        return self.folder_name.strip("/\\")

    @property
    def is_auxiliary(self) -> bool:
        """Whether it has no electrodes."""
        types = [channel.type for channel in self.channels]
        is_typed = bool(types) and all(isinstance(each, int) for each in types)
        return (is_typed and _ELECTRODE not in types) or bool(_AUXILIARY.search(self.folder))

    def signal_columns(self) -> list[int]:
        """Return all columns but those of the sync channels."""
        if len(self.channels) != self.num_channels:
            raise InputError(
                f"num_channels is {self.num_channels}, but {len(self.channels)} are listed"
            )
        return [i for i, each in enumerate(self.channels) if not _SYNC.search(each.channel_name)]

    def as_probe(self) -> ProbeStream:
        channels = [self.channels[i] for i in self.signal_columns()]
        return ProbeStream(
            self.stream_name or self.folder,
            str(self.source_processor_id),
            [channel.channel_name for channel in channels],
            [channel.electrode for channel in channels],
        )


class _Structure(msgspec.Struct):
    continuous: list[_Stream] = []


def streams_in(structure: str) -> dict[str, _Stream]:
    """Return the streams in the text of a structure.oebin, by their folders."""
    try:
        streams = msgspec.json.decode(structure, type=_Structure, strict=False).continuous
    except (msgspec.MsgspecError, RecursionError) as error:
        raise InputError(f"structure.oebin is damaged: {error}") from error
    return {stream.folder: stream for stream in streams}


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a stream of Open Ephys as a recording. Raises InputError if it cannot be read."""
    structure_path, wanted = path, options.dataset
    if path.suffix.lower() == ".dat":
        folder = path.absolute().parent
        structure_path, wanted = folder.parent.parent / "structure.oebin", folder.name
    streams = streams_in(read_text(structure_path))
    aliases = {folder: stream.stream_name for folder, stream in streams.items()}
    details = {n: f"{s.num_channels} channels, {s.sample_rate:g} Hz" for n, s in streams.items()}
    notes: list[str] = []
    auxiliary = [folder for folder, stream in streams.items() if stream.is_auxiliary]
    if wanted is None and auxiliary and len(streams) == len(auxiliary) + 1:
        (wanted,) = streams.keys() - auxiliary
        notes.append(f"left out {listed(auxiliary)}, without electrodes; --dataset picks those")
    name, stream = choose(streams, wanted, "streams", aliases, details)
    keep = stream.signal_columns()
    folder = structure_path.parent / "continuous" / stream.folder
    data = int16_rows(folder / "continuous.dat", stream.num_channels, notes)
    names = [channel.channel_name for channel in stream.channels]
    if sync := list(filter(_SYNC.search, names)):
        notes.append(f"left out the sync channels: {', '.join(sync)}")
    gains = np.array([stream.channels[i].bit_volts for i in keep])
    numbers = _sample_numbers(folder, data.count, notes)
    refuse_other_width(folder / "continuous.dat", stream.num_channels, len(numbers), "its index")

    def numbering(row: int) -> int:
        known = min(row, len(numbers) - 1)
        return int(numbers[known]) + row - known

    rate_hz = stream.sample_rate or options.rate_hz or math.nan
    gaps = gaps_in_count(numbers[: data.count], rate_hz)
    montage = probe_montage(stream.as_probe(), structure_path.parent, read_text, notes)._replace(
        names=[names[i] for i in keep], units=[stream.channels[i].units for i in keep]
    )
    return Recording(
        path=path,
        n_channels=len(keep),
        rows=calibrated(data, keep, gains, keep_padding=options.keep_padding),
        rate_hz=stream.sample_rate,
        montage=montage,
        first_sample=numbering(0),
        notes=notes,
        numbering=numbering,
        dataset=name,
        clock=Clock(gaps=gaps, origin=numbering(0) / rate_hz),
    )


def _sample_numbers(folder: Path, n_samples: int, notes: list[str]) -> np.ndarray:
    """The index file, measured by its size: its header is finished only when recording stops."""
    for name in INDEX_FILES:
        try:
            with (folder / name).open("rb") as file:
                dtype, start = read_header(file)[2], file.tell()
        except (FileNotFoundError, ValueError):
            continue
        count = ((folder / name).stat().st_size - start) // dtype.itemsize
        if dtype.kind == "i" and count:
            if count < n_samples:
                notes.append(f"{name} ends after {count:,} samples; the rest are counted on")
            elif count > n_samples:
                notes.append(f"{name} has {count:,} samples, but the data end after {n_samples:,}")
            return np.memmap(folder / name, dtype, "r", offset=start, shape=(count,))
    notes.append("found no readable sample numbers, so samples are counted from 0")
    return np.zeros(1, np.int64)
