"""The states that a stream has been in, and the decision whether a regime is one of them."""

from collections.abc import Collection, Iterable

import numpy as np

from streamcpd.states import parameters
from streamcpd.states.exemplars import ExemplarIndex, Scale, separation, thinned
from streamcpd.states.stored import Contents, State, pack, unpack


class StateMemory:
    """Exemplar records of each state. States are numbered from 0, and no number is used twice.

    It holds the pinned states, and the 128 others that were visited last.
    """

    def __init__(self) -> None:
        self._width: int | None = None
        self._next_number = 0
        self._pinned: frozenset[int] = frozenset()
        self._states: dict[int, State] = {}  # the one that was visited last comes last
        self._scales: dict[int, Scale] = {}  # of the states that have exemplars
        self._index: ExemplarIndex | None = None

    def __repr__(self) -> str:
        return f"<StateMemory of the states {self.numbers}>"

    @property
    def numbers(self) -> list[int]:
        """The states that it holds, in rising order."""
        return sorted(self._states)

    @property
    def width(self) -> int | None:
        """Values per record, or None before the first state."""
        return self._width

    def pin(self, numbers: Iterable[int]) -> None:
        """Never evict these states. They replace those that were pinned before."""
        self._pinned = frozenset(map(int, numbers))

    def to_bytes(self) -> bytes:
        """Return the stored form, which every later release can read."""
        return pack(Contents(self._width, self._next_number, self._pinned, self._states))

    @classmethod
    def from_bytes(cls, data: bytes) -> "StateMemory":
        """Read the stored form. Raise ValueError if it is damaged, or of a later version."""
        memory = cls()
        memory._width, memory._next_number, memory._pinned, states = unpack(data)
        for number, state in states.items():
            memory._hold(number, state)
        return memory

    def require_width(self, width: int) -> None:
        """Raise ValueError unless records of `width` values suit these states."""
        if self._width not in (None, width):
            raise ValueError(
                f"the states were learnt on records of {self._width} values, and these have "
                f"{width}; learn them again with the same channels and features"
            )

    def recognize(
        self,
        sample: np.ndarray,
        width: int,
        *,
        may_be_new: bool,
        engine: str,
        beside: Collection[int] = (),
    ) -> tuple[int, bool] | None:
        """Return the state of a regime's `sample` and whether it is new, or None if unclear.

        The very first is state 0 in any case. `width` is that of the records before sampling.
        A change parts the regime from others of the states `beside` it. It is of such a state only
        if the two are alike within chance, and not until it is long enough to be new.
        """
        self.require_width(width)
        number = self._best_match(sample, engine, beside)
        if number is not None and (may_be_new or number not in beside):
            self._states[number] = self._states.pop(number)
            return number, False
        if self._next_number and not may_be_new:
            return None
        number, self._next_number, self._width = self._next_number, self._next_number + 1, width
        # Live, the sample may reach past a change that is not yet found. So it has no weight, and
        # gives way to the first that is learnt.
        self._hold(number, State(sample if may_be_new else sample[:0], 0))
        self._add_to_index(number, sample)
        unpinned = [each for each in self._states if each not in self._pinned]
        for evicted in unpinned[: -parameters.MOST_STATES]:
            self._forget(evicted)
        return number, True

    def learn(self, number: int, sample: np.ndarray, length: int) -> None:
        """Give a sample of `length` more records of a state its share of the exemplars."""
        if number not in self._states or not len(sample):
            return
        old, weight = self._states[number]
        share = max(length / (weight + length), parameters.LEAST_SHARE)
        new = thinned(sample, round(share * parameters.SAMPLE))
        old = thinned(old, parameters.SAMPLE - len(new) if weight else 0)
        self._hold(number, State(np.concatenate([old, new]), weight + length))
        self._add_to_index(number, new)

    def _best_match(self, sample: np.ndarray, engine: str, beside: Collection[int]) -> int | None:
        if len(sample) < parameters.LEAST_SAMPLE:
            return None
        matches = []
        for number in self._shortlist(sample, engine):
            apart = separation(sample, self._states[number].exemplars)
            if apart < (parameters.ALIKE if number in beside else parameters.SAME_STATE):
                matches.append((apart, number))
        return min(matches)[1] if matches else None

    def _shortlist(self, sample: np.ndarray, engine: str) -> list[int]:
        """Half by the index, and the rest by centre and spread: in many dimensions, a wide
        state's nearest neighbours are those of any tight state within it."""
        numbers = list(self._scales)
        if len(numbers) <= parameters.SHORTLIST:
            return numbers
        exemplars = {n: self._states[n].exemplars for n in numbers}
        index = self._index or ExemplarIndex(exemplars, engine)
        self._index = index if index.is_large else None
        reached = [n for n in index.nearest_states(sample) if n in self._scales]
        own, (centres, spreads) = Scale.of(sample), np.stack(list(self._scales.values()), axis=1)
        moved = np.abs(centres - own.centre) + np.abs(spreads - own.spread)
        unlike = ((moved / (moved + spreads + own.spread + 1e-300)) ** 2).sum(axis=1)
        alike = [numbers[place] for place in np.argsort(unlike, kind="stable")]
        ranked = dict.fromkeys(reached[: parameters.SHORTLIST // 2] + alike)
        return list(ranked)[: parameters.SHORTLIST]

    def _add_to_index(self, number: int, exemplars: np.ndarray) -> None:
        if self._index is not None and not self._index.add(number, exemplars):
            self._index = None

    def _hold(self, number: int, state: State) -> None:
        self._forget(number)
        self._states[number] = state
        if len(state.exemplars) >= parameters.LEAST_SAMPLE:
            self._scales[number] = Scale.of(state.exemplars)

    def _forget(self, number: int) -> None:
        self._states.pop(number, None)
        self._scales.pop(number, None)
