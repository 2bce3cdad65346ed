"""Which alarms or faults are meant, in a list, an export or an acknowledgement of many."""

from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

if TYPE_CHECKING:  # it would slow the start of every command
    import numpy as np

# Each has a verdict, an excuse, or "new". A fault is also open, or has ended. The journals' indexes
# store their places in this list, so new ones go last.
Status = Literal[
    "new", "acknowledged", "real", "false", "muted", "expected", "open", "ended", "setup"
]
Whole = Annotated[int, Meta(ge=0)]


class Selection(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """None is any. `day` is local to the daemon. `state` is a number, a name or an id.

    The ids are above `after`, and up to `through`. The Unix times are from `since`, and before
    `until`.
    """

    stream: str | None = None
    run: Whole | None = None
    day: date | None = None
    since: float | None = None
    until: float | None = None
    status: Status | None = None
    state: Whole | str | None = None
    after: Whole = 0
    through: Whole | None = None


class Found(NamedTuple):
    """The rows that a selection means, oldest first: an entry for each in every array."""

    ids: "np.ndarray"
    times: "np.ndarray"
    is_new: "np.ndarray"


class NoteConflictError(Exception):
    """Somebody else has written this note meanwhile."""


class NotKeptError(Exception):
    """Some of a run's faults have left the journal, so it would look better than it was."""
