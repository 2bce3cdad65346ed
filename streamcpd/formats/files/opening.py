"""Chooses the reader for a path, opens it, and tidies the recording."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import MissingExtraError
from streamcpd.formats.files import channels, splits, trimming
from streamcpd.formats.files.arrays import hdf5, nifti, plain, tiff
from streamcpd.formats.files.clock import Gaps
from streamcpd.formats.files.decoding import is_text_file
from streamcpd.formats.files.dicom import folder as dicom
from streamcpd.formats.files.dicom import images
from streamcpd.formats.files.recording import (
    OtherFormatError,
    ReadOptions,
    Recording,
    listed,
    naming_the_file,
    notes_on_time,
    noting,
)
from streamcpd.formats.files.rigs import (
    edf,
    intan,
    nwb,
    openephys,
    spikeglx,
    spikes,
    via_mne,
    via_neo,
    xdf,
)
from streamcpd.formats.files.splits import visible
from streamcpd.formats.files.stamps import SAME_RATE
from streamcpd.formats.files.tables import parquet, positions, text

Reader = Callable[[Path, ReadOptions], Recording]

_NO_VERDICT = (OtherFormatError, MissingExtraError)  # on the file itself
_TABLES = (text.read, text.read_workbook, parquet.read)
_ARRAYS = (plain.read_npy, plain.read_npz, hdf5.read, hdf5.read_matlab)
_SINGLE = (
    text.read,
    parquet.read,
    plain.read_npy,
    spikeglx.read,
    edf.read,
    nifti.read,
    plain.read_wav,
)
_ONLY_FOR: dict[str, tuple[str, Callable[[Reader], bool]]] = {
    "dataset": (
        "files that hold several",
        lambda r: r not in (*_SINGLE, spikes.read_kilosort, via_mne.read),
    ),
    "header": ("text tables and workbooks", lambda r: r in (text.read, text.read_workbook)),
    "decimal": ("text tables", lambda r: r is text.read),
    "encoding": ("text tables", lambda r: r is text.read),
    "transpose": ("arrays and tables", lambda r: r in (*_ARRAYS, text.read, text.read_workbook)),
}


def open_recording(path: str | os.PathLike[str], **options: Any) -> Recording:
    """Open a file or a rig's folder. Anything wrong with it is an InputError that names it.

    Parameters
    ----------
    rate_hz
        Samples per second, in place of the file's rate. For spike times it sets the bins, and for
        EDF it picks the signals that have this rate.
    dataset
        The array, stream, series or sheet to read, in a file that holds several.
    columns
        The only columns to read, whatever they look like.
    header, decimal, encoding
        For text tables, these overrule what is detected.
    transpose
        Whether each row of the array or table is a channel.
    start, stop
        The part to read, in samples or as a time such as "1.5s", from the start of the file.
    keep_padding
        Whether to keep what looks like a writer's filler.
    every_column
        Whether to keep even the numeric columns that look like times, counters or labels.
    positions
        A table of where the channels lie, in place of what the file says.
    on_progress
        A function that is given the fraction done, if opening has to parse the whole file.
    """
    path, settings = Path(path), ReadOptions(**options)
    if settings.rate_hz is not None and not 0 < settings.rate_hz < math.inf:
        raise InputError(f"the rate must be a finite number above 0, got {settings.rate_hz}")
    table = None if settings.positions is None else positions.read(Path(settings.positions))
    with naming_the_file(path):
        files = recording_in(path) if path.is_dir() else [path]
        if not files[0].stat().st_size and files[0].is_file():
            raise InputError("the file is empty")
        recording, reader = _read(files, settings)
    with noting(path, recording.notes), naming_the_file(path):
        if not recording.n_samples or not recording.n_channels:
            raise InputError("; ".join(["it holds no samples", *recording.notes]))
        if files == [path]:
            recording.notes += splits.note_on_siblings(path)
        channels.trim_names(recording)
        recording.options = settings
        channels.complete_listing(recording)
        if reader not in _TABLES:
            channels.time_from_column(recording)
        if settings.rate_hz is not None and settings.rate_hz != recording.rate_hz:
            _set_rate(recording, settings.rate_hz)
        if recording.rate_hz is not None and not 0 < recording.rate_hz < math.inf:
            raise InputError(f"it gives a sample rate of {recording.rate_hz}; set one with --rate")
        recording = _tidied(recording, reader, settings)
        if table is not None:
            positions.place(recording, table)
        return recording


def _read(files: list[Path], settings: ReadOptions) -> tuple[Recording, Reader]:
    """With the first reader that can. Failing that, the error is the likeliest reader's."""
    errors: list[Exception] = []
    for reader in readers_for(files[0]):
        try:
            recording = _read_with(reader, files, settings)
        except (OtherFormatError, MissingExtraError) as error:
            errors.append(error)
        except InputError as error:
            errors.insert(sum(not isinstance(e, _NO_VERDICT) for e in errors), error)
        else:
            if reader is hdf5.read and errors and not isinstance(errors[0], OtherFormatError):
                recording.notes.insert(0, f"it is read as plain HDF5; {errors[0]}")
            return recording, reader
    if not isinstance(errors[0], _NO_VERDICT):
        raise errors[0]
    missing = [str(error) for error in errors if isinstance(error, MissingExtraError)]
    if len(missing) == len(errors) == 1:
        raise errors[0]
    endings = " ".join(end for ends in ENDINGS.values() for end in ends.split() if end[0] == ".")
    what = f"unknown kind of file; known are text, whatever MNE or neo reads, and {endings}"
    if files[0].is_dir():
        what = "this folder holds no recording of a rig, a scanner or Kilosort; name a file"
    raise InputError(what + "".join(f". If it is a rig's, {each}" for each in missing))


def _read_with(reader: Reader, files: list[Path], settings: ReadOptions) -> Recording:
    for option, (kinds, applies_to) in _ONLY_FOR.items():
        if getattr(settings, option) != getattr(ReadOptions, option) and not applies_to(reader):
            raise InputError(f"--{option} applies only to {kinds}")
    if len(files) == 1:
        return reader(files[0], settings)
    if reader is tiff.read:
        return tiff.read_parts(files, settings)
    whole = replace(settings, keep_padding=True) if reader is edf.read else settings
    return splits.joined(files, lambda file: reader(file, whole))


def _set_rate(recording: Recording, rate_hz: float) -> None:
    if (own := recording.rate_hz) and abs(own / rate_hz - 1) > SAME_RATE:
        recording.notes.append(f"it gives a rate of {own:g} Hz, but --rate {rate_hz:g} is used")
    if recording.times is not None:  # they were overruled, and so were the gaps in them
        recording.times, recording.clock = None, replace(recording.clock, gaps=Gaps())
    recording.rate_hz = rate_hz


def _tidied(recording: Recording, reader: Reader, settings: ReadOptions) -> Recording:
    if reader not in _TABLES:  # which judge their own columns
        if settings.columns is not None:
            names, width = recording.channel_names, recording.n_channels
            keep = channels.named_columns(settings.columns, width, names)
            recording = channels.picked(recording, keep)
        elif not settings.every_column:
            recording = channels.without_clocks_and_markers(recording)
    channels.set_types(recording)
    recording = channels.in_common_units(recording)
    channels.mark_references(recording)
    if not settings.keep_padding:
        spans = trimming.unobserved_spans(recording)
        recording = trimming.without_filler(recording, spans, "marked as not observed, or invalid")
        if not recording.n_samples:
            raise InputError("; ".join(["it holds no samples", *recording.notes]))
    if not settings.keep_padding and recording.preset != "spikes":
        recording = trimming.without_zero_ends(recording)
    is_bare = recording.channel_names is None and recording.preset is None
    if is_bare and not settings.transpose and recording.n_channels > 2 * recording.n_samples:
        recording.notes.append(
            f"took its {recording.n_samples:,} rows as samples and its {recording.n_channels:,} "
            "columns as channels; if it is the other way round, give --transpose"
        )
    recording = trimming.between(recording, settings.start, settings.stop)
    recording.notes += notes_on_time(recording)
    return recording


def are_parts(files: list[Path]) -> bool:
    """Return whether files that are named like the parts of one recording begin as such.

    Only the first two are opened, since they may be those of hundreds of subjects.
    """
    try:
        with naming_the_file(files[0]):
            _read(files[:2], ReadOptions())
    except InputError:
        return False
    return True


def read_matrix(path: Path) -> np.ndarray:
    """Return all the numbers of a file as they stand, such as a neighbour graph or distances."""
    with naming_the_file(path):
        header = False if path.is_file() and readers_for(path)[0] is text.read else None
    recording = open_recording(path, every_column=True, keep_padding=True, header=header)
    return next(recording.blocks(recording.n_samples))


# Which readers may take a path, the likeliest first.


# Any other ending is offered to neo and to MNE, which know their own.
ENDINGS: dict[Reader, str] = {
    spikes.read_kilosort: "spike_times.npy spike_clusters.npy params.py",
    openephys.read: "continuous.dat .oebin",
    plain.read_npy: ".npy",
    plain.read_npz: ".npz",
    text.read: ".csv .tsv .txt",
    spikeglx.read: ".bin .meta",
    edf.read: ".edf .bdf",
    nifti.read: ".nii .nii.gz .hdr .img .hdr.gz .img.gz",
    dicom.read: " ".join(images.ENDINGS),
    nwb.read: ".nwb",
    hdf5.read: ".h5 .hdf5 .hdf",
    xdf.read: ".xdf .xdfz .xdf.gz",
    via_mne.read: ".vhdr .vmrk .ahdr .amrk .fif .fif.gz .set .fdt .lay",
    hdf5.read_matlab: ".mat",
    tiff.read: " ".join(tiff.ENDINGS),
    parquet.read: ".parquet .pq",
    text.read_workbook: ".xlsx .xlsm",
    plain.read_wav: ".wav",
}
_LIBRARIES: list[Reader] = [via_neo.read, via_mne.read]
_TEXTS_OF_MNE = (via_mne.EYELINK_MARK, b"BOXY.EXE")  # how they begin
_OF_MNE = (".ds", ".mff", ".mefd")  # folders
_OF_RIGS = ("structure.oebin", "*.meta", "spike_times.npy", "info.rh[ds]")
# One file, or the parts of one recording, may stand in a folder with nothing to mark it.
_LOOSE = (".rhd", ".rhs", ".edf", ".bdf", ".vhdr", ".hdr", *tiff.ENDINGS)


def readers_for(file: Path) -> list[Reader]:
    """Return the readers that may take a file or a folder, the likeliest first."""
    if file.is_dir():
        if _is_of_parquet(file):
            return [parquet.read]
        is_dicom = file.suffix not in _OF_MNE and dicom.holds_dicom(file)
        return [dicom.read, *_LIBRARIES] if is_dicom else _LIBRARIES
    if intan.may_read(file):
        return [intan.read] if intan.may_be_wide(file) else [via_neo.read, intan.read]
    name = file.name.lower()
    known = next((r for r, ends in ENDINGS.items() if name.endswith(tuple(ends.split()))), None)
    with file.open("rb") as opened:
        start = opened.read(32)
    if known is not None and known is not text.read:
        return [*_LIBRARIES, known] if _is_of_another_rig(file, known) else [known]
    if start.startswith(b"PK\x03\x04") and known:
        return [text.read_workbook]
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is a workbook of Excel's old kind; save it as .xlsx or .csv")
    if start.startswith(_TEXTS_OF_MNE):
        return [via_mne.read, text.read]
    if known:
        return [text.read]
    if images.is_dicom(file):
        return [dicom.read]
    if is_text_file(file):
        is_header = name.endswith((".xml", ".xdat.json"))
        if via_mne.header_of(file) != file:
            return [via_mne.read, text.read]
        return _LIBRARIES if is_header else [text.read, *_LIBRARIES]
    if start.startswith(b"MATLAB "):
        return [hdf5.read_matlab]
    if name.endswith(".snirf"):
        return [via_mne.read, hdf5.read_snirf]
    if start.startswith(b"\x89HDF"):
        return [*_LIBRARIES, hdf5.read]
    return _LIBRARIES[::-1] if via_mne.header_of(file) != file else _LIBRARIES


def _is_of_another_rig(file: Path, known: Reader) -> bool:
    """For the endings that several programs use."""
    ending = file.suffix.lower()
    if ending == ".bin":
        return not any(file.with_suffix(end).exists() for end in (".meta", ".META"))
    if ending in (".hdr", ".set"):
        return is_text_file(file)
    return known is hdf5.read and hdf5.is_of_rig(file)


def _is_of_parquet(folder: Path) -> bool:
    is_marked = folder.suffix in (".parquet", ".pq") or any(folder.glob("part*.parquet"))
    return is_marked and bool(parquet.parts_in(folder))


def recording_in(folder: Path) -> list[Path]:
    """Return the files that make up a folder's one recording; or itself, if a library may
    take it.
    """
    found = [file for pattern in _OF_RIGS for file in visible(folder, pattern)]
    if not found and (_is_of_parquet(folder) or folder.suffix in _OF_MNE):
        return [folder]
    found = found or [file for pattern in _OF_RIGS for file in visible(folder, f"**/{pattern}")]
    loose = [file for file in visible(folder) if file.suffix.lower() in _LOOSE]
    is_rigs = any(file.suffix.lower() in (".rhd", ".rhs") for file in loose)
    if loose and (is_rigs or not found) and not any(folder.glob("info.rh[ds]")):
        found = [] if not is_rigs and via_neo.may_read(folder) else loose
    elif found and found[0].parent != folder and via_neo.may_read(folder):
        found = []  # a rig's own files, with a sorter's output below them
    series = splits.series_among(found)
    if len(series) > 1:
        names = [str(file.relative_to(folder)) for parts in series for file in parts]
        raise InputError(f"this folder holds several recordings; name one of {listed(names)}")
    return series[0] if series else [folder]
