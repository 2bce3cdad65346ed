"""Where channels lie: micrometres across and along a probe, or x, y and z on a head."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

# As messages and configs hold them. JSON has no NaN, so None stands for what is not known.
Positions = tuple[tuple[float | None, ...], ...]

_APART = 1000.0  # µm; no spike is seen from so far, so such sites are nobody's neighbours


def as_positions(places: Any) -> Positions:
    """Raises ValueError, which names the entry that is wrong."""
    try:
        rows = [[math.nan if value is None else float(value) for value in row] for row in places]
    except (TypeError, ValueError):
        raise ValueError("positions must hold a list of numbers for each channel") from None
    for i, row in enumerate(rows):
        if len(row) not in (2, 3):
            raise ValueError(f"positions[{i}] must be [across, along] or [x, y, z], not {row[:4]}")
        if len(row) != len(rows[0]):
            raise ValueError(
                f"positions[{i}] has {len(row)} numbers, but the first entry has {len(rows[0])}"
            )
        if any(map(math.isinf, row)):
            raise ValueError(f"positions[{i}] is infinite; give nan for a place that is not known")
    return tuple(tuple(None if math.isnan(value) else value for value in row) for row in rows)


def known_places(places: np.ndarray) -> np.ndarray | None:
    """With NaN throughout a row that is partly unknown. None if all that is known is one place,
    which is how writers fill in a field that they must give."""
    is_known = np.isfinite(places).all(axis=1)
    if not is_known.any() or (is_known.sum() > 1 and not np.ptp(places[is_known], axis=0).any()):
        return None
    return np.where(is_known[:, None], places, np.nan)


def set_apart(places: np.ndarray, shanks: Sequence[object]) -> np.ndarray:
    """Places (channels, 2) that count from each shank's own tip coincide, so the shanks are laid
    side by side. Any others stay as they are."""
    is_known = np.isfinite(places).all(axis=1)
    members: dict[object, list[int]] = {}
    for channel in np.flatnonzero(is_known).tolist():
        members.setdefault(shanks[channel], []).append(channel)
    n_within = sum(len(np.unique(places[each], axis=0)) for each in members.values())
    if not members or len(np.unique(places[is_known], axis=0)) == n_within:
        return places
    moved, step = places.astype(float), np.ptp(places[is_known, 0]) + _APART
    for number, each in enumerate(members.values()):
        moved[each, 0] += number * step
    return moved
