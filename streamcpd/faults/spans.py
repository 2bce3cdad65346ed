"""Stretches of time, each from its start up to its stop."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from streamcpd.samples.timeline import Span

MOST_SPANS = 5000  # in a list that would otherwise grow for as long as a stream runs


def joined(spans: Iterable[Span]) -> list[Span]:
    """Return the spans in order, with those that touch made one, and without the empty ones."""
    result: list[Span] = []
    for start, stop in sorted(spans):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(stop, result[-1][1])
        elif start < stop:
            result.append((start, stop))
    return result


def bounded(spans: Iterable[Span], most: int = MOST_SPANS) -> list[Span]:
    """Return them joined. Beyond `most`, the shortest gaps are filled, so that none is lost."""
    result = joined(spans)
    if len(result) <= most:
        return result
    gaps = [(earlier[1], later[0]) for earlier, later in pairwise(result)]
    gaps.sort(key=lambda gap: gap[1] - gap[0])
    return joined(result + gaps[: len(result) - most])


def without(spans: Iterable[Span], removed: Iterable[Span]) -> list[Span]:
    """Return the parts of `spans` that none of the `removed` covers."""
    holes, passed, result = joined(removed), 0, []
    for start, stop in joined(spans):
        while passed < len(holes) and holes[passed][0] < stop:
            low, high = holes[passed]
            result.append((start, low))
            start = max(start, high)
            if high > stop:  # it may reach into the next span too
                break
            passed += 1
        result.append((start, stop))
    return [(start, stop) for start, stop in result if start < stop]


def before(spans: Iterable[Span], end: float) -> list[Span]:
    """Return the parts of `spans` that lie before `end`."""
    return [(start, min(stop, end)) for start, stop in spans if start < end]


def length(spans: Iterable[Span]) -> float:
    """Return the sum of the spans' lengths, in their own unit."""
    return sum(stop - start for start, stop in spans)


def share(spans: Iterable[Span], whole: Sequence[Span]) -> float:
    """Return how much of `whole` they cover, from 0 to 1."""
    if not (total := length(whole)):
        return 0.0
    return round(1 - length(without(whole, spans)) / total, 12)
