"""Which alarms or faults are meant, in a list, an export or an acknowledgement of many."""

from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from msgspec import Meta, Struct

if TYPE_CHECKING:  # it would slow the start of every command
    import numpy as np

# Each has one of the first six. A fault is also open, or has ended.
Status = Literal["new", "acknowledged", "real", "false", "muted", "expected", "open", "ended"]
Whole = Annotated[int, Meta(ge=0)]


def status_of(item: Mapping[str, Any]) -> Status:
    if review := item.get("review"):
        return review["verdict"]
    return "muted" if item.get("muted") else "expected" if item.get("state_is_expected") else "new"


def calls_for_a_person(item: Mapping[str, Any]) -> bool:
    return not (item.get("muted") or item.get("state_is_expected"))


def may_be_expected(alarm: Mapping[str, Any]) -> bool:
    """Its stream had expected states when it was raised, and its own is not yet clear."""
    return alarm.get("state_is_expected", False) is None


class Selection(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """None is any. `day` is local to the daemon. `state` is a number, a name or an id.

    The ids are above `after`, and up to `through`.
    """

    stream: str | None = None
    run: Whole | None = None
    day: date | None = None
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
