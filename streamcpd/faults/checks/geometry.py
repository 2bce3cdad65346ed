"""A probe or a head that has moved, and flaws in an image."""

import numpy as np

from streamcpd.faults.history import Evidence
from streamcpd.faults.measures.images import has_axes, has_slices
from streamcpd.faults.rig import Rig
from streamcpd.faults.rule import BRIEFLY, Check, Finding, Rule, figure

_FRAMES = 15  # for most units to have fired
_SHIFTS = np.arange(-32, 33) / 4  # in rows
_BETTER = 0.6  # the most misfit that may be left after the shift, as a share of that before it
_SETTLES = 120  # frames; tissue need never return
_FEWEST_ROWS = 8


def _columns(rig: Rig) -> tuple[list[np.ndarray], np.ndarray]:
    """The channels of each column from the tip up, and all depths. Their order, if unknown."""
    if rig.positions is None:
        return [max(rig.groups, key=len)], np.arange(rig.n_channels, dtype=float)
    across, depths = rig.positions.T
    columns = [np.flatnonzero(across == x) for x in np.unique(across[np.isfinite(across)])]
    return [c[np.argsort(depths[c])] for c in columns if len(c) >= _FEWEST_ROWS], depths


def _shift(seen: Evidence) -> tuple[float, float]:
    """The shift that best lays the usual heights of spikes on the recent ones, in rows; and the
    distance between rows. Heights do not depend on how fast the units fire, as power would."""
    columns, depths = _columns(seen.rig)
    pitch = float(np.diff(np.unique(depths[np.concatenate(columns)])).min())
    recent, usual = (
        np.log(heights / seen.peers(heights))
        for heights in (seen.recent("peak", _FRAMES), seen.usual("peak"))
    )
    misfit = np.zeros(len(_SHIFTS))
    for column in columns:
        known = column[np.isfinite(recent + usual)[column] & ~seen.hidden[column]]
        if len(known) >= _FEWEST_ROWS:
            # Half the shift for each, so that interpolation smooths both alike.
            half, at = pitch * _SHIFTS[:, None] / 2, depths[known]
            gaps = np.interp(at + half, at, recent[known]) - np.interp(at - half, at, usual[known])
            misfit += np.abs(gaps).sum(axis=1)
    is_clear = misfit.min() < _BETTER * misfit[_SHIFTS == 0][0]
    return float(_SHIFTS[misfit.argmin()] * is_clear), pitch


def rows_moved(seen: Evidence) -> np.ndarray:
    return np.full(seen.rig.n_channels, abs(_shift(seen)[0]))


def log_heights(seen: Evidence, channels: np.ndarray) -> np.ndarray:
    logs = np.log(seen.history.series("peak")[:, channels])
    return np.asarray(logs[:, np.isfinite(logs).mean(axis=0) > 0.5])


def too_few_rows(rig: Rig) -> str | None:
    is_enough = max(map(len, _columns(rig)[0]), default=0) >= _FEWEST_ROWS
    return None if is_enough else f"it needs {_FEWEST_ROWS} channels in a line"


def describe_moved(seen: Evidence, channels: np.ndarray) -> Finding:
    rows, pitch = _shift(seen)
    size, is_known = abs(rows) * pitch, seen.rig.positions is not None
    unit = "\N{MICRO SIGN}m" if is_known else "channels"
    ways = ("away from the tip", "towards the tip") if is_known else ("up", "down")
    way = ways[rows < 0] + " in number" * (not is_known)
    return Finding(
        size,
        unit,
        f"The probe moved in the tissue: the spikes shifted by {figure(size)} {unit}, {way}. Check "
        "the holder and the head fixation, and correct for drift when sorting.",
        direction="up" if rows > 0 else "down",
    )


MOVED = Rule(
    "moved",
    (
        Check(
            measure=rows_moved,
            lasts=BRIEFLY,
            tested=log_heights,
            smoothing=_FRAMES,
            settles=_SETTLES,
            kinds=("wideband",),
            unless=too_few_rows,
        ),
    ),
    describe_moved,
)


def prominence(seen: Evidence) -> np.ndarray:
    return np.asarray(seen.now("stripes"))


def no_slices(rig: Rig) -> str | None:
    return None if has_slices(rig) else "it needs the shape of the images, of 16 by 16 or more"


def describe_stripes(seen: Evidence, channels: np.ndarray) -> Finding:
    times = float(prominence(seen)[0])
    return Finding(
        times,
        "times",
        f"Stripes across slice {seen.now('striped_slice')[0]:.0f}, {figure(times)} times as strong "
        "as the noise. Look for sparks: loose metal, a faulty coil cable, or dry air.",
    )


STRIPES = Rule(
    "stripes",
    (
        Check(
            measure=prominence,
            lasts=1,
            clears=3,
            hides="frame",
            kinds=("images",),
            unless=no_slices,
        ),
    ),
    describe_stripes,
)


_STANDARD_ERRORS = 3.0
_DVARS = 1.5  # times the usual; fMRIPrep's limit for standardised DVARS


def voxels_moved(seen: Evidence) -> np.ndarray:
    shift = seen.now("shift")
    return np.where(shift >= _STANDARD_ERRORS * seen.now("shift_error"), shift, 0)


def change_over_usual(seen: Evidence) -> np.ndarray:
    """For voxels that come as a list, whose neighbours are not known."""
    return seen.ratio("dvars")


def describe_motion(seen: Evidence, channels: np.ndarray) -> Finding:
    if not has_axes(seen.rig):
        size, unit = float(change_over_usual(seen)[0]), "times"
        what = f"The image changed {figure(size)} times as much as usual, as when the head moves."
    else:
        mm = seen.rig.voxel_mm
        size, unit = float(seen.now("shift")[0]) * min(mm or [1]), "mm" if mm else "voxels"
        what = f"The head moved by {figure(size)} {unit}."
    still = 1 - seen.times_counted / seen.history.n_frames
    advice = f"{still:.0%} of the volumes so far are still. Check the subject, and the padding."
    return Finding(size, unit, f"{what} {advice}", still_share=still)


MOTION = Rule(
    "motion",
    (
        Check(
            measure=voxels_moved,
            lasts=1,
            clears=3,
            kinds=("images",),
            unless=lambda rig: None if has_axes(rig) else "the shape is not known",
        ),
        Check(
            measure=change_over_usual,
            floor=_DVARS,
            neutral=1,
            lasts=1,
            clears=3,
            kinds=("images",),
            unless=lambda rig: "the shape is known" if has_axes(rig) else None,
        ),
    ),
    describe_motion,
)
