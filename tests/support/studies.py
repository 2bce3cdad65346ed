"""Small BIDS studies of simulated EEG."""

import csv
import json
from pathlib import Path

import numpy as np
from edfio import Edf, EdfSignal

from benchmarks.rig_faults import simulated

RATE_HZ = 200
NAMES = [f"E{number}" for number in range(1, 13)]
SIDECAR = {"TaskName": "rest", "EEGReference": "n/a", "SamplingFrequency": RATE_HZ}
SIDECAR |= {"PowerLineFrequency": 50, "SoftwareFilters": "n/a"}


def eeg(seed, seconds=24):
    """In microvolts."""
    return simulated.scalp(seed, seconds, len(NAMES), RATE_HZ).x


def write_edf(path, x, names=NAMES, unit="uV"):
    path.parent.mkdir(parents=True, exist_ok=True)
    most = float(f"{2 * np.abs(x).max():.2g}")
    scale = {"physical_dimension": unit, "physical_range": (-most, most)}
    columns = zip(names, x.T, strict=True)
    Edf([EdfSignal(column, RATE_HZ, label=name, **scale) for name, column in columns]).write(path)
    return path


def add(root, subject, x, *, bad=(), task="rest", unit="uV"):
    """Write a recording with its channels.tsv, and return its path."""
    stem = Path(root, f"sub-{subject:02}", "eeg", f"sub-{subject:02}_task-{task}")
    path = write_edf(Path(f"{stem}_eeg.edf"), x, unit=unit)
    rows = (f"{name}\tEEG\t{unit}\t{'bad' if name in bad else 'good'}\n" for name in NAMES)
    table_of(path).write_text("name\ttype\tunits\tstatus\n" + "".join(rows))
    Path(root, "dataset_description.json").write_text('{"Name": "A", "BIDSVersion": "1.10.0"}')
    described = Path(root, f"task-{task}_eeg.json")
    if not described.exists():
        described.write_text(json.dumps(SIDECAR))
    return path


def table_of(recording):
    return recording.with_name(recording.name.replace("eeg.edf", "channels.tsv"))


def with_faults(root):
    """Subjects 1, 3, 6 and 10 are sound. Return each one's path."""
    x = {subject: eeg(subject) for subject in range(1, 11)}
    x[2][2000:, 3] = x[8][:, 3] = x[8][:, 9] = 0
    x[4] *= 10
    x[5] = x[5][: 10 * RATE_HZ]
    x[7][:, [2, 7]] = x[7][:, [7, 2]]
    paths = {n: add(root, n, x[n], bad=["E10"] if n == 8 else []) for n in x}
    paths[9].write_bytes(paths[9].read_bytes()[:700])
    return paths


def rows_of(text, delimiter=","):
    return list(csv.DictReader(text.splitlines(), delimiter=delimiter))


def contents(root):
    """Every file below it, with its bytes."""
    return {file: file.read_bytes() for file in Path(root).rglob("*") if file.is_file()}
