"""The maps in a SpikeGLX .meta, which have an entry for each saved neural channel.

snsGeomMap is (part, shanks, their pitch, width), then (shank:x:z:used) in µm. The older
snsShankMap is (shanks, columns, rows), then (shank:column:row:used).
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamcpd.formats.files.rigs.neuropixels import GRIDS, Grid

_PARTS_OF_TYPES = {"0": "NP1000", "21": "NP2000", "24": "NP2010"}  # later types are part numbers
_LARGEST = 1e6  # µm; a number beyond it is damage


class Sites(NamedTuple):
    """`positions` are (sites, 2), or None if the probe's pitches are not known."""

    positions: np.ndarray | None
    is_used: np.ndarray

    def picked(self, rows: list[int]) -> "Sites":
        return Sites(None if self.positions is None else self.positions[rows], self.is_used[rows])


def sites_in(meta: Mapping[str, str], count: int, notes: list[str]) -> Sites | None:
    """From the first map that is whole. None if there is none."""
    for key in "snsGeomMap", "snsShankMap":
        entries = re.findall(r"\(([^()]*)\)", meta.get(key, ""))
        if len(entries) < 2:
            continue
        try:
            shanks, across, along, used = _numbers(entries[1:], count).T
            if key == "snsGeomMap":
                pitch = _shank_pitch(entries[0])
                return Sites(np.column_stack([shanks * pitch + across, along]), used != 0)
        except (ValueError, IndexError):
            notes.append(f"its {key} is not used, since it is no map of {count} channels")
            continue
        if grid := _grid_of(meta):
            return Sites(grid.places(shanks, across, along), used != 0)
        notes.append("the pitches of its probe are not known; --positions gives the sites' places")
        return Sites(None, used != 0)
    return None


def _numbers(entries: list[str], count: int) -> np.ndarray:
    """(count, 4). The oldest maps have no fourth number, and use every site."""
    table = np.array([[*entry.split(":"), "1"][:4] for entry in entries], float)
    if table.shape != (count, 4) or not (np.abs(table) < _LARGEST).all():
        raise ValueError("it does not fit")
    return table


def _shank_pitch(head: str) -> float:
    if not abs(pitch := float(head.split(",")[2])) < _LARGEST:
        raise ValueError("it is damaged")
    return pitch


def _grid_of(meta: Mapping[str, str]) -> Grid | None:
    if meta["typeThis"] != "imec":
        return None
    kind = meta.get("imDatPrb_type") or "0"  # phase 3A gives neither a type nor a part
    by_type = GRIDS.get(_PARTS_OF_TYPES.get(kind, f"NP{kind}"))
    return GRIDS.get(meta.get("imDatPrb_pn", ""), by_type)
