"""What all work on a file has in common. Jobs and their outcomes travel between processes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

from streamcpd.errors import InputError
from streamcpd.faults.causes import Floors
from streamcpd.faults.profile import Profile
from streamcpd.features import Features
from streamcpd.samples.montage import Montage, Positions

T_co = TypeVar("T_co", covariant=True)
ShowProgress = Callable[[str, float | None], None]  # what is being done, and the fraction so far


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
    montage: Montage = field(default_factory=Montage)  # and so does what a caller says of channels
    floors: Floors = field(default_factory=Floors)
    earlier: tuple[Profile, ...] = ()  # of the same rig's earlier recordings
    heeds_marks: bool = True  # a study's bad channels are left out
    chooses_preset: bool = False  # the one that suits the file, if no features are given
    skips_gaps: bool = False  # seconds count the stored samples, as onsets do in BIDS and MNE

    def from_anywhere(self) -> Self:
        """Return the same with absolute paths, for a worker in another folder."""
        if not self.reading.get("positions"):
            return self
        positions = Path(self.reading["positions"]).absolute()
        return replace(self, reading=self.reading | {"positions": positions})


class Job(Protocol[T_co]):
    """Work on one file."""

    @property
    def name(self) -> str:
        """The file as the user wrote it."""

    def run(self, show: ShowProgress) -> T_co:
        """Do the work. Raises InputError if the file or the settings are to blame."""

    def from_anywhere(self) -> Self:
        """Return the same job with absolute paths, for a worker in another folder."""


@dataclass(frozen=True)
class Failure:
    """Why a job gave no result. `notes` tell what was read before, each with the file's name."""

    message: str
    bad_input: bool = False
    notes: tuple[str, ...] = ()


def attempt(job: Job[T_co], show: ShowProgress = show_nothing) -> T_co | Failure:
    """Run a job, with any error turned into a value so that the other files go on."""
    try:
        return job.run(show)
    except Exception as error:
        notes = tuple(getattr(error, "__notes__", ()))
        if isinstance(error, InputError):
            return Failure(str(error), bad_input=True, notes=notes)
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, MemoryError):
            cause = "out of memory; --bin or --channels makes the records fewer"
        return Failure(f"{job.name}: {cause}", notes=notes)
