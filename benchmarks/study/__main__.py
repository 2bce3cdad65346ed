"""python -m benchmarks.study [memory|planted]"""

import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from edfio import Edf, EdfSignal

import streamcpd
from benchmarks.rig_faults import simulated

EEGMAT = Path(__file__).parents[3] / "shared" / "standing" / "eegmat.npz"
SIZES = (20, 200)


def write(folder, number, x, rate_hz, names):
    """As EDF, in microvolts."""
    most = float(f"{2 * np.abs(x).max():.2g}")
    scale = {"physical_dimension": "uV", "physical_range": (-most, most)}
    signals = [EdfSignal(x[:, i], rate_hz, label=name, **scale) for i, name in enumerate(names)]
    Edf(signals).write(folder / f"sub-{number:03}_task-rest_eeg.edf")


def cost(scratch, *flags):
    """Return the command's peak of resident memory in MiB, and its CPU seconds."""
    command = [sys.executable, "-m", "streamcpd", "check", "study", "--jobs=1", *flags]
    environment = os.environ | {"XDG_CACHE_HOME": str(scratch / "cache")}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=scratch, env=environment, **quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) == 3
    return usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime


def memory():
    names = [f"E{number}" for number in range(64)]
    print("| Recordings | Run | Peak memory (MiB) | CPU (s) |\n|---|---|---|---|")
    for size in SIZES:
        with tempfile.TemporaryDirectory() as name:
            scratch = Path(name)
            (scratch / "study").mkdir()
            for number in range(size):
                x = simulated.scalp(number, 60, len(names), 250).x
                if number % 5 == 0:
                    x[5000:, number % len(names)] = 0
                write(scratch / "study", number, x, 250, names)
            runs = {"First": [], "Second": [], "Third, with `--report`": ["--report=r.html"]}
            for run, flags in runs.items():
                peak, seconds = cost(scratch, "--format=summary", *flags)
                print(f"| {size} | {run} | {peak:.0f} | {seconds:.1f} |", flush=True)
            kept = sum(file.stat().st_size for file in (scratch / "cache").rglob("*.check"))
            page = (scratch / "r.html").stat().st_size
            print(f"The report has {page / 1e6:.1f} MB, and the cache {kept / 1e6:.1f} MB.")


def swapped(x, random):
    first, second = random.choice(x.shape[1], 2, replace=False)
    x[:, [first, second]] = x[:, [second, first]]
    return x


def dead(x, random):
    x[len(x) // 3 :, random.integers(x.shape[1])] = 0
    return x


PLANTS = {
    "1,000 times too large": ("gain", lambda x, random: 1000 * x),
    "10 times too large": ("gain", lambda x, random: 10 * x),
    "10 times too small": ("gain", lambda x, random: x / 10),
    "Broken off after 10 s": ("short", lambda x, random: x[: len(x) // 3]),
    "Two channels swapped": ("swapped", swapped),
    "A channel dies": ("flat", dead),
}


def planted():
    """Each study has each plant once. Over the studies, each plant is in each recording once."""
    if not EEGMAT.exists():
        print(f"Skipped: {EEGMAT} is absent.")
        return
    with np.load(EEGMAT) as arrays:
        recordings, rate_hz, names = arrays["x"], float(arrays["rate_hz"]), arrays["names"].tolist()
    named, others, random = Counter(), Counter(), np.random.default_rng(0)
    for turn in range(len(recordings)):
        places = {(turn + 3 * i) % len(recordings): plant for i, plant in enumerate(PLANTS)}
        with tempfile.TemporaryDirectory() as name:
            for number, x in enumerate(recordings.astype(float)):
                if number in places:
                    x = PLANTS[places[number]][1](x, random)
                write(Path(name), number, x, rate_hz, names)
            table = streamcpd.check_study(name, cache=False).to_dataframe()
        for number, row in enumerate(table.itertuples()):
            if number in places:
                named[places[number]] += PLANTS[places[number]][0] in row.causes
            else:
                others[row.grade] += 1
    print(f"| Planted | Named, of {len(recordings)} |\n|---|---|")
    print("\n".join(f"| {plant} | {named[plant]} |" for plant in PLANTS))
    print(f"The grades of the untouched recordings: {dict(others)}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["memory", "planted"]:
        {"memory": memory, "planted": planted}[part]()
