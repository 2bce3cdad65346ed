"""One fault planted in one recording, and what `check` and its peers make of it."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

import streamcpd
from benchmarks.rig_faults import peers
from benchmarks.rig_faults.planted import PLANTS, Blamed, Target, target_in
from benchmarks.rig_faults.simulated import Sound
from benchmarks.rig_faults.sources import recordings
from benchmarks.rig_faults.standing import ON_A_PROBE, ON_A_SCALP
from benchmarks.rig_faults.unforeseen import UNFORESEEN
from streamcpd.faults.offline import Faults

# For each family of faults, the second at which they begin and the length of the recordings.
TIMES = {"sudden": (40, 65), "unforeseen": (40, 110), "alone": (0, 30), "after others": (0, 30)}
PEERS_SECONDS = 25
_ON_A_PROBE = {"filter": 960}  # Hz
_START_WITHIN = 10  # seconds, for a sudden fault


class Trial(NamedTuple):
    """`size` is that of a sudden fault, or None for its plainest."""

    family: str
    source: str
    kind: str
    number: int
    seed: int = 0
    size: float | None = None


class Outcome(NamedTuple):
    """`delay` is in seconds, or NaN."""

    is_found: bool
    is_named: bool
    is_misnamed: bool
    delay: float


def kinds_of(family: str, source: str) -> list[str]:
    if family == "sudden":
        presets = ("eeg", "wideband") if source == "probe" else ("eeg",)
        return [cause for cause, plant in PLANTS.items() if plant.preset in presets]
    if family == "unforeseen":
        return list(UNFORESEEN)
    return list(ON_A_PROBE if source == "probe" else ON_A_SCALP)


def sounds_of(family: str, source: str) -> list[Sound]:
    return recordings(source, TIMES[family][1])


def plainest(cause: str, source: str) -> float:
    return (
        _ON_A_PROBE[cause] if source == "probe" and cause in _ON_A_PROBE else PLANTS[cause].sizes[0]
    )


def _how(trial: Trial) -> tuple[Callable[[Target], Blamed], tuple[str, ...]]:
    if trial.family == "sudden":
        size = trial.size or plainest(trial.kind, trial.source)
        return partial(PLANTS[trial.kind].spoil, size=size), (trial.kind,)
    if trial.family == "unforeseen":
        return UNFORESEEN[trial.kind].spoil, (*UNFORESEEN[trial.kind].causes, "other")
    return (ON_A_PROBE if trial.source == "probe" else ON_A_SCALP)[trial.kind]


def spoilt(trial: Trial) -> tuple[Sound, Blamed]:
    """The fault lies on a random channel but the first."""
    sound = sounds_of(trial.family, trial.source)[trial.number]
    channel = int(np.random.default_rng([trial.seed, trial.number]).integers(1, sound.x.shape[1]))
    x, target = target_in(sound, (TIMES[trial.family][0], 1e6), channel, trial.seed)
    return sound._replace(x=x), _how(trial)[0](target)


def checked(sound: Sound, earlier: list[Faults] | None = None) -> Faults:
    return streamcpd.check(
        sound.x,
        rate_hz=sound.rate_hz,
        preset=sound.preset,
        channel_names=sound.names,
        earlier=earlier or (),
    )


@cache
def untouched(family: str, source: str, number: int) -> Faults:
    return checked(sounds_of(family, source)[number])


def earlier_for(family: str, source: str, number: int) -> list[Faults]:
    """Five of the other people on the same rig, for the one family that is given any."""
    n = len(sounds_of(family, source))
    others = [(number - back) % n for back in range(1, min(n, 6))]
    return [untouched(family, source, each) for each in others if family == "after others"]


def outcome_of(trial: Trial) -> Outcome:
    """A fault that the untouched recording has too does not count."""
    family, source, _, number, *_ = trial
    (sound, blamed), onset = spoilt(trial), TIMES[family][0]
    known = {(f.cause, f.start, *f.channels) for f in untouched(family, source, number)}
    found = [
        fault
        for fault in checked(sound, earlier_for(family, source, number))
        if (fault.cause, fault.start, *fault.channels) not in known
        and fault.is_fault == (trial.kind != "bursts")
        and (blamed is None or set(blamed) & set(fault.channels))
        and (family != "sudden" or abs(fault.start - onset) <= _START_WITHIN)
    ]
    is_named = any(fault.cause in _how(trial)[1] for fault in found)
    delay = min((fault.detected - onset for fault in found), default=np.nan)
    return Outcome(bool(found), is_named, bool(found) and not is_named, delay)


def peer_of(source: str) -> str:
    return "spikeinterface" if source == "probe" else "pyprep"


def found_by_peer(trial: Trial) -> float:
    """1 if it blames a channel of the fault, whatever else it blames. NaN if it is not asked."""
    sound, blamed = spoilt(trial)
    if blamed is None or trial.kind == "bursts" or not find_spec(peer_of(trial.source)):
        return np.nan
    return float(bool(set(blamed) & blamed_by_peer(sound, trial.source)))


def blamed_by_peer(sound: Sound, source: str) -> set[int]:
    last = sound._replace(x=sound.x[-int(PEERS_SECONDS * sound.rate_hz) :])
    with warnings.catch_warnings(action="ignore"):
        return peers.by_spikeinterface(last) if source == "probe" else peers.by_pyprep(last)
