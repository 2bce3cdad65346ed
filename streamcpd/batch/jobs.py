"""What is asked about one file, and the answer. Both travel between processes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamcpd.faults.causes import Floors
from streamcpd.faults.profile import Profile
from streamcpd.features import Features
from streamcpd.samples.montage import Positions

ShowProgress = Callable[[str, float | None], None]


def show_nothing(what: str, fraction: float | None) -> None:
    """The `ShowProgress` of a process that nobody watches."""


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """How a file becomes records. The rate and the names serve where the file has none."""

    reading: dict[str, Any] = field(default_factory=dict)
    features: Features = field(default_factory=Features)
    rate_hz: float | None = None
    channel_names: tuple[str, ...] | None = None
    positions: Positions | None = None  # these win over the file's
    floors: Floors = field(default_factory=Floors)
    earlier: tuple[Profile, ...] = ()  # of the same rig's earlier recordings
    skips_gaps: bool = False  # seconds count the stored samples, as onsets do in BIDS and MNE


@dataclass(frozen=True, kw_only=True)
class Job:
    name: str  # as the user wrote it
    path: Path | None  # None when a graph or distances stand alone
    preparation: Preparation = field(default_factory=Preparation)
    test: dict[str, Any] = field(default_factory=dict)
    matrices: dict[str, Path] = field(default_factory=dict)  # "graph" or "distances"
    find_all: bool = False
    top: int | None = None
    needs_rate: bool = False
    plot_format: str | None = None


@dataclass(frozen=True, kw_only=True)
class Report:
    name: str
    n_records: int
    n_columns: int | None
    changes: list[dict[str, Any]]  # ready for JSON
    notes: list[str]
    is_ranked: bool = False
    regimes: list[dict[str, Any]] | None = None  # if every change was sought
    plot: bytes | None = None


@dataclass(frozen=True)
class Failure:
    message: str
    bad_input: bool = False
    notes: tuple[str, ...] = ()  # on what was read before it, each with the file's name
