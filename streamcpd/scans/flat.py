"""Channels that stop moving altogether."""

import math

import numpy as np

from streamcpd.basics.jit import kernel

# The longest silences of counts with a wandering rate thin out about as this power of their length.
_TAIL_INDEX = 10.0


@kernel()
def flat_runs(records: np.ndarray, least: int, enough: float) -> np.ndarray:
    """Rows of (first record, length, channel, evidence) for runs of one value.

    Each run has `least` records or more, and as many before it. Its evidence, at least `enough`
    nats, is judged by the channel's earlier runs, so a unit that seldom fires may be long silent.
    """
    n, width = records.shape
    # A run that long holds two equal records half as far apart, which few channels have.
    stride = max(least // 2, 1)
    suspect = np.zeros(width, np.bool_)
    for i in range(stride, n, stride):
        this, last = records[i], records[i - stride]
        for s in range(width):
            suspect[s] |= this[s] == last[s]
    found = [(0.0, 0.0, 0.0, 0.0) for _ in range(0)]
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
                    evidence = min(evidence, _TAIL_INDEX * math.log(length / longest))
            if evidence >= enough and evidence > 0:
                found.append((float(start), float(length), float(s), evidence))
            else:
                covered, squares = covered + length, squares + length * length
                longest = max(longest, length)
            start = i
    rows = np.empty((len(found), 4))
    for i, run in enumerate(found):
        rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3] = run
    return rows
