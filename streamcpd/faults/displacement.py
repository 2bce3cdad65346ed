"""How far the head moved from each volume to the next, as users get it."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, cast

import msgspec

if TYPE_CHECKING:  # they need numba, which the daemon's main process does without
    from streamcpd.faults.images.judge import ImageJudge
    from streamcpd.faults.monitor import FaultMonitor


class Displacement(msgspec.Struct):
    """Each volume's time, in the overview's terms, and its framewise displacement or None."""

    unit: str
    times: list[float]
    sizes: list[float | None]

    def summary(self) -> str | None:
        """None if no volume has one."""
        if not (known := [size for size in self.sizes if size is not None]):
            return None
        mean, most = sum(known) / len(known), max(known)
        return (
            f"Framewise displacement: mean {mean:.2f} {self.unit}, maximum {most:.2f} {self.unit}."
        )


def displacement_of(
    monitor: "FaultMonitor", place: Callable[[int], float], positions: Sequence[int] | None = None
) -> Displacement | None:
    """Of the volumes at these positions, or else of all that are kept. None for other data."""
    if monitor.kind != "images":
        return None
    judge = cast("ImageJudge", monitor.judge)
    kept = dict(enumerate(judge.displacement, judge.displacement_from))
    positions = list(kept) if positions is None else positions
    sizes = (float(kept.get(position, math.nan)) for position in positions)
    return Displacement(
        unit=judge.displacement_unit,
        times=list(map(place, positions)),
        sizes=[size if math.isfinite(size) else None for size in sizes],
    )
