"""Results, alarms, regimes and faults as tables: a DataFrame, CSV, and those of MNE and BIDS."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from streamcpd.export.faults import bad_channels, fault_spans, faults_text
from streamcpd.export.rows import (
    COLUMNS,
    OF_A_STATE,
    OF_SOME_FAULTS,
    columns_of,
    events_of,
    rows_of,
)
from streamcpd.export.tables import bids_sidecar as bids_sidecar
from streamcpd.export.tables import rows_text as rows_text
from streamcpd.export.tables import table_text
from streamcpd.extras import import_extra
from streamcpd.states.regimes import regimes_of

if TYPE_CHECKING:
    from streamcpd.faults.overview import Overview

__all__ = ["to_annotations", "to_bads", "to_dataframe", "to_regimes", "to_text"]


def to_regimes(
    changes: Any,
    rate_hz: float | None = None,
    *,
    n_records: int | None = None,
    names: Mapping[int, str] | None = None,
) -> list[dict[str, Any]]:
    """The spans between the significant changes, which the other functions here take too.

    Each has its `state`, its `duration` in seconds and its length in `records`. `n_records` ends
    the last one, and `names` names the states. Results start with the regime before any change;
    the daemon's messages start with each run's first alarm.
    """
    rows = rows_of(changes, rate_hz)

    def at(index: int) -> dict[str, Any]:
        return {"index": index, "seconds": index / rate_hz if rate_hz else None}

    if rows and "stream" in rows[0]:
        regimes = regimes_of(rows)
    elif n_records is not None and any(row["index"] >= n_records for row in rows):
        raise ValueError(f"n_records is {n_records}, but there are changes beyond that")
    else:
        regimes = regimes_of(rows, at(0), None if n_records is None else at(n_records))
    for regime in regimes:
        if names and regime.get("state") in names:
            regime["state_name"] = names[regime["state"]]
    return regimes


def to_dataframe(changes: Any, rate_hz: float | None = None) -> Any:
    """One row for each `Result`, `Alarm`, regime, `Fault` or message.

    `rate_hz` gives `seconds` to those that have none: in records a second for a `Result` or an
    `Alarm`, and in the rig's samples a second for a message.
    """
    rows = rows_of(changes, rate_hz)
    known = COLUMNS["faults"] if hasattr(changes, "overview") else columns_of(rows)
    if known == COLUMNS["alarms"]:
        known += OF_A_STATE
    elif known == COLUMNS["live faults"]:
        known += OF_SOME_FAULTS
    columns = [name for name in known if not rows or any(name in row for row in rows)]
    return import_extra("pandas", "pandas").DataFrame(rows, columns=columns)


def to_annotations(changes: Any, rate_hz: float | None = None, *, raw: Any = None) -> Any:
    """The significant ones as `mne.Annotations`, with descriptions such as "change/flat".
    Regimes are spans, such as "state/2" or "state/asleep".

    Of the list that `check` gives, each span of a fault or mark that is to be left out is "BAD_"
    and its cause. A fault that `to_bads` deals with, or that can be corrected, is "fault/" and its
    cause.

    `raw.set_annotations` replaces all that a recording had. With `raw`, its own are included.
    """
    if overview := getattr(changes, "overview", None):
        spans = fault_spans([fault.to_dict() for fault in changes], overview)
    else:
        rows = [row for row in rows_of(changes, rate_hz) if row.get("significant", True)]
        if any(row["seconds"] is None for row in rows):
            raise ValueError("these changes have no time; give rate_hz")
        events = [event for row in rows for event in events_of(row)]
        spans = [(e["onset"], e["duration"] or 0, e["trial_type"]) for e in events]
    ours = import_extra("mne", "mne").Annotations(*([span[i] for span in spans] for i in range(3)))
    if raw is None:
        return ours
    both = raw.annotations.copy()
    both.append(ours.onset + raw.first_time, ours.duration, ours.description)
    if both.orig_time is None:
        both.onset -= raw.first_time  # which set_annotations then adds again
    return both


def to_bads(faults: Any) -> list[str]:
    """For MNE's `info["bads"]`: the channels to leave out, from the list that `check` gives."""
    return bad_channels([fault.to_dict() for fault in faults], _overview_of(faults))


def to_text(changes: Any, form: str = "csv", rate_hz: float | None = None) -> str:
    """As "csv", or as "bids": an events.tsv of the significant ones, by onset.

    The list that `check` gives can also be had as "channels", which is a BIDS channels.tsv, and
    for fMRI as "motion", which is each volume's framewise displacement.
    """
    if form in ("channels", "motion") or hasattr(changes, "overview"):
        return faults_text([fault.to_dict() for fault in changes], form, _overview_of(changes))
    rows = rows_of(changes, rate_hz)
    return table_text(rows, form, columns_of(rows))


def _overview_of(faults: Any) -> "Overview":
    if not hasattr(faults, "overview"):
        raise ValueError("this needs the list that `check` gives, as it is")
    return faults.overview
