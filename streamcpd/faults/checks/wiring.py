"""Channels that do not move together as they should."""

import numpy as np

from streamcpd.faults.history import Evidence
from streamcpd.faults.measures.correlation import RECENT
from streamcpd.faults.measures.spectrum import BANDS
from streamcpd.faults.rig import CONTINUOUS
from streamcpd.faults.rule import (
    BRIEFLY,
    LEAST_PEERS,
    SMOOTHING,
    STEADILY,
    Check,
    Finding,
    Rule,
    needs_peers,
    typical,
)

_USUAL_DISTANCE = 0.3  # between closest channels, taken where there are too few to tell
_SAME = 1e-4  # a distance that is only rounding


def closer_than_peers(seen: Evidence) -> np.ndarray:
    """How many times closer it is to its closest channel than the median channel is to its own."""
    distance = np.maximum(seen.now("distance"), _SAME)
    usual = np.fmin(seen.peers(distance, LEAST_PEERS), _USUAL_DISTANCE)
    return np.where(distance > _SAME, usual, _USUAL_DISTANCE) / distance


def closer_than_usual(seen: Evidence) -> np.ndarray:
    """The same against its own past. A signal that all share brings them all closer."""
    closer = seen.usual_low("distance") / np.maximum(seen.now("distance"), _SAME)
    return np.asarray(closer / np.maximum(seen.peers(closer, LEAST_PEERS), 1))


def log_distance(seen: Evidence, channels: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(seen.history.series("distance")[:, channels], _SAME))


def describe_bridged(seen: Evidence, channels: np.ndarray) -> Finding:
    distance = round(typical(seen.now("distance"), channels), 4)
    return Finding(
        distance,
        "of the signal",
        f"The same signal on {seen.rig.listed(channels)}: they differ by {distance:.1%} of it. "
        "Look for gel or sweat between the electrodes, or for a short.",
    )


BRIDGED = Rule(
    "bridged",
    (
        Check(measure=closer_than_peers, neutral=1, kinds=CONTINUOUS, unless=needs_peers(2)),
        Check(
            measure=closer_than_usual,
            neutral=1,
            repeats=3,
            tested=log_distance,
            unless=needs_peers(LEAST_PEERS),
        ),
    ),
    describe_bridged,
)


def opposition(seen: Evidence) -> np.ndarray:
    """1 if it opposes its neighbours as strongly as it used to follow them."""
    return -seen.recent("likeness", SMOOTHING)


def likeness(seen: Evidence, channels: np.ndarray) -> np.ndarray:
    return seen.history.series("likeness")[:, channels]


def describe_inverted(seen: Evidence, channels: np.ndarray) -> Finding:
    return Finding(
        -typical(opposition(seen), channels),
        "times the usual correlation",
        f"Inverted signal on {seen.rig.listed(channels)}: it now opposes the channels that it used "
        "to follow. Check whether two leads, or a sign in the montage, were exchanged.",
    )


INVERTED = Rule(
    "inverted",
    (
        Check(
            measure=opposition,
            lasts=STEADILY - SMOOTHING // 2,
            tested=likeness,
            smoothing=SMOOTHING,
            hides="frame",
            unless=needs_peers(3),
        ),
    ),
    describe_inverted,
)


def better_if_swapped(seen: Evidence) -> np.ndarray:
    swap = seen.now("swap")
    return np.asarray(np.ones(len(swap)) if (seen.hidden & (swap > 1)).any() else swap)


def contrast(seen: Evidence, channels: np.ndarray) -> np.ndarray:
    block = next(each for each in seen.now("blocks") if channels[0] in each.channels)
    pair = block.channels[seen.now("swap")[block.channels] > 1]
    return np.asarray(block.contrast(*pair)[:, None] if len(pair) == 2 else np.zeros((0, 1)))


def describe_swapped(seen: Evidence, channels: np.ndarray) -> Finding:
    return Finding(
        typical(seen.now("swap"), channels),
        "times the fit",
        f"Swapped signals on {seen.rig.listed(channels)}: each now follows the other's neighbours. "
        "Check their plugs, and the channel map.",
    )


SWAPPED = Rule(
    "swapped",
    (
        Check(
            measure=better_if_swapped,
            neutral=1,
            lasts=BRIEFLY,
            tested=contrast,
            smoothing=RECENT + BRIEFLY,
            hides="frame",
            unless=needs_peers(LEAST_PEERS),
        ),
    ),
    describe_swapped,
)


_FRAMES = 9  # a correlation over one frame scatters too much
_NEIGHBOURS_INTACT = 0.6  # the likeness of the median channel; if that falls, no one is to blame


def share_lost(seen: Evidence) -> np.ndarray:
    """Of the signal that it shared with its neighbours.

    Muscle under one electrode lowers its correlations too, but only as much as it raises its
    amplitude. So that rise is allowed for.
    """
    alike = seen.recent("likeness", _FRAMES)
    rise = np.maximum(*(seen.ratio(band, _FRAMES) for band in BANDS[1:3]))
    kept = alike * np.maximum(rise / seen.peers(rise), 1)
    return np.where(seen.peers(alike) >= _NEIGHBOURS_INTACT, 1 - kept, np.nan)


def describe_detached(seen: Evidence, channels: np.ndarray) -> Finding:
    lost = min(typical(share_lost(seen), channels), 1)
    return Finding(
        lost,
        "of the shared signal",
        f"Lost contact on {seen.rig.listed(channels)}: {lost:.0%} of the signal that it shared "
        "with its neighbours is gone. Check that the electrode is still in place.",
    )


DETACHED = Rule(
    "detached",
    (
        Check(
            measure=share_lost, lasts=12, tested=likeness, smoothing=_FRAMES, unless=needs_peers(3)
        ),
    ),
    describe_detached,
)
