"""Several changes in a finished sequence: the scans' first, then the graph's between them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import filterfalse, pairwise

from streamcpd.detection import decision
from streamcpd.detection.offline.detect import joined, strength, with_best_evidence
from streamcpd.detection.offline.inputs import LabelledInput, SequenceOptions
from streamcpd.detection.offline.prepared import PreparedSequence
from streamcpd.detection.offline.scan_segmenter import SEARCH_LEVEL
from streamcpd.detection.offline.seeded_binseg import (
    GraphSegmentation,
    effort,
    shortest_interval,
)
from streamcpd.detection.results import Result
from streamcpd.detection.settings import check_whole
from streamcpd.runtime import progress
from streamcpd.states.recognition import recognize_regimes

_GRAPHS = 3.5  # all the intervals' graphs take about as long as so many of the whole


def segmented(
    given: LabelledInput, options: SequenceOptions, n_changes: int | None
) -> tuple[list[Result], PreparedSequence]:
    """Return the changes, and the sequence with its scans, which a further test need not repeat."""
    if n_changes is not None:
        check_whole("n_changes", n_changes, 1)
    with progress.reporting(options.on_progress):
        sequence = PreparedSequence(given.records, options).prepare(_GRAPHS)
        with progress.stage(sequence.scanned, 1):
            results = _searched(sequence, beyond_scan=options.min_size is None)
        wanted = sum(map(given.is_made_by_filling, results)) + (n_changes or 0)
        while len(results) < wanted or options.alpha > SEARCH_LEVEL:
            other = _best_other(sequence, results)
            if other is None or not (len(results) < wanted or other.significant):
                break
            results.append(other)
        results = list(filterfalse(given.is_made_by_filling, results))
        if n_changes is None:
            results = sorted((r for r in results if r.significant), key=lambda r: r.index)
        else:
            results = sorted(results, key=strength, reverse=True)[:n_changes]
        results = _with_states(sequence, results, options.engine)
        return list(map(given.with_labels, results)), sequence


def _with_states(sequence: PreparedSequence, results: list[Result], engine: str) -> list[Result]:
    changes = [result.index for result in results if result.significant]
    if sequence.records is None or not changes:
        return results
    with progress.stage(1, 1):
        states = recognize_regimes(sequence.records, changes, engine)
    verdicts = (states.get(result.index, (None, None)) for result in results)
    return [
        replace(result, state=state, state_is_new=is_new)
        for result, (state, is_new) in zip(results, verdicts, strict=True)
    ]


def _searched(sequence: PreparedSequence, *, beyond_scan: bool) -> list[Result]:
    with progress.stage(0, 0):  # little work, though it builds graphs
        results = [sequence.result(estimate) for estimate in sequence.estimates]
        results = list(_placed_by_the_graph(sequence, results))
    regimes = list(_regimes(sequence, results))
    for start, stop, level in progress.steps(regimes, [effort(b - a) for a, b, _ in regimes]):
        results += GraphSegmentation(sequence, start, stop, level, beyond_scan=beyond_scan).run()
    return _each_move_once(sequence, sorted(results, key=lambda result: result.index))


def _placed_by_the_graph(sequence: PreparedSequence, results: list[Result]) -> Iterator[Result]:
    """The graph places a change better where no statistic of the scans describes it."""
    edges = [0, *(result.index for result in results), len(sequence)]
    for result, start, stop in zip(results, edges, edges[2:], strict=False):
        if result.seen == "distribution" and stop - start >= shortest_interval(sequence):
            test = sequence.test(start, stop, sequence.graph_level * (stop - start) / len(sequence))
            result = joined(result, test)
        yield result


def _regimes(sequence: PreparedSequence, results: list[Result]) -> Iterator[tuple[int, int, float]]:
    """Those that the graph can test, each with its share of the level."""
    n = len(sequence)
    ranges = sorted(result.index_range for result in results)
    for (_, start), (stop, _) in pairwise([[0, 0], *ranges, [n, n]]):
        if stop - start >= min(shortest_interval(sequence), n):
            yield start, stop, sequence.graph_level * (stop - start) / n


def _each_move_once(sequence: PreparedSequence, results: list[Result]) -> list[Result]:
    """Of the parts of one ramp or drift, the first stands for all, with the best evidence."""
    records, edges = sequence.records, [0, *(result.index for result in results), len(sequence)]
    kept = results[:1]
    for result, start, last, stop in zip(results[1:], edges, edges[1:], edges[3:], strict=False):
        places = last - start, result.index - start
        if records is None or not decision.goes_on(records[start:stop], *places):
            kept.append(result)
        elif result.seen == "drift" and kept[-1].seen != "drift":
            kept[-1] = replace(result, index_range=[kept[-1].index, result.index_range[1]])
        else:
            kept[-1] = with_best_evidence(kept[-1], result)
    return kept


def _best_other(sequence: PreparedSequence, results: list[Result]) -> Result | None:
    candidates = [sequence.test(*regime).result() for regime in _regimes(sequence, results)]
    if other := sequence.best_other([result.index for result in results], least=-math.inf):
        candidates.append(sequence.result(other))
    taken = {result.index for result in results}
    candidates = [candidate for candidate in candidates if candidate.index not in taken]
    return max(candidates, key=strength, default=None)
