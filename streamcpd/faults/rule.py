"""How a cause is found: its checks, and its sentence."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from streamcpd.faults.history import Evidence
from streamcpd.faults.rig import ELECTRICAL, Kind, Rig

# Durations, in frames. Clenches, swallows and shifts of posture last up to some 5 s.
BRIEFLY, STEADILY, BEYOND_A_CLENCH = 4, 8, 16
SMOOTHING = 5  # for measures that scatter from frame to frame
LEAST_PEERS = 5  # channels, for their spread to mean anything


@dataclass(frozen=True, kw_only=True)
class Check:
    """One way in which a cause shows.

    measure: a value for each channel in the latest frame, which is `neutral` when all is well.
    floor: the least value that counts, if that is not the cause's setting.
    lasts: a fault begins once that many of the latest frames, and four fifths of them, count;
    repeats: or once that many separate stretches have counted within 15 s.
    tested: for a lasting change from what was usual, the series (frames, any) of the given
        channels in which the change test has to find it.
    smoothing: the frames that `measure` takes together, by half of which it lags.
    hides: "frame" keeps less likely causes off the channels that count; "all" also keeps such
        frames out of what is usual.
    clears: the frames for which it must be gone, to have ended.
    settles: the frames after which the new state is taken as the usual one, and the fault ends.
    unless: why it cannot be judged on a rig, if there is more to that than `kinds`.
    """

    measure: Callable[[Evidence], np.ndarray]
    floor: float | None = None
    neutral: float = 0.0
    lasts: int | None = STEADILY
    repeats: int | None = None
    tested: Callable[[Evidence, np.ndarray], np.ndarray] | None = None
    smoothing: int = 1
    hides: Literal["frame", "all"] | None = None
    clears: int = 30
    settles: int | None = None
    kinds: tuple[Kind, ...] = ELECTRICAL
    unless: Callable[[Rig], str | None] = lambda rig: None


class Finding(NamedTuple):
    size: float
    unit: str
    sentence: str
    direction: str | None = None
    still_share: float | None = None


@dataclass(frozen=True)
class Rule:
    """`describe` is given the channels, in the frame in which the fault is detected."""

    name: str
    checks: tuple[Check, ...]
    describe: Callable[[Evidence, np.ndarray], Finding]


def logs_of(*names: str) -> Callable[[Evidence, np.ndarray], np.ndarray]:
    """For `tested`: the log of each amplitude, averaged over the channels."""
    return lambda seen, channels: np.column_stack(
        [np.log(seen.history.series(name)[:, channels]).mean(axis=1) for name in names]
    )


def needs_peers(least: int) -> Callable[[Rig], str | None]:
    """For `unless`."""
    reason = f"it needs {least} channels of one kind"
    return lambda rig: reason if max(map(len, rig.groups)) < least else None


def typical(values: np.ndarray, channels: np.ndarray) -> float:
    """The median over these channels, for a `Finding`."""
    known = values[channels][np.isfinite(values[channels])]
    return float(np.median(known)) if len(known) else 0.0


def figure(value: float) -> str:
    """Two digits, without an exponent where that is short."""
    return f"{float(f'{value:.2g}'):g}"
