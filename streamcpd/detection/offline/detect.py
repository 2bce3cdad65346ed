"""The test for one change in a finished sequence, which joins the scans' result and the graph's."""

from dataclasses import replace
from itertools import filterfalse
from typing import Any

from numpy.typing import ArrayLike

from streamcpd.detection.explain import reporting
from streamcpd.detection.offline.inputs import LabelledInput, SequenceOptions
from streamcpd.detection.offline.prepared import IntervalTest, PreparedSequence
from streamcpd.detection.offline.scan_segmenter import SEARCH_LEVEL
from streamcpd.detection.results import Result
from streamcpd.runtime import progress
from streamcpd.scans.blocks import BLOCK


def detect(x: ArrayLike | None, **options: Any) -> Result:
    """Return the best split of `x`. The `options` are those of `streamcpd.detect`."""
    return detected(LabelledInput(x), SequenceOptions(**options))


def detected(given: LabelledInput, options: SequenceOptions) -> Result:
    """Return the best split of the records that were `given`."""
    with progress.reporting(options.on_progress):
        return best_change(PreparedSequence(given.records, options).prepare(), given)


def best_change(sequence: PreparedSequence, given: LabelledInput) -> Result:
    """Return the clearest change of a prepared `sequence`, with the labels that were `given`."""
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


def strength(result: Result) -> tuple[bool, float, float]:
    """Return a key that ranks results. The statistic decides where p-values underflow, or are 1."""
    return result.significant, -result.p_value, result.statistic / result.threshold


def is_same_place(result: Result, earliest: int, latest: int) -> bool:
    """Say whether the `result`'s range comes within a block of these records."""
    return earliest - BLOCK <= result.index_range[1] and result.index_range[0] <= latest + BLOCK


def with_best_evidence(result: Result, other: Result) -> Result:
    """Return the `result`, with the statistic and p-value of the `other` if that is stronger."""
    stronger = max(result, other, key=strength)
    evidence = "statistic", "threshold", "p_value", "significant", "test"
    return replace(result, **{key: getattr(stronger, key) for key in evidence})


def joined(by_scans: Result, test: IntervalTest) -> Result:
    """Return one result from the scans' and from the graph's `test` of the same records.

    The scans place and name a change better, unless none of their statistics describes it.
    """
    by_graph, own = test.result(), by_scans.scan
    if is_same_place(by_graph, *by_scans.index_range):
        if by_scans.seen == "distribution":
            return max(by_scans, by_graph, key=strength)
        effect = max(by_scans.effect, by_graph.effect) if test.passes_search else by_scans.effect
        by_scans = replace(with_best_evidence(by_scans, by_graph), effect=effect)
    if by_graph.scan.t[0] <= by_scans.index <= by_graph.scan.t[-1]:
        by_scans = replace(
            by_scans, **reporting.graph_at(test.plain_scan, by_scans.index - test.start)
        )
    return replace(by_scans, scan=reporting.overlaid(by_graph.scan, own.t, own.statistic))
