"""Channels that stop moving altogether."""

import math
from collections.abc import Iterator

import numpy as np

from streamcpd.runtime.array_types import Doubles2, Flags, Records, read_only
from streamcpd.runtime.jit import kernel
from streamcpd.scans import parameters
from streamcpd.scans.blockwise.cumulative_sums import CumulativeSums
from streamcpd.scans.estimate import ChangeEstimate


def reach(n: int) -> int:
    """A run is judged by all the earlier ones."""
    return n


def changes(
    records: np.ndarray, table: CumulativeSums, least: int, threshold: float
) -> Iterator[ChangeEstimate]:
    """Earliest first. Each channel pays its share, and those that stop together are one change."""
    penalty = math.log(records.shape[1])
    runs = flat_runs(records, least, threshold + penalty)
    while len(runs):
        together = runs[:, 0] < runs[:, 0].min() + least
        these, runs = runs[together], runs[~together]
        these = these[np.argsort(-these[:, 3], kind="stable")]
        (starts, lengths, channels), evidence = these[:, :3].T.astype(int).tolist(), these[0, 3]
        at, start = starts[0], max(starts[0] - parameters.CONTEXT, 0)
        places = at, min(starts), max(starts), start, at + lengths[0]
        yield ChangeEstimate("flat_run", float(evidence - penalty), *places, channels=channels)


def flat_runs(records: np.ndarray, least: int, enough: float) -> np.ndarray:
    """Rows of (first record, length, channel, evidence) for runs of one value.

    Each run has `least` records or more, and as many before it. Its evidence, at least `enough`
    nats, is judged by the channel's earlier runs, so a unit that seldom fires may be long silent:
    as geometric with an uncertain rate, and by at most a log(length / longest), a power law.
    """
    rows = np.empty((0, 4))
    records, suspect = read_only(records), np.zeros(records.shape[1], bool)
    index = parameters.TAIL_INDEX
    while (count := _list_runs(records, least, enough, index, suspect, rows)) > len(rows):
        rows = np.empty((count, 4))
    return rows


@kernel()
def _list_runs(
    records: Records, least: int, enough: float, tail_index: float, suspect: Flags, rows: Doubles2
) -> int:
    """Counts all the runs, and writes those that `rows` has room for."""
    n, width = records.shape
    # A run that long holds two equal records half as far apart, which few channels have.
    stride = max(least // 2, 1)
    for i in range(stride, n, stride):
        this, last = records[i], records[i - stride]
        for s in range(width):
            suspect[s] |= this[s] == last[s]
    count = 0
    for s in range(width):
        if not suspect[s]:
            continue
        start, covered, squares, longest = 0, 0.0, 0.0, 1
        for i in range(1, n + 1):
            if i < n and records[i, s] == records[start, s]:
                continue
            length, evidence = i - start, 0.0
            if length >= least and covered >= least:
                # Long runs weigh most, since ties come in clumps.
                goes_on = max(1 - covered / squares, 1 / (covered + 1))
                runs = covered * covered / squares / 2
                evidence = runs * math.log1p(-(length - 1) * math.log(goes_on) / runs)
                if longest > 1:
                    evidence = min(evidence, tail_index * math.log(length / longest))
            if evidence >= enough and evidence > 0:
                if count < len(rows):
                    row = rows[count]
                    row[0], row[1], row[2], row[3] = start, length, s, evidence
                count += 1
            else:
                covered, squares = covered + length, squares + length * length
                longest = max(longest, length)
            start = i
    return count
