"""`Monitor` and `segment` on a folder of labelled recordings, by source.

Each `<source>__<name>.npz` has the records `x`, their `changes`, whether it is a `baseline`, and
perhaps `transient` labels, which may be reported or not.
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.recordings import FOLDER, f1
from benchmarks.report import on_all_cores, print_table
from streamcpd import Monitor, segment


def outcome(path: Path, mode: str, scans: str) -> tuple[bool, float, int]:
    """Whether it is a baseline; its alarms per 1,000 records, or else its F1; and its alarms."""
    with np.load(path) as file:
        x, labels, is_baseline = file["x"], file["changes"].tolist(), bool(file["baseline"])
        optional = file["transient"].tolist() if "transient" in file else []
    if mode == "segment":
        found = [change.index for change in segment(x, scans=scans)]
    else:
        found = [alarm.index for alarm in Monitor(engine="exact", scans=scans).push(x)]
    if is_baseline:
        return True, 1000 * len(found) / len(x), len(found)
    tolerance = np.clip(np.median(np.diff([0, *labels, len(x)])) / 10, 5, 100)
    required = [label for label in labels if label not in optional]

    def is_near(index: int, places: list[int]) -> bool:
        return any(abs(index - place) <= tolerance for place in places)

    counted = [at for at in found if is_near(at, required) or not is_near(at, optional)]
    return False, f1(counted, required, tolerance), len(found)


def row(paths: list[Path], mode: str, scans: str) -> list:
    outcomes = list(on_all_cores(outcome, [(path, mode, scans) for path in paths]))
    figures: dict[bool, dict[str, list[float]]] = {
        False: defaultdict(list),
        True: defaultdict(list),
    }
    for path, (is_baseline, figure, _) in zip(paths, outcomes, strict=True):
        figures[is_baseline][path.name.split("__")[0]].append(figure)
    scores, rates = ([np.mean(each) for each in figures[kind].values()] for kind in (False, True))
    without_one = (sum(scores) - np.array(scores)) / (len(scores) - 1)
    counts = [count for is_baseline, _, count in outcomes if not is_baseline]
    return [
        f"`{mode}`",
        scans,
        f"{np.mean(scores):.2f}",
        f"{without_one.min():.2f} to {without_one.max():.2f}",
        f"{counts.count(0)} of {len(counts)}",
        f"{np.mean(rates):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER.with_name("corpus"))
    folder = parser.parse_args().folder
    if not (paths := sorted(folder.glob("*__*.npz"))):
        sys.exit(f"there are no labelled recordings in {folder}")
    header = ["Mode", "`scans`", "F1", "With one source left out", "Silent on", "Baseline alarms"]
    modes = [(mode, scans) for mode in ("Monitor", "segment") for scans in ("auto", "keen", "none")]
    print_table("Labelled recordings", header, (row(paths, *mode) for mode in modes))


if __name__ == "__main__":
    main()
