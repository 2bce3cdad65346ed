"""Whether a difference between two sides is a step, a passing event, or a slow ramp."""

import math
from typing import NamedTuple

import numpy as np

from streamcpd.scans import parameters
from streamcpd.scans.blocks import BLOCK, MEDIAN_SQUARE
from streamcpd.scans.candidates import Split
from streamcpd.scans.series import BlockSeries

_QUICK = 0.4  # share of the narrowest slow ramp, up to which a transition counts as a step


class Shape(NamedTuple):
    """`ramp` is twice the log likelihood ratio of the best slow ramp over the best step.

    That ramp begins at record `onset`, counted from the split's start. It `is_straight` if one
    line through both sides fits better than any step. `rising` is like `ramp`, for ramps of any
    width that have not ended, against the transitions that have.
    """

    is_sustained: bool = True
    ramp: float = -np.inf
    onset: int = 0
    is_straight: bool = False
    rising: float = -np.inf


def is_drift(shape: Shape, *, expected: bool = False) -> bool:
    """Say whether a `shape` is that of a slow ramp.

    Amid a drift that is `expected` to go on, only a clear step is anything else.
    """
    return shape.ramp > (parameters.STEP_RAMP if expected else parameters.DRIFT_RAMP)


def may_be_oscillation(shape: Shape, *, mixed: bool) -> bool:
    """Say whether this may be the steep part of a slow rhythm, which only wider noise would show.

    Components that are `mixed` each have too little of one channel's rhythm to show it.
    """
    is_rising = shape.rising > parameters.DRIFT_RAMP
    return shape.is_straight or is_rising or is_drift(shape, expected=mixed)


def on_stream(shape: Shape, since: int) -> Shape | None:
    """Return the shape of a change that began `since` records ago, or None if it is too soon."""
    if shape.rising <= 0 or is_drift(shape):
        return shape
    if shape.rising > parameters.DRIFT_RAMP and since >= _QUICK * parameters.DRIFT_SPAN:
        return shape._replace(ramp=shape.rising)
    return shape if since >= 2 * parameters.DRIFT_SPAN else None


def shape_at(series: BlockSeries, split: Split, square: float) -> Shape:
    """Fit the shape of a `series` of one column, about the record near the `split` where it steps.

    `square` is the step's squared score, which says how much its noise lets shapes be told apart.
    """
    start, at, stop = split
    means = np.diff(series.sums[start : stop + 1, 0])
    values = np.repeat(means, BLOCK)
    if series.deviation is not None:
        values += series.deviation[start:stop].ravel()
    scale = (series.null_variances[stop, 0] - series.null_variances[start, 0]) / (stop - start)
    steps = np.median(np.diff(means) ** 2) / (2 * MEDIAN_SQUARE) if len(means) > 8 else 0.0
    noise = BLOCK * max(scale, steps) + 1e-12

    reach = BLOCK * min(at - start, stop - at) // 2
    places = np.arange(-reach, reach + 1) + BLOCK * (at - start)
    sums = np.cumsum(values - values.mean())[places - 1]
    at = int(places[np.argmax(sums * sums / (places * (len(values) - places)))])
    before, after = values[:at], values[at:]
    sides = after - before.mean(), before[::-1] - after.mean()
    is_sustained = all(_is_sustained(side, noise) for side in sides)
    return Shape(is_sustained, *_ramp_over_step(values, at, noise, square))


def _is_sustained(side: np.ndarray, noise: float) -> bool:
    """False if a side, from the split outwards, is on its way back to the other's level."""
    third = max(len(side) // 3, min(len(side) // 2, 5), 1)
    side = side * np.sign(side.mean())
    near, far = side[:third].mean(), side[-third:].mean()
    return bool(
        far >= parameters.SUSTAINED * near
        or near - far <= parameters.STANDARD_ERRORS * np.sqrt(2 * noise / third)
    )


def _ramp_over_step(
    values: np.ndarray, at: int, noise: float, square: float
) -> tuple[float, int, bool, float]:
    """By how much a slow ramp fits better than any quick transition, and its onset."""
    n = len(values)
    short = min(at, n - at)
    slow = max(parameters.DRIFT_SPAN, short / 2)
    size = math.ceil(n / parameters.CONTEXT)
    means = values[n % size :].reshape(-1, size).mean(axis=1)
    times = n % size + size * (np.arange(len(means)) + 0.5)
    reaches = np.array([0.01, 5, 10, 20, *(slow * 2.0 ** np.arange(-1.5, 4, 0.5)), n])
    starts, ends = np.meshgrid(np.maximum(at - reaches, 0), np.minimum(at + reaches, n))
    starts, widths = starts.ravel(), (ends - starts).ravel()
    curves = np.clip((times - starts[:, None]) / widths[:, None], 0, 1)
    curves -= curves.mean(axis=1, keepdims=True)
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-12
    fits = curves @ (means - means.mean()) * np.sqrt(size)
    quick, wide = widths <= _QUICK * min(slow, n), widths >= min(slow, n)
    step = np.argmax(np.where(quick, fits**2, -1))
    ramp = np.argmax(np.where(wide, fits**2, -1))
    is_straight = bool(fits[np.argmax(widths)] ** 2 > fits[step] ** 2)
    unit = max(noise, fits[step] ** 2 / (square + 1e-9))
    gain = (fits[ramp] ** 2 - fits[step] ** 2) / unit
    unended = (starts + widths >= n) & (widths >= n - at)
    ended = (quick & (starts + widths < n - (n - at) / 3)) | (widths < 1)
    rising = ((fits[unended] ** 2).max() - (fits[ended] ** 2).max()) / unit
    return float(gain) if n >= slow else -np.inf, int(starts[ramp]), is_straight, float(rising)


def persists(series: BlockSeries, split: Split) -> bool:
    """Say whether each side of a `series` of one column keeps its distance, block after block.

    One side may be brief, as a pause between two movements is, if its shape can still be seen.
    """
    start, at, stop = split
    short, long = sorted((at - start, stop - at))
    if short < parameters.LASTING // 2 or long < parameters.LASTING:
        return False
    means = np.diff(series.sums[:, 0])
    before, after = means[start:at][::-1], means[at:stop]
    for side, other in (before, after), (after, before):
        distance = (side - np.median(other)) * np.sign(side.mean() - other.mean())
        near, far = distance[: len(side) // 2], distance[len(side) // 2 :]
        if min(np.median(far), np.median(distance)) < parameters.SUSTAINED * max(
            near.mean(), distance.mean()
        ):
            return False
    return True
