"""All the channels that a file or its study lists, also those that are not read or checked."""

import re
from collections.abc import Sequence
from typing import Any

import msgspec

from streamcpd.samples.montage import types_of, units_of

# BIDS's name for each of our types, which are MNE's.
_BIDS_TYPES = {
    **{kind: kind.upper() for kind in ("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs")},
    **{kind: kind.upper() for kind in ("resp", "temp", "gsr", "pupil", "eyegaze")},
    "temperature": "TEMP",
    "stim": "TRIG",
    "mag": "MEGMAG",
    "grad": "MEGGRADPLANAR",
    "ref_mag": "MEGREFMAG",
    "ref_grad": "MEGREFGRADAXIAL",
    "fnirs_cw_amplitude": "NIRSCWAMPLITUDE",
    "fnirs_od": "NIRSCWOPTICALDENSITY",
    "hbo": "NIRSCWHBO",
    "hbr": "NIRSCWHBR",
}


class Listing(msgspec.Struct, frozen=True):
    """The rows of a BIDS channels.tsv, each as its cells by column. A cell may be lacking.

    `is_of_study` is true if they are those of the study's own table, and not made from a header.
    """

    rows: list[dict[str, str]]
    is_of_study: bool = False

    def bad_names(self) -> list[str]:
        """Return the names of the channels that are marked as bad."""
        return [row["name"] for row in self.rows if is_marked_bad(row)]


def is_marked_bad(row: dict[str, str]) -> bool:
    """Return whether a row of a channels.tsv has the status "bad", however that is spelt."""
    return row.get("status", "").strip().lower() == "bad"


def described(earlier: str, reason: str) -> str:
    """Return a `status_description` with our reason added, unless it is there already."""
    if earlier.strip().lower() in ("", "n/a"):
        return reason
    return earlier if reason in earlier else f"{earlier}; {reason}"


def bids_type(kind: str) -> str:
    """Return BIDS's name for a type of channel, such as MEGMAG for "mag_7001"."""
    return _BIDS_TYPES.get(re.sub(r"_\d+$", "", kind.lower()), "MISC")


def listing_of(
    names: Sequence[str],
    types: Sequence[str] | None,
    units: Sequence[str] | None,
    bad: Sequence[str] = (),
) -> Listing:
    """Return the listing of a header. A type or unit is empty where it is not known."""
    blank, rows = [""] * len(names), []
    for name, kind, unit in zip(names, types or blank, units or blank, strict=True):
        row = {"name": name, "type": bids_type(kind) if kind else "", "units": unit}
        if name in bad:
            row["status"] = "bad"
        rows.append(row)
    return Listing(rows)


def listing_of_mne(source: Any) -> Listing:
    """Return the listing of a `Raw` or of `Epochs`, with the units that its file has."""
    every = range(len(source.ch_names))
    in_file = getattr(source, "_orig_units", None) or {}  # MNE has no public name for them
    units = [
        in_file.get(name, unit)
        for name, unit in zip(source.ch_names, units_of(source, every), strict=True)
    ]
    return listing_of(source.ch_names, types_of(source, every), units, source.info["bads"])
