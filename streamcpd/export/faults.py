"""What the faults of one recording mean for its analysis: bad channels, and bad times."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from streamcpd.export.rows import COLUMNS, fault_row
from streamcpd.export.tables import delimited, table_text
from streamcpd.faults.spans import without
from streamcpd.samples.listing import Listing, bids_type, described, is_marked_bad
from streamcpd.text.words import printable

if TYPE_CHECKING:
    from streamcpd.faults.overview import Overview
    from streamcpd.faults.usability import Usability

_STATUS = ("status", "status_description")
_IMPLANTED = {"ECOG", "SEEG", "DBS"}
_OPTODES = re.compile(r"(?P<source>S\d+)_(?P<detector>D\d+) (?P<wavelength_nominal>\d+)?.*")


class Annotation(NamedTuple):
    """As MNE has them, in seconds. It has no `channel_names` if it is of the whole rig."""

    onset: float
    duration: float
    description: str
    channel_names: Sequence[str] = ()


def bad_channels(faults: Sequence[Any], overview: "Overview") -> list[str]:
    """Return the channels that are bad by these faults, or were marked so before, in order."""
    from streamcpd.faults.usability import usability

    rows = _channel_rows(usability(faults, overview), overview)
    return list(dict.fromkeys(row["name"] for row in rows if is_marked_bad(row)))


def fault_annotations(faults: Sequence[Any], overview: "Overview") -> list[Annotation]:
    """Return one for each span of each fault or mark, which are in their JSON form, by onset.

    MNE drops every epoch that a "BAD" touches, whichever channels it is on. So only the time that
    is to be left out has that prefix.
    """
    from streamcpd.faults.fault import is_fault
    from streamcpd.faults.usability import spans_of, usability

    found = []
    for fault, spoilt in zip(faults, usability(faults, overview).spoilt_by, strict=True):
        cause, rest = fault["cause"], without(spans_of(fault, overview), spoilt)
        harmless = f"fault/{cause}" if is_fault(fault) else cause
        for description, spans in (f"BAD_{cause}", spoilt), (harmless, rest):
            for start, stop in spans:
                found.append(Annotation(start, stop - start, description, _names_at(fault, start)))
    return sorted(found, key=lambda each: each.onset)


def _names_at(fault: Any, time: float) -> list[str]:
    if fault["whole_rig"] or not fault["channel_names"]:
        return []
    named, back = zip(fault["channels"], fault["channel_names"], strict=True), fault["recovered"]
    return [name for channel, name in named if back.get(str(channel), math.inf) > time]


def _annotations_text(annotations: Sequence[Annotation]) -> str:
    """MNE's text format has no way to write a comma or a # in a name, so such rows have none."""
    lines = ["# MNE-Annotations", "# onset, duration, description, ch_names"]
    for onset, duration, description, names in annotations:
        listed = ":".join(name.replace(":", "{COLON}") for name in names)
        if not listed.isprintable() or "," in listed or "#" in listed:
            listed = ""
        lines.append(f"{onset:.12g},{duration:.12g},{description},{listed}")
    return "".join(f"{line}\n" for line in lines)


def _channel_rows(usable: "Usability", overview: "Overview") -> list[dict[str, str]]:
    """Those of the file's or the study's own listing, to which the check only adds."""
    listing = overview.listing or Listing([])
    rows, by_name = [dict(row) for row in listing.rows], defaultdict(list)
    for row in rows:
        by_name[row["name"]].append(row)
    for place, (channel, name) in enumerate(zip(overview.numbers, overview.labels, strict=True)):
        if not by_name[name]:
            by_name[name].append({"name": name})
            rows += by_name[name]
        row = by_name[name].pop(0)  # a montage may repeat a name
        row["type"] = row.get("type") or _type_of(overview, place)
        row["units"] = row.get("units") or (overview.units[place] if overview.units else "")
        if not listing.is_of_study and overview.types:
            row["type"] = _type_of(overview, place)  # which also goes by the name
        if not is_marked_bad(row):
            _add_status(row, channel, usable, overview)
    return rows


def _type_of(overview: "Overview", place: int) -> str:
    if overview.types:
        return bids_type(overview.types[place])
    return "EEG" if "EEG" in overview.kind else "MISC"


def _add_status(
    row: dict[str, str], channel: int, usable: "Usability", overview: "Overview"
) -> None:
    reasons = []
    if channel in usable.unjudged_channels:
        reasons.append(overview.unjudged_channels[channel])
    else:
        row["status"] = "bad" if channel in usable.bad else "good"
    if channel in usable.shares:
        reasons.append(usable.against(channel))
    for reason in reasons:
        row["status_description"] = described(row.get("status_description", ""), reason)


def _channels_tsv(faults: Sequence[Any], overview: "Overview") -> str:
    from streamcpd.faults.usability import usability

    rows = _channel_rows(usability(faults, overview), overview)
    for row in rows:
        row["type"] = row.get("type") or "MISC"
    if overview.listing and overview.listing.is_of_study:  # whose cells stay as they are
        columns = dict.fromkeys([*overview.listing.rows[0], *_STATUS])
        lines = [columns, *([row.get(name) or "n/a" for name in columns] for row in rows)]
        return "".join("\t".join(map(printable, cells)) + "\n" for cells in lines)
    # BIDS demands further columns, in these places, for some kinds of channel.
    types, required = {row["type"] for row in rows}, ["name", "type", "units"]
    if any(kind.startswith("NIRS") for kind in types):
        required[2:2] = _OPTODES.groupindex
        for row in rows:
            optodes = _OPTODES.fullmatch(row["name"])
            row |= optodes.groupdict("") if optodes else {}
    elif types & _IMPLANTED:
        required += ["low_cutoff", "high_cutoff"]
    return delimited(rows, (*required, *_STATUS), "bids")


def _motion_tsv(overview: "Overview") -> str:
    """As in fMRIPrep's confounds, whose readers take the column for millimetres."""
    if (moved := overview.displacement) is None:
        raise ValueError("there is no framewise displacement, since these are not images")
    if moved.summary() is None:
        why = overview.unchecked.get("motion", "it needs two sound volumes, and their shape")
        raise ValueError(f"no framewise displacement could be measured: {why}")
    if moved.unit != "mm":
        raise ValueError(
            "the framewise displacement is not in mm, since the voxel size is not known"
        )
    rows = [{"framewise_displacement": size} for size in moved.sizes]
    return delimited(rows, ("framewise_displacement",), "bids")


def faults_text(
    faults: Sequence[Any], form: str, overview: "Overview", *, header: bool = True
) -> str:
    """One recording's faults, in their JSON form, as any `--format` of `check` that is a table."""
    if form == "channels":
        return _channels_tsv(faults, overview)
    if form == "motion":
        return _motion_tsv(overview)
    if form == "bads":
        return "".join(f"{printable(name)}\n" for name in bad_channels(faults, overview))
    if form == "annotations":
        return _annotations_text(fault_annotations(faults, overview))
    rows = [fault_row(fault) | {"last": overview.last} for fault in faults]
    return table_text(rows, form, COLUMNS["faults"], header=header)
