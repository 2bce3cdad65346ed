"""How far in time the records depend on each other, which sets the graph's gap.

The evidence is the autocovariance of records, and of blocks of records, at doubling lags. A change
makes near records alike too, so it is taken within the regimes between changes.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamcpd.detection.results import Dependence
from streamcpd.detection.settings import RECORDS_PER_GAP
from streamcpd.runtime.array_types import Doubles, Doubles2, Floats, Floats2, Records, read_only
from streamcpd.runtime.jit import kernel, part

SCALES = 32
_CLEAR = 3.5  # a score that shows dependence by itself: 1 in 200 over twenty scores of noise
_LIKELY = _CLEAR / 2  # one that shows it next to a scale which has it
# If correlation decays as exp(-lag / T), adjacent means of x T records correlate by
# (1 - exp(-x))^2 / (2 (x - 1 + exp(-x))). These keep the gap, 2 x T, at about 3 T or more.
_PERSISTENT = (0.25, 0.5)  # x = 2.6 for the records; x = 1.2 for their radii, which are noisier
_DOUBLE_GAP, _FOURFOLD_GAP = 0.62, 0.8  # x = 0.77 and 0.34
_STRETCH, _MOST_STRETCHES = 1000, 9
_ENOUGH_VALUES = 1 << 20  # far more are folded into fewer columns


def dependence_evidence(records: np.ndarray, seed: int, changes: Sequence[int] = ()) -> np.ndarray:
    """Return scores and correlations, each (2, SCALES), of the `records` between the `changes`.

    Row 0 is about the records, and row 1 about their distance from the centre. Score i is about
    standard normal unless a gap of 2^i is needed. Correlation i is that of adjacent blocks half as
    long. Both are NaN where there are too few records to tell.
    """
    n, width = records.shape
    columns = min(max(_ENOUGH_VALUES // n, 96), 1024)
    if width > 2 * columns:
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], width)
        folded = np.zeros((n, columns))
        _fold(read_only(records), signs, folded)
        records = folded
    centre = _column_medians(records[:: max(1, n // 31)])
    winsorized, ranks = _winsorize(records, centre), np.zeros((n, 1), np.float32)
    steps = _with_largest_step(winsorized, changes)
    by_records = _evidence_by_scale(winsorized, steps)
    for start, stop in pairwise([0, *steps, n]):
        # The distance from each stretch's own centre, which a step in the mean leaves alone.
        winsorized[start:stop] -= _mean(winsorized[start:stop])
        if start < stop - 1:
            radius = np.einsum("ij,ij->i", winsorized[start:stop], winsorized[start:stop])
            ranks[start:stop, 0] = _mean_ranks(radius) / (stop - start + 1) - 0.5
    by_radius = _evidence_by_scale(ranks, _with_largest_step(ranks, steps))
    return np.stack([by_records, by_radius], axis=1)


def pooled_gap(evidence: np.ndarray, looks_per_record: int = 1) -> int:
    """Return the gap in records that the `evidence` of several stretches calls for.

    They are stacked on the first axis, and each record is in `looks_per_record` of them. Together
    they show dependence too weak for one of them to prove.
    """
    # The median, because a change inflates the evidence of the few stretches that hold it.
    ordered = np.sort(evidence, axis=0)
    looks = np.isfinite(ordered).sum(axis=0)
    scores, correlations = np.take_along_axis(ordered, np.maximum(looks - 1, 0)[None] // 2, 0)[0]
    return needed_gap(scores * np.sqrt(np.maximum(looks[0] / looks_per_record, 1)), correlations)


def sequence_gap(records: np.ndarray, seed: int, changes: Sequence[int] = ()) -> int:
    """Return the gap in records for a finished sequence, judged on stretches if it is long.

    What varies more slowly than those counts as change. `changes` are the known ones, in order.
    """
    parts = min(len(records) // _STRETCH, _MOST_STRETCHES)
    if parts >= 3:
        edges = np.linspace(0, len(records), parts + 1).astype(int).tolist()
        evidence = [stretch_evidence(records, seed, changes, *ends) for ends in pairwise(edges)]
        gap = pooled_gap(np.stack(evidence))
        if gap * RECORDS_PER_GAP <= 2 * edges[1]:
            return gap
    return needed_gap(*dependence_evidence(records, seed, changes))


def stretch_evidence(
    records: np.ndarray, seed: int, changes: Sequence[int], start: int, stop: int
) -> np.ndarray:
    """Return the `dependence_evidence` of the records from `start` to `stop`."""
    within = [change - start for change in changes if start < change < stop]
    return dependence_evidence(records[start:stop], seed, within)


def needed_gap(scores: np.ndarray, correlations: np.ndarray) -> int:
    """Return the gap in records that one stretch's evidence calls for, or 0 if it shows none."""
    return max(map(_series_gap, scores, correlations, _PERSISTENT))


def _series_gap(scores: np.ndarray, correlations: np.ndarray, persistent: float) -> int:
    gap, found = 0, False
    for scale, (score, adjacent) in enumerate(zip(scores, correlations, strict=True)):
        # Where blocks of half this gap still follow each other closely, or are too few to say,
        # a low score only shows that centring has swallowed the dependence.
        persists = found and not adjacent < persistent
        # Blocks that resemble their second neighbours but not their first hold a rhythm.
        decays = scale < 2 or adjacent > 0
        found = persists or (decays and score > (_LIKELY if found else _CLEAR))
        if found:
            gap = max(gap, 2**scale * _lasts_beyond(adjacent))
        if np.isnan(score):
            break
    return gap


def _lasts_beyond(adjacent: float) -> int:
    """An autoregression whose adjacent blocks correlate so much lasts this many times longer."""
    if adjacent > _FOURFOLD_GAP:
        return 4
    return 2 if adjacent > _DOUBLE_GAP else 1


def fit_gap(gap: int, n: int, *, finished: bool = False) -> Dependence:
    """Return the gap that `n` records can afford, with advice if that is less than `gap`."""
    widest = n // RECORDS_PER_GAP
    if gap <= widest:
        return Dependence(gap)
    window = "window of data" if finished else "window"
    return Dependence(
        widest,
        f"{n} records are too few for dependence that lasts about {gap} records or more, so small "
        "changes are missed and slow drift can pass for a change. Use a longer "
        f"{window} (at least {2 * gap * RECORDS_PER_GAP} records) or coarser bins.",
    )


def _column_medians(rows: np.ndarray) -> np.ndarray:
    """For a few rows, sorting is several times faster than numpy's median."""
    ordered = np.sort(np.ascontiguousarray(rows.T), axis=1)
    return ordered[:, [(len(rows) - 1) // 2, len(rows) // 2]].mean(axis=1, dtype=float)


def _mean_ranks(values: np.ndarray) -> np.ndarray:
    """scipy.stats has this too, but takes half a second to import."""
    _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(ties) - (ties - 1) / 2)[places]


def _evidence_by_scale(series: np.ndarray, steps: list[int]) -> np.ndarray:
    n = len(series)
    totals = np.zeros((4, SCALES))
    for start, stop in pairwise([0, *steps, n]):
        stretch = series[start:stop]
        _add_autocovariances(stretch.copy(), _mean(stretch), np.empty(series.shape[1]), totals)
    tops, bottoms = totals[[0, 2]], np.stack([np.sqrt(totals[1]), totals[3]])
    evidence = np.divide(tops, bottoms, out=np.zeros_like(tops), where=bottoms > 0)
    evidence[0, 0] = abs(evidence[0, 0])  # records that avoid their predecessors are dependent too
    evidence[:, 2.0 ** (np.arange(SCALES) - 1) * RECORDS_PER_GAP > n] = np.nan
    return evidence


def _with_largest_step(series: np.ndarray, changes: Sequence[int]) -> list[int]:
    """The change under test is not known yet, and must not count as dependence either."""
    steps = []
    for start, stop in pairwise([0, *changes, len(series)]):
        mean = _mean(series[start:stop])
        gain, place = _best_step(series[start:stop], mean, np.zeros_like(mean))
        steps.append((gain, start + place))
    gain, place = max(steps)
    return sorted([*changes, place]) if gain > 0 else list(changes)


@kernel(reorder_sums=True, rare=True)
def _fold(records: Records, signs: Doubles, folded: Doubles2) -> None:
    """A random projection that keeps inner products on average, in one pass."""
    columns = folded.shape[1]
    for i in range(len(records)):
        target = folded[i]
        for start in range(0, len(signs), columns):
            source, sign = records[i, start : start + columns], signs[start : start + columns]
            for column in range(len(sign)):
                target[column] += source[column] * sign[column]


def _winsorize(records: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The centred records, with outliers pulled in."""
    winsorized, radius = np.empty(records.shape, np.float32), np.empty(len(records))
    _directions(read_only(records), centre, winsorized, radius)
    if radius.any():
        winsorized *= np.minimum(radius / np.median(radius[radius > 0]), 2).astype(np.float32)[
            :, None
        ]
    return winsorized


@kernel(reorder_sums=True)
def _directions(records: Records, centre: Doubles, directions: Floats2, radius: Doubles) -> None:
    for i in range(len(records)):
        total = 0.0
        for column in range(len(centre)):
            total += (records[i, column] - centre[column]) ** 2
        radius[i] = np.sqrt(min(total, 1e300))
        inverse = 1 / radius[i] if 0 < total < 1e300 else 0.0
        for column in range(len(centre)):
            directions[i, column] = (records[i, column] - centre[column]) * inverse


def _mean(series: np.ndarray) -> np.ndarray:
    """As a product, which is several times faster than numpy's mean along the first axis."""
    return np.ones(len(series), np.float32) @ series / np.float32(len(series))


@kernel(reorder_sums=True)
def _best_step(series: Floats2, mean: Floats, running: Floats) -> tuple[float, int]:
    """The squared error that one step in the mean can remove, and the step's place."""
    n, width = series.shape
    best, place = 1e-9, 0
    for i in range(n - 1):
        total = np.float32(0)
        for column in range(width):
            running[column] += series[i, column] - mean[column]
            total += running[column] * running[column]
        gain = total * n / ((i + 1) * (n - i - 1))
        if gain > best:
            best, place = gain, i + 1
    return (best if place else 0.0), place


@part(reorder_sums=True)
def _inner(blocks: Floats2, a: int, b: int) -> float:
    total = np.float32(0)
    for column in range(blocks.shape[1]):
        total += blocks[a, column] * blocks[b, column]
    return np.float64(total)


@kernel(reorder_sums=True)
def _add_autocovariances(blocks: Floats2, mean: Floats, sums: Doubles, totals: Doubles2) -> None:
    """Add up inner products: of adjacent records, then of blocks one apart, doubling in length.

    `blocks` are the records at first, and are overwritten, as is their `mean`.
    """
    count, width = blocks.shape
    for scale in range(SCALES):
        if scale > 1:
            count //= 2
            for column in range(width):
                sums[column] = 0.0
            for i in range(count):
                for column in range(width):
                    mean[column] = blocks[2 * i, column] + blocks[2 * i + 1, column]
                for column in range(width):
                    blocks[i, column] = mean[column]
                    sums[column] += mean[column]
            for column in range(width):
                mean[column] = sums[column] / count
        if count < 4:
            return
        if scale != 1:  # which has the same blocks as scale 0
            scatter = 0.0
            for i in range(count):
                for column in range(width):
                    blocks[i, column] -= mean[column]
                scatter += _inner(blocks, i, i)
        if scatter < 1e-9:
            return
        centring = scatter / (count * (count - 1))  # what it takes from each product
        lag = min(scale + 1, 2)
        for i in range(count - lag):
            adjacent = centring + _inner(blocks, i, i + 1)
            apart = centring + _inner(blocks, i, i + 2) if scale else adjacent
            totals[0, scale] += apart
            totals[1, scale] += apart * apart
            totals[2, scale] += adjacent
            totals[3, scale] += scatter / (count - 1)
