"""What earlier recordings of the rig say is usual, and the profile that this one adds to them."""

from collections.abc import Sequence

import numpy as np

from streamcpd.faults.profile import Profile, fitting, packed
from streamcpd.faults.signals.channels import Channels
from streamcpd.faults.signals.levels import N_LEVELS, Levels

_KEPT = ("band_1", "band_2", "band_3", "band_4", "rms", "fast", "hum_50", "hum_60")


def profile_of(channels: Channels, levels: Levels, patterns: list[np.ndarray]) -> Profile:
    """`patterns` has the correlations of each block."""
    rig = channels.rig
    return Profile(
        rate_hz=rig.rate_hz,
        labels=[rig.label(channel) for channel in range(channels.width)],
        modalities=channels.modality.tolist(),
        units=channels.units,
        levels={name: _plain(getattr(levels, name)) for name in _KEPT},
        blocks=[block.tolist() for block in channels.blocks] if patterns else [],
        correlations=[packed(pattern) for pattern in patterns],
    )


def _plain(values: np.ndarray) -> list[float | None]:
    return [float(f"{value:.4g}") if np.isfinite(value) else None for value in values]


class Earlier:
    """`usual` is (3, measures, channels): for each level, the lowest, the median and the highest of
    the earlier recordings. From three on, the oddest on each side is left out of that range, and so
    are more of many. One bad recording then spoils nothing, and of two, either may be the good one.

    `patterns` has each block's correlations in each of them.
    """

    def __init__(self, profiles: Sequence[Profile], channels: Channels) -> None:
        unknown = Levels.of(np.full((N_LEVELS, channels.width), np.nan))
        present = profile_of(channels, unknown, [])
        profiles, self.notes = fitting(profiles, present)
        self.n_compared = len(profiles)
        orders = [profile.order_for(present.labels) for profile in profiles]
        self.patterns = [
            [
                profile.pattern_of(order[block])
                for profile, order in zip(profiles, orders, strict=True)
            ]
            for block in channels.blocks
        ]
        table = np.full((max(len(profiles), 1), N_LEVELS, channels.width), np.nan)
        for row, profile, order in zip(table, profiles, orders, strict=False):
            for name in profile.levels.keys() & set(_KEPT):
                getattr(Levels.of(row), name)[:] = np.array(profile.levels[name], float)[order]
        table.sort(axis=0)  # NaN last
        last = np.maximum(np.isfinite(table).sum(axis=0) - 1, 0)
        odd = (last + 2) // 4
        self.usual = np.take_along_axis(table, np.array([odd, last // 2, last - odd]), axis=0)
