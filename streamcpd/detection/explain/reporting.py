"""A change as its user sees it, whether the graph found it or a scan.

The scans' values are put on the graph's scale, so that one curve and one threshold show all tests.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from streamcpd.detection.explain.diagnosis import diagnose
from streamcpd.detection.results import Change, Dependence, Kind, Scan
from streamcpd.detection.settings import RECORDS_PER_GAP
from streamcpd.graph.static import exact_graph
from streamcpd.graph.window import Window
from streamcpd.scans.estimate import ChangeEstimate
from streamcpd.sizes import AS_THEY_ARE, Terms, size_of
from streamcpd.stats import tails
from streamcpd.stats.edges import Graph, prefix_sums
from streamcpd.stats.gapped import joinable_pairs
from streamcpd.stats.scan import GraphScan, scored_scan

CLEAR_SCORE = 4.0
PLAUSIBLE_DROP = 10.0  # of a squared score; 7.35 would cover 95% if both sides' laws were known


@dataclass(frozen=True)
class Explanation:
    """Where a change of the graph lies, of what kind it is, and how large."""

    split: int
    earliest: int
    latest: int
    kind: Kind
    effect: float


def explain(graph: Graph, scan: GraphScan, gap: int, split: int | None = None) -> Explanation:
    """Explain the scan's peak. Unless given, the split is sought beyond the scanned range too."""
    peak = scan.peak
    t = np.arange(gap + 2, graph.n - gap - 1)
    by_w = scan.z_w[peak] >= abs(scan.z_diff[peak])
    if by_w:
        curve = scan.scores.score_w(t)
    else:
        curve = np.sign(scan.z_diff[peak]) * scan.scores.score_diff(t)
    if split is None:
        split = int(t[np.argmax(curve)])
    height = max(float(curve[split - t[0]]), 0.0)
    drop = height**2 - np.maximum(curve, 0) ** 2
    # A deep valley leads to another change, whose peak says nothing about this one.
    hills = np.cumsum(drop > 3 * PLAUSIBLE_DROP)
    plausible = t[(drop <= PLAUSIBLE_DROP) & (hills == hills[split - t[0]])]

    at = np.array([split])
    score_w, score_diff = scan.scores.score_w(at)[0], scan.scores.score_diff(at)[0]
    effects = [0.0]
    if by_w or score_w > CLEAR_SCORE:
        effects.append(separation(graph, split, gap))
    if not by_w or abs(score_diff) > CLEAR_SCORE:
        effects.append(imbalance(graph, split))
    kind: Kind = "shift"
    if not by_w:
        kind = "spread_up" if scan.z_diff[peak] > 0 else "spread_down"
    return Explanation(split, int(plausible[0]), int(plausible[-1]), kind, max(effects))


def separation(graph: Graph, split: int, gap: int) -> float:
    """Return Yule's Y of the sides of a `split` that edges leave and reach.

    For equal sides it is 1 - (edges across) / (their expectation). Being an odds ratio, it changes
    little with the lengths of the sides.
    """
    cells = np.bincount(2 * (graph.source >= split) + (graph.target >= split), minlength=4) + 0.5
    before, across, after = joinable_pairs(graph.n, np.array(split), gap)
    rates = cells / [2 * before, across, across, 2 * after]  # a pair within a side has two ways
    root = math.sqrt(rates[0] * rates[3] / (rates[1] * rates[2]))
    return (root - 1) / (root + 1)


def imbalance(graph: Graph, split: int) -> float:
    """Return the difference of the two sides' mean in-degrees at a `split`, over their sum."""
    sums = prefix_sums(graph.in_degree)
    before, after = sums[split] / split, (sums[-1] - sums[split]) / (graph.n - split)
    return float(abs(before - after) / (before + after)) if sums[-1] else 0.0


_SIDE = 300  # the most records on each side in the graph that measures a scan's effect
_FAINT_SCORE = 2.0  # enough for Z_diff to count, where a scan has seen the spread change


def from_estimate(
    estimate: ChangeEstimate,
    records: np.ndarray,
    dependence: Dependence,
    *,
    threshold: float,
    level: float,
    k: int,
    seed: int,
    terms: Terms = AS_THEY_ARE,
) -> tuple[Change, Scan]:
    """Describe a scan's `estimate` in the `records` (n, d), and return its curve too.

    The statistic is scaled so that a p-value of `level` meets the graph's `threshold`. The effect
    is measured on a graph of `k` neighbours, and the size in these `terms`.
    """
    start, at, stop = estimate.start, estimate.at, estimate.stop
    found = diagnose(
        records[start:stop],
        at - start,
        dependence.gap,
        estimate.channels,
        tells=estimate.tells,
    )
    first, last = max(start, at - _SIDE), min(stop, at + _SIDE)
    is_spread = found.kind != "shift"
    effect, graph = _graph_view(records[first:last], at - first, dependence.gap, k, seed, is_spread)
    statistic = on_graph_scale(estimate.neg_log_p + math.log(level), threshold)
    change = Change(
        index=at,
        index_range=[estimate.earliest, estimate.latest],
        statistic=statistic,
        threshold=threshold,
        p_value=math.exp(-max(estimate.neg_log_p, 0)),
        kind=found.kind,
        effect=float(max(effect, found.effect)),
        channels=[channel.channel for channel in found.channels],
        channel_changes=found.channels,
        dependence=dependence,
        seen=found.seen,
        test=estimate.score,
        **(graph_at(graph, at - first) if graph else {}),
    )
    change = replace(change, size=size_of(change, records[start:stop], at - start, terms))
    # The graph's parts are drawn beside the scan's own values, which are 0 where it has none.
    if graph is None:
        t, parts = np.array([start, stop - 1]), np.zeros((2, 2))
    else:
        t, parts = first + graph.t, np.nan_to_num([graph.z_w, graph.z_diff], posinf=0, neginf=0)
    scan = overlaid(
        Scan(t, parts[0], parts[1], np.zeros(len(t))), np.array([at]), np.array([statistic])
    )
    if len(estimate.t):
        scan = overlaid(scan, estimate.t, statistic * np.sqrt(estimate.profile))
    return change, scan


def graph_at(scan: GraphScan, split: int) -> dict[str, Any]:
    """Return the graph's statistic at a `split`, and the chance of one as high anywhere."""
    statistic = float(np.nan_to_num(np.interp(split, scan.t, scan.curve), posinf=0, neginf=0))
    return {"graph_statistic": statistic, "graph_p_value": tails.p_value(scan.log_tail, statistic)}


def from_graph(
    found: Explanation,
    records: np.ndarray | None,
    dependence: Dependence,
    scan: GraphScan,
    *,
    threshold: float,
    p_value: float,
    terms: Terms = AS_THEY_ARE,
) -> Change:
    """Describe a change that the graph has `found`.

    Its `scan` is without any penalty. Without the `records`, only the graph's own two parts can say
    what was seen.
    """
    change = Change(
        index=found.split,
        index_range=[found.earliest, found.latest],
        statistic=scan.statistic,
        threshold=threshold,
        p_value=p_value,
        kind=found.kind,
        effect=found.effect,
        channels=[],
        channel_changes=[],
        dependence=dependence,
        seen="distribution" if found.kind == "shift" else "spread",
        graph_statistic=scan.statistic,
        graph_p_value=scan.p_value,
    )
    if records is None:
        return change
    seen, _, _, channels = diagnose(records, found.split, dependence.gap)
    change = replace(
        change, seen=seen, channels=[c.channel for c in channels], channel_changes=channels
    )
    return replace(change, size=size_of(change, records, found.split, terms))


def as_drift(change: Change, onset: int) -> Change:
    """Return the `change` as a drift, whose range goes back to the record of its `onset`.

    A drift has no first record. Its index is where the sides differ most.
    """
    first, last = change.index_range
    return replace(change, seen="drift", index_range=[min(onset, first), last])


def moved(change: Change, position: Callable[[int], Any]) -> dict[str, Any]:
    """Return the fields of a `change`, with each place in its records turned into a `position`."""
    return {field.name: getattr(change, field.name) for field in fields(Change)} | {
        "index": int(position(change.index)),
        "index_range": [int(position(place)) for place in change.index_range],
    }


def _graph_view(
    records: np.ndarray, split: int, gap: int, k: int, seed: int, is_spread: bool
) -> tuple[float, GraphScan | None]:
    """The graph's effect at a split, and its scan."""
    n = len(records)
    gap = min(gap, n // RECORDS_PER_GAP, (min(split, n - split) - 2) // 4)
    if gap < 0 or n < 8:
        return 0.0, None
    neighbours = exact_graph(Window.over(records), min(k, n // 4), seed, gap)
    graph, t = Graph(neighbours), np.arange(gap + 2, n - gap - 1)
    scan = scored_scan(graph, gap, t)
    effect = max(separation(graph, split, gap), 0.0)
    if abs(scan.z_diff[split - t[0]]) > (_FAINT_SCORE if is_spread else CLEAR_SCORE):
        effect = max(effect, imbalance(graph, split))
    return effect, scan


def on_graph_scale(margin: float, threshold: float) -> float:
    """Return the statistic that is `margin` nats above the `threshold`. A nat is half a square."""
    return float(np.sqrt(max(threshold**2 + 2 * margin, 0)))


def overlaid(scan: Scan, t: np.ndarray, values: np.ndarray) -> Scan:
    """Return the `scan` with the higher of its own statistic and these `values` at `t`.

    Each is 0 beyond its own ends.
    """
    both = np.union1d(scan.t, t)
    z_w, z_diff, own = (
        np.interp(both, scan.t, each, left=0, right=0)
        for each in (scan.z_w, scan.z_diff, scan.statistic)
    )
    return Scan(both, z_w, z_diff, np.maximum(own, np.interp(both, t, values, left=0, right=0)))
