"""`Monitor` and `segment` on a folder of labelled recordings, by source.

Each `<source>__<name>.npz` has the records `x`, their `changes`, whether it is a `baseline`, and
perhaps `transient` labels, which may be reported or not.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.recordings import FOLDER, f1
from benchmarks.report import on_all_cores, print_table
from streamcpd import Monitor, segment

CORPUS = FOLDER.with_name("corpus")


class Outcome(NamedTuple):
    """`figure` is a baseline's alarms per 1,000 records, and otherwise the F1. `glaring` says of
    each such label whether it was found."""

    is_baseline: bool
    figure: float
    alarms: int
    glaring: list[bool]


class Summary(NamedTuple):
    """`scores` has the mean F1 of each source."""

    scores: dict[str, float]
    silent: str
    baseline_alarms: float
    glaring: str

    @property
    def f1(self) -> float:
        return float(np.mean(list(self.scores.values())))


def by_streamcpd(x: np.ndarray, mode: str, **options: Any) -> list[int]:
    if mode == "segment":
        return [change.index for change in segment(x, **options)]
    return [alarm.index for alarm in Monitor(engine="exact", **options).push(x)]


def glaring_labels(x: np.ndarray, labels: list[int]) -> Iterator[int]:
    """Those after which a channel leaves its former range by half of that, in 18 of 20 records."""
    for (start, label), stop in zip(pairwise([0, *labels]), [*labels[1:], len(x)], strict=False):
        if label - start < 60 or stop - label < 30:
            continue
        former = x[max(start + 10, label - 400) : label - 10].astype(float)
        low, high = former.min(axis=0), former.max(axis=0)
        is_far = np.abs(x[label + 10 : label + 30] - (low + high) / 2) > high - low
        if (is_far[:, high > low].sum(axis=0) >= 18).any():
            yield label


def measured(path: Path, find: Callable[[np.ndarray], list[int]]) -> Outcome:
    with np.load(path) as file:
        x, labels, is_baseline = file["x"], file["changes"].tolist(), bool(file["baseline"])
        optional = file["transient"].tolist() if "transient" in file else []
    found = find(x)
    if is_baseline:
        return Outcome(True, 1000 * len(found) / len(x), len(found), [])
    tolerance = np.clip(np.median(np.diff([0, *labels, len(x)])) / 10, 5, 100)
    required = [label for label in labels if label not in optional]

    def is_near(index: int, places: list[int]) -> bool:
        return any(abs(index - place) <= tolerance for place in places)

    counted = [at for at in found if is_near(at, required) or not is_near(at, optional)]
    glaring = [any(abs(at - label) <= 25 for at in found) for label in glaring_labels(x, labels)]
    return Outcome(False, f1(counted, required, tolerance), len(found), glaring)


def summaries(paths: list[Path], finders: list[Callable[..., list[int]]]) -> Iterator[Summary]:
    """One for each. They share their processes, since some take minutes to compile."""
    outcomes = on_all_cores(measured, [(path, find) for find in finders for path in paths])
    for _ in finders:
        yield summary(paths, list(islice(outcomes, len(paths))))


def summary(paths: list[Path], outcomes: list[Outcome]) -> Summary:
    figures: list[dict[str, list[float]]] = [defaultdict(list), defaultdict(list)]
    for path, outcome in zip(paths, outcomes, strict=True):
        figures[outcome.is_baseline][path.name.split("__")[0]].append(outcome.figure)
    scores, rates = ({source: np.mean(each[source]) for source in each} for each in figures)
    counts = [outcome.alarms for outcome in outcomes if not outcome.is_baseline]
    glaring = [is_found for outcome in outcomes for is_found in outcome.glaring]
    silent, seen = f"{counts.count(0)} of {len(counts)}", f"{sum(glaring)} of {len(glaring)}"
    return Summary(scores, silent, np.mean(list(rates.values())), seen)


def row(paths: list[Path], mode: str, scans: str) -> list:
    (found,) = summaries(paths, [partial(by_streamcpd, mode=mode, scans=scans)])
    scores = np.array(list(found.scores.values()))
    without_one = (scores.sum() - scores) / (len(scores) - 1)
    spread = f"{without_one.min():.2f} to {without_one.max():.2f}"
    return [
        f"`{mode}`",
        scans,
        f"{found.f1:.2f}",
        spread,
        found.glaring,
        found.silent,
        f"{found.baseline_alarms:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=CORPUS)
    folder = parser.parse_args().folder
    if not (paths := sorted(folder.glob("*__*.npz"))):
        sys.exit(f"there are no labelled recordings in {folder}")
    header = [
        "Mode",
        "`scans`",
        "F1",
        "With one source left out",
        "Glaring",
        "Silent on",
        "Baseline alarms",
    ]
    modes = [(mode, scans) for mode in ("Monitor", "segment") for scans in ("auto", "keen", "none")]
    print_table("Labelled recordings", header, (row(paths, *mode) for mode in modes))


if __name__ == "__main__":
    main()
