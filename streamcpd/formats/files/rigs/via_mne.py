"""Whatever MNE reads. Values are in SI units."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.formats.files.arrays import hdf5
from streamcpd.formats.files.clock import Clock, Gaps, Span, gaps_at, gaps_between
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    OtherFormatError,
    ReadOptions,
    Recording,
    Rows,
    from_rows,
    listed,
    stacked,
)
from streamcpd.samples.frames import signal_channels, skipped_spans
from streamcpd.samples.listing import listing_of_mne
from streamcpd.samples.montage import Montage, positions_of, types_of, units_of

# The files that MNE wants in place of those beside them.
_HEADERS = {".vmrk": ".vhdr", ".amrk": ".ahdr", ".fdt": ".set", ".head": ".data"}
_HEADERS |= dict.fromkeys([".eeg", ".dat"], ".vhdr .ahdr .lay")
EYELINK_MARK = b"** CONVERTED FROM"
_NAME = "a recording that MNE knows"


def header_of(path: Path) -> Path:
    """Return the header beside a file of samples or markers, or else the file itself."""
    beside = (path.with_suffix(end) for end in _HEADERS.get(path.suffix.lower(), "").split())
    return next((file for file in beside if file.exists()), path)


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a file through MNE as a recording. Raises InputError if it cannot be read."""
    mne, notes, header = import_extra("mne", "mne"), list[str](), header_of(path)
    if header == path and path.suffix.lower() in (".vmrk", ".amrk", ".fdt"):
        raise InputError(f"it needs {path.stem}{_HEADERS[path.suffix.lower()]} beside it")
    with library_at_work(_NAME, notes):
        source = _open(mne, header, notes)
    names, rate_hz = source.ch_names, float(source.info["sfreq"])
    keep = signal_channels(source) if options.columns is None else list(range(len(names)))
    if left_out := [name for i, name in enumerate(names) if i not in keep]:
        notes.append(f"left out {listed(left_out)} (triggers, or marked as bad)")
    if not keep:
        raise InputError("; ".join(["it holds no signals", *notes]))
    types, units = types_of(source, keep), units_of(source, keep)
    is_raw = isinstance(source, mne.io.BaseRaw)
    rows, clock = _raw(source, keep, header) if is_raw else _epochs(source, keep)
    if is_raw and not options.keep_padding:  # `check` keeps them, to name what was wrong there
        clock = replace(clock, unobserved=(*clock.unobserved, *_bad_spans(source, notes)))
    is_electrical = any(units)
    montage = Montage(
        names=[names[i] for i in keep], types=types, units=units if is_electrical else None
    )
    recording = from_rows(
        path,
        rows,
        rate_hz=rate_hz,
        montage=montage.with_places(positions_of(source, keep)),
        listing=listing_of_mne(source),
        mains_hz=source.info["line_freq"],
        first_sample=int(source.first_samp) if is_raw else 0,
        notes=notes,
        clock=clock,
        preset="eeg" if is_electrical or set(types) == {"misc"} else "sensors",
    )
    if path.suffix.lower() == ".snirf":
        hdf5.set_own_times(recording)
    return recording


def _bad_spans(raw: Any, notes: list[str]) -> list[Span]:
    """MNE's mark of invalid data is an annotation that begins with "bad"."""
    spans, partial, rate_hz = [], 0, raw.info["sfreq"]
    for mark in raw.annotations:
        if mark["description"].lower().startswith(("bad", "comment/bad")):  # BrainVision's form
            if mark.get("ch_names"):
                partial += 1
            else:
                edges = mark["onset"], mark["onset"] + mark["duration"]
                first, last = (round(edge * rate_hz) - int(raw.first_samp) for edge in edges)
                spans.append((first, last))
    if partial:
        notes.append(f"spans that are marked bad in some channels only, and are read: {partial:,}")
    return spans


def _open(mne: Any, path: Path, notes: list[str]) -> Any:
    """A `Raw`, or else `Epochs`. MNE picks its reader by the ending."""
    name, how = path.name.lower(), dict[str, Any](verbose="warning")
    is_fif = name.endswith((".fif", ".fif.gz"))
    if name.endswith(".raw"):  # which too many programs use for `read_raw` to take it
        return mne.io.read_raw_egi(path, **how)
    if name.endswith(".data") and path.with_suffix(".head").exists():
        return mne.io.read_raw_nicolet(path, ch_type="eeg", **how)
    if name.endswith(".asc") and _begins_with(path, (EYELINK_MARK,)):
        return mne.io.read_raw_eyelink(path, **how)  # `read_raw` passes it an unknown keyword
    if name.endswith(".cnt"):
        return _open_cnt(mne, path)
    with ExitStack() as stack:
        if path.suffix.lower() in HEADERS:
            path = stack.enter_context(mended(path, notes))
        lenient = {"allow_maxshield": "yes", "on_split_missing": "warn"} if is_fif else {}
        try:
            raw = mne.io.read_raw(path, **how, **lenient)
        except (TypeError, ValueError, RuntimeError) as error:
            if str(error).startswith(("Unsupported file type", "Could not read file using any")):
                raise OtherFormatError("MNE does not read it") from error
            if is_fif and "No raw data" in str(error):
                if mne.what(path) == "evoked":
                    averages = mne.read_evokeds(path, proj=False, **how)
                    notes.append(f"it holds averages: {listed([a.comment for a in averages])}")
                    data = np.stack([average.data for average in averages])
                    return mne.EpochsArray(data, averages[0].info, proj=False, **how)
                return mne.read_epochs(path, preload=False, proj=False, **how)
            if name.endswith(".set") and "number of trials" in str(error):
                return mne.read_epochs_eeglab(path, **how)
            raise
    if raw.info.get("maxshield"):
        notes.append("it was recorded with active shielding, and is read without MaxFilter")
    return raw


def _open_cnt(mne: Any, path: Path) -> Any:
    """Two makers use the ending, and `read_raw` would hide why their readers failed."""
    if _begins_with(path, (b"RIFF", b"RF64")):
        import_extra("antio", None)
        return mne.io.read_raw_ant(path, verbose="warning")
    if not _begins_with(path, (b"Version",)):
        raise OtherFormatError("it is neither Neuroscan's nor ANT's")
    try:
        return mne.io.read_raw_cnt(path, verbose="warning")
    except RuntimeError as error:
        if "data_format" not in str(error.__context__):
            raise
        raise InputError(
            "Neuroscan's header does not tell whether its samples have 16 or 32 bits; open it with "
            "mne.io.read_raw_cnt(path, data_format=...), and save it as .fif"
        ) from error


def _begins_with(path: Path, marks: tuple[bytes, ...]) -> bool:
    with path.open("rb") as file:
        return file.read(32).startswith(marks)


def _raw(raw: Any, keep: list[int], header: Path) -> tuple[Rows, Clock]:
    def samples(start: int, stop: int) -> np.ndarray:
        with library_at_work(_NAME, []):
            return np.asarray(raw.get_data(keep, start, stop, verbose="error").T)

    count, rate_hz, marks = int(raw.n_times), raw.info["sfreq"], raw.annotations
    texts = [text.lower() for text in marks.description]
    if header.suffix.lower() in HEADERS:
        gaps = pauses(header, count, rate_hz)
    else:  # EEGLAB's mark of a cut, which lies between two samples, and MNE's of a join
        is_seam = np.array([text in ("boundary", "edge boundary") for text in texts], bool)
        gaps = gaps_at(np.ceil(marks.onset[is_seam] * rate_hz - 0.25) - raw.first_samp)
    date = raw.info["meas_date"]
    origin = date and date.timestamp() + raw.first_time
    clock = Clock(gaps=gaps, unobserved=tuple(skipped_spans(raw)), origin=origin)
    return Rows(count, samples), clock


def _epochs(epochs: Any, keep: list[int]) -> tuple[Rows, Clock]:
    size, count = len(epochs.times), len(epochs.events)

    def rows_of(number: int) -> Rows:
        def samples(start: int, stop: int) -> np.ndarray:
            with library_at_work(_NAME, []):
                return np.asarray(epochs.get_data(keep, number, verbose="error")[0].T[start:stop])

        return Rows(size, samples)

    seams = gaps_at(size * np.arange(1, count))
    return stacked([rows_of(number) for number in range(count)]), Clock(gaps=seams)


# What MNE leaves out of BrainVision's files: their pauses, and sets that were renamed.

HEADERS = {".vhdr": ".vmrk", ".ahdr": ".amrk"}  # with the endings of their markers
_SEGMENT = re.compile(r"^Mk\d+=New Segment,[^,\n]*,(\d+)(?:,\d*,\d*,(\d{20}))?", re.MULTILINE)


def _entry(key: str) -> re.Pattern[str]:
    return re.compile(rf"^{key}=([^\r\n]*)", re.MULTILINE | re.IGNORECASE)


def _named(header: Path, key: str) -> Path | None:
    found = _entry(key).search(header.read_text("utf-8", "surrogateescape"))
    return header.parent / found[1].strip() if found and found[1].strip() else None


def _companion(header: Path, key: str, endings: list[str]) -> Path | None:
    """The file that the header names, or else the one that has the header's own name."""
    files = [_named(header, key), *map(header.with_suffix, endings)]
    return next((file for file in files if file and file.is_file()), None)


def _markers(header: Path) -> Path | None:
    return _companion(header, "MarkerFile", [HEADERS[header.suffix.lower()]])


@contextmanager
def mended(header: Path, notes: list[str]) -> Iterator[Path]:
    """Return the header, or a copy of it that names the files which are in fact beside it."""
    data = _companion(header, "DataFile", [".eeg", ".dat", ".seg"])
    found = {"DataFile": data, "MarkerFile": _markers(header)}
    stale = {key: file for key, file in found.items() if _named(header, key) not in (None, file)}
    if data is None or "DataFile" not in stale:
        yield header
        return
    text = header.read_text("utf-8", "surrogateescape")
    for key, file in found.items():
        text = _entry(key).sub(
            f"{key}={file.absolute() if file else ''}".replace("\\", r"\\"), text
        )
    notes.append(f"the data file that its header names is missing, so {data.name} is read")
    with TemporaryDirectory() as folder:
        (copy := Path(folder, header.name)).write_text(text, "utf-8", "surrogateescape")
        yield copy


def pauses(header: Path, n_samples: int, rate_hz: float) -> Gaps:
    """Return the pauses between BrainVision's segments, by the times in their markers."""
    markers = _markers(header)
    found = _SEGMENT.findall(markers.read_text("latin-1")) if markers else []
    starts = {0: np.nan} | {int(at) - 1: _seconds(date) for at, date in found}
    rows = sorted(row for row in starts if 0 <= row < n_samples)
    sizes = np.diff(rows, append=n_samples)
    return gaps_between([starts[row] for row in rows], sizes, rate_hz)


def _seconds(date: str) -> float:
    try:
        return datetime.strptime(date, "%Y%m%d%H%M%S%f").replace(tzinfo=UTC).timestamp()
    except ValueError:  # absent, or all zeros
        return np.nan
