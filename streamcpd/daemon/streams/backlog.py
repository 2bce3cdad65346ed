"""The samples that wait for a stream's worker, and what is done as they pile up.

As the queue nears its limit in bytes:

    1/16   a patient sender, or the reader of a folder, is made to wait
    1/2    tests are skipped, which makes taking samples nearly free
    3/4    any sender is made to wait, if no other stream needs its socket
    full   new samples are dropped
"""

import threading
from collections import deque
from time import monotonic
from typing import NamedTuple

import numpy as np

from streamcpd.wire.protocol import Block

_BLOCK_OVERHEAD = 400  # bytes of Python objects, which outweigh a small record
_NAME_OVERHEAD = 80
_SLICE_BYTES = 8 << 20


class Slice(NamedTuple):
    blocks: list[Block]
    n_samples: int
    overloaded: bool


def _size(block: Block) -> int:
    n_texts = sum(len(each or ()) for each in (block.channel_names, *(block.montage or ())))
    return block.samples.nbytes + _BLOCK_OVERHEAD + _NAME_OVERHEAD * n_texts


class Backlog:
    """One thread puts, another takes."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.n_bytes = 0
        self.n_samples = 0
        self._blocks: deque[tuple[float, Block]] = deque()
        self._in_work_since: float | None = None
        self._lock = threading.Lock()
        self._filled = threading.Event()
        self._has_dropped = False

    def put(self, block: Block, now: float) -> bool:
        """False if there is no room. An empty queue takes a block of any size."""
        size = _size(block)
        with self._lock:
            if self._blocks and self.n_bytes + size > self.limit:
                self._has_dropped = True
                return False
            if self._has_dropped:
                block, self._has_dropped = block._replace(follows_own_loss=True), False
            if not self._blocks:
                self._filled.set()
            self._blocks.append((now, block))
            self.n_bytes += size
            self.n_samples += len(block.samples)
        return True

    def wants_pause(self, *, patient: bool) -> bool:
        return self.n_bytes > self.limit * (1 / 16 if patient else 3 / 4)

    def has_room_to_spare(self, n_bytes: int) -> bool:
        return not self.n_bytes or self.n_bytes + n_bytes <= self.limit / 16

    @property
    def lag(self) -> float:
        """Seconds since the oldest sample that is not yet tested arrived."""
        with self._lock:
            oldest = self._in_work_since or (self._blocks[0][0] if self._blocks else None)
        return 0.0 if oldest is None else monotonic() - oldest

    def wait(self, timeout: float) -> None:
        """Until there is something to take, or `wake` is called."""
        if not self._blocks:
            self._filled.wait(timeout)
            self._filled.clear()

    def wake(self) -> None:
        self._filled.set()

    def take(self, max_samples: int, max_lag: float | None) -> Slice:
        """The oldest `max_samples`; or, under overload, just the excess. Call `done` after it."""
        taken: list[Block] = []
        with self._lock:
            if not self._blocks:
                return Slice([], 0, overloaded=False)
            self._in_work_since = self._blocks[0][0]
            if max_lag and self._blocks[0][1].patient:
                max_lag = None  # its lag is of its own choosing
            too_old = -np.inf if max_lag is None else monotonic() - max_lag
            excess = self.n_bytes - self.limit // 2
            late = self._in_work_since <= too_old
            overloaded = late or excess > 0
            budget = min(excess, _SLICE_BYTES) if overloaded and not late else _SLICE_BYTES
            room = self.n_samples if overloaded else max_samples
            before = self.n_samples
            while self._blocks and room > 0 and budget > 0:
                if late and self._blocks[0][0] > too_old:
                    break
                fitting = max(1, budget // self._blocks[0][1].samples[0].nbytes)
                taken.append(self._pop(min(room, fitting)))
                room -= len(taken[-1].samples)
                budget -= _size(taken[-1])
            n_samples = before - self.n_samples
        return Slice(_join(taken), n_samples, overloaded)

    def _pop(self, n_samples: int) -> Block:
        arrived, block = self._blocks.popleft()
        self.n_bytes -= _size(block)
        if n_samples < len(block.samples):
            block, rest = block.split(n_samples)
            self._blocks.appendleft((arrived, rest))
            self.n_bytes += _size(rest)
        self.n_samples -= len(block.samples)
        return block

    def done(self) -> None:
        self._in_work_since = None


def _join(blocks: list[Block]) -> list[Block]:
    """Merge blocks that only continue the one before, since each costs far more than a record."""
    runs: list[list[Block]] = []
    for block in blocks:
        if runs and _continues(runs[-1][-1], block):
            runs[-1].append(block)
        else:
            runs.append([block])
    return [_as_one(run) if run[1:] else run[0] for run in runs]


def _as_one(blocks: list[Block]) -> Block:
    samples = np.concatenate([block.samples for block in blocks])
    return blocks[0]._replace(samples=samples, complete_at=blocks[-1].complete_at)


def _continues(last: Block, block: Block) -> bool:
    following = None if last.first_sample is None else last.first_sample + len(last.samples)
    return (
        block.time is None
        and not block.follows_own_loss
        and (last.time is None or last.rate_hz is not None)
        and block.first_sample == following
        and block.run == last.run
        and block.gains is last.gains
        and block.errors is last.errors is None
        and block.samples.shape[1] == last.samples.shape[1]
        and block.samples.dtype == last.samples.dtype
        and block.rate_hz == last.rate_hz
        and block.channel_names == last.channel_names
    )
