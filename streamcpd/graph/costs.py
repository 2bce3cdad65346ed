"""Which engine is the faster, from a model of their times.

No clock is read, so the same records and threads always get the same graph. The model was
fitted to timings on 10,000 to 40,000 records of 10 to 384 values; `benchmarks.speed --only choice`
checks it. Times are in microseconds per record, and only their ratios matter.
"""

import math

import numpy as np

from streamcpd.graph.products import exact_lists
from streamcpd.graph.window import Window

_PROBES, _PROBED_NEIGHBOURS = 48, 32
_USUAL_DIMENSION = 8.0
_EASIEST, _HARDEST = 0.7, 10.0  # the index's time, over that at the usual dimension
_SHARED_BY_THREADS = 0.9, 0.5  # of exact search; of the index, which is built on one thread
# On a stream the index is built twice, on one thread, and needs a higher recall. That multiplies
# its time by this much for each dimension, and by no less than the second number.
_SLIDING_PER_DIMENSION, _SLIDING_LEAST = 0.68, 3.4


def exact_time(n: int, width: int, threads: int = 1) -> float:
    return _on_threads(6 + n * (0.85 + 0.0122 * width) / 1000, _SHARED_BY_THREADS[0], threads)


def index_time(n: int, width: int, threads: int = 1, dimension: float = _USUAL_DIMENSION) -> float:
    hardness = min(max(dimension / _USUAL_DIMENSION, _EASIEST), _HARDEST)
    alone = (21 + 0.16 * width) * max(n / 10_000, 1) ** 0.38 * hardness
    return _on_threads(alone, _SHARED_BY_THREADS[1], threads)


def index_pays(window: Window, gap: int, threads: int = 1, *, sliding: bool = False) -> bool:
    n, width = len(window), window.width

    def pays_at(dimension: float) -> bool:
        exact = exact_time(n, width, threads)
        index = index_time(n, width, 1 if sliding else threads, dimension)
        if sliding:  # each record then meets twice as many others
            exact, index = (
                2 * exact,
                index * max(_SLIDING_PER_DIMENSION * dimension, _SLIDING_LEAST),
            )
        # The index must also return, and then pass over, the records within the gap.
        return index * (1 + gap / _PROBED_NEIGHBOURS) < exact

    return pays_at(0) and pays_at(intrinsic_dimension(window, gap))


def intrinsic_dimension(window: Window, gap: int) -> float:
    """Levina and Bickel's estimate, from how fast the distances to a record's neighbours grow."""
    rows = window.first + np.random.default_rng(0).choice(len(window), _PROBES, replace=False)
    lists = exact_lists(window, rows, _PROBED_NEIGHBOURS, 0, gap)
    logs = np.log(lists.distance[rows % window.capacity].clip(1e-300, 1e300)) / 2
    growth = float(np.median((logs[:, -1:] - logs[:, :-1]).mean(axis=1)))
    return min(1 / growth if growth > 0 else math.inf, window.width)


def _on_threads(time: float, shared: float, threads: int) -> float:
    return time * (1 - shared + shared / threads)
