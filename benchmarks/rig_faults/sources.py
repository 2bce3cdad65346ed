"""The real recordings, which are not part of the repository, and the simulated ones beside them."""

from functools import cache

import numpy as np

from benchmarks.recordings import FOLDER
from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.simulated import Sound

HELD_OUT = "exo"  # the source that was out of view while the limits were chosen
_PEOPLE = 8  # of the 18 on one rig


@cache
def ordinary_eeg(*, held_out: bool) -> list[Sound]:
    """Without the channels that were not connected."""
    sounds = []
    for path in sorted(FOLDER.with_name("raw").glob("*.npz")):
        file = np.load(path)
        is_ordinary = (file["role"], file["kind"]) == ("ordinary", "eeg")
        if is_ordinary and path.name.startswith(HELD_OUT) == held_out:
            x = file["x"]
            is_live = np.ptp(x, axis=0) > 0
            names = file["names"][is_live].tolist()
            sounds.append(Sound(x[:, is_live], float(file["rate_hz"]), "eeg", names))
    return sounds


def _cut(sounds: list[Sound], seconds: float, fewest_channels: int) -> list[Sound]:
    return [
        each._replace(x=each.x[: int(seconds * each.rate_hz)])
        for each in sounds
        if each.x.shape[1] >= fewest_channels and len(each.x) >= seconds * each.rate_hz
    ]


@cache
def recordings(source: str, seconds: int) -> list[Sound]:
    """`source` is "eeg", "held out", "one rig" or "probe"."""
    if source == "probe":
        return [simulated.probe(seed, seconds, 32, 20_000) for seed in range(2)]
    if source == "one rig":
        file = np.load(FOLDER.with_name("standing") / "eegmat.npz")
        rate_hz, names = float(file["rate_hz"]), file["names"].tolist()
        return _cut([Sound(x, rate_hz, "eeg", names) for x in file["x"][:_PEOPLE]], seconds, 1)
    return _cut(ordinary_eeg(held_out=source == "held out"), seconds, 7)
