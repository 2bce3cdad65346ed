"""Which files and folders of a tree are recordings, and which files each of them depends on."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from streamcpd.errors import InputError
from streamcpd.formats.files import open_recording
from streamcpd.formats.files.bids import DESCRIPTION, bids_name, recording_name, sidecars_of
from streamcpd.formats.files.dicom.folder import may_be_dicom
from streamcpd.formats.files.opening import are_parts, recording_in
from streamcpd.formats.files.splits import series_among
from streamcpd.text.words import counted

_OF_ANY_USE = (".npy", ".mat", ".h5", ".hdf5", ".wav")  # beside one rig's recording, they are none
# The endings of recordings that need no files but those of the same stem.
_OF_OWN_STEM = (
    *(".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".fif", ".fif.gz", ".cnt", ".snirf"),
    *(".con", ".sqd", ".nwb", ".xdf", ".xdfz", ".xdf.gz", ".meta", ".nii", ".nii.gz", ".hdr"),
    *(".abf", ".plx", ".smr", ".smrx", ".nex", ".rhd", ".rhs", *(f".ns{n}" for n in range(1, 7))),
    *(".lay", ".cdt", ".nedf", ".nxe", ".npz", *_OF_ANY_USE),
)
_IMAGES = (".tif", ".tiff", ".btf")
_TABLES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".xlsx", ".parquet")
_HEADERS = {".eeg": (".vhdr", ".ahdr"), ".fdt": (".set",)}  # by the ending of their samples
_RECORDING_FOLDERS = (".ds", ".mff", ".mefd", ".parquet")
_MARKERS = ("structure.oebin", "info.rhd", "info.rhs")  # the files of their folder are theirs
_OF_ONE_CHANNEL = (".ncs", ".continuous", ".tsq", ".mpx")  # such a file's folder is the recording
_BESIDE_A_STUDY = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")
_NO_RECORDING = re.compile(r"readme|licen[cs]e|changes|participants\.", re.IGNORECASE)
_LATER_FIF = re.compile(r"(.*)-\d+(\.fif(?:\.gz)?)")
_WITHOUT_HEADER = "/"  # which is no file's stem
_ENDINGS_NAMED = 6
_LOOKED_AT = 20  # files, to tell whether a folder is of DICOM


class Found(NamedTuple):
    """The recordings in the order of their paths, and notes on what was passed over."""

    paths: list[Path]
    notes: list[str]


def find_recordings(folder: Path, dataset: str | None = None) -> Found:
    """Return the recordings in and below a folder, or the folder itself if it is one recording.

    `dataset` is the series or stream that the user has chosen.
    """
    search = _Search()
    try:
        paths = sorted(search.below(folder, is_bids=_is_in_study(folder)), key=str)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error
    for what, spare in ("spike sorting", search.sortings), ("table", search.tables):
        if not paths and not search.passed:
            paths = sorted(spare, key=str)
        elif spare:
            search.passed[what] = len(spare)
    of_rigs = [path for path in paths if not path.name.lower().endswith(_OF_ANY_USE)]
    if len(of_rigs) == 1 < len(paths) and _stands_for(folder, of_rigs):
        search.passed["array"], paths = len(paths) - 1, of_rigs
    notes = [f"passed over {counted(n, what)}" for what, n in search.passed.items()]
    if search.unknown:
        endings = ", ".join(ending for ending, _ in search.unknown.most_common(_ENDINGS_NAMED))
        notes.append(f"passed over {counted(search.unknown.total(), 'other file')} ({endings})")
    is_session = len(paths) > 1 and set(paths) == search.of_dicom and _opens(folder, dataset)
    if is_session or (len(paths) <= 1 and _stands_for(folder, paths)):
        return Found([folder], notes if paths else [])
    if not paths:
        raise InputError("; ".join([f"{folder}: this folder holds no recording", *notes]))
    return Found(paths, notes)


def _is_in_study(folder: Path) -> bool:
    """At its root, or in one of its subjects."""
    whole = Path(os.path.abspath(folder))
    roots = [each.parent for each in [whole, *whole.parents] if each.name.startswith("sub-")]
    return any((root / DESCRIPTION).exists() for root in [whole, *roots])


def _opens(folder: Path, dataset: str | None) -> bool:
    try:
        open_recording(folder, dataset=dataset)
    except InputError:
        return False
    return True


def _stands_for(folder: Path, paths: list[Path]) -> bool:
    """Whether the readers take the folder for these paths. With none, they may know more."""
    if _is_in_study(folder):
        return paths == [folder]
    try:
        return not paths or paths == [folder] or recording_in(folder) == paths
    except InputError:
        return False


class _Search:
    """Tables and sorters' outputs are set aside. They count only if there is nothing else."""

    def __init__(self) -> None:
        self.tables: list[Path] = []
        self.sortings: list[Path] = []
        self.of_dicom: set[Path] = set()
        self.passed = Counter[str]()
        self.unknown = Counter[str]()  # by their ending
        self._seen: set[Path] = set()

    def below(self, folder: Path, *, is_bids: bool) -> list[Path]:
        if folder.resolve() in self._seen:  # a link may lead back up
            return []
        self._seen.add(folder.resolve())
        entries = sorted(each for each in folder.iterdir() if not each.name.startswith("."))
        files = [each for each in entries if not each.is_dir()]
        names = {file.name for file in files}
        is_bids = is_bids or DESCRIPTION in names
        whole = self._as_one_recording(folder, files)
        if whole is not None:
            return [whole]
        found = [file for file in files if self._is_recording(file, names, is_bids)]
        if not is_bids and "spike_times.npy" not in names:
            self._count_unknown(files, found)
        for inner in filter(Path.is_dir, entries):
            if DESCRIPTION in names and inner.name in _BESIDE_A_STUDY:
                self.passed[f"{inner.name} folder"] += 1
                continue
            try:
                found += self.below(inner, is_bids=is_bids)
            except OSError:
                found.append(inner)  # so that it is told, as a recording that cannot be read
        if "spike_times.npy" in names:
            self.sortings.append(folder)
        return [folder] if not is_bids and _are_one(folder, found) else found

    def _count_unknown(self, files: list[Path], found: list[Path]) -> None:
        """A reader might take one of them, if it were named."""
        stems = {_stem(file.name) for file in found}
        for file in files:
            is_told = file.name.lower().endswith(_OF_OWN_STEM + _TABLES + _IMAGES)
            if not is_told and _stem(file.name) not in stems and not _NO_RECORDING.match(file.name):
                self.unknown[file.suffix.lower() or "no ending"] += 1

    def _as_one_recording(self, folder: Path, files: list[Path]) -> Path | None:
        if folder.suffix.lower() in _RECORDING_FOLDERS or recording_name(folder):
            return folder
        for file in files:
            if file.name in _MARKERS:
                return file
            if file.suffix.lower() in _OF_ONE_CHANNEL or file.match("part*.parquet"):
                return folder
        has_other_recordings = any(file.name.lower().endswith(_OF_OWN_STEM) for file in files)
        is_dicom = any(may_be_dicom(f) for f in files[:_LOOKED_AT] if f.name != "DICOMDIR")
        if is_dicom and not has_other_recordings:
            self.of_dicom.add(folder)
            return folder
        return None

    def _is_recording(self, file: Path, beside: set[str], is_bids: bool) -> bool:
        name = file.name.lower()
        if name.endswith(_TABLES):
            if not is_bids and not _NO_RECORDING.match(name):
                self.tables.append(file)
            return False
        if file.suffix in _HEADERS:  # samples without their header are a damaged recording
            return not any(file.stem + ending in beside for ending in _HEADERS[file.suffix])
        if not name.endswith(_OF_OWN_STEM + _IMAGES) or _first_part(file.name, beside):
            return False
        if "spike_times.npy" in beside and name.endswith((".npy", ".npz", ".mat")):
            return False  # a sorter's output
        why_not = _why_no_signal(file, is_bids)
        if why_not:
            self.passed[why_not] += 1
        return why_not is None


def _first_part(name: str, beside: set[str]) -> str | None:
    """Of a later part of a FIF recording, all of which MNE reads from the first."""
    later = _LATER_FIF.fullmatch(name)
    first = later[1] + later[2] if later else name
    first = re.sub(r"(?<=_split-)\d+", lambda number: "1".zfill(len(number[0])), first)
    return first if first != name and first in beside else None


def _why_no_signal(file: Path, is_bids: bool) -> str | None:
    if file.name.endswith((".nidq.meta", ".obx.meta")):
        return "auxiliary stream"
    own, name = recording_name(file), bids_name(file.name)
    if own is None:
        is_named_so = name is not None and "sub" in name.entities and ".nii" in name.extension
        return "other file" if is_bids or is_named_so else None
    is_of_the_helmet = own.entities.get("acq") in ("crosstalk", "calibration")
    if is_of_the_helmet or own.entities.get("part", "mag") != "mag":
        return "other file"
    return None


def _are_one(folder: Path, found: list[Path]) -> bool:
    """Whether they are the parts that the readers join, if they are given the folder."""
    if len(found) < 2 or len(series := series_among(found)) > 1:
        return False
    try:
        return recording_in(folder) == series[0] and are_parts(series[0])
    except InputError:
        return False


class Dependencies:
    """Finds the files on which a recording's result depends. It lists each folder only once."""

    def __init__(self) -> None:
        self._names_in = cache(os.listdir)
        self._by_stem = cache(self._names_by_stem)

    def of(self, path: Path) -> list[Path]:
        """Return the recording's own files and its sidecars. Raises OSError."""
        return [*self._own_files(path), *sidecars_of(path, self._names_in).all()]

    def _own_files(self, path: Path) -> Sequence[Path]:
        if path.is_dir():
            return sorted(_files_below(path))
        if path.name in _MARKERS:
            return sorted(_files_below(path.parent))
        names = self._names_in(path.parent)
        if path.name.lower().endswith(_OF_OWN_STEM + _TABLES + _IMAGES):
            by_stem = self._by_stem(path.parent)
            names = by_stem[_stem(path.name)] + by_stem[_WITHOUT_HEADER]
        return [path, *filter(Path.is_file, (path.parent / name for name in sorted(names)))]

    def _names_by_stem(self, folder: Path) -> dict[str, list[str]]:
        """Samples that have no header of their stem may be those of any header, once renamed."""
        names, by_stem = set(self._names_in(folder)), defaultdict(list)
        for name in names:
            stem, ending = os.path.splitext(name)
            is_stray = ending in _HEADERS and not any(stem + e in names for e in _HEADERS[ending])
            own = _first_part(name, names) or name
            by_stem[_WITHOUT_HEADER if is_stray else _stem(own)].append(name)
        return by_stem


def _files_below(folder: Path) -> Iterator[Path]:
    return (file for file in folder.rglob("*") if file.is_file())


def _stem(name: str) -> str:
    return os.path.splitext(name.removesuffix(".gz"))[0]
