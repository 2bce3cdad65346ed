"""A recording's records, with the way back to the rig's numbers."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from streamcpd.basics.errors import InputError
from streamcpd.batch.jobs import Preparation, ShowProgress
from streamcpd.features import Features
from streamcpd.features.extraction import Extraction, extract_blocks
from streamcpd.formats.files import Recording, open_recording


@dataclass(frozen=True)
class Loaded:
    recording: Recording
    extraction: Extraction

    @property
    def notes(self) -> list[str]:
        return [*self.recording.notes, *self.extraction.notes]

    def sample(self, index: int) -> int:
        number = self.recording.sample_number(self.extraction.first_row(index))
        return round(number * self.recording.rig_samples_per_row)

    def seconds(self, index: int) -> float | None:
        return self.recording.seconds(self.extraction.first_row(index))

    def column_label(self, column: int) -> str:
        names = self.extraction.column_names
        return names[column] if names else str(self.extraction.column_channels[column])


def load(path: Path, how: Preparation, show: ShowProgress) -> Loaded:
    recording = open_recording(path, on_progress=partial(show, "Parsing"), **how.reading)
    recording.rate_hz = recording.rate_hz or how.rate_hz
    if how.channel_names and len(how.channel_names) == recording.n_channels:
        recording.channel_names = recording.channel_names or list(how.channel_names)
    return load_records(recording, how.features, show)


def load_records(recording: Recording, features: Features, show: ShowProgress) -> Loaded:
    try:
        extraction = extract_blocks(
            recording.blocks(on_progress=partial(show, "Reading")),
            recording.n_samples,
            features,
            recording.rate_hz,
            recording.channel_names,
        )
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{recording.path}: {error}") from error
    if not len(extraction.records):
        raise InputError(
            "; ".join([f"{recording.path}: its samples make no record", *extraction.notes])
        )
    return Loaded(recording, extraction)
