"""Writes the BIDS study of docs/tutorial-study.md. It needs `pip install edfio`.

Ten subjects rest for a minute. Six of their recordings have something wrong with them.
"""

import json
from pathlib import Path

import numpy as np
from edfio import Edf, EdfSignal
from simulate_eeg import NAMES, RATE_HZ, ROWS, eeg

ROOT = Path("study")
DESCRIPTION = {"Name": "Simulated rest", "BIDSVersion": "1.10.0"}
SIDECAR = {
    "TaskName": "rest",
    "EEGReference": "linked ears",
    "SamplingFrequency": RATE_HZ,
    "PowerLineFrequency": 50,
    "SoftwareFilters": "n/a",
}


def subject_at_rest(random):
    """A minute in microvolts. Each source spreads to the electrodes near it, as on a real head."""
    widths = [len(row.split()) for row in ROWS]
    places = [complex(i - (n - 1) / 2, row) for row, n in enumerate(widths) for i in range(n)]
    spread = np.exp(-np.abs(np.subtract.outer(places, places)))
    return random.uniform(0.8, 1.3) * eeg(random, 60) @ (spread / spread.sum(axis=0))


def write(subject, x, marked_bad=()):
    """Return the path of the recording, which is in microvolts."""
    folder = ROOT / f"sub-{subject:02}" / "eeg"
    folder.mkdir(parents=True, exist_ok=True)
    stem = f"sub-{subject:02}_task-rest"
    rows = [f"{name}\tEEG\tuV\t{'bad' if name in marked_bad else 'good'}\n" for name in NAMES]
    (folder / f"{stem}_channels.tsv").write_text("name\ttype\tunits\tstatus\n" + "".join(rows))
    most = float(np.ceil(2 * np.abs(x).max()))
    scale = {"physical_dimension": "uV", "physical_range": (-most, most)}
    columns = zip(NAMES, x.T, strict=True)
    edf = Edf([EdfSignal(column, RATE_HZ, label=name, **scale) for name, column in columns])
    edf.write(path := folder / f"{stem}_eeg.edf")
    return path


if __name__ == "__main__":
    random = np.random.default_rng(0)
    x = {subject: subject_at_rest(random) for subject in range(1, 11)}
    x[2][20 * RATE_HZ :, NAMES.index("T8")] = 0
    x[4] *= 1000
    x[5] = x[5][: 10 * RATE_HZ]
    x[7] += 60 * np.sin(2 * np.pi * 50 * np.arange(len(x[7]))[:, None] / RATE_HZ)
    x[8][:, NAMES.index("T8")] += random.normal(scale=80, size=len(x[8]))
    paths = {subject: write(subject, x[subject], ["F7"] if subject == 8 else []) for subject in x}
    paths[9].write_bytes(paths[9].read_bytes()[:1000])
    (ROOT / "dataset_description.json").write_text(json.dumps(DESCRIPTION))
    (ROOT / "task-rest_eeg.json").write_text(json.dumps(SIDECAR))
    print(f"wrote {ROOT}: {len(x)} subjects, with {len(NAMES)} channels at {RATE_HZ} Hz")
