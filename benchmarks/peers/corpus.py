"""The labelled recordings: each package at its defaults, and at its best single setting.

The best setting is the one of a grid with the highest F1 over all the recordings. It is chosen with
the labels, for streamcpd as for the others.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from benchmarks.labelled import Summary, by_streamcpd, summaries
from benchmarks.peers.contender import Contender
from benchmarks.peers.detectors import Gridcp
from benchmarks.report import print_table

_GRIDCP_SCORES = {
    "CUSUM": {},
    "NPFOCuS": {"value_grid": ndtri([0.05, 0.25, 0.5, 0.75, 0.95])},
}


@dataclass
class Entrant(Contender):
    """`find(x)` uses the defaults, and each of `grid` is further arguments for it."""

    name: str
    module: str = field()
    find: Callable[..., list[int]]
    grid: list[dict[str, Any]]


def by_ruptures(x: np.ndarray, pen: float = 10, min_size: int = 2) -> list[int]:
    """It has no default penalty; 10, with the RBF kernel, is that of its README."""
    from ruptures import KernelCPD

    return KernelCPD("rbf", min_size=min_size).fit_predict(x.astype(float), pen=pen)[:-1]


def by_changeforest(x: np.ndarray, method: str = "random_forest", **options: Any) -> list[int]:
    from changeforest import Control, changeforest

    control = Control(random_forest_n_jobs=1, **options)
    return changeforest(x.astype(float), method, "bs", control).split_points()


def by_gridcp(x: np.ndarray, score: str = "CUSUM", threshold: float = 5.0) -> list[int]:
    """It is meant to be calibrated; the score and the threshold are those of its README."""
    x = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-12)  # its scores assume this
    return Gridcp(score, **_GRIDCP_SCORES[score]).changes(x.astype(float), threshold)


def by_clasp(x: np.ndarray, **options: Any) -> list[int]:
    from claspy.segmentation import BinaryClaSPSegmentation

    with warnings.catch_warnings(action="ignore"):
        return BinaryClaSPSegmentation(n_jobs=1, **options).fit_predict(x.astype(float)).tolist()


def entrants() -> list[Entrant]:
    online = [{"scans": "keen"}, {"arl": 10_000}, {"min_size": 25}]
    offline = [{"alpha": 0.001}, {"min_size": 25}]
    penalties = [{"pen": pen} for pen in (3, 5, 7, 15, 20, 30, 50)]
    penalties += [{"pen": pen, "min_size": 25} for pen in (5, 10, 20)]
    forests = [{"minimal_relative_segment_length": share} for share in (0.05, 0.1, 0.2, 0.3, 0.4)]
    scores = [{"threshold": value} for value in (2, 10, 20, 50)]
    scores += [{"score": "NPFOCuS", "threshold": value} for value in (100, 200, 400, 800)]
    plain = {"distance": "euclidean_distance"}
    clasps = [{"threshold": 1e-15}, plain]
    clasps += [plain | {"threshold": value} for value in (1e-15, 1e-8, 1e-4)]
    return [
        Entrant("streamcpd `Monitor`", "streamcpd", partial(by_streamcpd, mode="Monitor"), online),
        Entrant("streamcpd `segment`", "streamcpd", partial(by_streamcpd, mode="segment"), offline),
        Entrant("ruptures", "ruptures", by_ruptures, penalties),
        Entrant("changeforest", "changeforest", by_changeforest, forests),
        Entrant("gridcp", "gridcp", by_gridcp, scores),
        Entrant("ClaSP", "claspy", by_clasp, clasps),
    ]


def _tried(entrant: Entrant, paths: list[Path]) -> dict[str, Summary]:
    results, grid = {}, [{}, *entrant.grid]
    finders = [partial(entrant.find, **options) for options in grid]
    for options, found in zip(grid, summaries(paths, finders), strict=True):
        setting = ", ".join(f"`{key}={value}`" for key, value in options.items()) or "defaults"
        results[setting] = found
        print(f"{entrant.name}, {setting}: {found.f1:.3f}, {found.baseline_alarms:.1f}", flush=True)
    return results


def report(chosen: list[Entrant], folder: Path) -> None:
    if not (paths := sorted(folder.glob("*__*.npz"))):
        print(f"Skipped the labelled recordings: there are none in {folder}")
        return
    print("\nF1 and baseline alarms of every setting tried\n")
    shown = []
    for entrant in chosen:
        results = _tried(entrant, paths)
        best = max(results, key=lambda setting: results[setting].f1)
        shown += [(entrant.name, each, results[each]) for each in dict.fromkeys(["defaults", best])]
    rows = (
        [name, setting, f"{found.f1:.2f}", found.silent, f"{found.baseline_alarms:.1f}"]
        for name, setting, found in shown
    )
    print_table(
        "Labelled recordings", ["Package", "Setting", "F1", "Silent on", "Baseline alarms"], rows
    )
    rows = (
        [
            name,
            "defaults" if setting == "defaults" else "best",
            *(f"{score:.2f}" for score in found.scores.values()),
        ]
        for name, setting, found in shown
    )
    print_table("F1 by source", ["Package", "Setting", *shown[0][2].scores], rows)
