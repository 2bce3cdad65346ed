"""Follows a sender's sample numbers from message to message, to count loss before the daemon."""

from collections import Counter

from streamcpd.wire.protocol import Block


class Numbering:
    """The features keep similar counts, but of blocks that the queue has cut, joined or dropped.

    `left_at` is the number that was next in the open run when the last daemon ended.
    """

    def __init__(self, counts: Counter[str], left_at: int | None) -> None:
        self._counts, self._left_at = counts, left_at
        self._last_first = 0
        self._next: int | None = None

    def begin_run(self, *, is_other_recording: bool) -> None:
        self._left_at = None
        if is_other_recording:
            self._next = None

    def follow(self, block: Block) -> None:
        first, expected, counts = block.first_sample, self._next, self._counts
        left_at, self._left_at, is_own_loss = self._left_at, None, block.follows_own_loss
        if first is not None and left_at is not None and first > left_at and not block.patient:
            expected, is_own_loss = left_at, True
        if first is None:
            first = expected
        if first is None:
            return
        if expected is not None and first > expected:
            counts["sender_gaps"] += 1
            counts["samples_missing"] += first - expected
            if is_own_loss:
                counts["samples_missed"] += first - expected
        elif expected is not None and first < expected and not is_own_loss:
            restarted = first < self._last_first or first == 0
            counts["sender_restarts" if restarted else "sender_overlaps"] += 1
        self._last_first, self._next = first, first + len(block.samples)
