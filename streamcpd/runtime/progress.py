"""How far a long computation has come, for whoever asked to be told.

The work is a span from 0 to 1. Each level of the code divides its own span among its parts, and so
needs to know nothing of the levels above.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

OnProgress = Callable[[float], object]
Item = TypeVar("Item")


@dataclass
class _Meter:
    tell: OnProgress
    start: float = 0.0
    size: float = 1.0
    told: float = -1.0

    def reach(self, fraction: float) -> None:
        if min(fraction, 1.0) > self.told:
            self.told = min(fraction, 1.0)
            self.tell(self.told)


_meter: ContextVar[_Meter | None] = ContextVar("meter", default=None)


@contextmanager
def reporting(on_progress: OnProgress | None) -> Iterator[None]:
    """Within this, give `on_progress` rising fractions from 0 to 1."""
    if on_progress is not None and not callable(on_progress):
        raise ValueError(f"on_progress must be a function of one number, not {on_progress!r}")
    meter = None if on_progress is None else _Meter(on_progress)
    outer = _meter.set(meter)
    try:
        with stage(0, 1):
            yield
    finally:
        _meter.reset(outer)


@contextmanager
def stage(first: float, last: float) -> Iterator[None]:
    """What is done within is this part of the present span."""
    if (meter := _meter.get()) is None:
        yield
        return
    start, size = meter.start, meter.size
    meter.reach(start + size * first)
    meter.start, meter.size = start + size * first, size * (last - first)
    try:
        yield
    finally:
        meter.start, meter.size = start, size
    meter.reach(start + size * last)


def steps(items: Sequence[Item], weights: Sequence[float] | None = None) -> Iterator[Item]:
    """Return the items, each as a `stage` in proportion to its weight.

    The loop must run to its end.
    """
    if _meter.get() is None:
        yield from items
        return
    weights = weights or [1] * len(items)
    total, done = sum(weights) or 1, 0.0
    for item, weight in zip(items, weights, strict=True):
        with stage(done / total, (done := done + weight) / total):
            yield item
