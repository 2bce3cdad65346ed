"""Tells a recording that is read in pieces from samples that are in memory."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from streamcpd.formats.files import Recording

# An array, a DataFrame, a `Raw`, a path, or a recording. Some of these libraries may be absent.
Source: TypeAlias = Any


def recording_or_path(source: Source) -> "Recording | Path | None":
    """Return what the file commands' work takes, or None if the samples are in memory."""
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if hasattr(source, "stored_blocks"):  # which spares an array the import of all readers
        return source
    if hasattr(source, "get_traces") and hasattr(source, "get_num_segments"):
        from streamcpd.formats.files.rigs.via_spikeinterface import recording_of

        return recording_of(source)
    return None


def as_recording(samples: Source) -> "Recording":
    """Return samples that are in memory as a recording, so that they can be made into records."""
    from streamcpd.formats.files.recording import array_rows, from_rows
    from streamcpd.samples.frames import labelled

    given = labelled(samples, "x")
    if not given.values.ndim or not given.values.size:
        raise ValueError(f"x must have shape (n, channels), got {given.values.shape}")
    rows = array_rows(lambda: given.values)
    return from_rows(Path("x"), rows, rate_hz=given.rate_hz, montage=given.montage)


def title_of(source: "Recording | Path | None") -> str:
    """Return what a plot or a report calls it, which is nothing for samples in memory."""
    if source is None:
        return ""
    return str(source if isinstance(source, Path) else source.path)
