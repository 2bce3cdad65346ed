"""What each rule, penalty and statistic of the scans buys: every figure with that one turned off.

Pairs of figures are for `segment` and for `Monitor`. Name some rules to run only those.
"""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.labelled import CORPUS, by_streamcpd, measured, summary
from benchmarks.report import on_all_cores, print_table
from benchmarks.streams import HARDEST, autoregressive, gaussian, three_states
from streamcpd.scans import parameters
from streamcpd.scans.record_scores import SCORES
from streamcpd.scans.statistics import MEAN, SD, STATISTICS

MODES = "segment", "Monitor"
FILES, RECORDS, ARL = 16, 20_000, 20_000  # of each change-free stream
_SEGMENTER = "detection.offline.search.scan_segmenter."


def tuned(**values: Any) -> dict[str, Any]:
    return {f"scans.parameters.{name}": value for name, value in values.items()}


def always(value: Any) -> Any:
    return lambda *_, **__: value


RULES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "slow penalty": tuned(SLOW_PENALTY=0.0),
    "burst penalty": tuned(BURST_PENALTY=0.0),
    "local penalty": tuned(LOCAL_PENALTY=0.0),
    "corroboration": tuned(UNCORROBORATED_PENALTY=0.0),
    "heavy tails": tuned(HEAVY_TAILS=0.0),
    "uncertainty": tuned(UNCERTAINTY=0.0),
    "growth forecast": tuned(NOISE=parameters.NOISE._replace(slope_kept=0.0)),
    "slow variance": tuned(NOISE=parameters.NOISE._replace(slow_variance=0.0)),
    "local noise": tuned(LOCAL_PENALTY=1e9),
    "bursts must last": {"scans.split_test.persists": always(True)},
    "sustained": {"scans.shape._is_sustained": always(True)},
    "oscillation": {"scans.split_test.may_be_oscillation": always(False)},
    "pooled noise by channels": {"scans.split_test.SplitTest._by_channels": always(0.0)},
    "both second estimates of the noise": {
        "scans.scores.cusum.Contrast.with_variance": lambda own, _: own
    },
    "ranks": {"scans.blockwise.block_statistics.BlockStatistics._ranked": always([])},
    "bottom-up": {_SEGMENTER + "bottom_up": always([])},
    "one ramp, one change": {"detection.drift.goes_on": always(False)},
}
# The shapes and the bursts are judged by the mean and the sd, so those stay.
for dropped in (each for each in STATISTICS if each not in (MEAN, SD)):
    left = tuple(each for each in STATISTICS if each is not dropped)
    RULES[dropped.name] = {"scans.blockwise.block_statistics.STATISTICS": left}
for score in SCORES:
    others = tuple(each for each in SCORES if each is not score)
    RULES[score.__name__.rpartition(".")[2]] = {"scans.record_scores.SCORES": others}


@contextmanager
def replaced(values: dict[str, Any]) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(patch(f"streamcpd.{name}", value))
        yield


def each_streams_false_changes(
    mode: str, streams: dict, files: int, records: int, seed: int
) -> Iterator[int]:
    """The `files` with a change, or the alarms among so many `records`."""
    for number, stream in enumerate(streams.values()):
        random = np.random.default_rng([seed, number])
        if mode == "segment":
            found = [bool(by_streamcpd(stream(random, 1000, 24), mode)) for _ in range(files)]
        else:
            found = [len(by_streamcpd(stream(random, records, 24), mode, arl=ARL))]
        yield sum(found)


def false_changes(mode: str, streams: dict, files: int, records: int, seed: int) -> list[int]:
    return list(each_streams_false_changes(mode, streams, files, records, seed))


def planted(random: np.random.Generator) -> Iterator[tuple[str, np.ndarray, Any, int]]:
    """The kind of case, its records, their changes, and the tolerance."""
    for _ in range(4):
        yield "switching", *three_states(random, 35, 90), 8
        ramp = 8 * np.clip((np.arange(700) - 500) / 80, 0, 1)[:, None]
        yield "ramp", autoregressive(random, 700, 12, 0.9) + ramp, [540], 60
        for kind in range(5):
            x = gaussian(random, 700, 64)
            late, rough = x[500:], autoregressive(random, 200, 1, 0.7)[:, 0]
            late[:, 0] = [late[:, 0] + 1, late[:, 0] / 3, 0, late[:, 1] + late[:, 0] / 20, rough][
                kind
            ]
            yield "one channel", x, [500], 50


def row(rule: str, seed: int) -> list:
    columns: dict[str, list[str]] = {}
    with replaced(RULES[rule]):
        for mode in MODES:
            cells = {"false": str(sum(false_changes(mode, HARDEST, FILES, RECORDS, seed)))}
            hits, others = dict.fromkeys(["switching", "ramp", "one channel"], 0), 0
            for kind, x, changes, tolerance in planted(np.random.default_rng(seed)):
                found = np.array(by_streamcpd(x, mode))
                near = sum((abs(found - at) <= tolerance).any() for at in changes)
                hits[kind], others = hits[kind] + near, others + len(found) - near
            cells |= {"switching": hits["switching"], "one": hits["one channel"], "others": others}
            if paths := sorted(CORPUS.glob("*__*.npz")):
                find = partial(by_streamcpd, mode=mode)
                real = summary(paths, [measured(path, find) for path in paths])
                cells |= {"f1": f"{real.f1:.2f}", "baseline": f"{real.baseline_alarms:.1f}"}
            for name, cell in cells.items():
                columns.setdefault(name, []).append(str(cell))
    return [rule, *map(", ".join, columns.values())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", help=", ".join(RULES))
    parser.add_argument("--seed", type=int, default=2003)
    options = parser.parse_args()
    if unknown := set(options.rules) - set(RULES):
        parser.error(f"there is no rule {unknown.pop()!r}")
    false = f"False, for {0.05 * FILES * len(HARDEST):.0f} and {RECORDS * len(HARDEST) // ARL}"
    header = ["Turned off", false, "Switches, of 44", "One channel, of 20", "Others", "F1"]
    rows = on_all_cores(row, [(rule, options.seed) for rule in options.rules or RULES])
    print_table("Ablation", [*header, "Baseline alarms"], rows)


if __name__ == "__main__":
    main()
