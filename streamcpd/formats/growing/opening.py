"""Which files are those of a rig, by their names."""

from collections.abc import Callable
from pathlib import Path

from streamcpd.errors import InputError
from streamcpd.formats.growing import intan, openephys, spikeglx
from streamcpd.formats.growing.source import Growing, NoSamplesError

_OPENERS: dict[Callable[[str], object], Callable[[Path], Growing]] = {
    spikeglx.NAME.fullmatch: spikeglx.SpikeGlxFile,
    openephys.NAME.fullmatch: openephys.OpenEphysStream,
    intan.BLOCKS_NAME.fullmatch: intan.IntanBlocks,
    intan.FOLDER_NAME.fullmatch: intan.IntanFolder,
}


def is_growing(name: str) -> bool:
    """Whether a file of this name holds the samples of a recording, or their numbers."""
    return name.endswith((".bin", ".dat", ".rhd", ".rhs")) and any(fits(name) for fits in _OPENERS)


def open_growing(path: Path) -> Growing:
    """Raises OSError or InputError, both of which may pass as the rig writes on."""
    try:
        recording = next(opener for fits, opener in _OPENERS.items() if fits(path.name))(path)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"its header is damaged: {error}") from error
    if not recording.extent(0).rows:
        raise NoSamplesError("it holds no samples", recording.seconds_of(recording.first_rows))
    return recording
