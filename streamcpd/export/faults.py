"""What the faults of one recording mean for its analysis: bad channels, and bad times."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from streamcpd.export.rows import COLUMNS, rows_of
from streamcpd.export.tables import delimited, table_text
from streamcpd.faults.spans import without
from streamcpd.text.words import percent, printable

if TYPE_CHECKING:
    from streamcpd.faults.overview import Overview

_BIDS_TYPES = {
    kind: kind for kind in ("EEG", "EOG", "ECG", "EMG", "ECOG", "SEEG", "DBS", "RESP", "TEMP")
}
_BIDS_TYPES |= {"MAG": "MEGMAG", "GRAD": "MEGGRADPLANAR"}
_BIDS_TYPES |= {"REF_MAG": "MEGREFMAG", "REF_GRAD": "MEGREFGRADAXIAL"}


def bad_channels(faults: Sequence[Any], overview: "Overview") -> list[str]:
    from streamcpd.faults.usability import usability

    bad = set(usability(faults, overview).bad)
    return [name for c, name in zip(overview.numbers, overview.labels, strict=True) if c in bad]


def fault_spans(faults: Sequence[Any], overview: "Overview") -> list[tuple[float, float, str]]:
    """MNE drops every epoch that a "BAD" touches, whichever channels it is on."""
    from streamcpd.faults.fault import is_fault
    from streamcpd.faults.usability import spans_of, usability

    found = []
    for fault, spoilt in zip(faults, usability(faults, overview).spoilt_by, strict=True):
        cause, rest = fault["cause"], without(spans_of(fault, overview), spoilt)
        harmless = f"fault/{cause}" if is_fault(fault) else cause
        found += [(start, stop - start, f"BAD_{cause}") for start, stop in spoilt]
        found += [(start, stop - start, harmless) for start, stop in rest]
    return sorted(found, key=lambda each: each[0])


def _channels_tsv(faults: Sequence[Any], overview: "Overview") -> str:
    from streamcpd.faults.usability import usability

    usable, rows = usability(faults, overview), []
    for i, channel in enumerate(overview.numbers):
        kind = "EEG" if "EEG" in overview.kind else "MISC"
        if overview.types:
            kind = overview.types[i].upper()
        status, reasons = "bad" if channel in usable.bad else "good", []
        if channel in usable.unjudged_channels:
            status, reasons = "n/a", [overview.unjudged_channels[channel]]
        if channel in usable.shares:
            causes = ", ".join(usable.causes[channel])
            reasons.append(f"{causes}, for {percent(usable.shares[channel])} of the time")
        rows.append(
            {
                "name": overview.labels[i],
                "type": _BIDS_TYPES.get(re.sub(r"_\d+$", "", kind), "MISC"),
                "units": overview.units and overview.units[i],
                "status": status,
                "status_description": reasons,
            }
        )
    return delimited(rows, ("name", "type", "units", "status", "status_description"), "bids")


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
        spans = (f"{a:.12g},{b:.12g},{text}\n" for a, b, text in fault_spans(faults, overview))
        return "# MNE-Annotations\n# onset, duration, description\n" + "".join(spans)
    rows = [row | {"last": overview.last} for row in rows_of(faults, None)]
    return table_text(rows, form, COLUMNS["faults"], header=header)
