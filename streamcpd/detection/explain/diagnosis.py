"""What changed at a split, in one word, and how distinct the most changed channel has become."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcpd.detection.explain.attribution import changed_channels, difference_score, winsorize
from streamcpd.detection.results import ChannelChange, Kind, Seen
from streamcpd.scans import tails

_DEAD = 0.05  # share of its spread, below which a channel counts as flat
_BRIDGED = 0.25  # the spread of two channels' difference, over theirs and over what it was
_BRIDGE_RECORDS = 15  # in fewer, one of some hundred pairs looks bridged by chance
_DYNAMICS_SHARE = 0.75  # of the spread's change, by which its steps' must differ to be dynamics
_CLEAR = 7.0  # nats; about 1 in 1,000
_LEADERS = 5  # channels that are named of a change which many share
_SIDE, _COLUMNS = 1000, 512  # the most records and columns that are compared


class Diagnosis(NamedTuple):
    """`effect` is that of the first channel or pair alone, or 0 if none is known to stand out."""

    seen: Seen
    kind: Kind
    effect: float
    channels: list[ChannelChange]


def diagnose(
    records: np.ndarray,
    split: int,
    gap: int,
    known: Sequence[int] = (),
    *,
    tells: str | None = None,
) -> Diagnosis:
    """Say what changed at a `split` of the `records` (n, d), whose dependence lasts `gap`.

    The `known` channels changed beyond chance, and the scan that found it `tells` of this.
    """
    level = tells == "level"
    before, after = records[max(split - _SIDE, 0) : split], records[split : split + _SIDE]
    channels = changed_channels(records, split, gap, known)
    first = channels[0] if channels else None
    effect = henze_penrose_divergence(first.shift, first.spread_ratio) if first else 0.0
    if first and (first.direction == "flat" or (first.spread_ratio < _DEAD and not level)):
        return Diagnosis(
            "flat", "shift" if abs(first.shift) > 2 else "spread_down", effect, channels
        )
    # The ends of a bridge may show in neither of its channels alone.
    bridges: dict[Seen, tuple[int, float] | None] = {
        "bridged": _bridge(before, after),
        "level" if level else "distribution": _bridge(after, before[::-1]),
    }
    for seen, bridge in bridges.items():
        if bridge is None:
            continue
        pair = [bridge[0], bridge[0] + 1]
        if set(known) <= set(pair):
            channels = changed_channels(records, split, gap, pair)[:2]
            return Diagnosis(seen, "shift", henze_penrose_divergence(0, bridge[1]), channels)
    if not known:
        effect = 0.0
    if level and channels:
        return Diagnosis("level", "shift", effect, channels)

    width = records.shape[1]
    listed = [channel.channel for channel in channels]
    columns = np.union1d(np.arange(0, width, math.ceil(width / _COLUMNS)), np.array(listed, int))
    before, after = before[:, columns].astype(float), after[:, columns].astype(float)
    scores, correlations, widening = _scores(before, after)
    nats = {seen: _evidence(score) for seen, score in scores.items()}
    seen = max(nats, key=lambda seen: nats[seen])
    named = np.searchsorted(columns, known) if known else slice(None)
    if level:
        seen = "level"
    elif tells in ("scatter", "dynamics") and (
        known or (seen != "distribution" and nats[seen] >= _CLEAR)
    ):
        # These scans see both. Steps grow with the values unless the dependence has changed too.
        roughening = np.diff(np.log(1 - correlations), axis=0)[0, named] / 2
        is_spread = _DYNAMICS_SHARE * np.abs(widening[named]).sum() > np.abs(roughening).sum()
        if not known:
            is_spread = nats["spread"] >= nats["dynamics"] and tells != "dynamics"
        seen = "spread" if is_spread else "dynamics"
    elif nats[seen] < _CLEAR:
        seen = "distribution"
    if not channels and nats[seen] >= _CLEAR:
        # Spread thinly over many channels, it is beyond chance in none alone.
        channels = changed_channels(records, split, gap, columns[_leaders(scores[seen])].tolist())
    kind: Kind = "shift"
    if seen == "spread":
        kind = "spread_up" if widening[named].sum() > 0 else "spread_down"
    if seen == "dynamics" and known:
        # A pair of successive values stretches along one diagonal and shrinks along the other.
        early, late = correlations[:, np.searchsorted(columns, known[0])]
        effect = max(
            effect, henze_penrose_divergence(0, math.exp(np.arctanh(late) - np.arctanh(early)))
        )
    return Diagnosis(seen, kind, effect, channels)


def henze_penrose_divergence(shift: float, spread_ratio: float) -> float:
    """Return the effect that a neighbour graph would show on one Gaussian channel alone.

    That is 1 - the integral of 2 f g / (f + g), by Henze and Penrose's theorem. The `shift` is in
    standard deviations, and the `spread_ratio` is a ratio of those.
    """
    narrow = min(spread_ratio, 1 / spread_ratio) if spread_ratio else 0.0
    z = np.linspace(-8, 8, 321)  # on the narrower side's own scale
    other = narrow * z - shift * math.sqrt((1 + narrow**2) / 2)
    f, g = np.exp(-z * z / 2), narrow * np.exp(-np.minimum(other * other, 1e3) / 2)
    return float(np.clip(1 - (2 * f * g / (f + g)).sum() / f.sum(), 0, 1))


def _bridge(before: np.ndarray, after: np.ndarray) -> tuple[int, float] | None:
    """The first of two adjacent channels that have become one, and their difference's ratio."""
    if not 2 <= before.shape[1] <= 4 * _COLUMNS or min(len(before), len(after)) < _BRIDGE_RECORDS:
        return None
    before, after = before.astype(float), after[len(after) // 5 :].astype(float)
    own, gap, former = (
        np.abs(np.diff(values, axis=0)).mean(axis=0)
        for values in (after, np.diff(after, axis=1), np.diff(before, axis=1))
    )
    joined = (gap < _BRIDGED * np.minimum(own[1:], own[:-1])) & (gap < _BRIDGED * former)
    # Channels that all fall quiet together are no nearer to each other than they were.
    earlier = np.abs(np.diff(before, axis=0)).mean(axis=0)
    joined &= gap * np.minimum(earlier[1:], earlier[:-1]) < _BRIDGED * former * own[1:]
    pairs = np.flatnonzero(joined)
    if not len(pairs):
        return None
    ratios = gap[pairs] / former[pairs]
    return int(pairs[np.argmin(ratios)]), float(ratios.min())


def _scores(
    before: np.ndarray, after: np.ndarray
) -> tuple[dict[Seen, np.ndarray], np.ndarray, np.ndarray]:
    """By column: a score for each way of changing, both sides' lag-1 correlations, and the log
    ratio of their standard deviations."""
    scale = np.maximum(np.ptp(np.vstack([before, after]), axis=0), 1e-300)
    sides = [winsorize((side - after[0]) / scale) for side in (before, after)]
    centred = [side - side.mean(axis=0) for side in sides]
    sizes = np.array([[len(before)], [len(after)]])
    lagged = np.array([(c[1:] * c[:-1]).sum(0) / ((c * c).sum(0) + 1e-300) for c in centred])
    correlations = np.clip(lagged + 1 / sizes, -0.99, 0.99)
    error = math.sqrt((1 / sizes).sum())
    # Means and signs of a side that has come to wander are less sure than its scatter suggests.
    slowest = np.clip(correlations.max(axis=0), 0, 0.98)
    variances = np.array([c.var(axis=0) for c in centred])
    mean_error = np.sqrt((variances / sizes).sum(axis=0) * (1 + slowest) / (1 - slowest) + 1e-300)
    scores: dict[Seen, np.ndarray] = {
        "level": (sides[1].mean(axis=0) - sides[0].mean(axis=0)) / mean_error,
        "spread": difference_score(np.abs(centred[0]), np.abs(centred[1]), gap=1),
        "dynamics": (correlations[1] - correlations[0]) / error,
        "distribution": difference_score(np.sign(centred[0]), np.sign(centred[1]), gap=1),
    }
    scores["spread"] *= np.sqrt((1 - slowest**2) / (1 + slowest**2))
    return scores, correlations, np.diff(np.log(variances + 1e-300), axis=0)[0] / 2


def _leaders(scores: np.ndarray) -> np.ndarray:
    """The few columns that moved most, of those with at least half of the top score."""
    sizes = np.abs(scores)
    leaders = np.argsort(-sizes, kind="stable")[:_LEADERS]
    return leaders[sizes[leaders] >= sizes.max() / 2]


def _evidence(scores: np.ndarray) -> float:
    """In one column, in many, or in all of them alike."""
    squares, width = scores * scores, len(scores)
    return max(
        tails.max_z_neg_log_p(squares.max(), width),
        tails.chi2_neg_log_p(squares.sum(), width, 0.0),
        tails.max_z_neg_log_p(scores.sum() ** 2 / width, 1),
    )
