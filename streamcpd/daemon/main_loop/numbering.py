"""Follows a sender's sample numbers from message to message, to count loss before the daemon."""

from collections import Counter


class Numbering:
    """The features keep similar counts, but of blocks that the queue has cut, joined or dropped."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._last_first = 0
        self._next: int | None = None

    def follow(self, first: int | None, n_samples: int) -> None:
        expected, counts = self._next, self._counts
        if first is None:
            first = expected
        if first is None:
            return
        if expected is not None and first > expected:
            counts["sender_gaps"] += 1
            counts["samples_missing"] += first - expected
        elif expected is not None and first < expected:
            restarted = first < self._last_first or first == 0
            counts["sender_restarts" if restarted else "sender_overlaps"] += 1
        self._last_first, self._next = first, first + n_samples
