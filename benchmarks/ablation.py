"""What each rule, penalty and statistic of the scans buys: every figure with that one turned off.

Pairs of figures are for `segment` and for `Monitor`. Name some rules to run only those.
"""

import argparse
import inspect
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.labelled import CORPUS, by_streamcpd, measured, summary
from benchmarks.report import on_all_cores, print_table
from benchmarks.streams import HARDEST, autoregressive, gaussian, three_states
from streamcpd.runtime.jit import kernel
from streamcpd.scans import parameters
from streamcpd.scans.record_scores import SCORES
from streamcpd.scans.statistics import MEAN, SD, STATISTICS

MODES = "segment", "Monitor"
FILES, RECORDS, ARL = 12, 20_000, 5_000  # of each change-free stream
_TEST = "scans.split_test."


def tuned(**values: Any) -> dict[str, Any]:
    return {f"scans.parameters.{name}": value for name, value in values.items()}


def always(value: Any) -> Any:
    return lambda *_, **__: value


def edited(name: str, old: str, new: str) -> dict[str, Any]:
    """A kernel with one expression replaced, for the rules that have no parameter."""
    module, _, function = name.rpartition(".")
    scope = dict(vars(import_module(f"streamcpd.{module}")))
    source = inspect.getsource(scope[function].py_func)
    if source.count(old) != 1:
        raise ValueError(f"{name} does not have {old!r} once")
    scope["kernel"] = partial(kernel, rare=True)
    exec(source.replace(old, new), scope)
    return {name: scope[function]}


in_filter = partial(edited, "scans.long_run_variance._filter")
in_cusum = partial(edited, "scans.cusum._contrast")

RULES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "slow penalty": tuned(SLOW_PENALTY=0.0),
    "burst penalty": tuned(BURST_PENALTY=0.0),
    "local penalty": tuned(LOCAL_PENALTY=0.0),
    "corroboration": tuned(UNCORROBORATED_PENALTY=0.0),
    "growth forecast": tuned(NOISE=parameters.NOISE._replace(slope_kept=0.0)),
    "slow variance": tuned(NOISE=parameters.NOISE._replace(slow_variance=0.0)),
    "first slope": in_filter("if j == 0:", "if False:"),
    "garrote": in_filter("_gain(own, spread, error, clear)", "spread / (spread + error)"),
    "uncertainty": tuned(UNCERTAINTY=0.0),
    "heavy tails": in_cusum("heavy *= weights.heavy_tails", "heavy = 0.0"),
    "noisier side": in_cusum("slowness if on_short > on_long else 1.0", "1.0"),
    "quiet by chance": in_cusum("scale * math.exp(chance)", "scale"),
    "since the last change": {_TEST + "_since_last_change": lambda noise, _: noise},
    "pooled noise by channels": {_TEST + "SplitTest._by_channels": always(0.0)},
    "cap by the mixture": {_TEST + "_capped_by_mixture": lambda evidence, *_: (evidence,) * 2},
    "local noise": tuned(LOCAL_PENALTY=1e9),
    "oscillation": {_TEST + "may_be_oscillation": always(False)},
    "sustained": {"scans.shape._is_sustained": always(True)},
    "bursts must last": {_TEST + "persists": always(True)},
    "cap on brief sides": tuned(BRIEF_EVIDENCE=1e9),
    "ranks": {"scans.series.BlockStatistics._ranked": always([])},
    "bottom-up": {"detection.offline.scan_segmenter.bottom_up": always([])},
    "looking back": {"detection.online.scanner.OnlineScanner._look_back": always([])},
    "novelty": {"scans.record_scores.novel_changes": always([])},
    "one ramp, one change": {"detection.decision.goes_on": always(False)},
}
# The shapes and the bursts are judged by the mean and the sd, so those stay.
for dropped in (each for each in STATISTICS if each not in (MEAN, SD)):
    left = tuple(each for each in STATISTICS if each is not dropped)
    RULES[dropped.name] = {"scans.series.STATISTICS": left}
for score in SCORES:
    others = {name: each for name, each in SCORES.items() if name != score}
    RULES[score] = {"scans.record_scores.SCORES": others}


@contextmanager
def replaced(values: dict[str, Any]) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(patch(f"streamcpd.{name}", value))
        yield


def false_changes(
    mode: str, streams: dict, files: int, records: int, arl: int, seed: int
) -> Iterator[int]:
    """For each stream: the `files` with a change, or the alarms among so many `records`."""
    for number, stream in enumerate(streams.values()):
        random = np.random.default_rng([seed, number])
        if mode == "segment":
            found = [bool(by_streamcpd(stream(random, 1000, 24), mode)) for _ in range(files)]
        else:
            found = [len(by_streamcpd(stream(random, records, 24), mode, arl=arl))]
        yield sum(found)


def planted(random: np.random.Generator) -> Iterator[tuple[str, np.ndarray, Any, int]]:
    """The kind of case, its records, their changes, and the tolerance."""
    for _ in range(4):
        yield "switching", *three_states(random, 35, 90), 8
        ramp = 8 * np.clip((np.arange(700) - 500) / 80, 0, 1)[:, None]
        yield "ramp", autoregressive(random, 700, 12, 0.9) + ramp, [540], 60
        slowing = np.vstack([gaussian(random, 500, 8), autoregressive(random, 300, 8, 0.9)])
        yield "slower noise", slowing, [500], 50
        for kind in range(5):
            x = gaussian(random, 700, 64)
            late, rough = x[500:], autoregressive(random, 200, 1, 0.7)[:, 0]
            changed = late[:, 0] + 1, late[:, 0] / 3, 0, late[:, 1] + late[:, 0] / 20, rough
            late[:, 0] = changed[kind]
            yield "one channel", x, [500], 50


def row(rule: str, seed: int) -> list:
    columns: dict[str, list[str]] = {}
    with replaced(RULES[rule]):
        for mode in MODES:
            cells = {"false": str(sum(false_changes(mode, HARDEST, FILES, RECORDS, ARL, seed)))}
            hits, others = Counter[str](), 0
            for kind, x, changes, tolerance in planted(np.random.default_rng(seed)):
                found = np.array(by_streamcpd(x, mode))
                near = sum((abs(found - at) <= tolerance).any() for at in changes)
                hits[kind], others = hits[kind] + near, others + len(found) - near
            cells |= {"switching": hits["switching"], "one": hits["one channel"], "others": others}
            if paths := sorted(CORPUS.glob("*__*.npz")):
                find = partial(by_streamcpd, mode=mode)
                real = summary(paths, [measured(path, find) for path in paths])
                cells["f1"], cells["glaring"] = f"{real.f1:.3f}", real.glaring.split()[0]
                cells["baseline"] = f"{real.baseline_alarms:.1f}"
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
    print_table("Ablation", [*header, "Glaring", "Baseline alarms"], rows)


if __name__ == "__main__":
    main()
