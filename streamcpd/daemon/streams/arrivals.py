"""What is checked of each block as it arrives: its shape, its numbers and its delay."""

import math
from collections import Counter
from time import time

from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.samples.montage import Montage
from streamcpd.wire.protocol import Block, MessageError

_LASTING_MESSAGES = 3
_LASTING_SAMPLES = 10
_HOLD_SECONDS = 1.0


def as_rows(block: Block, config: StreamConfig, max_width: int) -> Block:
    """The block with samples of shape (n, width). Raises MessageError."""
    shape, record_shape = block.samples.shape, config.record_shape
    if record_shape is None:
        width = math.prod(shape[1:]) if shape[1:] else shape[0]
    else:
        width = math.prod(record_shape)
        if not {shape, shape[1:]} & {record_shape, (width,)} and block.samples.size:
            detail = f"shape {list(shape)} does not fit record_shape {list(record_shape)}"
            raise MessageError("width", detail)
    if width > max_width:
        raise MessageError("too_wide", f"{width} values a record is over limits.width")
    if width == 0 and shape[0]:
        raise MessageError("width", f"shape {list(shape)} has records with no values")
    names = config.channel_names or block.channel_names
    if names is not None and len(names) != width and block.samples.size:
        raise MessageError("width", f"{width} values a record, but {len(names)} channel_names")
    if config.positions and len(config.positions) != width and block.samples.size:
        detail = f"{width} values a record, but the config has {len(config.positions)} positions"
        raise MessageError("width", detail)
    for key, each in zip(
        ("channel_types", "units", "positions"), block.montage or (), strict=False
    ):
        if each is not None and len(each) != width and block.samples.size:
            raise MessageError("width", f"{width} values a record, but {len(each)} {key}")
    if len(shape) > 2:
        block = block._replace(montage=(block.montage or Montage())._replace(shape=shape[1:]))
    if shape[1:] != (width,):
        n_samples = block.samples.size // max(width, 1)
        block = block._replace(samples=block.samples.reshape(n_samples, width))
    return block


class WidthGate:
    """Tells a stray message of another width from a lasting change.

    Such messages are held for a moment, so that a lasting change loses none of its first samples.
    One that `is_sure`, as from a whole file, is never a stray.
    """

    def __init__(self) -> None:
        self.width: int | None = None
        self._seen = False  # a message has had that width, not only a restored window
        self._held: list[Block] = []
        self._held_since = 0.0
        self._new_width = 0
        self._n_messages = 0
        self._n_samples = 0

    def sort(
        self, block: Block, now: float, *, is_sure: bool = False
    ) -> tuple[list[Block], list[Block]]:
        """The blocks to accept now, and those to refuse."""
        n_samples, width = block.samples.shape
        refused: list[Block] = []
        if width != self._new_width:
            refused, self._held = self._held, []
            self._new_width, self._n_messages, self._n_samples = width, 0, 0
        if self.width in (None, width):
            self.width, self._seen = width, True
            return [block], refused
        if not self._held:
            self._held_since = now
        self._held.append(block)
        self._n_messages += 1
        self._n_samples += n_samples
        lasting = self._n_messages >= _LASTING_MESSAGES and self._n_samples >= _LASTING_SAMPLES
        return self._adopt() if lasting or is_sure else [], refused

    def expire(self, now: float) -> tuple[list[Block], list[Block]]:
        """As `sort`, for the held blocks that have waited long enough."""
        if not self._held or now - self._held_since < _HOLD_SECONDS:
            return [], []
        if not self._seen:
            return self._adopt(), []
        refused, self._held = self._held, []
        return [], refused

    def _adopt(self) -> list[Block]:
        accepted, self._held, self.width, self._seen = self._held, [], self._new_width, True
        return accepted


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
