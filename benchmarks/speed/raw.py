"""The commands on a probe's raw file, from their start to their end, over one pass through it."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numba
import numpy as np

from benchmarks.report import print_table
from benchmarks.rig_faults.simulated import probe
from benchmarks.speed.waiting import ROOT

CHANNELS, RATE, SECONDS = 384, 30_000, 120
COMMANDS = {"detect": ["detect", "--preset", "wideband", "--all"], "check": ["check"]}
_MICROVOLTS = 2.34375  # of a count, at the usual gain of 500
_SPIKING_SECONDS = 3
_PASS_BYTES = 1 << 20  # a block then stays in the cache, which makes the pass its quickest
_REPEATS = 3


def write_probe(folder: Path, seconds: int = SECONDS) -> Path:
    """A sound Neuropixels 1.0 probe, as SpikeGLX saves it, with the sync word after the channels.

    Each second is a stretch of the same spiking, under noise of its own.
    """
    random, path = np.random.default_rng(0), folder / "run_g0_t0.imec0.ap.bin"
    spiking = probe(0, _SPIKING_SECONDS, CHANNELS, RATE).x
    counts = np.zeros((RATE, CHANNELS + 1), "<i2")
    with path.open("wb") as file:
        for start in random.integers(len(spiking) - RATE, size=seconds):
            noise = 5 * random.standard_normal((RATE, CHANNELS), np.float32)
            counts[:, :-1] = np.round((spiking[start : start + RATE] + noise) / _MICROVOLTS)
            counts[:, -1] = 64 * (np.arange(RATE) < RATE // 2)
            counts.tofile(file)
    sites = range(CHANNELS)
    meta = {
        "typeThis": "imec",
        "imSampRate": RATE,
        "imAiRangeMax": 0.6,
        "nSavedChans": CHANNELS + 1,
        "snsApLfSy": f"{CHANNELS},0,1",
        "~imroTbl": f"(0,{CHANNELS})" + "".join(f"({i} 0 0 500 250 1)" for i in sites),
        "~snsGeomMap": "(NP1000,1,0,70)"
        + "".join(f"(0:{11 + 32 * (i % 2)}:{20 * (i // 2)}:1)" for i in sites),
    }
    path.with_suffix(".meta").write_text("".join(f"{k}={v}\n" for k, v in meta.items()))
    return path


@numba.njit(fastmath=True)
def _add_squares(counts: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(counts)):
        for channel in range(counts.shape[1]):
            value = np.float32(counts[row, channel])
            sums[channel] += value * value


def one_pass(path: Path) -> np.ndarray:
    """The yardstick: a compiled loop that reads blocks, and sums each channel's squares."""
    block = np.empty((_PASS_BYTES // (2 * (CHANNELS + 1)), CHANNELS + 1), np.int16)
    sums = np.zeros(CHANNELS + 1, np.float32)
    with path.open("rb", buffering=0) as file:
        while n_bytes := file.readinto(block.data):
            _add_squares(block[: n_bytes // block[0].nbytes], sums)
    return sums


def _run(arguments: list[str]) -> None:
    """As a user would: with byte code kept, and no limit on the threads."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    environment["PYTHONDONTWRITEBYTECODE"] = ""
    command = [sys.executable, "-m", "streamcpd", *arguments]
    subprocess.run(command, cwd=ROOT, env=environment, check=True, capture_output=True)


def _wall_and_cpu(work: Callable[[], object]) -> np.ndarray:
    def clocks() -> np.ndarray:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        cpu = time.process_time() + children.ru_utime + children.ru_stime
        return np.array([time.perf_counter(), cpu])

    before = clocks()
    work()
    return clocks() - before


def _rows(names: list[str]) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = write_probe(Path(folder))
        os.sync()  # or the writing would go on meanwhile
        for name in names:
            works = partial(one_pass, path), partial(_run, [*COMMANDS[name], str(path)])
            rounds = [[_wall_and_cpu(work) for work in works] for _ in range(_REPEATS + 1)]
            (passing, _), (took, cpu) = np.min(rounds[1:], axis=0)  # the first may compile
            cells = (f"{value:.2f}" for value in (passing, took, cpu))
            yield [f"`{' '.join(COMMANDS[name])}`", *cells, f"{took / passing:.1f}"]


def _table(*names: str) -> None:
    title = f"A SpikeGLX file of {SECONDS} s and {CHANNELS} channels at {RATE:,} Hz, on all cores"
    header = ["Command", "One pass, s", "Time, s", "CPU, s", "Over one pass"]
    print_table(title, header, _rows(list(names)))


def raw_detect() -> None:
    _table("detect")


def raw_check() -> None:
    _table("check")
