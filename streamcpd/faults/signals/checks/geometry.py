"""Where a probe lies in the tissue: whether it has moved, and which sites are outside the brain."""

import numpy as np

from streamcpd.faults.signals.channels import Channels
from streamcpd.faults.signals.check import Case, Evidence, Finding, Reading, Timing, check, figure
from streamcpd.faults.signals.checks.silence import has_spikes
from streamcpd.faults.signals.medians import running_medians
from streamcpd.faults.signals.past import Levels

_HEIGHT_FRAMES = 15  # for most units to have fired
_TIMING = Timing(4, None, _HEIGHT_FRAMES // 2, _HEIGHT_FRAMES // 2)
_SETTLES_FRAMES = 120  # tissue need never return
_SHIFTS = np.arange(-32, 33) / 4  # in rows
_LEAST_ROWS = 0.6  # half a row already takes a unit to another site
_BETTER = 0.6  # the most misfit that may be left after the shift, as a share of that before it
_SAME_SHAPE = 0.7  # the correlation of the heights along the probe, once they are shifted back
_CHANGED = 0.15  # in log height; the median of so many frames scatters by about 0.03
_FEWEST_CHANGED = 4  # sites, so that no one channel decides
_FEWEST_ROWS = 8
_FEWEST_OUTSIDE = 3  # rows; fewer are as likely to be dead sites
_SHANK_MICROMETRES = 150  # across; columns that are farther apart lie on different shanks
_INSIDE_FRAMES = 16  # for which a site must have heard the brain to be known to lie in it
_FAINTER = 0.5  # times the correlation or the field potential of the sites that have spikes


def _columns(channels: Channels) -> list[np.ndarray]:
    """The sites of each column of enough rows, from the tip up."""
    across, depths = channels.places.T
    is_site = channels.are({"probe"}) & np.isfinite(across + depths)
    columns = [np.flatnonzero(is_site & (across == x)) for x in np.unique(across[is_site])]
    return [each[np.argsort(depths[each])] for each in columns if len(each) >= _FEWEST_ROWS]


def has_few_rows(channels: Channels) -> str | None:
    """Return why a movement cannot be measured on these channels, or None if it can."""
    if channels.kind != "wideband":
        return "it needs the spike band"
    return None if _columns(channels) else f"it needs {_FEWEST_ROWS} channels in a line"


def describe_shift(case: Case) -> Finding:
    is_up = case.detail > 0
    unit, way = "\N{MICRO SIGN}m", "away from the tip" if is_up else "towards the tip"
    if case.channels.assumes_order:
        unit, way = "channels", "up in number" if is_up else "down in number"
    return Finding(
        case.size,
        unit,
        f"The probe moved in the tissue: the spikes shifted by {figure(case.size)} {unit}, {way}. "
        "Check the holder and the head fixation, and correct for drift when sorting.",
        direction="up" if is_up else "down",
    )


@check(
    "moved",
    describe_shift,
    _TIMING,
    on=frozenset({"probe"}),
    effect="resets",
    settles=_SETTLES_FRAMES,
    unless=has_few_rows,
)
def shifted(seen: Evidence) -> Reading:
    """The shift that best lays the usual heights of spikes on the recent ones.

    Heights do not depend on how fast the units fire, as power would.
    """
    columns, depths = _columns(seen.channels), seen.channels.places[:, 1]
    pitch = float(np.diff(np.unique(depths[np.concatenate(columns)])).min(initial=np.inf))
    heights = running_medians(seen.series(_HEIGHT_FRAMES - 1).peak, _HEIGHT_FRAMES)
    recent = np.where(seen.hidden, np.nan, np.log(heights / seen.peers(heights)))
    usual = np.log(seen.usual.median.peak / seen.channels.peers(seen.usual.median.peak))
    rows = np.array([[_shift(frame, usual, columns, depths / pitch)] for frame in recent])
    return Reading(np.abs(rows) / _LEAST_ROWS, np.abs(rows) * pitch, np.sign(rows))


def _shift(
    recent: np.ndarray, usual: np.ndarray, columns: list[np.ndarray], rows: np.ndarray
) -> float:
    """In rows, or 0 if no shift explains what has changed."""
    if np.count_nonzero(np.abs(recent - usual) >= _CHANGED) < _FEWEST_CHANGED:
        return 0.0
    now, before = [], []
    for column in columns:
        known = column[np.isfinite(recent + usual)[column]]
        if len(known) >= _FEWEST_ROWS:
            # Half the shift for each, so that interpolation smooths both alike.
            half, at = _SHIFTS[:, None] / 2, rows[known]
            now.append(np.interp(at + half, at, recent[known]))
            before.append(np.interp(at - half, at, usual[known]))
    if not now:
        return 0.0
    after, earlier = np.hstack(now), np.hstack(before)
    misfit = np.abs(after - earlier).sum(axis=1)
    best = misfit.argmin()
    is_clear = misfit[best] < _BETTER * misfit[_SHIFTS == 0][0]
    is_clear &= np.corrcoef(after[best], earlier[best])[0, 1] >= _SAME_SHAPE
    return float(_SHIFTS[best]) if is_clear else 0.0


class Surface:
    """Finds the sites above the last one on their shank that hears the brain.

    A site hears it if it has spikes; or if it has both the field potential and the correlations of
    those that do, as in white matter. This follows the idea of the IBL (2022). Sites that
    have heard the brain and then stop are not excused, since a bank of them may have failed.
    """

    SAVED = ("n_inside", "is_outside")

    def __init__(self, channels: Channels) -> None:
        self._shanks = [] if has_few_rows(channels) else _shanks(channels)
        self.n_inside = np.zeros(channels.width, np.int64)
        self.is_outside = np.zeros(channels.width, bool)

    def outside(self, seen: Evidence) -> np.ndarray:
        """(frames, channels)."""
        outside = np.zeros(seen.hidden.shape, bool)
        if not self._shanks:
            return outside
        is_deaf = _is_deaf(seen) | seen.hidden
        for shank in self._shanks:
            depths = seen.channels.places[shank, 1]
            surface = np.where(is_deaf[:, shank], -np.inf, depths).max(axis=1, keepdims=True)
            n_rows_above = np.count_nonzero(np.unique(depths) > surface, axis=1, keepdims=True)
            is_plain = (n_rows_above >= _FEWEST_OUTSIDE) & np.isfinite(surface)
            outside[:, shank] = (depths > surface) & is_plain
        n_inside = self.n_inside + np.cumsum(np.isfinite(seen.smooth.peak) & ~outside, axis=0)
        outside &= (n_inside < _INSIDE_FRAMES) & ~seen.hidden
        self.n_inside = n_inside[-1]
        self.is_outside = np.where(seen.hidden[-1], self.is_outside, outside[-1])
        return outside


def _is_deaf(seen: Evidence) -> np.ndarray:
    spiking = has_spikes(seen)
    is_faint = np.zeros(spiking.shape, bool)
    for values in seen.measures.agreement.best, _field_potential(seen.smooth):
        is_faint |= values < _FAINTER * seen.channels.peers(np.where(spiking, values, np.nan), 3)
    return is_faint & ~spiking


def _field_potential(levels: Levels) -> np.ndarray:
    hum = np.nansum(np.square([levels.hum_50, levels.hum_60]), axis=0)
    return np.asarray(np.sqrt(np.maximum(levels.sd**2 - hum, 0)))


def _shanks(channels: Channels) -> list[np.ndarray]:
    sites = np.concatenate(_columns(channels))
    sites = sites[np.argsort(channels.places[sites, 0], kind="stable")]
    gaps = np.diff(channels.places[sites, 0]) > _SHANK_MICROMETRES
    return np.split(sites, np.flatnonzero(gaps) + 1)
