"""SpikeGLX: a .bin of int16 counts and the .meta that describes it. Values are read in µV."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.clock import Clock
from streamcpd.formats.files.decoding import read_text
from streamcpd.formats.files.recording import ReadOptions, Recording
from streamcpd.formats.files.rigs.counts import (
    MOST_CHANNELS,
    calibrated,
    int16_rows,
    refuse_other_width,
)
from streamcpd.formats.files.rigs.neuropixels import Sites, sites_in
from streamcpd.samples.montage import UNUSED, Montage, as_serial

# By `typeThis`: the prefix of its keys, the key that counts the saved channels, and their groups.
_STREAMS = {
    "imec": ("im", "snsApLfSy", ["AP", "LF", "SY"]),
    "nidq": ("ni", "snsMnMaXaDw", ["MN", "MA", "XA", "XD"]),
    "obx": ("ob", "snsXaDwSy", ["XA", "XD", "SY"]),
}
_BIT_FIELDS = {"SY", "XD"}
NEURAL = {"AP", "LF", "MN"}  # these come first, and the maps are of them
_PROBES_WITH_GAIN_TABLE = {0, 1020, 1030, 1100, 1120, 1121, 1122, 1123, 1200, 1300}
_FIXED_GAINS = {21: 80, 24: 80, 2003: 100, 2004: 100, 2013: 100, 2014: 100}


class Meta(dict[str, str]):
    """The keys and values of a .meta file."""

    @classmethod
    def of(cls, text: str) -> "Meta":
        pairs = (line.partition("=") for line in text.splitlines())
        return cls({key.strip().lstrip("~"): value.strip() for key, _, value in pairs})

    def __missing__(self, key: str) -> str:
        raise InputError(f"the .meta file has no {key}")

    def table(self, key: str) -> list[str]:
        return _entries(self[key])


@lru_cache(maxsize=4)
def _entries(table: str) -> list[str]:
    """Each channel's gain asks for the same table."""
    return re.findall(r"\(([^()]*)\)", table)


class Layout(NamedTuple):
    """What a .meta says of the `width` columns. The lists are of those that are kept."""

    width: int
    keep: list[int]
    sync: list[int]  # the columns that have the hardware's error bits
    montage: Montage  # a channel's type is its group, unless the site is not in use
    groups: set[str]
    gains: np.ndarray | None
    rate_key: str
    notes: list[str]


def layout_of(meta: Meta, beside: Callable[[], Meta]) -> Layout:
    """Return what a .meta says of its columns.

    `beside` reads the AP band's .meta, if that is needed. Raises InputError or ValueError.
    """
    kind, notes = meta["typeThis"], list[str]()
    if kind not in _STREAMS:
        raise InputError(f"typeThis is {kind!r}, not one of {', '.join(_STREAMS)}")
    prefix, counts_key, group_names = _STREAMS[kind]
    counts = [int(count) for count in meta[counts_key].split(",")]
    width = int(meta["nSavedChans"])
    if len(counts) != len(group_names) or sum(counts) != width or min(counts) < 0:
        raise InputError(f"{counts_key}={meta[counts_key]} does not fit nSavedChans={width}")
    if not 0 < width <= MOST_CHANNELS:
        raise InputError(f"it is said to have {width} channels")
    groups = [name for name, count in zip(group_names, counts, strict=True) for _ in range(count)]
    acquired = _acquisition_indices(meta, width)
    names = _names(meta, groups, acquired)
    keep = [i for i, group in enumerate(groups) if group not in _BIT_FIELDS]
    if len(keep) < width:
        bits = [name for name, group in zip(names, groups, strict=True) if group in _BIT_FIELDS]
        notes.append(f"left out the sync and digital channels: {', '.join(bits)}")
    try:
        steps = int(meta.get(f"{prefix}MaxInt") or (512 if kind == "imec" else 32768))
        microvolts = 1e6 * float(meta[f"{prefix}AiRangeMax"]) / steps
        gains = np.array([microvolts / _gain(meta, groups[i], acquired[i]) for i in keep])
    except (ValueError, IndexError, ZeroDivisionError) as error:
        gains = None
        notes.append(f"values are raw counts, because the gains are unknown: {error}")
    types, positions = [groups[i] for i in keep], None
    n_neural = sum(group in NEURAL for group in groups)
    if sites := _sites(meta, acquired[:n_neural], beside, notes):
        for i in np.flatnonzero(~sites.is_used):
            types[i] = UNUSED
        if sites.positions is not None:
            positions = np.full((len(keep), 2), np.nan)
            positions[:n_neural] = sites.positions
    units = None if gains is None else ["uV"] * len(keep)
    serial = as_serial(meta.get("imDatPrb_sn") or meta.get("imProbeSN"))  # the latter in phase 3A
    montage = Montage(names=[names[i] for i in keep], types=types, units=units, serial=serial)
    is_phase_3a = "typeEnabled" in meta or "imProbeOpt" in meta  # its word is 16 digital inputs
    return Layout(
        width,
        keep,
        [i for i, group in enumerate(groups) if group == "SY" and not is_phase_3a],
        montage.with_places(positions),
        set(groups),
        gains,
        f"{prefix}SampRate",
        notes,
    )


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a .bin and its .meta as a recording. Raises InputError if it cannot be read."""
    meta, notes = Meta.of(read_text(_sibling(path, ".meta"))), list[str]()
    layout = layout_of(meta, lambda: Meta.of(read_text(ap_meta_of(path))))
    data = int16_rows(_sibling(path, ".bin"), layout.width, notes)
    _check_size(_sibling(path, ".bin"), meta, layout.width, notes)
    key, first = layout.rate_key, int(meta.get("firstSample") or 0)
    rate_hz = float(meta.get(key) or options.rate_hz or meta[key])
    return Recording(
        path=path,
        n_channels=len(layout.keep),
        rows=calibrated(
            data, layout.keep, layout.gains, layout.sync, keep_padding=options.keep_padding
        ),
        rate_hz=rate_hz,
        montage=layout.montage,
        first_sample=first,
        clock=Clock(origin=first / rate_hz if rate_hz and "firstSample" in meta else None),
        notes=notes + layout.notes,
        preset=_preset_for(layout.groups),
    )


def _preset_for(groups: set[str]) -> str | None:
    if "AP" in groups:
        return "wideband"
    return "lfp" if "LF" in groups else None


def _sites(
    meta: Meta, acquired: list[int], beside: Callable[[], Meta], notes: list[str]
) -> Sites | None:
    """Of the neural channels. Older versions leave the LF band's map empty, so the AP's serves."""
    sites = sites_in(meta, len(acquired), notes)
    if sites is None and meta.get("snsApLfSy", "").startswith("0,"):
        with suppress(InputError, OSError, ValueError):
            other = beside()
            n_saved = int(other["snsApLfSy"].split(",")[0])
            n_acquired = int(meta["acqApLfSy"].split(",")[0])  # LF follows AP in the index
            if (width := int(other["nSavedChans"])) <= MOST_CHANNELS:
                saved = _acquisition_indices(other, width)[:n_saved]
                rows = [saved.index(index - n_acquired) for index in acquired]
                if of_ap := sites_in(other, n_saved, []):
                    return of_ap.picked(rows)
    return sites


def ap_meta_of(path: Path) -> Path:
    """Return the path of the AP band's .meta, for a file of the LF band."""
    return path.with_name(path.stem.removesuffix(".lf") + ".ap.meta")


def _check_size(data: Path, meta: Meta, width: int, notes: list[str]) -> None:
    stated, size = meta.get("fileSizeBytes", ""), data.stat().st_size
    if stated.isdecimal() and int(stated) != size:
        refuse_other_width(data, width, int(stated) // (2 * width), "fileSizeBytes")
        notes.append(f"fileSizeBytes is {int(stated):,}, but it has {size:,} bytes, which are read")


def _sibling(path: Path, suffix: str) -> Path:
    for candidate in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if candidate.exists():
            return candidate
    raise InputError(f"a SpikeGLX recording needs {path.with_suffix(suffix).name} beside it")


def _acquisition_indices(meta: Meta, width: int) -> list[int]:
    subset = meta.get("snsSaveChanSubset", "all")
    if subset in ("all", "*", ""):
        return list(range(width))
    ranges = [[int(end) for end in re.split("[:-]", part)] for part in subset.split(",")]
    sizes = [ends[-1] - ends[0] + 1 for ends in ranges]
    if sum(sizes) != width or min(sizes) < 1:
        raise InputError(f"snsSaveChanSubset={subset} does not fit nSavedChans={width}")
    return sorted(index for ends in ranges for index in range(ends[0], ends[-1] + 1))


def _names(meta: Meta, groups: list[str], acquired: list[int]) -> list[str]:
    entries = re.findall(r"\((\w+);(\d+):", meta.get("snsChanMap", ""))
    by_index = {int(index): name for name, index in entries}
    return [
        by_index.get(index, f"{group}{index}")
        for group, index in zip(groups, acquired, strict=True)
    ]


def _gain(meta: Meta, group: str, index: int) -> float:
    if group in ("MN", "MA"):
        return float(meta[f"ni{group}Gain"])
    if group == "XA":
        return 1
    probe, field = int(meta.get("imDatPrb_type") or 0), 3 if group == "AP" else 4
    if probe in _PROBES_WITH_GAIN_TABLE:
        entries = meta.table("imroTbl")[1:]
        return float(entries[index % len(entries)].split()[field])  # LF follows AP in the index
    if probe == 1110:
        return float(meta.table("imroTbl")[0].split(",")[field])
    key = f"imChan0{group.lower()}Gain"
    return float(meta[key]) if key in meta or probe not in _FIXED_GAINS else _FIXED_GAINS[probe]
