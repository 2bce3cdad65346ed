"""How soon a channel's present state follows a fault, and how often sound EEG is not ready."""

import argparse
import math

import numpy as np

from benchmarks.report import on_all_cores, print_table
from benchmarks.rig_faults.planted import PLANTS, planted
from benchmarks.rig_faults.simulated import Sound
from benchmarks.rig_faults.sources import ordinary_eeg, recordings
from streamcpd.faults.causes import BURSTS, Floors
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.rig import Rig
from streamcpd.samples.montage import Montage

_FAULTY, _SECONDS = (40, 65), 90
_WARM_UP_SECONDS = 12


def _unsound(sound: Sound, x: np.ndarray) -> tuple[np.ndarray, list[set[int]], list[set[int]]]:
    """The second at which each frame ends, and the channels that are then faulty, and doubtful."""
    montage = Montage(names=sound.names)
    rig = Rig(n_channels=x.shape[1], rate_hz=sound.rate_hz, preset="eeg", montage=montage)
    monitor, size, faulty, doubtful = FaultMonitor(rig, Floors()), rig.frame_samples, [], []
    for start in range(0, len(x) - size + 1, size):
        monitor.push(x[start : start + size])
        now = monitor.judge.present()
        faulty.append({c for each in (*now.showing.values(), *now.pausing.values()) for c in each})
        doubtful.append(set(now.doubtful))
    return np.arange(1, len(faulty) + 1) * size / sound.rate_hz, faulty, doubtful


def delays(cause: str, source: str, number: int) -> tuple[float, float]:
    """Seconds from the fault's start until it shows, and from its end until it no longer does."""
    sound = recordings(source, _SECONDS)[number]
    x, blamed = planted(sound, cause, PLANTS[cause].sizes[0], _FAULTY)
    times, faulty, doubtful = _unsound(sound, x)
    unsound = [each | other for each, other in zip(faulty, doubtful, strict=True)]
    before = unsound[np.searchsorted(times, _FAULTY[0]) - 1]
    watched = set(range(x.shape[1]) if blamed is None else blamed) - before
    shows = np.array([bool(each & watched) for each in unsound])
    first = times[shows & (times > _FAULTY[0])].min(initial=math.inf)
    if first > _FAULTY[1]:
        return math.inf, math.nan
    return first - _FAULTY[0], times[~shows & (times > _FAULTY[1])].min(initial=math.inf) - _FAULTY[
        1
    ]


def doubt(held_out: bool, number: int) -> tuple[int, int]:
    """Frames in which no channel is faulty, and those of them in which one is doubtful."""
    sound = ordinary_eeg(held_out=held_out)[number]
    times, faulty, doubtful = _unsound(sound, sound.x)
    clear = [i for i in np.flatnonzero(times >= _WARM_UP_SECONDS) if not faulty[i]]
    return len(clear), sum(bool(doubtful[i]) for i in clear)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=3, help="of each of the two sources")
    n_each, rows = parser.parse_args().recordings, []
    for cause in (c for c, plant in PLANTS.items() if plant.preset == "eeg" and c != BURSTS):
        cases = [
            (cause, source, number)
            for source in ("eeg", "held out")
            for number in range(min(n_each, len(recordings(source, _SECONDS))))
        ]
        starts, ends = np.array(list(on_all_cores(delays, cases))).T
        in_time = f"{(starts <= 5).sum()} of {len(cases)}"
        rows.append(
            [f"`{cause}`", in_time, f"{np.median(starts):.1f}", f"{np.nanmedian(ends):.1f}"]
        )
    heads = ["Cause", "Not sound within 5 s", "Median (s)", "Sound again, median (s)"]
    print_table("A channel's state, after a fault begins and after it ends", heads, rows)
    rows = []
    for held_out in False, True:
        cases = [(held_out, number) for number in range(len(ordinary_eeg(held_out=held_out)))]
        clear, doubted = np.sum(list(on_all_cores(doubt, cases)), axis=0)
        rows.append(["Held out" if held_out else "In view", clear // 120, f"{doubted / clear:.1%}"])
    print_table("Ordinary EEG", ["Source", "Minutes with no fault", "Not ready, for doubt"], rows)


if __name__ == "__main__":
    main()
