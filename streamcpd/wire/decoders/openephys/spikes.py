"""Bins spikes into counts, one column for each electrode."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from streamcpd.wire.protocol import Block, Decoded, Oddity

OTHER = "other"
LEARNING_BINS = 100
# A block's spikes come electrode by electrode, so a bin stays open this long after its end.
_GRACE_SAMPLES = 8192
_RESTART_SAMPLES = 4 * _GRACE_SAMPLES  # a step back by more is not lateness
_LONGEST_SILENCE_BINS = 1000
_MAX_LEARNED = 4096


class SpikeBinner:
    """Bins lie on multiples of `size` in the rig's sample numbers.

    Electrodes that are not given are learned from the first bins, which wait meanwhile. Any other
    counts in a last column, since a wider record would empty the window just as things change.
    """

    def __init__(self, stream: str, size: int, electrodes: Sequence[str] = ()) -> None:
        self.rate_hz: float | None = None
        self._stream = stream
        self._size = size
        self._columns = {name: column for column, name in enumerate(electrodes)}
        self._heard: set[str] = set()
        self._open: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self._closed: list[tuple[int, Counter[str]]] = []
        self._next_bin = 0
        self._clock: int | None = None
        self._missed = False

    def note_break(self) -> None:
        self._missed = True

    def add(self, electrode: str, sample: int) -> Iterator[Decoded]:
        sample = max(sample, 0)
        if not self._columns and len(self._heard) < _MAX_LEARNED:
            self._heard.add(electrode)
        yield from self.advance(sample)
        if sample // self._size < self._next_bin:
            yield Oddity(self._stream, "spikes_late")
        else:
            known = electrode in self._columns or electrode in self._heard
            self._open[sample // self._size][electrode if known else OTHER] += 1

    def advance(self, sample: int) -> Iterator[Decoded]:
        """The rig has reached `sample`. Silence counts as zeros, but not if messages were lost."""
        if not (self._columns or self._heard):
            return
        if self._clock is not None:
            longest = _GRACE_SAMPLES + (0 if self._missed else _LONGEST_SILENCE_BINS * self._size)
            if not -_RESTART_SAMPLES <= sample - self._clock <= longest:
                yield from self.restart()
        if self._clock is None:
            self._clock, self._next_bin = sample, sample // self._size
        self._clock, self._missed = max(self._clock, sample), False
        if self._next_bin < (stop := (self._clock - _GRACE_SAMPLES) // self._size):
            yield from self._close_before(stop)

    def restart(self) -> Iterator[Decoded]:
        """Close every bin, the unfinished one too. The numbering starts afresh."""
        if self._clock is not None:
            yield from self._close_before(self._clock // self._size + 1)
            self._clock = None

    def _close_before(self, stop: int) -> Iterator[Block]:
        self._closed += [(n, self._open.pop(n, Counter())) for n in range(self._next_bin, stop)]
        self._next_bin = stop
        if not self._columns:
            if len(self._closed) < LEARNING_BINS:
                return
            self._columns = {name: i for i, name in enumerate(sorted(self._heard, key=_natural))}
        names = (*self._columns, OTHER)
        rate = self.rate_hz and self.rate_hz / self._size
        closed, self._closed = self._closed, []
        for number, counts in closed:
            row = np.zeros((1, len(names)), np.float32)
            for electrode, count in counts.items():
                row[0, self._columns.get(electrode, -1)] += count
            yield Block(self._stream, row, number, None, rate, names, sample_step=self._size)


def _natural(name: str) -> str:
    """Sorts "Electrode 2" before "Electrode 10"."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(12), name) + name
