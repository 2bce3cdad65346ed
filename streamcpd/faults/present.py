"""How a rig's channels stand at this moment, and where to draw them."""

from typing import Literal, NamedTuple

import numpy as np

from streamcpd.faults.rig import Rig

Layout = Literal["head", "probe", "grid"]


class Present(NamedTuple):
    """What the checks see in the latest frames. Channels are given by their places.

    is_known: enough frames have come for the checks to call a channel sound.
    showing: the channels on which each open fault shows, by its number. An image's has none.
    pausing: the same for the channels on which it comes and goes, and does not show just now.
    doubtful: the cause that a check is about to name, by channel.
    unjudged: why a channel cannot be called sound, by channel.
    """

    is_known: bool
    showing: dict[int, list[int]]
    pausing: dict[int, list[int]]
    doubtful: dict[int, str]
    unjudged: dict[int, str]


class ChannelPlan(NamedTuple):
    """Each checked channel's number, its label, and its x and y in a drawing of this `layout`.

    A head is seen from above with its nose at +y, and its ears lie at a radius of 1. A probe is in
    micrometres across and along. A channel with no known place has None.
    """

    layout: Layout
    numbers: list[int]
    labels: list[str]
    positions: list[tuple[float, float] | None]


def plan_of(rig: Rig, places: np.ndarray) -> ChannelPlan:
    """Return the plan of a rig whose channels lie at `places` (channels, 2 or 3), or at NaN."""
    channels, is_known = range(len(places)), np.isfinite(places).all(axis=1)
    layout: Layout = "grid"
    if is_known.sum() > len(places) / 2:
        layout = "probe" if places.shape[1] == 2 else "head"
    if layout == "head":
        places = _from_above(places)
    positions = [
        (round(float(x), 3), round(float(y), 3)) if known and layout != "grid" else None
        for known, (x, y, *_) in zip(is_known, places, strict=True)
    ]
    numbers = [rig.montage.number(channel) for channel in channels]
    return ChannelPlan(layout, numbers, [rig.montage.label(c) for c in channels], positions)


def _from_above(places: np.ndarray) -> np.ndarray:
    """The azimuthal equidistant projection about the vertex, as in maps of the scalp."""
    x, y, z = places.T
    radius, azimuth = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth)])
