"""Which of neo's readers takes a path, and what each must be told to take a rig's real files."""

import inspect
import os
import re
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.formats.files.clock import Clock, gaps_at, gaps_between, gaps_in_count
from streamcpd.formats.files.recording import Recording
from streamcpd.formats.files.splits import visible

_OPEN_EPHYS_BLOCK = 1024  # samples, by the format


def _amend_intan(recording: Recording, reader: Any) -> None:
    """It counts its samples, and counts on from file to file."""
    numbers = reader.get_intan_timestamps()
    rate_hz = float(reader.header["signal_channels"]["sampling_rate"].max())
    gaps = gaps_in_count(numbers, rate_hz)
    rows = gaps.rows * recording.n_samples // len(numbers)  # auxiliary inputs are slower
    recording.clock = Clock(gaps=replace(gaps, rows=rows), origin=int(numbers[0]) / rate_hz)


def _amend_neuralynx(recording: Recording, reader: Any) -> None:
    origin = reader.global_t_start + reader.get_signal_t_start(0, 0, 0)
    recording.clock = replace(recording.clock, origin=float(origin))


def _amend_neuroscope(recording: Recording, reader: Any) -> None:
    """neo gives the wide band's rate for the field potentials too."""
    if Path(reader.data_file_path).suffix.lower() != ".dat":
        stated = ElementTree.parse(reader.xml_file_path).findtext(".//lfpSamplingRate")
        recording.rate_hz = float(stated) if stated else None
        if not stated:
            recording.notes.append("its .xml file has no lfpSamplingRate; --rate sets the rate")


def _amend_axon(recording: Recording, reader: Any) -> None:
    """Sweeps that have no times of their own are one segment to neo."""
    info = import_extra("neo.rawio.axonrawio", "neo").parse_axon_soup(str(recording.path))
    count, is_gap_free = info["lActualEpisodes"], info.get("protocol", info)["nOperationMode"] == 3
    is_one = reader.segment_count(0) == 1
    if is_one and not is_gap_free and count > 1 and recording.n_samples % count == 0:
        recording.clock = Clock(gaps=gaps_at(np.arange(1, count) * (recording.n_samples // count)))


def _amend_neuronexus(recording: Recording, reader: Any) -> None:
    numbers = np.memmap(reader.timestamp_file, np.int64, "r")[: recording.n_samples]
    recording.clock = Clock(gaps=gaps_in_count(numbers, recording.rate_hz or np.nan))


def without_filled_gaps(reader: Any) -> None:
    """Keep neo from filling gaps.

    neo fills the gaps of Open Ephys's old format with zeros, in time that grows as the square.

    Nothing public turns that off. Its blocks are read one after another here instead.
    """
    for segment, channels in reader._sigs_memmap.items():
        first, *others = (blocks["timestamp"] for blocks in channels.values())
        if reader._gap_mode and not all(np.array_equal(first, other) for other in others):
            raise InputError("its channels have lost different blocks; name the file of one")
        reader._sig_length[segment] = len(first) * _OPEN_EPHYS_BLOCK
    reader._gap_mode = False


def _amend_open_ephys(recording: Recording, reader: Any) -> None:
    numbers = np.concatenate([each[0]["timestamp"] for each in reader._sigs_memmap.values()])
    rate_hz, sizes = recording.rate_hz or np.nan, np.full(len(numbers), _OPEN_EPHYS_BLOCK)
    recording.clock = Clock(gaps=gaps_between(numbers / rate_hz, sizes, rate_hz))


AMENDMENTS = {
    "Intan": _amend_intan,
    "Neuralynx": _amend_neuralynx,
    "NeuroScope": _amend_neuroscope,
    "Axon": _amend_axon,
    "NeuroNexus": _amend_neuronexus,
    "OpenEphys": _amend_open_ephys,
}


# The first makes up a layout for any file. The others' formats have readers of our own.
_NOT_USED = ("RawBinarySignal", "SpikeGLX", "OpenEphysBinary", "Phy", "EDF", "BrainVision")
_DOWNLOADS = "Plexon2"  # it fetches a Windows library, and runs it
_COMMON = {"", "txt", "xml", "json", "dat", "bin", "h5"}  # endings that alone tell of no rig
_INTAN_HEADER = "info.rh[ds]"  # beside the .dat files, where it saves those
_NEURALYNX_HEADER_BYTES = 1 << 14
_NEURALYNX_CHANNEL = re.compile(rb"^\s*-ADChannel\s+(\d+)", re.MULTILINE)
_LIST_FOLDERS = ("Neuralynx", "OpenEphys", "AlphaOmega")  # and read whatever has their endings
# Given to each reader that takes them. Shorter gaps are the jitter of a rig's stamps.
_KEYWORDS = {
    "gap_tolerance_ms": 1.0,
    "ignore_integrity_checks": True,
    "load_nev": False,
    "progress_bar": False,
}


def name_of(kind: Any) -> str:
    """Return the name of the rig that one of neo's readers is for."""
    return str(kind.__name__).removesuffix("RawIO")


def kinds_for(path: Path) -> list[Any]:
    """Return neo's classes that may read a file or a folder, by the endings that they declare."""
    rawio = import_extra("neo.rawio", "neo")
    files = [file for file in visible(path) if file.is_file()] if path.is_dir() else [path]
    endings = {file.suffix[1:].lower() for file in [*files, path]}
    if endings == {"pl2"}:
        raise InputError("neo reads .pl2 only with a program that it downloads; export it as .plx")

    def takes(kind: Any) -> bool:
        shared, name = endings & {ending.lower() for ending in kind.extensions}, name_of(kind)
        if path.is_dir() or kind.rawmode == "one-dir":
            return kind.rawmode == "one-dir" and bool(shared - _COMMON)
        if name == "NeuroScope":
            return bool(shared) and _mentions(path.with_suffix(".xml"), b"<acquisitionSystem")
        if name == "Elan":
            return bool(shared) and Path(f"{path}.ent").exists()
        if name == "Intan" and path.suffix == ".dat":
            return not path.with_suffix(".xml").exists() and any(path.parent.glob(_INTAN_HEADER))
        if name == "Axona":
            return bool(shared) and _mentions(path.with_suffix(".set"), b"trial_date")
        is_its_own = name == "NeuroNexus" and path.name.endswith(".xdat.json")
        return is_its_own or bool(shared - (_COMMON - {"h5"}))

    return [
        kind
        for kind in rawio.rawiolist
        if name_of(kind) not in (*_NOT_USED, _DOWNLOADS) and takes(kind)
    ]


def _mentions(file: Path, word: bytes) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return word in opened.read(1 << 16)


def parsed(kind: Any, path: Path, notes: list[str], *, is_alone: bool = False) -> Any:
    """Return the reader, with its header parsed.

    `is_alone` leaves Blackrock's other rates unread.
    """
    name, scratch = name_of(kind), None
    if name == "NeuroNexus" and path.suffix == ".xdat":
        path = path.with_name(re.sub(r"_(data|timestamp)$", "", path.stem) + ".xdat.json")
    if name == "Intan" and path.suffix == ".dat":
        path = next(path.parent.glob(_INTAN_HEADER))
    if name == "Intan" and (spare := _spare_bytes(path)):
        scratch = TemporaryDirectory()
        path = Path(shutil.copyfile(path, Path(scratch.name, path.name)))
        os.truncate(path, path.stat().st_size - spare)
        notes.append(f"left out {spare:,} bytes at the end, which are not a whole block")
    keywords = _keywords_for(kind)
    if name == "Blackrock" and is_alone and path.suffix[-1].isdigit():
        keywords["nsx_to_load"] = int(path.suffix[-1])
    if name == "Blackrock" and path.suffix == ".nev":
        keywords["load_nev"] = True
    is_in_folder = kind.rawmode == "one-dir" and not path.is_dir()
    reader = kind(str(path.parent if is_in_folder else path), **keywords)
    reader.scratch = scratch  # so that it lasts as long as the reader
    reader.parse_header()
    if name == "OpenEphys":
        without_filled_gaps(reader)
    return reader


def _keywords_for(kind: Any) -> dict[str, Any]:
    taken = inspect.signature(kind).parameters
    return {key: value for key, value in _KEYWORDS.items() if key in taken}


def parsed_apart(kind: Any, files: list[Path], notes: list[str]) -> Any:
    """Return a reader that sees only these files of a folder.

    One that takes a file is given the first.
    """
    if name_of(kind) == "Neuralynx":
        names = [file.name for file in files]
        reader = kind(str(files[0].parent), include_filenames=names, **_keywords_for(kind))
        reader.parse_header()
        return reader
    scratch, n_copied = TemporaryDirectory(), 0
    for file in files:
        try:
            Path(scratch.name, file.name).symlink_to(file.absolute())
        except OSError:  # Windows lets few users make links
            shutil.copyfile(file, Path(scratch.name, file.name))
            n_copied += file.stat().st_size
    if n_copied:
        notes.append(f"copied {n_copied:,} bytes to the temporary folder, as links are not allowed")
    inside = "" if kind.rawmode == "one-dir" else files[0].name
    reader = parsed(kind, Path(scratch.name, inside), [])
    reader.scratch = scratch
    return reader


def files_among_hidden(kind: Any, path: Path) -> list[Path] | None:
    """Return the folder's real files, if it has hidden ones that neo would take for part of the
    data.
    """
    folder, name = path if path.is_dir() else path.parent, name_of(kind)
    is_of_intan = name == "Intan" and (path.stem == "info" or path.suffix == ".dat")
    if not (is_of_intan or name in _LIST_FOLDERS) or not any(folder.glob("._*")):
        return None
    files = sorted(file for file in visible(folder) if file.is_file())
    return sorted(files, key=lambda file: file != path) if is_of_intan else files


def files_of(kind: Any, path: Path) -> list[Path]:
    """Return those that neo reads together with this path."""
    folder, endings = path if path.is_dir() else path.parent, kind.extensions
    files = sorted(file for file in visible(folder, "*.*") if file.suffix[1:].lower() in endings)
    return files if kind.rawmode == "one-dir" else [f for f in files if f.stem == path.stem]


def files_that_may_fit(kind: Any, path: Path) -> list[list[Path]]:
    """For further tries: the named file and its like, or the commonest sort; then that file alone.

    The channels of one recording have files of one ending and size.
    """
    if kind.rawmode != "one-dir":
        return [[path]] if name_of(kind) == "Blackrock" else []
    sorts = {file: (file.suffix, file.stat().st_size) for file in files_of(kind, path)}
    counts = Counter(sorts.values())
    usual = sorts.get(path) or max(counts, key=lambda sort: counts[sort] * sort[1], default=None)
    alike = [file for file, sort in sorts.items() if sort == usual]
    if name_of(kind) == "Neuralynx":
        alike = _one_for_each_channel(alike, path)
    return [alike, [path]] if path in alike and len(alike) > 1 else [alike]


def _one_for_each_channel(files: list[Path], named: Path) -> list[Path]:
    """An edited copy of a channel may lie beside it. The named file wins, or the shortest name."""
    kept: dict[object, Path] = {}
    for file in sorted(files, key=lambda file: (file != named, len(file.name))):
        with file.open("rb") as opened:
            channel = _NEURALYNX_CHANNEL.search(opened.read(_NEURALYNX_HEADER_BYTES))
        kept.setdefault(channel[1] if channel else file, file)
    return sorted(kept.values())


def continued_files(folder: Path) -> tuple[list[list[Path]], list[str]]:
    """Neuralynx goes on from CSC1.ncs in CSC1_0001.ncs. Each set of files; and the empty ones."""
    sets, empty = dict[str, dict[str, Path]](), []
    for file in sorted(visible(folder, "*.ncs")):
        found = re.fullmatch(r"(.*)_(\d{4})", file.stem)
        is_later = found and (folder / f"{found[1]}.ncs").exists()
        stem, number = found.groups() if found and is_later else (file.stem, "")
        if file.stat().st_size > _NEURALYNX_HEADER_BYTES:
            sets.setdefault(number, {})[f"{stem}.ncs"] = file
        else:
            empty.append(file.name)
    in_order = [[files[name] for name in sorted(files)] for _, files in sorted(sets.items())]
    return in_order, empty


def _spare_bytes(path: Path) -> int:
    """An Intan file that a crash has cut inside a block is refused by neo."""
    if path.stem == "info":
        return 0
    intan = import_extra("neo.rawio.intanrawio", "neo")
    read_header = intan.read_rhs if path.suffix.lower() == ".rhs" else intan.read_rhd
    _, _, block, header_bytes, *_ = read_header(path, "header-attached")
    return int((path.stat().st_size - header_bytes) % np.dtype(block).itemsize)
