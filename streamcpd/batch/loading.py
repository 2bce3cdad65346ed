"""A recording's records, with the way back to the rig's numbers."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from streamcpd.batch.jobs import Preparation, ShowProgress
from streamcpd.errors import InputError
from streamcpd.features import Features
from streamcpd.features.extraction import Extraction, extract_blocks
from streamcpd.features.presets import FEWEST_FOR_POWER, needed_preset
from streamcpd.formats.files import Recording, open_recording
from streamcpd.formats.files.bids import TRIGGERS, with_sidecars
from streamcpd.formats.files.recording import listed, noting, summary_of
from streamcpd.formats.files.stamps import SAME_RATE
from streamcpd.samples.montage import Montage

_SEAM_RECORDS = 3  # by which a plain step may be misplaced
_ENOUGH_RECORDS = 200  # so that the shortest side, a twentieth of them, still holds ten


@dataclass(frozen=True)
class Loaded:
    """A recording, its records, and the features that made them. An `index` counts records."""

    recording: Recording
    extraction: Extraction
    features: Features

    @property
    def notes(self) -> list[str]:
        return [*self.recording.notes, *self.extraction.notes]

    def sample(self, index: int) -> int:
        """Return the rig's number for the first sample of a record."""
        return self.recording.rig_sample(self.extraction.first_row(index))

    def seconds(self, index: int) -> float | None:
        """Return the time at which a record begins, or None if the rate is not known."""
        return self.recording.seconds(self.extraction.first_row(index))

    def is_at_seam(self, index: int, index_range: Sequence[int]) -> bool:
        """Whether a change lies where the recording was paused, or lost samples."""
        first = max(index_range[0], index - _SEAM_RECORDS, 1) - 1
        last = min(index_range[1], index + _SEAM_RECORDS) + 1
        low, high = (
            self.extraction.first_row(min(i, len(self.extraction.records))) for i in (first, last)
        )
        return len(self.recording.clock.gaps.within(self.recording.first_row + low, high - low)) > 0

    def column_label(self, column: int) -> str:
        names = self.extraction.column_names
        return names[column] if names else str(self.extraction.column_channels[column])


def opened(
    source: Path | Recording, how: Preparation, show: ShowProgress, *, needs_marks: bool = False
) -> Recording:
    """Open a file, and add what its sidecars, the config and the caller know of it.

    A recording that is open already is left as it is, and a copy is returned. If the work
    `needs_marks`, a malformed channels.tsv is an error.
    """
    if isinstance(source, Recording):
        recording = _copied(source, how)
    else:
        recording = open_recording(source, on_progress=partial(show, "Parsing"), **how.reading)
    recording = with_sidecars(recording, needs_marks=needs_marks)
    _take_montage(recording, how.montage)
    own, gaps = recording.rate_hz, recording.clock.gaps
    if own and how.rate_hz and abs(own / how.rate_hz - 1) > SAME_RATE:
        recording.notes.append(f"the config has a rate of {how.rate_hz:g} Hz, but {own:g} is used")
    recording.rate_hz = own or how.rate_hz
    if how.skips_gaps and recording.times is None and gaps.seconds.any():
        gaps = dataclasses.replace(gaps, seconds=np.zeros(len(gaps)))
        recording.clock = dataclasses.replace(recording.clock, gaps=gaps)
        recording.notes.append("onsets in this format count the stored samples, and so skip gaps")
    recording.notes.insert(0, summary_of(recording))
    if how.channel_names and len(how.channel_names) == recording.n_channels:
        recording.describe(names=recording.channel_names or list(how.channel_names))
    if how.positions and how.reading.get("positions") is None:
        if len(how.positions) == recording.n_channels:
            recording.montage = recording.montage.with_places(how.positions)
        else:
            recording.notes.append(
                f"the config's positions are not used, since it has {len(how.positions):,} "
                f"for the {recording.n_channels:,} channels that were read"
            )
    return recording


def _copied(source: Recording, how: Preparation) -> Recording:
    options = source.options
    if how.reading.get("keep_padding") and options is not None and not options.keep_padding:
        whole = open_recording(source.path, **vars(options) | {"keep_padding": True})
        if whole.n_channels == source.n_channels:  # what the caller has set since then stays
            whole.rate_hz, whole.montage = source.rate_hz, source.montage
        source = whole
    rate_hz = how.reading.get("rate_hz") or source.rate_hz
    return dataclasses.replace(source, notes=list(source.notes), rate_hz=rate_hz)


def _take_montage(recording: Recording, given: Montage) -> None:
    known = {key: value for key, value in given._asdict().items() if value is not None}
    for key in known.keys() - {"voxel_mm"}:
        if len(known[key]) != recording.n_channels:
            raise InputError(
                f"{recording.path}: {key} has {len(known[key])} entries for "
                f"{recording.n_channels} channels"
            )
    if given.voxel_mm and len(given.voxel_mm) != len(recording.montage.shape or ()):
        raise InputError(f"{recording.path}: voxel_mm must have a size for each axis of an image")
    if given.names:
        recording.listing = None  # it goes by the file's own names
    recording.describe(**known)


def without_marked(features: Features, recording: Recording) -> Features:
    """Return features that also exclude the triggers and bad channels that a study lists.

    They are kept if `channels` or --columns chooses, or if there are no others.
    """
    listing, names = recording.listing, recording.channel_names
    if listing is None or names is None:
        return features
    # One list serves all files of a study, even those whose reader has left a channel out.
    unread = {row["name"] for row in listing.rows} - set(names)
    exclude = tuple(each for each in features.exclude if each not in unread)
    has_columns = recording.options is not None and recording.options.columns is not None
    if listing.is_of_study and not features.channels and not has_columns:
        triggers = {row["name"] for row in listing.rows if row.get("type", "").upper() in TRIGGERS}
        unwanted = triggers | set(listing.bad_names())
        marked = [number for number, name in enumerate(names) if name in unwanted]
        if 0 < len(marked) < len(names):
            found = listed([names[number] for number in marked])
            recording.notes.append(f"left out {found} (triggers, or marked as bad)")
            exclude += tuple(marked)
    return replace(features, exclude=exclude)


def load(source: Path | Recording, how: Preparation, show: ShowProgress) -> Loaded:
    """Open a file and make its records. Only those are held in memory."""
    recording = opened(source, how, show)
    with noting(recording.path, recording.notes):
        features = how.features
        if how.heeds_marks:
            features = without_marked(features, recording)
        if how.chooses_preset and not features.changed_keys().keys() - {"channels", "exclude"}:
            features = replace(features, preset=_suitable_preset(recording))
        return load_records(recording, _with_preset(features, recording), show)


def _suitable_preset(recording: Recording) -> str | None:
    if recording.preset in ("fmri", "sensors"):
        return recording.preset
    return needed_preset(recording.rate_hz, recording.preset)


def _with_preset(features: Features, recording: Recording) -> Features:
    """A preset's bins are made shorter for a file that would give too few records."""
    if features.preset is None:
        return features
    try:
        chosen = features.resolved(recording.rate_hz)
    except ValueError as error:
        raise _naming_the_flag(recording, error) from error
    if "bin" not in features.changed_keys():
        least = FEWEST_FOR_POWER if chosen.reduce not in ("sum", "mean") else 1
        size = min(chosen.bin, max(least, recording.n_samples // _ENOUGH_RECORDS))
        chosen = replace(chosen, bin=size)
    recording.notes.append(f"preset {features.preset} chose {chosen.described(recording.rate_hz)}")
    return chosen


def _naming_the_flag(recording: Recording, error: ValueError) -> InputError:
    remedy = " (--rate HZ gives it)" if "sample rate" in str(error) else ""
    return InputError(f"{recording.path}: {error}{remedy}")


def load_records(recording: Recording, features: Features, show: ShowProgress) -> Loaded:
    """Read a recording block by block into records. Raises InputError if there are none."""
    try:
        bin_rows = features.resolved(recording.rate_hz).samples_per_record(recording.rate_hz)
        extraction = extract_blocks(
            recording.stored_blocks(bin_rows, partial(show, "Reading")),
            recording.n_samples,
            features,
            recording.rate_hz,
            recording.channel_names,
        )
    except InputError:
        raise
    except ValueError as error:
        raise _naming_the_flag(recording, error) from error
    if not len(extraction.records):
        raise InputError(
            "; ".join([f"{recording.path}: its samples make no record", *extraction.notes])
        )
    return Loaded(recording, extraction, features)
