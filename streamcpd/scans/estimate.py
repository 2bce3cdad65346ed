"""What every score reports, and how a CUSUM's candidate is placed among the records."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from streamcpd.scans import parameters, penalties
from streamcpd.scans.blocks import BLOCK
from streamcpd.scans.candidates import Split
from streamcpd.scans.cusum import Contrast
from streamcpd.scans.scanner import Scanner
from streamcpd.scans.series import BlockSeries
from streamcpd.scans.shape import Shape
from streamcpd.scans.split_test import Candidate

Score = Literal["cusum", "trend", "flat_run", "jump", "novelty", "recurrence"]


@dataclass(frozen=True, eq=False)
class ChangeEstimate:
    """A change at record `at`, as seen from the records `start` to `stop`.

    `neg_log_p` is after all penalties. `channels` changed beyond chance, clearest first. `profile`
    is the share of the top squared score at the records `t`, for scores that have such a curve.
    """

    score: Score
    neg_log_p: float
    at: int
    earliest: int
    latest: int
    start: int
    stop: int
    tells: str | None = None
    channels: list[int] = field(default_factory=list)
    shape: Shape = field(default_factory=Shape)
    t: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    profile: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def moved(self, by: int) -> "ChangeEstimate":
        """Return the same change with every place later `by` so many records."""
        places = "at", "earliest", "latest", "start", "stop", "t"
        return replace(self, **{name: getattr(self, name) + by for name in places})


_COLUMNS = 256  # the most that place a change among the records


def localize(
    records: np.ndarray,
    scanner: Scanner,
    candidate: Candidate,
    cuts: Sequence[int],
    trend_share: float = 0,
) -> ChangeEstimate:
    """Place a `candidate` among the `records` (n, d) of the `scanner`, and name its channels.

    `cuts` are the blocks of the known changes. A trend comes with its share of the level.
    """
    table = scanner.table
    finder = table.series[candidate.family.series]
    start, at, stop = split = candidate.split
    context, drop = scanner.split_test.context(start, stop, cuts), parameters.PLAUSIBLE_DROP
    places = np.arange(start + 1, stop)
    squares, by_channel = np.zeros(len(places)), np.zeros((2, len(table.channels)))
    pairs, moved = np.zeros(0, int), False
    for number, series in enumerate(table.series):
        contrast = scanner.split_test.contrast(number, split, context, trend=False)
        beyond_chance = contrast.score**2 - 2 * math.log(series.width)
        helps = beyond_chance > 3**2
        if series is finder:
            helps[slice(None) if candidate.column is None else candidate.column] = True
        # A plain step of the level is what has changed, whichever statistic saw it first.
        moved |= series.statistic.tells == "level" and beyond_chance.max() > 5**2
        squares += _squares(series, split, contrast, helps)
        if series.names_channels and series.statistic.tells == "pair":
            pairs = np.flatnonzero(helps)[:_COLUMNS]
        elif series.names_channels:
            np.maximum(by_channel[0], contrast.score**2, out=by_channel[0])
            by_channel[1] += contrast.score**2

    near = np.abs(places - at) <= min(at - start, stop - at)
    best = int(np.argmax(np.where(near, squares, -1)))
    hills = np.cumsum(squares < squares[best] - 3 * drop)
    plausible = places[(squares >= squares[best] - drop) & (hills == hills[best])]
    # A split of a few blocks says too little of its channels, so it takes some more.
    side = parameters.LASTING // 2
    low = max([min(start, at - side), 0, *(cut for cut in cuts if cut <= start)])
    high = min([max(stop, at + side), scanner.count, *(cut for cut in cuts if cut >= stop)])
    first, edge, last = (scanner.record_of(int(block)) for block in (low, places[best], high))
    ranked = np.argsort(-by_channel[1], kind="stable")
    clear = ranked[by_channel[0, ranked] > 2 * math.log(scanner.width / 0.01)]
    local = finder.names_channels and candidate.column is not None
    columns = table.channels[(clear if local else ranked)[:_COLUMNS]]
    record, earliest, latest = _nearest_record(records, first, edge, last, columns, pairs)
    if len(plausible) > 2:
        earliest = min(earliest, scanner.record_of(int(plausible[0])) - BLOCK // 2)
        latest = max(latest, scanner.record_of(int(plausible[-1])) + BLOCK // 2)
    return ChangeEstimate(
        score="trend" if trend_share else "cusum",
        neg_log_p=float(candidate.neg_log_p + math.log(trend_share or penalties.STEPS)),
        at=record,
        earliest=earliest,
        latest=latest,
        start=first,
        stop=last,
        tells="level" if moved else finder.statistic.tells,
        channels=table.channels[clear].tolist(),
        shape=candidate.shape or Shape(),
        t=scanner.offset + BLOCK * places,
        profile=np.minimum(squares / (squares[best] + 1e-12), 1),
    )


def _squares(
    series: BlockSeries, split: Split, contrast: Contrast, chosen: np.ndarray
) -> np.ndarray:
    """The chosen columns' summed squared score at each place between the split's ends."""
    start, at, stop = split
    sums = series.sums[start : stop + 1, chosen]
    share = np.arange(1, stop - start) / (stop - start)
    bridge = sums[1:-1] - sums[0] - share[:, None] * (sums[-1] - sums[0])
    size = (at - start) * (stop - at)
    return (bridge * bridge) @ (1 / contrast.variance[chosen]) / (share * (1 - share) * size)


def _nearest_record(
    records: np.ndarray, start: int, edge: int, stop: int, columns: np.ndarray, pairs: np.ndarray
) -> tuple[int, int, int]:
    """The likeliest first record near `edge`, under a Gaussian law for each side; and its range."""
    start, stop = max(start, edge - parameters.CONTEXT), min(stop, edge + parameters.CONTEXT)
    near, drop = 2 * BLOCK - 2, parameters.PLAUSIBLE_DROP
    rows = records[start:stop]
    differences = rows[:, pairs].astype(float) - rows[:, pairs + 1]
    values = np.hstack([rows[:, columns].astype(float), differences])
    values -= values[edge - start]
    values /= np.abs(values).max(axis=0) + 1e-300
    at, low, high = edge - start, max(edge - start - near, 1), min(edge + near, stop - 1) - start
    for _ in range(2):  # the second time, neither side holds records of the other
        sides = values[:at], values[at:]
        centres = [np.median(side, axis=0) for side in sides]
        spreads = [np.abs(side - c).mean(axis=0) for side, c in zip(sides, centres, strict=True)]
        # Few records tell little of a side's spread, so it leans on the other's.
        shared = (at * spreads[0] + (len(values) - at) * spreads[1]) / len(values)
        logs = []
        for side, centre, spread in zip(sides, centres, spreads, strict=True):
            sigma = math.sqrt(math.pi / 2) * (spread + (shared - spread) * 2 / (len(side) + 2))
            sigma += 1e-30
            logs.append(-(((values[low:high] - centre) / sigma) ** 2) / 2 - np.log(sigma))
        most = parameters.GLITCH**2 / 2  # nats for one value, which may be a glitch
        votes = np.clip(logs[0] - logs[1], -most, most).sum(axis=1)
        likelihood = np.concatenate([[0], np.cumsum(votes)])
        best = np.flatnonzero(likelihood == likelihood.max())
        fitted_at, at = at, low + int(best[len(best) // 2])
    # A fitted law flatters its own records, and wrongs others, by half its parameters over them.
    flattery = values.shape[1] * (1 / fitted_at + 1 / (len(values) - fitted_at))
    fair = votes + np.where(np.arange(low, high) < fitted_at, -flattery, flattery)
    fair = np.concatenate([[0], np.cumsum(fair)])
    plausible = np.flatnonzero(fair >= min(fair.max() - drop, fair[at - low]))
    return start + at, start + low + int(plausible[0]), start + low + int(plausible[-1])
