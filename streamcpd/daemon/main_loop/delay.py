"""How long samples waited in ZeroMQ's queues, before the daemon could read them."""

from time import time

from streamcpd.wire.protocol import Block

_CLEAR_SECONDS = 1.0  # a backlog is read in bursts, with shorter rests than this between them
_LATE_TICK_SECONDS = 0.5


class Clearance:
    """Since when an input may have had a backlog."""

    def __init__(self, now: float) -> None:
        self._clear_at = self._busy_at = self._tick_at = now

    def tick(self, now: float, *, is_keeping_up: bool) -> None:
        if not is_keeping_up or now - self._tick_at > _LATE_TICK_SECONDS:
            self._busy_at = now
        elif now - self._busy_at > _CLEAR_SECONDS:
            self._clear_at = now
        self._tick_at = now

    def longest_wait(self, now: float) -> float:
        return now - self._clear_at


class SenderClock:
    """A sender's `time` may have any origin, and may stop while its rig rests.

    So a block counts as late by how much older it is than usual, but only as far as the input can
    have kept it waiting.
    """

    def __init__(self) -> None:
        self._usual_age: float | None = None

    def delay(self, block: Block, longest_wait: float) -> float:
        if block.time is None or block.patient:
            return 0.0
        lasts = len(block.samples) / block.rate_hz if block.rate_hz else 0.0
        age = time() - block.time - lasts
        delay = 0.0 if self._usual_age is None else min(max(age - self._usual_age, 0), longest_wait)
        self._usual_age = age - delay
        return delay
