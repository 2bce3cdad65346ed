"""The states of a finished sequence's regimes."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamcpd.graph.window import Window
from streamcpd.states import parameters
from streamcpd.states.memory import StateMemory
from streamcpd.states.sampling import sample_of


def recognize_regimes(
    records: np.ndarray, changes: Sequence[int], engine: str = "auto"
) -> dict[int, tuple[int, bool]]:
    """The state of each regime that is clear and whether it is new, by the regime's first record.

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
