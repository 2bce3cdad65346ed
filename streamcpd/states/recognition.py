"""The states of regimes: of a stream's as they become clear, and of a finished sequence's."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamcpd.graph.window import Window
from streamcpd.states import parameters
from streamcpd.states.exemplars import sample_of
from streamcpd.states.memory import StateMemory

_MOST_UNTAKEN = 1024


@dataclass(frozen=True)
class Recognition:
    """The regime that starts at record `index` is of this `state`, as was clear once
    `recognized_at` records had been pushed."""

    index: int
    state: int
    is_new: bool
    recognized_at: int


@dataclass
class Regime:
    """It starts at label `start` of the window, which is record `index` of the stream.

    It was last judged at `judged` records, and its state has learnt those up to label `learnt`.
    If an alarm began it, it `follows` a regime of that state.
    """

    start: int
    index: int
    learnt: int
    judged: int = 0
    state: int | None = None
    follows: int | None = None


class RegimeFollower:
    """Judges the present regime each time that its length doubles, and then teaches its state.

    In each method `held` has the records that are still at hand, and `now` counts those pushed.
    """

    def __init__(self, memory: StateMemory, regime: Regime, engine: str) -> None:
        self.memory, self.regime, self._engine = memory, regime, engine
        self.is_paused = False  # no regime is judged then, and no state learns
        self.recognitions: deque[Recognition] = deque(maxlen=_MOST_UNTAKEN)
        self._on_clear: Callable[[Recognition], None] | None = None

    def use(self, memory: StateMemory) -> None:
        """Go on with another `memory`. The present regime is then judged anew."""
        if memory is not self.memory:
            start, index = self.regime.start, self.regime.index
            self.memory, self.regime = memory, Regime(start, index, start)

    def begin(
        self,
        held: Window,
        start: int,
        index: int,
        now: int,
        on_clear: Callable[[Recognition], None] | None = None,
    ) -> None:
        """End the present regime, and start another. One that an alarm begins has `on_clear`, to
        which its recognition goes too."""
        is_long = start - self.regime.start >= parameters.LEAST_REGIME
        if self.regime.state is None:
            self._judge(held, start, now, may_be_new=is_long)
        if is_long:
            self._teach(held, start)
        follows = None if on_clear is None else self.regime.state
        self.regime, self._on_clear = Regime(start, index, start, follows=follows), on_clear

    def follow(self, held: Window, gap: int, now: int) -> None:
        """Judge or teach the present regime after a test. `gap` is the dependence, in records."""
        regime, length = self.regime, held.end - self.regime.start
        third = held.capacity // 3
        if regime.state is None:
            wait = max(gap / parameters.GAP_SHARE, parameters.LEAST_WAIT)
            wait = min(wait, parameters.LONGEST_WAIT) if self.memory.numbers else 0
            if length >= max(min(2 * regime.judged, wait), parameters.LEAST_REGIME):
                self._judge(held, held.end, now, may_be_new=length >= wait)
        # The newest third of the window may follow a change that is not yet found.
        elif held.end - regime.learnt >= 2 * third:
            self._teach(held, held.end - third)

    def _judge(self, held: Window, stop: int, now: int, *, may_be_new: bool) -> None:
        regime = self.regime
        if self.is_paused or stop <= max(regime.start, held.first):
            return
        regime.judged, sample = stop - regime.start, sample_of(held, regime.start, stop)
        beside = [] if regime.follows is None else [regime.follows]
        verdict = self.memory.recognize(
            sample, held.width, may_be_new=may_be_new, engine=self._engine, beside=beside
        )
        if verdict is not None:
            regime.state = verdict[0]
            self.recognitions.append(Recognition(regime.index, *verdict, now))
            if self._on_clear is not None:
                self._on_clear(self.recognitions[-1])
            self._on_clear = None

    def _teach(self, held: Window, stop: int) -> None:
        regime = self.regime
        if regime.state is not None and stop > regime.learnt and not self.is_paused:
            sample = sample_of(held, regime.learnt, stop)
            self.memory.learn(regime.state, sample, stop - regime.learnt)
            regime.learnt = stop


def recognize_regimes(
    records: np.ndarray, changes: Sequence[int], engine: str = "auto"
) -> dict[int, tuple[int, bool]]:
    """Return each clear regime's state and whether it is new, by the regime's first record.

    The longest regimes are judged first, since they show their states best. The states are then
    numbered in order of first appearance, and the first regime is state 0 even if it is not clear.
    """
    memory, window = StateMemory(), Window.over(records)
    regimes = list(pairwise([0, *sorted(changes), len(records)]))
    earlier = {stop: start for start, stop in regimes}
    found = {0: -1}
    for start, stop in sorted(regimes, key=lambda regime: regime[0] - regime[1]):
        sample, is_long = sample_of(window, start, stop), stop - start >= parameters.LEAST_REGIME
        beside = [found[other] for other in (earlier.get(start), stop) if other in found]
        verdict = memory.recognize(
            sample, window.width, may_be_new=is_long, engine=engine, beside=beside
        )
        if verdict is not None:
            found[start] = verdict[0]
            if is_long:
                memory.learn(verdict[0], sample, stop - start)
    numbers: dict[int, int] = {}
    states = {}
    for start, state in sorted(found.items()):
        is_new = state not in numbers
        states[start] = numbers.setdefault(state, len(numbers)), is_new
    return states
