"""The places at which the scans compare two sides. A split is (start, at, stop), in blocks.

A split of a whole regime sees the smallest steps. A local one, whose long side is once or three
times the short one, sees a step amid slow noise, or one that has been undone again.
"""

import numpy as np

Split = tuple[int, int, int]
Cuts = tuple[int, ...]  # the known changes within a stretch, between its two ends

RATIO = 1.3  # between successive lengths; a change midway between two loses 6% of its score


def short_sides(splits: np.ndarray) -> np.ndarray:
    """Return the length of each split's shorter side, in blocks."""
    return np.minimum(splits[:, 1] - splits[:, 0], splits[:, 2] - splits[:, 1])


def lengths(least: int, most: int) -> list[int]:
    """Return the lengths of side that are tried, from `least` to `most` blocks."""
    found = []
    while least <= most:
        found.append(least)
        least = max(round(least * RATIO), least + 1)
    return found


def whole(count: int, least: int, *, both_ends: bool = True) -> np.ndarray:
    """Return splits of all `count` blocks, with `least` or more on each side.

    The short side is at the end or, with `both_ends`, also at the start.
    """
    sides = lengths(least, min(count - least, round(RATIO / 2 * count)))
    places = {count - side for side in sides} | (set(sides) if both_ends else set())
    return _rows([(0, at, count) for at in places])


def newest(count: int, fresh: int, least: int) -> np.ndarray:
    """Return the local splits that end within the last `fresh` of `count` blocks."""
    return _rows(
        [
            (max(stop - length - reach * length, 0), stop - length, stop)
            for length in lengths(least, count // 2)
            for oldest in [max(count - fresh - max(4 - length, 0), length + least - 1)]
            for stop in range(count, oldest, -max(length // 2, 1))
            for reach in (1, 3)
        ]
    )


def everywhere(count: int, least: int) -> np.ndarray:
    """Return all splits of `count` blocks that have `least` or more on each side, by place."""
    parts = [whole(count, least)]
    for length in lengths(least, count // 3):
        at = np.arange(length, count - length + 1, max(length // 2, 1))
        parts.append(_local(at, length, count))
    splits = np.concatenate(parts)
    return splits[np.argsort(splits[:, 1], kind="stable")]  # neighbours share the cache


def around(at: int, count: int, least: int) -> np.ndarray:
    """Return all splits of `count` blocks at the one place `at`."""
    sides = np.array(lengths(least, min(at, count - at)), np.int64)
    local = _local(np.full_like(sides, at), sides, count).tolist()
    if not local:
        return _rows([])
    return _rows([*map(tuple, local), (0, at, count)])


def _local(at: np.ndarray, length: np.ndarray | int, count: int) -> np.ndarray:
    reaches = np.array([[[-1, 0, 1]], [[-3, 0, 1]], [[-1, 0, 3]]])
    return (at[:, None] + reaches * np.reshape(length, (-1, 1))).reshape(-1, 3).clip(0, count)


def _rows(splits: list) -> np.ndarray:
    return np.array(sorted(set(splits)), np.int64).reshape(-1, 3)
