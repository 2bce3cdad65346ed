"""The paper's test on simulated sequences."""

import zlib

import numpy as np

from benchmarks.paper.scenarios import Scenario
from streamcpd.detection.offline.inputs import Records
from streamcpd.stats.edges import Graph
from streamcpd.stats.scan import GraphScan, paper_scan

ALPHA, MIN_SIZE = 0.05, 50


def exact_graph(x: np.ndarray, k: int) -> Graph:
    return Graph(Records(np.ascontiguousarray(x), k, "exact", 0).neighbours(0, len(x), 0))


def scan_of(x: np.ndarray) -> GraphScan:
    """The scan of `detect(x, dependence="none", engine="exact", min_size=50)`.

    `detect` goes on to explain the change, which would double the time of the simulations.
    """
    return paper_scan(exact_graph(x, 5), MIN_SIZE)


def cell_random(seed: int, *cell: object) -> np.random.Generator:
    """Cells share no random numbers, so their errors are independent."""
    return np.random.default_rng([seed, zlib.crc32(repr(cell).encode())])


def rejections(scenario: Scenario, d: int, sizes: tuple, runs: int, seed: int) -> int:
    random = cell_random(seed, scenario.__name__, d, sizes)
    return sum(scan_of(scenario(random, d, *sizes)).p_value <= ALPHA for _ in range(runs))
