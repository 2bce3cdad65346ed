"""Opens a path with the reader that takes it, and tidies the recording."""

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
from streamcpd.formats.files.arrays import hdf5, matlab, nifti, npy, tiff, wav
from streamcpd.formats.files.clock import Gaps
from streamcpd.formats.files.recording import (
    OtherFormatError,
    ReadOptions,
    Recording,
    naming_the_file,
    noting,
)
from streamcpd.formats.files.rigs import edf, kilosort, spikeglx, via_mne
from streamcpd.formats.files.routing import ENDINGS, Reader, readers_for, recording_in
from streamcpd.formats.files.stamps import SAME_RATE
from streamcpd.formats.files.summary import notes_on_time
from streamcpd.formats.files.tables import parquet, positions, text, workbook

_NO_VERDICT = (OtherFormatError, MissingExtraError)  # on the file itself
_TABLES = (text.read, workbook.read, parquet.read)
_ARRAYS = (npy.read_npy, npy.read_npz, hdf5.read, matlab.read)
_SINGLE = (text.read, parquet.read, npy.read_npy, spikeglx.read, edf.read, nifti.read, wav.read)
_ONLY_FOR: dict[str, tuple[str, Callable[[Reader], bool]]] = {
    "dataset": (
        "files that hold several",
        lambda r: r not in (*_SINGLE, kilosort.read, via_mne.read),
    ),
    "header": ("text tables and workbooks", lambda r: r in (text.read, workbook.read)),
    "decimal": ("text tables", lambda r: r is text.read),
    "encoding": ("text tables", lambda r: r is text.read),
    "transpose": ("arrays and tables", lambda r: r in (*_ARRAYS, text.read, workbook.read)),
}


def open_recording(path: str | os.PathLike[str], **options: Any) -> Recording:
    """Open a file or a rig's folder. Anything wrong with it is an InputError that names it.

    rate_hz: replaces the file's rate. For spike times it sets the bins, and for EDF it picks
        the signals that have this rate.
    dataset: which array, stream, series or sheet, in a file that holds several.
    columns: just these columns, whatever they look like.
    header, decimal, encoding: for text tables, in place of what is detected.
    transpose: each row of the array or table is a channel.
    start, stop: in samples, or as a time such as "1.5s", from the start of the file.
    keep_padding: keep what looks like a writer's filler.
    every_column: keep even the numeric columns that look like times, counters or labels.
    positions: a table of where the channels lie, in place of what the file says.
    on_progress: called with the fraction done, if opening has to parse the whole file.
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


def read_matrix(path: Path) -> np.ndarray:
    """All the numbers of a file as they stand, such as a neighbour graph or distances."""
    with naming_the_file(path):
        header = False if path.is_file() and readers_for(path)[0] is text.read else None
    recording = open_recording(path, every_column=True, keep_padding=True, header=header)
    return next(recording.blocks(recording.n_samples))
