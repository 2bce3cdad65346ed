"""The test for one change in a finished sequence."""

from dataclasses import replace
from itertools import filterfalse

from numpy.typing import ArrayLike

from streamcpd.detection.offline.joining import is_same_place, joined, strength
from streamcpd.detection.offline.labelled_input import LabelledInput
from streamcpd.detection.offline.options import SequenceOptions
from streamcpd.detection.offline.prepared import PreparedSequence
from streamcpd.detection.offline.search.scan_segmenter import SEARCH_LEVEL
from streamcpd.detection.results import Result
from streamcpd.detection.settings import from_arguments
from streamcpd.runtime import progress
from streamcpd.runtime.progress import OnProgress


def detect(
    x: ArrayLike | None = None,
    *,
    k: int = 5,
    alpha: float = 0.05,
    min_size: int | None = None,
    engine: str = "auto",
    dependence: str | int = "auto",
    seed: int = 0,
    statistic: str | None = None,
    permutations: int = 0,
    metric: str = "euclidean",
    graph: ArrayLike | None = None,
    distances: ArrayLike | None = None,
    scans: str = "auto",
    on_progress: OnProgress | None = None,
) -> Result:
    """Find the best split of a sequence, and test whether it is a change.

    Parameters
    ----------
    x
        One record per row; further axes are flattened. An array must be finite. In a DataFrame or
        an MNE `Raw`, missing values are filled in, with a warning.
    k
        Neighbours per record. Beside the scans, independent records get twice as many, up to 10.
    alpha
        The chance of a significant result when nothing has changed.
    min_size
        The fewest records on either side of a split; a twentieth of them by default.
    engine
        "exact", "hnsw", or "auto" for the faster on these records, with the threads at hand.
    dependence
        "auto", "none" (the paper's test as it is), or the number of records over which serial
        dependence lasts.
    seed
        Breaks ties, and orders the index and the permutations.
    statistic
        "max", "weighted", "original" or "generalized": the graph test alone, with that statistic.
    permutations
        If above 0, the p-value and threshold come from this many shuffles, not from the formula.
    metric
        "euclidean" or "cosine".
    graph, distances
        Your own (n, k) array of each record's neighbours, or (n, n) matrix of distances. `x` is
        then optional, and serves to find the dependence and name the channels.
    scans
        "auto" runs scans of the channels beside the graph test, within the same `alpha`. "none" is
        the graph test alone, as "auto" is with dependence="none", or when a statistic,
        permutations, a graph or distances are given. "keen" also reports bursts and brief states.
    on_progress
        Called from time to time with the fraction of the work that is done.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=(300, 20))
    >>> x[100:] += 2
    >>> result = detect(x)
    >>> result.index, result.significant
    (100, True)
    """
    options = from_arguments(SequenceOptions, locals())
    given = LabelledInput(x)
    with progress.reporting(options.on_progress):
        return best_change(PreparedSequence(given.records, options).prepare(), given)


def best_change(sequence: PreparedSequence, given: LabelledInput) -> Result:
    sequence.require_permutations(sequence.alpha)
    return given.with_labels(_best(sequence, given))


def _best(sequence: PreparedSequence, given: LabelledInput) -> Result:
    """The scans' clearest change or the graph's, whichever has the smaller p-value."""
    with progress.stage(sequence.scanned, 1):
        test = sequence.test(0, len(sequence), sequence.graph_level)
        by_graph = test.result()
    if given.is_made_by_filling(by_graph):
        by_graph = replace(by_graph, significant=False, p_value=1.0)
    clearest = sorted(sequence.estimates, key=lambda estimate: -estimate.neg_log_p)
    results = (sequence.result(estimate, by_graph.threshold) for estimate in clearest)
    by_scans = next(filterfalse(given.is_made_by_filling, results), None)
    if by_scans is None and by_graph.p_value > SEARCH_LEVEL:
        weaker = sequence.best_other([each.at for each in clearest], least=0.0)
        by_scans = sequence.result(weaker, by_graph.threshold) if weaker else None
    if by_scans is None or by_scans.p_value == 1 or given.is_made_by_filling(by_scans):
        return by_graph
    if strength(by_graph) >= strength(by_scans):
        same = (each for each in clearest if is_same_place(by_graph, each.earliest, each.latest))
        by_scans = next((sequence.result(each, by_graph.threshold) for each in same), by_graph)
    return by_graph if by_scans is by_graph else joined(by_scans, test)
