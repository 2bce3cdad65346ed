"""Which readers may take a path, the likeliest first."""

from collections.abc import Callable
from pathlib import Path

from streamcpd.errors import InputError
from streamcpd.formats.files import splits
from streamcpd.formats.files.arrays import hdf5, matlab, nifti, npy, snirf, tiff, wav
from streamcpd.formats.files.decoding import is_text_file
from streamcpd.formats.files.dicom import folder as dicom
from streamcpd.formats.files.dicom import images
from streamcpd.formats.files.hidden import visible
from streamcpd.formats.files.recording import ReadOptions, Recording, listed
from streamcpd.formats.files.rigs import (
    edf,
    intan,
    kilosort,
    nwb,
    openephys,
    spikeglx,
    via_mne,
    via_neo,
    xdf,
)
from streamcpd.formats.files.tables import parquet, text, workbook

Reader = Callable[[Path, ReadOptions], Recording]

# Any other ending is offered to neo and to MNE, which know their own.
ENDINGS: dict[Reader, str] = {
    kilosort.read: "spike_times.npy spike_clusters.npy params.py",
    openephys.read: "continuous.dat .oebin",
    npy.read_npy: ".npy",
    npy.read_npz: ".npz",
    text.read: ".csv .tsv .txt",
    spikeglx.read: ".bin .meta",
    edf.read: ".edf .bdf",
    nifti.read: ".nii .nii.gz .hdr .img .hdr.gz .img.gz",
    dicom.read: " ".join(images.ENDINGS),
    nwb.read: ".nwb",
    hdf5.read: ".h5 .hdf5 .hdf",
    xdf.read: ".xdf .xdfz .xdf.gz",
    via_mne.read: ".vhdr .vmrk .ahdr .amrk .fif .fif.gz .set .fdt .lay",
    matlab.read: ".mat",
    tiff.read: " ".join(tiff.ENDINGS),
    parquet.read: ".parquet .pq",
    workbook.read: ".xlsx .xlsm",
    wav.read: ".wav",
}
_LIBRARIES: list[Reader] = [via_neo.read, via_mne.read]
_TEXTS_OF_MNE = (via_mne.EYELINK_MARK, b"BOXY.EXE")  # how they begin
_OF_MNE = (".ds", ".mff", ".mefd")  # folders
_OF_RIGS = ("structure.oebin", "*.meta", "spike_times.npy", "info.rh[ds]")
# One file, or the parts of one recording, may stand in a folder with nothing to mark it.
_LOOSE = (".rhd", ".rhs", ".edf", ".bdf", ".vhdr", ".hdr", *tiff.ENDINGS)


def readers_for(file: Path) -> list[Reader]:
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
        return [workbook.read]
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
        return [matlab.read]
    if name.endswith(".snirf"):
        return [via_mne.read, snirf.read]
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
    """The files that make up a folder's one recording; or itself, if a library may take it."""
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
