"""What the sidecars of a BIDS study say of a recording.

They are found by the specification's inheritance principle. mne-bids does that too, but only for
MNE's formats, and importing it takes longer than checking a short recording.
"""

import csv
import io
import json
import math
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files import channels
from streamcpd.formats.files.decoding import read_text
from streamcpd.formats.files.recording import Recording, listed, naming_the_file
from streamcpd.formats.files.stamps import SAME_RATE
from streamcpd.formats.files.tables import positions
from streamcpd.samples.listing import Listing
from streamcpd.samples.montage import REFERENCE, is_idle

DESCRIPTION = "dataset_description.json"  # it marks the root of a study
SIGNALS = ("eeg", "ieeg", "meg", "emg", "nirs")  # the suffixes of recordings that have channels
IMAGES = ("bold", "cbv")
TRIGGERS = ("TRIG", "SYSCLOCK")  # types of channels

_NAME = re.compile(r"((?:[a-z]+-[^_.]+_)*)([a-zA-Z0-9]+)(\..*)?")
_DEEPEST = 3  # folders between a recording and its study's root: subject, session and data type
_OF_CHANNELS = ("name", "type", "units", "status", "status_description")
_OF_BODIES = ("EEG", "ECOG", "SEEG", "DBS", "EOG", "ECG", "EMG", "GSR", "PPG", "RESP", "TEMP")
_OF_DEVICES = ("EYEGAZE", "PUPIL", "AUDIO", "PD", "ADC", "DAC", "HLU", "FITERR", "ACCEL", "GYRO")
_OUR_TYPES = {kind: kind.lower() for kind in (*_OF_BODIES, *_OF_DEVICES, "MISC")}
_OUR_TYPES |= {"VEOG": "eog", "HEOG": "eog", "REF": REFERENCE, "MAGN": "misc", "OTHER": "misc"}
_OUR_TYPES |= dict.fromkeys(TRIGGERS, "stim")
_TOLD_BY_THE_FILE = ("MEG", "NIRS")  # which also knows their coils and wavelengths
_UNKNOWN = ("", "n/a")

ListFolder = Callable[[Path], Sequence[str]]


class BidsName(NamedTuple):
    """The parts of a name such as sub-01_task-rest_eeg.edf."""

    entities: dict[str, str]
    suffix: str
    extension: str


class Sidecars(NamedTuple):
    """Those that apply to a recording. Of the `descriptions`, which are JSON, later ones win."""

    descriptions: list[Path]
    channels: Path | None
    electrodes: Path | None

    def all(self) -> list[Path]:
        return [*self.descriptions, *filter(None, [self.channels, self.electrodes])]


class TableRow(NamedTuple):
    """A row of a channels.tsv, and the number of its line from 0."""

    line: int
    cells: dict[str, str]


def bids_name(name: str) -> BidsName | None:
    """Return the parts of a file's name, or None if it is not built as in BIDS."""
    found = _NAME.fullmatch(name)
    if found is None:
        return None
    pairs = (pair.partition("-") for pair in found[1].split("_") if pair)
    return BidsName({key: value for key, _, value in pairs}, found[2], found[3] or "")


def recording_name(path: Path) -> BidsName | None:
    """Return the parts of a name if it is that of a subject's time series, and otherwise None."""
    name = bids_name(path.name)
    if name is None or "sub" not in name.entities or name.suffix not in SIGNALS + IMAGES:
        return None
    return name


def sidecars_of(path: Path, names_in: ListFolder = os.listdir) -> Sidecars:
    """Return the sidecars of the recording at `path`. `names_in` lists a folder."""
    own = recording_name(path)
    if own is None:
        return Sidecars([], None, None)
    folders = _folders_down_to(Path(os.path.abspath(path)).parent)  # links are not followed

    def applying(ending: str) -> list[Path]:
        found = []
        for folder in folders:
            fitting = [n for n in names_in(folder) if n.endswith(ending) and _fits(n, own, ending)]
            fitting.sort(key=lambda name: (name.count("_"), name))
            found += [folder / name for name in fitting]
        return found

    descriptions = applying(f"{own.suffix}.json")
    if own.suffix in IMAGES:
        return Sidecars(descriptions, None, None)
    tables, places = applying("channels.tsv"), applying("electrodes.tsv")
    return Sidecars(descriptions, tables[-1] if tables else None, places[-1] if places else None)


def _folders_down_to(folder: Path) -> list[Path]:
    """From the study's root. Outside a study, only the recording's own folder counts."""
    upwards = [folder, *folder.parents][: _DEEPEST + 1]
    for depth, each in enumerate(upwards):
        if (each / DESCRIPTION).exists():
            return upwards[depth::-1]
    return [folder]


def _fits(name: str, own: BidsName, ending: str) -> bool:
    other = bids_name(name)
    if other is None or other.suffix + other.extension != ending:
        return False
    # Only electrodes have a space, and any will do.
    return all(own.entities.get(k) == v for k, v in other.entities.items() if k != "space")


def read_channels(path: Path) -> list[TableRow]:
    """Return the rows of a channels.tsv. Raises InputError, which names the file."""
    with naming_the_file(Path(path.name)):
        reader = csv.reader(io.StringIO(read_text(path), newline=""), delimiter="\t")
        try:
            lines = [(reader.line_num - 1, cells) for cells in reader if "".join(cells).strip()]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}") from None
        columns = column_names(lines[0][1]) if lines else []
        if "name" not in columns:
            raise InputError(
                "its first line must name its columns, with tabs between them, and one of them "
                "must be called name"
            )
        rows = []
        for line, cells in lines[1:]:
            if "".join(cells[len(columns) :]).strip():
                raise InputError(f"line {line + 1} has more cells than the first line has columns")
            if any("\n" in cell or "\t" in cell for cell in cells):
                raise InputError(f"a cell up to line {line + 1} holds a tab or the end of a line")
            cells = [cell.strip() for cell in cells] + [""] * (len(columns) - len(cells))
            row = {column: cell for column, cell in zip(columns, cells, strict=False) if column}
            if not row["name"]:
                raise InputError(f"line {line + 1} has no name")
            if row.get("status", "").lower() not in ("good", "bad", *_UNKNOWN):
                raise InputError(
                    f"line {line + 1}: the status {row['status']!r} is not good, bad or n/a"
                )
            rows.append(TableRow(line, row))
        return rows


def column_names(cells: Sequence[str]) -> list[str]:
    """Return the columns that a channels.tsv's first line names, with ours in lower case."""
    names = [cell.strip() for cell in cells]
    return [name.lower() if name.lower() in _OF_CHANNELS else name for name in names]


def with_sidecars(recording: Recording, *, needs_marks: bool) -> Recording:
    """Return a recording with the types, units, positions, mains and marks of its sidecars.

    The recording that is given is changed too. A sidecar that is malformed is passed over with a
    note. But for work that `needs_marks`, such a channels.tsv raises InputError, since an export
    would then call its bad channels good.
    """
    name = recording_name(recording.path)
    if name is None:
        return recording
    sidecars = sidecars_of(recording.path)
    said = _described_in(sidecars.descriptions, recording.notes)
    _take_description(recording, said)
    if name.suffix == "ieeg":
        _take_as_implanted(recording, said)
    if sidecars.channels and recording.channel_names:
        try:
            recording = _with_channels(recording, sidecars.channels)
        except InputError as error:
            if needs_marks:
                raise InputError(f"{recording.path}: {error}") from error
            recording.notes.append(f"a sidecar is not used: {error}")
    is_placed_by_user = recording.options is not None and recording.options.positions is not None
    if sidecars.electrodes and recording.channel_names and not is_placed_by_user:
        _take_electrodes(recording, sidecars.electrodes)
    return recording


def _described_in(files: Sequence[Path], notes: list[str]) -> dict[str, Any]:
    said: dict[str, Any] = {}
    for file in files:
        try:
            with naming_the_file(Path(file.name)):
                content = json.loads(read_text(file))
                if not isinstance(content, dict):
                    raise InputError("it holds no JSON object")
            said |= content
        except InputError as error:
            notes.append(f"a sidecar is not used: {error}")
    return said


def _take_as_implanted(recording: Recording, said: dict[str, Any]) -> None:
    """The formats of iEEG have no types, so their readers call every electrode EEG."""
    is_grid = _positive(said.get("ECOGChannelCount")) and not _positive(
        said.get("SEEGChannelCount")
    )
    kind = "ecog" if is_grid else "seeg"
    if recording.montage.types:
        types = [kind if each == "eeg" else each for each in recording.montage.types]
        recording.describe(types=types)
    if recording.listing:
        rows = recording.listing.rows
        rows = [row | {"type": kind.upper()} if row["type"] == "EEG" else row for row in rows]
        recording.listing = Listing(rows)


def _take_description(recording: Recording, said: dict[str, Any]) -> None:
    recording.mains_hz = _positive(said.get("PowerLineFrequency")) or recording.mains_hz
    if recording.options is not None and recording.options.rate_hz is not None:
        return
    # Converters often leave a NIfTI header's time at 1, so BIDS has the sidecar decide.
    repetition = _positive(said.get("RepetitionTime"))
    if repetition and abs((recording.rate_hz or 0) * repetition - 1) > SAME_RATE:
        recording.notes.append(f"took the repetition time of {repetition:g} s from its sidecar")
        recording.rate_hz = 1 / repetition


def _positive(value: Any) -> float | None:
    """BIDS writes "n/a" for a number that is not known."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def _with_channels(recording: Recording, table: Path) -> Recording:
    rows = [row.cells for row in read_channels(table)]
    by_name, names = {row["name"]: row for row in rows}, recording.channel_names or []
    blank = [""] * len(names)
    types, units = list(recording.montage.types or blank), list(recording.montage.units or blank)
    unknown = set()
    for channel, name in enumerate(names):
        row = by_name.get(name, {})
        kind = row.get("type", "").upper()
        if kind in _OUR_TYPES and not is_idle(types[channel]):
            types[channel] = _OUR_TYPES[kind]
        elif kind not in ("", "N/A", *_OUR_TYPES) and not kind.startswith(_TOLD_BY_THE_FILE):
            unknown.add(row["type"])
        # A file's own unit goes with its calibration, so the sidecar's only fills a gap.
        if units[channel].lower() in _UNKNOWN and row.get("units", "").lower() not in _UNKNOWN:
            units[channel] = row["units"]
    recording.describe(types=types, units=units if any(units) else None)
    channels.set_types(recording)

    own = recording.listing.rows if recording.listing else []
    marked_in_file = set(recording.listing.bad_names()) if recording.listing else set()
    rows = [row | {"status": "bad"} if row["name"] in marked_in_file else row for row in rows]
    lacking = [row for row in own if row["name"] not in by_name]
    recording.listing = Listing(rows + lacking, is_of_study=True)
    recording.notes.append("took the channels' types and marks from its channels.tsv")
    if unknown:
        recording.notes.append(f"BIDS has no type {listed(sorted(unknown))}, so the file's is used")
    if lacking:
        found = listed([row["name"] for row in lacking])
        recording.notes.append(f"its channels.tsv has no row for {found}")
    return channels.in_common_units(recording)


def _take_electrodes(recording: Recording, table: Path) -> None:
    """Positions only sharpen some checks, so a table that is of no use stops nothing."""
    try:
        found = positions.read(table)
        if found.places.shape[1] != 3:  # such as pixels in a photograph of a grid
            raise InputError(f"{table.name} has no z")
        notes, recording.notes = recording.notes, []
        try:
            positions.place(recording, found)
        finally:
            recording.notes = notes
    except InputError as error:
        cause = str(error).replace(str(table), table.name)
        recording.notes.append(f"the electrodes' positions are not used: {cause}")
        return
    places = recording.montage.places
    n_placed = 0 if places is None else int(np.isfinite(places[:, 0]).sum())
    recording.notes.append(f"took the places of {n_placed} channels from its electrodes.tsv")
