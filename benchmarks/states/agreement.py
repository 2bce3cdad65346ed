"""How well the states agree with those that people labelled, by the adjusted Rand index."""

import sys
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import streamcpd
from benchmarks.report import print_table
from streamcpd.states import parameters
from streamcpd.states.recognition import recognize_regimes

SOURCES = ("hapt", "myo", "sleepedf")
VARIED = {
    "SAME_STATE": (0.4, 0.6, 0.7),
    "ALIKE": (0.2, 0.4),
    "GAP_SHARE": (0.05, 0.2),
    "CHANNEL_APART": (0.7, 0.9),
    "LEAST_REGIME": (15, 40),
    "LEAST_SHARE": (1 / 8, 1 / 3),
}


class Recording(NamedTuple):
    """`scored` leaves out the gaps between labelled activities."""

    name: str
    x: np.ndarray
    changes: list[int]
    labels: np.ndarray
    scored: np.ndarray


def recordings(folder: Path, source: str) -> list[Recording]:
    found = []
    for path in sorted(folder.glob(f"{source}__*.npz")):
        with np.load(path) as file:
            labels = file["labels"]
            scored = (labels != 0) | (source == "sleepedf")
            found.append(Recording(path.stem, file["x"], file["changes"].tolist(), labels, scored))
    return found


def by_record(n: int, starts: Sequence[int], states: Sequence[int | None]) -> np.ndarray:
    """A regime that is not clear counts as a state of its own."""
    numbers = [-1 - i if state is None else state for i, state in enumerate(states)]
    return np.repeat(numbers, np.diff([*starts, n]))


def from_changes(x: np.ndarray, changes: Sequence[Any]) -> np.ndarray:
    return by_record(len(x), [0, *(c.index for c in changes)], [0, *(c.state for c in changes)])


def at_given_changes(x: np.ndarray, changes: list[int]) -> np.ndarray:
    found, starts = recognize_regimes(x, changes), [0, *changes]
    return by_record(len(x), starts, [found[at][0] if at in found else None for at in starts])


def mixture(recording: Recording) -> np.ndarray:
    count = len(np.unique(recording.labels[recording.scored]))
    return GaussianMixture(count, n_init=3, random_state=0).fit_predict(recording.x.astype(float))


def scores(folder: Path, find: Callable[[Recording], np.ndarray]) -> np.ndarray:
    """The mean of each source."""

    def score(each: Recording) -> float:
        return adjusted_rand_score(each.labels[each.scored], find(each)[each.scored])

    return np.array([np.mean(list(map(score, recordings(folder, s)))) for s in SOURCES])


def _table(title: str, folder: Path, finders: dict[str, Callable]) -> None:
    def row(name: str) -> list[str]:
        began = process_time()
        found = scores(folder, finders[name])
        return [name, *_figures(found), f"{process_time() - began:.1f}"]

    print_table(title, ["", *SOURCES, "Mean", "CPU seconds"], map(row, finders))


def _figures(found: np.ndarray) -> list[str]:
    return [f"{value:.2f}" for value in (*found, found.mean())]


def _unrecognized(recording: Recording) -> np.ndarray:
    starts = [0, *(change.index for change in streamcpd.segment(recording.x))]
    return by_record(len(recording.x), starts, [None] * len(starts))


def compare(folder: Path) -> None:
    streamcpd.segment(recordings(folder, SOURCES[0])[0].x)  # which loads the kernels
    finders = {
        "`segment`": lambda r: from_changes(r.x, streamcpd.segment(r.x)),
        "`segment`, each regime a state of its own": _unrecognized,
        "`Monitor`": lambda r: from_changes(r.x, streamcpd.Monitor(engine="exact").push(r.x)),
        "The labelled changes, with our states": lambda r: at_given_changes(r.x, r.changes),
        "A Gaussian mixture, told the number of states": mixture,
    }
    _table("Adjusted Rand index", folder, finders)


def compare_claspy(folder: Path) -> None:
    if not find_spec("claspy"):
        print("claspy is skipped, as it is not installed", file=sys.stderr)
        return
    from claspy.state_detection import AgglomerativeCLaPDetection

    def find(recording: Recording) -> np.ndarray:
        try:
            return AgglomerativeCLaPDetection(n_jobs=1).fit_predict(recording.x.astype(float))
        except ValueError as error:  # its classifier refuses a sequence with one segment
            print(f"{recording.name} counts as one state: {error}", file=sys.stderr)
            return np.zeros(len(recording.x), int)

    _table("Adjusted Rand index", folder, {"claspy's CLaP": find})


def vary_constants(folder: Path) -> None:
    """One at a time. The last row scores each source with the setting that the others prefer."""
    every = [recording for source in SOURCES for recording in recordings(folder, source)]
    changes = {r.name: [change.index for change in streamcpd.segment(r.x)] for r in every}

    def scored() -> np.ndarray:
        return scores(folder, lambda r: at_given_changes(r.x, changes[r.name]))

    found = {"As they are": scored()}
    for name, values in VARIED.items():
        for value in values:
            with patch.object(parameters, name, value):
                found[f"`{name}` {value:.3g}"] = scored()
    table = np.array(list(found.values()))
    chosen = (table.sum(axis=1, keepdims=True) - table).argmax(axis=0)
    found["Chosen on the other two sources"] = table[chosen, range(len(SOURCES))]
    rows = ([name, *_figures(each)] for name, each in found.items())
    print_table("The constants, on `segment`'s changes", ["", *SOURCES, "Mean"], rows)
