"""How soon the test on a rig's levels names a doubling, and how often it names none that is there.

Run `python -m benchmarks.history`. The test is made after each sitting, as in the daemon.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamcpd.daemon.worker.messages import Step
from streamcpd.daemon.worker.trend import find_step


def subjects(random: np.random.Generator, n: int, spread: float = 0.35) -> np.ndarray:
    """Return `n` levels whose logs have heavy tails, and this standard deviation."""
    return np.exp(spread * random.standard_t(5, n) / np.sqrt(5 / 3))


def first_step(levels: Sequence[float]) -> tuple[int | None, Step | None]:
    """Return how many sittings there were when a step was first found, and the step."""
    found = ((n, find_step(levels[:n])) for n in range(1, len(levels) + 1))
    return next(((n, step) for n, step in found if step), (None, None))


def main() -> None:
    random = np.random.default_rng(100)
    for n_before, spread in (8, 0.07), (30, 0.07), (30, 0.15), (30, 0.25):
        delays: Counter[int] = Counter()
        for _ in range(50):
            levels = subjects(random, n_before + 12, spread)
            levels[n_before:] *= 2
            if n_sittings := first_step(levels.tolist())[0]:
                delays[n_sittings - n_before] += 1
        print(f"50 doublings after {n_before}, spread {spread}, by delay:", sorted(delays.items()))
    for spread in 0.2, 0.35:
        series = (subjects(random, 60, spread).tolist() for _ in range(150))
        n_false = sum(first_step(levels)[1] is not None for levels in series)
        print(f"no change in 60 sittings, spread {spread}: {n_false} of 150 series had one")


if __name__ == "__main__":
    main()
