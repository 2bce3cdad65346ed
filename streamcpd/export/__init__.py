"""Results, alarms, regimes and faults as tables: a DataFrame, CSV, and those of MNE and BIDS."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from streamcpd.export.faults import Annotation, bad_channels, fault_annotations, faults_text
from streamcpd.export.rows import (
    COLUMNS,
    columns_of,
    events_of,
    rig_names,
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
    changes = _as_list(changes)
    rows = rows_of(changes, rate_hz)
    known = COLUMNS["faults"] if _overview_of(changes) else columns_of(rows)
    columns = [name for name in known if not rows or any(name in row for row in rows)]
    return import_extra("pandas", "pandas").DataFrame(rows, columns=columns)


def to_annotations(changes: Any, rate_hz: float | None = None, *, raw: Any = None) -> Any:
    """The significant ones as `mne.Annotations`, with descriptions such as "change/flat".
    Regimes are spans, such as "state/2" or "state/asleep".

    Of the list that `check` gives, each span of a fault or mark that is to be left out is "BAD_"
    and its cause. A fault that `to_bads` deals with, or that can be corrected, is "fault/" and its
    cause.

    Each has the names of its channels, unless it is of the whole rig. `raw.set_annotations`
    replaces all that a recording had, and refuses names that it lacks. With `raw`, its own
    annotations are included, and only its own channels are named.
    """
    changes = _as_list(changes)
    overview = _overview_of(changes)
    if overview:
        found = fault_annotations([fault.to_dict() for fault in changes], overview)
    else:
        found = _change_annotations(changes, rate_hz)
    onsets, durations, descriptions = ([each[i] for each in found] for i in range(3))
    names = [list(each.channel_names) for each in found]
    if raw is None:
        mne = import_extra("mne", "mne")
        return mne.Annotations(onsets, durations, descriptions, ch_names=names)
    names = [[name for name in each if name in raw.ch_names] for each in names]
    both = raw.annotations.copy()
    both.append([onset + raw.first_time for onset in onsets], durations, descriptions, names)
    if both.orig_time is None:
        both.onset -= raw.first_time  # which set_annotations then adds again
    return both


def _change_annotations(changes: Any, rate_hz: float | None) -> list[Annotation]:
    found = []
    for row in rows_of(changes, rate_hz):
        if not row.get("significant", True):
            continue
        for event in events_of(row):
            if event["onset"] is None:
                raise ValueError("these changes have no time; give rate_hz")
            times = event["onset"], event["duration"] or 0
            found.append(Annotation(*times, event["trial_type"], rig_names(event)))
    return found


def to_bads(faults: Any) -> list[str]:
    """For MNE's `info["bads"]`: the channels to leave out, by the faults that `check` gave.

    Those that the file, its study or the `Raw` had marked as bad are among them.
    """
    faults = _as_list(faults)
    if not faults and not _overview_of(faults):  # all were filtered out
        return []
    return bad_channels([fault.to_dict() for fault in faults], _needed_overview(faults))


def to_text(changes: Any, form: str = "csv", rate_hz: float | None = None) -> str:
    """As "csv", or as "bids": an events.tsv of the significant ones, by onset.

    The faults that `check` gives can also be had as "channels", which is a BIDS channels.tsv, and
    for fMRI as "motion", which is each volume's framewise displacement.
    """
    changes = _as_list(changes)
    if form in ("channels", "motion") or _overview_of(changes):
        overview = _needed_overview(changes)
        return faults_text([fault.to_dict() for fault in changes], form, overview)
    rows = rows_of(changes, rate_hz)
    return table_text(rows, form, columns_of(rows))


def _as_list(items: Any) -> list[Any]:
    if isinstance(items, list):
        return items
    return [items] if isinstance(items, Mapping) or hasattr(items, "to_dict") else list(items)


def _overview_of(items: list[Any]) -> "Overview | None":
    """That of the one recording in which `check` found them all, if it did."""
    overviews = [getattr(each, "overview", None) for each in items]
    if not overviews:
        return getattr(items, "overview", None)
    if any(each is not overviews[0] for each in overviews):
        return None
    return overviews[0] or getattr(items, "overview", None)


def _needed_overview(faults: list[Any]) -> "Overview":
    overview = _overview_of(faults)
    if overview is None:
        raise ValueError("this needs faults that `check` gave, all of one recording")
    return overview
