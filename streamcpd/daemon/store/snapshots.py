"""A stream's snapshot file: a header, and the arrays of its features and its monitors."""

from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from streamcpd.daemon.store.documents import write_arrays

VERSION = 1


class Layout(msgspec.Struct, frozen=True):
    """What a stream's samples look like. A window holds samples of one layout."""

    width: int
    rate_hz: float | None
    channel_names: list[str] | None


class Run(msgspec.Struct, frozen=True):
    number: int
    record: int  # the stream's position when it began
    first_sample: int
    label: str | None = None
    began: float = 0.0


class RunState(msgspec.Struct):
    runs: list[Run] = []
    last_sample: int = 0  # the first of the latest block
    next_sample: int | None = None


class KnownState(msgspec.Struct, frozen=True):
    id: str
    visits: int = 0
    records: int = 0  # of the visits that are over


class Span(msgspec.Struct, frozen=True):
    """A regime, which lasts until the next one starts. Its state is None until that is clear."""

    start: int
    state: int | None = None
    state_id: str | None = None


class States(msgspec.Struct, frozen=True):
    known: dict[int, KnownState] = {}  # by number
    spans: list[Span] = []  # the latest
    baseline: str | None = None  # a digest of the `expected_states` that they began with
    fingerprint: str | None = None  # of the features that they were learnt on
    record_seconds: float | None = None


class Header(msgspec.Struct, frozen=True):
    layout: Layout
    position: int  # records that the stream had had
    runs: RunState = msgspec.field(default_factory=RunState)
    states: States = msgspec.field(default_factory=States)


class Snapshot(NamedTuple):
    header: Header
    features: dict[str, np.ndarray]
    monitor: dict[str, np.ndarray]
    faults: dict[str, np.ndarray]  # which may be empty, and has a version of its own


def write_snapshot(path: Path, snapshot: Snapshot) -> None:
    """Replace the snapshot at this path, whole or not at all. Raises OSError."""
    arrays = {
        "version": np.array(VERSION),
        "header": np.frombuffer(msgspec.json.encode(snapshot.header), np.uint8),
        **{f"features.{name}": array for name, array in snapshot.features.items()},
        **{f"monitor.{name}": array for name, array in snapshot.monitor.items()},
        **{f"faults.{name}": array for name, array in snapshot.faults.items()},
    }
    write_arrays(path, arrays)


def read_snapshot(path: Path) -> Snapshot:
    """Raises ValueError, naming the cause. The zip checksums catch a flipped bit."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version = int(arrays["version"])
        if version == VERSION:
            header = msgspec.json.decode(arrays["header"].tobytes(), type=Header)
    except Exception as error:  # zipfile and numpy raise a dozen kinds on damaged bytes
        raise ValueError(f"it is damaged ({error})") from error
    if version != VERSION:
        raise ValueError(f"it has format {version}, and this streamcpd reads format {VERSION}")

    def part(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    return Snapshot(header, part("features."), part("monitor."), part("faults."))
