"""A finished time series, among the DICOM files in or below a folder. A volume is a sample."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import MissingExtraError
from streamcpd.formats.files.arrays.nifti import voxel_names
from streamcpd.formats.files.clock import Clock, gaps_at, gaps_in_count, united
from streamcpd.formats.files.dicom.images import ENDINGS, LATER_ECHO, Image, is_dicom, read_image
from streamcpd.formats.files.dicom.series import Echo, Echoes, Series, VolumeReader
from streamcpd.formats.files.dicom.tags import other_times
from streamcpd.formats.files.recording import (
    OtherFormatError,
    ReadOptions,
    Recording,
    Rows,
    choose,
    listed,
)
from streamcpd.formats.files.splits import visible
from streamcpd.formats.files.stamps import set_times
from streamcpd.samples.montage import Montage

NO_TIME_SERIES = "it holds no time series of two volumes or more"
_LOOKED_AT = 200  # files, to tell whether a folder is of DICOM


def _files_in(folder: Path) -> Iterator[Path]:
    return (file for file in visible(folder, "**/*") if file.is_file())


def may_be_dicom(file: Path) -> bool:
    """Return whether a file is named as DICOM, or begins so."""
    with suppress(OSError):
        return file.suffix.lower() in ENDINGS or is_dicom(file)
    return False


def holds_dicom(folder: Path) -> bool:
    """Return whether any of the first files in or below a folder may be DICOM."""
    return any(map(may_be_dicom, islice(_files_in(folder), _LOOKED_AT)))


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a DICOM series as a recording. Raises InputError if it cannot be read."""
    notes: list[str] = []
    files = sorted(filter(may_be_dicom, _files_in(path))) if path.is_dir() else [path]
    name, series = _chosen(_time_series_in(files, options, notes), options.dataset, path, notes)
    numbers, reader = np.array(series.whole_volumes()), VolumeReader()
    if n_partial := series.n_partial_volumes():
        notes.append(f"left out {n_partial} volume(s) that lack some slices")
    if series.n_unplaced:
        notes.append(f"left out {series.n_unplaced} image(s) whose number is missing, or another's")
    if series.first.oddity and options.dataset is None:
        notes.append(f"its only time series is {series.first.oddity}, and so no plain fMRI")

    def volumes(start: int, stop: int) -> np.ndarray:
        return np.array([reader(series.pieces(int(n))).ravel() for n in numbers[start:stop]])

    recording = Recording(
        path=path,
        n_channels=int(np.prod(series.shape)),
        rows=Rows(len(numbers), volumes),
        rate_hz=options.rate_hz or series.first.rate_hz,
        montage=Montage(
            names=voxel_names(series.shape), shape=series.shape, voxel_mm=series.voxel_mm
        ),
        first_sample=int(numbers[0]),
        numbering=lambda row: (
            int(numbers[min(row, len(numbers) - 1)]) + max(row + 1 - len(numbers), 0)
        ),
        notes=notes,
        dataset=name,
        preset="fmri",
    )
    times = other_times([series.stamps(int(n)) for n in numbers], numbers, recording.rate_hz)
    if times is not None and options.rate_hz is None:
        set_times(recording, times, recording.rate_hz)
    _set_gaps(recording, numbers)
    return recording


def _set_gaps(recording: Recording, numbers: np.ndarray) -> None:
    """Only its number shows that a volume is lost. Any other long step is a pause."""
    if recording.rate_hz is None:
        recording.notes.append("the files give no repetition time; --rate sets the rate")
        return
    pauses = gaps_at(recording.clock.gaps.rows, recording.clock.gaps.seconds)
    recording.clock = Clock(gaps=united([gaps_in_count(numbers, recording.rate_hz), pauses]))


def _time_series_in(files: list[Path], options: ReadOptions, notes: list[str]) -> list[Series]:
    images, damaged = defaultdict[str, list[Image]](list), list[str]()
    for done, file in enumerate(files, 1):
        try:
            image = read_image(file)[0]
            images[image.series].append(image)
        except MissingExtraError:
            raise
        except OtherFormatError:
            pass
        except (InputError, OSError) as error:
            damaged.append(f"{file.name}: {getattr(error, 'strerror', error)}")
        if options.on_progress:
            options.on_progress(done / len(files))
    if damaged and not images:
        raise InputError(damaged[0])
    if damaged:
        notes.append(f"left out {len(damaged)} file(s) that cannot be read, such as {damaged[0]}")
    found = [series for each in images.values() for series in _series_of_echoes(each)]
    return [each for each in found if each.lay_out() and len(each.whole_volumes()) > 1]


def _series_of_echoes(images: list[Image]) -> list[Series]:
    echoes, found = Echoes(images), defaultdict[Echo, Series](Series)
    first = min(map(echoes.of, images))
    for image in images:
        if (echo := echoes.of(image)) != first:
            image = image._replace(oddity=image.oddity or LATER_ECHO)
        found[echo].add(image)
    return [found[echo] for echo in sorted(found)]


def _chosen(
    found: list[Series], wanted: str | None, path: Path, notes: list[str]
) -> tuple[str, Series]:
    if not found:
        hint = "" if path.is_dir() else "; name the folder that has the files of the whole series"
        cause = NO_TIME_SERIES + hint
        raise InputError("; ".join([cause, *notes]))
    named, times_used = dict[str, Series](), Counter[str]()
    for each in sorted(found, key=lambda s: (s.first.label, bool(s.first.oddity))):
        times_used[label := each.first.label] += 1
        named[f"{label} #{times_used[label]}" if times_used[label] > 1 else label] = each
    plain = {name: each for name, each in named.items() if not each.first.oddity}
    if wanted is None and len(plain) == 1 < len(named):
        notes.append(f"left out {listed([n for n in named if n not in plain])}; see --dataset")
        named = plain
    details = {
        name: ", ".join(filter(None, [f"{len(each.whole_volumes())} volumes", each.first.oddity]))
        for name, each in named.items()
    }
    return choose(named, wanted, "series", {name: name.split()[0] for name in named}, details)
